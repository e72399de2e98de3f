"""Training spectra: library MS/MS made less tidy, and EI spectra simulated from it.

No accurate-mass EI library may be trained on, so the EI network learns from imitations: a compound's
MS/MS fragments, with the cleavages, isotope lines, background and weak molecular ions typical of GC-MS.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from formula_data import TMS, active_hydrogens, common_counts, is_orbitrap
from formula_prior import BONDS, MASSES

from mzsleuth.chem import ELECTRON_MASS, Formula, isotope_pattern
from mzsleuth.chem.adducts import Adduct
from mzsleuth.formula import FormulaSettings
from mzsleuth.formula.prior_kernels import COMMON_ELEMENTS
from mzsleuth.formula.query import ADDUCT_SHARES, METHYL_LOSS, MOLECULAR_ION
from mzsleuth.formula.subformulas import annotate_peaks
from mzsleuth.spectrum import Spectrum

Random = np.random.Generator
Ions = dict[tuple[int, ...], float]


class Example(NamedTuple):
    """`adduct` is None when the spectrum holds neither the molecular ion nor its loss of methyl."""

    spectrum: Spectrum
    settings: FormulaSettings
    formula: Formula
    adduct: Adduct | None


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


def _settings(formula: Formula, sigma_ppm: float, random: Random) -> FormulaSettings:
    elements = None
    if random.random() < 0.25:
        base = random.choice(["C H N O", "C H N O S", "C H N O P S", "C H N O P F"]).split()
        elements = " ".join(sorted({*base, *formula.counts}))
    stated = sigma_ppm * float(np.exp(random.normal(0.1, 0.35))) if random.random() < 0.45 else None
    return FormulaSettings(elements=elements, sigma_ppm=stated and min(stated, 30))


def tandem_example(
    spectrum: Spectrum, formula: Formula, adduct: Adduct, other: Spectrum, random: Random
) -> Example:
    """Add an instrument's error to the precursor; sometimes add noise, change the adduct or hide it."""
    sigma_ppm = random.uniform(0.5, 3) if is_orbitrap(spectrum) else random.uniform(2, 7)
    mz, intensity = spectrum.mz, spectrum.intensity / spectrum.intensity.max()
    hide_adduct = random.random() < 0.3
    if hide_adduct and ADDUCT_SHARES.get(adduct) == 1 and random.random() < 0.25:
        # A cluster or dimer falls apart to the bare ion, and a water loss skips the first step.
        options = (
            ["M+NH4", "2M+H", "M+H-H2O"] if adduct.charge > 0 else ["M+HCOO", "M+Cl", "2M-H", "M+CH3COO"]
        )
        changed = Adduct.parse(random.choice(options))
        new_mz = changed.mz(formula.mass)
        if changed.mass_shift > -2:
            adduct = changed
            if random.random() < 0.6:
                mz = np.append(mz, new_mz * (1 + 1e-6 * sigma_ppm * random.normal()))
                intensity = np.append(intensity, 10 ** random.uniform(-2, 0.3))
        elif formula["O"] and (np.abs(mz - new_mz) < 0.005).any():
            adduct, intensity, mz = changed, intensity[mz < new_mz + 0.5], mz[mz < new_mz + 0.5]
    precursor_mz = adduct.ion(formula).mz
    if random.random() < 0.4:  # many contributors removed what the true formula did not explain
        count = 1 + int(len(mz) * random.uniform(0, 0.6))
        noise = (
            random.choice(other.mz, count)
            if random.random() < 0.6
            else random.uniform(50, precursor_mz + 51, count)
        )
        noise = np.unique(noise[np.abs(noise[:, None] - mz).min(axis=1) > 0.02])
        intensity = np.append(
            intensity, np.minimum(intensity.min(), 0.03) * np.exp(random.exponential(1, len(noise)))
        )
        mz = np.append(mz, noise)
    if random.random() < 0.25:  # and recalibrated on it
        mz = mz * (1 + 1e-6 * sigma_ppm * (0.7 * random.normal() + 0.5 * random.normal(size=len(mz))))
    nearest = mz[np.abs(mz - precursor_mz).argmin()]
    if random.random() < 0.2 and abs(nearest / precursor_mz - 1) < 3e-6 * sigma_ppm:
        precursor_mz = nearest
    else:
        precursor_mz = round(
            precursor_mz * (1 + 1e-6 * sigma_ppm * random.normal()), random.choice([2, 3, *[5] * 25])
        )
    metadata = {"instrument_type": spectrum.metadata["instrument_type"]} if random.random() < 0.6 else {}
    changed_spectrum = Spectrum(
        mz, intensity, precursor_mz=precursor_mz, adduct=None if hide_adduct else adduct.name,
        is_profile=False, polarity=adduct.polarity, charge=adduct.charge, metadata=metadata,
    )  # fmt: skip
    return Example(changed_spectrum, _settings(formula, sigma_ppm, random), formula, adduct)


def _ei_ions(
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
    if random.random() > (0.1 if aromatic else 0.25):
        ions[tuple(molecule)] = max(ions.values(), default=1) * 10 ** random.uniform(
            -1.8 if aromatic else -2.7, 0.4
        )
    return ions, molecule


@cache
def _pattern(counts: tuple[int, ...]) -> np.ndarray:
    """Isotope lines as offsets in m/z, and heights over that of the first."""
    formula = Formula(dict(zip(COMMON_ELEMENTS, counts, strict=True)))
    mz, heights = isotope_pattern(formula)
    return np.array([mz - formula.mass, heights / heights[np.abs(mz - formula.mass).argmin()]])


def _measure(
    ions: Ions, sigma_ppm: float, limit: float, is_tof: bool, random: Random
) -> tuple[np.ndarray, np.ndarray]:
    """The centroids that an instrument would report, with a base peak near 1."""
    lines = []
    for counts, height in ions.items():
        offsets, ratios = _pattern((0, *counts[1:])) if any(counts[1:]) else np.array([[0.0], [1.0]])
        lines.append([offsets + np.array(counts) @ MASSES - ELECTRON_MASS, height * ratios])
    mz, height = np.concatenate(lines, axis=1)
    height /= height.max()
    n_noise = random.poisson(random.choice([1, 10, 40]))
    nominal = np.floor(random.uniform(50, mz.max() + 150, n_noise))
    mz = np.append(mz, nominal + random.normal(0.0004, 0.0005, n_noise) * nominal)
    height = np.append(height, limit * np.exp(random.exponential(0.6, n_noise)))
    order = np.argsort(mz)
    mz, height = mz[order], height[order]
    resolution = random.uniform(5e3, 3e4) if is_tof else 6e4 * np.sqrt(200 / mz)
    starts = np.flatnonzero(np.diff(mz, prepend=0) > mz / resolution)
    merged = np.add.reduceat(height, starts)
    mz = np.add.reduceat(mz * height, starts) / np.maximum(merged, 1e-300)
    height = merged * np.exp(random.normal(0, 0.06, len(mz))) + np.sqrt(merged * limit / 2) * random.normal(
        size=len(mz)
    )
    seen = (height > limit) & (mz > random.choice([35, 50, 70]))
    mz, height = mz[seen], height[seen]
    spread = (
        np.hypot(0.6, 2.5 * np.sqrt(limit / height)) * random.standard_t(6, len(mz)) + 0.5 * random.normal()
    )
    return mz + 0.8e-6 * sigma_ppm * np.hypot(mz, random.uniform(0, 150)) * spread, height


def ei_example(
    compound: tuple[Formula, list[Spectrum]],
    other: tuple[Formula, list[Spectrum]],
    searching: bool,
    random: Random,
) -> Example | None:
    formula, spectra = compound
    sites = active_hydrogens(spectra[0].smiles) if formula.mass < 330 and random.random() < 0.25 else 0
    ions, molecule = _ei_ions(
        [spectra[i] for i in random.integers(len(spectra), size=3)], formula, sites, random
    )
    if len(ions) < 4:
        return None
    formula += TMS * sites
    tallest = max(ions.values())
    foreign: list[tuple[float, Ions]] = [
        (0.3, {tuple(row): 10 ** random.uniform(-1.3, 0) for row in rows}) for rows in _BACKGROUNDS
    ]
    foreign.append((0.3, _ei_ions(other[1][:1], other[0], 0, random)[0]))
    for chance, extra in foreign:
        if extra and random.random() < chance:
            level = tallest * 10 ** random.uniform(-2.5, -0.5) / max(extra.values())
            ions = {row: height * level for row, height in extra.items()} | ions
    is_tof = random.random() < 0.6
    sigma_ppm = random.uniform(3, 12) if is_tof else random.uniform(0.7, 3)
    mz, intensity = _measure(ions, sigma_ppm, 10 ** random.uniform(-3.5, -1.9), is_tof, random)
    if len(mz) < 4:
        return None

    def shows(adduct: Adduct, counts: np.ndarray) -> bool:
        distance = np.abs(mz - adduct.mz(formula.mass)).min()
        return tuple(counts) in ions and distance < 6e-6 * sigma_ppm * (formula.mass + 50)

    adduct: Adduct | None = MOLECULAR_ION
    precursor_mz = None
    if not searching:
        precursor_mz = MOLECULAR_ION.mz(formula.mass) * (1 + 1e-6 * sigma_ppm * random.normal())
        if shows(MOLECULAR_ION, molecule) and random.random() < 0.7:
            precursor_mz = mz[np.abs(mz - precursor_mz).argmin()]
    elif not shows(MOLECULAR_ION, molecule):
        adduct = METHYL_LOSS if shows(METHYL_LOSS, molecule - _METHYL) else None
    metadata = {
        "ionization": "EI",
        "instrument_type": random.choice(["", "GC-EI-TOF" if is_tof else "GC-EI-Orbitrap"]),
    }
    spectrum = Spectrum(
        mz, intensity, precursor_mz=precursor_mz, polarity=1, is_profile=False, metadata=metadata
    )
    return Example(spectrum, _settings(formula, sigma_ppm, random), formula, adduct)
