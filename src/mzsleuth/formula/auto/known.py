"""The formulas of known compounds. Being on the list is evidence, and no formula needs to be."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from mzsleuth.chem import Formula, atom_mass
from mzsleuth.chem.decompose import Alphabet, Matches

_SAME_MASS_DA = 2e-8  # rounding only: no two formulas that one search meets are this close
TMS = Formula.parse("C3H8Si")  # what silylation adds to each active hydrogen
_SITES = ("O", "N", "S")
_MOST_TABLES = 32


class KnownTable(NamedTuple):
    """The known formulas that an alphabet can write, by ascending mass, and the compounds that have each."""

    masses: np.ndarray
    counts: np.ndarray
    compounds: np.ndarray


class KnownFormulas:
    """`counts` has a column for each of `symbols`."""

    def __init__(self, symbols: Iterable[str], counts: np.ndarray, compounds: np.ndarray) -> None:
        self.symbols, self.counts, self.compounds = tuple(symbols), counts, compounds
        self._tables: dict[Alphabet, KnownTable] = {}

    @staticmethod
    def of(compounds: Mapping[Formula, int]) -> "KnownFormulas":
        symbols = sorted({symbol for formula in compounds for symbol in formula.counts}, key=atom_mass)
        formulas = sorted(compounds, key=lambda formula: formula.mass)
        counts = np.zeros((len(formulas), len(symbols)), np.uint8, order="F")
        for row, formula in zip(counts, formulas, strict=True):
            row[[symbols.index(symbol) for symbol in formula.counts]] = list(formula.counts.values())
        return KnownFormulas(symbols, counts, np.array([compounds[f] for f in formulas], np.uint16))

    def without(self, formulas: Iterable[Formula]) -> "KnownFormulas":
        """The list as it would be if these had never been reported, to train and test on new formulas."""
        masses = self.counts @ np.array([atom_mass(symbol) for symbol in self.symbols])
        kept = _places(np.sort([formula.mass for formula in formulas]), masses) < 0
        return KnownFormulas(self.symbols, self.counts[kept], self.compounds[kept])

    def table(self, alphabet: Alphabet) -> KnownTable:
        if (found := self._tables.get(alphabet)) is None:
            counts = np.zeros((len(self.counts), len(alphabet.symbols)), np.int16)
            fits = np.ones(len(counts), bool)
            for symbol, column in zip(self.symbols, self.counts.T, strict=True):
                if symbol in alphabet.symbols:
                    counts[:, alphabet.symbols.index(symbol)] = column
                else:
                    fits &= column == 0
            for column, low, high in zip(counts.T, alphabet.low, alphabet.high, strict=True):
                fits &= (column >= low) & (column <= high)
            found = KnownTable(counts[fits] @ alphabet.masses, counts[fits], self.compounds[fits])
            if len(self._tables) >= _MOST_TABLES:
                self._tables = {}
            self._tables[alphabet] = found
        return found

    def count(self, counts: np.ndarray, alphabet: Alphabet, may_be_silylated: bool) -> np.ndarray:
        """How many listed compounds have each formula, or would have it as trimethylsilyl derivatives."""
        table, masses = self.table(alphabet), counts @ alphabet.masses
        compounds = np.append(table.compounds, 0)
        found = compounds[_places(table.masses, masses)]
        if may_be_silylated and "Si" in alphabet.symbols:
            groups = counts[:, alphabet.symbols.index("Si")]
            sites = counts @ np.array([(symbol in _SITES) + (symbol == "N") for symbol in alphabet.symbols])
            bare = compounds[_places(table.masses, masses - groups * TMS.mass)]
            found = np.maximum(found, bare * (groups <= sites))
        return found

    def matches(self, masses: np.ndarray, tolerances: np.ndarray, alphabet: Alphabet) -> Matches:
        """The known formulas within each mass's tolerance, as `decompose` would give them."""
        table = self.table(alphabet)
        first = table.masses.searchsorted(masses - tolerances)
        sizes = table.masses.searchsorted(masses + tolerances) - first
        target = np.arange(len(masses)).repeat(sizes)
        rows = np.arange(len(target)) + (first + sizes - sizes.cumsum())[target]
        return Matches(table.counts[rows], target, masses[target] - table.masses[rows])


def _places(ascending: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Where each mass is in a list, or -1."""
    if not len(ascending):
        return np.full(len(masses), -1)
    places = np.minimum(ascending.searchsorted(masses - _SAME_MASS_DA), len(ascending) - 1)
    return np.where(np.abs(ascending[places] - masses) <= _SAME_MASS_DA, places, -1)
