"""Rebuild the general structure model from the MS/MS libraries. It takes about six minutes on one core.

    MZSLEUTH_DATA=/path/to/data python training/structure_general.py

No CASMI 2016 challenge and none of the benchmark's natural products is trained on, or serves as a decoy. Nor
does any untrained structure from the contest's lists, so the shipped model is fit to be benchmarked on both.
"""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from mzsleuth.cli.common import progress_bar
from mzsleuth.io import read
from mzsleuth.parallel import Progress
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure import Candidate, save_model
from mzsleuth.structure.auto.model import AutoModel
from mzsleuth.structure.auto.standards import Standard, gather_compounds
from mzsleuth.structure.auto.training import Decoys, sample_decoys, train_general
from mzsleuth.structure.candidates.default import DefaultDatabase
from mzsleuth.structure.models import GENERAL_MODEL
from mzsleuth.structure.molecules.fingerprints import Molecules
from mzsleuth.structure.molecules.graphs import Graphs
from mzsleuth.structure.molecules.parsing import inchikey_of, smiles_from_inchi

CREDIT = (
    "Trained on MassBank records and the CBIO library (RuibingS/inhouse-mass-spectral-library, CC0). "
    "Some of the records are under CC BY-SA, and so is this model. "
)


def library_spectra(data: Path) -> Iterator[Spectrum]:
    """The MS/MS spectra of all three libraries, but for those of isotope-labelled compounds."""
    for name in ("library", "library_by_sa"):
        yield from (
            s for s in read(data / "msms" / f"{name}.msp.gz") if not re.search(r"\[\d", s.smiles or "")
        )
    for spectrum in read(data / "msms" / "cbio.msp.gz"):
        if spectrum.ms_level != 1 and (smiles := smiles_from_inchi(spectrum.metadata.get("inchi", ""))):
            yield spectrum.replace(
                smiles=smiles,
                inchikey=inchikey_of(smiles),
                retention_min=None,
                metadata={"contributor": "CBIO"},
            )


def benchmark_compounds(data: Path) -> dict[str, str]:
    """The SMILES of the benchmarks' compounds, by the first block of their InChIKeys."""
    answers = pd.read_csv(data / "structures" / "casmi2016_answers.csv")
    natural = {
        str(s.inchikey)[:14]: str(s.smiles) for s in read(data / "structures" / "natural_products.mgf")
    }
    return dict(zip(answers["inchikey14"], answers["smiles"], strict=True)) | natural


def credit(data: Path) -> str:
    rows = pd.read_csv(data / "msms" / "library_credits.csv").itertuples(index=False)
    return CREDIT + " | ".join(f"{name} ({licence}): {by}" for name, licence, by in rows)


def decoy_databases(
    compounds: Sequence[Standard],
    data: Path,
    tests: Collection[str],
    barred: Collection[str],
    progress: Progress,
) -> list[Decoys]:
    """A large database with many obscure compounds, and the default one, of well-known compounds."""
    structures = pd.read_csv(data / "structures" / "structures.tsv.gz", sep="\t")
    listed = pd.read_csv(data / "structures" / "casmi2016_candidates.tsv.gz", sep="\t")
    in_contest = structures["formula"].isin(listed.merge(structures, on="inchikey14")["formula"])
    formulas = {compound.formula for compound in compounds} - set(barred)
    large = {
        formula: [*map(Candidate, rows["smiles"], rows["inchikey14"])]
        for formula, rows in structures[~in_contest & structures["formula"].isin(formulas)].groupby("formula")
    }
    left_out = {*tests, *listed["inchikey14"]} - {compound.inchikey[:14] for compound in compounds}

    def decoys(by_formula: Callable[[str], Sequence[Candidate] | None]) -> Decoys:
        def allowed(formula: str) -> list[Candidate]:
            keyed = [
                item._replace(inchikey=item.inchikey or inchikey_of(item.smiles))
                for item in by_formula(formula) or ()
            ]
            return [item for item in keyed if item.inchikey[:14] not in left_out]

        return sample_decoys(formulas, allowed, progress)

    return [decoys(large.get), decoys(DefaultDatabase(compound.label for compound in compounds).by_formula)]


def untested_compounds(
    spectra: Iterable[Spectrum], data: Path, progress: Progress, plain: bool = False
) -> list[Standard]:
    """The spectra by compound, without the benchmarks' compounds."""
    tests = benchmark_compounds(data)
    identities = set(Molecules.of(Graphs.from_smiles(list(tests.values()))).identity.tolist())
    others = (spectrum for spectrum in spectra if str(spectrum.inchikey)[:14] not in tests)
    return [item for item in gather_compounds(others, [], progress, plain) if item.identity not in identities]


def build(spectra: Iterable[Spectrum], data: Path, barred_formulas: Collection[str] = ()) -> AutoModel:
    """Train from nothing, without the test compounds, and with no decoy of any of the `barred_formulas`."""
    with progress_bar() as progress, threadpool_limits(1):
        compounds = untested_compounds(spectra, data, progress)
        databases = decoy_databases(compounds, data, benchmark_compounds(data), barred_formulas, progress)
        return train_general(compounds, databases, progress, credit(data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=GENERAL_MODEL)
    output = parser.parse_args().output
    data = Path(os.environ.get("MZSLEUTH_DATA") or sys.exit("Set MZSLEUTH_DATA to the folder of real data."))
    model = build(library_spectra(data), data)
    save_model(model, output)
    print(f"Wrote {model} to {output}: {output.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
