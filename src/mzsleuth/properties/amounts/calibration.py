"""Internal standards, calibration curves and the alkane response curve (Franklin et al., sections 2-3)."""

from dataclasses import dataclass

import numpy as np

NEAREST = 3
MIN_POINTS = 3
OUTLIER_RATIO = 1.3
_OUTLIER_DEVIATIONS = 4
_EXTRAPOLATED_INDEX_UNITS = 300


def mean_of_nearest(places: np.ndarray, known_places: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each place and each column of `known`, the mean of the three nearest values that are not NaN.

    Places are rows of scaled coordinates; an axis on which either side is NaN does not count.
    """
    result = np.full((len(places), known.shape[1]), np.nan)
    for row, place in enumerate(places):
        distance = np.nansum((known_places - place) ** 2, axis=1)
        values = known[np.argsort(distance, kind="stable")]
        used = np.isfinite(values) & (np.cumsum(np.isfinite(values), axis=0) <= NEAREST)
        count = used.sum(axis=0)
        np.divide(np.where(used, values, 0).sum(axis=0), count, out=result[row], where=count > 0)
    return result


def normalise(areas: np.ndarray, places: np.ndarray, is_internal: np.ndarray) -> np.ndarray:
    """Divide areas (compounds by runs) by the local sensitivity (section 2.3.1).

    That is the mean over the three nearest internal standards found in the run, each relative to its own
    mean over the campaign.
    """
    internal = np.where(areas[is_internal] > 0, areas[is_internal], np.nan)
    relative = internal / np.nanmean(internal, axis=1, keepdims=True)
    return areas / mean_of_nearest(places, places[is_internal], relative)


def calibrate(amount_ng: np.ndarray, signal: np.ndarray) -> tuple[float, int, int]:
    """The quantification factor (signal per ng), the loaded points used and the outliers removed.

    The line runs through the zero point. While over three points remain, the one whose own slope is furthest
    from the median is removed if it is 30% off, and four times as far off as is typical. With fewer than
    three points the factor is NaN (section 2.1).
    """
    blanks = signal[(amount_ng == 0) & np.isfinite(signal)]
    net = signal - (blanks.mean() if len(blanks) else 0)
    loaded = (amount_ng > 0) & (net > 0)
    amount_ng, net = amount_ng[loaded], net[loaded]
    while len(net) > MIN_POINTS:
        slopes = np.log(net / amount_ng)
        off = np.abs(slopes - np.median(slopes))
        if off.max() <= max(np.log(OUTLIER_RATIO), _OUTLIER_DEVIATIONS * np.median(off)):
            break
        amount_ng, net = np.delete(amount_ng, off.argmax()), np.delete(net, off.argmax())
    factor = amount_ng @ net / (amount_ng @ amount_ng) if len(net) >= MIN_POINTS else np.nan
    return float(factor), len(net), int(loaded.sum()) - len(net)


def period_factors(factors: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Period p lies after calibration p (from 1): average it with the next, or take the one that exists."""
    padded = np.pad(factors, [(0, 0), (1, 1)], constant_values=np.nan)
    before, after = padded[:, periods], padded[:, periods + 1]
    return np.where(np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2))


@dataclass(frozen=True)
class ResponseCurve:
    """Two exponentials in retention index that meet at `break_index` (section 3.1.3).

    It is held level from 300 index units beyond the alkanes.
    """

    break_index: float = 0.0
    log_factor_at_break: float = 0.0
    slope_before: float = 0.0
    slope_after: float = 0.0
    lowest_index: float = 0.0
    highest_index: float = 0.0

    @classmethod
    def fit(cls, retention_index: np.ndarray, factors: np.ndarray) -> "ResponseCurve":
        """Least squares on the logarithm. Two or three alkanes give one exponential, fewer a level line."""
        rows, columns = np.nonzero(np.isfinite(factors))
        index, logs = retention_index[rows], np.log(factors[rows, columns])
        distinct = np.unique(index)
        if len(distinct) < 2:
            return cls()

        def meeting_at(place: float) -> tuple[float, ResponseCurve]:
            offset = index - place
            design = np.column_stack([np.ones(len(index)), np.minimum(offset, 0), np.maximum(offset, 0)])
            terms = np.linalg.lstsq(design, logs)[0]
            curve = cls(place, terms[0], terms[1], terms[2], distinct[0], distinct[-1])
            return np.sum((design @ terms - logs) ** 2), curve

        if len(distinct) < 4:
            slope, intercept = np.polyfit(index, logs, 1)
            return cls(0.0, intercept, slope, slope, distinct[0], distinct[-1])
        return min(map(meeting_at, np.linspace(distinct[1], distinct[-2], 400)), key=lambda fit: fit[0])[1]

    def __call__(self, retention_index: np.ndarray) -> np.ndarray:
        reach = self.lowest_index - _EXTRAPOLATED_INDEX_UNITS, self.highest_index + _EXTRAPOLATED_INDEX_UNITS
        offset = np.clip(retention_index, *reach) - self.break_index
        return np.exp(
            self.log_factor_at_break + offset * np.where(offset < 0, self.slope_before, self.slope_after)
        )
