"""What a spectrum's light fragments say before any formula is tried: its polarity and its mass shift.

Most spectra hold a few fragments that many compounds give. Their masses serve as lock masses.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from mzsleuth.formula.auto.evidence_kernels import error_density
from mzsleuth.formula.auto.model import FAMILIAR_MZ, FormulaModel
from mzsleuth.formula.query import PreparedSpectrum

SHIFTS_PPM = np.arange(-40.0, 40.1, 2.0)
_MOST_PEAKS = 16
_FAMILIAR_ODDS = 40.0  # Da: the width over which other peaks fall, times the odds that a peak is familiar
_UNIT_SIGMA_DA = 0.07  # the scatter of a quadrupole's or an ion trap's centroids
_REACH_DA, _MOST_ERROR_DA = 0.2, 0.02
_ERROR_DOUBT = 0.08  # of a supposed error, as scatter about it
_SHIFTED_SHARE = 0.1  # of spectra, whose shift may be anywhere in SHIFTS_PPM


class Familiarity(NamedTuple):
    """Log-likelihoods of the tallest light `peaks`. `by_shift` has a row for cations and one for anions."""

    peaks: np.ndarray
    by_shift: np.ndarray
    as_cations: float
    as_anions: float
    at_unit_resolution: float

    def of_polarity(self, polarity: int) -> np.ndarray:
        return self.by_shift[int(polarity < 0)] if polarity else self.by_shift.max(axis=0)

    def support(self, polarity: int | np.ndarray) -> float | np.ndarray:
        """The log-odds for this polarity against the other."""
        return polarity * (self.as_cations - self.as_anions)

    @property
    def unit_support(self) -> float:
        """The log-odds for unit resolution against accurate masses."""
        return self.at_unit_resolution - max(self.as_cations, self.as_anions)

    def best_shift(self, polarity: int, sigma_ppm: float) -> tuple[float, float]:
        """The likeliest shift in ppm, and its log-odds against any within one sigma."""
        fits = self.of_polarity(polarity)
        best = int(fits.argmax())
        return float(SHIFTS_PPM[best]), float(fits[best] - fits[np.abs(SHIFTS_PPM) <= sigma_ppm].max())


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def familiar_odds(
    mz: np.ndarray, errors: np.ndarray, sigma_ppm: float, ions: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The peaks' log-likelihood as cations and as anions, for each row of supposed `errors` in Da.

    `ions` is as `FormulaModel.familiar_ions` gives it.
    """
    known_mz, shares = ions
    odds, density = np.ones((2, len(errors))), np.empty((2, len(errors)))
    for peak in range(len(mz)):
        sigma_da = 0.6e-6 * max(sigma_ppm, 2.5) * math.hypot(mz[peak], 120.0)
        density[:] = 0.0
        ion = np.searchsorted(known_mz, mz[peak] - _MOST_ERROR_DA)
        while ion < len(known_mz) and known_mz[ion] < mz[peak] + _MOST_ERROR_DA:
            row = 0 if shares[ion] > 0 else 1
            for guess in range(len(errors)):
                error_da = errors[guess, peak]
                scatter_da = math.sqrt(sigma_da * sigma_da + (_ERROR_DOUBT * error_da) ** 2)
                left_da = mz[peak] - known_mz[ion] - error_da
                density[row, guess] += abs(shares[ion]) * error_density(left_da, scatter_da)
            ion += 1
        for row in range(2):
            for guess in range(len(errors)):
                odds[row, guess] *= 1 + _FAMILIAR_ODDS * density[row, guess]
    return np.log(odds)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _match_familiar(
    mz: np.ndarray, intensity: np.ndarray, sigma_ppm: float, ions: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, float, float, float]:
    """The fields of `Familiarity`."""
    known_mz, shares = ions
    peaks = np.argsort(-intensity[: np.searchsorted(mz, FAMILIAR_MZ)], kind="mergesort")[:_MOST_PEAKS]
    errors = np.empty((len(SHIFTS_PPM), len(peaks)))
    blurred, wide = np.ones(2), np.empty(2)
    for place, peak in enumerate(peaks):
        for shift in range(len(SHIFTS_PPM)):
            errors[shift, place] = 1e-6 * mz[peak] * SHIFTS_PPM[shift]
        wide[:] = 0.0
        ion = np.searchsorted(known_mz, mz[peak] - _REACH_DA)
        while ion < len(known_mz) and known_mz[ion] < mz[peak] + _REACH_DA:
            density = error_density(mz[peak] - known_mz[ion], _UNIT_SIGMA_DA)
            wide[0 if shares[ion] > 0 else 1] += abs(shares[ion]) * density
            ion += 1
        for row in range(2):
            blurred[row] *= 1 + _FAMILIAR_ODDS * wide[row]
    by_shift, overall = familiar_odds(mz[peaks], errors, sigma_ppm, ions), np.zeros(2)
    for shift in range(len(SHIFTS_PPM)):
        prior = (SHIFTS_PPM[1] - SHIFTS_PPM[0]) * error_density(SHIFTS_PPM[shift], max(sigma_ppm, 2.0))
        prior = (1 - _SHIFTED_SHARE) * prior + _SHIFTED_SHARE / len(SHIFTS_PPM)
        for row in range(2):
            overall[row] += prior * math.exp(by_shift[row, shift])
    return peaks, by_shift, math.log(overall[0]), math.log(overall[1]), math.log(max(blurred[0], blurred[1]))


def familiarity(query: PreparedSpectrum, model: FormulaModel) -> Familiarity:
    sigma_ppm = float(query.sigma_ppm)
    return Familiarity(*_match_familiar(query.mz, query.intensity, sigma_ppm, model.familiar_ions))
