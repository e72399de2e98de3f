"""The compounds and spectra that the formula model may learn from, and those it must never see."""

import csv
import hashlib
import os
from collections import Counter
from pathlib import Path

import numpy as np
from rdkit import Chem, RDLogger
from rdkit.Chem.rdMolDescriptors import CalcMolFormula

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError
from mzsleuth.formula.prior_kernels import COMMON_ELEMENTS
from mzsleuth.io import read
from mzsleuth.spectrum import Spectrum

N_FOLDS = 3
TMS = Formula.parse("C3H8Si")  # what silylation adds to each active hydrogen
_SILYLATED = Chem.MolFromSmarts("[OX2H,SX2H,NX3H2&!$(NC=O)&!$(NS)]")


def data_folder() -> Path:
    if "MZSLEUTH_DATA" not in os.environ:
        raise SystemExit("Set MZSLEUTH_DATA to the folder of real data.")
    return Path(os.environ["MZSLEUTH_DATA"])


def neutral(text: str) -> Formula:
    return Formula.parse(text).neutral()


def _digest(formula: Formula) -> int:
    return int.from_bytes(hashlib.sha256(formula.hill.encode()).digest()[:4])


def is_held_out(formula: Formula) -> bool:
    """One formula in six is kept from the model, with all its isomers, to test it."""
    return _digest(formula) % 6 == 0


def fold(formula: Formula) -> int:
    return _digest(formula) // 6 % N_FOLDS


def _column(path: Path, name: str) -> list[str]:
    with path.open(encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


def benchmark_formulas() -> set[Formula]:
    """The answers of CASMI 2016 (records and challenges), RECETOX and ORCHID."""
    data = data_folder()
    texts = [
        s.formula for name in ("msms/casmi2016_records.txt", "ei/recetox.msp") for s in read(data / name)
    ]
    texts += _column(data / "structures/casmi2016_answers.csv", "formula")
    texts += _column(data / "ei/orchid/answers.csv", "formula")
    return {neutral(text) for text in texts if text}


def library() -> list[tuple[Spectrum, Formula, Adduct]]:
    """Library spectra whose precursor agrees with their formula and adduct."""
    records = []
    for spectrum in read(data_folder() / "msms/library.msp.gz"):
        try:
            formula, adduct = neutral(spectrum.formula or ""), Adduct.parse(spectrum.adduct or "")
            agrees = abs(adduct.ion(formula).mz - (spectrum.precursor_mz or 0)) < 0.02
        except InputError:
            continue
        if agrees and len(spectrum):
            records.append((spectrum, formula, adduct))
    return records


def is_orbitrap(spectrum: Spectrum) -> bool:
    return "FT" in spectrum.metadata["instrument_type"]


def active_hydrogens(smiles: str | None) -> int:
    molecule = Chem.MolFromSmiles(smiles or "")
    return len(molecule.GetSubstructMatches(_SILYLATED)) if molecule else 0


def _homologues(formula: Formula, weight: float) -> dict[Formula, float]:
    """Environmental series that drug-like sources lack: perfluoroalkyl, polyhalogenated, oxidised."""
    count = 1 + _digest(formula) // 18 % 9
    if formula["F"] >= 3:
        return {formula + Formula.parse("CF2") * count: 0.06 * weight}
    if formula["N"] < 2 and formula["Cl"] + formula["Br"] and formula["H"] >= count and formula["C"] < 21:
        halogen = "Br" if formula["Br"] or _digest(formula) % 5 == 0 else "Cl"
        return {formula + Formula({halogen: count, "H": -count}): 0.15 * weight}
    if set(formula.counts) == {"C", "H", "O"} and count <= formula["C"] - formula["O"]:
        return {formula + Formula({"O": count}): 0.05 * weight}
    return {}


def compound_weights(records: list[tuple[Spectrum, Formula, Adduct]]) -> dict[Formula, float]:
    """Formulas of the library and the log P set, with some derivatives and homologues, and their weights."""
    RDLogger.DisableLog("rdApp.*")
    weights: Counter[Formula] = Counter()
    in_library = {spectrum.smiles for spectrum, _, _ in records if spectrum.smiles}
    in_logp = _column(data_folder() / "structures/logp.csv", "smiles")
    for smiles, weight in [(s, 3.0) for s in sorted(in_library)] + [(s, 1.0) for s in in_logp]:
        molecule = Chem.MolFromSmiles(smiles)
        if molecule is None or "*" in smiles:
            continue
        formula = Formula.parse(CalcMolFormula(molecule))
        formula = formula.neutral() - Formula({"H": formula.charge})
        if set(formula.counts) <= set(COMMON_ELEMENTS) and min(formula.counts.values()) > 0:
            weights[formula] += weight
            sites = len(molecule.GetSubstructMatches(_SILYLATED))
            if sites and formula.mass < 400 and formula["N"] < 3:
                weights[formula + TMS * sites] += 0.04 * weight
            if len(formula.counts) < 6:
                weights.update(_homologues(formula, weight))
    # Many isomers say that a formula is common, but also that somebody made a series.
    return {formula: min(weight, weight**0.6) for formula, weight in weights.items()}


def common_counts(formulas: list[Formula]) -> np.ndarray:
    return np.array([[formula[symbol] for symbol in COMMON_ELEMENTS] for formula in formulas], dtype=np.int64)
