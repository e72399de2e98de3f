"""What the default model knows about each candidate. Every input of its networks is named here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mzsleuth.chem.keys import key_counts
from mzsleuth.learn.inputs import Inputs
from mzsleuth.structure.auto.fragment_net import FragmentNet, fit_to_peaks, fit_within_list
from mzsleuth.structure.auto.fragments import Fragments
from mzsleuth.structure.auto.references import VIEWS, Prediction, References
from mzsleuth.structure.molecules.fingerprints import Molecules

# Graded evidence reaches the ranker twice: as it is, and as its gap to the best of the list.
_GRADED_1 = (
    # From `fit_to_peaks`.
    "peak_fit_coarse", "peak_fit", "peak_fit_fine", "weak_peak_fit", "strong_peak_fit", "heavy_peak_fit",
    "peaks_reached", "peak_overlap", "prediction_seen",
    # From `References.fingerprint_evidence`, and the prior.
    "feature_log_odds", "feature_fit", "feature_chance", "learnt_share", "log_features", "prior",
    # From `References.similarity_evidence`.
    "predicted_similarity", "predicted_similarity_centred", "predicted_similarity_squared",
    "predicted_path_similarity", "predicted_path_similarity_centred", "best_analogue", "analogues",
    "likeness", "path_likeness", "soft_likeness", "mean_likeness",
)  # fmt: skip
_GRADED_2 = (
    *(name for name in _GRADED_1 if "path" not in name),  # paths took most of the time, and added nothing
    "peak_evidence", "worst_strong_peak", "peak_fit_in_list", "fingerprint_tanimoto",
    "common_log_odds", "unseen_share", "cosine_of_neighbours", "high_cosine_of_neighbours",
    "best_isomer_analogue", "tempered_feature_fit", "feature_log_ratio",
)  # fmt: skip
_LIBRARY = ("is_known", "has_spectrum", "library_match")
_CONTEXT_1 = ("log_peaks", "polarity", "survival", "log_heavy_atoms", "closest_spectrum")
_CONTEXT_2 = (*_CONTEXT_1, "closest_isomer", "log_candidates", "prior_of_list", "likeness_of_list")


# The screen gives log odds: these weigh a candidate's fit to the predicted fingerprint, its prior, and the
# logarithm of its number of features. They were fitted to the long lists of held-out formulas.
_SCREEN_FIT, _SCREEN_PRIOR, _SCREEN_SIZE = 0.425, 0.52, -4.8
_PLAIN_SCREEN_PRIOR = 0.6
_LEAST_SHORTLIST, _MOST_SHORTLIST = 16, 200


class Design(NamedTuple):
    """One generation of the default model. A stored model keeps the design that it was trained with.

    The shortlist holds the candidates whose screen lies within `reach` of the best.
    """

    number: int
    reach: float
    inputs: Inputs

    @property
    def is_plain(self) -> bool:
        return self.number == 1


def _ranker_inputs(graded: tuple[str, ...], context: tuple[str, ...]) -> Inputs:
    return Inputs(*graded, *_LIBRARY, *(f"{name}_gap" for name in graded), *context)


DESIGNS = {
    1: Design(1, np.inf, _ranker_inputs(_GRADED_1, _CONTEXT_1)),
    # On held-out formulas, this reach keeps 99% of the first hits that an endless one gives.
    2: Design(2, 6.0, _ranker_inputs(_GRADED_2, _CONTEXT_2)),
}
LATEST = DESIGNS[2]
# Gaps to the best are left out: with them, a left-out laboratory's absent compounds were called present.
PRESENCE_INPUTS = Inputs(*_GRADED_2, *_LIBRARY, *_CONTEXT_2)


@dataclass(frozen=True)
class Assessment:
    """A quick `screen` score for every isomer, and the evidence on those of the `shortlist`.

    `predicted` is the share of the spectrum that bond breaking gives each of these at each peak.
    """

    fragments: Fragments
    screen: np.ndarray
    shortlist: np.ndarray
    predicted: np.ndarray
    evidence: Mapping[str, np.ndarray]
    context: Mapping[str, float]

    def among(self, isomers: np.ndarray, design: Design) -> Assessment:
        """As if only these isomers, in ascending order, had been listed."""
        is_near = np.isin(self.shortlist, isomers[_near_best(self.screen[isomers], design.reach)])
        kept = is_near | (np.isin(self.shortlist, isomers) & self.evidence["is_known"])
        return replace(
            self,
            screen=self.screen[isomers],
            shortlist=np.searchsorted(isomers, self.shortlist[kept]),
            predicted=self.predicted[kept],
            evidence={name: column[kept] for name, column in self.evidence.items()},
        )

    def table(self, inputs: Inputs) -> np.ndarray:
        """A row of these inputs for each isomer of the shortlist."""
        columns = {
            **self.evidence,
            "peak_fit_in_list": fit_within_list(self.predicted, self.fragments),
            **self.context,
            "log_candidates": np.log(len(self.screen)),
            "prior_of_list": self.evidence["prior"].mean(),
            "likeness_of_list": self.evidence["likeness"].mean(),
        }
        table = np.empty((len(self.shortlist), len(inputs)), np.float32)
        for at, name in enumerate(inputs.names):
            table[:, at] = columns[name.removesuffix("_gap")]
        is_gap = [name.endswith("_gap") for name in inputs.names]
        return table - table.max(axis=0) * np.array(is_gap)


class Judges(NamedTuple):
    """The parts of a model that give evidence. `prior` weighs each fingerprint feature."""

    references: References
    net: FragmentNet
    prior: np.ndarray


def _near_best(screen: np.ndarray, reach: float, spare: int = 0) -> np.ndarray:
    order = np.argsort(-screen, kind="stable")
    count = np.count_nonzero(screen >= screen[order[min(spare, len(order) - 1)]] - reach)
    return order[: min(max(count, _LEAST_SHORTLIST + spare), _MOST_SHORTLIST + spare)]


def _screen(
    molecules: Molecules, judges: Judges, prediction: Prediction, plain: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each molecule's quick score, and its prior."""
    weights = prediction.weights[VIEWS.index("log_odds" if plain else "log_ratio")]
    fit, prior = judges.references.feature_sums(molecules, weights, judges.prior)
    if plain:
        return _z_scores(fit) + _PLAIN_SCREEN_PRIOR * _z_scores(prior), prior
    size = np.diff(molecules.starts)
    return _SCREEN_FIT * fit / np.sqrt(size) + _SCREEN_PRIOR * prior + _SCREEN_SIZE * np.log(size), prior


def assess(
    fragments: Fragments,
    molecules: Molecules,
    judges: Judges,
    design: Design,
    prediction: Prediction,
    spare: int = 0,
) -> Assessment:
    """Screen all isomers by fingerprint, then gather the costlier evidence for the best and the known.

    With `spare`, the shortlist is long enough for that many isomers to be taken out by `among`.
    """
    references, net, _ = judges
    screen, plausibility = _screen(molecules, judges, prediction, design.is_plain)
    chosen = references.rows(molecules, prediction.hidden) >= 0
    chosen[_near_best(screen, design.reach, spare)] = True
    shortlist = np.flatnonzero(chosen)
    best = molecules.take(shortlist)
    predicted = net.predict(best.graphs, fragments)
    evidence = {
        **fit_to_peaks(predicted, fragments),
        "prior": plausibility[shortlist],
        **references.fingerprint_evidence(prediction, best),
        **references.similarity_evidence(prediction, best, with_paths=design.is_plain),
    }
    context = {
        "log_peaks": np.log1p(len(fragments)),
        "polarity": fragments.polarity,
        "survival": fragments.survival,
        "log_heavy_atoms": np.log1p(key_counts(np.array(fragments.molecule_key))[1:].sum()),
        "closest_spectrum": prediction.cosine[~prediction.is_isomer].max(initial=0),
        "closest_isomer": prediction.cosine[prediction.is_isomer].max(initial=0),
    }
    return Assessment(fragments, screen, shortlist, predicted, evidence, context)


def _z_scores(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / max(float(values.std()), 1e-6)
