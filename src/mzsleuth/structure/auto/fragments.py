"""A spectrum as fragment formulas, each packed into one integer that adds and subtracts like a formula."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.keys import CHARGE_METALS, atom_key, formula_key
from mzsleuth.formula.subformulas import Annotation, annotate_peaks
from mzsleuth.io.merging import pool_peaks
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.assignment.assigner import shipped_assigner
from mzsleuth.structure.assignment.faults import FaultyPeaks, has_known_mass, measured

MAX_PEAKS = 80
_PEAKS_ANNOTATED = 300
_LEAST_PRECURSOR_SHARE = 0.002  # less is left over by rounding
# The windows of the first design, each the wider of its two numbers. The narrowest suits an Orbitrap.
_NARROWEST_PPM, _NARROWEST_DA = 6.0, 0.001
_WIDEST_PPM, _WIDEST_DA = 25.0, 0.004
_TIMES_MEDIAN = 5.0  # a window of this many times the median error keeps 99.9% of normal errors

_VALENCE_EXCESS = np.array([-1, 2, 1, 0, 1, 0, -1, -1, -1, -1, 2, 0])

PROTON, INTACT, METAL, CLUSTER = range(4)


def twice_unsaturation(counts: np.ndarray) -> np.ndarray:
    return 2 + counts @ _VALENCE_EXCESS


@lru_cache(maxsize=4096)
def fragmenting_ion(formula: Formula, adduct: Adduct) -> tuple[Formula, int, int]:
    """The singly charged ion that fragments come from, the protons it has gained, and its class.

    Dimers, ammonium, formate and the like fall apart to the protonated or deprotonated molecule first.
    """
    sign, change = adduct.polarity, dict(adduct.change)
    metal = next((symbol for symbol in CHARGE_METALS if change.get(symbol, 0) > 0), None)
    if not change:
        gained, protons, kind = {}, 0, INTACT
    elif metal and sign > 0:
        gained, protons, kind = {metal: 1}, 1, METAL
    else:
        protons = sign if sign > 0 or formula["H"] else 0
        gained, kind = {"H": protons}, PROTON if change == {"H": sign} else CLUSTER
    return formula.neutral() + Formula(gained, sign), protons, kind


def annotate(spectrum: Spectrum, ion: Formula, plain: bool = False) -> Annotation:
    """Give the strongest peaks subformulas of `ion`. The `plain` first design goes by their masses alone."""
    chosen = np.flatnonzero((spectrum.intensity > 0) & (spectrum.mz > 1))
    if len(chosen) > _PEAKS_ANNOTATED:
        chosen = np.sort(chosen[np.argsort(-spectrum.intensity[chosen], kind="stable")[:_PEAKS_ANNOTATED]])
    assign = _closest if plain else shipped_assigner().assign
    found = assign(spectrum.mz[chosen], spectrum.intensity[chosen], ion)
    return found._replace(peak=chosen[found.peak])


def _closest(mz: np.ndarray, intensity: np.ndarray, ion: Formula) -> Annotation:
    """Each peak's closest subformula, in a window that narrows to the spectrum's own mass accuracy."""
    found = annotate_peaks(mz, ion, _WIDEST_PPM, _WIDEST_DA)
    if len(found.peak) < 3:
        return found
    error = np.abs(found.ppm_error) / np.maximum(_NARROWEST_PPM, _NARROWEST_DA * 1e6 / mz[found.peak])
    order = np.argsort(error, kind="stable")
    total = np.cumsum(np.sqrt(intensity[found.peak])[order])
    keep = error <= max(1.0, _TIMES_MEDIAN * error[order[np.searchsorted(total, total[-1] / 2)]])
    return Annotation(found.peak[keep], found.counts[keep], found.ppm_error[keep], found.symbols)


def annotation_keys(found: Annotation) -> np.ndarray:
    return found.counts.astype(np.int64) @ np.array([atom_key(symbol) for symbol in found.symbols], np.int64)


@dataclass(frozen=True)
class Fragments:
    """Fragment formulas in ascending key order, without the precursor.

    `share` is each one's part of the explained intensity. `survival` is the mean m/z of that intensity over
    the precursor's, which tells how hard the ion was hit whatever the instrument's energy scale.
    """

    keys: np.ndarray
    share: np.ndarray
    molecule_key: int
    polarity: int
    protons: int
    kind: int
    survival: float

    @classmethod
    def of(cls, spectrum: Spectrum, formula: Formula, adduct: Adduct, plain: bool = False) -> Fragments:
        found = annotate(spectrum, fragmenting_ion(formula, adduct)[0], plain)
        return cls.annotated(spectrum, formula, adduct, found)

    @classmethod
    def annotated(cls, spectrum: Spectrum, formula: Formula, adduct: Adduct, found: Annotation) -> Fragments:
        ion, protons, kind = fragmenting_ion(formula, adduct)
        keys, intensity = annotation_keys(found), spectrum.intensity[found.peak]
        share = intensity / intensity.sum() if len(keys) else intensity
        survival = float(share @ spectrum.mz[found.peak] / ion.mass) if len(keys) else 1.0
        molecule_key = formula_key(formula)
        fragment = keys != molecule_key + protons
        keys, share = _strongest([keys[fragment]], [share[fragment]])
        return cls(keys, share, molecule_key, adduct.polarity, protons, kind, survival)

    @classmethod
    def merge(cls, replicates: Sequence[Fragments]) -> Fragments:
        """The mean of one compound's spectra in one polarity, such as those of several collision energies."""
        first = min(replicates, key=lambda item: item.kind)
        alike = [item for item in replicates if (item.kind == METAL) == (first.kind == METAL)]
        keys, share = _strongest([item.keys for item in alike], [item.share / len(alike) for item in alike])
        survival = sum(item.survival for item in alike) / len(alike)
        return cls(keys, share, first.molecule_key, first.polarity, first.protons, first.kind, survival)

    def with_faults(self, random: np.random.Generator) -> FaultyPeaks | None:
        """These fragments and their precursor as a worse instrument might give them, if keys tell masses."""
        if self.kind == METAL or not has_known_mass(self.molecule_key):
            return None
        keys = np.append(self.keys, self.molecule_key + self.protons)
        share = np.append(self.share, 1 - self.share.sum())
        shown = slice(None if share[-1] > _LEAST_PRECURSOR_SHARE else -1)
        return measured(keys[shown], share[shown], self.polarity, random)

    def remeasured(self, formula: Formula, random: np.random.Generator) -> Fragments:
        """What is left of these fragments after `with_faults`, once the peaks have been assigned again."""
        faulty = self.with_faults(random)
        if faulty is None:
            return self
        change = {1: "+H", 0: "", -1: "-H"}[self.protons]
        adduct = Adduct.parse(f"[M{change}]{'+' if self.polarity > 0 else '-'}")
        return replace(self.of(Spectrum(faulty.mz, faulty.intensity), formula, adduct), kind=self.kind)

    def __len__(self) -> int:
        return len(self.keys)

    def weights(self, power: float) -> np.ndarray:
        """Compressed intensities that add up to 1."""
        weights = self.share**power
        return weights / weights.sum() if len(self) else weights


def _strongest(
    key_lists: Sequence[np.ndarray], shares: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    pooled = pool_peaks(key_lists, shares)
    keys, share = pooled.lowest_positions(), pooled.summed_heights().astype(np.float32)
    keep = np.sort(np.argsort(-share, kind="stable")[:MAX_PEAKS])
    keep = keep[share[keep] > 0]
    return keys[keep], share[keep]


def explained(
    spectrum: Spectrum, ion: Formula, found: Annotation, keys: np.ndarray, reached: np.ndarray
) -> np.ndarray:
    """For each row of `reached`, which marks `keys`: how many, and their share of the fragment signal."""
    below = spectrum.mz < ion.mass - 0.5
    signal = (keys[:, None] == annotation_keys(found)) @ (spectrum.intensity * below)[found.peak]
    return np.column_stack(
        [reached.sum(axis=1), reached @ signal / max(spectrum.intensity[below].sum(), 1e-300)]
    )
