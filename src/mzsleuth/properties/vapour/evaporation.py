"""EVAPORATION (Compernolle, Ceulemans and Müller 2011)."""

import math
from collections import Counter

from rdkit import Chem

from mzsleuth.properties.vapour import molecule as mol
from mzsleuth.properties.vapour.coefficients import EVAPORATION

LINEAR, CARBONYL_LIKE, HYDROGEN_BONDING = "lin", "CL", "HB"

_CARBONYL = f"[$({mol.KETONE}),$({mol.ALDEHYDE})]"
_CL_CARBON = f"[$({_CARBONYL}),$({mol.ESTER}),$({mol.PEROXYACYL_NITRATE})]"
_FUNCTIONS = {
    (LINEAR, 4): mol.NITRATE,
    (CARBONYL_LIKE, 5): f"{_CARBONYL}=O",
    (CARBONYL_LIKE, 6): mol.ESTER,
    (CARBONYL_LIKE, 7): mol.PEROXYACYL_NITRATE,
    (HYDROGEN_BONDING, 8): mol.ALCOHOL,
    (HYDROGEN_BONDING, 9): mol.ACID,
    (HYDROGEN_BONDING, 10): mol.HYDROPEROXIDE,
    (HYDROGEN_BONDING, 11): mol.PEROXY_ACID,
}
# Each is one atom, so a group counts once however many neighbours qualify.
_NEIGHBOUR_EFFECTS = {
    (CARBONYL_LIKE, 13): f"[$({_CARBONYL}C=C)]",
    (CARBONYL_LIKE, 16): f"[$({_CARBONYL}{_CL_CARBON})]",
    (CARBONYL_LIKE, 17): f"[$({_CARBONYL}[C;!$(C~O)]{_CL_CARBON})]",
    (CARBONYL_LIKE, 18): f"[$({_CARBONYL}[C;$(C~O);!$({_CL_CARBON});!$({mol.ACID})])]",
    (HYDROGEN_BONDING, 19): f"[$({mol.ALCOHOL}C~C~O)]",
    (HYDROGEN_BONDING, 20): f"[$([$({mol.ACID})]{_CL_CARBON})]",
}


def count_groups(molecule: Chem.Mol) -> dict[tuple[str, int], int]:
    """The count of each descriptor, keyed by its type and the paper's number."""
    if mol.matches(molecule, "a"):
        raise mol.OutOfScopeError("not meant for aromatics")
    if mol.matches(molecule, "C#C"):
        raise mol.OutOfScopeError("no group for a triple bond")
    found = {key: mol.matches(molecule, smarts) for key, smarts in _FUNCTIONS.items()}
    links = mol.matches(molecule, mol.ETHER) + mol.matches(molecule, mol.PEROXIDE)
    mol.require_covered(molecule, {i for hits in [*found.values(), links] for h in hits for i in h})

    counts = Counter({key: len(hits) for key, hits in found.items()})
    counts[LINEAR, 1] = 1
    skeleton_oxygens = sum(map(len, links)) + counts[CARBONYL_LIKE, 6]
    counts[LINEAR, 2] = len(mol.matches(molecule, "C")) + skeleton_oxygens
    single_bonds = Counter(index for bond in mol.matches(molecule, "C-C") for index in bond)
    branches = sum(max(0, bonds - 2) for bonds in single_bonds.values())
    counts[LINEAR, 3] = branches - len(mol.smallest_rings(molecule))
    for (kind, _), hits in found.items():
        counts[kind, 12] += sum(_carbon_of(molecule, hit[0]).IsInRing() for hit in hits)
    for (oxygen,) in found[HYDROGEN_BONDING, 8]:
        counts[HYDROGEN_BONDING, 14] += max(0, _carbon_of(molecule, oxygen).GetDegree() - 2)
    counts[HYDROGEN_BONDING, 15] = bool(mol.matches(molecule, f"{mol.ALCOHOL}CC=C"))
    for key, smarts in _NEIGHBOUR_EFFECTS.items():
        counts[key] = len(mol.matches(molecule, smarts))
    return {key: int(count) for key, count in counts.items() if count}


def _carbon_of(molecule: Chem.Mol, index: int) -> Chem.Atom:
    """The carbon that bears the group whose first atom is `index`."""
    atom = molecule.GetAtomWithIdx(index)
    return next(a for a in (atom, *atom.GetNeighbors()) if a.GetAtomicNum() == 6)


def log10_pressure_atm(molecule: Chem.Mol, temperature_k: float) -> float:
    """A + B / T^1.5, with the damping of many polar groups and the correction for diacids."""
    counts = count_groups(molecule)
    members = {
        kind: sum(counts.get(key, 0) for key in _FUNCTIONS if key[0] == kind)
        for kind in (CARBONYL_LIKE, HYDROGEN_BONDING)
    }
    polar_groups = sum(members.values())
    is_functional_diacid = counts.get((HYDROGEN_BONDING, 9), 0) >= 2 and polar_groups >= 3
    damping = 2.6 / polar_groups if is_functional_diacid else 1.0
    total = 0.0
    for (kind, group), count in counts.items():
        a, b = EVAPORATION[group]
        if kind != LINEAR:
            a, b = damping * a / math.sqrt(members[kind]), damping * b
        total += count * (a + b / temperature_k**1.5)
    return total
