"""The one way to open an HDF5 file for reading.

HDF5 refuses to open a file that another thread holds with other locking, so every reader must ask alike.
"""

from pathlib import Path
from typing import Any


def open_unlocked(path: Path, **options: Any) -> Any:
    """Without a lock, since acquisition software and network drives often refuse one."""
    import h5py

    try:
        return h5py.File(path, "r", locking=False, **options)
    except OSError:  # the caller's own program may hold the file with a lock
        return h5py.File(path, "r", **options)
