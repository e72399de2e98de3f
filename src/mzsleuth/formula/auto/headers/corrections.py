"""Corrections to a record's header that the MS1 spectrum, the isolation window or the peaks make certain.

What is only possible is left to `readings`, where the network decides.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError
from mzsleuth.formula.auto.headers.survey import HALOGEN_STEP, Survey
from mzsleuth.formula.auto.isotope_kernels import CARBON_RATIO_PER_DA, M1_STEP, NOT_SATELLITE, find_satellites
from mzsleuth.formula.auto.peak_list import unit_errors
from mzsleuth.formula.query import UNIT_MASS, is_soft_ion, reach_da, rounding_da, stated_accuracy
from mzsleuth.formula.settings import AUTO_ELEMENTS, FormulaSettings
from mzsleuth.io.centroiding import centroid
from mzsleuth.io.ei_exports import states_soft_ionisation
from mzsleuth.io.spectra.metadata import is_electron_ionisation
from mzsleuth.io.spectra.stated import isolation_target, isolation_window, possible_charges
from mzsleuth.spectrum import Spectrum

_NARROW_WINDOW_DA, _WIDE_WINDOW_DA = 4.5, 9.5  # data-dependent scans seldom pass the first
_SAME_STEP_DA = 0.0022
_CI_CLUSTERS_DA = (28.0313, 40.0313)  # methane adds C2H5+ and C3H5+, as well as H+
_PAIRED_SHARE = 0.8  # of the fragments' signal; shifts of hydrogen can mimic a few pairs
_KEPT_SLACK = 5.0
_LEAST_PARENT = 0.02  # of the base peak, for a precursor that has to be guessed
_GUESS_RIGHT = 0.7  # a rough share of spectra whose heaviest sizeable peak is the precursor
_UNSEARCHED_RIGHT = 0.05  # that the compound lacks an element whose isotope lines show
_UNIT_ANALYSER = re.compile(r"-(?:l?it|q|qq|qqq|qit)$|^(?:ion ?trap|quadrupole|qqq)$")


class Corrected(NamedTuple):
    """`trust` is the chance that the truth is within what will be searched, as far as is known here."""

    spectrum: Spectrum
    settings: FormulaSettings
    survey: Survey | None
    notices: list[str]
    trust: float = 1.0


def correct_header(spectrum: Spectrum, ms1: Spectrum | None, settings: FormulaSettings) -> Corrected:
    """Raise InputError for a spectrum that has no single precursor, or no accurate masses."""
    spectrum = centroid(spectrum)
    if not len(spectrum):
        return Corrected(spectrum, settings, None, [])
    _refuse_unit_resolution(spectrum, settings)
    low, high = settings.parent_range or (0, np.inf)
    precursor_mz = settings.precursor_mz or max(spectrum.precursor_mz or 0, 0)
    has_precursor = bool(precursor_mz) and low <= precursor_mz <= high
    if not has_precursor and _is_soft(spectrum, settings):
        return _guess_precursor(spectrum, settings)
    if not has_precursor or is_electron_ionisation(spectrum):
        return Corrected(spectrum, settings, None, _doubts_of_ei(spectrum))

    ms1 = spectrum if ms1 is None and spectrum.ms_level == 1 else ms1
    found = Corrected(spectrum.replace(precursor_mz=precursor_mz) if settings.precursor_mz else spectrum,
                      settings, None if ms1 is None else Survey(ms1), [])  # fmt: skip
    if not spectrum.charge and len(charges := possible_charges(spectrum)) == 1:
        found = _changed(found, "", charge=charges[0] * (spectrum.polarity or 1))
    if not settings.precursor_mz:
        found = _check_window(found)
    return _check_doublets(found) if found.survey is None else _check_survey(found, found.survey)


def _changed(found: Corrected, notice: str, **fields: object) -> Corrected:
    notices = [*found.notices, notice] if notice else found.notices
    return found._replace(spectrum=found.spectrum.replace(**fields), notices=notices)


def _refuse_unit_resolution(spectrum: Spectrum, settings: FormulaSettings) -> None:
    if settings.sigma_ppm is not None or len(spectrum) < 4:
        return
    masses = spectrum.mz[:50]
    has_two_decimals = np.abs(masses * 100 - np.rint(masses * 100)).max() < 0.004
    precursor_mz = settings.precursor_mz or spectrum.precursor_mz
    if has_two_decimals and (not precursor_mz or rounding_da(precursor_mz) >= 0.01):
        raise InputError(UNIT_MASS)


def states_unit_analyser(spectrum: Spectrum) -> bool:
    return bool(_UNIT_ANALYSER.search(spectrum.metadata.get("instrument_type", "").lower()))


def _isotope_share(spectrum: Spectrum) -> float:
    """The share of the three tallest peaks that have a line one mass unit up."""
    tallest = spectrum.mz[np.argsort(-spectrum.intensity, kind="stable")[:3]]
    first, last = (spectrum.mz.searchsorted(tallest + M1_STEP + side) for side in (-0.012, 0.012))
    return float((last > first).mean())


def _is_soft(spectrum: Spectrum, settings: FormulaSettings) -> bool:
    if settings.adducts:
        return all(is_soft_ion(Adduct.parse(text)) for text in settings.adducts)
    if is_electron_ionisation(spectrum):
        return False
    return states_soft_ionisation(spectrum) or ((spectrum.ms_level or 1) > 1 and not _isotope_share(spectrum))


def _doubts_of_ei(spectrum: Spectrum) -> list[str]:
    if is_electron_ionisation(spectrum) or len(spectrum) < 3 or _isotope_share(spectrum):
        return []
    return [
        "it has no precursor, so was taken as EI, although it shows no isotope lines. "
        "Give --precursor for MS/MS, --mass-list for the masses of many compounds, or --ei"
    ]


def _guess_precursor(spectrum: Spectrum, settings: FormulaSettings) -> Corrected:
    """The heaviest sizeable peak that is neither an isotope line nor a cluster of chemical ionisation."""
    mz, height = spectrum.mz, np.maximum(spectrum.intensity / spectrum.intensity.max(), 1e-12)
    sigma_da = stated_accuracy(spectrum, settings)[0] * unit_errors(mz, height)
    possible = find_satellites(mz, height, sigma_da)[1] == NOT_SATELLITE
    survey = Survey(spectrum)
    ethyl, allyl = _CI_CLUSTERS_DA
    for peak in np.flatnonzero(possible & (height > _LEAST_PARENT)):
        ratios = [survey.ratio((mz[peak], spectrum.intensity[peak]), step) for step in (ethyl, allyl)]
        if 0 < ratios[1] < ratios[0] < 0.5:
            possible &= np.abs(np.abs(mz - mz[peak] - (ethyl + allyl) / 2) - (allyl - ethyl) / 2) > 0.01
    low, high = settings.parent_range or (0, np.inf)
    possible &= (mz >= low) & (mz <= high)
    if not possible.any():
        raise InputError("it has no precursor, and no peak in the parent range; give --precursor")
    precursor_mz = float(mz[possible & (height >= _LEAST_PARENT * height[possible].max())][-1])
    below = mz < precursor_mz + 8.5
    return Corrected(
        spectrum.replace(
            mz=mz[below], intensity=spectrum.intensity[below], precursor_mz=precursor_mz, ms_level=2,
            metadata={**spectrum.metadata, "ionization": "", "instrument_type": _analyser(spectrum)},
        ),
        settings, survey if _isotope_share(spectrum) else None,
        [f"m/z {precursor_mz:.4f}, its heaviest sizeable ion, was taken as the precursor; see --precursor"],
        _GUESS_RIGHT,
    )  # fmt: skip


def _analyser(spectrum: Spectrum) -> str:
    return re.sub(r"(?i)\bEI\b", "", spectrum.metadata.get("instrument_type", ""))


def _check_window(found: Corrected) -> Corrected:
    spectrum, survey = found.spectrum, found.survey
    if (window := isolation_window(spectrum)) is None:
        return found
    (low, high), stated_mz = window, spectrum.precursor_mz or 0
    if high - low > _NARROW_WINDOW_DA:
        reach = min(reach_da(stated_mz, stated_accuracy(spectrum, found.settings)[0]), 0.02)
        own = survey.peak(stated_mz, reach)[1] if survey else 0.0
        leads = survey is not None and own >= survey.peak((low + high) / 2, (high - low) / 2)[1] > 0
        if not leads and (high - low > _WIDE_WINDOW_DA or (survey is not None and not own)):
            raise InputError(
                f"its isolation window is {high - low:.0f} Da wide, as in DIA or SWATH, so it has no single "
                "precursor; deconvolve the run first, or give --precursor"
            )
    if low - 0.01 <= stated_mz <= high + 0.01:
        return found
    target_mz = isolation_target(spectrum) or (low + high) / 2
    if rounding_da(target_mz) >= 0.01:
        target_mz = Survey(spectrum).peak(target_mz, min(rounding_da(target_mz), 0.5))[0]
    lines = (target_mz - stated_mz) * abs(spectrum.charge or 1) / M1_STEP
    if 0 < round(lines) < 5 and abs(lines - round(lines)) < 0.005 + rounding_da(target_mz) / 2:
        # Instruments isolate the tallest isotope line, and name the monoisotopic one.
        return found._replace(spectrum=_without_labels(spectrum, stated_mz, [M1_STEP] * round(lines)))
    notice = f"the precursor {stated_mz:.4f} lies outside its isolation window, so {target_mz:.4f} was used"
    return _changed(found, notice, precursor_mz=target_mz)


def _without_labels(spectrum: Spectrum, monoisotopic_mz: float, steps: list[float]) -> Spectrum:
    """The spectrum of an isotope line as its monoisotopic ion would give it: doublets become one peak."""
    mz, intensity = spectrum.mz.copy(), spectrum.intensity.copy()
    charge = abs(spectrum.charge or 1)
    mz[np.abs(mz - monoisotopic_mz - sum(steps) / charge) < 0.01] -= sum(steps) / charge
    order = np.argsort(mz, kind="stable")
    mz, intensity = mz[order], intensity[order]
    for step_da in set(steps):
        lighter = _lighter_partner(mz, step_da)
        for peak in np.flatnonzero(lighter >= 0)[::-1]:
            intensity[lighter[peak]] += intensity[peak]
        mz, intensity = mz[lighter < 0], intensity[lighter < 0]
    return spectrum.replace(mz=mz, intensity=intensity, precursor_mz=monoisotopic_mz)


def _lighter_partner(mz: np.ndarray, step_da: float) -> np.ndarray:
    """For each peak, the one `step_da` below it, or -1."""
    partner = mz.searchsorted(mz - step_da - _SAME_STEP_DA)
    return np.where(mz[partner] < mz - step_da + _SAME_STEP_DA, partner, -1)


def _as_isotope_line(found: Corrected, line_mz: float, steps: list[float]) -> Corrected:
    mz = line_mz - sum(steps) / abs(found.spectrum.charge or 1)
    if found.survey is not None:
        mz = found.survey.peak(mz, 2 * _SAME_STEP_DA)[0]
    notice = f"the precursor {line_mz:.4f} is an isotope line, so the monoisotopic {mz:.4f} was used"
    return _changed(found._replace(spectrum=_without_labels(found.spectrum, mz, steps)), notice)


def _check_doublets(found: Corrected) -> Corrected:
    """Without MS1, an isolated 13C line shows as fragments in pairs, too even for natural abundance."""
    spectrum = found.spectrum
    mz, intensity, precursor_mz = spectrum.mz, spectrum.intensity, spectrum.precursor_mz or 0
    if found.settings.precursor_mz or len(mz) < 4 or abs(spectrum.charge or 1) > 1:
        return found
    lighter = _lighter_partner(mz, M1_STEP)
    heavier = np.flatnonzero((lighter >= 0) & (mz < precursor_mz - 0.5))
    if len(heavier) < 2:
        return found
    pair = intensity[heavier] + intensity[lighter[heavier]]
    is_even = intensity[heavier] > (0.1 + CARBON_RATIO_PER_DA * mz[heavier]) * intensity[lighter[heavier]]
    # The label stays on a fragment about as often as that fragment's share of the mass.
    kept_odds = mz[heavier] / (precursor_mz - mz[heavier])
    is_even &= intensity[heavier] < _KEPT_SLACK * kept_odds * intensity[lighter[heavier]]
    fragments = intensity[mz < precursor_mz - 0.5].sum()
    if is_even.sum() >= 2 and pair[is_even].sum() > _PAIRED_SHARE * fragments:
        return _as_isotope_line(found, precursor_mz, [M1_STEP])
    return found


def _check_survey(found: Corrected, survey: Survey) -> Corrected:
    spectrum, settings = found.spectrum, found.settings
    precursor_mz = spectrum.precursor_mz or 0
    peak = survey.peak(precursor_mz, reach_da(precursor_mz, stated_accuracy(spectrum, settings)[0]))
    if not peak[1]:
        return _check_doublets(found)
    if symbol := survey.rare_element(peak):
        return _with_element(found, symbol)
    stated, shown = abs(spectrum.charge or 1), survey.charge(peak)
    if shown and not settings.adducts and shown != _stated_charge(spectrum):
        notice = f"the isotope lines in MS1 show a charge of {shown}, which was used"
        found = _changed(found, notice, charge=shown * (spectrum.polarity or 1), adduct=None)
    steps = [] if settings.precursor_mz else survey.steps_to_lightest(peak, shown or stated)
    if steps in ([HALOGEN_STEP] * len(steps), [M1_STEP] * len(steps), [M1_STEP, HALOGEN_STEP]) and steps:
        return _as_isotope_line(found, peak[0], steps)
    if rounding_da(precursor_mz) >= 0.01 and not settings.precursor_mz:
        return _changed(found, "", precursor_mz=peak[0])
    return found


def _stated_charge(spectrum: Spectrum) -> int:
    try:
        return abs(Adduct.parse(spectrum.adduct or "", spectrum.polarity).charge)
    except InputError:
        return abs(spectrum.charge or 1)


def _with_element(found: Corrected, symbol: str) -> Corrected:
    """Search only formulas with one atom of the element, unless the user's list leaves it out."""
    settings = found.settings
    if settings.elements is None:
        notice = f"the isotope lines in MS1 show {symbol}, which was added to the elements"
        return _changed(
            found._replace(settings=replace(settings, elements=f"{AUTO_ELEMENTS}{symbol}1-1")), notice
        )
    alphabet = settings.alphabet(is_ei=False)
    if symbol not in alphabet.symbols:
        notice = f"the isotope lines in MS1 show {symbol}, which is not among the elements; add it"
        return _changed(found._replace(trust=_UNSEARCHED_RIGHT), notice)
    own = alphabet.symbols.index(symbol)
    if not alphabet.low[own] <= 1 <= alphabet.high[own]:
        return found
    bounds = [
        f"{f'[{s}]' if s[0].isdigit() else s}{low}-{high}"
        for s, low, high in zip(alphabet.symbols, alphabet.low, alphabet.high, strict=True)
        if s != symbol
    ]
    return found._replace(settings=replace(settings, elements=" ".join([*bounds, f"{symbol}1-1"])))
