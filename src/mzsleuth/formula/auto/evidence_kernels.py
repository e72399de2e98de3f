"""What a spectrum's fragments say about each candidate parent, compiled."""

import math

import numpy as np
from numba import njit

from mzsleuth.chem.decompose_kernels import Buffers, Ladder
from mzsleuth.chem.elements import ELECTRON_MASS
from mzsleuth.formula.auto.isotope_kernels import envelope_misfit
from mzsleuth.formula.auto.model import ANION, CATION, LOSS
from mzsleuth.formula.auto.prior_kernels import look_up
from mzsleuth.formula.graph_kernels import is_subformula, match_subformulas
from mzsleuth.learn.inputs import Inputs

# "Strong" sums are weighted by peak height; "known" means seen in training. The "drift" is a line fitted
# to the fragments' mass errors, and "calibrated" means with that line taken off.
EVIDENCE = Inputs(
    "likelihood", "calibrated_likelihood", "strong_likelihood", "plain_likelihood", "explained_peaks",
    "explained_weight", "explained_intensity", "strongest_unexplained", "product_score", "density",
    "known_fragments", "strong_known_fragments", "known_losses", "strong_known_losses", "known_steps",
    "strong_known_steps", "radicals", "odd_compositions", "squared_error", "chance", "isotope_misfit",
    "unseen_mass", "unlost_elements", "smallest_loss_known", "unsupported_common", "unsupported_rare",
    "rare_support", "well_known_peaks", "strange_weight", "metal_weight", "drift_cost", "scatter",
    "smallest_loss", "drift_da", "drift_ppm",
)  # fmt: skip
AT, _N_EVIDENCE = EVIDENCE.at, len(EVIDENCE)

WINDOW_SIGMAS = 4.0
MAX_WINDOW_DA = 0.05
NOISE_SPAN_DA = 0.1  # how widely unrelated ions of one nominal mass scatter
MAX_STEP_DA = 100.0
# A first guess at a fragment's log-odds. The networks correct it, so rough values serve.
_KNOWN_GAIN, _ODDITY_COST, _EI_RADICAL_COST, _TANDEM_RADICAL_COST = 0.5, 1.0, 0.3, 0.8
# On the scale of log(1 + training compounds): 7, 11 and 32 compounds.
_KNOWN_STEP, _WELL_KNOWN, _FULL_SUPPORT = 2.0, 2.5, 3.5
_RARE_ELEMENT_DA = 18.5  # heavier than oxygen
_NOMINAL_PER_DA = 0.9996  # takes off an average mass defect
_DRIFT_MZ = 120.0  # the drift's constant part is expected to be as large as its other part is here
_SCATTER_PEAKS = 3.0  # the assumed mass error counts as so many peaks when the scatter is estimated
_LEAST_SCATTER = 0.35
_NO_ISOTOPES = 100.0  # a detection limit above this marks a spectrum that shows no isotope lines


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
def _fit_drift(
    best: np.ndarray, error: np.ndarray, peaks: np.ndarray, sigma_ppm: float, found: np.ndarray
) -> None:
    """Fit a robust line to the assigned peaks' errors, and find their scatter about it, over `sigma_ppm`.

    The line's cost is what Bayes' rule charges for the two free numbers.
    """
    mz, unit_error = peaks[0], peaks[1]
    constant = slope = 0.0  # in units of their priors' widths
    scatter = determinant = 1.0
    for _ in range(3):
        aa = bb = 1.0
        ab = ay = by = squares = n = 0.0
        for peak in range(len(mz)):
            if best[peak] >= 0:
                a, b = 1e-6 * _DRIFT_MZ / unit_error[peak], 1e-6 * mz[peak] / unit_error[peak]
                y = error[best[peak]] / (sigma_ppm * unit_error[peak])
                residual = y - constant * a - slope * b
                trust = 5 / (4 * scatter * scatter + residual * residual)  # the weight for Student's t
                aa, ab, bb = aa + trust * a * a, ab + trust * a * b, bb + trust * b * b
                ay, by = ay + trust * a * y, by + trust * b * y
                squares += trust * (residual * scatter) ** 2
                n += 1
        determinant = aa * bb - ab * ab
        constant, slope = (bb * ay - ab * by) / determinant, (aa * by - ab * ay) / determinant
        scatter = max(math.sqrt((squares + _SCATTER_PEAKS) / (n + _SCATTER_PEAKS)), _LEAST_SCATTER)
    found[AT.drift_da] = 1e-6 * _DRIFT_MZ * sigma_ppm * constant
    found[AT.drift_ppm] = sigma_ppm * slope
    found[AT.scatter] = scatter
    found[AT.drift_cost] = 0.5 * (math.log(determinant) + constant * constant + slope * slope)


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
    """One row of EVIDENCE for each ion. `assigned[ion, peak]` gets the likeliest fragment, if there is one.

    With an empty `assigned`, only the likelihood is found. Rows of one ion with falling sigma share a search.
    A row of `conditions` is (polarity, sigma in ppm, highest fragment m/z). The rows of `peaks` are m/z,
    the error in Da for a sigma of 1 ppm, weight and intensity.
    `atoms` is (masses, valences, keys, abundances).
    """
    masses, valences, keys, abundances = atoms
    slots, values = pieces
    mz, unit_error = peaks[0], peaks[1]
    n_peaks, n_elements = len(mz), len(masses)
    evidence = np.zeros((len(ions), _N_EVIDENCE))
    targets, windows = np.empty(n_peaks), np.empty(n_peaks)
    plain, weighted, best_odds = np.empty(n_peaks), np.empty(n_peaks), np.empty(n_peaks)
    best = np.empty(n_peaks, np.int64)
    at_mass = np.empty(int(mz[-1]) + 3 if n_peaks else 1)
    plausibility = np.empty(len(out[1]))
    radical_cost = _EI_RADICAL_COST if is_ei else _TANDEM_RADICAL_COST
    n_matches = ion_key = 0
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
            ion_key = 0
            for element in range(n_elements):
                ion_key += ion[element] * keys[element]
            if n_matches > len(plausibility):
                plausibility = np.empty(len(out[1]))
        counts, peak_of, error = out
        for match in range(n_matches if is_new else 0):
            key, radical, oddities = _inspect(counts, match, ion, valences, keys)
            known = look_up(slots, values, kind + key) + look_up(slots, values, LOSS + ion_key - key)
            log_weight = _KNOWN_GAIN * known - _ODDITY_COST * oddities - radical_cost * radical
            if is_ei:
                log_weight -= envelope_misfit(counts[match], abundances, envelopes[peak_of[match]])[1]
            plausibility[match] = math.exp(log_weight)

        # The first round takes the errors as they are, and the second takes off their drift.
        found[AT.scatter] = 1.0
        for is_calibrated in range(2 if len(assigned) else 1):
            if is_calibrated:
                _fit_drift(best, error, peaks, sigma_ppm, found)
            for peak in range(n_peaks):
                plain[peak] = weighted[peak] = best_odds[peak] = 0.0
                best[peak] = -1
            for match in range(n_matches):
                peak = peak_of[match]
                if is_new or abs(error[match]) <= windows[peak]:
                    residual = error[match] - found[AT.drift_da] - 1e-6 * found[AT.drift_ppm] * mz[peak]
                    density = error_density(residual, found[AT.scatter] * sigma_ppm * unit_error[peak])
                    odds = density * plausibility[match]
                    plain[peak] += density
                    weighted[peak] += odds
                    if odds > best_odds[peak]:
                        best_odds[peak], best[peak] = odds, match
            for peak in range(n_peaks):
                if best[peak] >= 0:
                    rivals = max(at_mass[int(mz[peak] * _NOMINAL_PER_DA + 0.45)], 1.0)
                    gain = math.log1p(NOISE_SPAN_DA * weighted[peak] / rivals)
                    if is_calibrated:
                        found[AT.calibrated_likelihood] += gain
                        found[AT.strong_likelihood] += gain * peaks[2, peak]
                        found[AT.plain_likelihood] += math.log1p(4 * NOISE_SPAN_DA * plain[peak] / rivals)
                        found[AT.chance] += math.log(rivals)
                        found[AT.squared_error] += (error[best[peak]] / (sigma_ppm * unit_error[peak])) ** 2
                    else:
                        found[AT.likelihood] += gain
        if len(assigned):
            found[AT.calibrated_likelihood] -= found[AT.drift_cost]
            for peak in range(n_peaks):
                for element in range(n_elements if best[peak] >= 0 else 0):
                    assigned[row, peak, element] = counts[best[peak], element]
                if best[peak] >= 0 and envelopes[peak, 3] < _NO_ISOTOPES:
                    found[AT.isotope_misfit] += envelope_misfit(
                        counts[best[peak]], abundances, envelopes[peak]
                    )[1]
            _describe_graph(ion, counts, best, peaks, kind, atoms, pieces, found)
    return evidence


@njit(cache=True, nogil=True, error_model="numpy")
def _describe_graph(
    ion: np.ndarray,
    counts: np.ndarray,
    best: np.ndarray,
    peaks: np.ndarray,
    kind: int,
    atoms: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    pieces: tuple[np.ndarray, np.ndarray],
    found: np.ndarray,
) -> None:
    """Add to `found` what the chosen fragments show together. `best` gives each peak's row of `counts`."""
    masses, valences, keys, _ = atoms
    slots, values = pieces
    mz, weight, intensity = peaks[0], peaks[2], peaks[3]
    n_peaks, n_elements = len(mz), len(masses)
    peak_of_vertex, vertex_key = np.empty(n_peaks, np.int64), np.empty(n_peaks, np.int64)
    support = np.zeros(n_elements)  # the best known fragment, loss or step that holds each element
    ion_key, ion_mass = 0, 0.0
    for element in range(n_elements):
        ion_key += ion[element] * keys[element]
        ion_mass += ion[element] * masses[element]
    n_vertices = edges = 0
    for peak in range(n_peaks - 1, -1, -1):
        match = best[peak]
        if match < 0:
            if mz[peak] < ion_mass:
                found[AT.strongest_unexplained] = max(found[AT.strongest_unexplained], weight[peak])
            continue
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
                    for element in range(2, n_elements if step > _KNOWN_STEP else 0):
                        if counts[best[heavier], element] > counts[match, element]:
                            support[element] = max(support[element], step - 1)
        for element in range(2, n_elements):
            held, lost = counts[match, element] > 0, counts[match, element] < ion[element]
            support[element] = max(support[element], known_fragment * held, known_loss * lost)
            if held and keys[element] == keys[0] and masses[element] > 4:  # a metal has hydrogen's key
                found[AT.metal_weight] += weight[peak]
        found[AT.explained_weight] += weight[peak]
        found[AT.explained_intensity] += intensity[peak]
        found[AT.well_known_peaks] += max(known_fragment, known_loss) > _WELL_KNOWN
        found[AT.strange_weight] += weight[peak] * (known_fragment + known_loss == 0)
        found[AT.known_fragments] += known_fragment
        found[AT.strong_known_fragments] += known_fragment * weight[peak]
        found[AT.known_losses] += known_loss
        found[AT.strong_known_losses] += known_loss * weight[peak]
        found[AT.known_steps] += known_step
        found[AT.strong_known_steps] += known_step * weight[peak]
        found[AT.radicals] += radical * weight[peak]
        found[AT.odd_compositions] += oddities
        if n_vertices == 0:
            found[AT.smallest_loss] = (
                ion_mass - mz[peak] - (ELECTRON_MASS if kind == CATION else -ELECTRON_MASS)
            )
            found[AT.smallest_loss_known] = known_loss
        peak_of_vertex[n_vertices], vertex_key[n_vertices] = peak, key
        n_vertices += 1

    found[AT.explained_peaks] = n_vertices
    if n_vertices:
        found[AT.density] = 2 * (edges + n_vertices) / (n_vertices * (n_vertices + 1))
        found[AT.product_score] = found[AT.density] * (n_vertices + 1) / (n_peaks + 1)
        found[AT.squared_error] /= n_vertices
        found[AT.chance] /= n_vertices
    for element in range(1, n_elements):
        most, fewest = 0, ion[element]
        for vertex in range(n_vertices):
            count = counts[best[peak_of_vertex[vertex]], element]
            most, fewest = max(most, count), min(fewest, count)
        found[AT.unseen_mass] += (ion[element] - most) * masses[element] / ion_mass
        if element > 1 and ion[element] > 0:
            found[AT.unlost_elements] += most == 0 or fewest > 0
            shortfall = max(_FULL_SUPPORT - support[element], 0.0)
            if masses[element] > _RARE_ELEMENT_DA:
                found[AT.unsupported_rare] += shortfall
                found[AT.rare_support] += support[element]
            else:
                found[AT.unsupported_common] += shortfall
