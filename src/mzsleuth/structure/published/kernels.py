"""Compiled loops of the published method: spectral similarity and tree growing."""

import numpy as np
from numba import njit

LEVELS = 64  # a feature's values are binned, so that one 64-bit word says which occur in a node
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_BIT_POSITION = np.argsort([((int(_DE_BRUIJN) << bit) % 2**64) >> 58 for bit in range(64)])
_ONE = np.uint64(1)


@njit(cache=True, nogil=True)
def similarity_sums(
    mz: np.ndarray, owner: np.ndarray, spectra: int, sigma_ppm: float, same_peak_sigmas: float
) -> tuple[np.ndarray, np.ndarray]:
    """Harris et al. Eq. 1, and the peaks in common, for every pair of spectra.

    `mz` is the sorted union of their peaks, and `owner` says whose each is.
    """
    similarity = np.zeros((spectra, spectra))
    common = np.zeros((spectra, spectra), dtype=np.int32)
    last_counted = np.full(spectra, -1)
    for i in range(len(mz)):
        similarity[owner[i], owner[i]] += 0.5
        for j in range(i + 1, len(mz)):
            sigmas = 2e6 * (mz[j] - mz[i]) / (mz[j] + mz[i]) / sigma_ppm
            if sigmas > 16:  # the term is below 1e-13
                break
            similarity[owner[i], owner[j]] += np.exp(-sigmas * sigmas / 8)
            if sigmas <= same_peak_sigmas and last_counted[owner[j]] != i:
                common[owner[i], owner[j]] += 1
                last_counted[owner[j]] = i
    return similarity + similarity.T, common + common.T


@njit(cache=True, nogil=True, inline="always")
def _draw(state: np.ndarray, bound: int) -> int:
    """A whole number below `bound`, from the high half of a 64-bit congruential generator."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(((state[0] >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))


@njit(cache=True, nogil=True, inline="always", error_model="numpy")
def _best_cut(
    codes: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
    total: np.ndarray,
    min_leaf: int,
    histogram: np.ndarray,
) -> tuple[float, int]:
    """The best cut of one feature: its merit (-1 if there is none), and the last level to go left."""
    present = np.uint64(0)
    for row in rows:
        present |= _ONE << np.uint64(codes[row])
    if present & (present - _ONE) == 0:
        return -1.0, 0
    for row in rows:
        for k in range(3):
            histogram[codes[row], k] += sums[row, k]

    best, cut, previous = -1.0, 0, 0
    weight = first = second = 0.0
    while present:
        lowest = present & (~present + _ONE)
        present ^= lowest
        level = _BIT_POSITION[(lowest * _DE_BRUIJN) >> np.uint64(58)]
        rest = total[0] - weight
        if weight >= min_leaf and rest >= min_leaf:
            merit = (first**2 + second**2) / weight
            merit += ((total[1] - first) ** 2 + (total[2] - second) ** 2) / rest
            if merit > best:
                best, cut = merit, (previous + level - 1) // 2
        weight += histogram[level, 0]
        first += histogram[level, 1]
        second += histogram[level, 2]
        histogram[level, 0] = histogram[level, 1] = histogram[level, 2] = 0.0
        previous = level
    return best, cut


@njit(cache=True, nogil=True, error_model="numpy")
def grow_forest(
    codes: np.ndarray,
    targets: np.ndarray,
    draws: np.ndarray,
    tries: int,
    min_leaf: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Grow one least-squares tree for each row of `draws`, which counts each sample's copies.

    `codes` is (features, samples) and `targets` is (samples, 2). Each split looks at `tries` random
    features, and at more until one can be cut. Returns the roots; each node's feature (-1 for a
    leaf), cut, left child (the right one follows it) and mean target; and the features' importance.
    """
    features, samples = codes.shape
    capacity = 2 * np.count_nonzero(draws)
    roots = np.empty(len(draws), dtype=np.int32)
    feature = np.empty(capacity, dtype=np.int32)
    cuts = np.empty(capacity, dtype=np.int32)
    left = np.empty(capacity, dtype=np.int32)
    means = np.empty((capacity, 2))
    spans = np.empty((capacity, 2), dtype=np.int32)
    importance, gains = np.zeros(features), np.zeros(features)
    order = np.arange(features)
    state = np.full(1, seed, dtype=np.uint64)
    drawn, sums = np.empty(samples, dtype=np.uint32), np.empty((samples, 3))
    histogram, total = np.zeros((LEVELS, 3)), np.zeros(3)

    nodes = 0
    for tree in range(len(draws)):
        count = 0
        for row in range(samples):
            if draws[tree, row]:
                drawn[count] = row
                count += 1
                sums[row, 0] = draws[tree, row]
                sums[row, 1] = draws[tree, row] * targets[row, 0]
                sums[row, 2] = draws[tree, row] * targets[row, 1]
        roots[tree] = node = nodes
        spans[node, 0], spans[node, 1] = 0, count
        nodes += 1
        while node < nodes:
            start, end = spans[node, 0], spans[node, 1]
            rows = drawn[start:end]
            total[0] = total[1] = total[2] = 0.0
            mixed = False
            for row in rows:
                for k in range(3):
                    total[k] += sums[row, k]
                mixed |= targets[row, 0] != targets[rows[0], 0]
                mixed |= targets[row, 1] != targets[rows[0], 1]
            means[node, 0], means[node, 1] = total[1] / total[0], total[2] / total[0]

            best, chosen, chosen_cut = -1.0, -1, 0
            if mixed and total[0] >= 2 * min_leaf:
                for attempt in range(features):
                    if attempt >= tries and chosen >= 0:
                        break
                    pick = attempt + _draw(state, features - attempt)
                    order[attempt], order[pick] = order[pick], order[attempt]
                    column = order[attempt]
                    merit, cut = _best_cut(codes[column], rows, sums, total, min_leaf, histogram)
                    if merit > best:
                        best, chosen, chosen_cut = merit, column, cut
            feature[node], cuts[node], left[node] = chosen, chosen_cut, nodes
            if chosen >= 0:
                gains[chosen] += max(best - (total[1] ** 2 + total[2] ** 2) / total[0], 0.0)
                middle = start
                for i in range(start, end):
                    if codes[chosen, drawn[i]] <= chosen_cut:
                        drawn[i], drawn[middle] = drawn[middle], drawn[i]
                        middle += 1
                spans[nodes, 0], spans[nodes, 1] = start, middle
                spans[nodes + 1, 0], spans[nodes + 1, 1] = middle, end
                nodes += 2
            node += 1
        tree_gain = max(gains.sum(), 1e-300)
        for column in range(features):
            importance[column] += gains[column] / tree_gain / len(draws)
            gains[column] = 0.0
    return roots, feature[:nodes], cuts[:nodes], left[:nodes], means[:nodes], importance


@njit(cache=True, nogil=True)
def permutation_changes(
    rows: np.ndarray,
    shuffled: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    leaf_values: np.ndarray,
) -> np.ndarray:
    """How each row's prediction changes when one feature takes its value from `shuffled`.

    Only a feature that turns a row off its path can change the leaf, so the cost does not grow with
    the number of features. The result is (features, rows, outputs).
    """
    changes = np.zeros((rows.shape[1], len(rows), leaf_values.shape[1]))
    turned = np.full(rows.shape[1], -1)
    walk = 0
    for root in roots:
        for i in range(len(rows)):
            walk += 1
            leaf = root
            while feature[leaf] >= 0:
                leaf = left[leaf] if rows[i, feature[leaf]] <= threshold[leaf] else right[leaf]
            node = root
            while node != leaf:
                column = feature[node]
                goes_left = rows[i, column] <= threshold[node]
                if turned[column] != walk and (shuffled[i, column] <= threshold[node]) != goes_left:
                    turned[column] = walk
                    other = node
                    while feature[other] >= 0:
                        source = shuffled if feature[other] == column else rows
                        below = source[i, feature[other]] <= threshold[other]
                        other = left[other] if below else right[other]
                    for k in range(leaf_values.shape[1]):
                        change = leaf_values[left[other], k] - leaf_values[left[leaf], k]
                        changes[column, i, k] += change
                node = left[node] if goes_left else right[node]
    return changes
