"""Recognising EI spectra that a program exported as MS/MS, as mzmine does after GC deconvolution."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from mzsleuth.io.features import is_run_scan
from mzsleuth.io.spectra.metadata import is_electron_ionisation
from mzsleuth.spectrum import Spectrum

_BLOCK = 500  # spectra that are judged together
_SAME_PEAK_DA = 0.002  # such a precursor is copied from the peak list, with at most a rounding
_CLUSTER_DA = 10.5  # beyond the isotope lines of any likely precursor
_LEAST_HEAVIER = 0.02  # of the base peak; what MS/MS shows above its precursor is usually weaker
_LEAST_HEAVIER_ALONE = 0.05
_ROUNDING_DA = 6e-5  # a precursor from another scan seldom agrees with its peak to the fourth decimal
_LEAST_M1_PER_DA = 0.0003  # over the base peak: under half of what a hydrocarbon has
# Over the base peak: any heavier peak, the lines that have lost hydrogen, and all fragments together.
_FAINT_HEAVIER, _FAINT_HYDROGEN_LOSS, _RICH_FRAGMENTS = 0.01, 0.005, 0.5
_COPIED_SHARE, _HEAVIER_SHARE = 0.9, 0.3  # of a file. In the rest, the base peak is the molecular ion
_SOFT = re.compile(r"spray|esi\b|apci|appi|atmospheric|maldi|\b[pn]?ci\b|chemical ioni")


def states_soft_ionisation(spectrum: Spectrum) -> bool:
    stated = f"{spectrum.metadata.get('ionization', '')} {spectrum.metadata.get('instrument_type', '')}"
    return bool(_SOFT.search(stated.lower()))


def as_ei(spectrum: Spectrum) -> Spectrum:
    """The spectrum as EI. A precursor stays only if the record already said EI, or gave it as [M]+."""
    if is_electron_ionisation(spectrum):
        return spectrum
    keeps = re.fullmatch(r"\[?M\]?\+[.*•]?", spectrum.adduct or "") is not None
    return spectrum.replace(
        ms_level=1, precursor_mz=spectrum.precursor_mz if keeps else None, charge=None, polarity=1,
        adduct=spectrum.adduct if keeps else None, metadata={**spectrum.metadata, "ionization": "EI"},
    )  # fmt: skip


class _Signs(NamedTuple):
    """`heavier` is the tallest peak above the precursor's cluster, over the base peak."""

    is_copied: bool = False
    is_base_peak: bool = False
    heavier: float = 0.0
    has_isotopes: bool = False


def _is_in_doubt(spectrum: Spectrum) -> bool:
    return (
        bool(spectrum.precursor_mz)
        and len(spectrum) > 2
        and spectrum.polarity >= 0
        and abs(spectrum.charge or 1) == 1
        and not (
            is_electron_ionisation(spectrum) or states_soft_ionisation(spectrum) or is_run_scan(spectrum)
        )
    )


def _signs(spectrum: Spectrum) -> _Signs:
    mz, intensity, precursor_mz = spectrum.mz, spectrum.intensity, spectrum.precursor_mz or 0
    limits = precursor_mz - _SAME_PEAK_DA, precursor_mz + _SAME_PEAK_DA, precursor_mz + _CLUSTER_DA
    first, last, above = mz.searchsorted(limits).tolist()
    if first == last or (tallest := intensity.max()) <= 0:
        return _Signs()
    heavier = float(intensity[above:].max(initial=0) / tallest)
    has_isotopes = False
    if heavier >= _LEAST_HEAVIER:
        strong = np.argsort(-intensity, kind="stable")[:3]
        has_isotopes = (np.abs(mz[:, None] - mz[strong] - 1.002) < 0.02).any(axis=0).sum() >= 2
    return _Signs(True, intensity[first:last].max() == tallest, heavier, bool(has_isotopes))


def _is_plainly_ei(spectrum: Spectrum) -> bool:
    """Whether the precursor is an exact copy of a base peak that was not isolated, and EI's marks show."""
    mz, height = spectrum.mz, spectrum.intensity / spectrum.intensity.max()
    apart = mz - mz[height.argmax()]
    if spectrum.adduct or spectrum.metadata.get("collision_energy"):
        return False
    if abs(mz[height.argmax()] - (spectrum.precursor_mz or 0)) > _ROUNDING_DA:
        return False
    lost_hydrogen = np.minimum(np.abs(apart + 1.0078), np.abs(apart + 2.0156)) < 0.004
    return bool(height[np.abs(apart - 1.003) < 0.02].sum() > _LEAST_M1_PER_DA * mz[height.argmax()]) and bool(
        height[apart > _CLUSTER_DA].max(initial=0) >= _FAINT_HEAVIER
        or height[lost_hydrogen].sum() > _FAINT_HYDROGEN_LOSS
        or height[apart < -5].sum() > _RICH_FRAGMENTS
    )


def _exported_ei(block: list[Spectrum]) -> list[int]:
    """The places of spectra whose precursor is merely one of their own peaks, with heavier ones above it."""
    signs = {place: _signs(spectrum) for place, spectrum in enumerate(block) if _is_in_doubt(spectrum)}
    found = signs.values()
    n_heavier = sum(sign.heavier >= _LEAST_HEAVIER for sign in found)
    if (
        n_heavier >= max(2, _HEAVIER_SHARE * len(signs))
        and sum(sign.is_copied for sign in found) >= _COPIED_SHARE * len(signs)
        and (
            sum(sign.is_base_peak for sign in found) >= _COPIED_SHARE * len(signs)
            or sum(sign.has_isotopes for sign in found) >= n_heavier / 2
        )
    ):
        return list(signs)
    if all(sign.is_base_peak for sign in found):  # too few spectra for the test above, or all molecular ions
        plain = [place for place in signs if _is_plainly_ei(block[place])]
        if 2 * len(plain) > len(signs):
            return list(signs)
    return [
        place
        for place, sign in signs.items()
        if sign.is_base_peak
        and sign.has_isotopes
        and sign.heavier >= _LEAST_HEAVIER_ALONE
        and not block[place].metadata.get("collision_energy")
    ]


def recognise_ei(
    spectra: Iterable[Spectrum], on_warning: Callable[[str], object], *, always: bool = False
) -> Iterator[Spectrum]:
    """Pass the spectra on, marking as EI those that are so in all but their header, or with `always`, all."""
    if always:
        yield from map(as_ei, spectra)
        return
    for file, of_file in groupby(spectra, key=lambda spectrum: spectrum.file):
        count = 0
        while block := list(islice(of_file, _BLOCK)):
            for place in _exported_ei(block):
                block[place] = as_ei(block[place].replace(adduct=None))
                count += 1
            yield from block
        if count:
            on_warning(
                f"{file or 'the input'}: {count:,} of its spectra are headed as MS/MS, but the precursor "
                "was not isolated, as in GC-EI that mzmine exports. They were taken as EI"
            )
