"""Fitting a one-layer network that picks the right row of each group."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit


class Group(NamedTuple):
    """Rows to choose among. With a `truth` of -1 none is right; that choice has the fixed score 0."""

    inputs: np.ndarray
    offsets: np.ndarray
    truth: int
    weight: float = 1.0


def _softmax(scores: np.ndarray, starts: np.ndarray, owner: np.ndarray, none: float) -> np.ndarray:
    top = np.maximum(np.maximum.reduceat(scores, starts), none)
    odds = np.exp(scores - top[owner])
    return odds / (np.add.reduceat(odds, starts) + np.exp(none - top))[owner]


def fit_network(
    groups: Sequence[Group],
    hidden: int,
    epochs: int,
    decay: float,
    seed: int,
    *,
    loss: Literal["choice", "density", "contrast"] = "choice",
    batch_size: int = 48,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise cross-entropy with AdamW; returns the two layers as `run_network` takes them.

    A linear path runs beside the hidden layer, and is stored as two more rectifiers. With the loss
    `density`, one row is always right, and the mean of exp(score) over a group is pulled to 1, which fixes
    the scores' level. With `contrast`, each row is judged alone, and the first `truth` of a group are right.
    """
    random = np.random.default_rng(seed)
    sample = np.concatenate([group.inputs[:8] for group in groups])
    mean, scale = sample.mean(axis=0), np.maximum(sample.std(axis=0), 0.3)
    first = random.normal(0, len(mean) ** -0.5, (len(mean), hidden)).astype(np.float32)
    bias, second, linear, level = (np.zeros(size, np.float32) for size in (hidden, hidden, len(mean), 1))
    level -= 7 * (loss == "contrast")
    parameters = [first, bias, second, linear, level]
    moments = [np.zeros((2, *parameter.shape), np.float32) for parameter in parameters]
    batches = [
        batch
        for _ in range(epochs)
        for batch in np.array_split(random.permutation(len(groups)), len(groups) // batch_size)
    ]
    for step, batch in enumerate(batches, 1):
        chosen = [groups[index] for index in batch]
        x = (np.concatenate([group.inputs for group in chosen]) - mean) / scale
        sizes = np.array([len(group.inputs) for group in chosen])
        starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(chosen)), sizes)
        truth = np.array([group.truth for group in chosen])
        active = np.maximum(x @ first + bias, 0)
        scores = active @ second + x @ linear + level + np.concatenate([group.offsets for group in chosen])
        if loss == "contrast":
            slope = expit(scores) - (np.arange(len(x)) < (starts + truth)[owner])
        else:
            slope = _softmax(scores, starts, owner, 0.0 if loss == "choice" else -np.inf)
            if loss == "density":
                slope *= (
                    1 + 0.2 * np.log(np.add.reduceat(np.exp(np.minimum(scores, 30)), starts) / sizes)[owner]
                )
            slope[(starts + truth)[truth >= 0]] -= 1
        slope = (slope * np.array([group.weight for group in chosen])[owner] / len(chosen)).astype(np.float32)
        back = np.outer(slope, second) * (active > 0)
        gradients = x.T @ back, back.sum(axis=0), slope @ active, slope @ x, slope.sum(keepdims=True)
        rate = 0.01 * min(step / 50, 1) * (1 - step / (len(batches) + 1))
        for parameter, gradient, moment in zip(parameters, gradients, moments, strict=True):
            moment[0] += 0.1 * (gradient - moment[0])
            moment[1] += 0.005 * (gradient**2 - moment[1])
            parameter -= rate * moment[0] / (np.sqrt(moment[1] / (1 - 0.995**step)) + 1e-6)
        first *= 1 - rate * decay
        second *= 1 - rate * decay
    weights = np.column_stack([first, linear, -linear]) / scale[:, None]
    biases = np.concatenate([bias, level, -level]) - mean @ weights
    return np.vstack([weights, biases]).astype(np.float32), np.append(second, [1, -1]).astype(np.float32)


def fit_ensemble(
    groups: Sequence[Group], members: int, hidden: int, epochs: int, decay: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of several networks, as one wide network."""
    firsts, seconds = zip(
        *(fit_network(groups, hidden, epochs, decay, seed) for seed in range(members)), strict=True
    )
    return np.hstack(firsts), np.concatenate(seconds) / np.float32(members)
