"""Learning to rank: models whose softmax over a list of isomers is the probability of each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mzsleuth.learn.network import Contest, Loss, Network, fit_ensemble, group_softmax
from mzsleuth.structure.molecules.fingerprints import FEATURES

# All chosen by cross-validation over the library's formulas.
_PRIOR_PENALTY, _PRIOR_STEPS, _MIN_MOLECULES_WITH_FEATURE = 15.0, 25, 8
_MEMBERS, _HIDDEN, _DECAY = 3, 32, 0.3
_EPOCHS = {"rank": 10, "choice": 5}
_LEAST_STEPS, _LISTS_IN_BATCH = 150, 64


def fit_structure_prior(lists: Sequence[sparse.csr_array]) -> np.ndarray:
    """A weight for each fingerprint feature: how much it marks the first of a list, a measured compound."""
    from scipy.optimize import minimize

    weights = np.zeros(FEATURES, np.float32)
    if not lists:
        return weights
    features, sizes = sparse.vstack(lists, format="csr"), np.array([item.shape[0] for item in lists])
    used = np.flatnonzero(np.bincount(features.indices, minlength=FEATURES) >= _MIN_MOLECULES_WITH_FEATURE)
    features, firsts = features[:, used], np.cumsum(sizes) - sizes

    def loss(trial: np.ndarray) -> tuple[float, np.ndarray]:
        slope = group_softmax((features @ trial.astype(np.float32)).astype(np.float64), sizes)
        value = -np.log(slope[firsts] + 1e-300).sum() + _PRIOR_PENALTY * (trial @ trial) / 2
        slope[firsts] -= 1
        return value, slope.astype(np.float32) @ features + _PRIOR_PENALTY * trial

    options = {"maxiter": _PRIOR_STEPS, "maxcor": 6}
    weights[used] = minimize(loss, np.zeros(len(used)), jac=True, method="L-BFGS-B", options=options).x
    return weights.astype(np.float16).astype(np.float32)


@dataclass(frozen=True)
class Scorer:
    """A small network on standardised evidence."""

    mean: np.ndarray
    scale: np.ndarray
    network: Network

    def score(self, evidence: np.ndarray) -> np.ndarray:
        return self.network.score(_standardise(evidence, self.mean, self.scale))

    @classmethod
    def fit(cls, groups: Sequence[Contest], loss: Loss) -> Scorer:
        stacked = np.concatenate([group.inputs for group in groups])
        mean, scale = stacked.mean(axis=0), np.maximum(stacked.std(axis=0), 1e-3)
        groups = [group._replace(inputs=_standardise(group.inputs, mean, scale)) for group in groups]
        epochs = max(_EPOCHS[loss], _LEAST_STEPS // max(len(groups) // _LISTS_IN_BATCH, 1))
        network = fit_ensemble(
            groups, _MEMBERS, _HIDDEN, epochs, _DECAY, loss=loss, batch_size=_LISTS_IN_BATCH
        )
        return cls(mean, scale, network)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"mean": self.mean, "scale": self.scale, **self.network._asdict()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], inputs: int) -> Scorer:
        if "hidden" in arrays:  # version 1 kept a linear term, which is a pair of opposite rectifiers
            linear = arrays["linear"]
            first = np.vstack([np.column_stack([arrays["hidden"], linear, -linear]), [*arrays["bias"], 0, 0]])
            network = Network(first, np.append(arrays["output"], [1, -1]))
        else:
            network = Network(arrays["first"], arrays["second"])
        scorer = cls(arrays["mean"], arrays["scale"], network)
        scorer.score(np.zeros((1, inputs)))  # raises ValueError if the shapes do not fit
        return scorer


def _standardise(evidence: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Far-out values are compressed, so that one odd input cannot decide a ranking."""
    return 2 * np.arcsinh((evidence - mean) / (2 * scale))
