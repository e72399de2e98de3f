"""Accuracy and calibration of `auto`, on compounds whose formulas the shipped model never saw.

MZSLEUTH_DATA=... python benchmarks/formula_accuracy.py [paper] [library]
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from formula_sets import Case, casmi, orchid, outcomes, print_table, recetox, recetox_records

from mzsleuth.chem.adducts import Adduct
from mzsleuth.formula import FormulaSettings

sys.path.insert(0, str(Path(__file__).parents[1] / "training"))
from formula_data import is_held_out, is_orbitrap, library

SPECTRA_PER_COMPOUND = 4
Runs = Iterator[tuple[str, pd.DataFrame]]


def paper_sets() -> Runs:
    tandem, ei, scans = casmi(), recetox(), orchid(is_auto=True)
    yield "CASMI, CHNOPF+, 1 ppm", outcomes(tandem, FormulaSettings(sigma_ppm=1), "CHNOPF")
    yield "CASMI, all defaults", outcomes(tandem, FormulaSettings())
    yield "RECETOX, parent given, CHNO+, 3 ppm", outcomes(ei, FormulaSettings(sigma_ppm=3), "CHNO")
    yield "RECETOX, parent given, all defaults", outcomes(ei, FormulaSettings())
    in_range = FormulaSettings(elements="CHNOS", sigma_ppm=10, parent_range=(130, 250))
    yield "ORCHID, CHNOS, 10 ppm, m/z 130-250", outcomes(scans, in_range)
    yield "ORCHID, all defaults", outcomes(scans, FormulaSettings())

    records = recetox_records()
    searched = outcomes(
        [Case(s.replace(precursor_mz=None), formula) for s, formula in records], FormulaSettings()
    )
    with_ion = {case.spectrum.index for case in ei}
    shows = np.array([case.spectrum.index in with_ion for case in records])
    yield "RECETOX, parent searched for, ion present", searched[shows]
    yield "RECETOX, parent searched for, ion absent", searched[~shows]


def library_sets() -> Runs:
    """Held-out compounds with default elements. The precursor is the true m/z plus a normal error."""
    random = np.random.default_rng(0)
    held_out = [record for record in library() if is_held_out(record[1])]
    for name, sigma_ppm, belongs in (
        ("Orbitrap", 2.0, is_orbitrap),
        ("BAFG QTOF", 5.0, lambda spectrum: spectrum.metadata["contributor"] == "BAFG"),
        ("Orbitrap", 1.0, is_orbitrap),
    ):
        by_compound = defaultdict(list)
        for spectrum, formula, adduct in held_out:
            if belongs(spectrum):
                precursor_mz = adduct.ion(formula).mz * (1 + 1e-6 * sigma_ppm * random.normal())
                by_compound[spectrum.inchikey].append(
                    Case(spectrum.replace(precursor_mz=precursor_mz, formula=None), formula)
                )
        cases = [
            own[i]
            for own in by_compound.values()
            for i in random.permutation(len(own))[:SPECTRA_PER_COMPOUND]
        ]
        label = f"{name}, {len(by_compound)} compounds, precursor off by {sigma_ppm:g} ppm"
        found = outcomes(cases, FormulaSettings())
        yield f"{label}, all defaults", found
        yield f"{name}, those under m/z 500", found[[case.spectrum.precursor_mz < 500 for case in cases]]
        yield f"{name}, those with 5 peaks or more", found[[len(case.spectrum) >= 5 for case in cases]]
        yield (
            f"{name}, the same with --ppm {sigma_ppm:g}",
            outcomes(cases, FormulaSettings(sigma_ppm=sigma_ppm)),
        )
        if sigma_ppm == 1:
            continue
        singly = [case for case in cases if abs(Adduct.parse(case.spectrum.adduct).charge) == 1]
        hidden = [Case(spectrum.replace(adduct=None), formula) for spectrum, formula in singly]
        yield f"{name}, adduct not stated", outcomes(hidden, FormulaSettings())


def calibration(found: pd.DataFrame) -> pd.DataFrame:
    """The best candidate's stated probability against how often it is right, in bins."""
    bins = pd.cut(found["probability"], [0, 0.5, 0.7, 0.9, 0.99, 1], include_lowest=True)
    grouped = found.assign(right=found["rank"] == 1).groupby(bins, observed=True)
    return grouped.agg(spectra=("right", "size"), stated=("probability", "mean"), right=("right", "mean"))


def describe(name: str, found: pd.DataFrame) -> list[object]:
    bins = calibration(found)
    error = np.average((bins["stated"] - bins["right"]).abs(), weights=bins["spectra"])
    counts = [f"{(found['rank'] <= r).sum()} ({100 * (found['rank'] <= r).mean():.1f}%)" for r in (1, 4)]
    flagged = found["molecular_ion_absent"].dropna() > 0.5
    return [
        name,
        len(found),
        *counts,
        f"{found['probability'].mean():.3f}",
        f"{error:.3f}",
        flagged.sum() if len(flagged) else "",
    ]


if __name__ == "__main__":
    parts = {"paper": paper_sets, "library": library_sets}
    runs = [run for part in sys.argv[1:] or parts for run in parts[part]()]
    header = "Set | Spectra | Rank 1 | Within 4 | Mean probability | Calibration error | Said to lack the ion"
    print_table(header, (describe(*run) for run in runs))
    print_table(
        "Set | Spectra | Stated probability | Right",
        (
            [name.split(",")[0], row.spectra, f"{row.stated:.3f}", f"{row.right:.3f}"]
            for name, found in runs
            if name.endswith("ppm, all defaults")
            for row in calibration(found).itertuples()
        ),
    )
