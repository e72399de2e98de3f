"""Training spectra for MS/MS: library spectra made less tidy, some with a wrong header."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from formula_data import Records, is_orbitrap

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError
from mzsleuth.formula import FormulaSettings
from mzsleuth.formula.auto.files import LEAST_PRECURSOR_SIGMA_PPM
from mzsleuth.formula.auto.isotope_kernels import M1_STEP, M2_STEP
from mzsleuth.formula.auto.model import describe_atoms
from mzsleuth.formula.auto.prior_kernels import COMMON_ELEMENTS
from mzsleuth.formula.query import PROTONATED, rounding_da
from mzsleuth.formula.subformulas import annotate_peaks
from mzsleuth.spectrum import Spectrum

Random = np.random.Generator
SPECTRA_PER_ION, LEAST_OF_A_HEAVY_ION, HEAVY_DA = 7, 3, 500
KNOWING_SHARE = 0.65  # of examples, that are searched with the list of known formulas
_PEAK_ERROR_SHARE = 0.6  # the libraries' parent peaks, against the errors that precursors are given here
N_SODIATED, _SODIATED = 900, Adduct.parse("[M+Na]+")


class Example(NamedTuple):
    """`adduct` is None where any will do. `kind` names its source or its fault."""

    spectrum: Spectrum
    settings: FormulaSettings
    formula: Formula
    adduct: Adduct | None
    kind: str = "clean"
    weight: float = 1.0
    precursor_sigma_ppm: float | None = None


def random_settings(formula: Formula, sigma_ppm: float, random: Random) -> FormulaSettings:
    elements = None
    if random.random() < 0.15:
        base = random.choice(["C H N O", "C H N O S", "C H N O P S", "C H N O P F"]).split()
        # Now and then the user's list lacks one of the compound's elements.
        elements = " ".join(sorted({*base, *(formula.counts if random.random() < 0.9 else ())}))
    stated = sigma_ppm * float(np.exp(random.normal(0.1, 0.35))) if random.random() < 0.3 else None
    return FormulaSettings(
        elements=elements,
        sigma_ppm=stated and min(stated, 30),
        known_formulas=random.random() < KNOWING_SHARE,
    )


def _other_ion(
    spectrum: Spectrum, formula: Formula, adduct: Adduct, random: Random
) -> tuple[np.ndarray, np.ndarray, Adduct]:
    """The peaks of another ion of the compound: a cluster falls apart to the bare ion, and a water loss
    skips the first step."""
    mz, intensity = spectrum.mz, spectrum.intensity / spectrum.intensity.max()
    if adduct.name == "[M+CH3COO]-":
        changed, kept = Adduct.parse("M+HCOO"), mz < adduct.mz(formula.mass) - 1
        mz, intensity = mz[kept], intensity[kept]
    elif adduct not in PROTONATED.values() or (formula["P"] and formula["H"] > 40):
        return mz, intensity, adduct
    elif adduct.charge < 0:
        changed = Adduct.parse(random.choice(["M+HCOO", "M+HCOO", "M+Cl", "2M-H", "M+CH3COO"]))
    elif formula.mass > 450 and formula["N"] > 1 and random.random() < 0.6:
        changed, kept = Adduct.parse("[M+2H]2+"), mz < formula.mass - 1
        mz, intensity = mz[kept], intensity[kept]
    else:
        # Ammonium clings to molecules that have no basic nitrogen.
        changed = Adduct.parse(
            random.choice(["2M+H", "M+H-H2O", *["M+NH4"] * (4 if formula["N"] < 1 else 1)])
        )
    new_mz = changed.mz(formula.mass)
    if changed.mass_shift < -2:
        if formula["O"] and (np.abs(mz - new_mz) < 0.005).any():
            return mz[mz < new_mz + 0.5], intensity[mz < new_mz + 0.5], changed
        return mz, intensity, adduct
    if random.random() < 0.6 or not len(mz):
        mz = np.append(mz, new_mz * (1 + 2e-6 * random.normal()))
        intensity = np.append(intensity, 10 ** random.uniform(-2, 0.3))
    return mz, intensity, changed


def _with_isotopes(
    mz: np.ndarray, intensity: np.ndarray, ion: Formula, sigma_ppm: float, random: Random
) -> tuple[np.ndarray, np.ndarray]:
    """The lines that a wide isolation window lets through, each dimmed by its flank."""
    found = annotate_peaks(mz, ion, 10, 0.002, COMMON_ELEMENTS)
    first, second = (found.counts @ describe_atoms(COMMON_ELEMENTS).abundances).T
    passed = min(random.uniform(0.2, 1.5), 1)
    passed = passed, passed * np.clip(random.uniform(-0.5, 1.5), 0, 1)
    lines = np.concatenate([mz[found.peak] + M1_STEP, mz[found.peak] + M2_STEP])
    heights = np.concatenate([first * passed[0], second * passed[1]]) * np.tile(intensity[found.peak], 2)
    heights *= np.exp(random.normal(0, 0.15, len(lines)))
    seen = heights > min(intensity.min(), 0.02)
    seen &= np.abs(lines[:, None] - mz).min(axis=1, initial=1) > 0.012
    lines *= 1 + 0.7e-6 * sigma_ppm * random.normal(size=len(lines))
    return np.append(mz, lines[seen]), np.append(intensity, heights[seen])


def _rough_weak_peaks(mz: np.ndarray, intensity: np.ndarray, random: Random) -> np.ndarray:
    """A ToF's weak peaks are made of a few counts, and may be off both at random and all to one side."""
    is_weak = intensity * np.exp(random.normal(0, 1, len(mz))) < 10 ** random.uniform(-1.5, -0.3)
    error_ppm = random.normal(0, 18) + random.uniform(2, 12) * random.normal(size=len(mz))
    return mz * (1 + 1e-6 * error_ppm * is_weak)


def tandem_example(
    spectrum: Spectrum, formula: Formula, adduct: Adduct, other: Spectrum, random: Random
) -> Example:
    """Add an instrument's error to the precursor; sometimes add noise, change the adduct or hide it."""
    sigma_ppm = random.uniform(0.5, 3) if is_orbitrap(spectrum) else random.uniform(2, 7)
    mz, intensity = spectrum.mz, spectrum.intensity / spectrum.intensity.max()
    hide_adduct = random.random() < 0.3
    if random.random() < (0.25 if hide_adduct else 0.07) * (1 + (formula.mass > HEAVY_DA)):
        mz, intensity, adduct = _other_ion(spectrum, formula, adduct, random)
    precursor_mz = adduct.ion(formula).mz
    if random.random() < 0.15 and abs(adduct.charge) == 1 and adduct.name != "[M+Na]+":
        with suppress(InputError):
            mz, intensity = _with_isotopes(mz, intensity, adduct.ion(formula), sigma_ppm, random)
    if random.random() < 0.08 and not is_orbitrap(spectrum):
        mz = _rough_weak_peaks(mz, intensity, random)
    if random.random() < 0.02:  # a mass with no fragments
        mz, intensity = np.array([precursor_mz * (1 + 1e-6 * sigma_ppm * random.normal())]), np.ones(1)
    elif random.random() < 0.4:  # many contributors removed what the true formula did not explain
        count = 1 + int(len(mz) * random.uniform(0, 0.6) + random.choice([0, 0, 0, 15]) * random.random())
        is_foreign = random.random() < 0.55
        noise = random.choice(other.mz, count) if is_foreign else random.uniform(50, precursor_mz + 51, count)
        if random.random() < 0.2:  # clusters of salts and metals, whose mass defects are negative
            nominal = random.integers(50, max(precursor_mz, 51), 1 + count // 2 + random.integers(12))
            noise = np.append(noise, nominal * (1 - random.uniform(0, 6e-4, len(nominal))))
        if random.random() < 0.15:  # something else in the isolation window
            noise = np.append(noise, precursor_mz + random.normal(0, 0.08))
        noise = np.unique(noise[np.abs(noise[:, None] - mz).min(axis=1) > 0.012])
        heights = np.minimum(intensity.min(), 0.03) * np.exp(random.exponential(1, len(noise)))
        mz, intensity = np.append(mz, noise), np.append(intensity, heights)
    if random.random() < 0.25:  # and recalibrated on it
        mz = mz * (1 + 1e-6 * sigma_ppm * (0.7 * random.normal() + 0.5 * random.normal(size=len(mz))))
    nearest = mz[np.abs(mz - precursor_mz).argmin()]
    file_sigma_ppm = sigma_ppm * np.exp(random.normal(-0.05, 0.22))  # as a sample of the file would give it
    if random.random() < (0.2 if len(mz) > 1 else 0.5) and abs(nearest / precursor_mz - 1) < 3e-6 * sigma_ppm:
        file_sigma_ppm *= _PEAK_ERROR_SHARE
        precursor_mz = nearest
    else:
        decimals = random.choice([1, 2, 2, 3, 3, *[5] * 60])
        precursor_mz = round(precursor_mz * (1 + 1e-6 * sigma_ppm * random.normal()), decimals)
    metadata = (
        {"instrument_type": spectrum.metadata.get("instrument_type", "")} if random.random() < 0.65 else {}
    )
    is_signed = not hide_adduct or random.random() < 0.9
    changed = Spectrum(
        mz, intensity, precursor_mz=precursor_mz, adduct=None if hide_adduct else adduct.name, ms_level=2,
        is_profile=False, polarity=adduct.polarity * is_signed, charge=adduct.charge, metadata=metadata,
    )  # fmt: skip
    settings = random_settings(formula, sigma_ppm, random)
    example = Example(changed, settings, formula, adduct)
    if settings.sigma_ppm is None and not rounding_da(precursor_mz) and random.random() < 0.55:
        return example._replace(precursor_sigma_ppm=max(float(file_sigma_ppm), LEAST_PRECURSOR_SIGMA_PPM))
    return example


def _inexact_precursor(spectrum: Spectrum, _: Adduct, random: Random) -> Spectrum:
    error_da = random.choice([-1, 1]) * np.exp(
        random.uniform(np.log(0.006), np.log(random.choice([0.04, 0.04, 0.4])))
    )
    return spectrum.replace(precursor_mz=spectrum.precursor_mz + error_da)


def _shifted(spectrum: Spectrum, _: Adduct, random: Random) -> Spectrum:
    scale = 1 + 1e-6 * random.choice([-1, 1]) * random.uniform(6, 30)
    return spectrum.replace(mz=spectrum.mz * scale, precursor_mz=spectrum.precursor_mz * scale)


def _wrong_label(spectrum: Spectrum, adduct: Adduct, random: Random) -> Spectrum:
    positive = ["[M+Na]+"] * 8 + ["[M+K]+", "[M+NH4]+", "[M+H-H2O]+"]
    return spectrum.replace(
        adduct=random.choice(positive if adduct.charge > 0 else ["M+HCOO", "M+Cl"]), polarity=adduct.polarity
    )


def _wrong_polarity(spectrum: Spectrum, adduct: Adduct, random: Random) -> Spectrum:
    label = PROTONATED[-adduct.polarity].name if random.random() < 0.25 else None
    return spectrum.replace(adduct=label, polarity=-adduct.polarity, charge=-adduct.polarity)


class Fault(NamedTuple):
    """`share` is a guess at how often files have it, and sets how readily the model doubts a header."""

    share: float
    examples: int
    suits: Callable[[Adduct, Random], bool]
    apply: Callable[[Spectrum, Adduct, Random], Spectrum]


def _is_plain(adduct: Adduct, _: Random) -> bool:
    return adduct in PROTONATED.values()


FAULTS = {
    "precursor": Fault(0.035, 2000, lambda *_: True, _inexact_precursor),
    "shift": Fault(0.04, 1800, lambda *_: True, _shifted),
    "isotope line": Fault(0.006, 600, _is_plain, lambda s,
        *_: s.replace(precursor_mz=s.precursor_mz + M1_STEP)),
    "neutral mass": Fault(0.004, 300, _is_plain, lambda s, a,
        _: s.replace(precursor_mz=a.neutral_mass(s.precursor_mz))),
    "label": Fault(0.02, 1600, lambda a, r: _is_plain(a, r) and (a.charge > 0 or r.random() < 0.15),
        _wrong_label),
    "sodiated": Fault(
        0.005, 400, lambda a, _: a.name == "[M+Na]+", lambda s, *_: s.replace(adduct="[M+H]+", polarity=1)
    ),
    "polarity": Fault(0.025, 1600, lambda a, r: _is_plain(a, r) and (a.charge < 0 or r.random() < 0.1),
        _wrong_polarity),
    "charge too high": Fault(0.004, 300, _is_plain, lambda s, a,
        _: s.replace(adduct=None, charge=2 * a.charge)),
    "charge too low": Fault(
        0.002, 100, lambda a, _: abs(a.charge) > 1, lambda s, a, _: s.replace(adduct=None, charge=a.polarity)
    ),
}  # fmt: skip


def tandem_examples(records: Records, random: Random) -> Iterator[tuple[Formula, Example]]:
    """Each example with the formula whose fold it belongs to."""
    by_ion = defaultdict(list)
    for spectrum, formula, adduct in records:
        by_ion[formula, adduct].append(spectrum)
    clean = []
    for (formula, adduct), spectra in by_ion.items():
        places = random.permutation(len(spectra))[:SPECTRA_PER_ION]
        least = LEAST_OF_A_HEAVY_ION if formula.mass > HEAVY_DA or adduct.name == "[M+Na]+" else 2
        for place in np.resize(places, max(len(places), least)):
            other = records[random.integers(len(records))][0]
            clean.append(tandem_example(spectra[place], formula, adduct, other, random))
    yield from ((example.formula, example) for example in clean)
    for kind, fault in FAULTS.items():
        suited = [example for example in clean if fault.suits(example.adduct, random)]
        for place in random.integers(len(suited), size=fault.examples):
            example = suited[place]
            spectrum = fault.apply(example.spectrum, example.adduct, random)
            weight = fault.share * len(clean) / fault.examples
            example = example._replace(spectrum=spectrum, kind=kind, weight=weight)
            if random.random() < 0.6:  # a file that is all faulty has no sound precursors to go by
                example = example._replace(precursor_sigma_ppm=None)
            yield example.formula, example


def _sodiated(spectrum: Spectrum, formula: Formula, adduct: Adduct, random: Random) -> Spectrum:
    """Sodium stays on the large fragments that are rich in oxygen, which often keep their water."""
    found = annotate_peaks(spectrum.mz, adduct.ion(formula), 8, 0.002, COMMON_ELEMENTS)
    peaks = {_SODIATED.mz(formula.mass): 10 ** random.uniform(-1, 0.5)}
    for counts, peak, error_ppm in zip(found.counts.tolist(), found.peak, found.ppm_error, strict=True):
        piece = Formula(dict(zip(COMMON_ELEMENTS, counts, strict=True))) - Formula(dict(adduct.change))
        piece += Formula.parse("H2O") * int(piece["O"] < formula["O"] - 1 and random.random() < 0.5)
        if piece["O"] >= 3 and 0.3 * formula.mass < piece.mass < formula.mass - 10:
            height = spectrum.intensity[peak] / spectrum.intensity.max()
            peaks[_SODIATED.mz(piece.mass) * (1 + 1e-6 * error_ppm)] = height * np.exp(random.normal())
    tallest = sorted(peaks, key=peaks.get)[-random.integers(3, 12) :]
    return spectrum.replace(mz=tallest, intensity=[peaks[mz] for mz in tallest])


def sodiated_examples(records: Records, random: Random) -> Iterator[tuple[Formula, Example]]:
    """Imitations of sodiated sugars and esters, which the libraries lack; some are labelled [M+H]+."""
    by_formula = defaultdict(list)
    for spectrum, formula, adduct in records:
        if adduct in PROTONATED.values() and formula["N"] < 2 and formula["O"] >= 5 and formula.mass < 700:
            by_formula[formula].append((spectrum, adduct))
    formulas = list(by_formula)
    odds = np.array([(formula["O"] / formula["C"]) ** 1.5 for formula in formulas])
    for number, place in enumerate(random.choice(len(odds), N_SODIATED, p=odds / odds.sum())):
        formula = formulas[place]
        spectrum, adduct = by_formula[formula][random.integers(len(by_formula[formula]))]
        other = records[random.integers(len(records))][0]
        example = tandem_example(
            _sodiated(spectrum, formula, adduct, random), formula, _SODIATED, other, random
        )
        if number % 2:
            example = example._replace(
                spectrum=example.spectrum.replace(adduct="[M+H]+", polarity=1), kind="sodiated"
            )
        yield formula, example._replace(weight=0.4)
