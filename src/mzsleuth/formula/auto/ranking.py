"""The default method: gather the evidence for each finalist, and let a network weigh it."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import Alphabet, Matches
from mzsleuth.errors import InputError
from mzsleuth.formula.auto.evidence_kernels import AT
from mzsleuth.formula.auto.headers.bend import straightened
from mzsleuth.formula.auto.headers.corrections import Corrected, states_unit_analyser
from mzsleuth.formula.auto.headers.readings import Reading, describe_change, other_readings
from mzsleuth.formula.auto.inputs import (
    as_table,
    ei_columns,
    network_inputs,
    peak_temper,
    tandem_columns,
)
from mzsleuth.formula.auto.losses import infer_molecules
from mzsleuth.formula.auto.model import FormulaModel
from mzsleuth.formula.auto.peak_list import PeakList, list_peaks
from mzsleuth.formula.auto.shortlist import (
    Ms1Evidence,
    Weighed,
    find_finalists,
    score_before_fragments,
    weigh,
)
from mzsleuth.formula.query import UNIT_MASS, PreparedSpectrum, Ranking, adduct_arrays

_DOUBT_TO_WIDEN = 0.02  # a higher chance that nothing listed is right has the other readings tried
_OVERRULES_CHARGE = 0.9  # the probability that a formula needs where none fits a stated multiple charge
# A judgement: the libraries have too few ammonium adducts to learn from. Sugars keep it, and lose water.
_AMMONIUM, _KEPT_AMMONIA_COST, _LIGHT_LOSS_DA = Adduct.parse("[M+NH4]+"), 3.0, 40.0
_OTHER_EFFORT = 0.2  # of a full search, for readings that are seldom right
_EI_SHIFT_SIGMAS, _EI_SHIFT_SUPPORT = 2.0, 6.0  # EI has peaks enough to settle a shift alone
# Unit resolution: the log-odds from familiar fragments, and the most weight that any formula may explain.
_UNIT_SUPPORT, _UNIT_EXPLAINED, _UNIT_FILE_EXPLAINED, _UNIT_PEAKS = 0.0, 0.5, 0.95, 5
_UNIT_SIGMAS = 2.5  # peaks that fit only with this many times the assumed error are not explained
_HEAVY_LINE, _UNEXPLAINED_PATTERN = 0.04, -2.5  # M+2 over M, and log-odds, for a warning on the elements


class FileEvidence(NamedTuple):
    """What the other spectra of its file say of a spectrum; by default, nothing.

    `doubt_odds` holds log-odds to add to readings. `is_unit_resolution` is None where that is unclear.
    `precursor_sigma_ppm` is the error of the precursors that it states, and `known_odds` holds log-odds
    to add to known formulas.
    """

    bias_ppm: float = 0.0
    doubt_odds: Mapping[str, float] = MappingProxyType({})
    is_unit_resolution: bool | None = None
    precursor_sigma_ppm: float | None = None
    known_odds: float = 0.0


class Part(NamedTuple):
    """One reading's finalists, and their table of inputs."""

    found: Weighed
    table: np.ndarray


class Pool(NamedTuple):
    """The finalists of all readings, each formula and adduct once. `rows` index the parts end to end."""

    parts: Sequence[Part]
    rows: np.ndarray
    alphabet: Alphabet
    adducts: tuple[Adduct, ...]
    counts: np.ndarray
    adduct: np.ndarray
    first_score: np.ndarray
    inputs: np.ndarray
    outside: np.ndarray


class FormulaSearch:
    """One spectrum on its way through `auto`."""

    def __init__(self, record: Corrected, model: FormulaModel, of_file: FileEvidence) -> None:
        bias_ppm = of_file.bias_ppm
        record, query, self.familiar = straightened(record, model, bias_ppm)
        self.record, self.model, self.of_file = record, model, of_file
        if of_file.precursor_sigma_ppm and not query.is_ei:
            query = replace(query, precursor_sigma_ppm=of_file.precursor_sigma_ppm)
        self.network = "ei" if query.is_ei else "tandem"
        self.notices = [*record.notices, query.notice]
        if query.is_ei and record.settings.mass_bias_ppm is None:
            shift_ppm, support = self.familiar.best_shift(query.polarity, query.sigma_ppm)
            if abs(shift_ppm) > _EI_SHIFT_SIGMAS * query.sigma_ppm and support > _EI_SHIFT_SUPPORT:
                query, bias_ppm = query.shifted(shift_ppm), bias_ppm + shift_ppm
                self.notices.append(
                    describe_change(query, Reading(query, "shift", True, bias_ppm), query.adducts[0], 0)
                )
        if query.rounding_da >= 0.1 and query.parent_peak is None:
            self.notices.append(
                "the precursor has one decimal and no peak, which leaves the formula in doubt"
            )
        self.stated = Reading(query, bias_ppm=bias_ppm)
        self.others = list(
            other_readings(self.stated, record.spectrum, record.settings, record.survey, self.familiar)
        )

    def _ms1_evidence(self, reading: Reading) -> Ms1Evidence:
        query, survey = reading.query, self.record.survey
        if survey is None or query.is_ei:
            return Ms1Evidence()
        peak = survey.peak(query.parent_mz * (1 + 1e-6 * reading.bias_ppm), query.reach_da)
        if not peak[1]:
            return Ms1Evidence()
        support = [survey.adduct_support(peak, adduct, query.sigma_ppm) for adduct in query.adducts]
        return Ms1Evidence(survey.envelope(query, reading.bias_ppm), np.array(support))

    def weigh_reading(self, reading: Reading) -> Part:
        query, model = reading.query, self.model
        peaks = list_peaks(query, self.record.settings)
        effort = 1.0 if reading.is_prompted or not reading.doubt else _OTHER_EFFORT
        candidates, sigma_ppm = find_finalists(query, peaks, model, self._ms1_evidence(reading), effort)
        if log_odds := self.of_file.doubt_odds.get(reading.doubt):
            candidates = candidates._replace(outside=candidates.outside + log_odds)
        charges = adduct_arrays(query.alphabet, query.adducts)[3][candidates.adduct]
        found = Weighed(
            reading,
            peaks,
            candidates,
            sigma_ppm,
            *weigh(query, peaks, model, candidates.ions, charges, sigma_ppm),
        )
        if not query.is_ei:
            columns = tandem_columns(found, model, self.familiar, self.stated.bias_ppm)
        elif query.precursor_mz is None and len(query.adducts) > 1 and not self.record.settings.adducts:
            found, gain, routes = self._with_inferred_molecules(found)
            columns = ei_columns(found, model, gain, routes)
        else:
            columns = ei_columns(found, model, np.zeros(len(charges)), np.zeros(len(charges)))
        outside = found.candidates.outside + self.of_file.known_odds * (found.candidates.known > 0)
        found = found._replace(candidates=found.candidates._replace(outside=outside - _ammonium_cost(found)))
        return Part(found, as_table(self.network, columns, len(found.evidence)))

    def _with_inferred_molecules(self, found: Weighed) -> tuple[Weighed, np.ndarray, np.ndarray]:
        query, peaks, sigma_ppm = found.reading.query, found.peaks, found.sigma_ppm
        score = score_before_fragments(query, peaks.parents, found.candidates, sigma_ppm)
        score += found.evidence[:, AT.likelihood] * peak_temper(peaks)
        heaviest_mz = (self.record.settings.parent_range or (0, math.inf))[1]
        query, candidates, rows, routes = infer_molecules(found, self.model, score, heaviest_mz)
        if not len(rows):
            return found, np.zeros(len(score)), np.zeros(len(score))
        evidence, gain = found.evidence[rows], np.zeros(len(rows))
        if (inferred := (candidates.counts != candidates.ions).any(axis=1)).any():
            molecules = candidates.counts[inferred]
            whole = weigh(
                query, peaks, self.model, molecules, np.ones(len(molecules)), sigma_ppm, in_full=False
            )[0]
            gain[inferred] = whole[:, AT.likelihood] - evidence[inferred, AT.likelihood]
        reading = found.reading._replace(query=query)
        return Weighed(reading, peaks, candidates, sigma_ppm, evidence, found.fragments[rows]), gain, routes

    def weigh_others(self) -> list[Part]:
        parts = []
        for reading in self.others:
            with suppress(InputError):  # nothing fits this reading
                parts.append(self.weigh_reading(reading))
        return parts

    def pool(self, parts: Sequence[Part], others_were_tried: bool) -> Pool:
        first = parts[0].found
        alphabet, adducts, table = first.reading.query.alphabet, first.reading.query.adducts, parts[0].table
        counts, adduct, outside = first.candidates.counts, first.candidates.adduct, first.candidates.outside
        rows = np.arange(len(adduct))
        if len(parts) > 1:
            queries = [part.found.reading.query for part in parts]
            alphabet = max((query.alphabet for query in queries), key=lambda own: len(own.symbols))
            alphabet = alphabet.including(symbol for query in queries for symbol in query.alphabet.symbols)
            adducts = tuple(dict.fromkeys(adduct for query in queries for adduct in query.adducts))
            lists = [(query, part.found.candidates) for query, part in zip(queries, parts, strict=True)]
            counts = np.concatenate(
                [own.counts @ (np.array(q.alphabet.symbols)[:, None] == alphabet.symbols) for q, own in lists]
            )
            adduct = np.concatenate(
                [np.array([adducts.index(a) for a in q.adducts])[own.adduct] for q, own in lists]
            )
            outside = np.concatenate([own.outside for _, own in lists])
            table = np.concatenate([part.table for part in parts], axis=1)
            order = np.argsort(-table[0], kind="stable")
            identity = np.rint(1e7 * (counts @ alphabet.masses)) * len(adducts) + adduct
            rows = np.sort(order[np.unique(identity[order], return_index=True)[1]])
            counts, adduct, outside, table = counts[rows], adduct[rows], outside[rows], table[:, rows]
        inputs = network_inputs(self.network, table, peak_temper(first.peaks), others_were_tried)
        return Pool(parts, rows, alphabet, adducts, counts, adduct, table[0], inputs, outside)

    def _score(self, pool: Pool) -> tuple[np.ndarray, np.ndarray, float]:
        """Each candidate's score and probability, and the chance that none is right."""
        score = self.model.network(self.network, pool.inputs) + pool.outside
        top = max(score.max(), 0)
        odds = np.exp(score - top)
        probability = self.record.trust * odds / (odds.sum() + math.exp(-top))
        return score, probability, max(1 - float(probability.sum()), 0)

    def rank(self) -> Ranking:
        """Scores are log-odds against the right formula being none of those listed."""
        try:
            parts = [self.weigh_reading(self.stated)]
        except InputError:
            self._refuse_unit_resolution([])
            self.others = [
                reading for reading in self.others if reading.is_prompted or reading.doubt == "adduct"
            ]
            if not (parts := self.weigh_others()):
                raise
            ranking = self._ranking(self.pool(parts, True))
            if self.stated.query.charge > 1 and ranking.probability[0] < _OVERRULES_CHARGE:
                raise  # it may well be a peptide with that charge
            return ranking
        self._refuse_unit_resolution(parts)
        if not any(reading.is_prompted for reading in self.others):
            pool = self.pool(parts, not self.others)
            scored = self._score(pool)
            keenest = max(
                (self.of_file.doubt_odds.get(other.doubt, 0) for other in self.others), default=-math.inf
            )
            if scored[2] * math.exp(keenest / 2) < _DOUBT_TO_WIDEN:
                return self._ranking(pool, scored)
        return self._ranking(self.pool([*parts, *self.weigh_others()], True))

    def _refuse_unit_resolution(self, parts: Sequence[Part]) -> None:
        """A quadrupole or ion trap may write many decimals, but its peaks fit no formulas."""
        familiar, spectrum = self.familiar, self.record.spectrum
        support = familiar.unit_support
        if len(spectrum) < _UNIT_PEAKS or self.record.settings.sigma_ppm is not None:
            return
        is_unit = self.of_file.is_unit_resolution
        if is_unit or (is_unit is None and support > _UNIT_SUPPORT) or states_unit_analyser(spectrum):
            shares = [
                part.found.evidence[:, AT.explained_weight].max() / (part.found.peaks.values[2].sum() + 1e-9)
                for part in parts
                if part.found.sigma_ppm < _UNIT_SIGMAS * self.stated.query.sigma_ppm
            ]
            if max(shares, default=0) < (_UNIT_FILE_EXPLAINED if is_unit else _UNIT_EXPLAINED):
                raise InputError(UNIT_MASS)

    def _ranking(self, pool: Pool, scored: tuple[np.ndarray, np.ndarray, float] | None = None) -> Ranking:
        score, probability, formula_absent = scored or self._score(pool)
        described = [_describe(part.found, place) for place, part in enumerate(pool.parts)]
        values = described[0] if len(described) == 1 else np.concatenate(described, axis=1)[:, pool.rows]
        order = np.lexsort((values[-2], -score))
        *shown, _, part_of = values[:, order]
        best, query = pool.parts[int(part_of[0])].found, self.stated.query
        notices = self.notices
        if best.reading.doubt:
            notices = [
                *notices,
                describe_change(query, best.reading, pool.adducts[pool.adduct[order[0]]], shown[0][0]),
            ]
        if self.record.survey is not None and pool.outside.max() < _UNEXPLAINED_PATTERN:
            envelope = self._ms1_evidence(best.reading).envelope
            if envelope is not None and envelope[0, 1] > _HEAVY_LINE:
                notices = [
                    *notices,
                    "no formula fits the M+2 line in MS1; check that Cl, Br and S are searched",
                ]
        ion_absent = math.nan
        if query.precursor_mz is None:
            is_intact = np.array([not adduct.change or len(pool.adducts) == 1 for adduct in pool.adducts])
            ion_absent = max(1 - probability[is_intact[pool.adduct]].sum(), 0)
        parent_mz, n_explained, intensity, loss, sigma_ppm, bias_ppm = shown
        counts = pool.counts[order]
        known = self.model.known.count(counts, pool.alphabet, may_be_silylated=query.is_ei)
        return Ranking(
            pool.alphabet, pool.adducts, counts, pool.adduct[order], probability[order], score[order],
            parent_mz, n_explained, intensity, loss, sigma_ppm, bias_ppm, known, ion_absent, formula_absent,
            tuple(filter(None, notices)), best.reading.doubt,
        )  # fmt: skip


def _ammonium_cost(found: Weighed) -> np.ndarray | float:
    """Ammonia leaves first, so light fragments that need its nitrogen speak against a guess of [M+NH4]+."""
    query, candidates = found.reading.query, found.candidates
    if _AMMONIUM not in query.adducts or len(query.adducts) == 1:
        return 0.0
    nitrogen, (mz, _, weight, _) = query.alphabet.symbols.index("N"), found.peaks.values
    needs_it = found.fragments[:, :, nitrogen] > candidates.counts[:, nitrogen, None]
    share = np.minimum(needs_it @ (weight * (mz < query.parent_mz - _LIGHT_LOSS_DA)), 1)
    return _KEPT_AMMONIA_COST * share * (candidates.adduct == query.adducts.index(_AMMONIUM))


def _describe(found: Weighed, place: int) -> np.ndarray:
    """Rows of the values that `Ranking` shows, then of the parent's mass error in Da, and of `place`."""
    query, parents, parent = found.reading.query, found.peaks.parents, found.candidates.parent
    evidence = found.evidence.T
    no_peak = np.isnan(parents.peak_mz)
    parent_mz = np.where(no_peak, parents.stated_mz, parents.peak_mz)[parent]
    total = query.intensity.sum()
    intensity = evidence[AT.explained_intensity] + parents.intensity[parent] / total
    intensity /= max(1 - query.intensity @ found.peaks.is_satellite / total, 1e-9)
    n_explained = evidence[AT.explained_peaks]
    values = np.empty((8, len(parent)))
    values[:4] = (
        parent_mz, n_explained + ~no_peak[parent], np.minimum(intensity, 1),
        np.where(n_explained > 0, evidence[AT.smallest_loss], np.nan),
    )  # fmt: skip
    values[4], values[5] = found.sigma_ppm, found.reading.bias_ppm
    values[6], values[7] = np.abs(parent_mz - found.candidates.mz), place
    return values


def annotate_auto(
    query: PreparedSpectrum,
    peaks: PeakList,
    model: FormulaModel,
    ion: np.ndarray,
    adduct: Adduct,
    sigma_ppm: float,
) -> Matches:
    """The likeliest fragment of one ion at each peak; `target` indexes the query's peaks."""
    assigned = weigh(query, peaks, model, ion[np.newaxis], np.array([adduct.charge]), sigma_ppm)[1][0]
    explained = assigned.any(axis=1)
    counts, index = assigned[explained].astype(np.int64), peaks.chosen[explained]
    return Matches(
        counts, index, query.mz[index] + adduct.polarity * ELECTRON_MASS - counts @ query.alphabet.masses
    )
