from xml.etree import ElementTree

import numpy as np
import pytest

from mzsleuth.errors import InputError
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.formula.scans import subtract_nearby_background
from mzsleuth.spectrum import Spectrum


@pytest.mark.parametrize("method", ["auto", "product"])
def test_bad_spectra_are_listed_and_the_batch_goes_on(caffeine, method):
    bad = {
        "no peaks": Spectrum([], []),
        "properties": Spectrum([41, 43.1, 57, 71], [1, 2, 3, 4]),
        "over the limit": caffeine.replace(precursor_mz=2500.123),
        "no decimals": caffeine.replace(precursor_mz=250.0),
        "no formula fits": Spectrum([20.4321], [1], precursor_mz=30.6543),
    }
    result = find_formulas([*bad.values(), caffeine.replace(adduct="[M+?]+")], FormulaSettings(method=method))
    assert all(words in item.reason for words, item in zip(bad, result.skipped, strict=True))
    assert result.table["formula"][0] == "C8H10N4O2"
    assert "'[M+?]+' was not understood" in result.warnings[0]


@pytest.mark.parametrize("method", ["auto", "product"])
def test_odd_spectra_give_sound_rows_or_a_reason(method):
    random, spectra = np.random.default_rng(0), []
    for index in range(80):
        mz = random.uniform(0, random.choice([3, 60, 250]), random.choice([1, 2, 12]))
        spectra.append(
            Spectrum(
                mz, random.choice([0, -1, 1e-300, 1, 1e300], len(mz)), index=index,
                polarity=int(random.integers(-1, 2)),
                precursor_mz=random.choice([None, 0, 0.3, mz[0], 181.0707]),
                charge=random.choice([None, 1, -2, 40]),
                adduct=random.choice([None, "M+H", "[3M+K]+", "[M-C9H20]+", "[M]-", "[M+3H]3+"]),
            )
        )  # fmt: skip
    result = find_formulas(spectra, FormulaSettings(method=method, sigma_ppm=20))
    assert sorted([*result.table["index"].unique(), *(item.index for item in result.skipped)]) == list(
        range(80)
    )
    assert np.isfinite(result.table[["score", "ppm_error", "explained_intensity"]]).all(axis=None)
    assert len(result.fragments()) >= len(result.table) > 0


def test_threads_change_nothing(caffeine, monkeypatch):
    spectra = [caffeine.replace(index=i, precursor_mz=195.0870 + i * 5e-5) for i in range(30)]
    tables = []
    for threads in "13":
        monkeypatch.setenv("MZSLEUTH_THREADS", threads)
        tables.append(find_formulas(iter(spectra)).table)
    assert tables[0].equals(tables[1])


@pytest.mark.parametrize("method", ["auto", "product"])
def test_explanations_agree_with_the_table(caffeine, method):
    result = find_formulas(caffeine, FormulaSettings(method=method))
    fragments = result.fragments()
    assert fragments.groupby("rank").size().tolist() == result.table["explained_peaks"].tolist()
    explanation = result.explain()
    assert explanation.table[["ion", "loss"]].iloc[-2].tolist() == ["C6H8N3O+", "C2H3NO"]
    assert explanation.table["ppm_error"].tolist() == pytest.approx([0.7] * 6, abs=0.01)
    graph = ElementTree.fromstring(explanation.to_graphml())
    assert (len(graph.findall(".//{*}node")), len(graph.findall(".//{*}edge"))) == (6, 13)


def test_spectra_that_were_not_kept_cannot_be_explained(caffeine):
    result = find_formulas([caffeine, caffeine], FormulaSettings(keep_spectra=1, top=1))
    with pytest.raises(InputError, match="keep_spectra"):
        result.explain(1)


def test_a_run_s_ms1_scans_are_searched_only_when_they_may_be_ei(synthetic, caffeine):
    def run(**metadata):
        scan = synthetic({"C6H6+": 100, "C6H5+": 20, "C4H4+": 20}, isotopes=True, ms_level=1)
        return [
            scan.replace(index=i, name=f"scan={i}", metadata={"id": f"scan={i}", **metadata})
            for i in range(3)
        ]

    assert find_formulas(run()).table["index"].unique().tolist() == [0, 1, 2]
    assert find_formulas([*run(), caffeine.replace(index=3)]).table["index"].unique().tolist() == [3]
    assert "only MS1" in find_formulas(run(ionization="electrospray ionization")).skipped[0].reason


def test_background_is_taken_from_off_the_peak():
    def scan(height):
        return Spectrum([78.0464, 207.0324], [height, 50], is_profile=False)

    assert subtract_nearby_background(scan(100), [scan(90), scan(10), scan(1)]).intensity.tolist() == [90]
    assert subtract_nearby_background(scan(100), [scan(99)]).intensity.tolist() == [100, 50]


@pytest.mark.parametrize(
    "options",
    [
        {"method": "best"},
        {"sigma_ppm": 0},
        {"sigma_ppm": float("nan")},
        {"top": 0},
        {"parent_range": (250, 130)},
        {"noise": 5},
        {"weight": 2},
        {"graph": "losses"},
        {"elements": "CHXx"},
        {"adducts": ("M+?",)},
    ],
)
def test_bad_settings(options):
    with pytest.raises(InputError, match=r"must be|not an element|Unknown adduct"):
        FormulaSettings(**options)
