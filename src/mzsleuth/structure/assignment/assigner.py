"""Choosing each peak's formula by its mass, by how usual it is, and by what the other peaks say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS, Formula
from mzsleuth.chem.decompose import Alphabet, decompose
from mzsleuth.chem.keys import atom_key
from mzsleuth.formula.subformulas import Annotation
from mzsleuth.io import model_file
from mzsleuth.io.text import PathLike
from mzsleuth.learn.network import Network
from mzsleuth.structure.assignment.option_kernels import INPUTS, add_support, chances, describe_options

MODEL_PATH = Path(__file__).parents[1] / "data" / "assignment.model"
_KIND, _VERSION = "peak assignment", 1
TABLES = ("positive_ions", "negative_ions", "losses")
# The wider of these is searched. It takes in the weak peaks of a poorly calibrated QTOF.
WINDOW_PPM, WINDOW_DA = 55.0, 0.007
_LEAST_CHANCE = 0.35  # from 0.2 to 0.5, a left-out laboratory's faulty spectra rank about as well


class Options(NamedTuple):
    """The subformulas that each peak may have, in the order of the peaks. `height` is 1 at the base peak."""

    mz: np.ndarray
    height: np.ndarray
    found: Annotation
    keys: np.ndarray
    inputs: np.ndarray
    rough_scores: np.ndarray


@lru_cache(maxsize=1024)
def _atoms_of(ion: Formula) -> tuple[Alphabet, np.ndarray]:
    alphabet = Alphabet.of({symbol: (0, count) for symbol, count in ion.counts.items()})
    return alphabet, np.array([atom_key(symbol) for symbol in alphabet.symbols], np.int64)


@dataclass(frozen=True)
class Assigner:
    """`tables` say how many compounds show each ion and loss, as logarithms at hashed places.

    Each of the `rounds` scores the options anew, from the chances that the round before gave the other peaks.
    """

    tables: Mapping[str, np.ndarray]
    rounds: tuple[Network, ...]

    def options(self, mz: np.ndarray, intensity: np.ndarray, ion: Formula) -> Options:
        alphabet, atom_keys = _atoms_of(ion)
        reachable = np.flatnonzero(mz < ion.mass + 1)
        masses = mz[reachable] + np.copysign(ELECTRON_MASS, ion.charge)
        near = decompose(masses, np.maximum(masses * WINDOW_PPM * 1e-6, WINDOW_DA), alphabet, min_rdbe=-0.5)
        near = near.take(np.argsort(near.target, kind="stable"))
        peak, height = reachable[near.target], intensity / intensity.max(initial=0)
        ppm, ions = near.error_da / mz[peak] * 1e6, self.tables[TABLES[ion.charge < 0]]
        rows, keys, inputs, rough = describe_options(
            mz, height, ion["Cl"] / 3 + ion["Br"], peak, near.counts, ppm, alphabet.bounds[1],
            alphabet.valences, atom_keys, ions, self.tables["losses"],
        )  # fmt: skip
        found = Annotation(peak[rows], near.counts[rows], ppm[rows], alphabet.symbols)
        return Options(mz, height, found, keys, inputs, rough)

    def supported(self, options: Options, chance: np.ndarray) -> np.ndarray:
        """The inputs of a round, given each option's chance so far. They are written in place."""
        mz, height, (peak, _, ppm, _), keys, inputs, _ = options
        add_support(mz, height, peak, keys, ppm, chance, self.tables["losses"], inputs)
        return inputs

    def weigh(self, options: Options) -> np.ndarray:
        """Each option's chance of being its peak's formula."""
        chance = chances(options.found.peak, options.rough_scores)
        for first, second in self.rounds:
            hidden = np.maximum(self.supported(options, chance) @ first[:-1] + first[-1], 0)
            chance = chances(options.found.peak, (hidden @ second).astype(np.float64))
        return chance

    def assign(self, mz: np.ndarray, intensity: np.ndarray, ion: Formula) -> Annotation:
        """The likeliest subformula of each peak that has a likely one."""
        options = self.options(mz, intensity, ion)
        chance, found = self.weigh(options), options.found
        order = np.argsort(-chance, kind="stable")[: np.count_nonzero(chance >= _LEAST_CHANCE)]
        best = order[np.unique(found.peak[order], return_index=True)[1]]
        return Annotation(found.peak[best], found.counts[best], found.ppm_error[best], found.symbols)

    def save(self, path: PathLike) -> None:
        arrays = {name: table.astype(np.float16) for name, table in self.tables.items()}
        for number, network in enumerate(self.rounds):
            arrays |= {f"first.{number}": network.first, f"second.{number}": network.second}
        model_file.save_model(path, _KIND, _VERSION, {"inputs": INPUTS.names}, arrays)


@cache
def shipped_assigner() -> Assigner:
    stored = model_file.load_model(MODEL_PATH, _KIND, _VERSION)
    INPUTS.require(stored.meta["inputs"], str(MODEL_PATH))
    arrays = {name: array.astype(np.float32) for name, array in stored.arrays.items()}
    count = sum(name.startswith("first.") for name in arrays)
    rounds = tuple(Network(arrays[f"first.{at}"], arrays[f"second.{at}"]) for at in range(count))
    return Assigner({name: arrays[name] for name in TABLES}, rounds)
