"""Opening HDF5 files, and reading attributes however the writer stored them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mzsleuth.errors import InputError
from mzsleuth.io.unlocked import open_unlocked

MAX_SMALL_DATASET = 50_000_000  # values in a dataset that is read whole
_CHUNK_CACHE_BYTES = 16 << 20


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open for reading. Damage met anywhere in the block becomes an InputError."""
    try:
        with open_unlocked(path, rdcc_nbytes=_CHUNK_CACHE_BYTES) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(
            f"{path}: the HDF5 data cannot be read ({str(error)[:200]}); "
            "copy the file again, unpacked, once its acquisition has ended"
        ) from error


def spectra(file: Any, name: str) -> Any:
    """A large dataset. HDF5 copies each chunk through its cache, which only compressed chunks need."""
    import h5py

    data = file[name]
    if data.chunks is None or data.id.get_create_plist().get_nfilters():
        return data
    del data  # an open dataset keeps its cache
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(1, 0, 1.0)
    return h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access), readonly=True)


def attribute(file: Any, group: str, name: str) -> np.ndarray:
    """An attribute's values; none if it or its group is absent."""
    holder = file.get(group)
    return np.ravel(holder.attrs[name]) if holder is not None and name in holder.attrs else np.zeros(0)


def number(file: Any, group: str, name: str) -> float:
    """A finite numeric attribute, or NaN."""
    try:
        value = float(attribute(file, group, name)[0])
    except (IndexError, ValueError, TypeError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def text(file: Any, group: str, name: str) -> str:
    """A text attribute, or the empty string."""
    parts = attribute(file, group, name)
    return "".join(p.decode("latin-1") if isinstance(p, bytes) else str(p) for p in parts).strip("\0 ")


def array(file: Any, name: str) -> np.ndarray:
    """A whole dataset as float64; empty if it is absent, and NaN in damaged chunks.

    The fields of a compound table become a last axis.
    """
    dataset = file.get(name)
    if dataset is None or not getattr(dataset, "size", 0):
        return np.zeros(0)
    if dataset.size > MAX_SMALL_DATASET:
        raise InputError(f"{file.filename}: {name} has over {MAX_SMALL_DATASET:,} values, the limit")
    try:
        return np.atleast_1d(_as_floats(np.asarray(dataset[()])))
    except OSError:
        if not dataset.chunks:
            raise
    fields = [len(dataset.dtype.names)] if dataset.dtype.names else []
    values = np.full([*dataset.shape, *fields], np.nan)
    for chunk in dataset.iter_chunks():
        with suppress(OSError):
            values[chunk] = _as_floats(dataset[chunk])
    warnings.warn(f"{file.filename}: part of {name} is damaged and is not used", stacklevel=2)
    return values


def _as_floats(values: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # a damaged number may be a signalling NaN
        if values.dtype.names:
            return np.stack([values[field].astype(np.float64) for field in values.dtype.names], axis=-1)
        return np.asarray(values, dtype=np.float64)
