"""Comparing fingerprints: four distances, the shortlist, SVM weights and match quality."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Floats = NDArray[np.float64]


def tanimoto_distance(predicted: Floats, candidates: NDArray[np.int64]) -> Floats:
    """One minus the Tanimoto coefficient, in its form for counts."""
    shared = candidates @ predicted
    either = predicted @ predicted + np.square(candidates).sum(axis=1) - shared
    return np.asarray(1 - np.divide(shared, either, out=np.ones(len(shared)), where=either > 0))


def shortlist(predicted: Floats, candidates: NDArray[np.int64], size: int) -> NDArray[np.bool_]:
    """The `size` nearest candidates by Tanimoto distance, and any that tie with the last."""
    if len(candidates) <= size:
        return np.ones(len(candidates), dtype=bool)
    distance = tanimoto_distance(predicted, candidates)
    return np.asarray(distance <= np.partition(distance, size - 1)[size - 1])


def distance(
    kind: str, value: Floats, expectation: Floats, candidates: NDArray[np.int64], weights: Floats
) -> Floats:
    """One of the paper's four distances from a predicted fingerprint to each candidate's."""
    if kind == "tanimoto":
        return tanimoto_distance(value, candidates)
    squares = np.square(candidates - (expectation if kind == "expectation" else value))
    if kind != "euclidean":
        squares *= weights
    return np.asarray(np.sqrt(squares.sum(axis=1)))


def svm_weights(squares: Floats, matching: NDArray[np.bool_], fold: NDArray[np.int64]) -> Floats:
    """Digit weights, with a mean of 1, from a linear SVM on squared differences.

    Right and wrong structures weigh the same in total. Weights are averaged over the folds.
    Digits with a negative weight are set to 0 and the SVM is fitted again, until none is negative.
    If nothing is left, all digits count alike.
    """
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import LinearSVC

    parts = [fold != number for number in np.unique(fold)]
    parts = [part for part in parts if matching[part].any() and not matching[part].all()]
    active = np.flatnonzero(np.ptp(squares, axis=0) > 0)
    while len(active) and parts:
        # liblinear penalises the intercept; centring keeps it small.
        rows = squares[:, active] - squares[:, active].mean(axis=0)
        coefficients = []
        for part in parts:
            share = matching[part].sum() / (~matching[part]).sum()
            svm = LinearSVC(C=1, loss="hinge", class_weight={0: 1.0, 1: share}, random_state=0)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)
                svm.fit(rows[part], (~matching[part]).astype(int))
            coefficients.append(svm.coef_[0])
        mean = np.mean(coefficients, axis=0)
        if (mean > 0).all():
            weights = np.zeros(squares.shape[1])
            weights[active] = mean
            return weights / weights.mean()
        active = active[mean > 0]
    return np.ones(squares.shape[1])


@dataclass(frozen=True)
class MatchDistributions:
    """Gaussians for the distances to right and to wrong structures."""

    match_mean: float
    match_sigma: float
    other_mean: float
    other_sigma: float

    @classmethod
    def fit(cls, distances: Floats, matching: NDArray[np.bool_]) -> "MatchDistributions":
        floor = max(0.01 * float(distances.std()), 1e-9)
        numbers: list[float] = []
        for part in (distances[matching], distances[~matching]):
            numbers += [float(part.mean()), max(float(part.std()), floor)]
        return cls(*numbers)

    def match_probability(self, distances: Floats | Sequence[float]) -> Floats:
        """Harris et al. Eq. 5 and the Bayesian estimate after it: P_match.

        The ratio of two Gaussians of unequal width turns round in one tail. It is held level from
        there on, so that a nearer structure is never the less likely one.
        """
        held = np.asarray(distances, dtype=np.float64)
        match, other = self.match_sigma**-2, self.other_sigma**-2
        if match != other:
            turn = (match * self.match_mean - other * self.other_mean) / (match - other)
            held = np.maximum(held, turn) if match > other else np.minimum(held, turn)
        exponent = other * (held - self.other_mean) ** 2 - match * (held - self.match_mean) ** 2
        return np.asarray(expit(exponent / 2 + np.log(self.other_sigma / self.match_sigma)))
