"""Compiled forward and backward passes of the network that says which fragments will be seen.

Each fragment of a candidate, with each shift of -4 to +3 hydrogens, gets a logit. The logit comes
from one hidden layer that sums embeddings of the broken bonds, of the atoms that stay, and of the
formulas and substructures kept and lost. A softmax over the molecule gives a predicted spectrum.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mzsleuth.structure.auto.cleavage_kernels import FIRST_BOND, SECOND_BOND, holds
from mzsleuth.structure.auto.embedding_kernels import (
    FIRST_ROW,
    ION_BIAS,
    KEY,
    LOSS_BIAS,
    LOWEST_SHIFT,
    SHIFTS,
    Context,
    describe,
)
from mzsleuth.structure.auto.vector_kernels import adder

Array = NDArray[Any]

HIDDEN = 32
_FLOOR = 1e-4  # a peak predicted more weakly than this counts as unexplained, and teaches little
_ATOM_SCALE = np.float32(0.3)  # so that the many atoms do not outweigh the few broken bonds
_NEGLIGIBLE_LOGIT, _NEGLIGIBLE_SLOPE = 14, 2e-5
_OUTPUT_RATE = 0.1  # of the embedding's, because every fragment moves the output layer

_add_row, _add_shifts = adder(HIDDEN), adder(SHIFTS)


@njit(cache=True, nogil=True, fastmath=True)
def _gather(embedding: Array, rows: Array, first: int) -> Array:
    """For each line of `rows`, the sum of the embeddings that it names from column `first` on."""
    out = np.zeros((len(rows), HIDDEN), np.float32)
    for i in range(len(rows)):
        for k in range(first, rows.shape[1]):
            if rows[i, k] >= 0:
                _add_row(out, i, embedding, rows[i, k], 1)
    return out


@njit(cache=True, nogil=True, fastmath=True)
def _softmax(logits: Array) -> None:
    """In place. The exponential is a series and four squarings, which unlike `np.exp` runs on vectors."""
    highest = logits.max()
    total = np.float32(1e-20)
    for k in range(len(logits)):
        below = logits[k] - highest
        x = max(below, np.float32(-_NEGLIGIBLE_LOGIT)) * np.float32(1 / 16)
        power = np.float32(1)
        for term in range(10, 0, -1):
            power = np.float32(1) + power * x * np.float32(1 / term)
        for _ in range(4):
            power *= power
        logits[k] = power if below > -_NEGLIGIBLE_LOGIT else np.float32(0)
        total += logits[k]
    for k in range(len(logits)):
        logits[k] *= np.float32(1) / total


@njit(cache=True, nogil=True, fastmath=True)
def _forward(described: Any, embedding: Array, output: Array, bias: Array) -> tuple[Array, Array]:
    """Return the hidden layer, and the probability of each fragment at each hydrogen shift."""
    lost, sets, parts, table, atom_rows, bond_rows, piece_rows, whole_rows = described
    start = np.int64(0)
    atom_vectors, bond_vectors = _gather(embedding, atom_rows, start), _gather(embedding, bond_rows, start)
    change, whole = _gather(embedding, piece_rows, start), _gather(embedding, whole_rows, start)
    for atom in range(len(atom_rows)):
        _add_row(whole, 0, atom_vectors, atom, _ATOM_SCALE)
    for i in range(len(lost)):
        for directed in (lost[i, FIRST_BOND], lost[i, SECOND_BOND]):
            if directed >= 0:
                _add_row(change, i, bond_vectors, directed, 1)
        for atom in range(len(atom_rows)):
            _add_row(change, i, atom_vectors, atom, -_ATOM_SCALE * holds(sets, i, atom))

    hidden = _gather(embedding, table, np.int64(FIRST_ROW))
    for f in range(len(parts)):
        _add_row(hidden, f, whole, 0, 1)
        for k in range(3):
            if parts[f, k] < len(lost):
                _add_row(hidden, f, change, parts[f, k], 1)
    flat = hidden.reshape(-1)
    for k in range(len(flat)):
        flat[k] = max(flat[k], np.float32(0))
    chance = np.dot(hidden, output.T)
    for f in range(len(parts)):
        _add_shifts(chance, f, bias, table[f, ION_BIAS], 1)
        _add_shifts(chance, f, bias, table[f, LOSS_BIAS], 1)
    chance[0, -LOWEST_SHIFT] = -1e30  # the precursor says nothing about the structure
    _softmax(chance.reshape(-1))
    return hidden, chance


@njit(cache=True, nogil=True)
def _match(table: Array, chance: Array, peak_keys: Array, predicted: Array) -> Array:
    """Add up the probability of each peak's formula. Return (fragment, shift, peak) rows."""
    # Most fragments match no peak, and a table of the peaks' heavy atoms says so at once.
    may_match = np.zeros(1 << 12, np.bool_)
    for key in peak_keys:
        may_match[_slot(key)] = may_match[_slot(key - SHIFTS + 1)] = True
    matches = np.empty((len(table) * SHIFTS, 3), np.int32)
    used = 0
    for f in range(len(table)):
        key = table[f, KEY]
        if not may_match[_slot(key)]:
            continue
        peak, width = 0, len(peak_keys)
        while width > 0:
            half = width >> 1
            if peak_keys[peak + half] < key:
                peak += width - half
            width = half
        while peak < len(peak_keys) and 0 <= peak_keys[peak] - key < SHIFTS and used < len(matches):
            shift = peak_keys[peak] - key
            predicted[peak] += chance[f, shift] + 1e-12
            matches[used, 0], matches[used, 1], matches[used, 2] = f, shift, peak
            used += 1
            peak += 1
    return matches[:used]


@njit(cache=True, nogil=True, inline="always")
def _slot(key: int) -> Any:
    return (np.uint64(key >> 8) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(52)


@njit(cache=True, nogil=True)
def predict_peaks(
    data: Array,
    offsets: Array,
    element_keys: Array,
    context: Context,
    peak_keys: Array,
    weights: tuple[Array, Array, Array],
    with_atoms: bool,
) -> tuple[Array, Array]:
    """For each molecule and peak: its predicted share of the spectrum, and which atoms likeliest give it."""
    count = len(offsets) - 1
    predicted = np.zeros((count, len(peak_keys)), np.float32)
    kept = np.zeros((count, len(peak_keys), 256 if with_atoms else 0), np.bool_)
    for i in range(count if len(peak_keys) else 0):
        described = describe(data[offsets[i] : offsets[i + 1]], element_keys, context)
        lost, sets, parts, table, atom_rows = described[:5]
        _, chance = _forward(described, weights[0], weights[1], weights[2])
        matches = _match(table, chance, peak_keys, predicted[i])
        best = np.full(len(peak_keys), -1.0)
        for m in range(len(matches) if with_atoms else 0):
            f, shift, peak = matches[m, 0], matches[m, 1], matches[m, 2]
            if chance[f, shift] > best[peak]:
                best[peak] = chance[f, shift]
                for atom in range(len(atom_rows)):
                    kept[i, peak, atom] = True
                    for k in range(3):
                        if parts[f, k] < len(lost) and holds(sets, parts[f, k], atom):
                            kept[i, peak, atom] = False
    return predicted, kept


@njit(cache=True, nogil=True, fastmath=True)
def _step(embedding: Array, history: Array, rows: Array, gradient: Array, rate: float) -> None:
    """One AdaGrad step on each named row, with one step size to a row."""
    for i in range(len(rows)):
        size = np.float32(0)
        for h in range(HIDDEN):
            size += gradient[i, h] * gradient[i, h]
        if size < 1e-9:
            continue
        for k in range(rows.shape[1]):
            row = rows[i, k]
            if row < 0:
                continue
            history[row] += size
            _add_row(embedding, row, gradient, i, rate / np.sqrt(history[row]))


@njit(cache=True, nogil=True, fastmath=True)
def learn_spectrum(
    record: Array,
    element_keys: Array,
    context: Context,
    peak_keys: Array,
    peak_weights: Array,
    weights: tuple[Array, Array, Array],
    histories: tuple[Array, Array, Array],
    rate: float,
) -> float:
    """Take one step up the log likelihood of a spectrum, and return it as it was before."""
    embedding, output, bias = weights
    described = describe(record, element_keys, context)
    lost, sets, parts, table, atom_rows, bond_rows, piece_rows, whole_rows = described
    width = embedding.shape[1]
    hidden, chance = _forward(described, embedding, output, bias)
    predicted = np.zeros(len(peak_keys), np.float32)
    matches = _match(table, chance, peak_keys, predicted)
    likelihood = explained = 0.0
    for peak in range(len(peak_keys)):
        likelihood += peak_weights[peak] * np.log(predicted[peak] + _FLOOR)
        explained += peak_weights[peak] * predicted[peak] / (predicted[peak] + _FLOOR)
    slope = chance * np.float32(-explained)
    for m in range(len(matches)):
        f, shift, peak = matches[m, 0], matches[m, 1], matches[m, 2]
        slope[f, shift] += peak_weights[peak] * chance[f, shift] / (predicted[peak] + _FLOOR)

    by_output = np.zeros((SHIFTS, HIDDEN), np.float32)
    by_fragment = np.zeros((len(parts), HIDDEN), np.float32)
    by_piece = np.zeros((len(lost) + 1, HIDDEN), np.float32)
    by_whole = np.zeros((1, HIDDEN), np.float32)
    for f in range(len(parts)):
        touched = False
        for shift in range(SHIFTS):
            g = slope[f, shift]
            if abs(g) < _NEGLIGIBLE_SLOPE:
                continue
            touched = True
            for slot in (table[f, ION_BIAS] + shift, table[f, LOSS_BIAS] + shift):
                histories[2][slot] += g * g
                bias[slot] += rate * g / np.sqrt(histories[2][slot])
            for h in range(width):
                by_output[shift, h] += g * hidden[f, h]
                by_fragment[f, h] += g * output[shift, h] if hidden[f, h] > 0 else np.float32(0)
        if touched:
            _add_row(by_whole, 0, by_fragment, f, 1)
            for k in range(3):
                _add_row(by_piece, parts[f, k], by_fragment, f, 1)

    by_atom = np.empty((len(atom_rows), HIDDEN), np.float32)
    by_bond = np.zeros((len(bond_rows), HIDDEN), np.float32)
    for atom in range(len(atom_rows)):
        for h in range(width):
            by_atom[atom, h] = _ATOM_SCALE * by_whole[0, h]
    for i in range(len(lost)):
        for directed in (lost[i, FIRST_BOND], lost[i, SECOND_BOND]):
            if directed >= 0:
                _add_row(by_bond, directed, by_piece, i, 1)
        for atom in range(len(atom_rows)):
            if holds(sets, i, atom):
                _add_row(by_atom, atom, by_piece, i, -_ATOM_SCALE)
    for rows, gradient in (
        (table[:, FIRST_ROW:].copy(), by_fragment),
        (piece_rows, by_piece),
        (bond_rows, by_bond),
        (atom_rows, by_atom),
        (whole_rows, by_whole),
    ):
        _step(embedding, histories[0], rows, gradient, rate)
    for shift in range(SHIFTS):
        for h in range(width):
            histories[1][shift, h] += by_output[shift, h] ** 2
            output[shift, h] += _OUTPUT_RATE * rate * by_output[shift, h] / np.sqrt(histories[1][shift, h])
    return likelihood
