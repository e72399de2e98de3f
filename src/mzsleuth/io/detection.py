"""Telling a file's format from its content."""

from __future__ import annotations

import re
from pathlib import Path

from mzsleuth.errors import InputError
from mzsleuth.io.text import PathLike, open_binary, open_text, refuse_vendor_file

_HEAD_SIZE = 1 << 17
_HDF5 = b"\x89HDF\r\n\x1a\n"
_KNOWN = "MSP, MGF, MassBank, mzML, JCAMP-DX, ANDI, TofDaq, Igor, or a table of m/z and intensity"
_ARCHIVES = {b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR", b"\x1f\x8b": "gzip"}


def _line(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"^[ \t\ufeff]{{0,80}}(?:{pattern})", re.IGNORECASE | re.MULTILINE)


# In order: a MassBank record or an MGF block may hold lines that would pass for MSP.
_TEXT_MARKS = {
    "mgf": _line(r"BEGIN[ \t_]*IONS\b(?![^\s:]*:)"),
    "jcamp": _line(r"##[ \t]*(?:JCAMP[-_ ]?DX|DATA[-_ ]?TYPE|PEAK[-_ ]?TABLE|XYDATA|XYPOINTS)[ \t]*="),
    "massbank": _line(r"(?:CH\$NAME|AC\$INSTRUMENT|PK\$NUM_PEAK|PK\$PEAK):"),
    "msp": _line(r"(?:num|number|no\.?|n)[ _]?(?:of )?peaks?[ \t]*[:=]"),
}
_MSP_FIELD = _line(r"(?:(?:compound[ _]?)?name|precursor[ _]?m/?z)[ \t]*:")
_TABLE_HEADER = _line(
    r'(?:[^:\n]{0,40}[\t,;])?"?(?:m/?z|m/q|mass)"?[ \t,;]+"?(?:int|abund|rel|sig|count|height)'
)


def detect_format(path: PathLike) -> str:
    """Name the format of a file, or of a folder of records; the extension plays no part.

    One of "msp", "mgf", "massbank", "mzml", "jcamp", "andi", "tofdaq", "igor" and "table".
    """
    path = Path(path)
    if path.is_dir():
        refuse_vendor_file(path)
        return "massbank"
    with open_binary(path) as stream:
        head = stream.read(_HEAD_SIZE)
    if head.startswith(b"CDF") and head[3:4] in b"\x01\x02\x05":
        return "andi"
    if any(head.startswith(_HDF5, offset) for offset in (0, *(512 << n for n in range(8)))):
        return _hdf5_format(path)
    if head.startswith(b"PK\x03\x04") and not re.search(rb"\[Content_Types\]|xl/|docProps/|_rels/", head):
        raise InputError(f"{path} is a zip archive; unpack it, and give the files inside")
    if head.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        return "table"
    with open_text(path) as text:
        start = text.read(_HEAD_SIZE)
    if start.count("\0", 0, 1024) > 4 or head.startswith(tuple(_ARCHIVES)):
        return _binary_format(path, head)
    return _text_format(path, start.lstrip())


def _hdf5_format(path: Path) -> str:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return "andi" if "mass_values" in list(file) else "tofdaq"
    except (OSError, KeyError, RuntimeError, ValueError):
        return "tofdaq"  # Its reader says what is wrong with the file.


def _binary_format(path: Path, head: bytes) -> str:
    for magic, kind in _ARCHIVES.items():
        if head.startswith(magic):
            raise InputError(f"{path} is packed with {kind}; unpack it (one layer of gzip is read)")
    # An Igor wave opens with its version, 1 to 5, and an experiment with a record type; either byte order.
    if len(head) > 64 and min(head[:2]) == 0 and 0 < max(head[:2]) <= 20:
        return "igor"
    raise InputError(
        f"{path} is a binary file of no known format. Give {_KNOWN}; "
        "ProteoWizard's msconvert turns vendor raw files into mzML"
    )


def _text_format(path: Path, start: str) -> str:
    if not start:
        raise InputError(f"{path} is empty; copy or export it again")
    if start.startswith("version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer, not the data; fetch them with 'git lfs pull'")
    if re.match(r"IGOR[ \t]*\n", start, re.IGNORECASE):
        return "igor"
    if start.startswith("<"):
        if re.search(r"<(?:\w+:)?(?:indexed)?mzML\b", start):
            return "mzml"
        if other := re.search(r"<(mzXML|mzData)\b", start):
            raise InputError(f"{path} is {other[1]}; convert it to mzML with ProteoWizard's msconvert")
        if re.match(r"<(?:\?xml|!doctype|html)", start, re.IGNORECASE):
            raise InputError(f"{path} is a web page, or XML that is not mzML. Give {_KNOWN}")
    for name, mark in _TEXT_MARKS.items():
        if mark.search(start):
            return name
    if _MSP_FIELD.search(start) and not _TABLE_HEADER.search(start):
        return "msp"
    if "\n" not in start and sum(map(start.count, "\t,;|")) > 1000:
        return "table"  # so wide that its first row fills the head
    if not _TABLE_HEADER.search(start) and not re.search(
        r"^\W{0,9}[0-9]|[\t,;|][ \"]{0,9}[0-9]", start, re.MULTILINE
    ):
        raise InputError(f"{path} holds no spectra in a known format. Give {_KNOWN}")
    return "table"
