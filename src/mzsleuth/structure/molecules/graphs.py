"""Molecules as packed bytes, which compiled code can read and an index can keep.

A record is the atom count and the bond count, then (atomic number, hydrogens, charge + 8) for each
heavy atom, then (atom, atom, order) for each bond. Order 4 is aromatic.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from rdkit import Chem, rdBase

from mzsleuth.structure.molecules.graph_kernels import AROMATIC, record_offsets, take_ragged
from mzsleuth.structure.molecules.parsing import parse_smiles

_NO_CHARGE = 8
_BOND_TYPES = {1: Chem.BondType.SINGLE, 2: Chem.BondType.DOUBLE, 3: Chem.BondType.TRIPLE}


def pack(molecule: Chem.Mol) -> bytes:
    """Pack a molecule from :func:`parse_smiles` into one record."""
    count = molecule.GetNumAtoms()
    orders = Chem.GetAdjacencyMatrix(molecule, useBO=True, force=True)
    first, second = orders.nonzero()
    bonds: list[int] = []
    for a, b, order in zip(first.tolist(), second.tolist(), orders[first, second].tolist(), strict=True):
        if a < b:
            bonds += (a, b, AROMATIC if order == 1.5 else min(int(order), 3))
    record = [count, len(bonds) // 3]
    for atom in map(molecule.GetAtomWithIdx, range(count)):
        record += (atom.GetAtomicNum(), atom.GetTotalNumHs(), (atom.GetFormalCharge() + _NO_CHARGE) & 15)
    return bytes(record + bonds)


def smiles_of(record: bytes) -> str:
    """A SMILES of a packed molecule, without stereochemistry or isotope labels."""
    triples = np.frombuffer(record, np.uint8)[2:].reshape(-1, 3).tolist()
    molecule = Chem.RWMol()
    for number, hydrogens, charge in triples[: record[0]]:
        atom = Chem.Atom(number)
        atom.SetNumExplicitHs(hydrogens)
        atom.SetNoImplicit(True)
        atom.SetFormalCharge(charge - _NO_CHARGE)
        molecule.AddAtom(atom)
    for first, second, order in triples[record[0] :]:
        molecule.AddBond(first, second, _BOND_TYPES.get(order, Chem.BondType.AROMATIC))
    with rdBase.BlockLogs():
        Chem.SanitizeMol(molecule, catchErrors=True)
    return str(Chem.MolToSmiles(molecule))


@dataclass(frozen=True)
class Graphs:
    """Many packed molecules: record ``i`` is ``data[offsets[i]:offsets[i + 1]]``."""

    data: NDArray[np.uint8]
    offsets: NDArray[np.int64]

    @classmethod
    def from_records(cls, records: Sequence[bytes]) -> Graphs:
        offsets = np.cumsum([0, *map(len, records)], dtype=np.int64)
        return cls(np.frombuffer(b"".join(records), dtype=np.uint8).copy(), offsets)

    @classmethod
    def from_smiles(cls, smiles: Sequence[str]) -> Graphs:
        return cls.from_records([pack(parse_smiles(text)) for text in smiles])

    @classmethod
    def from_bytes(cls, data: bytes) -> Graphs:
        """Split joined records. Raises ValueError if compiled code could not read them safely."""
        array = np.frombuffer(data, dtype=np.uint8).copy()
        offsets = record_offsets(array)
        if not len(offsets):
            raise ValueError("damaged molecule records")
        return cls(array, offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def record(self, index: int) -> bytes:
        return self.data[self.offsets[index] : self.offsets[index + 1]].tobytes()

    def take(self, indices: Sequence[int] | NDArray[np.intp]) -> Graphs:
        return Graphs(*take_ragged(self.data, self.offsets, np.asarray(indices, np.intp)))
