"""Numbers in table cells, whose decimal mark and digit grouping depend on who saved them."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mzsleuth.errors import InputError

MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", "null", "none", "-", "–", "n.a.", "nd", "n.d."})

_CLEAN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": " ", "'": " "})


def _spelling(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def _clean(cell: str) -> str:
    return cell.translate(_CLEAN).strip()


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    cell = _clean(cell)
    return any(pattern.fullmatch(cell) for pattern in _SPELLINGS.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark shown by the first cell that can be read in only one way, or None."""
    for cell in cells:
        if "," in cell or "." in cell:
            marks = [mark for mark, pattern in _SPELLINGS.items() if pattern.fullmatch(_clean(cell))]
            if len(marks) == 1:
                return marks[0]
    return None


def parse_column(
    cells: Sequence[str], table_mark: Callable[[], str | None], where: Callable[[int], str], strict: bool
) -> np.ndarray:
    """Read a column; empty cells become NaN, and so does other text unless `strict`.

    The column's own cells settle its decimal mark, and failing that `table_mark()` does.
    """
    mark = decimal_mark(cells) or table_mark()
    if mark != "," and not any("_" in cell for cell in cells):
        try:
            values = np.array(cells, dtype=np.float64)
            if not np.isinf(values).any():
                return values
        except ValueError:
            pass
    values = np.full(len(cells), np.nan)
    pattern = _SPELLINGS[mark or "."]
    for row, cell in enumerate(map(_clean, cells)):
        if pattern.fullmatch(cell):
            if mark is None and "," in cell:
                raise InputError(
                    f"{where(row)}: the comma in {cell!r} may mark decimals or thousands; "
                    "save the table with decimal points and no thousands separators"
                )
            digits = cell.replace(" ", "").replace("." if mark == "," else ",", "")
            values[row] = float(digits.replace(",", "."))
            if np.isinf(values[row]):
                raise InputError(f"{where(row)}: {cell[:40]!r} is too large a number; correct the cell")
        elif is_number(cell):
            raise InputError(
                f"{where(row)}: {cell!r} has another decimal mark than the rest; use one throughout"
            )
        elif strict and cell.lower() not in MISSING:
            raise InputError(f"{where(row)}: {cell[:40]!r} is not a number; correct or empty the cell")
    return values
