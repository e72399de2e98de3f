"""How well each method recovers the factors of standards that it has not seen."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzsleuth.parallel import Progress
from mzsleuth.properties.amounts.response import ESTIMATORS, NEED_SPECTRA, Analytes
from mzsleuth.properties.metrics import assign_folds, error_measures


def compare_methods(
    analytes: Analytes, known: np.ndarray, methods: Sequence[str], progress: Progress | None = None
) -> pd.DataFrame:
    """Five-fold cross-validation by compound, with the error measures of Franklin et al. (section 5.2)."""
    tested = known[analytes.has_spectrum[known]] if set(methods) & set(NEED_SPECTRA) else known
    folds, true = assign_folds(tested, seed=0), analytes.factors[tested]
    rows = []
    for done, method in enumerate(methods):
        if progress:
            progress("Comparing methods", done, len(methods))
        predicted, mean = np.empty((*true.shape, 3)), np.empty(true.shape)
        for fold in np.unique(folds):
            training = np.setdiff1d(known, tested[folds == fold])
            predicted[folds == fold] = ESTIMATORS[method](analytes, training, tested[folds == fold])
            mean[folds == fold] = np.nanmean(analytes.factors[training])
        both = np.isfinite(true) & np.isfinite(predicted[..., 0])
        if both.any():
            rows.append({"method": method, **factor_errors(true[both], predicted[both], mean[both])})
    return pd.DataFrame(rows)


def factor_errors(true: np.ndarray, predicted: np.ndarray, mean: np.ndarray) -> dict[str, float]:
    """`predicted` has columns of value, low and high."""
    value, low, high = predicted.T
    percent = 100 * (value / true - 1)
    return error_measures(true, value, mean) | {
        "median_percent_error": np.median(percent),
        "mean_percent_error": percent.mean(),
        "median_absolute_percent_error": np.median(np.abs(percent)),
        "median_log10_ratio": np.median(np.log10(value / true)),
        "coverage": np.nan if np.isnan(low).all() else np.mean((low <= true) & (true <= high)),
    }
