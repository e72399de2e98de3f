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
_REACH_DA = 0.2
_SHIFTED_SHARE = 0.1  # of spectra, whose shift may be anywhere in SHIFTS_PPM


class Familiarity(NamedTuple):
    """Log-likelihoods of the peaks. `by_shift` has a row for cations and one for anions."""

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
def _match_familiar(
    mz: np.ndarray, intensity: np.ndarray, sigma_ppm: float, ions: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, float, float, float]:
    """The fields of `Familiarity`. `ions` is as `FormulaModel.familiar_ions` gives it."""
    known_mz, shares = ions
    n_shifts = len(SHIFTS_PPM)
    by_shift, blurred = np.ones((2, n_shifts)), np.ones(2)
    density, wide = np.empty((2, n_shifts)), np.empty(2)
    light = np.searchsorted(mz, FAMILIAR_MZ)
    for peak in np.argsort(-intensity[:light], kind="mergesort")[:_MOST_PEAKS]:
        sigma_da = 0.6e-6 * max(sigma_ppm, 2.5) * math.hypot(mz[peak], 120.0)
        density[:], wide[:] = 0.0, 0.0
        da_per_ppm = 1e-6 * mz[peak]
        ion = np.searchsorted(known_mz, mz[peak] - _REACH_DA)
        while ion < len(known_mz) and known_mz[ion] < mz[peak] + _REACH_DA:
            error_da, share = mz[peak] - known_mz[ion], shares[ion]
            row = 0 if share > 0 else 1
            wide[row] += abs(share) * error_density(error_da, _UNIT_SIGMA_DA)
            if abs(error_da) < SHIFTS_PPM[-1] * da_per_ppm + 4 * sigma_da:
                for shift in range(n_shifts):
                    left_da = error_da - SHIFTS_PPM[shift] * da_per_ppm
                    density[row, shift] += abs(share) * error_density(left_da, sigma_da)
            ion += 1
        for row in range(2):
            blurred[row] *= 1 + _FAMILIAR_ODDS * wide[row]
            for shift in range(n_shifts):
                by_shift[row, shift] *= 1 + _FAMILIAR_ODDS * density[row, shift]
    overall = np.zeros(2)
    for row in range(2):
        for shift in range(n_shifts):
            prior = (1 - _SHIFTED_SHARE) * (SHIFTS_PPM[1] - SHIFTS_PPM[0])
            prior = prior * error_density(SHIFTS_PPM[shift], max(sigma_ppm, 2.0)) + _SHIFTED_SHARE / n_shifts
            overall[row] += prior * by_shift[row, shift]
            by_shift[row, shift] = math.log(by_shift[row, shift])
    return by_shift, math.log(overall[0]), math.log(overall[1]), math.log(max(blurred[0], blurred[1]))


def familiarity(query: PreparedSpectrum, model: FormulaModel) -> Familiarity:
    sigma_ppm = float(query.sigma_ppm)
    return Familiarity(*_match_familiar(query.mz, query.intensity, sigma_ppm, model.familiar_ions))
