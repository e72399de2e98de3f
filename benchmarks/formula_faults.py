"""Real spectra with a wrong header: how often `auto` is still right, and how often it is sure and wrong.

    MZSLEUTH_DATA=... python benchmarks/formula_faults.py [file] [alone] [off]

`file` gives all the faulty spectra as one file, as an export would. `alone` gives every third as a file of
its own, so that nothing is learnt from the others. `off` is as `file`, without the list of known formulas.
The shipped model saw none of these formulas.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from formula_sets import Case, casmi, judge, print_table, recetox_records

from mzsleuth.chem.adducts import Adduct
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.io import read, write_mgf
from mzsleuth.spectrum import Spectrum


class Fault(NamedTuple):
    name: str
    cases: Sequence[Case]
    apply: Callable[[Spectrum], Spectrum]
    settings: FormulaSettings = FormulaSettings()


def _moved(da: float) -> Callable[[Spectrum], Spectrum]:
    return lambda s: s.replace(precursor_mz=s.precursor_mz + da)


def _scaled(ppm: float) -> Callable[[Spectrum], Spectrum]:
    return lambda s: s.replace(mz=s.mz * (1 + 1e-6 * ppm), precursor_mz=s.precursor_mz * (1 + 1e-6 * ppm))


def _without_parent(spectrum: Spectrum) -> Spectrum:
    kept = spectrum.mz < spectrum.precursor_mz - 0.5
    return spectrum.replace(mz=spectrum.mz[kept], intensity=spectrum.intensity[kept])


def _says_positive(spectrum: Spectrum) -> Spectrum:
    return spectrum.replace(adduct=None, polarity=1, charge=1)


def _as_mzmine(spectrum: Spectrum) -> Spectrum:
    base_peak = spectrum.mz[spectrum.intensity.argmax()]
    return spectrum.replace(precursor_mz=base_peak, ms_level=2, charge=1, polarity=1)


def _bare(case: Case, **fields: object) -> Case:
    """With no word on the instrument, as in most exports."""
    return Case(Spectrum(case.spectrum.mz, case.spectrum.intensity, **fields), case.formula)


def faults() -> Iterator[Fault]:
    tandem = [
        _bare(c, precursor_mz=c.spectrum.precursor_mz, adduct=c.spectrum.adduct, polarity=c.spectrum.polarity)
        for c in casmi()
    ]
    positive = [case for case in tandem if case.spectrum.adduct == "[M+H]+"]
    negative = [case for case in tandem if case.spectrum.adduct == "[M-H]-"]
    ei = [_bare(case) for case in recetox_records()]
    yield Fault("MS/MS, no fault", tandem, lambda s: s)
    yield Fault("The precursor 17 mDa off, its peak present", tandem, _moved(0.017))
    yield Fault("The same, its peak absent", tandem, lambda s: _moved(0.017)(_without_parent(s)))
    yield Fault("Every mass 16 ppm off", tandem, _scaled(16))
    yield Fault("[M+H]+ labelled [M+Na]+", positive, lambda s: s.replace(adduct="[M+Na]+"))
    yield Fault("A negative run that says `CHARGE=1+`", negative, _says_positive)
    yield Fault("The same, with `--adduct M-H`", negative, _says_positive, FormulaSettings(adducts=("M-H",)))
    yield Fault("The precursor is the 13C line", tandem, _moved(1.00335))
    yield Fault(
        "The precursor is the neutral mass", tandem,
        lambda s: s.replace(precursor_mz=Adduct.parse(s.adduct).neutral_mass(s.precursor_mz)),
    )  # fmt: skip
    yield Fault(
        "A single charge stated as 2", tandem, lambda s: s.replace(adduct=None, charge=2 * s.polarity)
    )
    yield Fault("GC-EI, no fault", ei, lambda s: s)
    yield Fault("GC-EI as mzmine writes it", ei, _as_mzmine)


def measure(fault: Fault, way: str) -> pd.DataFrame:
    is_alone, settings = way == "alone", replace(fault.settings, known_formulas=way != "off")
    cases = fault.cases[:: 3 if is_alone else 1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "faulty.mgf"
        write_mgf((fault.apply(case.spectrum) for case in cases), path)
        spectra = [s.replace(file=f"{s.index}.mgf") if is_alone else s for s in read(path)]
    return judge(find_formulas(spectra, settings).table, cases)


def describe(fault: Fault, ways: Sequence[str]) -> list[object]:
    row: list[object] = [fault.name]
    for way in ways:
        found = measure(fault, way)
        right, sure = found["rank"] == 1, found["probability"] >= 0.9
        row += [len(found), f"{100 * np.mean(right):.1f}%", f"{100 * np.mean(sure & ~right):.1f}%"]
    return row


if __name__ == "__main__":
    ways = sys.argv[1:] or ["file", "alone", "off"]
    names = {"file": "In one file", "alone": "Each alone", "off": "In one file, list off"}
    header = " | ".join(["Fault", *(f"{names[way]} | First | Sure and wrong" for way in ways)])
    print_table(header, (describe(fault, ways) for fault in faults()))
