"""Growing regression forests. The paper's nested tuning needs some 100,000 tiny trees, and
scikit-learn spends far longer setting each one up than growing it."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def _best_cut(
    ranks: np.ndarray, rows: np.ndarray, weight: np.ndarray, target: np.ndarray, bins: np.ndarray
) -> tuple[float, int, int]:
    """The largest fall in squared error along one feature, and the ranks either side of that cut."""
    lowest, highest, count, total = len(bins), -1, 0.0, 0.0
    for row in rows:
        rank = ranks[row]
        bins[rank, 0] += weight[row]
        bins[rank, 1] += weight[row] * target[row]
        count += weight[row]
        total += weight[row] * target[row]
        lowest, highest = min(lowest, rank), max(highest, rank)
    best, below, above = 0.0, -1, -1
    previous, left_count, left_total = -1, 0.0, 0.0
    for rank in range(lowest, highest + 1):
        if bins[rank, 0] == 0:
            continue
        if previous >= 0:
            difference = left_total / left_count - (total - left_total) / (count - left_count)
            gain = difference * difference * left_count * (count - left_count) / count
            if gain > best:
                best, below, above = gain, previous, rank
        left_count += bins[rank, 0]
        left_total += bins[rank, 1]
        bins[rank, 0] = bins[rank, 1] = 0.0
        previous = rank
    return best, below, above


@njit(cache=True, nogil=True)
def grow_forest(
    ranks: np.ndarray,
    levels: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    mtry: int,
    node_size: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Grow one tree (Breiman 2001) for each row of bootstrap `weights`.

    Feature f of row r is `levels[f, ranks[f, r]]`. A node of more than `node_size` samples is split on the
    best of `mtry` random features. Returns the roots; each node's feature (-1 for a leaf), threshold or
    leaf mean, and left child (the right one follows it); and each feature's total gain in node purity.
    """
    features, samples = ranks.shape
    capacity = 2 * samples * len(weights)
    roots = np.zeros(len(weights), np.int64)
    feature, left = np.zeros(capacity, np.int64), np.zeros(capacity, np.int64)
    start, stop = np.zeros(capacity, np.int64), np.zeros(capacity, np.int64)
    value, purity = np.zeros(capacity), np.zeros(features)
    order, rows, bins = np.arange(features), np.arange(samples), np.zeros((samples, 2))
    state, node, nodes = seed % 2147483646 + 1, 0, 0
    for tree, weight in enumerate(weights):
        roots[tree] = nodes
        for row in range(samples):
            if weight[row] > 0:
                rows[stop[nodes]] = row
                stop[nodes] += 1
        nodes += 1
        while node < nodes:
            members = rows[start[node] : stop[node]]
            count, total, mixed = 0.0, 0.0, False
            for row in members:
                count += weight[row]
                total += weight[row] * target[row]
                mixed |= target[row] != target[members[0]]
            feature[node], value[node] = -1, total / count
            best, last_left = 0.0, -1
            for draw in range(mtry if mixed and count > node_size else 0):
                state = state * 48271 % 2147483647  # Park-Miller: the same draws on every platform
                other = draw + state % (features - draw)
                order[draw], order[other] = order[other], order[draw]
                gain, below, above = _best_cut(ranks[order[draw]], members, weight, target, bins)
                if gain > best:
                    best, last_left, feature[node] = gain, below, order[draw]
                    value[node] = (levels[order[draw], below] + levels[order[draw], above]) / 2
            if feature[node] >= 0:
                purity[feature[node]] += best
                middle = start[node]
                for at in range(start[node], stop[node]):
                    if ranks[feature[node], rows[at]] <= last_left:
                        rows[at], rows[middle] = rows[middle], rows[at]
                        middle += 1
                left[node] = nodes
                start[nodes], stop[nodes] = start[node], middle
                start[nodes + 1], stop[nodes + 1] = middle, stop[node]
                nodes += 2
            node += 1
    return roots, feature[:nodes], value[:nodes], left[:nodes], purity
