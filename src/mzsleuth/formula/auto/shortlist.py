"""The first half of `auto`: from every formula that fits a parent to the few worth weighing in full."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import MAX_TOLERANCE_DA, Matches, decompose, hydrogen_ladder, match_buffers
from mzsleuth.formula.auto import evidence_kernels as kernels
from mzsleuth.formula.auto.candidate_kernels import fit_parents, form_ions
from mzsleuth.formula.auto.headers.readings import Reading
from mzsleuth.formula.auto.isotope_kernels import envelope_misfits
from mzsleuth.formula.auto.model import MASS_EDGES, FormulaModel, describe_atoms
from mzsleuth.formula.auto.peak_list import ERROR_FLOOR_MZ, Parents, PeakList
from mzsleuth.formula.query import (
    ADDUCT_SHARES,
    DICATION,
    PARENT_SIGMAS,
    PreparedSpectrum,
    adduct_arrays,
    nothing_fits,
)

HETEROATOM_BUDGET = 16.0  # in log-probability, as are the other margins
SHORTLIST_MARGIN = 14.0
MAX_SHORTLIST = 500
MAX_FINALISTS = 100
SCREENING_PEAKS = 10
MAX_PRIOR_ROWS = 40_000
MAX_STEPS = 6e7  # peaks times choices of heteroatoms, over the shortlist
_SIGMA_GRID = np.array([2.0, 1.0, 0.0, -1.0, -2.0])
_NO_DRIFT = np.zeros(0)
_UNLISTED_SHARE, _LOSS_SHARE = 0.1, 0.2  # of adducts that ADDUCT_SHARES lacks, and of losses in EI
_UNEXPECTED_COST = 1.5  # of a neutral molecule as [M]+ in MS/MS
# Two protons repel each other on a small molecule, so a light dication is mostly one by nature.
_DICATION_EVEN_MZ, _DICATION_STEEPNESS = 140.0, 7.0
# In an EI search, the share of the shortlist for a peak of full prominence, and for the faintest.
_MOST_ROOM, _LEAST_ROOM = 0.12, 0.012
_SEARCH_BUDGET_CUT = 2.0
# Peaks are not independent, so their summed log-likelihood is scaled down where it is used alone.
_SIGMA_TEMPER, _SCREENING_TEMPER = 0.5, 0.7
_SIGMA_LEADERS, _LEAST_LEADERS = 8, 6
# For the shortlist only: what a known formula gains, and the least log-probability that one has.
_KNOWN_GAIN, _KNOWN_FLOOR = 1.0, -8.5
_MIXERS = np.random.default_rng(0).integers(1 << 48, size=256)  # masses would collide among so many formulas
_TYPICAL_MISFIT, _WORST_PATTERN = 1.5, -3.0  # log-odds of the best fit to an MS1 pattern: at most, at least


class Ms1Evidence(NamedTuple):
    """The precursor's isotope envelope, and the log-odds of each adduct, where MS1 shows them."""

    envelope: np.ndarray | None = None
    adduct_support: np.ndarray | None = None


class Candidates(NamedTuple):
    """Neutral formulas; `adduct` indexes the query's adducts and `parent` the possible parents.

    `known` counts the listed compounds that have the formula. `outside` is the log-odds from evidence that
    the networks do not see, such as the MS1 spectrum.
    """

    counts: np.ndarray
    ions: np.ndarray
    adduct: np.ndarray
    parent: np.ndarray
    mz: np.ndarray
    log_prior: np.ndarray
    known: np.ndarray
    isotope_misfits: np.ndarray
    outside: np.ndarray

    def take(self, rows: np.ndarray) -> "Candidates":
        return Candidates(*(column[rows] for column in self))


class Weighed(NamedTuple):
    """The finalists of one reading. `fragments[candidate, peak]` holds atom counts."""

    reading: Reading
    peaks: PeakList
    candidates: Candidates
    sigma_ppm: float
    evidence: np.ndarray
    fragments: np.ndarray


def _fits(
    query: PreparedSpectrum,
    parents: Parents,
    found: Candidates,
    ppm: tuple[float, float],
    drift_ppm: np.ndarray,
) -> np.ndarray:
    """`ppm` is the error of the stated precursor, and that of the peak."""
    error_da = 1e-6 * ppm[0] * max(query.parent_mz, ERROR_FLOOR_MZ)
    return fit_parents(
        found.mz, found.parent, parents[:3], error_da, float(query.rounding_da), float(ppm[1]), drift_ppm
    )


def parent_fits(
    query: PreparedSpectrum,
    parents: Parents,
    candidates: Candidates,
    sigma_ppm: float,
    drift_ppm: np.ndarray = _NO_DRIFT,
) -> np.ndarray:
    # The precursor comes from another scan, so the fragments' accuracy says only so much about it.
    stated_ppm = query.precursor_sigma_ppm or math.sqrt(sigma_ppm * query.sigma_ppm)
    return _fits(query, parents, candidates, (stated_ppm, sigma_ppm), drift_ppm)


def assumed_fits(
    query: PreparedSpectrum, parents: Parents, candidates: Candidates, share: float
) -> np.ndarray:
    """As `parent_fits`, at a share of the error that was expected before the fragments were seen."""
    stated_ppm = share * (query.precursor_sigma_ppm or query.sigma_ppm)
    peak_ppm = stated_ppm if np.isnan(parents.stated_mz[0]) else share * query.sigma_ppm
    return _fits(query, parents, candidates, (stated_ppm, peak_ppm), _NO_DRIFT)


@lru_cache(maxsize=256)
def log_shares(adducts: tuple[Adduct, ...], is_ei: bool) -> np.ndarray:
    """How usual each of several adducts is; 0 for one alone."""
    if len(adducts) == 1 or DICATION in adducts:
        return np.zeros(len(adducts))
    if is_ei:
        return np.log([_LOSS_SHARE if adduct.change else 1.0 for adduct in adducts])
    return np.log([ADDUCT_SHARES.get(adduct, _UNLISTED_SHARE) for adduct in adducts])


def _enumerate(
    query: PreparedSpectrum, parents: Parents, model: FormulaModel, ms1: Ms1Evidence, effort: float
) -> Candidates:
    """Every formula and adduct that fits a possible parent and is not wildly unlikely."""
    alphabet = query.alphabet
    molecules, _, shifts, charges = arrays = adduct_arrays(alphabet, query.adducts)
    low, high = np.fmin(parents.stated_mz, parents.peak_mz), np.fmax(parents.stated_mz, parents.peak_mz)
    sigma_ppm = max(query.sigma_ppm, query.precursor_sigma_ppm or 0)
    error_da = sigma_ppm * np.maximum(parents.unit_error, 1e-6 * np.maximum(high, ERROR_FLOOR_MZ))
    reach = (high - low) / 2 + PARENT_SIGMAS * error_da + query.rounding_da * np.isnan(parents.peak_mz) / 2
    sizes = np.abs(charges)[:, None]
    masses = (sizes * ((low + high) / 2) - shifts[:, None]) / molecules[:, None]
    tolerances = np.minimum(sizes / molecules[:, None] * reach, MAX_TOLERANCE_DA)
    # In MS/MS, [M]+ is mostly a cation by nature, such as a quaternary amine, whose RDBE is not whole.
    may_be_ion = [
        not adduct.change and not query.is_ei and abs(adduct.charge) == 1 for adduct in query.adducts
    ]
    found = _plausible_matches(query, model, masses.ravel(), tolerances.ravel(), not any(may_be_ion), effort)
    counts, ions, adduct, parent, mz, as_molecules, unexpected = form_ions(
        found.counts, found.target, len(low), arrays, np.array(may_be_ion, np.int64),
        alphabet.masses, alphabet.valences,
    )  # fmt: skip
    if not len(mz):
        raise nothing_fits(query)
    atoms = describe_atoms(alphabet.symbols)
    log_prior = model.log_prior(as_molecules, alphabet) - _UNEXPECTED_COST * unexpected
    misfits, outside = np.zeros((len(ions), 2)), np.zeros(len(ions))
    known = count_known(query, model, counts)
    if query.is_ei:
        misfits = envelope_misfits(ions, atoms.abundances, parents.envelopes, parent)
        return Candidates(counts, ions, adduct, parent, mz, log_prior, known, misfits, outside)
    if DICATION in query.adducts and len(query.adducts) > 1:
        log_odds = _DICATION_STEEPNESS * math.log(_DICATION_EVEN_MZ / query.parent_mz)
        outside -= np.logaddexp(0, np.where(adduct == query.adducts.index(DICATION), -log_odds, log_odds))
    if ms1.adduct_support is not None:
        outside += ms1.adduct_support[adduct]
    if ms1.envelope is not None:
        misfit = envelope_misfits(ions, atoms.abundances, ms1.envelope, parent).sum(axis=1)
        outside += misfit.min() - misfit + max(_TYPICAL_MISFIT - misfit.min(), _WORST_PATTERN)
    return Candidates(counts, ions, adduct, parent, mz, log_prior, known, misfits, outside)


def count_known(query: PreparedSpectrum, model: FormulaModel, counts: np.ndarray) -> np.ndarray:
    if not query.uses_known:
        return np.zeros(len(counts), int)
    return model.known.count(counts, query.alphabet, may_be_silylated=query.is_ei)


def rough_prior(candidates: Candidates) -> np.ndarray:
    """The prior, mixed with the list of known formulas: the rarer a composition, the more it gains."""
    listed = np.logaddexp(candidates.log_prior + _KNOWN_GAIN, _KNOWN_FLOOR)
    return np.where(candidates.known > 0, listed, candidates.log_prior)


def _plausible_matches(
    query: PreparedSpectrum,
    model: FormulaModel,
    masses: np.ndarray,
    tolerances: np.ndarray,
    whole_rdbe: bool,
    effort: float,
) -> Matches:
    """Decompose each mass within the heteroatom budget, and thin a vast list by cost and mass error."""
    bins = MASS_EDGES.searchsorted(masses)
    parts = []
    for mass_bin in set(bins.tolist()) or {0}:
        targets = (bins == mass_bin).nonzero()[0]
        costs, budget = (
            model.heteroatom_costs(query.alphabet, mass_bin),
            HETEROATOM_BUDGET + 2 * math.log(effort),
        )
        if query.precursor_mz is None:
            # A search tries many peaks and spends less on each, above all where formulas are densest.
            crowding = 2 * tolerances[targets] @ (masses[targets] / 700) ** 5
            budget -= _SEARCH_BUDGET_CUT + np.log(max(crowding, 1))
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
    if query.uses_known:
        # A known formula is tried however unusual it is.
        listed = model.known.matches(masses, tolerances, query.alphabet)
        is_new = query.alphabet.rdbe(listed.counts) >= -0.5
        for part in parts if len(is_new) else ():
            is_new &= ~np.isin(_identities(listed), _identities(part))
        if is_new.any():
            parts.append(listed.take(is_new))
    return parts[0] if len(parts) == 1 else Matches(*map(np.concatenate, zip(*parts, strict=True)))


def _identities(found: Matches) -> np.ndarray:
    return found.counts @ _MIXERS[: found.counts.shape[1]] + found.target


def score_before_fragments(
    query: PreparedSpectrum, parents: Parents, candidates: Candidates, sigma_ppm: float
) -> np.ndarray:
    fits, misfits = parent_fits(query, parents, candidates, sigma_ppm), candidates.isotope_misfits
    score = rough_prior(candidates) + fits[0] + fits[1] - misfits[:, 0] - misfits[:, 1]
    return score + log_shares(query.adducts, query.is_ei)[candidates.adduct] + candidates.outside


def _shortlist(
    query: PreparedSpectrum, peaks: PeakList, candidates: Candidates, sigma_ppm: float, effort: float
) -> Candidates:
    """The best candidates of each possible parent, as many as its prominence and the time limit allow."""
    score = score_before_fragments(query, peaks.parents, candidates, sigma_ppm)
    if query.precursor_mz is None:
        order = np.lexsort((-score, candidates.parent))
        parent = candidates.parent[order]
        leader = np.searchsorted(parent, parent)
        room = np.maximum(_MOST_ROOM * np.sqrt(peaks.parents.prominence[parent]), _LEAST_ROOM)
        place = (np.arange(len(order)) - leader) / room
        keep = (place < effort * MAX_SHORTLIST) & (score[order] > score[order[leader]] - SHORTLIST_MARGIN)
        order = order[keep][np.argsort(place[keep], kind="stable")]
    else:
        order = _leaders(score, round(effort * MAX_SHORTLIST))
    steps = (candidates.ions[order, 2:] + 1.0).prod(axis=1).cumsum() * len(peaks.chosen)
    return candidates.take(order[: max(int(steps.searchsorted(effort * MAX_STEPS)), 1)])


def _leaders(score: np.ndarray, most: int) -> np.ndarray:
    best = (-score).argsort(kind="stable")[:most]
    return best[: max((score[best] > score[best[0]] - SHORTLIST_MARGIN).sum(), _LEAST_LEADERS)]


def weigh(
    query: PreparedSpectrum,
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


def _estimate_sigma(
    query: PreparedSpectrum, peaks: PeakList, model: FormulaModel, candidates: Candidates
) -> float:
    """The posterior mean of the fragments' mass error, going by the leading candidates."""
    score = score_before_fragments(query, peaks.parents, candidates, 1.5 * query.sigma_ppm)
    score += 3 * np.log(peaks.parents.prominence[candidates.parent])
    leaders = (-score).argsort(kind="stable")[:_SIGMA_LEADERS]
    rows = leaders.repeat(len(_SIGMA_GRID))
    log_sigmas = math.log(query.sigma_ppm) + query.sigma_spread * _SIGMA_GRID
    sigmas = np.exp(log_sigmas)[np.newaxis].repeat(len(leaders), axis=0).ravel()
    charges = adduct_arrays(query.alphabet, query.adducts)[3][candidates.adduct[rows]]
    evidence = weigh(query, peaks, model, candidates.ions[rows], charges, sigmas, in_full=False)[0]
    log_posterior = (score[rows] + _SIGMA_TEMPER * evidence[:, kernels.AT.likelihood]).reshape(
        len(leaders), -1
    )
    log_posterior -= _SIGMA_GRID**2 / 2
    odds = np.exp(log_posterior - log_posterior.max()).sum(axis=0)
    return math.exp(odds @ log_sigmas / odds.sum())


def _screen(
    query: PreparedSpectrum,
    peaks: PeakList,
    model: FormulaModel,
    candidates: Candidates,
    sigma_ppm: float,
    most: int,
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
    score += _SCREENING_TEMPER * evidence[:, kernels.AT.likelihood]
    return candidates.take(_leaders(score, most))


def find_finalists(
    query: PreparedSpectrum, peaks: PeakList, model: FormulaModel, ms1: Ms1Evidence, effort: float = 1.0
) -> tuple[Candidates, float]:
    """The finalists, and the fragments' mass error in ppm. An `effort` below 1 shortens every list."""
    most = round(effort * MAX_FINALISTS)
    query.check_mass()
    candidates = _enumerate(query, peaks.parents, model, ms1, effort)
    sigma_ppm = _estimate_sigma(query, peaks, model, candidates)
    candidates = _shortlist(query, peaks, candidates, sigma_ppm, effort)
    if query.precursor_mz is not None and len(candidates.mz) > most:
        candidates = _screen(query, peaks, model, candidates, sigma_ppm, most)
    return candidates, sigma_ppm
