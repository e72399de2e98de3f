"""The default method: gather the evidence for each finalist, and let a network weigh it."""

import math
from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import Matches
from mzsleuth.formula import evidence_kernels as kernels
from mzsleuth.formula.fragment_kernels import sum_fragment_odds
from mzsleuth.formula.model import FormulaModel, describe_atoms
from mzsleuth.formula.peak_list import PeakList, list_peaks, survey_envelope
from mzsleuth.formula.query import METHYL_LOSS, Query, Ranking, adduct_arrays
from mzsleuth.formula.settings import FormulaSettings
from mzsleuth.formula.shortlist import (
    Candidates,
    adduct_traits,
    find_finalists,
    parent_fits,
    score_before_fragments,
    weigh,
)
from mzsleuth.spectrum import Spectrum

_PLAIN_EVIDENCE = np.delete(np.arange(kernels.N_EVIDENCE), [kernels.OFFSET_PPM, kernels.SMALLEST_LOSS])
_PROTON_MASS = Adduct.parse("[M+H]+").mass_shift


class Pool(NamedTuple):
    """A spectrum's shortlist, with its evidence, a first score by Bayes' rule, and the network's inputs."""

    candidates: Candidates
    peaks: PeakList
    sigma_ppm: float
    evidence: np.ndarray
    first_score: np.ndarray
    inputs: np.ndarray


def _cluster_evidence(query: Query, peaks: PeakList, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    """The weight of the bare ion's peak, which clusters fall apart to, and of all heavier peaks."""
    mz, unit_error, weight, _ = peaks.values
    if len(query.adducts) == 1 or query.is_ei:
        return np.zeros(len(candidates.mz)), np.zeros(len(candidates.mz))
    molecules, _, shifts, charges = adduct_arrays(query.alphabet, query.adducts)
    shift = np.where((molecules > 1) | (shifts < 0), shifts, np.sign(charges) * _PROTON_MASS)[
        candidates.adduct
    ]
    distance = mz - (candidates.counts @ query.alphabet.masses + shift)[:, None]
    bare = (np.abs(distance) < 3 * query.sigma_ppm * unit_error) @ weight
    return bare, (distance > 0.5) @ weight / (weight.sum() + 0.1)


def _fragment_odds(
    query: Query, peaks: PeakList, model: FormulaModel, ions: np.ndarray, charges: np.ndarray,
    fragments: np.ndarray, sigma_ppm: float,
) -> np.ndarray:  # fmt: skip
    alphabet, atoms = query.alphabet, describe_atoms(query.alphabet.symbols)
    return sum_fragment_odds(
        ions, np.sign(charges), fragments, peaks.values, sigma_ppm,
        (alphabet.masses, alphabet.valences, atoms.keys, atoms.places), model.pieces(is_ei=False),
        (model.arrays["fragment_first"], model.arrays["fragment_second"]),
    ).T  # fmt: skip


def gather(
    query: Query, settings: FormulaSettings, model: FormulaModel, survey: Spectrum | None = None
) -> Pool:
    peaks = list_peaks(query, settings)
    parents = peaks.parents
    envelope = None if survey is None or query.is_ei else survey_envelope(query, survey)
    candidates, sigma_ppm = find_finalists(query, peaks, model, envelope)
    charges = adduct_arrays(query.alphabet, query.adducts)[3][candidates.adduct]
    evidence, fragments = weigh(query, peaks, model, candidates.ions, charges, sigma_ppm)

    n_peaks, total_weight = len(peaks.chosen), float(peaks.values[2].sum())
    # The network for MS/MS never saw an MS1 scan: that evidence is added to its output.
    seen = (
        candidates
        if envelope is None
        else candidates._replace(isotope_misfits=0 * candidates.isotope_misfits)
    )
    first_score = score_before_fragments(query, parents, seen, sigma_ppm)
    first_score += evidence[:, kernels.LIKELIHOOD] * (1 + n_peaks) ** -0.33
    offset_ppm = evidence[:, kernels.OFFSET_PPM].copy()
    # From here on, a row is a feature and a column a candidate.
    compared = np.concatenate([
        [first_score, candidates.log_prior, model.relatives(candidates.counts, query.alphabet)],
        parent_fits(query, parents, candidates, sigma_ppm, offset_ppm),
        seen.isotope_misfits.T, evidence.T[_PLAIN_EVIDENCE],
        [np.abs(offset_ppm) / sigma_ppm, evidence[:, kernels.SMALLEST_LOSS] / 30],
    ], dtype=np.float32)  # fmt: skip
    difference = compared - compared[:, first_score.argmax(), None]
    of_parent = np.array([
        np.log(parents.intensity + 1e-4), np.log(parents.prominence + 1e-4), parents.satellite,
        np.log(parents.envelopes[:, 3] + 1e-3) * query.is_ei,
        np.isnan(parents.stated_mz), np.isnan(parents.peak_mz),
    ])  # fmt: skip
    sizes = 1 + n_peaks, 1 + total_weight, sigma_ppm, query.sigma_ppm, query.sigma_spread
    context = np.array([*map(math.log, sizes), query.precursor_mz is None, len(query.adducts) > 1])
    rows = [
        np.maximum(difference[:1], -60) / 4, np.arcsinh(difference), np.arcsinh(compared),
        [evidence[:, kernels.EXPLAINED_PEAKS] / (n_peaks + 1),
         evidence[:, kernels.EXPLAINED_WEIGHT] / (total_weight + 0.1)],
        np.log1p(candidates.counts @ describe_atoms(query.alphabet.symbols).to_common[:, 2:]).T,
        of_parent[:, candidates.parent], adduct_traits(query.adducts)[candidates.adduct].T,
        [*_cluster_evidence(query, peaks, candidates), np.log(candidates.mz), charges > 0],
        context[:, None].repeat(len(charges), axis=1),
    ]  # fmt: skip
    if not query.is_ei:
        odds = _fragment_odds(query, peaks, model, candidates.ions, charges, fragments, sigma_ppm)
        gaps = odds - odds[:, first_score.argmax(), None]
        gaps[:-1] *= (1 + n_peaks) ** -0.33
        rows += [np.maximum(gaps, -30) / 4, np.arcsinh(gaps), odds[:-1] / (4 * n_peaks + 4), odds[-1:] / 2]
    inputs = np.ascontiguousarray(np.concatenate(rows, dtype=np.float32).T)
    return Pool(candidates, peaks, sigma_ppm, evidence, first_score, inputs)


def rank_auto(
    query: Query, settings: FormulaSettings, model: FormulaModel, survey: Spectrum | None = None
) -> Ranking:
    """Scores are log-odds against the right formula being none of those listed."""
    candidates, peaks, sigma_ppm, evidence, _, inputs = gather(query, settings, model, survey)
    score = model.network("ei" if query.is_ei else "tandem", inputs)
    if survey is not None and not query.is_ei:
        misfit = candidates.isotope_misfits.sum(axis=1)
        score -= misfit - misfit.min()
    top = max(score.max(), 0)
    odds = np.exp(score - top)
    probability = odds / (odds.sum() + math.exp(-top))
    absent = np.nan
    if query.precursor_mz is None:
        is_intact = np.array([adduct != METHYL_LOSS for adduct in query.adducts])
        absent = max(1 - probability[is_intact[candidates.adduct]].sum(), 0)

    parents = peaks.parents
    no_peak = np.isnan(parents.peak_mz)
    parent_mz = np.where(no_peak, parents.stated_mz, parents.peak_mz)[candidates.parent]
    has_peak = ~no_peak[candidates.parent]
    total = query.intensity.sum()
    intensity = evidence[:, kernels.EXPLAINED_INTENSITY] + parents.intensity[candidates.parent] / total
    intensity /= max(1 - query.intensity @ peaks.is_satellite / total, 1e-9)
    n_explained = evidence[:, kernels.EXPLAINED_PEAKS]
    loss = np.where(n_explained > 0, evidence[:, kernels.SMALLEST_LOSS], np.nan)
    order = np.lexsort((np.abs(parent_mz - candidates.mz), -score))
    return Ranking(
        candidates.counts[order], candidates.adduct[order], probability[order], score[order],
        parent_mz[order], (n_explained + has_peak)[order], np.minimum(intensity, 1)[order], loss[order],
        sigma_ppm, absent,
    )  # fmt: skip


def annotate_auto(
    query: Query, peaks: PeakList, model: FormulaModel, ion: np.ndarray, adduct: Adduct, sigma_ppm: float
) -> Matches:
    """The likeliest fragment of one ion at each peak; `target` indexes the query's peaks."""
    assigned = weigh(query, peaks, model, ion[np.newaxis], np.array([adduct.charge]), sigma_ppm)[1][0]
    explained = assigned.any(axis=1)
    counts, index = assigned[explained].astype(np.int64), peaks.chosen[explained]
    return Matches(
        counts, index, query.mz[index] + adduct.polarity * ELECTRON_MASS - counts @ query.alphabet.masses
    )
