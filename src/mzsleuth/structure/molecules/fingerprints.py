"""Molecules with their fingerprints, ready for scoring."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mzsleuth.structure.molecules.graph_kernels import FEATURE_BITS, WORDS, fingerprints, take_ragged
from mzsleuth.structure.molecules.graphs import Graphs

FEATURES = 1 << FEATURE_BITS


@dataclass(frozen=True)
class Molecules:
    """Graphs with their fingerprints. Equal `identity` means equal but for stereochemistry and labels.

    Molecule `i` has the features `feature_numbers[starts[i]:starts[i + 1]]`, which `bits` holds folded.
    """

    graphs: Graphs
    identity: np.ndarray
    bits: np.ndarray
    feature_numbers: np.ndarray
    starts: np.ndarray

    @classmethod
    def of(cls, graphs: Graphs) -> Molecules:
        return cls(graphs, *fingerprints(graphs.data, graphs.offsets))

    @cached_property
    def features(self) -> sparse.csr_array:
        """A matrix of (molecules, `FEATURES`), with a 1 for each feature that a molecule has."""
        parts = (np.ones(self.starts[-1], np.float32), self.feature_numbers, self.starts.astype(np.int32))
        return sparse.csr_array(parts, shape=(len(self), FEATURES))

    def __len__(self) -> int:
        return len(self.identity)

    def take(self, rows: np.ndarray) -> Molecules:
        features = take_ragged(self.feature_numbers, self.starts, rows)
        return Molecules(self.graphs.take(rows), self.identity[rows], self.bits[rows], *features)

    @classmethod
    def joined(cls, parts: Sequence[Molecules]) -> Molecules:
        def ends(offsets: list[np.ndarray]) -> np.ndarray:
            return np.append(0, np.cumsum(np.concatenate([np.diff(item) for item in offsets])))

        data = np.concatenate([part.graphs.data for part in parts])
        return cls(
            Graphs(data, ends([part.graphs.offsets for part in parts])),
            np.concatenate([part.identity for part in parts]),
            np.concatenate([part.bits for part in parts]),
            np.concatenate([part.feature_numbers for part in parts]),
            ends([part.starts for part in parts]),
        )

    def to_bytes(self) -> tuple[bytes, bytes]:
        """The graphs and the fingerprints, as an index keeps them."""
        arrays = (self.starts, self.identity, self.bits, self.feature_numbers)
        return self.graphs.data.tobytes(), b"".join(array.tobytes() for array in arrays)

    @classmethod
    def from_bytes(cls, records: bytes, prints: bytes) -> Molecules:
        """Raises ValueError if compiled code could not read them safely."""
        graphs, whole = Graphs.from_bytes(records), np.frombuffer(bytearray(prints), np.uint8)
        *wide, narrow = np.split(whole, 8 * np.cumsum([len(graphs) + 1, len(graphs), len(graphs) * WORDS]))
        starts, identity, bits = (part.view(np.int64) for part in wide)
        numbers = narrow.view(np.int32)
        bits = bits.reshape(len(graphs), WORDS)
        in_order = starts[0] == 0 and starts[-1] == len(numbers) and (np.diff(starts) >= 0).all()
        if not in_order or numbers.view(np.uint32).max(initial=0) >= FEATURES:
            raise ValueError("damaged fingerprints")
        return cls(graphs, identity, bits, numbers, starts)
