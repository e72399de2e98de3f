"""From a spectrum's possible formulas to the lists of isomers that a source has for them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.keys import CHARGE_METALS, formula_key, key_counts
from mzsleuth.formula.query import UNIT_MASS
from mzsleuth.formula.subformulas import annotate_peaks
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.auto.fragments import fragmenting_ion, twice_unsaturation
from mzsleuth.structure.candidates.isomers import Isomers
from mzsleuth.structure.candidates.store import IsomerStore, LocalSource
from mzsleuth.structure.ions import likely_adducts
from mzsleuth.structure.settings import StructureSettings
from mzsleuth.structure.unknowns import Hypothesis, Unknown

_FORMULAS_CARRIED = 5
_REMOTE_LOOKUPS = 10
_SMALLEST_RATIO = 0.003  # to the likeliest formula that has structures
_DEFAULT_SIGMA_PPM, _WINDOW_SIGMAS, _FRAGMENT_FLOOR_DA = 3.0, 3, 0.002
# The chance of a listed formula that fits the precursor: if the search weighed it and left it out, and if the
# search lacked its atoms (tin, or an isotope label). The latter grows with each strong peak that it explains
# beyond those of the search's best. These are rough judgements, not fitted values.
_REJECTED, _UNSEARCHED, _UNSEARCHED_AT_MOST = 1e-5, 0.01, 0.9
_ODDS_FOR_EACH_PEAK, _STRONG_PEAKS = 5.0, 20

_NO_EXACT_PRECURSOR = (UNIT_MASS, "isolation window")  # refusals of the search that bar a match by mass too

_parsed = lru_cache(maxsize=4096)(Formula.parse)
_HYDROGEN = Formula({"H": 1})
_PROTONATED, _CATION, _DEPROTONATED, _ANION = map(Adduct.parse, ("[M+H]+", "[M]+", "[M-H]-", "[M]-"))


class Listing(NamedTuple):
    """The isomers that could give one ion. Two listings with equal `ion` numbers are of the same ion."""

    hypothesis: Hypothesis
    isomers: Isomers
    ion: int


def look_up(unknown: Unknown, store: IsomerStore, settings: StructureSettings) -> list[Listing]:
    """The likeliest formulas that the source has structures for."""
    hypotheses = unknown.hypotheses
    if (
        store.local
        and unknown.searched
        and not any(cause in unknown.problem for cause in _NO_EXACT_PRECURSOR)
    ):
        hypotheses = _with_mass_matches(unknown, store.local, settings)
    found: dict[tuple[str, Adduct], Listing] = {}
    least = 0.0
    for ion, hypothesis in enumerate(hypotheses[: None if store.local else _REMOTE_LOOKUPS]):
        if len(found) >= _FORMULAS_CARRIED or hypothesis.probability < least:
            break
        for spelling in _spellings(hypothesis):
            if spelling[:2] not in found and (isomers := store.get(spelling.formula)):
                found[spelling[:2]] = Listing(spelling, isomers, ion)
                least = least or _SMALLEST_RATIO * hypothesis.probability
                if not store.local:
                    break
    return list(found.values())


def _spellings(hypothesis: Hypothesis) -> Iterator[Hypothesis]:
    """The hypothesis, then others for the same ion: a permanent cation called [M+H]+, or a salt's formula."""
    yield hypothesis
    formula, adduct = _parsed(hypothesis.formula), hypothesis.adduct
    others = []
    if adduct == _PROTONATED:
        others = [(formula + _HYDROGEN, _CATION)] + [
            (formula + _HYDROGEN - Formula({metal: 1}), Adduct.parse(f"[M+{metal}]+"))
            for metal in CHARGE_METALS
            if formula[metal]
        ]
    elif adduct == _CATION and formula["H"] and _is_odd(formula):
        others = [(formula - _HYDROGEN, _PROTONATED)]
    elif adduct == _ANION and _is_odd(formula):
        others = [(formula + _HYDROGEN, _DEPROTONATED)]
    for molecule, other in others:
        yield Hypothesis(molecule.hill, other, hypothesis.probability)


def _is_odd(formula: Formula) -> bool:
    """Whether these atoms make an ion or a radical, and no closed-shell molecule."""
    return bool(twice_unsaturation(key_counts(np.array(formula_key(formula)))) % 2)


def _with_mass_matches(
    unknown: Unknown, source: LocalSource, settings: StructureSettings
) -> list[Hypothesis]:
    """Add the source's formulas that fit the precursor, but that the search did not propose."""
    spectrum, sigma_ppm = unknown.spectrum, settings.sigma_ppm or _DEFAULT_SIGMA_PPM
    chances = {item[:2]: item.probability + 1e-12 for item in unknown.hypotheses}
    searched = set(settings.formula_search().alphabet(is_ei=False).symbols)
    adducts = [*map(Adduct.parse, settings.adducts)] or likely_adducts(spectrum)[:1]
    matches: dict[tuple[str, Adduct], float] = {}
    for precursor_mz in sorted({mz for mz in (spectrum.precursor_mz, unknown.parent_mz) if mz and mz > 0}):
        for adduct in adducts + [_CATION] * (_PROTONATED in adducts):
            mass = adduct.neutral_mass(precursor_mz)
            reach = mass * _WINDOW_SIGMAS * sigma_ppm * 1e-6
            for text in source.formulas_between(mass - reach, mass + reach):
                formula, chance = _parsed(text), _REJECTED
                if adduct not in adducts and not (formula["H"] and _is_odd(formula)):
                    continue
                if not (settings.elements or (unknown.hypotheses and searched.issuperset(formula.counts))):
                    chance = _unsearched_chance(unknown, formula, adduct, sigma_ppm)
                key = (text, adduct) if adduct in adducts else ((formula - _HYDROGEN).hill, _PROTONATED)
                z = (formula.mass / mass - 1) * 1e6 / sigma_ppm
                matches[key] = max(matches.get(key, 0), chance / (1 + z * z))
    left = max(1 - sum(matches.values()), 1 - _UNSEARCHED_AT_MOST)
    chances = {key: chances.get(key, 0) * left + matches.get(key, 0) for key in (*chances, *matches)}
    return [
        Hypothesis(*key, chances[key]) for key in sorted(chances, key=lambda key: (-chances[key], key[0]))
    ]


def _unsearched_chance(unknown: Unknown, formula: Formula, adduct: Adduct, sigma_ppm: float) -> float:
    gained = _peaks_explained(unknown.spectrum, formula, adduct, sigma_ppm)
    for best in unknown.hypotheses[:1]:
        gained -= _peaks_explained(unknown.spectrum, _parsed(best.formula), best.adduct, sigma_ppm)
    return min(max(_UNSEARCHED * _ODDS_FOR_EACH_PEAK**gained, _REJECTED), _UNSEARCHED_AT_MOST)


def _peaks_explained(spectrum: Spectrum, formula: Formula, adduct: Adduct, sigma_ppm: float) -> int:
    mz = np.sort(spectrum.mz[np.argsort(-spectrum.intensity, kind="stable")[:_STRONG_PEAKS]])
    ion = fragmenting_ion(formula, adduct)[0]
    return len(annotate_peaks(mz[mz > 1], ion, _WINDOW_SIGMAS * sigma_ppm, _FRAGMENT_FLOOR_DA).peak)
