"""Accuracy and calibration of `auto`, on compounds whose formulas the shipped model never saw.

    MZSLEUTH_DATA=... python benchmarks/formula_accuracy.py [paper] [library] [others]

Most of these standards are on the list of known formulas, and a user's unknowns may not be. So each set is
searched in three ways: as shipped, with the list off, and with each answer taken off the list. The answers
are taken off half at a time, since a file with none left would show that the list is to be distrusted.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import formula_sets
import numpy as np
import pandas as pd
from formula_sets import (
    Case,
    casmi,
    data_folder,
    natural_products,
    orchid,
    print_table,
    recetox,
    recetox_records,
)

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.keys import formula_key
from mzsleuth.formula import FormulaSettings
from mzsleuth.formula.auto.model import MOLECULE
from mzsleuth.formula.auto.shipped import shipped_model
from mzsleuth.formula.query import ADDUCT_SHARES
from mzsleuth.io.scans import with_ms1
from mzsleuth.learn.calibration import auroc, calibration_error
from mzsleuth.spectrum import Spectrum

sys.path.insert(0, str(Path(__file__).parents[1] / "training"))
from formula_data import digest, is_held_out, is_orbitrap, library

SPECTRA_PER_COMPOUND = 4
Runs = Iterator[tuple[str, pd.DataFrame]]


def outcomes(cases: Sequence[Case], settings: FormulaSettings, base: str | None = None) -> pd.DataFrame:
    """The outcomes as shipped, with the rank and probability of the other two searches beside them."""
    found, model = formula_sets.outcomes(cases, settings, base), shipped_model()
    off = formula_sets.outcomes(cases, replace(settings, known_formulas=False), base)
    listed, parts = model.known, []
    is_odd = np.array([digest(case.formula) // 100 % 2 for case in cases], bool)
    try:
        for is_hidden in (is_odd, ~is_odd):
            model.known = listed.without(case.formula for case in compress(cases, is_hidden))
            parts.append(formula_sets.outcomes(cases, settings, base)[is_hidden])
    finally:
        model.known = listed
    new = pd.concat(parts)
    columns = ["rank", "probability"]
    return found.join(off[columns].add_prefix("off_")).join(new[columns].add_prefix("new_"))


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
    yield "RECETOX, no hint at all", searched
    with_ion = {case.spectrum.index for case in ei}
    shows = np.array([case.spectrum.index in with_ion for case in records])
    said = searched["molecular_ion_absent"].fillna(1)
    print(
        f"molecular_ion_absent on RECETOX: mean {said.mean():.2f}, true share {1 - shows.mean():.2f}, "
        f"calibration error {calibration_error(said, ~shows):.3f}, AUROC {auroc(said, ~shows):.2f}; "
        f"over 0.5 for {(said[~shows] > 0.5).sum()} that lack it and {(said[shows] > 0.5).sum()} that show it"
    )
    yield "RECETOX, parent searched for, ion present", searched[shows]
    yield "RECETOX, parent searched for, ion absent", searched[~shows]


def library_sets() -> Runs:
    """Held-out compounds with default elements. The precursor is the true m/z plus a normal error."""
    random = np.random.default_rng(0)
    held_out = [record for record in library() if is_held_out(record[1])]
    for name, sigma_ppm, belongs in (
        ("Orbitrap", 2.0, is_orbitrap),
        ("BAFG QTOF", 5.0, lambda spectrum: spectrum.metadata["contributor"] == "BAFG"),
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
        yield f"{name}, the heavier ones", found[[case.spectrum.precursor_mz >= 500 for case in cases]]
        yield f"{name}, those with 5 peaks or more", found[[len(case.spectrum) >= 5 for case in cases]]
        singly = [case for case in cases if abs(Adduct.parse(case.spectrum.adduct).charge) == 1]
        hidden = [Case(spectrum.replace(adduct=None), formula) for spectrum, formula in singly]
        yield f"{name}, adduct not stated", outcomes(hidden, FormulaSettings())


def other_sets() -> Runs:
    """Natural products, held-out compounds of the other libraries, and MS1 spectra."""
    yield "Natural products", outcomes(natural_products(), FormulaSettings())

    random, by_compound = np.random.default_rng(0), defaultdict(list)
    for spectrum, formula, adduct in library("library_by_sa"):
        if is_held_out(formula):
            error = 1e-6 * (2 if is_orbitrap(spectrum) else 5) * random.normal()
            changed = spectrum.replace(precursor_mz=adduct.ion(formula).mz * (1 + error), formula=None)
            by_compound[spectrum.inchikey].append(Case(changed, formula))
    cases = [own[i] for own in by_compound.values() for i in random.permutation(len(own))[:2]]
    found = outcomes(cases, FormulaSettings())
    yield f"CC BY-SA library, {len(by_compound)} compounds", found
    yield "CC BY-SA library, over m/z 500", found[[case.spectrum.precursor_mz >= 500 for case in cases]]

    ions, in_full = _ms1_cases()
    yield "Orbitrap MS1, the tallest ion's mass alone", outcomes(ions, FormulaSettings())
    yield "Orbitrap MS1, with its isotopes and adducts", outcomes(in_full, FormulaSettings())


def _ms1_cases() -> tuple[list[Case], list[Case]]:
    """The tallest common ion of each standard that the model does not know, with no adduct stated."""
    known = set(np.cumsum(shipped_model().arrays["piece_key_steps"]).tolist())
    ions, in_full = [], []
    for _, peaks in pd.read_csv(data_folder() / "msms/orbitrap_ms1.csv.gz").groupby("spectrum"):
        formula, mz = Formula.parse(peaks["formula"].iloc[0]).neutral(), peaks["mz"].to_numpy()
        shown = [
            (height, mass, adduct.polarity)
            for adduct in ADDUCT_SHARES
            for mass, height in peaks[["mz", "intensity"]][
                np.abs(mz / adduct.mz(formula.mass) - 1) < 4e-6
            ].to_numpy()
        ]
        if shown and MOLECULE + formula_key(formula) not in known:
            _, mass, polarity = max(shown)
            ion = Spectrum(
                [mass], [1], precursor_mz=mass, polarity=polarity, metadata={"instrument": "Orbitrap"}
            )
            ions.append(Case(ion, formula))
            in_full.append(Case(with_ms1(ion, mz, peaks["intensity"]), formula))
    return ions, in_full


def calibration(found: pd.DataFrame) -> pd.DataFrame:
    """The best candidate's stated probability against how often it is right, in bins."""
    bins = pd.cut(found["probability"], [0, 0.5, 0.7, 0.9, 0.99, 1], include_lowest=True)
    grouped = found.assign(right=found["rank"] == 1).groupby(bins, observed=True)
    return grouped.agg(spectra=("right", "size"), stated=("probability", "mean"), right=("right", "mean"))


def describe(name: str, found: pd.DataFrame) -> list[object]:
    def measures(way: str) -> list[str]:
        probability, is_right = found[f"{way}probability"].fillna(0), found[f"{way}rank"] == 1
        return [
            f"{is_right.sum()}" if len(found) < 30 else f"{is_right.mean():.1%}",
            f"{calibration_error(probability, is_right):.3f}",
            f"{((probability >= 0.9) & ~is_right).mean():.1%}",
        ]

    in_four = found["rank"] <= 4
    first, error, sure = measures("")
    return [
        name, len(found), first, in_four.sum() if len(found) < 30 else f"{in_four.mean():.1%}", error, sure,
        *measures("off_"), *measures("new_"),
    ]  # fmt: skip


if __name__ == "__main__":
    parts = {"paper": paper_sets, "library": library_sets, "others": other_sets}
    runs = [run for part in sys.argv[1:] or parts for run in parts[part]()]
    header = "Set | Spectra | First | In four | Calibration error | Sure and wrong"
    for way in ("List off", "Answers unlisted"):
        header += f" | {way}: first | Calibration error | Sure and wrong"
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
