"""Compiled evidence on *options*: the subformulas that lie near each peak, in the order of their peaks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mzsleuth.learn.inputs import Inputs

Array = NDArray[Any]

INPUTS = Inputs(
    # The formula.
    "ion_count", "loss_count", "is_radical", "unsaturation", "loss_unsaturation", "draw", "hydrogen_excess",
    "is_parent", "no_carbon",
    # The peak.
    "log_mz", "log_height", "log_options", "log_peaks", "beside_stronger",
    "carbon_gap", "carbon_ratio", "halogen_gap", "has_own_line", "lines_in_spectrum",
    # The mass error, alone and against those of the other peaks.
    "log_ppm", "log_mda", "excess_ppm", "agree_2_ppm", "agree_6_ppm", "agree_16_ppm", "agree_mda",
    "agree_nearby", "agree_as_tall", "others_assigned", "others_share", "others_ppm", "others_spread",
    "from_others",
    # Usual losses that lead to it from other peaks, and from it to them.
    "from_parents", "best_parent", "to_children", "best_child",
)  # fmt: skip
AT = INPUTS.at
TABLE_BITS = 18
MOST_OPTIONS = 10  # for one peak
CARBON_GAP_DA, HALOGEN_GAP_DA = 1.003355, 1.9975  # to a 13C line, and to a 37Cl or 81Br line
_CARBON_RATIO_PER_DA = 0.0007  # of a usual ion's 13C line
_NO_LINE_PPM, _NEAR_LINE_PPM = 120.0, 45.0
_RINGING_DA = 0.1
_LEAST_SUPPORT = 0.04  # an option less likely than this says nothing about the others


@njit(cache=True, nogil=True, inline="always")
def _slot(key: Any) -> Any:
    return (np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - TABLE_BITS)


@njit(cache=True, nogil=True)
def slots(keys: Array) -> Array:
    """Where a table of ions or losses holds each formula key."""
    out = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        out[i] = _slot(keys[i])
    return out


@njit(cache=True, nogil=True)
def _describe_peaks(mz: Array, height: Array, halogens: float) -> Array:
    """A row for each peak, with only the inputs that need no formula filled in."""
    out = np.zeros((len(mz), len(AT)), np.float32)
    lines = weight = 0.0
    for i in range(len(mz)):
        carbon = halogen = own = _NO_LINE_PPM
        for j in range(len(mz)):
            gap, ratio = mz[i] - mz[j], height[i] / height[j]
            if abs(gap) > 2.2 or i == j:
                continue
            expected, per_ppm = _CARBON_RATIO_PER_DA * mz[j], 1e6 / max(mz[i], 150.0)
            if abs(gap) < _RINGING_DA:
                out[i, AT.beside_stronger] = max(out[i, AT.beside_stronger], -np.log(ratio))
            if abs(gap - CARBON_GAP_DA) * per_ppm < carbon and ratio < 4 * expected:
                carbon = abs(gap - CARBON_GAP_DA) * per_ppm
                out[i, AT.carbon_ratio] = 1 / (1 + np.log(ratio / expected) ** 2)
            if ratio < 1.6 * halogens:
                halogen = min(halogen, abs(gap - HALOGEN_GAP_DA) * per_ppm)
            if 0.2 < 1 / (ratio * expected) < 2:
                own = min(own, abs(gap + CARBON_GAP_DA) * per_ppm)
        out[i, AT.carbon_gap] = np.log((_NO_LINE_PPM + 4) / (carbon + 4))
        out[i, AT.halogen_gap] = np.log((_NO_LINE_PPM + 4) / (halogen + 4))
        out[i, AT.has_own_line] = own < _NEAR_LINE_PPM
        out[i, AT.log_mz], out[i, AT.log_height] = np.log(mz[i]), max(np.log(height[i]), -9.0)
        lines += height[i] * (own < _NEAR_LINE_PPM)
        weight += height[i]
    for i in range(len(mz)):
        out[i, AT.lines_in_spectrum], out[i, AT.log_peaks] = lines / weight, np.log(len(mz))
    return out


@njit(cache=True, nogil=True)
def describe_options(
    mz: Array,
    height: Array,
    halogens: float,
    peak: Array,
    counts: Array,
    ppm: Array,
    parent: Array,
    valences: Array,
    atom_keys: Array,
    ions: Array,
    losses: Array,
) -> tuple[Array, Array, Array, Array]:
    """Keep each peak's likeliest options. Return their rows, keys, inputs and first rough scores.

    `counts` and `parent` start with hydrogen and carbon. `ions` and `losses` hold logarithms of counts.
    """
    log_factorial = np.zeros(parent.sum() + 2)
    for n in range(2, len(log_factorial)):
        log_factorial[n] = log_factorial[n - 1] + np.log(n)
    parent_key, parent_heavy, parent_rings = 0, parent.sum() - parent[0], 2
    for k in range(len(parent)):
        parent_key += parent[k] * atom_keys[k]
        parent_rings += parent[k] * (valences[k] - 2)
    keys, rings = np.zeros(len(peak), np.int64), np.full(len(peak), 2)
    heavy, draw, rough = np.zeros(len(peak), np.int64), np.zeros(len(peak)), np.empty(len(peak))
    for i in range(len(peak)):
        for k in range(len(parent)):
            n = counts[i, k]
            keys[i] += n * atom_keys[k]
            rings[i] += n * (valences[k] - 2)
            if k:  # the chance of these heavy atoms, had they been drawn from the parent's by lot
                heavy[i] += n
                draw[i] += log_factorial[parent[k]] - log_factorial[n] - log_factorial[parent[k] - n]
        rest = parent_heavy - heavy[i]
        draw[i] -= log_factorial[parent_heavy] - log_factorial[heavy[i]] - log_factorial[rest]
        usual = ions[_slot(keys[i])] + losses[_slot(parent_key - keys[i])]
        rough[i] = 0.7 * usual + 0.3 * draw[i] - 0.8 * np.log1p(ppm[i] ** 2 / 16)

    of_peak = _describe_peaks(mz, height, halogens)
    rows, inputs = np.empty(len(peak), np.int64), np.empty((len(mz) * MOST_OPTIONS, len(AT)), np.float32)
    used = first = 0
    while first < len(peak):
        last, closest = first, np.inf
        while last < len(peak) and peak[last] == peak[first]:
            closest = min(closest, abs(ppm[last]))
            last += 1
        for i in range(first, last):
            better = 0
            for j in range(first, last if last - first > MOST_OPTIONS else first):
                better += rough[j] > rough[i] or (rough[j] == rough[i] and j < i)
                if better == MOST_OPTIONS:
                    break
            if better >= MOST_OPTIONS:
                continue
            rows[used], row = i, inputs[used]
            for k in range(len(AT)):
                row[k] = of_peak[peak[i], k]
            row[AT.ion_count], row[AT.loss_count] = ions[_slot(keys[i])], losses[_slot(parent_key - keys[i])]
            row[AT.is_radical], row[AT.is_parent] = rings[i] % 2 == 0, keys[i] == parent_key
            row[AT.unsaturation] = min(rings[i], 6)
            row[AT.loss_unsaturation] = min(max(parent_rings - rings[i], -8), 4)
            row[AT.draw], row[AT.no_carbon] = max(draw[i], -15.0), counts[i, 1] == 0
            share = heavy[i] / max(parent_heavy, 1)
            row[AT.hydrogen_excess] = (counts[i, 0] - share * parent[0]) / np.sqrt(1 + heavy[i])
            row[AT.log_options] = np.log(last - first)
            row[AT.log_ppm], row[AT.excess_ppm] = np.log1p(abs(ppm[i])), np.log1p(abs(ppm[i]) - closest)
            row[AT.log_mda] = np.log(0.2 + abs(ppm[i]) * mz[peak[i]] / 1000)
            used += 1
        first = last
    return rows[:used], keys[rows[:used]], inputs[:used], rough[rows[:used]]


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def add_support(
    mz: Array,
    height: Array,
    peak: Array,
    keys: Array,
    ppm: Array,
    chance: Array,
    losses: Array,
    inputs: Array,
) -> None:
    """Fill in what the other peaks say of each option, given the `chance` that each of theirs is right."""
    likely = np.flatnonzero(chance > _LEAST_SUPPORT)
    their_peak, their_key, their_chance = peak[likely], keys[likely], chance[likely].astype(np.float32)
    their_ppm, their_mz = ppm[likely].astype(np.float32), mz[their_peak].astype(np.float32)
    strength = height**0.25
    their_level = np.log(height[their_peak]).astype(np.float32)
    their_weight = (their_chance * strength[their_peak]).astype(np.float32)
    weight = np.empty(len(likely), np.float32)
    one, tiny = np.float32(1), np.float32(0.02)
    total = assigned = mean = spread = np.float32(0)
    for i in range(len(peak)):
        if i == 0 or peak[i] != peak[i - 1]:
            total, assigned, mean, spread = tiny, np.float32(0), np.float32(0), np.float32(10) * tiny
            for j in range(len(likely)):
                weight[j] = their_weight[j] * (their_peak[j] != peak[i])
                assigned += their_chance[j] * (their_peak[j] != peak[i])
                total += weight[j]
                mean += weight[j] * their_ppm[j]
            mean /= total
            for j in range(len(likely)):
                spread += weight[j] * abs(their_ppm[j] - mean)
            spread /= total
        error, place = np.float32(ppm[i]), np.float32(mz[peak[i]])
        level = inputs[i, AT.log_height]
        narrow = middle = wide = in_mda = nearby = near_total = as_tall = tall_total = np.float32(0)
        for j in range(len(likely)):
            square = (error - their_ppm[j]) ** 2
            narrow += weight[j] / (one + square * np.float32(1 / 2**2)) ** 2
            middle += weight[j] / (one + square * np.float32(1 / 6**2)) ** 2
            wide += weight[j] / (one + square * np.float32(1 / 16**2)) ** 2
            mda = (error * place - their_ppm[j] * their_mz[j]) * np.float32(1e-3)
            in_mda += weight[j] / (one + mda * mda) ** 2
            near = weight[j] / (one + (np.float32(8) * (their_mz[j] / place - one)) ** 2)
            nearby += near / (one + square * np.float32(1 / 6**2)) ** 2
            near_total += near
            tall = weight[j] / (one + np.float32(2) * (their_level[j] - level) ** 2)
            as_tall += tall / (one + square * np.float32(1 / 6**2)) ** 2
            tall_total += tall
        parents = best_parent = children = best_child = np.float32(0)
        for j in range(len(likely)):
            if their_peak[j] != peak[i]:
                link = their_chance[j] * losses[_slot(abs(their_key[j] - keys[i]))] ** 2
                if their_key[j] > keys[i]:
                    parents, best_parent = parents + link, max(best_parent, link)
                else:
                    children, best_child = children + link, max(best_child, link)
        row = inputs[i]
        row[AT.agree_2_ppm] = np.log(narrow / total + 0.005)
        row[AT.agree_6_ppm] = np.log(middle / total + 0.005)
        row[AT.agree_16_ppm] = np.log(wide / total + 0.005)
        row[AT.agree_mda] = np.log(in_mda / total + 0.005)
        row[AT.agree_nearby] = np.log(nearby / (near_total + tiny) + 0.005)
        row[AT.agree_as_tall] = np.log(as_tall / (tall_total + tiny) + 0.005)
        row[AT.others_assigned], row[AT.others_share] = np.log1p(assigned), assigned / len(mz)
        row[AT.others_ppm], row[AT.others_spread] = np.log1p(abs(mean)), np.log1p(spread)
        row[AT.from_others] = np.log1p(abs(error - mean) / (spread + 1))
        row[AT.from_parents], row[AT.best_parent] = np.log1p(parents), np.sqrt(best_parent)
        row[AT.to_children], row[AT.best_child] = np.log1p(children), np.sqrt(best_child)


@njit(cache=True, nogil=True)
def chances(peak: Array, scores: Array) -> Array:
    """A softmax over each peak's options, beside the choice of none, whose score is 0."""
    odds, totals = np.empty(len(peak)), np.ones(peak[-1] + 1 if len(peak) else 0)
    for i in range(len(peak)):
        odds[i] = np.exp(min(scores[i], 50.0))
        totals[peak[i]] += odds[i]
    for i in range(len(peak)):
        odds[i] /= totals[peak[i]]
    return odds
