import json

import pandas as pd
import pytest

CAFFEINE = """Name: caffeine $5
PrecursorMZ: 195.0879
Precursor_type: [M+H]+
Num Peaks: 4
83.0604 5
110.0713 25
138.0663 100
195.0878 60

"""
NOMINAL = "Name: hexane\nNum Peaks: 4\n41 70\n43 80\n57 100\n86 15\n\n"


@pytest.fixture
def msp(tmp_path):
    path = tmp_path / "in.msp"
    path.write_text(NOMINAL + CAFFEINE)
    return path


def test_table_fragments_and_plots(cli, msp, tmp_path):
    out, fragments, plots = tmp_path / "out.csv", tmp_path / "fragments.tsv", tmp_path / "plots"
    ran = cli("formula", msp, "-o", out, "--fragments", fragments, "--plots", plots)
    assert ran.code == 0
    table = pd.read_csv(out)
    assert ",".join(table.columns[:9]) == "file,index,name,rank,formula,adduct,probability,score,ppm_error"
    assert table.loc[0, ["index", "rank", "formula"]].tolist() == [1, 1, "C8H10N4O2"]
    assert pd.read_csv(fragments, sep="\t")["ion"][2] == "C6H8N3O+"
    assert sorted(path.suffix for path in plots.iterdir()) == [".csv", ".graphml", ".png"]
    assert (
        "mzsleuth properties"
        in json.loads((tmp_path / "out.csv.settings.json").read_text())["skipped"][0]["reason"]
    )


def test_unit_mass_alone_is_an_error_that_points_to_properties(cli, msp, tmp_path):
    ran = cli("formula", msp, "--scan", 1, "-o", tmp_path / "out.csv")
    assert ran.code == 2
    assert "mzsleuth properties" in ran.err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--elements", "CHQ"], "not an element"),
        (["--ppm", "-1"], "sigma_ppm"),
        (["--scan", "9"], "no scan 9"),
        (["--background", "3"], "needs --scan"),
        (["--scan", "2", "--background", "some"], "scan numbers"),
    ],
)
def test_wrong_calls(cli, msp, tmp_path, options, words):
    ran = cli("formula", msp, "-o", tmp_path / "out.csv", *options)
    assert ran.code == 2
    assert words in ran.err


@pytest.mark.parametrize("method", ["auto", "product"])
def test_a_scan_of_a_real_gc_run(cli, data, tmp_path, method):
    options = [
        "--scan",
        657,
        "--elements",
        "CHNOS",
        "--ppm",
        10,
        "--parent-range",
        130,
        250,
        "--method",
        method,
    ]
    ran = cli("formula", data / "ei/orchid/12043.CDF", "-o", tmp_path / "out.csv", *options)
    assert "subtracted scan 652" in ran.err
    assert pd.read_csv(tmp_path / "out.csv").loc[0, ["index", "formula"]].tolist() == [656, "C9H14N2"]
