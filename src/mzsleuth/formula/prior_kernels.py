"""Compiled parts of the shipped model: composition features, networks, and the table of known pieces."""

import math

import numpy as np
from numba import njit

COMMON_ELEMENTS = ("H", "C", "N", "O", "F", "Si", "P", "S", "Cl", "Br", "I")
N_COMPOSITION_FEATURES = 40


@njit(cache=True, nogil=True)
def describe_compositions(
    counts: np.ndarray, masses: np.ndarray, log_shares: np.ndarray, bins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The features of molecules over COMMON_ELEMENTS, and their log-probability by the histograms.

    `log_shares[mass bin, column, count]` holds heteroatom counts from column 2 and the RDBE in column 0.
    """
    x = np.empty((len(counts), N_COMPOSITION_FEATURES), np.float32)
    rough = np.empty(len(counts))
    logs = np.empty(256)
    for count in range(256):
        logs[count] = math.log1p(count)
    last = log_shares.shape[2] - 1
    for row in range(len(counts)):
        h, c, n, o, f = counts[row, 0], counts[row, 1], counts[row, 2], counts[row, 3], counts[row, 4]
        si, p, s = counts[row, 5], counts[row, 6], counts[row, 7]
        halogens = f + counts[row, 8] + counts[row, 9] + counts[row, 10]
        rdbe = max((2 + 2 * (c + si) + n + p - h - halogens) // 2, 0)
        rough[row] = log_shares[bins[row], 0, min(rdbe, last)] - 6.0 * (c == 0)
        kinds = 0
        for element in range(11):
            count = counts[row, element]
            x[row, element] = logs[min(max(count, 0), 255)]
            x[row, 11 + element] = count > 0
            if element >= 2:
                rough[row] += log_shares[bins[row], element, min(count, last)]
                kinds += count > 0 and element >= 4
        per_carbon = 1 / (c + 1)
        x[row, 22] = min(h * per_carbon, 3)
        x[row, 23] = min(n * per_carbon, 2)
        x[row, 24] = min(o * per_carbon, 2)
        x[row, 25] = min(halogens * per_carbon, 3)
        x[row, 26] = min(rdbe * per_carbon, 2)
        x[row, 27] = logs[min(rdbe, 255)]
        x[row, 28] = rdbe >= 4
        x[row, 29] = math.log(masses[row])
        x[row, 30] = 12 * c / masses[row]
        x[row, 31] = min(max(o - 3 * p, -4), 2) * (p > 0)
        x[row, 32] = min(max(o - 2 * s, -4), 2) * (s > 0)
        x[row, 33] = min(max(o + n - si, -2), 2) * (si > 0)
        x[row, 34] = min(max(h - 9 * si, -10), 0) / 4
        x[row, 35] = f > 0 and f % 3 == 0
        x[row, 36] = f > 4 and f % 2 == 1
        x[row, 37] = kinds
        x[row, 38] = min(max(n - rdbe, -4), 6)
        x[row, 39] = min(max(o - n, -6), 10)
    return x, rough


@njit(cache=True, nogil=True, fastmath=True)
def run_network(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One hidden layer of rectifiers. The last row of `first` is the bias."""
    out = np.empty(len(x))
    n_inputs, n_hidden = first.shape[0] - 1, first.shape[1]
    hidden = np.empty(n_hidden, np.float32)
    for row in range(len(x)):
        for unit in range(n_hidden):
            hidden[unit] = first[n_inputs, unit]
        for column in range(n_inputs):
            value = x[row, column]
            if value != 0:
                for unit in range(n_hidden):
                    hidden[unit] += value * first[column, unit]
        total = 0.0
        for unit in range(n_hidden):
            total += max(hidden[unit], 0) * second[unit]
        out[row] = total
    return out


@njit(cache=True, nogil=True, inline="always")
def _slot(slots: np.ndarray, key: int) -> int:
    mask = len(slots) - 1
    slot = ((key * 0x2545F4914F6CDD1D) >> 40) & mask
    while slots[slot] != 0 and slots[slot] != key:
        slot = (slot + 1) & mask
    return slot


@njit(cache=True, nogil=True)
def fill_table(keys: np.ndarray, scores: np.ndarray, slots: np.ndarray, values: np.ndarray) -> None:
    """Fill an empty open-address table, whose size is a power of two. A repeated key keeps its best score."""
    for row in range(len(keys)):
        slot = _slot(slots, keys[row])
        slots[slot] = keys[row]
        values[slot] = max(values[slot], scores[row])


@njit(cache=True, nogil=True, inline="always")
def look_up(slots: np.ndarray, values: np.ndarray, key: int) -> float:
    """The score of a key, or 0."""
    return values[_slot(slots, key)]


@njit(cache=True, nogil=True)
def sum_neighbours(slots: np.ndarray, values: np.ndarray, keys: np.ndarray, edits: np.ndarray) -> np.ndarray:
    """For each key, the summed scores of the keys one edit away."""
    totals = np.zeros(len(keys))
    for row in range(len(keys)):
        for edit in edits:
            totals[row] += look_up(slots, values, keys[row] + edit)
    return totals
