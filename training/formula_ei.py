"""Training spectra for EI.

Few accurate-mass EI spectra may be trained on, so most are imitations: of a structure, by breaking its
weak bonds, or of a compound's MS/MS fragments. All get the isotope lines, background and weak molecular
ions that are typical of GC-MS. The numbers here are rough rules of EI, and none is fitted.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np
from formula_data import Records, active_hydrogens, common_counts, ei_library, structures
from formula_examples import Example, Random, random_settings
from formula_prior import BONDS, MASSES
from rdkit import Chem
from rdkit.Chem.rdChemReactions import ReactionFromSmarts

from mzsleuth.chem import ELECTRON_MASS, Formula, isotope_pattern
from mzsleuth.formula.auto.known import TMS
from mzsleuth.formula.auto.prior_kernels import COMMON_ELEMENTS
from mzsleuth.formula.query import MOLECULAR_ION
from mzsleuth.formula.subformulas import annotate_peaks
from mzsleuth.spectrum import Spectrum

Ions = dict[tuple[int, ...], float]
N_FROM_STRUCTURES, N_FROM_TANDEM, COPIES_OF_REAL = 5200, 1700, 8
SEARCHED_SHARE = 0.78


def _rows(text: str) -> np.ndarray:
    return common_counts([Formula.parse(word) for word in text.split()])


_EI_LOSSES = _rows(
    "H H2 CH3 C2H5 C3H7 C4H9 C2H4 C3H6 C4H8 H2O OH CO CHO CH3O C2H3O C2H2O HCN Cl HCl Cl2 Br Br2 F I NO2 SH"
)
_SILYL_IONS = _rows("C3H9Si C2H7OSi CH5Si C5H15OSi2 C4H11OSi")
_BACKGROUNDS = [
    _rows(
        "C3H9Si C5H15O3Si3 C7H21O4Si4 C9H27O5Si5 C11H33O6Si6 C4H11O3Si3 C5H17O4Si3 C6H17O4Si4"
    ),  # column bleed
    _rows("CF3 C2F4 C2F4N C2F5 C3F5 C3F7 C4F9 C5F10N C8F16N C9F20N"),  # the calibrant PFTBA
    _rows("C4H7 C4H9 C5H9 C5H11 C6H5 C6H11 C6H13 C7H7 C7H11 C7H13 C8H15 C9H17 C8H5O3 C10H19 C11H21 C12H23"),
]
_HYDROGEN, _METHYL = _rows("H CH3")
_NEXT_LOSSES = _rows(
    "H H H2 H2 CH3 C2H2 C2H2 C2H4 CO CO HCN H2O CH2O C3H6 Cl Cl2 HCl Br Br2 HBr HF CF2 CS NO"
)
_TRAP_ADDUCTS = _rows("H2O H2O O2 O")  # what aryl cations pick up in an Orbitrap
_HALOGENS = [COMMON_ELEMENTS.index(symbol) for symbol in ("Cl", "Br", "I")]
# Bonds that break easily, the charge staying with the first atom: log-odds, and hydrogens that it may gain.
_CLEAVAGES = [
    (Chem.MolFromSmarts(pattern), ease, shifts)
    for pattern, ease, shifts in (
        ("[!#1]-!@[!#1]", -2.2, (0, 0, 0, -1, 1)),
        ("[CX4]-!@[CX4]", -0.8, (0, 0, 0, -1, -2)),
        ("[CX4;H0,H1]-!@[#6]", 0.3, (0, 0, -1)),
        ("[CX4;$(C[NX3])]-!@[#6]", 2.5, (0,)),
        ("[CX4;$(C[O,S])]-!@[#6]", 1.2, (0,)),
        ("[CX4;$(Ca),$(CC=C)]-!@[!a]", 2.0, (0, 0, 0, 1)),
        ("[CX4;$(CC=O),$(Ca)]-!@[CX4;$(C[CX4;!H0])]", 1.0, (1,)),  # McLafferty's rearrangement
        ("[CX4;$(C[CX4;!H0])]-!@[Cl,Br,n,$([OX2][#6,Si]),$([OH])]", 1.0, (-1,)),  # eliminations
        ("[CX3;$(C=O)]-!@[O,N,Cl,S,CX4]", 1.0, (0, 0, 0, -1)),
        ("[O,N;$(*a)]-!@[C,P,S]", 1.5, (1, 1, 1, 0)),
        ("[O;$(O[P,S]),$(OC=O)]-!@[CX4]", 0.8, (1, 2, 0)),
        ("[CX4]-!@[Cl,Br,I]", 2.0, (0, 0, -1)),
        ("[CX4]-!@[O,S]", 0.5, (0, -1, -1)),
        ("[c]-!@[Cl,Br,I,$([N+])]", -1.0, (0,)),
        ("[Si]-!@[CX4]", 2.5, (0,)),
    )
]
# What a hot inlet or source can make of a molecule before it is ionised, and how often it all goes that way.
_DECOMPOSITIONS = [
    (ReactionFromSmarts(pattern), chance)
    for pattern, chance in (
        ("[N;!H0]C(=O)[O:1]>>[OH:1]", 0.5),  # carbamates
        ("[N;!H0]C(=O)[NX3:1]>>[N:1]", 0.3),  # ureas
        ("[NH:1]-!@[C:2](=[O:3])[N,O]>>[NH0:1]=[C:2]=[O:3]", 0.3),
        ("[c:1][O:2]-!@C(=O)[CX4]>>[c:1][OH:2]", 0.3),  # aryl esters
        ("[CX4;!H0:1][CX4;H0,H1:2]-!@OC(=O)[#6]>>[C:1]=[C:2]", 0.25),  # secondary and tertiary esters
        ("[CX4;!H0:1][CX4;H0:2][OH]>>[C:1]=[C:2]", 0.3),  # tertiary alcohols
        ("[Cl,Br][CX4:1][CX4:2][Cl,Br]>>[C:1]=[C:2]", 0.2),  # vicinal halides
        ("[O-][#7+;!$(N=O):1]>>[#7+0:1]", 0.5),  # N-oxides
        ("[C:1](=O)[CX4:2]C(=O)[OH]>>[C:1](=O)[C:2]", 0.5),  # keto acids
    )
]


def _is_ion(counts: np.ndarray) -> bool:
    return bool((counts >= 0).all() and counts[1:].any() and counts @ BONDS >= -3)


def _side(neighbours: list[list[int]], start: int, cut_off: int) -> list[int]:
    seen, waiting = {start, cut_off}, [start]
    while waiting:
        new = [atom for atom in neighbours[waiting.pop()] if atom not in seen]
        seen.update(new)
        waiting += new
    return sorted(seen - {cut_off})


def _atoms(molecule: Chem.Mol) -> np.ndarray:
    """A row of counts for each atom with its hydrogens."""
    atoms = np.zeros((molecule.GetNumAtoms(), len(COMMON_ELEMENTS)), np.int64)
    for row, atom in zip(atoms, molecule.GetAtoms(), strict=True):
        row[0] = atom.GetTotalNumHs()
        row[COMMON_ELEMENTS.index(atom.GetSymbol())] += 1
    return atoms


def _break_bonds(molecule: Chem.Mol, random: Random) -> Ions:
    """The ions of a structure. Its molecular ion is the stronger, the more aromatic it is."""
    atoms = _atoms(molecule)
    whole = atoms.sum(axis=0)
    neighbours = [[other.GetIdx() for other in atom.GetNeighbors()] for atom in molecule.GetAtoms()]
    aromatic = np.array([atom.GetIsAromatic() for atom in molecule.GetAtoms()])
    ions: Ions = defaultdict(float)
    for pattern, ease, shifts in _CLEAVAGES:
        for kept, lost in molecule.GetSubstructMatches(pattern, uniquify=False):
            side = _side(neighbours, kept, lost)
            counts = atoms[side].sum(axis=0) + random.choice(shifts) * _HYDROGEN
            if _is_ion(counts) and counts[1] and counts @ MASSES < whole @ MASSES - 10:
                ions[tuple(counts)] += np.exp(ease + 0.8 * aromatic[side].any() + random.normal(0, 1.3))
    share = aromatic.sum() / max((atoms[:, _HALOGENS].sum(axis=1) == 0).sum(), 1)
    rings = molecule.GetRingInfo().NumRings()
    survival = np.exp(random.normal(-1.4 + 4.2 * share + 0.3 * min(rings, 3) - len(atoms) / 14, 1.9))
    fading = 0.5 if share < 0.8 else 0.2
    last = {**ions, tuple(whole): max(survival, max(ions.values(), default=0) * 0.15)}
    for _ in range(4):
        new: Ions = {}
        for row, height in sorted(last.items(), key=lambda item: -item[1])[:8]:
            counts = np.array(row)
            picked = _NEXT_LOSSES[
                random.random(len(_NEXT_LOSSES)) < 0.16 + 0.45 * _NEXT_LOSSES[:, 8:].any(axis=1)
            ]
            if not aromatic.any():  # an aliphatic ring may open anywhere
                picked = np.vstack([picked, random.binomial(counts, random.uniform(0.2, 0.7))])
            for loss in picked:
                if loss.any() and _is_ion(counts - loss) and (counts - loss)[1]:
                    new[tuple(counts - loss)] = (
                        height * fading * np.exp(random.normal(-0.4 + loss[8:].any(), 1))
                    )
        last = new
        for row, height in new.items():
            ions[row] = max(ions[row], height)
    ions[tuple(whole)] = survival
    return dict(ions)


def _varied(smiles: str, random: Random) -> Chem.Mol:
    """The structure as it is, silylated, or with more chlorine or bromine."""
    molecule = Chem.RWMol(Chem.MolFromSmiles(smiles))
    chance, halogen = random.random(), random.choice([17, 17, 35])
    has_nitrogen = any(atom.GetSymbol() == "N" for atom in molecule.GetAtoms())
    for atom in list(molecule.GetAtoms()):
        if not atom.GetTotalNumHs() or atom.GetNoImplicit():
            continue
        if chance < 0.5 and atom.GetSymbol() == "O" and molecule.GetNumAtoms() < 36:
            silicon = molecule.AddAtom(Chem.Atom(14))
            molecule.AddBond(atom.GetIdx(), silicon, Chem.BondType.SINGLE)
            for _ in range(3):
                molecule.AddBond(silicon, molecule.AddAtom(Chem.Atom(6)), Chem.BondType.SINGLE)
        elif (
            chance > 0.8
            and not has_nitrogen
            and atom.GetSymbol() == "C"
            and random.random() < 4 * (chance - 0.8)
            and (atom.GetIsAromatic() or (atom.IsInRing() and halogen == 17))
        ):
            molecule.AddBond(atom.GetIdx(), molecule.AddAtom(Chem.Atom(int(halogen))), Chem.BondType.SINGLE)
    return Chem.MolFromSmiles(smiles) if Chem.SanitizeMol(molecule, catchErrors=True) else molecule


def _from_tandem(
    spectra: Sequence[Spectrum], formula: Formula, sites: int, random: Random
) -> tuple[Ions, np.ndarray]:
    """Fragment ions and heights for a compound with `sites` silylated, and its molecular ion."""
    molecule, silyl = common_counts([formula + TMS * sites, TMS])
    ions: Ions = {}

    def add(counts: np.ndarray, height: float) -> None:
        if (
            (counts >= 0).all()
            and (counts <= molecule).all()
            and (counts < molecule).any()
            and counts @ BONDS >= -3
        ):
            ions[tuple(counts)] = max(ions.get(tuple(counts), 0), height)

    for spectrum in spectra:
        found = annotate_peaks(spectrum.mz, formula + Formula({"H": 1}, 1), 8, 0.002, COMMON_ELEMENTS)
        heights = spectrum.intensity[found.peak] / spectrum.intensity.max()
        for counts, height in zip(found.counts.astype(np.int64), heights, strict=True):
            if counts @ MASSES < formula.mass - 2:
                counts = counts + silyl * random.binomial(sites, 0.8 * counts @ MASSES / formula.mass)
                add(counts - _HYDROGEN * (random.random() < 0.35), height * np.exp(random.normal(0, 0.7)))
    for loss in _EI_LOSSES:
        if random.random() < (0.7 if loss[8:].any() else 0.15):
            add(molecule - loss, 10 ** random.uniform(-2.3, 0))
    for counts in _SILYL_IONS if sites else ():
        add(counts, 10 ** random.uniform(-1.2, 0.2))
    if sites:
        add(molecule - _METHYL, 10 ** random.uniform(-1.7, 0))
    for row, height in list(ions.items()):
        for shift in (-2, -1, 1):
            if random.random() < 0.25:
                add(np.array(row) + shift * _HYDROGEN, height * 10 ** random.uniform(-1.7, -0.3))
    aromatic = (1 + molecule @ BONDS / 2) > 0.5 * molecule[1]
    if random.random() > (0.2 if aromatic else 0.35):
        ions[tuple(molecule)] = max(ions.values(), default=1) * 10 ** random.uniform(
            -1.8 if aromatic else -2.7, 0.4
        )
    return ions, molecule


@cache
def _pattern(counts: tuple[int, ...]) -> np.ndarray:
    """Isotope lines as offsets in m/z, and heights over that of the first."""
    formula = _formula(np.array(counts))
    mz, heights = isotope_pattern(formula)
    return np.array([mz - formula.mass, heights / heights[np.abs(mz - formula.mass).argmin()]])


def _lines(ions: Ions) -> np.ndarray:
    """Rows of m/z and height, with the isotope lines."""
    lines = [np.zeros((2, 0))]
    for counts, height in ions.items():
        offsets, ratios = _pattern((0, *counts[1:])) if any(counts[1:]) else np.array([[0.0], [1.0]])
        lines.append(
            np.array([offsets + np.array(counts) @ MASSES - ELECTRON_MASS, height * ratios / ratios.max()])
        )
    return np.concatenate(lines, axis=1)


def _foreign(other: Ions, random: Random) -> np.ndarray:
    """Bleed, calibrant, hydrocarbons and a co-eluting compound, beside a base peak of 1."""
    sources = [{tuple(row): 10 ** random.uniform(-1.3, 0) for row in rows} for rows in _BACKGROUNDS]
    ions: Ions = {}
    for source in [*sources, other]:
        if source and random.random() < 0.27:
            level = 10 ** random.uniform(-2.5, -0.5) / max(source.values())
            ions |= {row: height * level for row, height in source.items()}
    return _lines(ions)


def _with_artefacts(ions: Ions, molecule: np.ndarray, is_tof: bool, random: Random) -> np.ndarray:
    """The lines of the ions, with the double charges of aromatics and the adducts that a trap makes."""
    unsaturated = [row for row in ions if 2 + np.array(row) @ BONDS > 1.1 * row[1] > 6]
    extra = {
        tuple(np.array(row) + _TRAP_ADDUCTS[random.integers(len(_TRAP_ADDUCTS))]): ions[row]
        * 10 ** random.uniform(-2, -0.5)
        for row in unsaturated
        if not is_tof and random.random() < (0.3 if np.array(row) @ BONDS % 2 else 0.1)
    }
    lines = _lines(extra | ions)
    if tuple(molecule) in unsaturated and random.random() < 0.5:
        doubled = _lines(
            {row: ions[row] * random.uniform(0, 0.12) for row in unsaturated if row[1] == molecule[1]}
        )
        lines = np.hstack([lines, doubled * [[0.5], [1]]])
    return lines / [[1], [lines[1].max()]]


def _measure(
    lines: np.ndarray, sigma_ppm: float, is_tof: bool, random: Random
) -> tuple[np.ndarray, np.ndarray]:
    """The centroids that an instrument would report, from lines with a base peak near 1."""
    mz, height = lines
    limit = 10 ** random.uniform(-3.5, -1.9) if random.random() < 0.65 else 0.01  # libraries often cut at 1%
    n_noise = random.poisson(random.choice([0, 1, 10, 40, 100] if limit < 0.01 else [0, 0, 1, 10]))
    nominal = np.floor(random.uniform(50, mz.max() + random.choice([100, 300]), n_noise))
    mz = np.append(mz, nominal + random.normal(0.0004, 0.0005, n_noise) * nominal)
    height = np.append(height, limit * np.exp(random.exponential(0.6, n_noise)))
    order = np.argsort(mz)
    mz, height = mz[order], height[order]
    resolution = random.uniform(5e3, 3e4) if is_tof else 6e4 * np.sqrt(200 / mz)
    starts = np.flatnonzero(np.diff(mz, prepend=0) > mz / resolution)
    merged = np.add.reduceat(height, starts)
    mz = np.add.reduceat(mz * height, starts) / np.maximum(merged, 1e-300)
    floor = min(limit, 0.003)
    height = merged * np.exp(random.normal(0, 0.06, len(mz))) + np.sqrt(merged * floor / 2) * random.normal(
        size=len(mz)
    )
    seen = (height > limit) & (mz > random.choice([35, 50, 70]))
    mz, height = mz[seen], height[seen]
    spread = np.hypot(0.6, 2.5 * np.sqrt(floor / height)) * random.standard_t(6, len(mz))
    drift = random.standard_t(4) * random.choice([0.4, 1.0]) * mz + 40 * random.normal()
    if is_tof and random.random() < 0.2:  # many are off by the same mDa at every mass
        mz = mz + random.normal(0, 0.0018)
    return mz + 0.8e-6 * sigma_ppm * (
        np.hypot(mz, random.uniform(0, 220 if is_tof else 150)) * spread + drift
    ), height


def _example(
    lines: np.ndarray, formula: Formula, other: Ions, is_tof: bool, kind: str, random: Random
) -> Example | None:
    sigma_ppm = np.exp(random.uniform(np.log(2), np.log(18))) if is_tof else random.uniform(0.6, 3)
    mz, intensity = _measure(np.hstack([lines, _foreign(other, random)]), sigma_ppm, is_tof, random)
    if len(mz) < 4:
        return None
    precursor_mz = None
    if random.random() > SEARCHED_SHARE:
        precursor_mz = MOLECULAR_ION.mz(formula.mass) * (1 + 1e-6 * sigma_ppm * random.normal())
        nearest = mz[np.abs(mz - precursor_mz).argmin()]
        if abs(nearest / precursor_mz - 1) < 5e-6 * sigma_ppm and random.random() < 0.7:
            precursor_mz = nearest
    instrument = random.choice(["", "GC-EI-TOF" if is_tof else "GC-EI-Orbitrap"])
    spectrum = Spectrum(
        mz, intensity, precursor_mz=precursor_mz, polarity=1, is_profile=False,
        metadata={"ionization": "EI", "instrument_type": str(instrument)},
    )  # fmt: skip
    return Example(spectrum, random_settings(formula, sigma_ppm, random), formula, None, kind)


def _volatile(records: Records) -> dict[str, float]:
    """Structures, with the odds of meeting each in gas chromatography."""
    weights = {}
    for smiles, weight in structures(records).items():
        molecule = None if "." in smiles else Chem.MolFromSmiles(smiles)
        symbols = [atom.GetSymbol() for atom in molecule.GetAtoms()] if molecule else []
        if (
            5 < len(symbols) < 36
            and set(symbols) <= set(COMMON_ELEMENTS)
            and not Chem.GetFormalCharge(molecule)
        ):
            # Gas chromatography favours light molecules with few polar groups.
            donors = sum(
                atom.GetSymbol() in "NO" and atom.GetTotalNumHs() > 0 for atom in molecule.GetAtoms()
            )
            polarity = 0.7 * donors + 0.35 * symbols.count("N") + 0.15 * symbols.count("O")
            weights[smiles] = weight * np.exp(-polarity - len(symbols) / 40)
    return weights


def _decomposed(molecule: Chem.Mol, random: Random) -> Chem.Mol:
    """What reaches the ion source."""
    for reaction, chance in _DECOMPOSITIONS:
        products = reaction.RunReactants((molecule,), 1)
        if products and random.random() < chance and not Chem.SanitizeMol(products[0][0], catchErrors=True):
            return products[0][0]
    return molecule


def _imitations(
    records: Records, allowed: Callable[[Formula], bool], random: Random
) -> Iterator[tuple[Ions, np.ndarray, Formula, str]]:
    """Each with its molecular ion, the formula whose fold it belongs to, and its kind."""
    weights = _volatile(records)
    odds = np.array(list(weights.values()))
    for smiles in random.choice(list(weights), int(1.3 * N_FROM_STRUCTURES), p=odds / odds.sum()):
        structure = _varied(str(smiles), random)
        ions, molecule = _break_bonds(_decomposed(structure, random), random), _atoms(structure).sum(axis=0)
        if allowed(formula := _formula(molecule)) and formula.mass < 1000:
            yield ions, molecule, formula, "structure"

    by_formula = defaultdict(list)
    for spectrum, formula, adduct in records:
        if adduct.name == "[M+H]+" and formula.mass < 520:
            by_formula[formula].append(spectrum)
    compounds = list(by_formula.items())
    odds = np.array([np.exp(-formula.mass / 300 - formula["N"] / 4) for formula in by_formula])
    for place in random.choice(len(odds), N_FROM_TANDEM, p=odds / odds.sum()):
        formula, spectra = compounds[place]
        sites = active_hydrogens(spectra[0].smiles) if formula.mass < 330 and random.random() < 0.25 else 0
        some = [spectra[i] for i in random.integers(len(spectra), size=3)]
        ions, molecule = _from_tandem(some, formula, sites, random)
        if allowed(_formula(molecule)):
            yield ions, molecule, formula, "tandem"


def _formula(counts: np.ndarray) -> Formula:
    return Formula(dict(zip(COMMON_ELEMENTS, counts.tolist(), strict=True)))


def ei_examples(
    records: Records, allowed: Callable[[Formula], bool], random: Random
) -> Iterator[tuple[Formula, Example]]:
    """Each example with the formula whose fold it belongs to."""
    previous: Ions = {}
    for ions, molecule, source, kind in _imitations(records, allowed, random):
        if len(ions) >= 4:
            is_tof = random.random() < 0.55
            lines = _with_artefacts(ions, molecule, is_tof, random)
            if example := _example(lines, _formula(molecule), previous, is_tof, kind, random):
                yield source, example
            previous = ions
    for spectrum, formula in ei_library():
        for _ in range(COPIES_OF_REAL * allowed(formula)):
            lines = np.array([spectrum.mz, spectrum.intensity / spectrum.intensity.max()])
            lines[1, spectrum.mz > formula.mass - 2.5] *= (
                1 if random.random() < 0.7 else 10 ** random.uniform(-3, 0)
            )
            if example := _example(lines, formula, previous, True, "real", random):
                yield formula, example
