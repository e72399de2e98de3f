import numpy as np
import pytest

from mzsleuth import InputError, Spectrum
from mzsleuth.io import centroid, pair_with_ms1, pick_scan, read, subtract_background, write_mgf


def profile(centres, heights, step, sigma=0.01):
    mz = np.arange(99.5, 101.5, step)
    peaks = [
        height * np.exp(-0.5 * ((mz - centre) / sigma) ** 2)
        for centre, height in zip(centres, heights, strict=True)
    ]
    return mz, np.sum(peaks, axis=0)


@pytest.mark.parametrize("step", [0.01, 0.007, 0.003, 0.0005])
@pytest.mark.parametrize("drop_zeros", [False, True])
def test_centroids_of_known_peaks(step, drop_zeros):
    centres, heights = [100.00123, 100.0712, 101.0037], [1000, 300, 20]
    mz, intensity = profile(centres, heights, step)
    kept = intensity > (0.5 if drop_zeros else -1)
    sticks = centroid(Spectrum(mz[kept], intensity[kept]))
    assert sticks.mz == pytest.approx(centres, abs=5e-5)
    assert sticks.intensity == pytest.approx(heights, rel=0.01)
    assert sticks.is_profile is False


def test_counting_noise_does_not_split_a_peak():
    mz, intensity = profile([100.0], [200], 0.001)
    for seed in range(20):
        sticks = centroid(Spectrum(mz, np.random.default_rng(seed).poisson(intensity), is_profile=True))
        assert sticks.mz[sticks.intensity > 20] == pytest.approx([100.0], abs=1e-3)


def test_a_saturated_peak_is_centred():
    mz, intensity = profile([100.0], [200], 0.002)
    assert centroid(Spectrum(mz, np.minimum(intensity, 90))).mz == pytest.approx([100.0], abs=1e-4)


@pytest.mark.parametrize("heights", [[], [0], [5], [0, 0, 0], [-1, -2], [3, 3]])
def test_tiny_profiles(heights):
    sticks = centroid(Spectrum(100 + 0.01 * np.arange(len(heights)), heights, is_profile=True))
    assert len(sticks) == (max(heights, default=0) > 0)


def test_sticks_only_lose_their_zeros():
    sticks = centroid(Spectrum(np.arange(40.0, 50), [1, 2, 3, 4, 0, 4, 3, 2, 1, 1]))
    assert sticks.mz.tolist() == [40, 41, 42, 43, 45, 46, 47, 48, 49]


def test_orbitrap_centroids_match_the_instruments_base_peaks(data):
    for scan in read(data / "formats/mzml/gc_orbitrap_profile.mzML"):
        stated = float(scan.metadata["base_peak_m/z"])
        assert np.abs(centroid(scan).mz / stated - 1).min() < 0.5e-6


@pytest.fixture(params=["file", "spectra"])
def run(request, tmp_path):
    scans = [
        Spectrum(
            [50.0 + 0.001 * at, 70.0], [10.0 + at, 100.0 * (at == 6) + 1], index=at, retention_min=1 + at / 10
        )
        for at in range(10)
    ]
    write_mgf(scans, tmp_path / "run.mgf")
    return tmp_path / "run.mgf" if request.param == "file" else scans


def test_picking(run):
    assert pick_scan(run, scan=7).index == pick_scan(run, retention_min=1.62).index == 6
    assert pick_scan(run, scan=7, background_offset=5).intensity.tolist() == [5, 100]
    assert pick_scan(run, scan=7, background=[1, 3]).intensity.tolist() == [5, 100]
    assert pick_scan(run, retention_min=1.6, background=[10]).mz.tolist() == [70]
    assert pick_scan(run, scan=7, background=[1], tolerance_da=0.001).intensity.tolist() == [16, 100]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"scan": 0}, "from 1 to 10"),
        ({"scan": 11}, "no scan 11"),
        ({"scan": 2, "background_offset": 5}, "no scan -3"),
        ({"scan": 2, "background": [2]}, "its own background"),
        ({"retention_min": 96}, "in minutes"),
    ],
)
def test_picking_refusals(run, options, message):
    with pytest.raises(InputError, match=message):
        pick_scan(run, **options)


def test_a_background_peak_is_subtracted_once():
    left = subtract_background(Spectrum([50.0, 50.008], [10, 10]), [Spectrum([50.003], [4])])
    assert left.intensity.tolist() == [6, 10]


def test_background_of_another_polarity_is_refused():
    with pytest.raises(InputError, match="polarity"):
        subtract_background(Spectrum([50], [1], polarity=1), [Spectrum([50], [1], polarity=-1)])


def test_feature_blocks_find_their_ms1_before_or_after(load):
    blocks = [("a", 1), ("a", 2), ("b", 2), ("c", 2), ("b", 1)]
    spectra, _ = load("".join(f"BEGIN IONS\nFEATURE_ID={f}\nMSLEVEL={n}\n5 1\nEND IONS\n" for f, n in blocks))
    pairs = [(spectrum.index, ms1 and ms1.index) for spectrum, ms1 in pair_with_ms1(spectra)]
    assert pairs == [(0, None), (1, 0), (2, 4), (3, None), (4, None)]


def test_library_neighbours_are_not_paired(load):
    spectra, _ = load("Name: a\nID: 1\n5 1\n\nName: b\nID: 2\nPrecursorMZ: 9\n5 1\n")
    assert [ms1 for _, ms1 in pair_with_ms1(spectra)] == [None, None]


def test_survey_scans_show_the_precursor(data):
    pairs = [pair for pair in pair_with_ms1(read(data / "formats/mzml/exactive_dda_small.mzML")) if pair[1]]
    assert len(pairs) == 10
    assert all(np.abs(ms1.mz - ms2.precursor_mz).min() < 0.01 for ms2, ms1 in pairs)
