import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzsleuth import InputError, Spectrum
from mzsleuth.io import from_matchms, peak_annotations, read, to_matchms, write_mgf, write_msp

ATTRIBUTES = (
    *("name", "ms_level", "precursor_mz", "charge", "adduct", "polarity"),
    *("retention_index", "formula", "smiles", "inchikey"),
)
EXAMPLE = Spectrum(
    [77.0386, 92.0506],
    [3e-06, 999],
    name="Aniline",
    ms_level=2,
    precursor_mz=92.0506,
    charge=-1,
    adduct="[M-H]-",
    polarity=-1,
    retention_min=1.5,
    retention_index=980.5,
    formula="C6H7N",
    smiles="Nc1ccccc1",
    metadata={"collision_energy": "35", "synon": "a\nb", "peak_annotations": "77.0386 C6H5-"},
)


def assert_same(found, expected):
    np.testing.assert_array_equal(found.mz, expected.mz)
    np.testing.assert_array_equal(found.intensity, expected.intensity)
    assert [getattr(found, key) for key in ATTRIBUTES] == [getattr(expected, key) for key in ATTRIBUTES]
    assert found.retention_min == pytest.approx(expected.retention_min)


@pytest.mark.parametrize("write", [write_msp, write_mgf])
class TestWriters:
    def test_round_trip(self, write, tmp_path):
        assert write([EXAMPLE, EXAMPLE], tmp_path / "out.gz") == 2
        _, found = read(tmp_path / "out.gz")
        assert_same(found, EXAMPLE)
        assert (found.metadata["collision_energy"], found.metadata["synon"]) == ("35", "a\nb")
        assert peak_annotations(found) == ([(77.0386, "C6H5-")] if write is write_msp else [])

    def test_public_files_survive(self, write, data, tmp_path):
        for pattern in ("msp/[gmn]*", "mgf/m*", "mzml/exactive*", "jcamp/*", "andi/extrel*"):
            for path in (data / "formats").glob(pattern):
                write(read(path), tmp_path / "out")
                for found, expected in zip(read(tmp_path / "out"), read(path), strict=True):
                    assert_same(found, expected)

    def test_changed_values_beat_stale_metadata(self, write, load, tmp_path):
        (old,), _ = load("Name: a\nPrecursorMZ: 100\nIon_mode: P\nNum Peaks: 2\n5 1\n6 1\n")
        new = old.replace(name="b", mz=[5], intensity=[1], precursor_mz=None, polarity=-1)
        write([new], tmp_path / "out")
        assert_same(next(read(tmp_path / "out")), new)

    @given(
        peaks=st.lists(st.tuples(st.floats(0, 1e5).map(abs), st.floats(-1e30, 1e30)), max_size=5),
        texts=st.lists(st.text() | st.sampled_from(["\nEND IONS\n", "\n\nName: x", "Num Peaks"]), min_size=3),
    )
    def test_no_text_breaks_a_record(self, write, tmp_path_factory, peaks, texts):
        mz, intensity = np.reshape(peaks, (-1, 2)).T
        spectrum = Spectrum(mz, intensity, name=texts[0], metadata={texts[1]: texts[2]})
        path = tmp_path_factory.getbasetemp() / "any"
        write([spectrum, spectrum], path)
        assert [(s.mz.tolist(), s.intensity.tolist()) for s in read(path)] == 2 * [
            (spectrum.mz.tolist(), spectrum.intensity.tolist())
        ]

    def test_earlier_output_and_inputs_stay_whole(self, write, tmp_path):
        def interrupted():
            yield EXAMPLE
            raise KeyboardInterrupt

        path = tmp_path / "out"
        write([EXAMPLE, EXAMPLE], path)
        before = path.read_bytes()
        with pytest.raises(KeyboardInterrupt):
            write(interrupted(), path)
        with pytest.raises(InputError, match="also an input"):
            write(read(path), path)
        assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def matchms_like(mz, intensities, metadata):
    return SimpleNamespace(peaks=SimpleNamespace(mz=mz, intensities=intensities), metadata=metadata)


def test_matchms_round_trip(monkeypatch):
    monkeypatch.setitem(sys.modules, "matchms", SimpleNamespace(Spectrum=matchms_like))
    theirs = to_matchms(EXAMPLE)
    assert {
        "compound_name": "Aniline",
        "ionmode": "negative",
        "retention_time": 90,
    }.items() <= theirs.metadata.items()
    assert_same(from_matchms(theirs), EXAMPLE)
    assert peak_annotations(from_matchms(theirs)) == [(77.0386, "C6H5-")]


def test_matchms_values_as_its_loaders_leave_them():
    theirs = matchms_like([5.0], [1.0], {"pepmass": (100.5, None), "retention_time": 2.5, "smiles": None})
    ours = from_matchms(theirs, retention_unit="min")
    assert (ours.precursor_mz, ours.retention_min, ours.smiles) == (100.5, 2.5, None)


def test_matchms_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "matchms", None)
    with pytest.raises(ImportError, match="pip install matchms"):
        to_matchms(EXAMPLE)


def test_the_manuals_example(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(page.split("```python")[1].split("```")[0], {})
    (clean,) = read("clean.msp")
    assert (clean.mz.tolist(), clean.intensity.tolist()) == ([43.018], [800])


def test_a_field_named_like_an_mgf_mark_does_not_change_the_format(tmp_path):
    write_msp(Spectrum([41.0], [1.0], metadata={"begin_ions": "x", "begin_ions@": "y"}), tmp_path / "a.msp")
    assert [spectrum.mz.tolist() for spectrum in read(tmp_path / "a.msp")] == [[41.0]]


@pytest.mark.parametrize("write", [write_msp, write_mgf])
def test_a_negative_zero_mass_is_read_back(tmp_path, write):
    write(Spectrum([-0.0, 41.0], [1.0, 2.0]), tmp_path / "a")
    assert [spectrum.mz.tolist() for spectrum in read(tmp_path / "a")] == [[0, 41.0]]
