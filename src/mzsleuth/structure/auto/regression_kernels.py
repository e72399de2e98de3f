"""Compiled loops of the regression: spectra as vectors, cosines, and the product with the solved kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[Any]

COLUMN_BITS = 22
# Fragments; losses; differences between peaks; fragments and losses without their hydrogens; fragments by
# heteroatoms and unsaturation, which joins homologues; fragments by carbons and unsaturation. These weights
# and the number of peaks paired were chosen by leaving out the library's formulas one at a time.
_BLOCK_WEIGHTS = (1.0, 1.0, 1.0, 0.5, 0.5, 0.7, 0.3)
_PEAKS_PAIRED = 30
_DIFFERENCES = 2
_TABLE = 1 << 12  # slots for one spectrum's columns, of which there are at most 6 * 80 + 30 * 29


@njit(cache=True, nogil=True)
def _differences(keys: Array, counts: Array, weights: Array, items: Array, squares: Array) -> int:
    """Fill in the losses between strong peaks of which one is a subformula of the other; return how many."""
    strong, n_strong, used = np.empty(len(keys), np.int64), 0, 0
    for i in range(len(keys)):
        stronger = 0
        for j in range(len(keys) if len(keys) > _PEAKS_PAIRED else 0):
            stronger += weights[j] > weights[i] or (weights[j] == weights[i] and j < i)
        if stronger < _PEAKS_PAIRED:
            strong[n_strong] = i
            n_strong += 1
    for a in range(n_strong):
        for b in range(a):  # keys ascend, so only the later can hold the earlier
            larger, smaller, lacks = strong[a], strong[b], False
            for element in range(counts.shape[1]):
                lacks |= counts[larger, element] < counts[smaller, element]
            if not lacks:
                items[used] = (keys[larger] - keys[smaller]) * 8 + _DIFFERENCES
                squares[used] = (weights[larger] * weights[smaller]) ** 2
                used += 1
    return used


@njit(cache=True, nogil=True)
def spectrum_vectors(
    keys: Array, counts: Array, unsaturation: Array, weights: Array, offsets: Array, parent_keys: Array
) -> tuple[Array, Array, Array]:
    """Each spectrum's values of unit length in all, their hashed columns, and where each spectrum's begin."""
    most = 6 * len(keys) + len(keys) * _PEAKS_PAIRED // 2
    values, columns = np.empty(most, np.float32), np.empty(most, np.int32)
    starts, place_of = np.zeros(len(offsets), np.int32), np.full(_TABLE, -1)
    items, squares = np.empty(_TABLE, np.int64), np.empty(_TABLE)
    at = 0
    for spectrum in range(len(offsets) - 1):
        first, last, start = offsets[spectrum], offsets[spectrum + 1], at
        used = _differences(keys[first:last], counts[first:last], weights[first:last], items, squares)
        for i in range(first, last):
            key, loss, rings = keys[i], parent_keys[spectrum] - keys[i], unsaturation[i] & 255
            views = (
                key,
                loss,
                key,
                key >> 8,
                (loss + 4) >> 8,
                (key >> 16) * 256 + rings,
                counts[i, 1] * 256 + rings,
            )
            for block in (0, 1, 3, 4, 5, 6):
                items[used], squares[used] = views[block] * 8 + block, weights[i] ** 2
                used += 1
        totals = np.zeros(8)
        for k in range(used):
            totals[items[k] & 7] += squares[k]
        for k in range(used):
            column = np.int64(
                (np.uint64(items[k]) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - COLUMN_BITS)
            )
            slot = column & (_TABLE - 1)
            while place_of[slot] >= start and columns[place_of[slot]] != column:
                slot = (slot + 1) & (_TABLE - 1)
            if place_of[slot] < start:
                place_of[slot], columns[at], values[at] = at, column, 0
                at += 1
            block = items[k] & 7
            values[place_of[slot]] += squares[k] * _BLOCK_WEIGHTS[block] / totals[block]
        for k in range(start, at):
            values[k] = np.sqrt(values[k] / sum(_BLOCK_WEIGHTS))
        starts[spectrum + 1] = at
    return values[:at], columns[:at], starts


@njit(cache=True, nogil=True)
def add_rows(rows: Array, factors: Array, data: Array, indices: Array, starts: Array, out: Array) -> None:
    """Add some rows of a sparse matrix to `out`, each times its factor."""
    for i in range(len(rows)):
        for k in range(starts[rows[i]], starts[rows[i] + 1]):
            out[np.uint32(indices[np.uint32(k)])] += factors[i] * data[np.uint32(k)]


@njit(cache=True, nogil=True)
def spread_rows(columns: Array, starts: Array, amounts: Array, width: int) -> Array:
    """Add each row's amount to every one of its columns."""
    out = np.zeros(width, np.float32)
    for row in range(len(amounts)):
        amount = amounts[row]
        if amount != 0:
            for column in columns[starts[row] : starts[row + 1]]:
                out[np.uint32(column)] += amount
    return out


@njit(cache=True, nogil=True, fastmath=True)
def symmetric_product(triangle: Array, vector: Array) -> Array:
    """A symmetric matrix, given as the rows of its lower triangle, times a vector."""
    out = np.zeros(len(vector), np.float32)
    for i in range(len(vector)):
        row, factor, total = triangle[i * (i + 1) // 2 :], vector[i], np.float32(0)
        for j in range(i):
            entry = np.float32(row[j])
            total += entry * vector[j]
            out[j] += entry * factor
        out[i] += total + np.float32(row[i]) * factor
    return out


@njit(cache=True, nogil=True)
def fingerprint_sums(
    features: Array,
    starts: Array,
    column: Array,
    weights: Array,
    frequency: Array,
    theirs: Array,
    common: float,
) -> Array:
    """For each molecule, the sum of each row of `weights` over its features, and two further sums.

    These are of the first row over the `common` features, and of how many no reference has. References are
    counted by `frequency`, less those whose features are the sorted `theirs`.
    """
    sums, most = np.zeros((len(starts) - 1, len(weights) + 2)), 0
    for k in range(len(theirs)):
        most += theirs[k] == theirs[k - most]
    for i in range(len(starts) - 1):
        for feature in features[starts[i] : starts[i + 1]]:
            place, count = np.uint32(column[np.uint32(feature)]), frequency[np.uint32(feature)]
            if 0 < count <= most:
                count -= np.searchsorted(theirs, feature, "right") - np.searchsorted(theirs, feature)
            for view in range(len(weights)):
                sums[i, view] += weights[view, place]
            sums[i, -2] += weights[0, place] * (count > common)
            sums[i, -1] += count == 0
    return sums
