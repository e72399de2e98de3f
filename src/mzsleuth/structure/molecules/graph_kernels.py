"""Compiled graph work on packed molecules: atom environments, fingerprints and similarity.

Shipped models hold weights for these hashes, so a change here needs a new model format version.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

Array = NDArray[Any]

AROMATIC = 4
MAX_DEGREE = 8
FEATURE_BITS = 20
CIRCULAR_WORDS = 32
PATH_WORDS = 48
WORDS = CIRCULAR_WORDS + PATH_WORDS
MAX_FEATURES = 3000
_LONGEST_PATH = 5
_HIGHEST_COUNT = 6

# Rows of the array that `environments` returns, from the least to the most specific.
ELEMENT, ATOM, LOOSE_1, RADIUS_1, LOOSE_2, RADIUS_2, RADIUS_3 = range(7)


@njit("int64(int64, int64)", cache=True, nogil=True)
def mix(a: int, b: int) -> int:
    """Hash two 64-bit integers into one. Order matters."""
    x = np.uint64(a) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(b) + np.uint64(0x632BE59BD9B4E019)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(x ^ (x >> np.uint64(31)))  # type: ignore[return-value]


@njit(cache=True, nogil=True)
def count_bits(word: int) -> int:
    """The number of set bits, in a form that compiles to the processor's own instruction."""
    x = np.uint64(word)
    x = x - ((x >> np.uint64(1)) & np.uint64(0x5555555555555555))
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@njit(cache=True, nogil=True)
def record_offsets(data: Array) -> Array:
    """Where each record starts, and the end. Empty if a record is cut short or inconsistent."""
    offsets = np.zeros(len(data) // 5 + 2, np.int64)
    count = at = 0
    while at < len(data):
        if at + 2 > len(data) or data[at] == 0:
            return offsets[:0]
        atoms = np.int64(data[at])
        end = at + 2 + 3 * (atoms + data[at + 1])
        if end > len(data):
            return offsets[:0]
        for bond in range(at + 2 + 3 * atoms, end, 3):
            if data[bond] >= data[bond + 1] or data[bond + 1] >= atoms:
                return offsets[:0]
        count += 1
        offsets[count] = at = end
    return offsets[: count + 1].copy()


@njit(cache=True, nogil=True)
def take_ragged(values: Array, offsets: Array, rows: Array) -> tuple[Array, Array]:
    """Some rows of a flat array with offsets, as another such pair."""
    starts = np.zeros(len(rows) + 1, np.int64)
    for i in range(len(rows)):
        if not 0 <= rows[i] < len(offsets) - 1:
            raise IndexError("no such row")
        starts[i + 1] = starts[i] + offsets[rows[i] + 1] - offsets[rows[i]]
    taken = np.empty(starts[-1], values.dtype)
    for i in range(len(rows)):
        source, target = values[offsets[rows[i]] :], taken[starts[i] : starts[i + 1]]
        for k in range(len(target)):
            target[k] = source[k]
    return taken, starts


@njit(cache=True, nogil=True)
def unpack(record: Array) -> tuple[Array, Array, Array, Array]:
    """Return atoms, bonds, each atom's degree, and its (neighbour, bond) pairs."""
    n_atoms, n_bonds = np.int64(record[0]), np.int64(record[1])
    atoms = np.empty((n_atoms, 3), np.int64)
    bonds = np.empty((n_bonds, 3), np.int64)
    degree = np.zeros(n_atoms, np.int64)
    links = np.empty((n_atoms, MAX_DEGREE, 2), np.int64)
    for atom in range(n_atoms):
        for k in range(3):
            atoms[atom, k] = record[2 + 3 * atom + k]
    for bond in range(n_bonds):
        for k in range(3):
            bonds[bond, k] = record[2 + 3 * (n_atoms + bond) + k]
        if max(degree[bonds[bond, 0]], degree[bonds[bond, 1]]) < MAX_DEGREE:
            for k in range(2):
                atom = bonds[bond, k]
                links[atom, degree[atom], 0] = bonds[bond, 1 - k]
                links[atom, degree[atom], 1] = bond
                degree[atom] += 1
    return atoms, bonds, degree, links


@njit(cache=True, nogil=True)
def walk(degree: Array, links: Array, start: int, barred: int, steps: Array, queue: Array) -> None:
    """Fill `steps` with bond distances from `start` (0 if out of reach), avoiding one bond."""
    for atom in range(len(steps)):
        steps[atom] = 0
    queue[0] = start
    head, tail = 0, 1
    while head < tail:
        atom = queue[head]
        head += 1
        for k in range(degree[atom]):
            other = links[atom, k, 0]
            if steps[other] == 0 and other != start and links[atom, k, 1] != barred:
                steps[other] = steps[atom] + 1
                queue[tail] = other
                tail += 1


@njit(cache=True, nogil=True)
def environments(atoms: Array, bonds: Array, degree: Array, links: Array) -> tuple[Array, Array]:
    """Hash each atom's surroundings at seven levels of detail; give each bond's smallest ring."""
    n = len(atoms)
    bond_ring = np.zeros(len(bonds), np.int64)
    atom_ring = np.zeros(n, np.int64)
    aromatic = np.zeros(n, np.int64)
    steps, queue = np.empty(n, np.int64), np.empty(n, np.int64)
    for bond in range(len(bonds)):
        a, b = bonds[bond, 0], bonds[bond, 1]
        if degree[a] > 1 and degree[b] > 1:
            walk(degree, links, a, bond, steps, queue)
            bond_ring[bond] = min(steps[b] + 1, 8) if steps[b] else 0
        for atom in (a, b):
            if bond_ring[bond] and (atom_ring[atom] == 0 or bond_ring[bond] < atom_ring[atom]):
                atom_ring[atom] = bond_ring[bond]
            if bonds[bond, 2] == AROMATIC:
                aromatic[atom] = 1
    hashes = np.empty((7, n), np.int64)
    for atom in range(n):
        hashes[ELEMENT, atom] = mix(atoms[atom, 0], aromatic[atom])
        detail = ((atoms[atom, 1] * 16 + atoms[atom, 2]) * 16 + degree[atom]) * 16 + atom_ring[atom]
        hashes[ATOM, atom] = mix(hashes[ELEMENT, atom], detail)
    for level, centre, around in (
        (LOOSE_1, ELEMENT, ELEMENT),
        (RADIUS_1, ATOM, ATOM),
        (LOOSE_2, LOOSE_1, LOOSE_1),
        (RADIUS_2, RADIUS_1, RADIUS_1),
        (RADIUS_3, RADIUS_2, RADIUS_2),
    ):
        for atom in range(n):
            total = 0
            for k in range(degree[atom]):
                total += mix(hashes[around, links[atom, k, 0]], bonds[links[atom, k, 1], 2])
            hashes[level, atom] = mix(hashes[centre, atom], total)
    return hashes, bond_ring


@njit(cache=True, nogil=True)
def _paths(bonds: Array, degree: Array, links: Array, kinds: Array, out: Array, used: int) -> int:
    """Append a hash of each path of one to five bonds, the same from either end."""
    path = np.empty(_LONGEST_PATH + 1, np.int64)
    tried, forward, backward, power = path.copy(), path.copy(), path.copy(), path.copy()
    base = 1000003
    on_path = np.zeros(len(degree), np.bool_)
    for start in range(len(degree)):
        depth = tried[0] = 0
        path[0], forward[0], backward[0], power[0] = start, kinds[start], kinds[start], 1
        on_path[start] = True
        while depth >= 0:
            atom = path[depth]
            if depth == _LONGEST_PATH or tried[depth] == degree[atom] or used == len(out):
                on_path[atom] = False
                depth -= 1
                continue
            other, order = links[atom, tried[depth], 0], bonds[links[atom, tried[depth], 1], 2]
            tried[depth] += 1
            if on_path[other]:
                continue
            forward[depth + 1] = (forward[depth] * base + order) * base + kinds[other]
            backward[depth + 1] = backward[depth] + power[depth] * base * (order + base * kinds[other])
            power[depth + 1] = power[depth] * base * base
            depth += 1
            path[depth], tried[depth], on_path[other] = other, 0, True
            if start < other:
                out[used] = min(forward[depth], backward[depth])
                used += 1
    return used


@njit(cache=True, nogil=True)
def _substructures(record: Array, out: Array) -> tuple[int, int, int]:
    """Fill `out` with circular hashes, then paths and pairs. Return both ends and an identity."""
    atoms, bonds, degree, links = unpack(record)
    hashes, _ = environments(atoms, bonds, degree, links)
    n = len(atoms)
    used = 0
    for level in range(ATOM, RADIUS_3):
        for atom in range(n):
            out[used] = hashes[level, atom]
            used += 1
    circular = used
    used = _paths(bonds, degree, links, hashes[ELEMENT], out, used)
    steps, queue = np.empty(n, np.int64), np.empty(n, np.int64)
    identity = 0
    for a in range(n):
        walk(degree, links, a, np.int64(-1), steps, queue)
        view = 0
        for b in range(n):
            view += mix(hashes[RADIUS_3, b], steps[b])
            marked = (atoms[a, 0] != 6 or degree[a] == 1) and (atoms[b, 0] != 6 or degree[b] == 1)
            if a < b and marked and steps[b] <= 10 and used < len(out):
                out[used] = mix(hashes[ATOM, a] + hashes[ATOM, b], steps[b])
                used += 1
        identity += mix(hashes[RADIUS_3, a], view)
    return circular, used, identity


@njit(cache=True, nogil=True)
def fingerprints(data: Array, offsets: Array) -> tuple[Array, Array, Array, Array]:
    """Return each molecule's identity hash, folded bits, and feature numbers with their offsets.

    The second, third, ... occurrence of a substructure is a feature of its own, so that Tanimoto
    similarity on the bits compares counts.
    """
    count = len(offsets) - 1
    identity = np.empty(count, np.int64)
    bits = np.zeros((count, WORDS), np.int64)
    features = np.empty(400 * count + MAX_FEATURES, np.int32)
    starts = np.zeros(count + 1, np.int64)
    found = np.empty(MAX_FEATURES, np.int64)
    seen = np.zeros(1 << FEATURE_BITS, np.uint8)
    mask = (1 << FEATURE_BITS) - 1
    at = 0
    for i in range(count):
        if at + MAX_FEATURES > len(features):
            features = np.concatenate((features, features))
        circular, used, identity[i] = _substructures(data[offsets[i] : offsets[i + 1]], found)
        for k in range(used):
            slot = mix(found[k], np.int64(7)) & mask
            if seen[slot] < _HIGHEST_COUNT:
                seen[slot] += 1
                feature = mix(found[k], np.int64(seen[slot]))
                features[at] = feature & mask
                at += 1
                spread = (feature >> 24) & 0xFFFFFFF
                if k < circular:
                    bit = spread % (64 * CIRCULAR_WORDS)
                else:
                    bit = 64 * CIRCULAR_WORDS + spread % (64 * PATH_WORDS)
                bits[i, bit >> 6] |= 1 << (bit & 63)
            found[k] = slot
        for k in range(used):
            seen[found[k]] = 0
        starts[i + 1] = at
    return identity, bits, features[:at].copy(), starts


@njit(cache=True, nogil=True)
def sum_weights(features: Array, starts: Array, row_of: Array, by_row: Array, by_feature: Array) -> Array:
    """Two sums over each molecule's features: of `by_row[row_of[feature]]`, and of `by_feature[feature]`."""
    sums = np.empty((2, len(starts) - 1), np.float32)
    for i in range(len(starts) - 1):
        first = second = np.float32(0)
        for feature in features[starts[i] : starts[i + 1]]:
            first += by_row[np.uint32(row_of[np.uint32(feature)])]
            second += by_feature[np.uint32(feature)]
        sums[0, i], sums[1, i] = first, second
    return sums


@njit(cache=True, nogil=True)
def _set_bits(bits: Array) -> Array:
    totals = np.zeros((2, len(bits)), np.float32)
    for i in range(len(bits)):
        for word in range(WORDS):
            totals[0 if word < CIRCULAR_WORDS else 1, i] += count_bits(bits[i, word])
    return totals


@njit(cache=True, nogil=True, error_model="numpy")
def tanimoto(bits: Array, reference_by_word: Array, reference_totals: Array) -> Array:
    """Similarity of shape (2, molecules, references): on circular bits, and on path bits.

    `reference_by_word` is the transposed bit matrix, so the inner loop runs over plain memory. With only the
    first row of `reference_totals`, the paths are left out.
    """
    references = reference_by_word.shape[1]
    totals = _set_bits(bits)
    similarity = np.empty((len(reference_totals), len(bits), references), np.float32)
    shared = np.empty(references, np.int64)
    for family in range(len(similarity)):
        first, last = (0, CIRCULAR_WORDS) if family == 0 else (CIRCULAR_WORDS, WORDS)
        for i in range(len(bits)):
            for j in range(references):
                shared[j] = 0
            for word in range(first, last, 4):
                a, b, c, d = bits[i, word], bits[i, word + 1], bits[i, word + 2], bits[i, word + 3]
                row_a, row_b = reference_by_word[word], reference_by_word[word + 1]
                row_c, row_d = reference_by_word[word + 2], reference_by_word[word + 3]
                for j in range(references):
                    shared[j] += count_bits(a & row_a[j]) + count_bits(b & row_b[j])
                    shared[j] += count_bits(c & row_c[j]) + count_bits(d & row_d[j])
            own, theirs, row = totals[family, i], reference_totals[family], similarity[family, i]
            for j in range(references):
                both = np.float32(shared[j])
                row[j] = both / max(own + theirs[j] - both, np.float32(1))
    return similarity


def prepare_references(bits: Array) -> tuple[Array, Array]:
    """The last two arguments of :func:`tanimoto`."""
    return np.ascontiguousarray(bits.T), _set_bits(bits)
