"""Molecules as the group-contribution methods see them."""

from collections import Counter
from collections.abc import Iterable
from functools import cache

from rdkit import Chem, rdBase

from mzsleuth.chem import Formula

MAX_HEAVY_ATOMS = 200
_MAX_SMILES_LENGTH = 5000

# Shared patterns. A match holds only the group's own atoms; $(...) looks at their surroundings.
ACYL = "[CX3;$(C[#6]),H1]"
NITRO = "[NX3+](=O)[O-]"
ACID = f"{ACYL}(=O)[OX2H]"
ESTER = f"{ACYL}(=O)[OX2;$(O([#6])[#6]);!$(O(C=O)C=O)]"
ALDEHYDE = "[CX3;$([CH][#6]),H2]=O"
KETONE = "[CX3;$(C([#6])[#6])]=O"
ALCOHOL = "[OX2H;$(OC);!$(OC=[O,N,S])]"
ETHER = "[OX2;$(O([#6])[#6]);!$(OC=[O,N,S])]"
NITRATE = f"[OX2;$(O[#6]);!$(OC=O)]{NITRO}"
PEROXYACYL_NITRATE = f"{ACYL}(=O)OO{NITRO}"
PEROXIDE = "[OX2;$(O[#6]);!$(OC=O)][OX2;$(O[#6]);!$(OC=O)]"
HYDROPEROXIDE = "[OX2;$(O[#6]);!$(OC=O)][OX2H]"
PEROXY_ACID = f"{ACYL}(=O)O[OX2H]"


class OutOfScopeError(ValueError):
    """A method has no estimate for this molecule; the message is the reason."""


def parse_molecule(smiles: str) -> Chem.Mol:
    """One neutral, closed-shell organic molecule, or `OutOfScopeError`."""
    if len(smiles) > _MAX_SMILES_LENGTH:
        raise OutOfScopeError(f"the SMILES is longer than {_MAX_SMILES_LENGTH} characters")
    options = Chem.SmilesParserParams()
    options.parseName = False
    with rdBase.BlockLogs():
        molecule = Chem.MolFromSmiles(smiles.strip(), options) if smiles.isascii() else None
        if molecule is None or not molecule.GetNumAtoms():
            raise OutOfScopeError("not a valid SMILES")
        molecule = Chem.RemoveAllHs(molecule)
    atoms = list(molecule.GetAtoms())
    if len(atoms) > MAX_HEAVY_ATOMS:
        raise OutOfScopeError(f"more than {MAX_HEAVY_ATOMS} heavy atoms")
    if len(Chem.GetMolFrags(molecule)) > 1:
        raise OutOfScopeError("a salt or mixture")
    if Chem.GetFormalCharge(molecule) or any(atom.GetNumRadicalElectrons() for atom in atoms):
        raise OutOfScopeError("an ion or radical")
    if not any(atom.GetAtomicNum() == 6 for atom in atoms):
        raise OutOfScopeError("no carbon")
    _restore_carbonyl_rings(molecule)
    return molecule


def _restore_carbonyl_rings(molecule: Chem.Mol) -> None:
    """RDKit calls pyrones and the like aromatic; the methods see a ketone or lactone and C=C."""
    carbonyls = {match[0] for match in matches(molecule, "[a;$(a=[O,S,N])]")}
    if not carbonyls:
        return
    info = molecule.GetRingInfo()
    kept = [
        bonds
        for atoms, bonds in zip(info.AtomRings(), info.BondRings(), strict=True)
        if carbonyls.isdisjoint(atoms)
        and all(molecule.GetBondWithIdx(bond).GetIsAromatic() for bond in bonds)
    ]
    Chem.Kekulize(molecule, clearAromaticFlags=True)
    for ring in kept:
        for bond in map(molecule.GetBondWithIdx, ring):
            bond.SetBondType(Chem.BondType.AROMATIC)
            for part in (bond, bond.GetBeginAtom(), bond.GetEndAtom()):
                part.SetIsAromatic(True)


@cache
def _pattern(smarts: str) -> Chem.Mol:
    return Chem.MolFromSmarts(smarts)


def matches(molecule: Chem.Mol, smarts: str) -> tuple[tuple[int, ...], ...]:
    """The atoms of each distinct occurrence of a pattern."""
    return molecule.GetSubstructMatches(_pattern(smarts))


def smallest_rings(molecule: Chem.Mol) -> list[list[Chem.Atom]]:
    """As many rings as bonds must be cut to open them all: two for pinene, not three."""
    rings = Chem.GetSSSR(Chem.Mol(molecule))
    return [[molecule.GetAtomWithIdx(index) for index in ring] for ring in rings]


def is_aromatic(ring: Iterable[Chem.Atom]) -> bool:
    """Whether every atom of the ring is aromatic."""
    return all(atom.GetIsAromatic() for atom in ring)


def require_covered(molecule: Chem.Mol, covered: set[int], *, carbon_too: bool = False) -> None:
    """Refuse a molecule with an atom that no group accounts for."""
    left = {
        ("aromatic " if atom.GetIsAromatic() else "") + atom.GetSymbol()
        for atom in molecule.GetAtoms()
        if atom.GetIdx() not in covered and (carbon_too or atom.GetAtomicNum() != 6)
    }
    if left:
        raise OutOfScopeError(f"no group for this kind of {', '.join(sorted(left))}")


def formula_of(molecule: Chem.Mol) -> Formula:
    """The molecular formula, without isotope labels."""
    counts = Counter(atom.GetSymbol() for atom in molecule.GetAtoms())
    counts["H"] += sum(atom.GetTotalNumHs() for atom in molecule.GetAtoms())
    return Formula(counts)


def without_tms(molecule: Chem.Mol) -> Chem.Mol:
    """The molecule with hydrogen in place of each trimethylsilyl group on O, N or S."""
    groups = matches(molecule, "[#7,#8,#16;!$(O([Si])[Si])][Si]([CH3])([CH3])[CH3]")
    if not groups:
        return molecule
    edited = Chem.RWMol(molecule)
    edited.BeginBatchEdit()
    for bearer, *silyl in groups:
        atom = edited.GetAtomWithIdx(bearer)
        atom.SetNumExplicitHs(atom.GetNumExplicitHs() + 1)
        for index in silyl:
            edited.RemoveAtom(index)
    edited.CommitBatchEdit()
    return parse_molecule(Chem.MolToSmiles(edited))
