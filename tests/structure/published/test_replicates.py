import numpy as np
import pytest

from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.published.replicates import (
    average_replicates,
    consistent_replicates,
    matching_groups,
    similarity,
)


def sticks(mz, intensity=None, **more):
    return Spectrum(mz, np.ones(len(mz)) if intensity is None else intensity, is_profile=False, **more)


def test_similarity_equals_the_double_sum():
    random = np.random.default_rng(0)
    masses = random.uniform(50, 400, 30)
    spectra = [sticks(random.choice(masses, 15, False) * random.normal(1, 3e-6, 15)) for _ in range(6)]

    def ppm(a, b):
        return (a.mz[:, None] - b.mz) / ((a.mz[:, None] + b.mz) / 2) * 1e6

    index = np.array([[np.exp(-(ppm(a, b) ** 2) / 1.4**2 / 8).sum() for a in spectra] for b in spectra])
    normalised, common = similarity(spectra)
    assert index.diagonal() == pytest.approx(15)
    assert normalised == pytest.approx(index / 15)
    assert common.tolist() == [[(np.abs(ppm(a, b)) <= 7).sum() for a in spectra] for b in spectra]


@pytest.mark.parametrize(("peaks", "shared", "groups"), [(20, 4, 2), (20, 5, 1), (100, 12, 2), (100, 13, 1)])
def test_threshold_falls_with_the_peaks_in_common(peaks, shared, groups):
    # A match needs shared / peaks > 0.25 - 0.01 shared.
    mz = 50.0 + np.arange(peaks)
    assert len(matching_groups([sticks(mz), sticks(np.r_[mz[:shared], mz[shared:] + 0.5])])) == groups


def test_averaging_drops_noise_and_the_smaller_inconsistent_group():
    label = {"metadata": {"compound": "7"}, "adduct": "[M+H]+"}
    scans = [
        sticks([60, 70], **label, file="a"),
        sticks([100.0001, 150, 111], [100, 50, 5], **label, file="a", index=1, retention_min=2.0),
        sticks([99.9999, 150, 122], [300, 90, 5], **label, file="b", retention_min=2.2),
    ]
    kept = consistent_replicates(scans)
    assert (kept.groups, len(kept.averaged)) == (2, 2)
    mean, other, empty = average_replicates([*scans, sticks([60, 70]), sticks([], **label)])
    assert mean.mz == pytest.approx([100, 150], abs=1e-7)
    assert mean.intensity == pytest.approx([200, 80])
    assert (mean.file, mean.index, mean.retention_min) == ("a", 1, pytest.approx(2.1))
    assert (mean.metadata["replicates"], mean.metadata["groups"]) == ("2", "2")
    assert (len(other), len(empty)) == (2, 0)
