"""The first half of `auto`: from every formula that fits a parent to the few worth weighing in full."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import MAX_TOLERANCE_DA, Matches, decompose, hydrogen_ladder, match_buffers
from mzsleuth.formula import evidence_kernels as kernels
from mzsleuth.formula.candidate_kernels import fit_parents, form_ions
from mzsleuth.formula.isotope_kernels import envelope_misfits
from mzsleuth.formula.model import MASS_EDGES, FormulaModel, describe_atoms
from mzsleuth.formula.peak_list import ERROR_FLOOR_MZ, Parents, PeakList
from mzsleuth.formula.query import ADDUCT_SHARES, METHYL_LOSS, Query, adduct_arrays, nothing_fits

PARENT_SIGMAS = 5.0
HETEROATOM_BUDGET = 16.0  # in log-probability, as are the other margins
SHORTLIST_MARGIN = 14.0
MAX_SHORTLIST = 500
MAX_FINALISTS = 100
SCREENING_PEAKS = 10
MAX_PRIOR_ROWS = 40_000
MAX_STEPS = 6e7  # peaks times choices of heteroatoms, over the shortlist
_SIGMA_GRID = np.array([2.0, 1.0, 0.0, -1.0, -2.0])
_NO_DRIFT = np.zeros(0)


class Candidates(NamedTuple):
    """Neutral formulas; `adduct` indexes the query's adducts and `parent` the possible parents."""

    counts: np.ndarray
    ions: np.ndarray
    adduct: np.ndarray
    parent: np.ndarray
    mz: np.ndarray
    log_prior: np.ndarray
    isotope_misfits: np.ndarray

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(*(column[rows] for column in self))


def parent_fits(
    query: Query,
    parents: Parents,
    candidates: Candidates,
    sigma_ppm: float,
    drift_ppm: np.ndarray = _NO_DRIFT,
) -> np.ndarray:
    # The precursor comes from another scan, so the fragments' accuracy says only so much about it.
    stated_ppm = math.sqrt(sigma_ppm * query.sigma_ppm)
    error_da = math.hypot(1e-6 * stated_ppm * max(query.parent_mz, ERROR_FLOOR_MZ), query.rounding_da / 4)
    return fit_parents(candidates.mz, candidates.parent, parents[:3], error_da, float(sigma_ppm), drift_ppm)


@lru_cache(maxsize=256)
def adduct_traits(adducts: tuple[Adduct, ...]) -> np.ndarray:
    """For adducts in doubt: log share, and whether each is a metal adduct, a cluster, a dimer or a loss."""
    traits = np.zeros((len(adducts), 5))
    for row, adduct in enumerate(adducts if len(adducts) > 1 else ()):
        is_metal = any(symbol in ("Li", "Na", "K") for symbol, _ in adduct.change)
        share = (
            ADDUCT_SHARES.get(adduct, 0.1)
            if METHYL_LOSS not in adducts
            else 1 - 0.8 * (adduct == METHYL_LOSS)
        )
        is_cluster = adduct.mass_shift > 2 and not is_metal
        traits[row] = np.log(share), is_metal, is_cluster, adduct.molecules > 1, adduct.mass_shift < -2
    return traits


def _enumerate(
    query: Query, parents: Parents, model: FormulaModel, envelope: np.ndarray | None
) -> Candidates:
    """Every formula and adduct that fits a possible parent and is not wildly unlikely."""
    alphabet = query.alphabet
    molecules, _, shifts, charges = arrays = adduct_arrays(alphabet, query.adducts)
    low, high = np.fmin(parents.stated_mz, parents.peak_mz), np.fmax(parents.stated_mz, parents.peak_mz)
    error_da = query.sigma_ppm * np.maximum(parents.unit_error, 1e-6 * np.maximum(high, ERROR_FLOOR_MZ))
    reach = (high - low) / 2 + PARENT_SIGMAS * error_da + query.rounding_da * np.isnan(parents.peak_mz) / 2
    sizes = np.abs(charges)[:, None]
    masses = (sizes * ((low + high) / 2) - shifts[:, None]) / molecules[:, None]
    tolerances = np.minimum(sizes / molecules[:, None] * reach, MAX_TOLERANCE_DA)
    # In MS/MS, [M]+ is mostly a cation by nature, such as a quaternary amine, whose RDBE is not whole.
    may_be_ion = [not adduct.change and not query.is_ei for adduct in query.adducts]
    found = _plausible_matches(query, model, masses.ravel(), tolerances.ravel(), not any(may_be_ion))
    counts, ions, adduct, parent, mz, as_molecules, unexpected = form_ions(
        found.counts, found.target, len(low), arrays, np.array(may_be_ion, np.int64),
        alphabet.masses, alphabet.valences,
    )  # fmt: skip
    log_prior = model.log_prior(as_molecules, alphabet) - 1.5 * unexpected
    misfits = np.zeros((len(ions), 2))
    if query.is_ei or envelope is not None:
        envelopes = parents.envelopes if envelope is None else envelope
        misfits = envelope_misfits(ions, describe_atoms(alphabet.symbols).abundances, envelopes, parent)
    return Candidates(counts, ions, adduct, parent, mz, log_prior, misfits)


def _plausible_matches(
    query: Query, model: FormulaModel, masses: np.ndarray, tolerances: np.ndarray, whole_rdbe: bool
) -> Matches:
    """Decompose each mass within the heteroatom budget, and thin a vast list by cost and mass error."""
    bins = MASS_EDGES.searchsorted(masses)
    parts = []
    for mass_bin in set(bins.tolist()) or {0}:
        targets = (bins == mass_bin).nonzero()[0]
        costs, budget = model.heteroatom_costs(query.alphabet, mass_bin), HETEROATOM_BUDGET
        if query.precursor_mz is None:
            # A search tries many peaks and spends less on each, above all where formulas are densest.
            crowding = 2 * tolerances[targets] @ (masses[targets] / 700) ** 5
            budget -= 2 + np.log(max(crowding, 1))
        found = decompose(
            masses[targets], tolerances[targets], query.alphabet, min_rdbe=-0.5, whole_rdbe=whole_rdbe,
            costs=costs, budget=budget,
        )  # fmt: skip
        found = Matches(found.counts, targets[found.target], found.error_da)
        most = MAX_PRIOR_ROWS * len(targets) // max(len(masses), 1)
        if len(found.target) > most:
            cost = 2.5 * np.log1p((PARENT_SIGMAS * found.error_da / tolerances[found.target]) ** 2 / 4)
            for column in range(2, len(costs)):
                cost += costs[column, np.minimum(found.counts[:, column], costs.shape[1] - 1)]
            found = found.take(cost <= np.partition(cost, most)[most])
        parts.append(found)
    return parts[0] if len(parts) == 1 else Matches(*map(np.concatenate, zip(*parts, strict=True)))


def score_before_fragments(
    query: Query, parents: Parents, candidates: Candidates, sigma_ppm: float
) -> np.ndarray:
    fits, misfits = parent_fits(query, parents, candidates, sigma_ppm), candidates.isotope_misfits
    score = candidates.log_prior + fits[0] + fits[1] - misfits[:, 0] - misfits[:, 1]
    return score + adduct_traits(query.adducts)[candidates.adduct, 0]


def _shortlist(query: Query, peaks: PeakList, candidates: Candidates, sigma_ppm: float) -> Candidates:
    """The best candidates of each possible parent, as many as its prominence and the time limit allow."""
    score = score_before_fragments(query, peaks.parents, candidates, sigma_ppm)
    if query.precursor_mz is None:
        order = np.lexsort((-score, candidates.parent))
        parent = candidates.parent[order]
        leader = np.searchsorted(parent, parent)
        room = np.maximum(0.12 * np.sqrt(peaks.parents.prominence[parent]), 0.012)
        place = (np.arange(len(order)) - leader) / room
        keep = (place < MAX_SHORTLIST) & (score[order] > score[order[leader]] - SHORTLIST_MARGIN)
        order = order[keep][np.argsort(place[keep], kind="stable")]
    else:
        order = _leaders(score, MAX_SHORTLIST)
    steps = (candidates.ions[order, 2:] + 1.0).prod(axis=1).cumsum() * len(peaks.chosen)
    return candidates.take(order[: max(int(steps.searchsorted(MAX_STEPS)), 1)])


def _leaders(score: np.ndarray, most: int) -> np.ndarray:
    best = (-score).argsort(kind="stable")[:most]
    return best[score[best] > score[best[0]] - SHORTLIST_MARGIN]


def weigh(
    query: Query,
    peaks: PeakList,
    model: FormulaModel,
    ions: np.ndarray,
    charges: np.ndarray,
    sigma_ppm: np.ndarray | float,
    *,
    in_full: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The evidence for each ion and its fragment at each peak, or if not `in_full`, only the likelihood."""
    alphabet = query.alphabet
    atoms = describe_atoms(alphabet.symbols)
    conditions = np.empty((len(ions), 3))
    conditions[:, 0], conditions[:, 1], conditions[:, 2] = (
        np.sign(charges),
        sigma_ppm,
        ions @ alphabet.masses - 0.5,
    )
    widest_da = kernels.WINDOW_SIGMAS * conditions[:, 1].max() * peaks.values[1].max(initial=0)
    assigned = np.zeros((len(ions) * in_full, len(peaks.chosen), len(alphabet.symbols)), np.int16)
    evidence = kernels.weigh_candidates(
        ions, conditions, peaks.values, peaks.envelopes, query.is_ei,
        (alphabet.masses, alphabet.valences, atoms.keys, atoms.abundances), model.pieces(query.is_ei),
        hydrogen_ladder(ions[:, 0].max(), min(widest_da, kernels.MAX_WINDOW_DA)),
        match_buffers(1024, len(alphabet.symbols)), assigned,
    )  # fmt: skip
    return evidence, assigned


def _estimate_sigma(query: Query, peaks: PeakList, model: FormulaModel, candidates: Candidates) -> float:
    """The posterior mean of the fragments' mass error, going by the leading candidates."""
    score = score_before_fragments(query, peaks.parents, candidates, 1.5 * query.sigma_ppm)
    score += 3 * np.log(peaks.parents.prominence[candidates.parent])
    leaders = (-score).argsort(kind="stable")[:8]
    rows = leaders.repeat(len(_SIGMA_GRID))
    log_sigmas = math.log(query.sigma_ppm) + query.sigma_spread * _SIGMA_GRID
    sigmas = np.exp(log_sigmas)[np.newaxis].repeat(len(leaders), axis=0).ravel()
    charges = adduct_arrays(query.alphabet, query.adducts)[3][candidates.adduct[rows]]
    evidence = weigh(query, peaks, model, candidates.ions[rows], charges, sigmas, in_full=False)[0]
    log_posterior = (score[rows] + 0.5 * evidence[:, kernels.LIKELIHOOD]).reshape(len(leaders), -1)
    log_posterior -= _SIGMA_GRID**2 / 2
    odds = np.exp(log_posterior - log_posterior.max()).sum(axis=0)
    return math.exp(odds @ log_sigmas / odds.sum())


def _screen(
    query: Query, peaks: PeakList, model: FormulaModel, candidates: Candidates, sigma_ppm: float
) -> Candidates:
    """The finalists, by a quick look at the few most telling peaks."""
    mz, _, weight, _ = peaks.values
    few = np.sort(np.argsort(-weight * mz, kind="stable")[:SCREENING_PEAKS])
    peaks = peaks._replace(
        chosen=peaks.chosen[few], values=peaks.values.take(few, axis=1), envelopes=peaks.envelopes[few]
    )
    charges = adduct_arrays(query.alphabet, query.adducts)[3][candidates.adduct]
    score = score_before_fragments(query, peaks.parents, candidates, sigma_ppm)
    evidence = weigh(query, peaks, model, candidates.ions, charges, sigma_ppm, in_full=False)[0]
    score += 0.7 * evidence[:, kernels.LIKELIHOOD]
    return candidates.take(_leaders(score, MAX_FINALISTS))


def find_finalists(
    query: Query, peaks: PeakList, model: FormulaModel, envelope: np.ndarray | None
) -> tuple[Candidates, float]:
    """The finalists, and the fragments' mass error in ppm. `envelope` is the precursor's in an MS1 scan."""
    candidates = _enumerate(query, peaks.parents, model, envelope)
    if not len(candidates.mz):
        raise nothing_fits(query)
    sigma_ppm = _estimate_sigma(query, peaks, model, candidates)
    candidates = _shortlist(query, peaks, candidates, sigma_ppm)
    if query.precursor_mz is not None and len(candidates.mz) > MAX_FINALISTS:
        candidates = _screen(query, peaks, model, candidates, sigma_ppm)
    return candidates, sigma_ppm
