"""Merging the scans of one compound, such as those at several collision energies."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from mzsleuth.io.centroiding import centroid
from mzsleuth.spectrum import Spectrum

_SAME_PEAK_PPM, _SAME_PEAK_DA = 8.0, 0.001


def merge_spectra(replicates: Sequence[Spectrum]) -> Spectrum:
    """The mean of the spectra, each scaled to a total of 1. All other fields are the first one's."""
    sticks = [item for item in map(centroid, replicates) if item.intensity.sum() > 0]
    if len(sticks) < 2:
        return (sticks or replicates)[0]
    mz = np.concatenate([item.mz for item in sticks])
    share = np.concatenate([item.intensity / item.intensity.sum() for item in sticks]) / len(sticks)
    order = np.argsort(mz, kind="stable")
    mz, share = mz[order], share[order]
    apart = np.diff(mz, prepend=mz[0]) > np.maximum(mz * _SAME_PEAK_PPM * 1e-6, _SAME_PEAK_DA)
    peak = np.cumsum(apart)
    total = np.bincount(peak, share)
    return sticks[0].replace(mz=np.bincount(peak, mz * share) / total, intensity=total)


def merge_linked(scans: Iterable[Spectrum]) -> list[Spectrum]:
    """One spectrum for each compound and adduct among the scans that `link_spectra` gives."""
    groups = defaultdict(list)
    for scan in scans:
        groups[scan.metadata["compound"], scan.adduct, scan.polarity].append(scan)
    return [merge_spectra(group) for group in groups.values()]
