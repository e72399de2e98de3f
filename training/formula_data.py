"""The compounds and spectra that the formula model may learn from, and those it must never see."""

import csv
import hashlib
import os
from functools import cache
from pathlib import Path

import numpy as np
from rdkit import Chem, RDLogger
from rdkit.Chem.rdMolDescriptors import CalcMolFormula

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError
from mzsleuth.formula.auto.prior_kernels import COMMON_ELEMENTS
from mzsleuth.formula.subformulas import annotate_peaks
from mzsleuth.io import read
from mzsleuth.spectrum import Spectrum

RDLogger.DisableLog("rdApp.*")

Records = list[tuple[Spectrum, Formula, Adduct]]
N_FOLDS = 3
_SILYLATED = Chem.MolFromSmarts("[OX2H,SX2H,NX3H2&!$(NC=O)&!$(NS)]")


def data_folder() -> Path:
    if "MZSLEUTH_DATA" not in os.environ:
        raise SystemExit("Set MZSLEUTH_DATA to the folder of real data.")
    return Path(os.environ["MZSLEUTH_DATA"])


def neutral(text: str) -> Formula:
    return Formula.parse(text).neutral()


def digest(formula: Formula) -> int:
    return int.from_bytes(hashlib.sha256(formula.hill.encode()).digest()[:4])


def is_held_out(formula: Formula) -> bool:
    """One formula in six is kept from the model, with all its isomers, to test it."""
    return digest(formula) % 6 == 0


def fold(formula: Formula) -> int:
    return digest(formula) // 6 % N_FOLDS


def _column(path: Path, name: str) -> list[str]:
    with path.open(encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


@cache
def benchmark_formulas() -> set[Formula]:
    """The answers of CASMI 2016 (records and challenges), RECETOX, ORCHID and the natural products."""
    data = data_folder()
    names = "msms/casmi2016_records.txt", "ei/recetox.msp", "structures/natural_products.mgf"
    texts = [spectrum.formula for name in names for spectrum in read(data / name)]
    texts += _column(data / "structures/casmi2016_answers.csv", "formula")
    texts += _column(data / "ei/orchid/answers.csv", "formula")
    return {neutral(text) for text in texts if text}


def library(name: str = "library") -> Records:
    """The spectra of an MS/MS library whose precursor agrees with their formula and adduct."""
    records = []
    for spectrum in read(data_folder() / f"msms/{name}.msp.gz"):
        usual = "[M-H]-" if spectrum.polarity < 0 else "[M+H]+"
        try:
            formula, adduct = neutral(spectrum.formula or ""), Adduct.parse(spectrum.adduct or usual)
            agrees = abs(adduct.ion(formula).mz - (spectrum.precursor_mz or 0)) < 0.02
        except InputError:
            continue
        if agrees and len(spectrum) and spectrum.ms_level != 1:
            records.append((spectrum, formula, adduct))
    return records


def is_allowed(formula: Formula) -> bool:
    return (
        formula not in benchmark_formulas()
        and not is_held_out(formula)
        and set(formula.counts) <= set(COMMON_ELEMENTS)
    )


def training_records() -> Records:
    names = "library", "library_by_sa", "cbio"
    return [record for name in names for record in library(name) if is_allowed(record[1])]


def ei_library() -> list[tuple[Spectrum, Formula]]:
    """The accurate-mass EI spectra of MSSJ, less those whose formula does not cover their peaks."""
    records = []
    for spectrum in read(data_folder() / "ei/mssj_gc_tof.msp"):
        formula = neutral(spectrum.formula or "")
        found = annotate_peaks(spectrum.mz, formula + Formula({}, 1), 15, 0.003)
        if spectrum.intensity[found.peak].sum() > 0.45 * spectrum.intensity.sum():
            records.append((spectrum, formula))
    return records


def structures(records: Records) -> dict[str, float]:
    """The SMILES of the libraries and of the log P set. Compounds that laboratories measure weigh more."""
    data = data_folder()
    names = "gc/osaka_tms.msp", "gc/kazusa_gl_sciences.msp", "gc/pnnl.msp.gz", "ei/mssj_gc_tof.msp"
    weights = dict.fromkeys(_column(data / "structures/logp.csv", "smiles"), 1.0)
    weights |= {
        spectrum.smiles: 1.0 for name in names for spectrum in read(data / name, print) if spectrum.smiles
    }
    by_compound = {
        (spectrum.inchikey or spectrum.smiles)[:14]: spectrum.smiles
        for spectrum, _, _ in records
        if spectrum.smiles
    }
    return weights | dict.fromkeys(by_compound.values(), 3.0)


def is_orbitrap(spectrum: Spectrum) -> bool:
    return "FT" in spectrum.metadata.get("instrument_type", "")


def active_hydrogens(smiles: str | None) -> int:
    molecule = Chem.MolFromSmiles(smiles or "")
    return len(molecule.GetSubstructMatches(_SILYLATED)) if molecule else 0


def molecule_formula(smiles: str) -> Formula | None:
    """The formula of the neutral form, if it has only common elements."""
    molecule = Chem.MolFromSmiles(smiles)
    if molecule is None or "*" in smiles:
        return None
    formula = Formula.parse(CalcMolFormula(molecule))
    formula = formula.neutral() - Formula({"H": formula.charge})
    is_common = set(formula.counts) <= set(COMMON_ELEMENTS) and min(formula.counts.values(), default=0) > 0
    return formula if is_common else None


def common_counts(formulas: list[Formula]) -> np.ndarray:
    return np.array([[formula[symbol] for symbol in COMMON_ELEMENTS] for formula in formulas], dtype=np.int64)
