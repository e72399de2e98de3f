"""Parent subformula graphs (Li et al. 2023), compiled."""

import numpy as np
from numba import njit

from mzsleuth.chem.decompose_kernels import Buffers, Ladder, fill_matches


@njit(cache=True, nogil=True)
def match_subformulas(
    targets: np.ndarray,
    tolerances: np.ndarray,
    parent: np.ndarray,
    masses: np.ndarray,
    valences: np.ndarray,
    min_rdbe: float,
    ladder: Ladder,
    out: Buffers,
) -> tuple[int, Buffers]:
    """The number of subformulas of `parent` that fit the targets, and `out`, enlarged if need be."""
    low, costs = np.zeros(len(parent), np.int64), np.zeros((len(parent), 1))
    limits = (np.inf, np.inf, min_rdbe, 0.0, False)
    while True:
        found = fill_matches(targets, tolerances, masses, valences, low, parent, costs, limits, ladder, out)
        if found <= len(out[1]):
            return found, out
        size = 2 * found
        out = np.empty((size, len(parent)), np.int16), np.empty(size, np.int64), np.empty(size)


@njit(cache=True, nogil=True, inline="always")
def is_subformula(counts: np.ndarray, part: int, whole: int) -> bool:
    """Li et al. Eq. 13, for two rows of `counts`."""
    excess = False
    for element in range(counts.shape[1]):
        excess |= counts[part, element] > counts[whole, element]
    return not excess


@njit(cache=True, nogil=True)
def graph_sizes(
    parents: np.ndarray,
    shifts: np.ndarray,
    targets: np.ndarray,
    tolerances: np.ndarray,
    intensity: np.ndarray,
    masses: np.ndarray,
    valences: np.ndarray,
    min_rdbe: float,
    ladder: Ladder,
    out: Buffers,
) -> np.ndarray:
    """For each parent's graph (Li et al. Eq. 19): vertices, edges, fragment intensity, heaviest peak.

    Each parent sees the targets moved by its own shift. The heaviest peak is -1 without fragments.
    """
    sizes = np.zeros((len(parents), 4))
    best = np.empty(len(targets), np.int64)
    moved = np.empty(len(targets))
    for row in range(len(parents)):
        for peak in range(len(targets)):
            best[peak] = -1
            moved[peak] = targets[peak] + shifts[row]
        found, out = match_subformulas(
            moved, tolerances, parents[row], masses, valences, min_rdbe, ladder, out
        )
        counts, peak_of, error = out
        for match in range(found):
            peak = peak_of[match]
            if best[peak] < 0 or abs(error[match]) < abs(error[best[peak]]):
                best[peak] = match
        fragments = edges = 0
        sizes[row, 3] = -1
        for peak in range(len(targets)):
            match = best[peak]
            if match >= 0:
                edges += 1  # to the parent
                for lighter in range(fragments):
                    edges += is_subformula(counts, best[lighter], match)
                best[fragments] = match
                fragments += 1
                sizes[row, 2] += intensity[peak]
                sizes[row, 3] = peak
        sizes[row, 0] = fragments + 1
        sizes[row, 1] = edges
    return sizes
