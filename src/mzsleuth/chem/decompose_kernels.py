"""The compiled mass decomposition.

Heteroatoms are counted through like an odometer. What they leave of a mass must be CcHh, and
as carbon weighs exactly 12, that remainder modulo 12 gives h by one look-up in the "ladder" of
hydrogen masses modulo 12. Column 0 of every array is hydrogen and column 1 is carbon.
"""

import numpy as np
from numba import njit

LADDER_BINS = 4096
TOO_MUCH_WORK = -1


@njit(cache=True, nogil=True)
def fill_matches(
    targets: np.ndarray,
    tolerances: np.ndarray,
    masses: np.ndarray,
    valences: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    costs: np.ndarray,
    limits: tuple[float, float, float, float, bool],
    ladder: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """Write every formula within tolerance of a target to `out`, and return how many exist.

    `targets` ascend. `costs[element, count]` never falls as the count rises; its last column
    serves all higher counts. `limits` is (highest summed cost, most steps, lowest RDBE, lowest
    carbon mass fraction, whole RDBE only). `out` is (counts, target index, target minus mass);
    matches that do not fit in it are still counted.
    """
    budget, max_steps, min_rdbe, min_carbon_fraction, whole_rdbe = limits
    residues, hydrogens, first_rung = ladder
    out_counts, out_target, out_error = out
    n_elements = len(masses)
    last_cost = costs.shape[1] - 1
    heaviest = -1.0
    for target in range(len(targets)):
        heaviest = max(heaviest, targets[target] + tolerances[target])
    ceiling = heaviest - low[0] * masses[0] - low[1] * 12.0

    counts = low.copy()
    # Sums over the elements from this column on, so that rounding errors do not build up.
    mass_from = np.zeros(n_elements + 1)
    cost_from = np.zeros(n_elements + 1)
    bonds_from = np.zeros(n_elements + 1, np.int64)
    changed = n_elements - 1
    found = 0
    steps = 0
    while True:
        for element in range(changed, 1, -1):
            count = counts[element]
            mass_from[element] = mass_from[element + 1] + count * masses[element]
            cost_from[element] = cost_from[element + 1] + costs[element, min(count, last_cost)]
            bonds_from[element] = bonds_from[element + 1] + count * (valences[element] - 2)
        hetero_mass = mass_from[2]
        feasible = hetero_mass <= ceiling and cost_from[2] <= budget
        if feasible:
            for target in range(len(targets) - 1, -1, -1):
                rest = targets[target] - hetero_mass
                if rest < -1.0:
                    break
                steps += 1
                start = rest - tolerances[target] + 12.0
                start -= 12.0 * int(start * (1 / 12.0))
                stop = start + 2 * tolerances[target]
                rung = first_rung[int(start * (LADDER_BINS / 12.0))]
                while residues[rung] <= stop:
                    hydrogen = hydrogens[rung]
                    rung += 1
                    steps += 2
                    if hydrogen > high[0] or hydrogen < low[0] or residues[rung - 1] < start:
                        continue
                    carbon_mass = rest - hydrogen * masses[0]
                    carbon = int(carbon_mass * (1 / 12.0) + 1000.5) - 1000
                    twice_rdbe = 2 + 2 * carbon - hydrogen + bonds_from[2]
                    if carbon < low[1] or carbon > high[1] or twice_rdbe < 2 * min_rdbe:
                        continue
                    if whole_rdbe and twice_rdbe & 1:
                        continue
                    if 12.0 * carbon < min_carbon_fraction * targets[target]:
                        continue
                    if carbon == 0 and hydrogen == 0 and hetero_mass == 0.0:
                        continue
                    if found < len(out_target):
                        out_counts[found, 0] = hydrogen
                        out_counts[found, 1] = carbon
                        for element in range(2, n_elements):
                            out_counts[found, element] = counts[element]
                        out_target[found] = target
                        out_error[found] = carbon_mass - 12.0 * carbon
                    found += 1
            if steps > max_steps:
                return TOO_MUCH_WORK
            changed = 2
        elif changed < n_elements and changed > 1:
            # More of the element just raised can only be worse: carry to the next one.
            counts[changed] = low[changed]
            changed += 1
        else:
            return found
        while changed < n_elements and counts[changed] >= high[changed]:
            counts[changed] = low[changed]
            changed += 1
        if changed >= n_elements:
            return found
        counts[changed] += 1


@njit(cache=True, nogil=True)
def match_buffers(size: int, n_elements: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An empty `out` for `fill_matches`."""
    return np.empty((size, n_elements), np.int16), np.empty(size, np.int64), np.empty(size)
