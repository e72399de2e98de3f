"""Error measures, and folds that keep each compound on one side."""

import numpy as np

FOLDS = 5


def error_measures(true: np.ndarray, predicted: np.ndarray, training_mean: np.ndarray) -> dict[str, float]:
    """OSR², MAE and RMSE (Franklin et al., equations 1-3), over the rows that have both values."""
    known = np.isfinite(true) & np.isfinite(predicted)
    if not known.any():
        return {"n": 0, "osr2": np.nan, "mae": np.nan, "rmse": np.nan}
    errors = (predicted - true)[known]
    spread = float(np.sum((true - training_mean)[known] ** 2))
    return {
        "n": len(errors),
        "osr2": 1 - float(np.sum(errors**2)) / spread if spread else np.nan,
        "mae": float(np.abs(errors).mean()),
        "rmse": float(np.sqrt(np.mean(errors**2))),
    }


def assign_folds(compound_id: np.ndarray, seed: int) -> np.ndarray:
    """A fold for each row, drawn by compound."""
    compounds, position = np.unique(compound_id, return_inverse=True)
    return (np.random.default_rng(seed).permutation(len(compounds)) % FOLDS)[position]
