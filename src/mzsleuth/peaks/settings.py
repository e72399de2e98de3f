"""The choices of a fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from mzsleuth.chem import Formula
from mzsleuth.errors import InputError

MAX_PEAKS = 30
INSTRUMENT_FUNCTIONS = ("calibration", "resolution", "shape")


def as_ions(ions: Sequence[Formula | str]) -> tuple[Formula, ...]:
    return tuple(Formula.parse(ion) if isinstance(ion, str) else ion for ion in ions)


@dataclass(frozen=True, kw_only=True)
class PeakSettings:
    """How `fit_peaks` works.

    method: `auto`, or `published` for Mickwitz et al.'s.
    mz_range: the first and last unit mass; by default, all that the candidates and the data cover.
    max_peaks: the most peaks at one unit mass, the paper's n_max.
    score_weight: the paper's A, chosen from the spectrum when None (`published`).
    interval_fwhm: how far an ion may lie from a free peak (`published`).
    min_probability: a less probable ion is listed only as an alternative of an unknown peak (`auto`).
    fixed: those of `calibration`, `resolution` and `shape` that `auto` must not refine.
    pinned, banned: ions that are always, or never, assigned.
    together: fit several spectra with shared positions and give each its own areas, instead of averaging.
    """

    method: str = "auto"
    mz_range: tuple[float, float] | None = None
    max_peaks: int = 12
    score_weight: float | None = None
    interval_fwhm: float = 0.2
    min_probability: float = 0.5
    fixed: Sequence[str] = ()
    pinned: Sequence[Formula | str] = ()
    banned: Sequence[Formula | str] = ()
    together: bool = False

    def __post_init__(self) -> None:
        if self.method not in ("auto", "published"):
            raise InputError(f"method must be auto or published; got {self.method!r}")
        if self.mz_range and not 0 <= self.mz_range[0] <= self.mz_range[1] < math.inf:
            raise InputError(f"the range must be a low and then a high m/z; got {self.mz_range}")
        if not 1 <= self.max_peaks <= MAX_PEAKS:
            raise InputError(f"max_peaks must be from 1 to {MAX_PEAKS}; got {self.max_peaks}")
        for name, value in (("score_weight", self.score_weight), ("interval_fwhm", self.interval_fwhm)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be above 0; got {value}")
        if not 0 <= self.min_probability <= 1:
            raise InputError(f"min_probability must be from 0 to 1; got {self.min_probability}")
        if wrong := sorted(set(self.fixed) - set(INSTRUMENT_FUNCTIONS)):
            raise InputError(f"only {', '.join(INSTRUMENT_FUNCTIONS)} can be held fixed; got {wrong[0]!r}")
        if both := set(as_ions(self.pinned)) & set(as_ions(self.banned)):
            raise InputError(f"{min(map(str, both))} is both pinned and banned; remove one of its rows")
