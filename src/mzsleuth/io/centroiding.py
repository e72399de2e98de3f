"""From profile scans to one stick a peak."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mzsleuth.spectrum import Spectrum

_GAP_FACTOR = 1.75
_WIDEST_STEP_DA = 0.3


def looks_like_profile(
    mz: NDArray[np.float64], intensity: NDArray[np.float64], *, declared: bool = False
) -> bool:
    """Whether most of the signal lies on a fine, even axis, as in a profile and not in sticks.

    A scan that its file `declared` a profile needs less evidence.
    """
    if mz.size < 5:
        return declared and (mz.size == 0 or bool(np.ptp(mz) < _WIDEST_STEP_DA))
    order = np.argsort(mz, kind="stable")
    steps = np.diff(mz[order])
    low, high = np.minimum(steps[:-1], steps[1:]), np.maximum(steps[:-1], steps[1:])
    even = (high < _WIDEST_STEP_DA) & (high < _GAP_FACTOR * low)
    weights = np.abs(intensity[order])
    if not weights.any():
        return declared
    weights = weights / weights.max()
    return bool(weights[1:-1][even].sum() > (0.3 if declared else 0.7) * weights.sum())


def centroid(spectrum: Spectrum) -> Spectrum:
    """Return one stick for each peak of a profile scan; of other spectra, the non-zero peaks.

    A peak's m/z and height are those of the Gaussian through its highest point and the two
    beside it. Where the peak is sampled finely, its m/z is instead the weighted mean of its
    upper half, which noise disturbs less, and noise on its top does not split it.
    """
    mz, intensity = spectrum.mz, spectrum.intensity
    is_profile = spectrum.is_profile
    if is_profile is None:
        is_profile = looks_like_profile(mz, intensity)
    if is_profile and mz.size:
        mz, intensity = _pick_peaks(mz, intensity)
    kept = intensity > 0
    if spectrum.is_profile is False and kept.all():
        return spectrum
    return spectrum.replace(mz=mz[kept], intensity=intensity[kept], is_profile=False)


def _pick_peaks(
    mz: NDArray[np.float64], intensity: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    from scipy.signal import find_peaks

    mz, height = _close_gaps(mz, np.maximum(intensity, 0))
    # Equal neighbouring maxima would each get the whole peak's prominence.
    ranked = height * (1 + 1e-12 * np.arange(height.size) / height.size)
    apexes, found = find_peaks(ranked, prominence=0, wlen=1001)
    # A maximum is a peak when the valley towards any higher one is a tenth deep.
    apexes = apexes[found["prominences"] >= 0.1 * height[apexes]]
    centres, tops = _gaussian_apexes(mz, height, apexes)
    inner = np.clip(apexes, 2, max(height.size - 3, 2))
    if height.size >= 5:
        wide = np.minimum(height[inner - 2], height[inner + 2]) > height[apexes] / 2
        valleys = [a + int(height[a:b].argmin()) for a, b in pairwise(apexes)]
        edges = [0, *valleys, height.size - 1]
        for peak in np.flatnonzero(wide):
            span = slice(edges[peak], edges[peak + 1] + 1)
            # Cutting at the higher valley keeps a neighbour from pulling the mean.
            floor = max(height[apexes[peak]] / 2, height[span][0], height[span][-1])
            weights = np.maximum(height[span] - floor, 0)
            if weights.any():
                centres[peak] = np.average(mz[span], weights=weights)
    return centres, tops


def _close_gaps(
    mz: NDArray[np.float64], height: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Put a zero at both ends, and wherever the instrument left out the empty points."""
    steps = np.diff(mz)
    beside = np.pad(np.where(steps > 0, steps, np.inf), 1, constant_values=np.inf)
    gaps = np.flatnonzero(steps > _GAP_FACTOR * np.minimum(beside[:-2], beside[2:])) + 1
    places = np.concatenate([[0], gaps, [mz.size]])
    return np.insert(mz, places, mz[np.minimum(places, mz.size - 1)]), np.insert(height, places, 0)


def _gaussian_apexes(
    mz: NDArray[np.float64], height: NDArray[np.float64], apexes: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    around = apexes + np.array([[-1], [0], [1]])
    offsets, heights = mz[around] - mz[apexes], height[around]
    with np.errstate(all="ignore"):  # Peaks with an empty neighbour take the weighted mean.
        slopes = np.log(heights[[0, 2]] / heights[1]) / offsets[[0, 2]]
        curvature = (slopes[1] - slopes[0]) / (offsets[2] - offsets[0])
        slope = slopes[1] - curvature * offsets[2]
        shift = -slope / (2 * curvature)
        gain = np.exp(slope * shift / 2)
        fitted = (curvature < 0) & (gain < 2) & (offsets[0] <= shift) & (shift <= offsets[2])
        mean = (offsets * heights).sum(axis=0) / heights.sum(axis=0)
    return mz[apexes] + np.where(fitted, shift, mean), heights[1] * np.where(fitted, gain, 1)
