"""Boiling point (Nannoolal et al. 2004) and the vapour pressure that follows from it (2008)."""

from collections import Counter
from itertools import combinations

from rdkit import Chem

from mzsleuth.properties.vapour import molecule as mol
from mzsleuth.properties.vapour.coefficients import NANNOOLAL, NANNOOLAL_PAIRS
from mzsleuth.properties.vapour.nannoolal_groups import (
    CORRECTIONS,
    GROUPS,
    INTERACTION_CLASS,
    WITHOUT_SLOPE,
)

_SILICON_BY_HETEROATOMS = (70, 71, 93, 215, 216)


def count_groups(molecule: Chem.Mol) -> Counter[int]:
    """Groups and corrections as the boiling-point paper numbers them."""
    # Where two matches of one pattern overlap, the winner must not depend on the SMILES' order.
    rank = list(Chem.CanonicalRankAtoms(molecule, includeChirality=False))
    counts: Counter[int] = Counter()
    taken: set[int] = set()
    for group, smarts in GROUPS:
        for hit in sorted(mol.matches(molecule, smarts), key=lambda h: sorted(rank[i] for i in h)):
            if taken.isdisjoint(hit):
                taken.update(hit)
                counts[group] += 1
    mol.require_covered(molecule, taken, carbon_too=True)
    if len(mol.matches(molecule, "[#6,Si]")) < 5:
        counts[36] = counts.pop(35, 0)

    counts.update({group: len(mol.matches(molecule, s)) for group, s in CORRECTIONS.items()})
    hydrogens = sum(atom.GetTotalNumHs() for atom in molecule.GetAtoms())
    counts[123], counts[124] = int(hydrogens == 0), int(hydrogens == 1)
    separations = set()
    for ring in mol.smallest_rings(molecule):
        if not mol.is_aromatic(ring):
            counts[125] += len(ring) <= 4
            counts[126] += len(ring) == 5
        elif len(ring) == 6:
            places = [place for place, atom in enumerate(ring) if _is_substituted(atom)]
            separations |= {min(b - a, 6 - b + a) for a, b in combinations(places, 2)}
    if len(separations) == 1:  # only ortho, only meta or only para
        counts[126 + separations.pop()] = 1
    return +counts


def _is_substituted(atom: Chem.Atom) -> bool:
    return any(not bond.IsInRing() for bond in atom.GetBonds())


def _sum_terms(molecule: Chem.Mol, counts: Counter[int], column: int) -> float:
    """Group terms plus the interaction term, for boiling point (column 0) or slope (column 1)."""
    total = sum(count * NANNOOLAL[group][column] for group, count in counts.items())
    classes = sorted(INTERACTION_CLASS[g] for g in counts.elements() if g in INTERACTION_CLASS)
    if len(classes) > 1:
        pairs = sum(NANNOOLAL_PAIRS.get(a + b, (0, 0))[column] for a, b in combinations(classes, 2))
        total += 2 * pairs / (molecule.GetNumAtoms() * (len(classes) - 1))
    return total


def boiling_point_k(molecule: Chem.Mol, counts: Counter[int]) -> float:
    """The normal boiling point."""
    return _sum_terms(molecule, counts, 0) / (molecule.GetNumAtoms() ** 0.6583 + 1.6868) + 84.3395


def slope(molecule: Chem.Mol, counts: Counter[int]) -> float:
    """dB. The 2008 paper adds a group for biphenyl links and sorts silicon differently."""
    counts = Counter({g: n for g, n in counts.items() if g not in _SILICON_BY_HETEROATOMS})
    counts[214] = len(mol.matches(molecule, "[c;$(c-c)]"))
    counts[16] -= counts[214]
    for (silicon,) in mol.matches(molecule, "[Si]"):
        neighbours = molecule.GetAtomWithIdx(silicon).GetNeighbors()
        counts[_SILICON_BY_HETEROATOMS[sum(a.GetAtomicNum() != 6 for a in neighbours)]] += 1
    return _sum_terms(molecule, counts, 1) / 1000 - 0.176055


def pressure_curve(temperature_k: float, boiling_k: float, slope_db: float) -> float:
    """log10(p / atm) from the boiling point and the slope."""
    reduced = temperature_k / boiling_k
    if reduced < 0.2:  # the curve has a pole at 0.125
        raise mol.OutOfScopeError("too far below the estimated boiling point")
    return (4.1012 + slope_db) * (reduced - 1) / (reduced - 0.125)


def log10_pressure_atm(molecule: Chem.Mol, temperature_k: float) -> float:
    """The vapour pressure, with the boiling point estimated too."""
    counts = count_groups(molecule)
    for group, name in WITHOUT_SLOPE.items():
        if counts[group]:
            raise mol.OutOfScopeError(f"no published slope for {name}")
    if counts[44] and any(counts[amine] for amine in (40, 41, 42, 43, 97)):
        raise mol.OutOfScopeError("not meant for an acid with an amine")
    if mol.matches(molecule, f"[$({mol.KETONE})][$({mol.KETONE})]"):
        raise mol.OutOfScopeError("not meant for 1,2-diketones")
    return pressure_curve(temperature_k, boiling_point_k(molecule, counts), slope(molecule, counts))
