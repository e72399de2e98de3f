"""An elemental composition with a charge."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from types import MappingProxyType

from mzsleuth.chem.elements import ELECTRON_MASS, atom_mass, split_symbol
from mzsleuth.chem.notation import parse_formula


class Formula:
    """Atom counts and a charge. Immutable and hashable.

    Labelled atoms have symbols such as `13C` and `2H`. A difference of formulas may hold negative counts.
    """

    __slots__ = ("_charge", "_counts", "_hash", "_mass")

    def __init__(self, counts: Mapping[str, int], charge: int = 0) -> None:
        self._counts = {symbol: int(count) for symbol, count in sorted(counts.items()) if count}
        self._charge = int(charge)
        atoms = sum([atom_mass(symbol) * count for symbol, count in self._counts.items()])
        self._mass = atoms - self._charge * ELECTRON_MASS
        self._hash = hash((*self._counts.items(), str(self._charge)))

    @classmethod
    def parse(cls, text: str) -> Formula:
        """Read `C25 H46 N6`, `(NH3)(NH4)C8H7O7+`, `HNO3.NO3-`, `SO4-2`, `C5[13C]H12` or `CD3OD`."""
        return cls(*parse_formula(text))

    @property
    def counts(self) -> Mapping[str, int]:
        return MappingProxyType(self._counts)

    @property
    def charge(self) -> int:
        return self._charge

    @property
    def mass(self) -> float:
        """The monoisotopic mass in u, with the electrons that the charge adds or takes."""
        return self._mass

    @property
    def mz(self) -> float:
        """The mass over the size of the charge; for a neutral formula, the mass."""
        return self._mass / (abs(self._charge) or 1)

    @property
    def hill(self) -> str:
        """The atoms in Hill order, without the charge."""
        return "".join(
            written + ("" if self._counts[symbol] == 1 else str(self._counts[symbol]))
            for symbol, written in hill_order(tuple(self._counts))
        )

    def neutral(self) -> Formula:
        """The same atoms with no charge."""
        return Formula(self._counts)

    def __getitem__(self, symbol: str) -> int:
        return self._counts.get(symbol, 0)

    __iter__ = None  # indexing by symbol does not make this a sequence

    def __add__(self, other: Formula) -> Formula:
        symbols = self._counts.keys() | other._counts.keys()
        return Formula({s: self[s] + other[s] for s in symbols}, self._charge + other._charge)

    def __sub__(self, other: Formula) -> Formula:
        return self + other * -1

    def __mul__(self, times: int) -> Formula:
        return Formula({s: count * times for s, count in self._counts.items()}, self._charge * times)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._counts == other._counts and self._charge == other._charge

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Formula], tuple[dict[str, int], int]]:
        return Formula, (self._counts, self._charge)  # string hashes differ between processes

    def __str__(self) -> str:
        return self.hill + ("+" if self._charge > 0 else "-") * abs(self._charge)

    def __repr__(self) -> str:
        return f"Formula.parse({str(self)!r})"


@cache
def hill_order(symbols: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """Each symbol with its written form: C, then H, then the alphabet; with no carbon, only the alphabet."""
    parts = {symbol: split_symbol(symbol) for symbol in symbols}
    first = {"C": 0, "H": 1} if any(element == "C" for element, _ in parts.values()) else {}
    ordered = sorted(symbols, key=lambda symbol: (first.get(parts[symbol][0], 2), parts[symbol]))
    return tuple((symbol, f"[{symbol}]" if parts[symbol][1] else symbol) for symbol in ordered)
