"""Rebuild the model that gives peaks their formulas. It takes about four minutes on one core.

    MZSLEUTH_DATA=/path/to/data python training/structure_assignment.py

It learns from library spectra to which faults are added. No compound of any structure benchmark is among
them. Rebuild the general model afterwards, since its spectra are annotated by this one.
"""

from __future__ import annotations

import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from structure_general import library_spectra, untested_compounds
from threadpoolctl import threadpool_limits

from mzsleuth.chem import Formula
from mzsleuth.cli.common import progress_bar
from mzsleuth.learn.network import Contest, Network, fit_network
from mzsleuth.structure.assignment.assigner import MODEL_PATH, TABLES, Assigner, Options
from mzsleuth.structure.assignment.option_kernels import TABLE_BITS, slots
from mzsleuth.structure.auto.standards import Standard

LEFT_OUT = "Eawag"  # the laboratory of the Orbitrap benchmark
FOLDS, ROUNDS, SPECTRA_FOR_EACH, PEAKS_FOR_EACH = 4, 3, 4, 16
HIDDEN, EPOCHS, DECAY, BATCH = 46, 5, 0.03, 256
LEAST_COMPOUNDS = 2  # a formula that one compound shows may be noise


def fold_of(compound: Standard) -> int:
    return zlib.crc32(compound.formula.encode()) % FOLDS


def count_formulas(compounds: Sequence[Standard]) -> dict[str, np.ndarray]:
    counts = {name: np.zeros(1 << TABLE_BITS) for name in TABLES}
    for compound in compounds:
        for polarity in compound.spectra:
            merged = compound.merged(polarity)
            counts[TABLES[polarity < 0]][slots(merged.keys)] += 1
            counts["losses"][slots(merged.molecule_key + merged.protons - merged.keys)] += 1
    return {
        name: np.log1p(count * (count >= LEAST_COMPOUNDS)).astype(np.float16).astype(np.float32)
        for name, count in counts.items()
    }


def examples(
    compounds: Sequence[Standard], counted: Assigner, random: np.random.Generator
) -> Iterator[tuple[Options, np.ndarray]]:
    """Faulty spectra as options, with the true key of each peak."""
    for compound in compounds:
        for polarity in compound.spectra:
            pool = [*compound.in_polarity(polarity), compound.merged(polarity)]
            for at in random.integers(len(pool), size=SPECTRA_FOR_EACH).tolist():
                if faulty := pool[at].with_faults(random):
                    ion = Formula.parse(compound.formula) + Formula({"H": pool[at].protons}, polarity)
                    yield counted.options(faulty.mz, faulty.intensity, ion), faulty.keys


def contests(
    assigner: Assigner, options: Options, true_keys: np.ndarray, random: np.random.Generator
) -> Iterator[Contest]:
    inputs = assigner.supported(options, assigner.weigh(options))
    peaks, starts, sizes = np.unique(options.found.peak, return_index=True, return_counts=True)
    for at in random.permutation(len(peaks))[:PEAKS_FOR_EACH].tolist():
        rows = slice(starts[at], starts[at] + sizes[at])
        right = np.flatnonzero(options.keys[rows] == true_keys[peaks[at]])
        yield Contest(inputs[rows], truth=int(right[0]) if len(right) else -1)


def train(compounds: Sequence[Standard], count: int) -> Assigner:
    """Each compound is seen through tables that have not counted its formula."""
    random = np.random.default_rng(0)
    tables = [count_formulas([c for c in compounds if fold_of(c) != fold]) for fold in range(FOLDS)]
    rounds: tuple[Network, ...] = ()
    for _ in range(count):
        groups: list[Contest] = []
        for fold, counted in enumerate(tables):
            assigner = Assigner(counted, rounds)
            for options, keys in examples([c for c in compounds if fold_of(c) == fold], assigner, random):
                groups += contests(assigner, options, keys, random)
        rounds += (fit_network(groups, HIDDEN, EPOCHS, DECAY, 0, batch_size=BATCH),)
    return Assigner(count_formulas(compounds), rounds)


def main() -> None:
    data = Path(os.environ.get("MZSLEUTH_DATA") or sys.exit("Set MZSLEUTH_DATA to the folder of real data."))
    with progress_bar() as progress, threadpool_limits(1):
        # The first pass takes the closest formulas for true. Its model then gives the second better ones.
        for plain, rounds in ((True, 1), (False, ROUNDS)):
            compounds = [
                compound
                for compound in untested_compounds(library_spectra(data), data, progress, plain)
                if not any(name.startswith(LEFT_OUT) for group in compound.spectra.values() for name in group)
            ]
            train(compounds, rounds).save(MODEL_PATH)
    print(f"Wrote {MODEL_PATH}, from {len(compounds):,} compounds")


if __name__ == "__main__":
    main()
