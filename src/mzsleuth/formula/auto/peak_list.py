"""A spectrum as `auto` sees it: fragments without their isotope lines, and the possible parents."""

from typing import NamedTuple

import numpy as np

from mzsleuth.formula.auto.isotope_kernels import (
    CARBON_RATIO_PER_DA,
    NOT_SATELLITE,
    SATELLITE,
    find_satellites,
)
from mzsleuth.formula.query import MAX_PARENT_MASS, PreparedSpectrum
from mzsleuth.formula.settings import FormulaSettings

MAX_EI_FRAGMENTS, MAX_TANDEM_FRAGMENTS = 80, 160
MAX_PARENT_PEAKS = 50
ERROR_FLOOR_MZ = 120.0  # below about this m/z, the error stops shrinking with the mass
# The mass error of a peak over that of a typical one, by its height: rough fits to the training library.
_BASE_PEAK_ERROR, _ERROR_POWER, _WEAKEST_PEAK_ERROR = 0.8, -0.12, 1.7
_UNSEEN = (0.0, 0.0, 0.0, 1e3)  # an envelope whose lines are all below the detection limit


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
    growth = np.minimum(_BASE_PEAK_ERROR * intensity**_ERROR_POWER, _WEAKEST_PEAK_ERROR)
    return 1e-6 * np.hypot(mz, ERROR_FLOOR_MZ) * growth


def list_peaks(query: PreparedSpectrum, settings: FormulaSettings) -> PeakList:
    mz, intensity = query.mz, query.intensity
    unit_error = unit_errors(mz, intensity)
    envelopes, satellite, lighter = find_satellites(mz, intensity, query.sigma_ppm * unit_error)
    if not query.is_ei and not _shows_isotopes(query, envelopes):
        satellite[:], envelopes[:] = NOT_SATELLITE, _UNSEEN
    usable = satellite == NOT_SATELLITE
    # The monoisotopic line of a polyhalogenated ion is a small part of its cluster.
    cluster = intensity * (1 + envelopes[:, 1] + envelopes[:, 2]) if query.is_ei else intensity
    own = cluster * usable
    prominence = cluster / (cluster + own[::-1].cumsum()[::-1] - own)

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
        usable &= (mz < query.precursor_mz * query.charge - 0.5) & (np.abs(mz - query.precursor_mz) > 0.5)
        usable[chosen] = False
    if len(chosen) or query.precursor_mz is None:
        parents = Parents(
            np.full(len(chosen), stated_mz), mz[chosen], unit_error[chosen], intensity[chosen],
            envelopes[chosen], prominence[chosen], satellite[chosen],
        )  # fmt: skip
    else:
        zero = np.zeros(1)
        unseen = np.array([_UNSEEN])
        parents = Parents(zero + stated_mz, zero + np.nan, zero + 1e-9, zero, unseen, zero + 1, zero)

    index = (usable & (intensity >= (settings.noise or 0))).nonzero()[0]
    most = MAX_EI_FRAGMENTS if query.is_ei else MAX_TANDEM_FRAGMENTS
    if len(index) > most:
        # Heavy fragments say most about the parent, so they may be weaker.
        index = np.sort(index[np.argsort(-cluster[index] * mz[index], kind="stable")[:most]])
    height = intensity[index]
    weight = np.sqrt(cluster[index] / cluster[index].max(initial=1e-300))
    values = np.array([mz[index], unit_error[index], weight, height / intensity.sum()])
    return PeakList(index, values, envelopes[index], parents, satellite != NOT_SATELLITE)


def _shows_isotopes(query: PreparedSpectrum, envelopes: np.ndarray) -> bool:
    """Whether the isolation window let isotope lines through, as the tallest peaks would show."""
    if not envelopes[:, 0].any():
        return False
    tallest = np.argsort(-query.intensity, kind="stable")[:4]
    ratio = envelopes[tallest, 0]
    return bool(
        ((ratio > 0) & (ratio < CARBON_RATIO_PER_DA * query.mz[tallest])).sum() >= min(2, len(tallest))
    )
