"""SIMPOL.1 (Pankow and Asher 2008)."""

import math
from collections import Counter

from rdkit import Chem

from mzsleuth.properties.vapour import molecule as mol
from mzsleuth.properties.vapour.coefficients import SIMPOL

FITTED_RANGE_K = (273.0, 393.15)

_AMINE = "NX3;+0;!$(N[!#6]);!$(NC=[O,N,S]);!$(NC#N)"
_AMIDE = f"{mol.ACYL}(=O)[NX3;!$(N[!#6]);!$(N(C=O)C=O)"
_PATTERNS = {
    5: "C=C",
    6: "[C;R]=;@[C;R]-;@[C;R]=O",
    7: mol.ALCOHOL,
    8: mol.ALDEHYDE,
    9: mol.KETONE,
    10: mol.ACID,
    11: mol.ESTER,
    12: f"[$({mol.ETHER});!R;!$(Oc)]",
    13: f"[$({mol.ETHER});R;!$(Oc)]",
    14: f"[$([$({mol.ETHER})]c),o]",
    15: mol.NITRATE,
    16: "[NX3+;$(N[#6])](=O)[O-]",
    17: "[OX2H;$(Oc)]",
    18: f"[{_AMINE};H2;!$(Nc)]",
    19: f"[{_AMINE};H1;!$(Nc)]",
    20: f"[{_AMINE};H0;!$(Nc)]",
    21: f"[{_AMINE};$(Nc)]",
    22: f"{_AMIDE};H2]",
    23: f"{_AMIDE};H1]",
    24: f"{_AMIDE};H0]",
    25: mol.PEROXYACYL_NITRATE,
    26: mol.PEROXIDE,
    27: mol.HYDROPEROXIDE,
    28: mol.PEROXY_ACID,
}


def count_groups(molecule: Chem.Mol) -> Counter[int]:
    """How often each of the paper's groups 1 to 30 occurs."""
    found = {group: mol.matches(molecule, smarts) for group, smarts in _PATTERNS.items()}
    mol.require_covered(molecule, {i for hits in found.values() for hit in hits for i in hit})
    if mol.matches(molecule, "C#C"):
        raise mol.OutOfScopeError("no group for a triple bond")
    counts = Counter({group: len(hits) for group, hits in found.items()})
    counts[1] = len(mol.matches(molecule, "[#6]"))
    counts[2] = len(set().union(*(_skeleton(molecule, h[0]) for g in (22, 23, 24) for h in found[g])))
    rings = mol.smallest_rings(molecule)
    counts[3] = sum(map(mol.is_aromatic, rings))
    counts[4] = len(rings) - counts[3]

    # Nitrophenols and nitroesters replace the plain group.
    nitrated = {hit[0] for hit in mol.matches(molecule, f"[#6;$([#6]{mol.NITRO})]")}
    ring_atoms = [{atom.GetIdx() for atom in ring} for ring in rings if mol.is_aromatic(ring)]
    counts[29] = sum(
        any(carbon in ring and ring & nitrated for ring in ring_atoms)
        for carbon, _ in mol.matches(molecule, "c[OX2H]")
    )
    counts[30] = sum(bool(_skeleton(molecule, hit[0]) & nitrated) for hit in found[11])
    counts[17] -= counts[29]
    counts[11] -= counts[30]
    return +counts


def _skeleton(molecule: Chem.Mol, start: int) -> set[int]:
    """The carbons joined to `start` through carbon alone: the acid side of an ester or amide."""
    seen, waiting = {start}, [start]
    while waiting:
        for atom in molecule.GetAtomWithIdx(waiting.pop()).GetNeighbors():
            if atom.GetAtomicNum() == 6 and atom.GetIdx() not in seen:
                seen.add(atom.GetIdx())
                waiting.append(atom.GetIdx())
    return seen


def log10_pressure_atm(molecule: Chem.Mol, temperature_k: float) -> float:
    """The sum over groups of n (B1/T + B2 + B3 T + B4 ln T)."""
    if not FITTED_RANGE_K[0] <= temperature_k <= FITTED_RANGE_K[1]:
        raise mol.OutOfScopeError("fitted for 273-393 K only")
    powers = (1 / temperature_k, 1.0, temperature_k, math.log(temperature_k))
    return sum(
        count * coefficient * power
        for group, count in (count_groups(molecule) + Counter({0: 1})).items()
        for coefficient, power in zip(SIMPOL[group], powers, strict=True)
    )
