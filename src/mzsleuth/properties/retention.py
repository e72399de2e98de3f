"""Retention indices from an alkane ladder."""

from collections.abc import Mapping

import numpy as np

from mzsleuth.errors import InputError

MAX_EXTRAPOLATED_CARBONS = 3


class AlkaneLadder:
    """The retention time in minutes of each n-alkane, keyed by carbon number."""

    def __init__(self, retention_min: Mapping[int, float]) -> None:
        self.carbons = np.array(sorted(retention_min))
        self.retention_min = np.array([retention_min[carbons] for carbons in self.carbons], dtype=float)
        if len(self.carbons) < 2:
            raise InputError(f"an alkane ladder needs at least 2 alkanes; got {len(self.carbons)}")
        for at in np.flatnonzero(~(np.diff(self.retention_min) > 0)):
            raise InputError(
                f"in the alkane ladder, C{self.carbons[at + 1]} does not elute after C{self.carbons[at]}; "
                "correct their times"
            )

    def retention_index(self, retention_min: float) -> float:
        """The linear (van den Dool and Kratz) index; the end segments extend for three carbons."""
        at = int(np.clip(np.searchsorted(self.retention_min, retention_min), 1, len(self.carbons) - 1))
        (early, late), (fewer, more) = self.retention_min[at - 1 : at + 1], self.carbons[at - 1 : at + 1]
        carbons = fewer + (more - fewer) * (retention_min - early) / (late - early)
        lowest = max(1, self.carbons[0] - MAX_EXTRAPOLATED_CARBONS)
        if not lowest <= carbons <= self.carbons[-1] + MAX_EXTRAPOLATED_CARBONS:
            raise InputError(
                f"{retention_min:g} min is far outside the alkane ladder ({self.retention_min[0]:g}-"
                f"{self.retention_min[-1]:g} min); check the unit, or add alkanes"
            )
        return float(100 * carbons)
