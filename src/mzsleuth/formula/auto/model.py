"""The shipped model: what molecules, fragments and losses are plausible, and how to weigh the evidence."""

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS, Formula, atom_mass, isotopes
from mzsleuth.chem.decompose import Alphabet, element_of, valence
from mzsleuth.chem.keys import KEY_BITS, KEY_SYMBOLS, atom_key, formula_key, key_counts
from mzsleuth.formula.auto.known import KnownFormulas
from mzsleuth.formula.auto.prior_kernels import (
    COMMON_ELEMENTS,
    describe_compositions,
    fill_table,
    run_network,
    sum_neighbours,
)

MASS_EDGES = np.geomspace(90, 1000, 15)
# What an atom costs, in log-probability, if the model never saw its element, or if it is labelled.
_OTHER_ELEMENT_COST, _LABEL_COST = 1.5, 0.1
# The histograms treat elements as independent, but molecules seldom mix several of the rarer ones.
_KIND_COST = 1.5
_NITROGEN_OXYGEN_STEEPNESS = 1.5  # their histograms have long tails, which would fill the search
_KIN = {"Se": "S", "Te": "S", "As": "P", "Sb": "P", "B": "N", "Ge": "Si", "Sn": "Si", "Pb": "Si"}
_PRIOR_CORRECTION_LIMIT = 12.0
_NEIGHBOUR_DISCOUNT = 0.7  # about the logarithm of 2
FAMILIAR_MZ, _FAMILIAR_COMPOUNDS = 260.0, 3

_COMMON_MASSES = np.array([atom_mass(symbol) for symbol in COMMON_ELEMENTS])

# The bits above a formula's key tell what kind of piece it is.
CATION, ANION, LOSS, MOLECULE = (kind << KEY_BITS for kind in range(4))

# How related compounds differ: what one has, in place of what the other has.
_EDITS = "CH2 C2H4 H2 O O2 H2O NH CO C2H2O CO2 C6H4 C2 N/CH O/CH2 O/NH S/O F/H Cl/H Br/H Br/Cl Cl/F CF2 F3/H3"
_EDIT_KEYS = np.array(
    [
        direction
        * sum(
            sign * formula_key(Formula.parse(part))
            for sign, part in zip((1, -1), edit.split("/"), strict=False)
        )
        for edit in _EDITS.split()
        for direction in (1, -1)
    ]
)


class Atoms(NamedTuple):
    """What the model needs to know of an alphabet's columns."""

    to_common: np.ndarray
    extra_cost: np.ndarray
    keys: np.ndarray
    abundances: np.ndarray
    places: np.ndarray


@lru_cache(maxsize=256)
def describe_atoms(symbols: tuple[str, ...]) -> Atoms:
    elements = [element_of(symbol) for symbol in symbols]
    # An element that the model never saw counts as its lighter kin, or as the hydrogens that it replaces.
    kin = [_KIN.get(element, element) for element in elements]
    to_common = np.array([[element == common for common in COMMON_ELEMENTS] for element in kin], dtype=float)
    places = np.where(to_common.any(axis=1), to_common.argmax(axis=1), -1).astype(np.int64)
    to_common[places < 0, 0] = np.array([valence(element) for element in kin])[places < 0]
    keys = to_common.astype(np.int64) @ np.array([atom_key(symbol) for symbol in COMMON_ELEMENTS])
    costs = [_OTHER_ELEMENT_COST if e not in COMMON_ELEMENTS else _LABEL_COST * (e not in symbols[i : i + 1])
             for i, e in enumerate(elements)]  # fmt: skip
    abundances = np.zeros((len(symbols), 2))
    for row, symbol in enumerate(symbols):
        lines = list(isotopes(symbol))
        main_mass, main_share = max(lines, key=lambda line: line[1])
        for mass, share in lines:
            if (step := round(mass - main_mass)) in (1, 2):
                abundances[row, step - 1] = share / main_share
    return Atoms(to_common, np.array(costs), np.array(keys, dtype=np.int64), abundances, places)


class FormulaModel:
    """The arrays that training/formula_model.py fits, and the list that formulas are looked up in."""

    def __init__(self, arrays: Mapping[str, np.ndarray], known: KnownFormulas | None = None) -> None:
        self.arrays, self.known = dict(arrays), known or KnownFormulas.of({})
        self._pieces: dict[bool, tuple[np.ndarray, np.ndarray]] = {}
        self._costs: dict[tuple[Alphabet, int], np.ndarray] = {}

    def network(self, name: str, inputs: np.ndarray) -> np.ndarray:
        """The output of the network `prior`, `tandem` or `ei`."""
        return run_network(inputs, self.arrays[f"{name}_first"], self.arrays[f"{name}_second"])

    def log_prior(self, counts: np.ndarray, alphabet: Alphabet) -> np.ndarray:
        """Roughly, the log-probability of each neutral formula among compounds of its nominal mass."""
        atoms = describe_atoms(alphabet.symbols)
        amounts = counts.astype(float)
        masses = np.maximum(amounts @ (atoms.to_common @ _COMMON_MASSES), 1.0)
        common = (amounts @ atoms.to_common).astype(np.int64)
        features, rough = describe_compositions(
            common, masses, self.arrays["log_shares"], MASS_EDGES.searchsorted(masses)
        )
        limit = _PRIOR_CORRECTION_LIMIT
        return rough + self.network("prior", features).clip(-limit, limit) - amounts @ atoms.extra_cost

    def relatives(self, counts: np.ndarray, alphabet: Alphabet) -> np.ndarray:
        """How many training compounds differ from each formula by one small group, roughly."""
        keys = MOLECULE + counts @ describe_atoms(alphabet.symbols).keys
        return sum_neighbours(*self.pieces(is_ei=False), keys, _EDIT_KEYS)

    @cached_property
    def familiar_ions(self) -> tuple[np.ndarray, np.ndarray]:
        """The m/z of common light fragments, ascending, and their shares; those of anions are negative."""
        keys, compounds = np.cumsum(self.arrays["piece_key_steps"]), self.arrays["piece_counts"].astype(float)
        signs = np.where(keys < ANION, 1, -1)
        mz = (
            key_counts(keys)[:, :-1] @ np.array([atom_mass(s) for s in KEY_SYMBOLS[:-1]])
            - signs * ELECTRON_MASS
        )
        familiar = (keys < LOSS) & (compounds >= _FAMILIAR_COMPOUNDS) & (mz < FAMILIAR_MZ + 1)
        mz, signs, compounds = mz[familiar], signs[familiar], compounds[familiar]
        shares = signs * compounds / np.where(signs > 0, compounds @ (signs > 0), compounds @ (signs < 0))
        order = np.argsort(mz, kind="stable")
        return mz[order], shares[order]

    def heteroatom_costs(self, alphabet: Alphabet, mass_bin: int) -> np.ndarray:
        """For `decompose`: how much less likely than the best choice each count or any higher one is."""
        key = alphabet, mass_bin
        if key not in self._costs:
            log_shares = self.arrays["log_shares"][mass_bin]
            costs = np.outer(describe_atoms(alphabet.symbols).extra_cost, np.arange(log_shares.shape[1]))
            for row, symbol in enumerate(alphabet.symbols):
                if symbol in COMMON_ELEMENTS[2:]:
                    costs[row] = np.minimum.accumulate(-log_shares[COMMON_ELEMENTS.index(symbol), ::-1])[::-1]
                    costs[row] *= _NITROGEN_OXYGEN_STEEPNESS if symbol in ("N", "O") else 1
                    costs[row, 1:] += _KIND_COST * (symbol not in ("N", "O"))
                costs[row] -= costs[row, min(alphabet.low[row], costs.shape[1] - 1)]
            self._costs[key] = costs
        return self._costs[key]

    def pieces(self, is_ei: bool) -> tuple[np.ndarray, np.ndarray]:
        """A table from a fragment's, loss's or molecule's key to log(1 + its training compounds).

        They were counted in MS/MS spectra; for EI, pieces one hydrogen away count too, at a discount.
        """
        if is_ei not in self._pieces:
            keys = np.cumsum(self.arrays["piece_key_steps"])
            scores = np.log1p(self.arrays["piece_counts"].astype(float))
            if is_ei:
                keys, scores = keys[keys < MOLECULE], scores[keys < MOLECULE]
                keys = np.concatenate([keys, keys - 1, keys + 1])
                scores = np.concatenate([scores, scores - _NEIGHBOUR_DISCOUNT, scores - _NEIGHBOUR_DISCOUNT])
            size = 1 << (2 * len(keys) + 1).bit_length()
            table = np.zeros(size, np.int64), np.zeros(size, np.float32)
            fill_table(keys, scores, *table)
            self._pieces[is_ei] = table
        return self._pieces[is_ei]
