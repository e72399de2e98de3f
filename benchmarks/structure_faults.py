"""Real spectra with a wrong header, ranked in the default database: does the fault change the first hit?

    MZSLEUTH_DATA=/path/to/data python benchmarks/structure_faults.py

The faults are those of `formula_faults.py`, on every third spectrum, as one file. Many of these compounds are
references of the model, so the table says what a fault costs, and not how accurate the model is.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from formula_faults import Fault, faults

from mzsleuth.io import read, write_mgf
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure import StructureSettings, rank_structures
from mzsleuth.structure.ranking import default_database

STEP = 3


def first_hits(fault: Fault, apply: Callable[[Spectrum], Spectrum]) -> pd.DataFrame:
    """A row for each spectrum, empty if it was skipped."""
    cases = fault.cases[::STEP]
    with tempfile.TemporaryDirectory() as folder:
        write_mgf((apply(case.spectrum) for case in cases), Path(folder) / "faulty.mgf")
        spectra = list(read(Path(folder) / "faulty.mgf"))
    settings = StructureSettings(top=1, adducts=fault.settings.adducts)
    result = rank_structures(spectra, DATABASE, settings=settings)
    table = result.table.assign(overall=result.overall_probability()).set_index("index")
    return table.reindex(range(len(cases))).assign(truth=[case.formula.hill for case in cases])


if __name__ == "__main__":
    DATABASE = default_database()
    print(
        "| Fault | Spectra | Ranked | Right formula | Same hit as without it | Another hit, at 0.9 or more |"
    )
    print("|---|---|---|---|---|---|")
    clean: dict[int, pd.DataFrame] = {}
    for fault in faults():
        found = first_hits(fault, fault.apply)
        if id(fault.cases) not in clean:
            clean[id(fault.cases)] = first_hits(fault, lambda spectrum: spectrum)
        same = found["smiles"] == clean[id(fault.cases)]["smiles"]
        shares = (
            found["rank"].notna(),
            found["formula"] == found["truth"],
            same,
            ~same & (found["overall"] >= 0.9),
        )
        print(f"| {fault.name} | {len(found)} | " + " | ".join(f"{s.mean():.0%}" for s in shares) + " |")
