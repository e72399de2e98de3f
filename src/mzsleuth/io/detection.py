"""Telling a file's format from its content."""

from __future__ import annotations

from pathlib import Path

from mzsleuth.errors import InputError
from mzsleuth.io.formats import FORMATS, FileStart, Format
from mzsleuth.io.spectra.foreign import refuse_foreign
from mzsleuth.io.text import PathLike, open_binary, open_text, refuse_vendor_file
from mzsleuth.io.unlocked import open_unlocked

_START_SIZE = 1 << 17
_HDF5 = b"\x89HDF\r\n\x1a\n"
_KNOWN = ", ".join(known.title for known in FORMATS[:-1]) + f", or {FORMATS[-1].title}"


def detect_format(path: PathLike) -> str:
    """Name the format of a file, or of a folder of records; the extension plays no part.

    One of "msp", "mat", "elu", "mgf", "sirius", "massbank", "mzml", "mzxml", "jcamp", "andi", "tofdaq",
    "ionicon", "igor" and "table".
    """
    path = Path(path)
    if path.is_dir():
        refuse_vendor_file(path)
        return "massbank"
    return find_format(path).name


def find_format(path: Path) -> Format:
    """The first format whose signature fits the file. Any other file is refused, by name if we know it."""
    start = _read_start(path)
    refuse_foreign(*start)
    for known in FORMATS:
        if known.signature(start):
            return known
    if start.text:
        raise InputError(f"{path} holds no spectra in a known format. Give {_KNOWN}")
    raise InputError(
        f"{path} is a binary file of no known format. Give {_KNOWN}; "
        "ProteoWizard's msconvert turns vendor raw files into mzML"
    )


def _read_start(path: Path) -> FileStart:
    with open_binary(path, may_be_cut=True) as stream:
        raw = stream.read(_START_SIZE)
    # A block of text may stand before HDF5's signature; its size is a power of two.
    if any(raw.startswith(_HDF5, offset) for offset in (0, *(512 << n for n in range(8)))):
        return FileStart(path, raw, "", _hdf5_groups(path))
    if raw.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"PK\x03\x04", b"PAR1", b"\xd0\xcf", b"\x1f\x8b")):
        return FileStart(path, raw, "", None)
    with open_text(path, may_be_cut=True) as lines:
        text = lines.read(_START_SIZE)
    if not text.strip():
        raise InputError(f"{path} is empty; copy or export it again")
    return FileStart(path, raw, "" if text.count("\0", 0, 1024) > 4 else text.lstrip(), None)


def _hdf5_groups(path: Path) -> frozenset[str]:
    try:
        with open_unlocked(path) as file:
            return frozenset(file)
    except (OSError, KeyError, RuntimeError, ValueError):
        return frozenset()  # The reader says what is wrong with the file.
