"""The one spectrum type."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from mzsleuth.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """Centroids or a profile, in ascending m/z, with what the file says about them.

    `index` is the position in the file, from 0. `polarity` is +1, -1, or 0 when unknown. `metadata` holds
    the record's fields as text under lower-case keys.
    """

    mz: np.ndarray
    intensity: np.ndarray
    _: KW_ONLY
    name: str = ""
    file: str = ""
    index: int = 0
    ms_level: int | None = None
    precursor_mz: float | None = None
    charge: int | None = None
    adduct: str | None = None
    polarity: int = 0
    retention_min: float | None = None
    retention_index: float | None = None
    is_profile: bool | None = None
    formula: str | None = None
    smiles: str | None = None
    inchikey: str | None = None
    metadata: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mz = np.ascontiguousarray(self.mz, dtype=np.float64)
        intensity = np.ascontiguousarray(self.intensity, dtype=np.float64)
        if mz.ndim != 1 or mz.shape != intensity.shape:
            raise InputError(
                f"mz and intensity must be one-dimensional and equally long; got shapes {mz.shape} "
                f"and {intensity.shape}"
            )
        finite = np.isfinite(mz) & np.isfinite(intensity)
        if not finite.all():
            first = int(np.argmin(finite))
            raise InputError(
                f"{int((~finite).sum())} of the spectrum's values are NaN or infinite, the first at point "
                f"{first + 1} (m/z {mz[first]:g}); remove those points"
            )
        if (mz[1:] < mz[:-1]).any():
            order = np.argsort(mz, kind="stable")
            mz, intensity = mz[order], intensity[order]
        object.__setattr__(self, "mz", mz)
        object.__setattr__(self, "intensity", intensity)

    def __len__(self) -> int:
        return len(self.mz)

    def __bool__(self) -> bool:
        return True  # a spectrum without peaks is still a spectrum

    def __repr__(self) -> str:
        span = f", m/z {self.mz[0]:.4f}-{self.mz[-1]:.4f}" if len(self) else ""
        return f"Spectrum({self.name!r}, {len(self)} points{span})"

    def replace(self, **changes: Any) -> Spectrum:
        """Return a copy with some fields changed."""
        return dataclasses.replace(self, **changes)
