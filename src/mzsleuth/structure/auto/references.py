"""The compounds that a model has spectra of, and what they say about a candidate."""

from __future__ import annotations

import json
import threading
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mzsleuth.errors import InputError
from mzsleuth.structure.auto.fragments import MAX_PEAKS, Fragments
from mzsleuth.structure.auto.regression import Regression, solved_from_stored, solved_to_stored
from mzsleuth.structure.auto.regression_kernels import fingerprint_sums, spread_rows
from mzsleuth.structure.molecules.fingerprints import FEATURES, Molecules
from mzsleuth.structure.molecules.graph_kernels import prepare_references, sum_weights, take_ragged, tanimoto
from mzsleuth.structure.molecules.graphs import Graphs, smiles_of
from mzsleuth.structure.molecules.parsing import components
from mzsleuth.structure.protocols import Candidate

MAX_REFERENCES = 10_000
_POLARITIES = {1: "positive", -1: "negative"}
_MIN_COMPOUNDS_WITH_FEATURE = 5  # a rarer feature cannot be learnt
_BOUNDS = (0.02, 0.98)  # no predicted feature is trusted further
# These keep the rarest features from ruling three views of the fit; the last two were set on held-out
# formulas.
_VARIANCE_FLOOR, _TEMPERED_FLOOR, _RATIO_FLOOR = 0.01, 0.001, 0.003
_COMMON_SHARE = 0.05  # of compounds: parts the features that are predicted well from those that tell much
_NEAREST_SPECTRA = 200
VIEWS = ("log_odds", "standardised", "tempered", "log_ratio", "chance", "learnt")  # of a predicted feature

Label = tuple[str, Candidate]
"""A compound's formula, and its structure and name as a candidate."""


@dataclass(frozen=True)
class Prediction:
    """What one spectrum says before any candidate is looked at.

    The arrays have an entry for each reference compound. `weights` has a row for each of the `VIEWS`,
    with an entry for each learnt feature and a last one for all the rest. `isomer_features` are sorted.
    """

    coefficients: np.ndarray
    cosine: np.ndarray
    has_spectrum: np.ndarray
    is_isomer: np.ndarray
    isomer_features: np.ndarray
    weights: np.ndarray
    hidden: tuple[int, ...] = ()

    def as_if_unknown(self, *rows: int) -> Prediction:
        """As if these references, isomers of the spectrum's compound, were not there."""
        cosines = self.cosine.copy()
        cosines[list(rows)] = 0
        return replace(self, cosine=cosines, hidden=rows)

    def as_if_matched(self, row: int, cosine: float) -> Prediction:
        """As if that reference's spectrum were another, with this cosine."""
        cosines = self.cosine.copy()
        cosines[row] = cosine
        return replace(self, cosine=cosines)


class _Solution(NamedTuple):
    owners: np.ndarray
    regression: Regression
    usual: np.ndarray  # the share of these compounds that has each feature


class References:
    """Compounds, each with at most one merged spectrum in each polarity.

    `solved` holds the stored kernels by polarity. Without it, as for a file of version 1, they are solved on
    first use and not rounded. A compound has no label (None) if it came from such a file.
    """

    def __init__(
        self,
        graphs: Graphs,
        owners: Sequence[int],
        spectra: Sequence[Fragments],
        labels: Sequence[Label | None],
        solved: Mapping[int, np.ndarray] | None,
    ) -> None:
        if len(graphs) > MAX_REFERENCES:
            raise InputError(
                f"a model holds at most {MAX_REFERENCES:,} compounds, not {len(graphs):,}; train on fewer"
            )
        self.molecules = Molecules.of(graphs)
        self.owners = np.array(owners, np.int64)
        self.spectra, self.labels, self._solved = list(spectra), list(labels), solved
        self.row_of = {identity: row for row, identity in enumerate(self.molecules.identity.tolist())}
        self._by_identity = np.argsort(self.molecules.identity)
        self._keys = np.zeros(len(graphs), np.int64)
        self._keys[self.owners] = [item.molecule_key for item in spectra]
        self._bits = prepare_references(self.molecules.bits)
        self._frequency = np.bincount(self.molecules.feature_numbers, minlength=FEATURES).astype(np.int32)
        self._vocabulary = np.flatnonzero(self._frequency >= _MIN_COMPOUNDS_WITH_FEATURE)
        self._column = np.full(FEATURES, len(self._vocabulary), np.int32)
        self._column[self._vocabulary] = np.arange(len(self._vocabulary))
        columns = self._column[self.molecules.feature_numbers]
        learnt = np.flatnonzero(columns < len(self._vocabulary))
        self._learnt_columns = columns[learnt], np.searchsorted(learnt, self.molecules.starts)
        self._solutions: dict[int, _Solution] = {}
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self.molecules)

    def candidates(self) -> list[Label]:
        """Every compound, for the default database."""
        found = []
        for row, label in enumerate(self.labels):
            if label is None:
                try:
                    smiles, formula = components(smiles_of(self.molecules.graphs.record(row)))[0]
                except InputError:
                    continue
                label = formula, Candidate(smiles)
            found.append(label)
        return found

    def kernels_but(self, changed: Collection[int]) -> dict[int, np.ndarray]:
        """The stored kernels that stay right when spectra of the `changed` polarities are added."""
        kept = {item.polarity for item in self.spectra}.difference(changed)
        return {polarity: stored for polarity, stored in (self._solved or {}).items() if polarity in kept}

    def _spectra_of(self, polarity: int) -> list[int]:
        """Where there is no spectrum of this polarity, those of the other stand in."""
        rows = [row for row, item in enumerate(self.spectra) if item.polarity == polarity]
        return rows or np.unique(self.owners, return_index=True)[1].tolist()

    def _solution(self, polarity: int) -> _Solution:
        with self._lock:
            if polarity not in self._solutions:
                rows, stored = self._spectra_of(polarity), (self._solved or {}).get(polarity)
                solved = None if stored is None else solved_from_stored(stored)
                regression = Regression([self.spectra[row] for row in rows], solved, self._solved is None)
                is_owner = np.bincount(self.owners[rows], minlength=len(self)).astype(np.float32)
                usual = self._feature_totals(is_owner) / np.float32(len(rows))
                self._solutions[polarity] = _Solution(self.owners[rows], regression, usual)
            return self._solutions[polarity]

    def _feature_totals(self, amounts: np.ndarray) -> np.ndarray:
        """For each learnt feature, the sum of the `amounts` of the references that have it."""
        return spread_rows(*self._learnt_columns, amounts, len(self._vocabulary))

    def predict(self, fragments: Fragments) -> Prediction:
        """Predict the chance of each fingerprint feature, as weights to sum over a candidate's."""
        owners, regression, usual = self._solution(fragments.polarity)
        coefficients, cosine, has_spectrum = np.zeros((3, len(self)), np.float32)
        coefficients[owners], cosine[owners] = regression.solve(fragments)
        has_spectrum[owners] = 1
        chance = self._feature_totals(coefficients) + (1 - coefficients.sum()) * usual
        # A feature that is common enough only thanks to an isomer would give a known compound away.
        is_isomer = self._keys == fragments.molecule_key
        features = np.sort(self._features_of(is_isomer))
        counts = np.searchsorted(features, features, "right") - np.searchsorted(features, features)
        ours, theirs, bounded = chance.clip(*_BOUNDS), usual.clip(*_BOUNDS), chance.clip(0, 1)
        weights = np.zeros((len(VIEWS), len(chance) + 1), np.float32)
        view = dict(zip(VIEWS, weights[:, :-1], strict=True))
        np.log(ours * (1 - theirs) / (theirs * (1 - ours)), out=view["log_odds"])
        np.divide(chance - usual, np.sqrt(usual + _VARIANCE_FLOOR), out=view["standardised"])
        np.arcsinh(2 * (chance - usual) / np.sqrt(usual + _TEMPERED_FLOOR), out=view["tempered"])
        np.log((bounded + _RATIO_FLOOR) / (usual + _RATIO_FLOOR), out=view["log_ratio"])
        view["chance"][:], view["learnt"][:] = bounded, 1
        weights[
            :, self._column[features[self._frequency[features] - counts < _MIN_COMPOUNDS_WITH_FEATURE]]
        ] = 0
        return Prediction(coefficients, cosine, has_spectrum, is_isomer, features, weights)

    def _features_of(self, chosen: np.ndarray) -> np.ndarray:
        return take_ragged(self.molecules.feature_numbers, self.molecules.starts, np.flatnonzero(chosen))[0]

    def feature_sums(self, molecules: Molecules, weights: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """Two rows: each molecule's sum of one of a prediction's `weights`, and its sum of the `prior`."""
        return sum_weights(molecules.feature_numbers, molecules.starts, self._column, weights, prior)

    def likeness(self, molecules: Molecules, without: int | None = None) -> np.ndarray:
        """Similarity to the nearest reference but one `without`: the baseline that ignores the spectrum."""
        others = self.molecules.identity != without
        parts = np.array_split(molecules.bits, 1 + len(molecules) // 500)
        return np.concatenate(
            [tanimoto(bits, *self._bits)[0].max(axis=1, where=others, initial=0) for bits in parts]
        )

    def rows(self, molecules: Molecules, hidden: Collection[int] = ()) -> np.ndarray:
        """Each molecule's row among the references, or -1 if it has none or that row is `hidden`."""
        places = np.searchsorted(self.molecules.identity, molecules.identity, sorter=self._by_identity)
        rows = self._by_identity[np.minimum(places, len(self) - 1)]
        is_known = self.molecules.identity[rows] == molecules.identity
        return np.where(is_known & ~np.isin(rows, list(hidden)) if hidden else is_known, rows, -1)

    def fingerprint_evidence(self, prediction: Prediction, molecules: Molecules) -> dict[str, np.ndarray]:
        """How each molecule's features fit the predicted ones, and how many only its isomers have."""
        totals = fingerprint_sums(
            molecules.feature_numbers, molecules.starts, self._column, prediction.weights, self._frequency,
            prediction.isomer_features, _COMMON_SHARE * len(self),
        )  # fmt: skip
        sums, size = dict(zip((*VIEWS, "common", "unseen"), totals.T, strict=True)), np.diff(molecules.starts)
        return {
            "feature_log_odds": sums["log_odds"] / np.sqrt(size),
            "feature_fit": sums["standardised"] / np.sqrt(size),
            "tempered_feature_fit": sums["tempered"] / np.sqrt(size),
            "feature_log_ratio": sums["log_ratio"] / np.sqrt(size),
            "common_log_odds": sums["common"] / np.sqrt(size),
            "feature_chance": sums["chance"] / size,
            "fingerprint_tanimoto": sums["chance"]
            / (size + prediction.weights[VIEWS.index("chance")].sum() - sums["chance"]),
            "learnt_share": sums["learnt"] / size,
            "unseen_share": sums["unseen"] / size,
            "log_features": np.log(size),
        }

    def similarity_evidence(
        self, prediction: Prediction, molecules: Molecules, with_paths: bool
    ) -> dict[str, np.ndarray]:
        """Predicted similarity to the unknown, likeness to the references, and direct library matches."""
        by_word, totals = self._bits
        similarity = tanimoto(molecules.bits, by_word, totals[: 1 + with_paths])
        circular = similarity[0]
        own = self.rows(molecules, prediction.hidden)
        cosine, coefficients = prediction.cosine, prediction.coefficients
        known, measured = own >= 0, prediction.has_spectrum
        circular[known, own[known]] = 0
        isomers = np.flatnonzero(prediction.is_isomer)
        like_isomer = (circular[:, isomers] * cosine[isomers]).max(axis=1, initial=0)
        similarity[:, :, isomers] = 0
        by_reference = np.column_stack([coefficients, measured / measured.sum()])
        predicted, mean = (circular @ by_reference).T
        on_paths = {}
        if with_paths:
            predicted_paths, mean_paths = (similarity[1] @ by_reference).T
            on_paths = {
                "predicted_path_similarity": predicted_paths,
                "predicted_path_similarity_centred": predicted_paths - coefficients.sum() * mean_paths,
                "path_likeness": similarity[1].max(axis=1),
            }
        nearest = np.argsort(-cosine, kind="stable")[:_NEAREST_SPECTRA]
        alike, likeness = circular[:, nearest] * cosine[nearest], circular.max(axis=1)
        power = np.square(circular, out=circular)
        predicted_square = power @ coefficients
        np.square(power, out=power)
        others = np.column_stack([np.ones_like(cosine), measured, cosine, cosine * cosine])
        fourth, near_measured, near_cosine, near_square = (power @ others).T
        return {
            "predicted_similarity": predicted,
            "predicted_similarity_centred": predicted - coefficients.sum() * mean,
            "predicted_similarity_squared": predicted_square,
            **on_paths,
            "best_analogue": alike.max(axis=1),
            "analogues": np.cbrt((alike * alike * alike).sum(axis=1)),
            "likeness": likeness,
            "soft_likeness": fourth**0.25,
            "mean_likeness": mean,
            "cosine_of_neighbours": near_cosine / np.maximum(near_measured, 1e-9),
            "high_cosine_of_neighbours": np.sqrt(near_square / np.maximum(near_measured, 1e-9)),
            "best_isomer_analogue": like_isomer,
            "is_known": known,
            "has_spectrum": known * measured[own],
            "library_match": known * cosine[own],
        }

    def to_arrays(self) -> dict[str, np.ndarray]:
        facts = [(len(p), p.molecule_key, p.polarity, p.protons, p.kind) for p in self.spectra]
        arrays: dict[str, np.ndarray] = {
            "graphs": self.molecules.graphs.data,
            "labels": np.frombuffer(json.dumps(self.labels).encode(), np.uint8),
            "owners": self.owners,
            "spectra": np.array(facts, np.int64),
            "survival": np.array([item.survival for item in self.spectra]),
            "keys": np.concatenate([item.keys for item in self.spectra]),
            "shares": np.concatenate([item.share for item in self.spectra]),
        }
        for polarity, name in _POLARITIES.items() if self._solved is not None else ():
            arrays[f"solved_{name}"] = solved_to_stored(self._solution(polarity).regression.solved)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> References:
        """Raises ValueError for arrays that compiled code could not read safely."""
        facts, keys = arrays["spectra"].astype(np.int64), arrays["keys"].astype(np.int64)
        shares, sizes = arrays["shares"].astype(np.float32), facts[:, 0]
        ends = np.cumsum(sizes)
        in_bounds = len(facts) <= 2 * MAX_REFERENCES and 0 <= sizes.min() <= sizes.max() <= MAX_PEAKS
        if not (in_bounds and keys.shape == shares.shape == (ends[-1],)):
            raise ValueError("its reference spectra do not add up")
        spectra = [
            Fragments(
                keys[end - size : end], shares[end - size : end], key, polarity, protons, kind, survival
            )
            for end, (size, key, polarity, protons, kind), survival in zip(
                ends.tolist(), facts.tolist(), arrays["survival"].tolist(), strict=True
            )
        ]
        graphs = Graphs.from_bytes(arrays["graphs"].tobytes())
        stored = json.loads(arrays["labels"].tobytes()) if "labels" in arrays else [None] * len(graphs)
        labels = [label and (str(label[0]), Candidate(*map(str, label[1]))) for label in stored]
        solved = {p: arrays[key] for p, name in _POLARITIES.items() if (key := f"solved_{name}") in arrays}
        references = cls(graphs, arrays["owners"].tolist(), spectra, labels, solved or None)
        counts = {polarity: len(references._spectra_of(polarity)) for polarity in solved}
        if len(labels) != len(graphs) or any(
            solved[p].shape != (2, n * (n + 1) // 2) for p, n in counts.items()
        ):
            raise ValueError("its labels or its solved kernel do not fit its compounds")
        return references
