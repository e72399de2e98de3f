"""Isotope patterns with fine structure."""

from functools import lru_cache

import numpy as np

from mzsleuth.chem.elements import isotopes
from mzsleuth.chem.formula import Formula
from mzsleuth.errors import InputError

MAX_MASS = 20_000
MAX_LINES = 1_000_000  # at any step of the calculation

Lines = tuple[np.ndarray, np.ndarray]


def isotope_pattern(formula: Formula, min_ratio: float = 1e-5) -> Lines:
    """Every isotopologue's m/z, ascending, and its abundance relative to the monoisotopic line.

    The monoisotopic line, made of each element's most abundant isotope, has ratio 1 and m/z `formula.mz`.
    Other lines may be lighter (Fe, B) or stronger (Br2). Lines under `min_ratio` are left out.
    """
    if not 0 < min_ratio <= 1:
        raise InputError(f"min_ratio must be above 0 and at most 1; got {min_ratio}")
    if any(count < 0 for count in formula.counts.values()):
        raise InputError(f"{formula} has a negative atom count, so it has no isotope pattern")
    if formula.mass > MAX_MASS:
        raise InputError(f"isotope patterns are calculated up to {MAX_MASS:,} u, and {formula} is heavier")
    elements = [_element_lines(symbol, count, min_ratio) for symbol, count in formula.counts.items()]
    # A weak line of one element can still be lifted over the limit by another's strongest line.
    headroom = float(np.prod([ratio.max() for _, ratio in elements]))
    if headroom > 1:
        elements = [_element_lines(s, count, min_ratio / headroom) for s, count in formula.counts.items()]
    shift, ratio = np.zeros(1), np.ones(1)
    for lines in elements:
        if len(lines[0]) > 1:
            shift, ratio = _combine((shift, ratio), lines)
            keep = ratio >= min_ratio / headroom
            shift, ratio = shift[keep], ratio[keep]
    order = np.argsort(shift)
    order = order[ratio[order] >= min_ratio]
    return formula.mz + shift[order] / (abs(formula.charge) or 1), ratio[order]


def _check_size(n_lines: int) -> None:
    if n_lines > MAX_LINES:
        raise InputError("a formula has too many isotope lines to list; check its atom counts")


def _combine(first: Lines, second: Lines) -> Lines:
    _check_size(len(first[0]) * len(second[0]) // 10)  # arrays bear ten times what the lists below do
    return np.add.outer(first[0], second[0]).ravel(), np.outer(first[1], second[1]).ravel()


@lru_cache(maxsize=4096)
def _element_lines(symbol: str, count: int, min_ratio: float) -> Lines:
    """The multinomial terms of `count` atoms, as mass shifts and ratios to the all-main-isotope term."""
    (main_mass, main_abundance), *rarer = isotopes(symbol)
    terms = [(0.0, 1.0, count)]  # shift, ratio, atoms still of the main isotope
    for position, (mass, abundance) in enumerate(rarer):
        odds = abundance / main_abundance
        later_odds = sum(a for _, a in rarer[position + 1 :]) / main_abundance
        grown: list[tuple[float, float, int]] = []
        for shift, ratio, left in terms:
            _check_size(len(grown))
            for taken in range(left + 1):
                if ratio * (1 + later_odds) ** (left - taken) >= min_ratio:
                    grown.append((shift + taken * (mass - main_mass), ratio, left - taken))
                elif odds * (left - taken) < taken + 1:
                    break
                ratio *= odds * (left - taken) / (taken + 1)
        terms = grown
    return np.array([term[0] for term in terms]), np.array([term[1] for term in terms])
