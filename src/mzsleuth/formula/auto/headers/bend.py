"""A calibration that is off at light masses, as a ToF's often is below its lightest calibrant.

A shift in ppm grows with the mass. A bend is largest at light masses; in EI it may also be level in mDa.
"""

import math
from typing import NamedTuple

import numpy as np

from mzsleuth.formula.auto.headers.corrections import Corrected
from mzsleuth.formula.auto.headers.familiar import Familiarity, familiar_odds, familiarity
from mzsleuth.formula.auto.model import FormulaModel
from mzsleuth.formula.query import PreparedSpectrum, prepare
from mzsleuth.io.centroiding import centroid
from mzsleuth.spectrum import Spectrum

_ANCHOR_MZ = 50.0
# The curves that are tried: the error at the anchor in Da, and the m/z over which it falls by a factor of e.
# The training library's ToF spectra have errors of up to 12 mDa there.
_FALLING = [(1.5e-3 * step, fall) for fall in (30, 55, 100) for step in range(-9, 10) if abs(step) > 1]
_LEVEL = [(0.6e-3 * step, math.inf) for step in range(-10, 11) if abs(step) > 1]
_CURVES = {False: np.array(_FALLING), True: np.array(_FALLING + _LEVEL)}  # for MS/MS, and for EI
_BEND_SUPPORT = 4.0  # log-odds against any shift, and against unit resolution
_LEAST_BEND_SIGMAS = 2.0  # at the lightest tall peak; a smaller one is within the usual windows
# With an Orbitrap, or so small a stated error, a seeming bend is more often a run of unfamiliar ions.
_TRUSTED_SIGMA_PPM = 3.0
_LEAST_PEAKS, _TALL = 4, 0.03


class Bend(NamedTuple):
    error_da: float
    fall_mz: float

    def at(self, mz: np.ndarray) -> np.ndarray:
        return _curve(self.error_da, self.fall_mz, mz)

    def straighten(self, spectrum: Spectrum) -> Spectrum:
        """A precursor moves only if it was copied from a peak: otherwise another scan measured it."""
        mz, precursor_mz = spectrum.mz - self.at(spectrum.mz), spectrum.precursor_mz
        if precursor_mz and (is_same := np.abs(spectrum.mz - precursor_mz) < 1e-6).any():
            precursor_mz = float(mz[is_same.argmax()])
        return spectrum.replace(mz=mz, precursor_mz=precursor_mz)

    def describe(self) -> str:
        which = "its masses" if math.isinf(self.fall_mz) else "its light masses"
        return f"{which} seem to be off by up to {1e3 * self.error_da:+.0f} mDa, and were corrected"


def _curve(error_da: float | np.ndarray, fall_mz: float | np.ndarray, mz: np.ndarray) -> np.ndarray:
    return error_da * np.exp(np.minimum(_ANCHOR_MZ - mz, 10.0) / fall_mz)


def _find_bend(query: PreparedSpectrum, familiar: Familiarity, model: FormulaModel) -> Bend | None:
    """The curve that brings most peaks onto familiar fragments, if it does so far better than a shift."""
    mz = query.mz[familiar.peaks]
    if len(mz) < _LEAST_PEAKS or query.sigma_ppm <= _TRUSTED_SIGMA_PPM:
        return None
    curves = _CURVES[query.is_ei]
    errors = _curve(curves[:, :1], curves[:, 1:], mz)
    fits = familiar_odds(mz, errors, float(query.sigma_ppm), model.familiar_ions).max(axis=0)
    best = int(fits.argmax())
    odds = np.exp(fits - fits[best])
    otherwise = max(familiar.as_cations, familiar.as_anions, familiar.at_unit_resolution)
    if fits[best] + math.log(odds.mean()) < otherwise + _BEND_SUPPORT:
        return None
    odds *= curves[:, 1] == curves[best, 1]
    bend = Bend(float(odds @ curves[:, 0] / odds.sum()), float(curves[best, 1]))
    tall = mz[query.intensity[familiar.peaks] >= _TALL * query.intensity[familiar.peaks].max()]
    sigmas = np.abs(bend.at(tall)) / (1e-6 * query.sigma_ppm * np.maximum(tall, 120.0))
    return bend if sigmas.max() > _LEAST_BEND_SIGMAS else None


def straightened(
    record: Corrected, model: FormulaModel, bias_ppm: float
) -> tuple[Corrected, PreparedSpectrum, Familiarity]:
    """The record with any bend taken off, and its query with the bias taken off too."""
    query = prepare(record.spectrum, record.settings).shifted(bias_ppm)
    familiar = familiarity(query, model)
    if record.settings.mass_bias_ppm is not None or not (bend := _find_bend(query, familiar, model)):
        return record, query, familiar
    spectrum = bend.straighten(centroid(record.spectrum))
    query = prepare(spectrum, record.settings).shifted(bias_ppm)
    record = record._replace(spectrum=spectrum, notices=[*record.notices, bend.describe()])
    return record, query, familiarity(query, model)
