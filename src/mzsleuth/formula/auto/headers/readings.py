"""Other ways to read a spectrum than its header's, for the network to weigh against that one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError
from mzsleuth.formula.auto.headers.familiar import Familiarity
from mzsleuth.formula.auto.headers.survey import Survey
from mzsleuth.formula.auto.isotope_kernels import M1_STEP
from mzsleuth.formula.query import ADDUCT_SHARES, PROTONATED, PreparedSpectrum, of_charge
from mzsleuth.formula.settings import FormulaSettings
from mzsleuth.io.spectra.stated import possible_charges
from mzsleuth.spectrum import Spectrum

# What may be wrong in a header, with rough log-odds that only order the shortlist: the network learns them.
DOUBTS = {
    "near_peak": -1.0, "rough_precursor": -6.0, "isotope_line": -5.0, "neutral_mass": -3.0,
    "adduct": -2.0, "polarity": -4.0, "charge": -2.0, "shift": -3.0,
}  # fmt: skip
_SODIATED = Adduct.parse("[M+Na]+")
_NEAR_DA = 0.6  # an uncorrected precursor is within this of its peak
_ROUGH_DA = 0.06  # the span that is searched for an uncorrected precursor that has no peak
_ROUGH_LIMIT_MZ = 600.0  # above it, too many formulas fit that span
_LEAST_NEAR_PEAK = 0.003  # of the base peak
_SHIFT_SIGMAS, _SHIFT_SUPPORT = 1.9, 1.5  # a smaller shift is within the usual windows
_POLARITY_SUPPORT, _POLARITY_PROMPT = (
    3.0,
    0.0,
)  # log-odds of the stated polarity: to trust it, and to doubt it
_ADDUCT_PROMPT = 2.0  # log-odds from MS1
_HEAVIER_SHARE = 0.1  # of the signal, above the precursor, that suggests a second charge


class Reading(NamedTuple):
    """A `doubt` is a key of DOUBTS, or empty for the header's own reading.

    `is_prompted` says that the spectrum shows a direct sign of it, so that it is tried in any case.
    """

    query: PreparedSpectrum
    doubt: str = ""
    is_prompted: bool = False
    bias_ppm: float = 0.0


def other_readings(
    stated: Reading,
    spectrum: Spectrum,
    settings: FormulaSettings,
    survey: Survey | None,
    familiar: Familiarity,
) -> Iterator[Reading]:
    """Each changes one thing, and never a thing that the user has set."""
    query = stated.query
    if query.is_ei or query.precursor_mz is None:
        return
    changes: list[tuple[PreparedSpectrum, str, bool]] = []
    if not settings.precursor_mz:
        for mz, doubt, is_prompted in _other_precursors(query, survey, stated.bias_ppm):
            low, high = settings.parent_range or (1, np.inf)
            try:
                changed = query.with_precursor(mz)
            except InputError:
                continue
            if doubt == "rough_precursor":
                changed = replace(changed, rounding_da=_ROUGH_DA)
            if low <= mz <= high:
                changes.append((changed, doubt, is_prompted))
    if not settings.adducts:
        changes += [
            (query.with_adducts(adducts), doubt, is_prompted)
            for adducts, doubt, is_prompted in _other_adducts(
                query, spectrum, survey, familiar, stated.bias_ppm
            )
        ]
    yield from (Reading(*change, stated.bias_ppm) for change in changes)
    if settings.mass_bias_ppm is None:
        shift_ppm, support = familiar.best_shift(query.polarity, query.sigma_ppm)
        if abs(shift_ppm) > _SHIFT_SIGMAS * query.sigma_ppm and support > _SHIFT_SUPPORT:
            yield Reading(query.shifted(shift_ppm), "shift", True, stated.bias_ppm + shift_ppm)


def _other_precursors(
    query: PreparedSpectrum, survey: Survey | None, bias_ppm: float
) -> Iterator[tuple[float, str, bool]]:
    stated_mz = query.precursor_mz or 0.0
    exact_da = max(0.002, 3e-6 * query.sigma_ppm * stated_mz, query.rounding_da / 2)

    def tallest(mz: float, reach_da: float) -> float | None:
        first, last = query.mz.searchsorted((mz - reach_da, mz + reach_da)).tolist()
        peak = first + int(query.intensity[first:last].argmax()) if first < last else None
        return (
            float(query.mz[peak]) if peak is not None and query.intensity[peak] > _LEAST_NEAR_PEAK else None
        )

    has_peak = query.parent_peak is not None
    near_mz = tallest(stated_mz, _ROUGH_DA if has_peak else _NEAR_DA)
    if survey is not None and near_mz is None:
        scale = 1 + 1e-6 * bias_ppm
        has_peak = has_peak or survey.peak(stated_mz * scale, exact_da)[1] > 0
        mz, height = survey.peak(stated_mz * scale, _ROUGH_DA)
        near_mz = mz / scale if height and not has_peak else None
    if near_mz is not None and abs(near_mz - stated_mz) > exact_da:
        yield near_mz, "near_peak", True
    elif not has_peak and query.rounding_da < _ROUGH_DA and stated_mz < _ROUGH_LIMIT_MZ:
        yield stated_mz, "rough_precursor", False
    if query.charge > 1:
        return
    lighter_mz = tallest(stated_mz - M1_STEP, min(exact_da, 0.003))
    if not has_peak or (lighter_mz is not None and survey is None):
        yield stated_mz - M1_STEP, "isotope_line", lighter_mz is not None
    if not has_peak and tallest(ion_mz := query.adducts[0].mz(stated_mz), exact_da):
        yield ion_mz, "neutral_mass", True


def _other_adducts(
    query: PreparedSpectrum, spectrum: Spectrum, survey: Survey | None, familiar: Familiarity, bias_ppm: float
) -> Iterator[tuple[tuple[Adduct, ...], str, bool]]:
    polarity, precursor_mz = query.polarity, query.precursor_mz or 0.0
    heavier = query.intensity[query.mz.searchsorted(precursor_mz + 8.5) :].sum() / query.intensity.sum()
    if query.charge > 1:
        if heavier < _HEAVIER_SHARE:
            yield of_charge(1, polarity)[: 1 if polarity else None], "charge", True
    elif heavier > _HEAVIER_SHARE or 2 in possible_charges(spectrum):
        yield of_charge(2, polarity or 1), "charge", True
    if not polarity or query.charge > 1:
        return
    if (support := familiar.support(polarity)) < _POLARITY_SUPPORT:
        yield (PROTONATED[-polarity],), "polarity", bool(support < _POLARITY_PROMPT)
    if len(query.adducts) > 1:
        return
    is_plain = query.adducts[0] == PROTONATED[polarity]
    others = [PROTONATED[polarity]] if not is_plain else [_SODIATED] if polarity > 0 else []
    shown = []
    if (
        survey is not None
        and (peak := survey.peak(query.parent_mz * (1 + 1e-6 * bias_ppm), query.reach_da))[1]
    ):
        bar = survey.adduct_support(peak, query.adducts[0], query.sigma_ppm) + _ADDUCT_PROMPT
        shown = [
            adduct
            for adduct in ADDUCT_SHARES
            if adduct.polarity == polarity and survey.adduct_support(peak, adduct, query.sigma_ppm) > bar
        ]
    for adduct in dict.fromkeys(others + shown):
        yield (adduct,), "adduct", adduct in shown or not is_plain


def describe_change(stated: PreparedSpectrum, reading: Reading, adduct: Adduct, parent_mz: float) -> str:
    """The warning for a best candidate that comes from this reading."""
    stated_mz = f"{stated.precursor_mz or 0:.4f}"
    said = stated.adducts[0].name if len(stated.adducts) == 1 else "what the file says"
    return {
        "near_peak": f"the peak at {parent_mz:.4f} fits better than the stated precursor {stated_mz}",
        "rough_precursor": f"the fragments suggest that the stated precursor {stated_mz} is inexact",
        "isotope_line": f"the stated precursor {stated_mz} seems to be an isotope line of {parent_mz:.4f}",
        "neutral_mass": f"the stated precursor {stated_mz} seems to be the neutral mass of {parent_mz:.4f}",
        "adduct": f"the peaks fit the adduct {adduct} better than {said}",
        "polarity": f"the peaks fit the other polarity, as {adduct}, better than {said}",
        "charge": f"the peaks fit another charge, as {adduct}, better than {said}",
        "shift": f"its masses seem to be off by {reading.bias_ppm:+.0f} ppm, and were corrected",
    }[reading.doubt]
