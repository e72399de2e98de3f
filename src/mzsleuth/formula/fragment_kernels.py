"""How likely an ion is to give each of its fragments in MS/MS, by the shipped fragment network."""

import math

import numpy as np
from numba import njit

from mzsleuth.chem.elements import ELECTRON_MASS
from mzsleuth.formula.evidence_kernels import error_density
from mzsleuth.formula.model import ANION, CATION, LOSS
from mzsleuth.formula.prior_kernels import look_up, run_network

N_FRAGMENT_FEATURES = 66
N_FRAGMENT_SUMS = 6
# An alphabet's masses, valences and keys, and each column's place in COMMON_ELEMENTS (-1 if none).
AtomArrays = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Pair = tuple[np.ndarray, np.ndarray]
_MOST = 255
_LOGS = np.log1p(np.arange(_MOST + 1.0))
_LOG_FACTORIALS = np.cumsum(_LOGS) - _LOGS


@njit(cache=True, nogil=True, error_model="numpy")
def describe_fragments(
    fragments: np.ndarray, ion: np.ndarray, polarity: int, atoms: AtomArrays, pieces: Pair
) -> np.ndarray:
    """The network's inputs for subformulas of one ion: what each holds and lost, and how usual that is."""
    masses, valences, keys, places = atoms
    slots, values = pieces
    x = np.zeros((len(fragments), N_FRAGMENT_FEATURES), np.float32)
    ion_mass = log_choices = 0.0
    ion_key = ion_bonds = ion_atoms = 0
    for element in range(len(ion)):
        ion_mass += ion[element] * masses[element]
        ion_key += ion[element] * keys[element]
        ion_bonds += ion[element] * (valences[element] - 2)
        ion_atoms += ion[element] * (element > 0)
        log_choices += _LOGS[min(ion[element], _MOST)]
    for row in range(len(fragments)):
        mass = log_ways = 0.0
        key = bonds = n_atoms = 0
        for element in range(len(ion)):
            if ion[element] > 0:
                count = fragments[row, element]
                mass += count * masses[element]
                key += count * keys[element]
                bonds += count * (valences[element] - 2)
                kept, lost = min(count, _MOST), min(ion[element] - count, _MOST)
                if element > 0:
                    n_atoms += count
                    log_ways += _LOG_FACTORIALS[min(kept + lost, _MOST)]
                    log_ways -= _LOG_FACTORIALS[kept] + _LOG_FACTORIALS[lost]
                place = places[element]
                if place >= 0:
                    x[row, place] += _LOGS[kept]
                    x[row, 11 + place] += _LOGS[lost]
                    x[row, 22 + place] = max(x[row, 22 + place], kept > 0)
                    x[row, 33 + place] = max(x[row, 33 + place], lost > 0)
        share = (n_atoms + 0.25) / (ion_atoms + 0.5)
        carbon, lost_carbon = fragments[row, 1], ion[1] - fragments[row, 1]
        lost_bonds, lost_atoms = ion_bonds - bonds, ion_atoms - n_atoms
        known_fragment = look_up(slots, values, (CATION if polarity > 0 else ANION) + key)
        known_loss = look_up(slots, values, LOSS + ion_key - key)
        x[row, 44] = known_fragment
        x[row, 45] = known_loss
        x[row, 46] = known_fragment > 0
        x[row, 47] = known_loss > 0
        x[row, 48] = bonds & 1
        x[row, 49] = lost_bonds & 1
        x[row, 50] = polarity > 0
        x[row, 51] = _LOGS[min(max(bonds + 3, 0), _MOST)]
        x[row, 52] = min(max(lost_bonds + 2, -6), 4)
        x[row, 53] = min((bonds + 2) / (2 * carbon + 2), 2)
        x[row, 54] = min(max((lost_bonds + 2) / (2 * lost_carbon + 2), -2), 2)
        x[row, 55] = min((n_atoms - carbon) / (carbon + 1), 3)
        x[row, 56] = min((lost_atoms - lost_carbon) / (lost_carbon + 1), 3)
        x[row, 57] = share
        x[row, 58] = _LOGS[min(n_atoms, _MOST)]
        x[row, 59] = _LOGS[min(lost_atoms, _MOST)]
        x[row, 60] = log_choices
        # The chance of this composition if the atoms other than hydrogen were kept at random.
        x[row, 61] = max(log_ways + n_atoms * math.log(share) + lost_atoms * math.log(1 - share), -20)
        x[row, 62] = min(max(bonds - share * ion_bonds, -12), 12)
        x[row, 63] = abs(x[row, 62])
        x[row, 64] = min(mass, 60) / 10
        x[row, 65] = min(lost_bonds + 2, 24) / 4
    return x


@njit(cache=True, nogil=True, error_model="numpy")
def sum_fragment_odds(
    ions: np.ndarray,
    polarities: np.ndarray,
    assigned: np.ndarray,
    peaks: np.ndarray,
    sigma_ppm: float,
    atoms: AtomArrays,
    pieces: Pair,
    layers: Pair,
) -> np.ndarray:
    """For each ion, the log-odds of its fragments against noise, summed over the peaks in several ways.

    `assigned[ion, peak]` is a fragment, or all zeros. `peaks` is as for `weigh_candidates`.
    """
    masses = atoms[0]
    mz, unit_error, weight = peaks[0], peaks[1], peaks[2]
    sums = np.zeros((len(ions), N_FRAGMENT_SUMS))
    for row in range(len(ions)):
        x = describe_fragments(assigned[row], ions[row], polarities[row], atoms, pieces)
        log_chances = run_network(x, layers[0], layers[1])
        n_explained = 0
        for peak in range(len(mz)):
            mass = 0.0
            for element in range(len(masses)):
                mass += assigned[row, peak, element] * masses[element]
            if mass == 0:
                continue
            n_explained += 1
            error_da = mz[peak] + polarities[row] * ELECTRON_MASS - mass
            log_chance = min(max(log_chances[peak], -25.0), 0.0)
            odds = 300 * math.exp(log_chance) * error_density(error_da, sigma_ppm * unit_error[peak])
            gain, generous_gain = math.log1p(odds), math.log1p(100 * odds)
            sums[row, 0] += generous_gain
            sums[row, 1] += generous_gain * weight[peak]
            sums[row, 2] += generous_gain * mz[peak] / mz[-1]
            sums[row, 3] += gain
            sums[row, 4] += gain * weight[peak]
            sums[row, 5] += log_chance
        sums[row, 5] = (sums[row, 5] - 7) / (n_explained + 1)
    return sums
