"""ANDI-MS (ASTM E2077) netCDF files, the open export of most GC-MS software."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mzsleuth.errors import InputError, Skipped
from mzsleuth.io.spectra.metadata import describe, described_spectrum
from mzsleuth.io.spectra.parsing.peak_lines import WrittenPeaks
from mzsleuth.io.spectra.parsing.records import MAX_POINTS, DamagedRecord
from mzsleuth.io.text import open_binary
from mzsleuth.io.unlocked import open_unlocked
from mzsleuth.spectrum import Spectrum

_FILL_VALUE = 9e36  # netCDF marks unwritten floats with 9.97e36.
_MAX_SCANS = 10_000_000
_REQUIRED = ("mass_values", "intensity_values", "scan_index")
_KEYS = {"test_ionization_mode": "ionization", "test_ionization_polarity": "ion_mode"}


class _Variable:
    def __init__(self, data: Any, attributes: dict[str, Any]) -> None:
        self.data, self.attributes = data, attributes
        self._scale = _number(attributes.get("scale_factor")) or 1.0
        self._offset = _number(attributes.get("add_offset"))

    def values(self, start: int = 0, stop: int | None = None) -> NDArray[np.float64]:
        """A stretch of the variable, scaled as its attributes say."""
        with np.errstate(all="ignore"):  # Values that are not finite are refused later.
            values = np.array(self.data[start:stop], dtype=np.float64)
            return values if (self._scale, self._offset) == (1, 0) else values * self._scale + self._offset


def read_andi(path: Path) -> Iterator[Spectrum | Skipped]:
    """Yield each scan of an ANDI file, in classic netCDF or netCDF-4."""
    with open_binary(path) as stream:
        is_classic = stream.read(3) == b"CDF"
    if is_classic:
        yield from _scans(path, *_open_classic(path))
        return
    import h5py

    try:
        with open_unlocked(path) as file:
            variables = {
                name: _Variable(item, dict(item.attrs))
                for name in file
                if isinstance(file.get(name, getlink=True), h5py.HardLink)
                and isinstance(item := file[name], h5py.Dataset)
                and not (item.external or item.is_virtual)
            }
            yield from _scans(path, dict(file.attrs), variables)
    except (OSError, KeyError, RuntimeError) as error:
        raise _damaged(path, str(error)) from error


def _open_classic(path: Path) -> tuple[dict[str, Any], dict[str, _Variable]]:
    from scipy.io import netcdf_file

    with open_binary(path) as stream:
        if stream.peek(4)[3:4] not in (b"\x01", b"\x02"):
            raise InputError(f"{path}: this kind of netCDF is not read. Export it as classic netCDF.")
        mapped = stream.seekable()
        source = stream if mapped else io.BytesIO(stream.read())
        try:
            # The arrays keep the file mapped after it is closed, of which SciPy would warn.
            with (
                warnings.catch_warnings(action="ignore", category=RuntimeWarning),
                netcdf_file(source, mmap=mapped) as file,
            ):
                return dict(file._attributes), {
                    name: _Variable(variable.data, dict(variable._attributes))
                    for name, variable in file.variables.items()
                }
        except Exception as error:  # SciPy checks nothing, so damage surfaces as any kind of error.
            raise _damaged(path, "its header does not match its content") from error


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the netCDF file is damaged or cut short ({cause}). Copy or export it again.")


def _scans(
    path: Path, attributes: dict[str, Any], variables: dict[str, _Variable]
) -> Iterator[Spectrum | Skipped]:
    if missing := [name for name in _REQUIRED if name not in variables]:
        holds = "only a chromatogram" if "ordinate_values" in variables else f"no {missing[0]}"
        raise InputError(
            f"{path}: this netCDF file holds {holds}, so no mass spectra. "
            "Export the run as ANDI-MS (AIA) with its spectra."
        )
    masses, heights, starts = (variables[name] for name in _REQUIRED)
    if not all(map(_is_series, (masses, heights, starts))) or len(starts.data) > _MAX_SCANS:
        raise _damaged(path, "masses, intensities and scans are not lists of numbers")
    total = min(len(masses.data), len(heights.data))
    first = starts.values()
    counts = _per_scan(variables.get("point_count"), first.size)
    if counts is None:
        counts = np.diff(first, append=total)
    if np.nansum(counts, where=(counts > 0) & (counts <= total)) > 2 * total:
        raise _damaged(path, "its scans overlap")
    times = _per_scan(variables.get("scan_acquisition_time"), first.size)
    per_minute = 60.0
    if times is not None:
        unit = _text(variables["scan_acquisition_time"].attributes.get("units", ""))
        per_minute = 1.0 if unit.lower().startswith("min") else 60.0
    fields = [(_KEYS.get(key, key), text) for key, value in attributes.items() if (text := _text(value))]
    try:
        description = describe(fields)
    except DamagedRecord as fault:
        raise _damaged(path, str(fault)) from None
    kind = _text(attributes.get("experiment_type", "")).lower()
    is_profile = True if "continuum" in kind else False if "centroid" in kind else None

    for index, (start, count) in enumerate(zip(first.tolist(), counts.tolist(), strict=True)):
        name = f"scan {index + 1}"
        try:
            if count != 0 and not (start >= 0 and count > 0 and start + count <= total):
                raise DamagedRecord("its points lie outside the file; export the run again")
            if count > MAX_POINTS:
                raise DamagedRecord(f"its {count:,.0f} points are past the limit of {MAX_POINTS:,}")
            span = (int(start), int(start + count)) if count else (0, 0)
            mz, intensity = masses.values(*span), heights.values(*span)
            written = ~((mz > _FILL_VALUE) | (intensity > _FILL_VALUE))
            timed = times is not None and 0 <= times[index] < _FILL_VALUE
            yield described_spectrum(
                description,
                WrittenPeaks(mz[written], intensity[written]),
                path,
                index,
                name=name,
                is_profile=is_profile,
                retention_min=float(times[index]) / per_minute if timed else None,  # type: ignore[index]
            )
        except DamagedRecord as fault:
            yield Skipped(str(path), index, name, str(fault))


def _is_series(variable: _Variable) -> bool:
    return bool(variable.data.ndim == 1 and variable.data.dtype.kind in "iuf")


def _per_scan(variable: _Variable | None, scans: int) -> NDArray[np.float64] | None:
    if variable is None or not _is_series(variable) or len(variable.data) != scans:
        return None
    return variable.values()


def _number(value: Any) -> float:
    try:
        return float(np.ravel(value)[0])
    except (TypeError, ValueError, IndexError):
        return 0.0


def _text(value: Any) -> str:
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip(" \0\r\n")
