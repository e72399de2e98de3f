"""The Orbitrap benchmark's split and scoring rule, shared by both structure methods."""

from __future__ import annotations

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mzsleuth.io import read
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.protocols import Candidate

CONTRIBUTOR = "Eawag"
ADDUCTS = ("[M+H]+", "[M-H]-")
MIN_ISOMERS = 10
SMALL_TRAINING_SET = 142


def data_folder() -> Path:
    if "MZSLEUTH_DATA" not in os.environ:
        raise SystemExit("Set MZSLEUTH_DATA to the folder of real data.")
    return Path(os.environ["MZSLEUTH_DATA"])


def block(spectrum: Spectrum) -> str:
    """The first block of the InChIKey, which names a compound without its stereochemistry."""
    return (spectrum.inchikey or "")[:14]


def _draw(key: str) -> bytes:
    return hashlib.sha256(key.encode()).digest()


@dataclass(frozen=True)
class Split:
    """Spectra of the training and test compounds, and the isomers of each test formula."""

    train: list[Spectrum]
    train_small: list[Spectrum]
    test: list[Spectrum]
    isomers: dict[str, list[Candidate]]


def orbitrap_split(library: Iterable[Spectrum] | None = None) -> Split:
    """Halve one contributor's compounds by hash, and test on those with ten or more isomers."""
    if library is None:
        library = read(data_folder() / "msms" / "library.msp.gz")
    own = [s for s in library if s.metadata.get("contributor") == CONTRIBUTOR and s.adduct in ADDUCTS]
    train = [s for s in own if _draw(block(s))[0] % 2 == 0]
    held_out = [s for s in own if _draw(block(s))[0] % 2 == 1]
    small = set(sorted({block(s) for s in train}, key=_draw)[:SMALL_TRAINING_SET])

    table = pd.read_csv(data_folder() / "structures" / "structures.tsv.gz", sep="\t")
    table = table[table.formula.isin({str(s.formula) for s in held_out})]
    isomers: dict[str, list[Candidate]] = defaultdict(list)
    for key, formula, smiles in zip(table.inchikey14, table.formula, table.smiles, strict=True):
        isomers[formula].append(Candidate(smiles, key))
    test = [s for s in held_out if len(isomers.get(str(s.formula), ())) >= MIN_ISOMERS]
    return Split(train, [s for s in train if block(s) in small], test, dict(isomers))


def by_compound(spectra: Iterable[Spectrum]) -> list[list[Spectrum]]:
    """Group replicate spectra: one group for each compound and adduct."""
    groups: dict[tuple[str, str], list[Spectrum]] = defaultdict(list)
    for spectrum in spectra:
        groups[block(spectrum), str(spectrum.adduct)].append(spectrum)
    return list(groups.values())


def rank_of(answer: str, keys: Sequence[str], scores: NDArray[np.float64]) -> float:
    """The answer's rank, placed last among its ties; infinite if it has no score."""
    right = np.array([key[:14] == answer for key in keys], dtype=bool) & ~np.isnan(scores)
    if not right.any():
        return float("inf")
    return 1.0 + float(np.sum(scores[~right] >= scores[right].max()))
