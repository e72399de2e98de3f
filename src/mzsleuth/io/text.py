"""Opening files as people save them: gzip, any common encoding, any line end."""

import codecs
import gzip
import io
import locale
import os
import re
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, BinaryIO

from mzsleuth.errors import InputError

PathLike = str | os.PathLike[str]

# The part read so far may unpack to the larger of these.
# Real spectra pack up to about 30 to 1, bombs 1,000 to 1.
MAX_UNPACK_RATIO = 200
ALWAYS_UNPACKED_BYTES = 64 << 20
_SNIFFED_BYTES = 1 << 18

_VENDORS = {
    ".raw": "Thermo or Waters",
    ".d": "Agilent or Bruker",
    ".baf": "Bruker",
    ".tdf": "Bruker",
    ".wiff": "Sciex",
    ".wiff2": "Sciex",
    ".lcd": "Shimadzu",
    ".qgd": "Shimadzu",
}
_THERMO_MAGIC = b"\x01\xa1F\x00i\x00n\x00n\x00i\x00g\x00a\x00n"
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")


def code_page() -> str:
    """What text that is not Unicode is taken to be: `MZSLEUTH_ENCODING`, Windows' own, or Western."""
    stated = os.environ.get("MZSLEUTH_ENCODING", "").strip()
    try:
        name = codecs.lookup(stated or (locale.getencoding() if sys.platform == "win32" else "cp1252")).name
        b"a".decode(name, "replace")  # some codecs are not for text
    except (LookupError, UnicodeError):
        raise InputError(
            f"MZSLEUTH_ENCODING must name a code page, such as cp1250 or cp932; got {stated!r}"
        ) from None
    return "cp1252" if name == "utf-8" else name


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode(code_page(), "replace"), error.end


codecs.register_error("mzsleuth-code-page", _as_code_page)


class CutShort(InputError):
    """A gzip file ends early; what was read before is sound."""


class _Unpacked(io.RawIOBase):
    """A gzip stream that reports damage, and a size past the limit, as input errors."""

    def __init__(self, packed: BinaryIO, path: Path) -> None:
        self._path = path
        self._packed = packed
        # Unpacking is far quicker than parsing, so a trial of the start refuses most bombs at once.
        start = packed.read(ALWAYS_UNPACKED_BYTES // MAX_UNPACK_RATIO)
        packed.seek(0)
        with suppress(OSError, EOFError, zlib.error), gzip.GzipFile(fileobj=io.BytesIO(start)) as trial:
            self._check_size(trial.seek(ALWAYS_UNPACKED_BYTES + 1))
        self._stream = gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            size = self._stream.readinto1(buffer)  # gives all that precedes any damage
        except (OSError, EOFError, zlib.error) as error:
            raise (CutShort if isinstance(error, EOFError) else InputError)(
                f"{self._path}: the gzip data are damaged ({error}); copy the file again"
            ) from None
        self._check_size(self._stream.tell())
        return size

    def _check_size(self, unpacked: int) -> None:
        if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_UNPACK_RATIO * self._packed.tell()):
            raise InputError(
                f"{self._path}: it unpacks to over {MAX_UNPACK_RATIO} times its size, which no real data do; "
                "if you trust it, unpack it yourself"
            )


def refuse_vendor_file(path: Path, head: bytes = b"") -> None:
    """Say how to convert an instrument maker's own format. `head` is the file's start; a folder has none."""
    vendor = "Thermo" if head.startswith(_THERMO_MAGIC) else None
    if path.is_dir() or (b"\0" in head and not _wide_encoding(head)):
        vendor = vendor or _VENDORS.get(path.suffix.lower())
    if vendor:
        raise InputError(
            f"{path} is a vendor raw file ({vendor}); convert it to mzML with ProteoWizard's msconvert first"
        )


@contextmanager
def open_binary(path: PathLike) -> Iterator[io.BufferedReader]:
    """Open a file for reading, unpacking gzip. The stream can `peek`; only an unpacked file can seek."""
    path = Path(path)
    try:
        if path.is_dir():
            refuse_vendor_file(path)
            raise InputError(f"{path} is a folder; give a file")
        stream: io.BufferedReader = io.BufferedReader(path.open("rb", buffering=0), _SNIFFED_BYTES)
    except OSError as error:
        raise InputError(
            f"{path}: cannot open it ({error.strerror}); check the name and the folder"
        ) from None
    with stream:
        head = stream.peek(512)[:512]
        refuse_vendor_file(path, head)
        yield io.BufferedReader(_Unpacked(stream, path), 1 << 16) if head[:2] == b"\x1f\x8b" else stream


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_in_a_code_page(head: bytes) -> bool:
    """Whether this is text that is not UTF-8, and has no mark or XML declaration to say what it is."""
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return b"\0" not in head and not head.startswith((codecs.BOM_UTF8, b"<?xml"))
    return False


@contextmanager
def open_text(path: PathLike) -> Iterator[IO[str]]:
    """Open UTF-8, UTF-16 or code-page text, with or without a byte-order mark; lines end in `\\n`."""
    with open_binary(path) as stream:
        head = stream.peek(_SNIFFED_BYTES)
        encoding = _wide_encoding(head[:512])
        if not encoding and _is_in_a_code_page(head):
            page = code_page()
            if not os.environ.get("MZSLEUTH_ENCODING"):
                warnings.warn(
                    f"{path} is not UTF-8, and is read as {page}. If names look wrong, save it as UTF-8, "
                    "or set MZSLEUTH_ENCODING to its code page, such as cp1250",
                    UnicodeWarning,
                    stacklevel=1,
                )
            # Western bytes seldom pass for UTF-8, so files joined from both can be read piece by piece.
            encoding = None if page == "cp1252" else page
        yield io.TextIOWrapper(
            stream, encoding or "utf-8-sig", "replace" if encoding else "mzsleuth-code-page"
        )


def parse_number(text: str) -> float:
    """Read one number with a decimal point or a decimal comma. Raises `InputError` for anything else."""
    cleaned = text.strip().replace("−", "-")
    if not _NUMBER.fullmatch(cleaned):
        raise InputError(f"{text[:40]!r} is not a number")
    return float(cleaned.replace(",", "."))
