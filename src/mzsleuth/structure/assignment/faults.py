"""Library spectra as a worse instrument would give them, for training.

The ranges span what the public libraries and exports show, from an Orbitrap to a drifting QTOF.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS
from mzsleuth.chem.elements import atom_mass
from mzsleuth.chem.keys import KEY_SYMBOLS, key_counts
from mzsleuth.structure.assignment.option_kernels import CARBON_GAP_DA, HALOGEN_GAP_DA

_MASSES = np.array([atom_mass(symbol) for symbol in KEY_SYMBOLS[:-1]])
_CARBON, _CHLORINE, _BROMINE = map(KEY_SYMBOLS.index, ("C", "Cl", "Br"))
# How often a spectrum has each fault.
_ACCURATE, _FAR_OFF, _TWO_MODES, _ISOTOPE_LINES, _NOISY = 0.35, 0.15, 0.4, 0.35, 0.6


class FaultyPeaks(NamedTuple):
    """Peaks in ascending m/z. `keys` has each one's formula, or 0 for noise and isotope lines."""

    mz: np.ndarray
    intensity: np.ndarray
    keys: np.ndarray


def has_known_mass(key: int) -> bool:
    """A key does not say which of the rarer elements it holds."""
    return not key_counts(np.array(key))[-1]


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def _errors_ppm(mz: np.ndarray, height: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Scatter that grows for weak and light peaks, a bias that may drift with mass, and a second mode."""
    is_accurate = random.random() < _ACCURATE
    sigma = _log_uniform(random, 0.4, 3) if is_accurate else _log_uniform(random, 1.5, 10)
    floor = 1e6 / mz * sigma * _log_uniform(random, 1e-5, 2.5e-4)
    scatter = np.hypot(sigma, floor) * np.maximum(height / 0.3, 0.01) ** -random.uniform(0, 0.25)
    bias = random.normal(0, sigma) + random.normal(0, sigma) * (200 / mz - 1)
    error = bias + scatter * random.standard_t(5, len(mz))
    if not is_accurate and random.random() < _FAR_OFF:
        error += random.uniform(-35, 35)
    elif not is_accurate and random.random() < _TWO_MODES:
        # A centroid can jump to the next sample of the flight time, and a detector shifts strong peaks.
        if random.random() < 0.5:
            moved = random.random(len(mz)) < random.uniform(0.1, 0.9)
        else:
            moved = height * np.exp(random.normal(0, 0.5, len(mz))) < _log_uniform(random, 0.03, 1)
        step = random.choice((-1, 1)) * random.uniform(8, 40) * (mz.mean() / mz) ** random.uniform(0, 0.5)
        error += moved * step
    return error


def _noise(mz: np.ndarray, height: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Peaks anywhere, peaks with the mass defect of organic ions, and ringing beside strong peaks."""
    count = int(max(len(mz), 15) * _log_uniform(random, 0.1, 1.5))
    anywhere = random.uniform(min(50, mz.min()), mz.max() + 3, count)
    organic = np.rint(anywhere) * (1 + random.normal(5e-4, 3e-4, count))
    side = random.choice((-1, 1), count) * random.uniform(0.012, 0.07, count)
    ringing = random.choice(mz, count, p=height / height.sum()) + side
    kind = random.choice(3, count, p=random.dirichlet((1, 1.5, 0.4)))
    level = min(height.min(), 0.05) * _log_uniform(random, 0.5, 3)
    return np.choose(kind, (anywhere, organic, ringing)), level * np.exp(random.exponential(0.7, count))


def measured(
    keys: np.ndarray, intensity: np.ndarray, polarity: int, random: np.random.Generator
) -> FaultyPeaks:
    """Singly charged ions of these formula keys, with mass errors, and perhaps isotope lines and noise."""
    counts, height = key_counts(keys), intensity / intensity.max()
    mz = counts[:, :-1] @ _MASSES - polarity * ELECTRON_MASS
    parts = [(mz, height)]
    if random.random() < _ISOTOPE_LINES:
        passed = height * random.uniform(0.3, 1.1) * np.exp(random.normal(0, 0.25, len(mz)))
        halogens = counts[:, _CHLORINE] / 3 + counts[:, _BROMINE]
        for gap, line in ((CARBON_GAP_DA, 0.011 * counts[:, _CARBON]), (HALOGEN_GAP_DA, halogens)):
            seen = passed * line > min(height.min(), 0.02)
            parts.append((mz[seen] + gap, (passed * line)[seen]))
    if random.random() < _NOISY:
        parts.append(_noise(mz, height, random))
    mz, height = map(np.concatenate, zip(*parts, strict=True))
    mz = mz * (1 + 1e-6 * _errors_ppm(mz, np.minimum(height, 1), random))
    order = np.argsort(mz)
    return FaultyPeaks(mz[order], height[order], np.pad(keys, (0, len(mz) - len(keys)))[order])
