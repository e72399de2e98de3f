"""Steps of `auto` over a spectrum's candidates, compiled because most spectra have only a few."""

import math

import numpy as np
from numba import njit

from mzsleuth.chem.elements import ELECTRON_MASS

AdductArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@njit(cache=True, nogil=True, error_model="numpy")
def form_ions(
    counts: np.ndarray,
    target: np.ndarray,
    n_parents: int,
    adducts: AdductArrays,
    may_be_ion: np.ndarray,
    masses: np.ndarray,
    valences: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The formulas that can form their adduct; `target` is adduct * n_parents + parent.

    Returns their counts, ions, adducts, parents and m/z; then, for the prior, each as a neutral molecule,
    and whether it is a molecule where an ion by nature was expected.
    """
    molecules, changes, _, charges = adducts
    size, n_elements = counts.shape
    kept, ions = np.empty((size, n_elements), np.int64), np.empty((size, n_elements), np.int64)
    as_molecules = np.empty((size, n_elements), np.int64)
    adduct_of, parent_of = np.empty(size, np.int64), np.empty(size, np.int64)
    mz, unexpected = np.empty(size), np.empty(size)
    n = 0
    for row in range(size):
        adduct = target[row] // n_parents
        bonds = fewest = 0
        mass = 0.0
        for element in range(n_elements):
            count = counts[row, element]
            kept[n, element] = as_molecules[n, element] = count
            ions[n, element] = count * molecules[adduct] + changes[adduct, element]
            bonds += count * valences[element]
            fewest = min(fewest, ions[n, element])
            mass += ions[n, element] * masses[element]
        is_ion = bonds & 1
        if fewest >= 0 and is_ion <= may_be_ion[adduct]:
            as_molecules[n, 0] -= is_ion if charges[adduct] > 0 else -is_ion
            adduct_of[n], parent_of[n] = adduct, target[row] - adduct * n_parents
            mz[n] = (mass - charges[adduct] * ELECTRON_MASS) / abs(charges[adduct])
            unexpected[n] = may_be_ion[adduct] - is_ion
            n += 1
    return kept[:n], ions[:n], adduct_of[:n], parent_of[:n], mz[:n], as_molecules[:n], unexpected[:n]


@njit(cache=True, nogil=True, inline="always")
def _log_student(z: float) -> float:
    """Student's t with 4 degrees of freedom, less its constant; 0 for a missing measurement."""
    return 0.0 if math.isnan(z) else -2.5 * math.log1p(z * z / 4)


@njit(cache=True, nogil=True, error_model="numpy")
def fit_parents(
    mz: np.ndarray,
    parent: np.ndarray,
    measured: tuple[np.ndarray, np.ndarray, np.ndarray],
    stated_error_da: float,
    rounding_da: float,
    sigma_ppm: float,
    drift_ppm: np.ndarray,
) -> np.ndarray:
    """Rows of log-likelihoods: of the stated precursor, the parent peak, and that peak less the drift.

    `measured` is each parent's stated m/z, peak m/z, and the peak's error in Da at 1 ppm.
    The last row is 0 if `drift_ppm` is empty.
    """
    stated_mz, peak_mz, unit_error = measured
    fits = np.zeros((3, len(mz)))
    for row in range(len(mz)):
        own = parent[row]
        error_da, sigma_da = peak_mz[own] - mz[row], sigma_ppm * unit_error[own]
        beyond_da = abs(stated_mz[own] - mz[row]) - rounding_da / 2  # all that round to it fit alike
        fits[0, row] = _log_student(beyond_da / stated_error_da) if beyond_da > 0 else 0.0
        fits[1, row] = _log_student(error_da / sigma_da)
        if len(drift_ppm):
            fits[2, row] = _log_student((error_da - 1e-6 * drift_ppm[row] * mz[row]) / sigma_da)
    return fits
