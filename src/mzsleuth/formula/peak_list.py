"""A spectrum as `auto` sees it: fragments without their isotope lines, and the possible parents."""

from typing import NamedTuple

import numpy as np

from mzsleuth.formula.isotope_kernels import M1_STEP, NOT_SATELLITE, SATELLITE, find_satellites
from mzsleuth.formula.query import MAX_PARENT_MASS, Query
from mzsleuth.formula.settings import FormulaSettings
from mzsleuth.io.centroiding import centroid
from mzsleuth.spectrum import Spectrum

MAX_EI_FRAGMENTS, MAX_TANDEM_FRAGMENTS = 80, 160
MAX_PARENT_PEAKS = 50
ERROR_FLOOR_MZ = 120.0  # below about this m/z, the error stops shrinking with the mass


class Parents(NamedTuple):
    """Possible parents. `stated_mz` or `peak_mz` is NaN where there is no such measurement.

    `prominence` is the parent's share of the intensity at and above its own mass.
    """

    stated_mz: np.ndarray
    peak_mz: np.ndarray
    unit_error: np.ndarray
    intensity: np.ndarray
    envelopes: np.ndarray
    prominence: np.ndarray
    satellite: np.ndarray


class PeakList(NamedTuple):
    """The `chosen` peaks' `values` are m/z, error in Da at 1 ppm, weight, and share of all intensity."""

    chosen: np.ndarray
    values: np.ndarray
    envelopes: np.ndarray
    parents: Parents
    is_satellite: np.ndarray


def unit_errors(mz: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """The mass error in Da for a sigma of 1 ppm. It has a floor at low m/z, and grows for weak peaks."""
    return 1e-6 * np.hypot(mz, ERROR_FLOOR_MZ) * np.minimum(0.8 * intensity**-0.12, 1.7)


def list_peaks(query: Query, settings: FormulaSettings) -> PeakList:
    mz, intensity = query.mz, query.intensity
    unit_error = unit_errors(mz, intensity)
    envelopes, satellite, lighter = find_satellites(mz, intensity, query.sigma_ppm * unit_error)
    if not query.is_ei and not _shows_isotopes(query, envelopes):
        satellite[:] = NOT_SATELLITE
    usable = satellite == NOT_SATELLITE
    own = intensity * usable
    prominence = intensity / (intensity + own[::-1].cumsum()[::-1] - own)

    stated_mz = np.nan
    if query.precursor_mz is None:
        low, high = settings.parent_range or (0, np.inf)
        chosen = np.flatnonzero((satellite != SATELLITE) & (mz >= low) & (mz <= min(high, MAX_PARENT_MASS)))
        chosen = np.sort(chosen[np.argsort(-prominence[chosen], kind="stable")[:MAX_PARENT_PEAKS]])
        usable &= mz < mz[chosen].max(initial=0) + 0.5
    else:
        peak = query.parent_peak
        if peak is None or (query.rounding_da < 0.01 and abs(mz[peak] - query.precursor_mz) > 1e-6):
            stated_mz = query.precursor_mz
        while query.is_ei and peak is not None and lighter[peak] >= 0:
            peak, stated_mz = lighter[peak], np.nan  # libraries often state the tallest line of the cluster
        chosen = np.array([] if peak is None else [peak], dtype=int)
        charge = max(abs(adduct.charge) for adduct in query.adducts)
        usable &= (mz < query.precursor_mz * charge - 0.5) & (np.abs(mz - query.precursor_mz) > 0.5)
        usable[chosen] = False
    if len(chosen) or query.precursor_mz is None:
        parents = Parents(
            np.full(len(chosen), stated_mz), mz[chosen], unit_error[chosen], intensity[chosen],
            envelopes[chosen], prominence[chosen], satellite[chosen],
        )  # fmt: skip
    else:
        zero = np.zeros(1)
        unseen = np.array([[0, 0, 0, 1e3]])
        parents = Parents(zero + stated_mz, zero + np.nan, zero + 1e-9, zero, unseen, zero + 1, zero)

    index = (usable & (intensity >= (settings.noise or 0))).nonzero()[0]
    most = MAX_EI_FRAGMENTS if query.is_ei else MAX_TANDEM_FRAGMENTS
    if len(index) > most:
        # Heavy fragments say most about the parent, so they may be weaker.
        index = np.sort(index[np.argsort(-intensity[index] * mz[index], kind="stable")[:most]])
    height = intensity[index]
    weight = np.sqrt(height / height.max(initial=1e-300))
    values = np.array([mz[index], unit_error[index], weight, height / intensity.sum()])
    return PeakList(index, values, envelopes[index], parents, satellite != NOT_SATELLITE)


def _shows_isotopes(query: Query, envelopes: np.ndarray) -> bool:
    """Whether the isolation window let isotope lines through, as the tallest peaks would show."""
    if not envelopes[:, 0].any():
        return False
    tallest = np.argsort(-query.intensity, kind="stable")[:4]
    ratio = envelopes[tallest, 0]
    return bool(((ratio > 0) & (ratio < 0.0016 * query.mz[tallest])).sum() >= min(2, len(tallest)))


def survey_envelope(query: Query, survey: Spectrum) -> np.ndarray | None:
    """The precursor's isotope envelope in its MS1 scan, if it shows there above the noise."""
    near = np.abs(survey.mz - query.parent_mz - 1.5) < 3.5
    if not near.any() or any(abs(adduct.charge) > 1 for adduct in query.adducts):
        return None
    peaks = centroid(survey.replace(mz=survey.mz[near], intensity=survey.intensity[near]))
    distance = np.abs(peaks.mz - query.parent_mz)
    close = np.flatnonzero(distance < max(5e-6 * query.sigma_ppm * query.parent_mz, query.rounding_da, 0.003))
    if not len(close):
        return None
    peak = close[peaks.intensity[close].argmax()]
    intensity = peaks.intensity / peaks.intensity[peak]
    # MS1 lines are often unresolved, so the windows are those of a modest instrument.
    sigma_da = max(query.sigma_ppm, 4) * unit_errors(peaks.mz, intensity)
    envelope = find_satellites(peaks.mz, intensity, sigma_da)[0][peak]
    if envelope[0] == 0 or (np.abs(peaks.mz - query.parent_mz + M1_STEP)[intensity > 1] < 0.005).any():
        return None  # no isotopes were recorded, or the precursor is itself an isotope line
    weakest = survey.intensity[survey.intensity > 0].min() / peaks.intensity[peak]
    envelope[3] = max(min(weakest, 0.02), 0.003) if len(survey) < 10 else max(weakest, 0.003)
    return envelope[np.newaxis]
