"""The formulas that the prior learns from: real compounds, and series that the sources lack.

The series follow rules of chemistry and name no compound. Their weights are rough guesses, set so that
together they weigh about a twentieth as much as the real compounds.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from formula_data import Records, active_hydrogens, digest, molecule_formula, structures

from mzsleuth.chem import Formula
from mzsleuth.formula.auto.known import TMS

Weighted = Iterator[tuple[Formula, float]]

# Each class with no carbon in its chains, and its number of chains: add CnH2n and take H2 for a double bond.
_LIPIDS = {
    "fatty acid": ("O2", 1), "hydroxy acid": ("O3", 1), "acylcarnitine": ("C7H13NO4", 1),
    "MG": ("C3H6O4", 1), "DG": ("C3H4O5", 2), "TG": ("C3H2O6", 3), "cholesteryl ester": ("C27H44O2", 1),
    "PC": ("C8H16NO8P", 2), "PE": ("C5H10NO8P", 2), "PS": ("C6H10NO10P", 2), "PG": ("C6H11O10P", 2),
    "PI": ("C9H15O13P", 2), "PA": ("C3H5O8P", 2), "ether PC": ("C8H18NO7P", 2),
    "LPC": ("C8H18NO7P", 1), "LPE": ("C5H12NO7P", 1), "LPI": ("C9H17O12P", 1), "LPG": ("C6H13O9P", 1),
    "ceramide": ("HNO3", 2), "SM": ("C5H13N2O6P", 2), "HexCer": ("C6H11NO8", 2),
    "sulfatide": ("C6H11NO11S", 2),
    "MGDG": ("C9H14O10", 2), "DGDG": ("C15H24O15", 2), "SQDG": ("C9H14O12S", 2),
}  # fmt: skip
_CHAIN_CARBONS = {1: range(12, 27), 2: range(28, 45), 3: range(42, 61)}
_SUGARS = [Formula.parse(text) for text in ("C6H10O5", "C6H10O5", "C6H10O4", "C5H8O4", "C6H8O6")]
_RESIDUES = [
    Formula.parse(text)
    for text in (
        "C2H3NO", "C3H5NO", "C3H5NO2", "C5H7NO", "C5H9NO", "C4H7NO2", "C6H11NO", "C6H11NO", "C4H6N2O2",
        "C4H5NO3",
        "C5H8N2O2", "C6H12N2O", "C5H7NO3", "C5H9NOS", "C6H7N3O", "C9H9NO", "C6H12N4O", "C9H9NO2", "C11H10N2O",
    )
]  # fmt: skip
_H2, _WATER, _CH2, _CF2, _SO3, _NITRATE = map(Formula.parse, ("H2", "H2O", "CH2", "CF2", "SO3", "NO2"))
_HYDROGEN = Formula.parse("H")
N_PEPTIDES, N_JOINED = 500, 1500


def _lipids() -> Iterator[tuple[Formula, float, bool]]:
    """Each with its weight, and whether it is a usual one: with even chains and few double bonds."""
    for head, chains in _LIPIDS.values():
        for carbons in _CHAIN_CARBONS[chains]:
            for double_bonds in range(4 + 2 * chains):
                is_usual = carbons % 2 == 0 and double_bonds <= 2 + 2 * chains
                formula = Formula.parse(head) + _CH2 * carbons - _H2 * double_bonds
                if is_usual or digest(formula) % 5 == 0:
                    yield formula, 0.12 if is_usual else 0.06, is_usual and double_bonds <= 2 * chains


def usual_lipids() -> list[Formula]:
    return [formula for formula, _, is_usual in _lipids() if is_usual]


def oxidised_terpenes() -> list[Formula]:
    """What isoprene and monoterpenes become in air, with their sulfates and nitrates, and their dimers."""
    found = []
    for carbons in (4, 5, 7, 8, 9, 10, 17, 18, 19, 20):
        rings = range(3) if carbons < 6 else range(1, 5) if carbons < 11 else range(4, 8)
        for rdbe, oxygens in product(rings, range(2 + carbons // 11 * 2, min(carbons, 16) + 1)):
            core = Formula({"C": carbons, "H": 2 * carbons + 2 - 2 * rdbe, "O": oxygens})
            found.append(core)
            if carbons < 11:
                found.append(core + _NITRATE - _HYDROGEN)
            if carbons < 11 and oxygens < 7:
                found += [core + _SO3, core + _SO3 + _NITRATE - _HYDROGEN]
    return found


def _relatives(formula: Formula, smiles: str) -> Weighted:
    """Derivatives and homologues of one compound, with their weights over its own."""
    pick = digest(formula) // 18
    count, sites = 1 + pick % 9, active_hydrogens(smiles)
    if sites and formula.mass < 400 and formula["N"] < 3:
        yield formula + TMS * sites, 0.04
    if len(formula.counts) > 5:
        return
    if formula["F"] >= 3:
        yield formula + _CF2 * count, 0.06
    elif formula["N"] < 2 and formula["Cl"] + formula["Br"] and formula["H"] >= count and formula["C"] < 21:
        halogen = "Br" if formula["Br"] or pick % 5 == 0 else "Cl"
        yield formula + Formula({halogen: count, "H": -count}), 0.2
    elif set(formula.counts) == {"C", "H", "O"}:
        if formula["C"] > 14 and formula["O"] > 2 and sites:
            sugars = [_SUGARS[pick // 5**place % 5] for place in range(1, 2 + count // 3)]
            yield sum(sugars, formula), 0.15
        elif count <= formula["C"] - formula["O"]:
            yield formula + Formula({"O": count}), 0.05
            if formula["C"] < 16:  # sulfates and nitrates, as in metabolism and in aerosol
                yield formula + _SO3 + (_NITRATE - _HYDROGEN) * (pick % 4 == 0), 0.04


def _heavy(drugs: list[Formula], random: np.random.Generator) -> Weighted:
    """Peptides, glycols, and pairs of compounds joined by a bond, since few sources go above 600 Da."""
    for _ in range(N_PEPTIDES):
        residues = random.integers(len(_RESIDUES), size=random.integers(3, 13))
        yield sum((_RESIDUES[i] for i in residues), _WATER * int(random.random() < 0.6)), 0.12
    for repeats in range(3, 22):
        for unit in ("C2H4O", "C3H6O"):
            for carbons in (0, 12, 16):
                yield _WATER + Formula.parse(unit) * repeats + _CH2 * carbons, 0.15
    for first, second in random.integers(len(drugs), size=(N_JOINED, 2)):
        if (joined := drugs[first] + drugs[second] - _H2).mass > 450:
            yield joined, 0.08


def compound_weights(
    records: Records, allowed: Callable[[Formula], bool]
) -> tuple[dict[Formula, float], dict[Formula, int]]:
    """The weight of each allowed formula in the prior, and the counts of those that are known to exist."""
    real: Counter[Formula] = Counter()
    made: Counter[Formula] = Counter()
    for smiles, weight in structures(records).items():
        if (formula := molecule_formula(smiles)) and allowed(formula):
            real[formula] += weight
            for relative, share in _relatives(formula, smiles):
                made[relative] += share * weight
    real.update(
        {formula: 3 for spectrum, formula, _ in records if not spectrum.smiles and formula not in real}
    )
    drugs = [formula for formula, weight in real.items() if weight >= 3 and 180 < formula.mass < 480]
    made.update(dict(_heavy(drugs, np.random.default_rng(0))))
    # Many isomers say that a formula is common, but also that somebody made a series.
    known = {formula: round(weight**0.6) for formula, weight in real.items()}
    for formula, weight, is_usual in _lipids():
        made[formula] += weight
        if is_usual and allowed(formula):
            known.setdefault(formula, 1)
    weights = {formula: min(weight, weight**0.6) for formula, weight in (real + made).items()}
    return {f: weight for f, weight in weights.items() if allowed(f) and min(f.counts.values()) > 0}, known
