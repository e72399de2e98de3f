"""The compiled mass decomposition.

Heteroatoms are counted through like an odometer. What they leave of a mass must be CcHh, and
as carbon weighs exactly 12, that remainder modulo 12 gives h by one look-up in the "ladder" of
hydrogen masses modulo 12. Column 0 of every array is hydrogen and column 1 is carbon.
"""

import numpy as np
from numba import njit

LADDER_BINS = 4096
TOO_MUCH_WORK = -1
Ladder = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Buffers = tuple[np.ndarray, np.ndarray, np.ndarray]


@njit(cache=True, nogil=True, error_model="numpy")
def fill_matches(
    targets: np.ndarray,
    tolerances: np.ndarray,
    masses: np.ndarray,
    valences: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    costs: np.ndarray,
    limits: tuple[float, float, float, float, bool],
    ladder: Ladder,
    out: Buffers,
) -> int:
    """Write every formula within tolerance of a target to `out`, and return how many exist.

    `targets` ascend. `costs[element, count]` never falls as the count rises; its last column
    serves all higher counts. `limits` is (highest summed cost, most steps, lowest RDBE, lowest
    carbon mass fraction, whole RDBE only). `out` is (counts, target index, target minus mass);
    matches that do not fit in it are still counted.
    """
    budget, max_steps, min_rdbe, min_carbon_fraction, whole_rdbe = limits
    residues, hydrogens, first_rung, fewest_hydrogens = ladder
    out_counts, out_target, out_error = out
    n_elements = len(masses)
    last_cost = costs.shape[1] - 1
    heaviest = -1.0
    for target in range(len(targets)):
        heaviest = max(heaviest, targets[target] + tolerances[target])
    ceiling = heaviest - low[0] * masses[0] - low[1] * 12.0
    most_hydrogen_mass = high[0] * masses[0]

    # The lightest heteroatom that may vary gets a tight loop of its own; the odometer turns the others.
    inner = min(2, n_elements - 1)
    while inner < n_elements - 1 and low[inner] == high[inner]:
        inner += 1
    inner_span = high[inner] - low[inner] if inner > 1 else 0
    inner_mass, inner_bonds = masses[inner], valences[inner] - 2
    per_inner_mass = 1 / inner_mass
    first_cost = costs[inner, min(low[inner], last_cost)]

    counts = low.copy()
    # Sums over the elements from this column on, so that rounding errors do not build up.
    mass_from, cost_from = np.zeros(n_elements + 1), np.zeros(n_elements + 1)
    bonds_from = np.zeros(n_elements + 1, np.int64)
    for element in range(2, inner + 1):
        mass_from[n_elements] += low[element] * masses[element]
        cost_from[n_elements] += costs[element, min(low[element], last_cost)]
        bonds_from[n_elements] += low[element] * (valences[element] - 2)
    changed = n_elements - 1
    found = steps = 0
    while True:
        for element in range(changed, inner, -1):
            count = counts[element]
            mass_from[element] = mass_from[element + 1] + count * masses[element]
            cost_from[element] = cost_from[element + 1] + costs[element, min(count, last_cost)]
            bonds_from[element] = bonds_from[element + 1] + count * (valences[element] - 2)
        outer_mass, outer_bonds, spare = (
            mass_from[inner + 1],
            bonds_from[inner + 1],
            budget - cost_from[inner + 1],
        )
        if outer_mass <= ceiling and spare >= 0:
            span = min(inner_span, int((ceiling - outer_mass) * per_inner_mass))
            while budget < np.inf and costs[inner, min(low[inner] + span, last_cost)] - first_cost > spare:
                span -= 1
            for target in range(len(targets) - 1, -1, -1):
                tolerance = tolerances[target]
                room = targets[target] + tolerance - outer_mass
                if room < -0.5:
                    break
                steps += 2 + span
                for extra in range(min(span, int(room * per_inner_mass)) + 1):
                    most = room - extra * inner_mass  # the heaviest CcHh that would fit
                    least = most - 2 * tolerance + 12.0
                    place = np.uint64(np.int64(least * (LADDER_BINS / 12.0)) & (LADDER_BINS - 1))
                    if fewest_hydrogens[place] > min(most, most_hydrogen_mass):
                        continue
                    start = least - 12.0 * (np.int64(least * (LADDER_BINS / 12.0)) // LADDER_BINS)
                    rung = np.uint64(first_rung[place])
                    while residues[rung] <= start + 2 * tolerance:
                        hydrogen, too_light = hydrogens[rung], residues[rung] < start
                        rung += np.uint64(1)
                        steps += 4
                        carbon_mass = most - tolerance - hydrogen * masses[0]
                        carbon = int(carbon_mass * (1 / 12.0) + 1000.5) - 1000
                        twice_rdbe = 2 + 2 * carbon - hydrogen + outer_bonds + extra * inner_bonds
                        if (
                            too_light
                            | (hydrogen > high[0]) | (hydrogen < low[0])
                            | (carbon > high[1]) | (carbon < low[1])
                            | (twice_rdbe < 2 * min_rdbe) | (whole_rdbe & (twice_rdbe & 1 == 1))
                            | (12.0 * carbon < min_carbon_fraction * targets[target])
                            | (carbon + hydrogen + extra + outer_mass == 0)
                        ):  # fmt: skip
                            continue
                        if found < len(out_target):
                            row = np.uint64(found)
                            for column in range(np.uint64(n_elements)):
                                out_counts[row, column] = counts[column]
                            out_counts[row, inner] += extra
                            out_counts[row, 0], out_counts[row, 1] = hydrogen, carbon
                            out_target[row] = target
                            out_error[row] = carbon_mass - 12.0 * carbon
                        found += 1
            if steps > max_steps:
                return TOO_MUCH_WORK
            changed = inner + 1
        elif changed > inner:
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
