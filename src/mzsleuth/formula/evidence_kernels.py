"""What a spectrum's fragments say about each candidate parent, compiled."""

import math

import numpy as np
from numba import njit

from mzsleuth.chem.decompose_kernels import Buffers, Ladder
from mzsleuth.chem.elements import ELECTRON_MASS
from mzsleuth.formula.graph_kernels import is_subformula, match_subformulas
from mzsleuth.formula.isotope_kernels import envelope_misfit
from mzsleuth.formula.model import ANION, CATION, LOSS
from mzsleuth.formula.prior_kernels import look_up

# The columns of evidence. "Strong" sums are weighted by peak height; "known" means seen in training.
N_EVIDENCE = 31
(
    LIKELIHOOD, STRONG_LIKELIHOOD, PLAIN_LIKELIHOOD, EXPLAINED_PEAKS, EXPLAINED_WEIGHT,
    EXPLAINED_INTENSITY, STRONGEST_UNEXPLAINED, PRODUCT_SCORE, DENSITY, KNOWN_FRAGMENTS,
    STRONG_KNOWN_FRAGMENTS, KNOWN_LOSSES, STRONG_KNOWN_LOSSES, KNOWN_STEPS, STRONG_KNOWN_STEPS,
    RADICALS, ODD_COMPOSITIONS, SQUARED_ERROR, OFFSET_PPM, CHANCE, ISOTOPE_MISFIT,
    UNSEEN_MASS, UNLOST_ELEMENTS, SMALLEST_LOSS, SMALLEST_LOSS_KNOWN, SCATTER,
    UNSUPPORTED_COMMON, UNSUPPORTED_RARE, RARE_SUPPORT, WELL_KNOWN_PEAKS, STRANGE_WEIGHT,
) = range(N_EVIDENCE)  # fmt: skip

WINDOW_SIGMAS = 4.0
MAX_WINDOW_DA = 0.05
NOISE_SPAN_DA = 0.1  # how widely unrelated ions of one nominal mass scatter
MAX_STEP_DA = 100.0


@njit(cache=True, nogil=True, error_model="numpy")
def _count_subformulas(ion: np.ndarray, masses: np.ndarray, at_mass: np.ndarray) -> None:
    """Count the subformulas of each nominal mass: those that could match a peak by chance."""
    at_mass[:] = 0
    at_mass[0] = 1
    for element in range(len(ion)):
        if ion[element] > 0:
            step = int(masses[element] + 0.5)
            for mass in range(step, len(at_mass)):
                at_mass[mass] += at_mass[mass - step]
            too_many = step * (ion[element] + 1)
            for mass in range(len(at_mass) - 1, too_many - 1, -1):
                at_mass[mass] -= at_mass[mass - too_many]


@njit(cache=True, nogil=True, inline="always")
def error_density(error_da: float, sigma_da: float) -> float:
    """The density of a fragment's mass error: Student's t with 4 degrees of freedom."""
    spread = 1 + (error_da / sigma_da) ** 2 / 4
    return 0.375 / (sigma_da * spread * spread * math.sqrt(spread))


@njit(cache=True, nogil=True, inline="always")
def _inspect(
    counts: np.ndarray, match: int, ion: np.ndarray, valences: np.ndarray, keys: np.ndarray
) -> tuple[int, int, int]:
    """A fragment's key, whether it is a radical, and how many rules of thumb it and its loss break."""
    key = bonds = lost_bonds = atoms = 0
    for element in range(len(ion)):
        count = counts[match, element]
        key += count * keys[element]
        bonds += count * (valences[element] - 2)
        lost_bonds += (ion[element] - count) * (valences[element] - 2)
        atoms += count * (valences[element] > 1)
    carbon, lost_carbon = counts[match, 1], ion[1] - counts[match, 1]
    oddities = int(atoms - carbon > carbon + 2) + int(lost_bonds < -3) + int(bonds > 2 * carbon + 1)
    oddities += int(lost_carbon > 1 and lost_bonds > 2 * lost_carbon - 2)
    return key, 1 - (bonds & 1), oddities


@njit(cache=True, nogil=True, error_model="numpy")
def weigh_candidates(
    ions: np.ndarray,
    conditions: np.ndarray,
    peaks: np.ndarray,
    envelopes: np.ndarray,
    is_ei: bool,
    atoms: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    pieces: tuple[np.ndarray, np.ndarray],
    ladder: Ladder,
    out: Buffers,
    assigned: np.ndarray,
) -> np.ndarray:
    """One row of evidence for each ion. `assigned[ion, peak]` gets the likeliest fragment, if there is one.

    With an empty `assigned`, only the likelihood is found. Rows of one ion with falling sigma share a search.
    A row of `conditions` is (polarity, sigma in ppm, highest fragment m/z). The rows of `peaks` are m/z,
    the error in Da for a sigma of 1 ppm, weight and intensity.
    `atoms` is (masses, valences, keys, abundances).
    """
    masses, valences, keys, abundances = atoms
    slots, values = pieces
    mz, unit_error, weight, intensity = peaks[0], peaks[1], peaks[2], peaks[3]
    n_peaks, n_elements = len(mz), len(masses)
    evidence = np.zeros((len(ions), N_EVIDENCE))
    targets, windows = np.empty(n_peaks), np.empty(n_peaks)
    plain, weighted, best_odds = np.empty(n_peaks), np.empty(n_peaks), np.empty(n_peaks)
    best, peak_of_vertex = np.empty(n_peaks, np.int64), np.empty(n_peaks, np.int64)
    vertex_key = np.empty(n_peaks, np.int64)
    support = np.empty(n_elements)  # the best known fragment, loss or step that holds each element
    at_mass = np.empty(int(mz[-1]) + 3 if n_peaks else 1)
    plausibility = np.empty(len(out[1]))
    n_matches, ion_key, ion_mass = 0, 0, 0.0
    for row in range(len(ions)):
        ion, found = ions[row], evidence[row]
        polarity, sigma_ppm = conditions[row, 0], conditions[row, 1]
        kind = CATION if polarity > 0 else ANION
        n_below = 0
        while n_below < n_peaks and mz[n_below] < conditions[row, 2]:
            targets[n_below] = mz[n_below] + polarity * ELECTRON_MASS
            windows[n_below] = min(WINDOW_SIGMAS * sigma_ppm * unit_error[n_below], MAX_WINDOW_DA)
            n_below += 1
        is_new = row == 0 or polarity != conditions[row - 1, 0] or sigma_ppm > conditions[row - 1, 1]
        for element in range(n_elements):
            is_new = is_new or ion[element] != ions[row - 1, element]
        if is_new:
            n_matches, out = match_subformulas(
                targets[:n_below], windows[:n_below], ion, masses, valences, -0.5, ladder, out
            )
            _count_subformulas(ion, masses, at_mass[: int(mz[n_below - 1]) + 3 if n_below else 1])
            ion_key, ion_mass = 0, 0.0
            for element in range(n_elements):
                ion_key += ion[element] * keys[element]
                ion_mass += ion[element] * masses[element]
            if n_matches > len(plausibility):
                plausibility = np.empty(len(out[1]))
        counts, peak_of, error = out

        for peak in range(n_peaks):
            plain[peak] = weighted[peak] = best_odds[peak] = 0.0
            best[peak] = -1
        for match in range(n_matches):
            peak = peak_of[match]
            if is_new:
                key, radical, oddities = _inspect(counts, match, ion, valences, keys)
                known = look_up(slots, values, kind + key) + look_up(slots, values, LOSS + ion_key - key)
                log_weight = 0.5 * known - 1.0 * oddities - (0.3 if is_ei else 0.8) * radical
                if is_ei:
                    log_weight -= envelope_misfit(counts[match], abundances, envelopes[peak])[1]
                plausibility[match] = math.exp(log_weight)
            elif abs(error[match]) > windows[peak]:
                continue
            density = error_density(error[match], sigma_ppm * unit_error[peak])
            odds = density * plausibility[match]
            plain[peak] += density
            weighted[peak] += odds
            if odds > best_odds[peak]:
                best_odds[peak], best[peak] = odds, match

        n_vertices = edges = 0
        precision = 1e-9
        support[:] = 0
        for peak in range(n_peaks - 1, -1, -1):
            match = best[peak]
            if match < 0:
                found[STRONGEST_UNEXPLAINED] = max(found[STRONGEST_UNEXPLAINED], weight[peak])
                continue
            rivals = max(at_mass[int(mz[peak] * 0.9996 + 0.45)], 1.0)
            gain = math.log1p(NOISE_SPAN_DA * weighted[peak] / rivals)
            found[LIKELIHOOD] += gain
            if len(assigned) == 0:
                continue
            for element in range(n_elements):
                assigned[row, peak, element] = counts[match, element]
            found[STRONG_LIKELIHOOD] += gain * weight[peak]
            found[PLAIN_LIKELIHOOD] += math.log1p(4 * NOISE_SPAN_DA * plain[peak] / rivals)
            found[CHANCE] += math.log(rivals)
            found[EXPLAINED_WEIGHT] += weight[peak]
            found[EXPLAINED_INTENSITY] += intensity[peak]
            found[SQUARED_ERROR] += (error[match] / (sigma_ppm * unit_error[peak])) ** 2
            found[OFFSET_PPM] += 1e6 * error[match] * mz[peak] / unit_error[peak] ** 2
            precision += (mz[peak] / unit_error[peak]) ** 2

            key, radical, oddities = _inspect(counts, match, ion, valences, keys)
            known_fragment = look_up(slots, values, kind + key)
            known_loss = look_up(slots, values, LOSS + ion_key - key)
            known_step = known_loss
            for vertex in range(n_vertices):
                heavier = peak_of_vertex[vertex]
                if is_subformula(counts, match, best[heavier]):
                    edges += 1
                    if mz[heavier] - mz[peak] < MAX_STEP_DA and vertex_key[vertex] != key:
                        step = look_up(slots, values, LOSS + vertex_key[vertex] - key)
                        known_step = max(known_step, step)
                        for element in range(2, n_elements if step > 2 else 0):
                            if counts[best[heavier], element] > counts[match, element]:
                                support[element] = max(support[element], step - 1)
            for element in range(2, n_elements):
                held, lost = counts[match, element] > 0, counts[match, element] < ion[element]
                support[element] = max(support[element], known_fragment * held, known_loss * lost)
            found[WELL_KNOWN_PEAKS] += max(known_fragment, known_loss) > 2.5
            found[STRANGE_WEIGHT] += weight[peak] * (known_fragment + known_loss == 0)
            found[KNOWN_FRAGMENTS] += known_fragment
            found[STRONG_KNOWN_FRAGMENTS] += known_fragment * weight[peak]
            found[KNOWN_LOSSES] += known_loss
            found[STRONG_KNOWN_LOSSES] += known_loss * weight[peak]
            found[KNOWN_STEPS] += known_step
            found[STRONG_KNOWN_STEPS] += known_step * weight[peak]
            found[RADICALS] += radical * weight[peak]
            found[ODD_COMPOSITIONS] += oddities
            if is_ei:
                found[ISOTOPE_MISFIT] += envelope_misfit(counts[match], abundances, envelopes[peak])[1]
            if n_vertices == 0:
                found[SMALLEST_LOSS] = ion_mass - targets[peak]
                found[SMALLEST_LOSS_KNOWN] = known_loss
            peak_of_vertex[n_vertices], vertex_key[n_vertices] = peak, key
            n_vertices += 1

        found[EXPLAINED_PEAKS] = n_vertices
        found[OFFSET_PPM] /= precision
        if n_vertices:
            found[DENSITY] = 2 * (edges + n_vertices) / (n_vertices * (n_vertices + 1))
            found[PRODUCT_SCORE] = found[DENSITY] * (n_vertices + 1) / (n_peaks + 1)
            offset_part = (1e-6 * found[OFFSET_PPM] / sigma_ppm) ** 2 * precision
            found[SCATTER] = (found[SQUARED_ERROR] - offset_part + 1) / n_vertices
            found[SQUARED_ERROR] /= n_vertices
            found[CHANCE] /= n_vertices
        for element in range(1, n_elements):
            most, fewest = 0, ion[element]
            for vertex in range(n_vertices):
                count = counts[best[peak_of_vertex[vertex]], element]
                most, fewest = max(most, count), min(fewest, count)
            found[UNSEEN_MASS] += (ion[element] - most) * masses[element] / ion_mass
            found[UNLOST_ELEMENTS] += element > 1 and ion[element] > 0 and (most == 0 or fewest > 0)
            if element > 1 and ion[element] > 0:
                is_rare = masses[element] > 18.5
                found[UNSUPPORTED_RARE if is_rare else UNSUPPORTED_COMMON] += max(3.5 - support[element], 0)
                found[RARE_SUPPORT] += is_rare * support[element]
    return evidence
