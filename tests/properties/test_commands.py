import io

import pandas as pd
import pytest

from mzsleuth.io import write_msp
from mzsleuth.properties.amounts.simulation import simulate_campaign

LEADING = ["file", "index", "name", "carbon_number", "o_to_c", "oxidation_state", "log10_vp_atm"]


@pytest.mark.parametrize("method", ["auto", "published"])
def test_train_and_predict_at_two_thread_counts(cli, series_file, tmp_path, monkeypatch, method):
    outputs = []
    for threads in "13":
        monkeypatch.setenv("MZSLEUTH_THREADS", threads)
        model, out = tmp_path / f"{threads}.model", tmp_path / f"{threads}.csv"
        trained = cli("properties", "train", series_file, "-o", model, "--method", method)
        assert trained.code == 0
        assert "retention_line" in trained.err
        assert cli("properties", "predict", series_file, "--model", model, "-o", out).code == 0
        outputs.append((model.read_bytes(), out.read_bytes()))
    assert outputs[0] == outputs[1]
    table = pd.read_csv(out)
    assert list(table.columns[:7]) == LEADING
    assert table["carbon_number"][25] == pytest.approx(17, abs=0.6)
    assert table["o_to_c_low"].notna().all() == (method == "auto")


def test_two_tables_a_named_target_and_figures(cli, series, tmp_path):
    peaks = ["; \n".join(f"{m:g} {h:g}" for m, h in zip(s.mz, s.intensity, strict=True)) for s in series]
    names, index = [s.name for s in series], pd.Series([s.retention_index for s in series])
    pd.DataFrame({"Name": names, "Retention_Index": index, "MS": peaks}).to_csv(
        tmp_path / "s.csv", index=False
    )
    known = {"Name": names, "ChemFormula": [s.formula for s in series], "Boiling point": index / 4}
    pd.DataFrame(known).to_csv(tmp_path / "p.csv", index=False, sep=";", decimal=",")
    model, out = tmp_path / "m", tmp_path / "out.csv"
    files = tmp_path / "p.csv", tmp_path / "s.csv"
    trained = cli(
        "properties",
        "train",
        *files,
        "-o",
        model,
        "--target",
        "Boiling point",
        "--figure",
        tmp_path / "t.svg",
    )
    assert "log10_vp_atm is left out" in trained.err
    assert (
        cli(
            "properties", "predict", files[1], "--model", model, "-o", out, "--figure", tmp_path / "p.svg"
        ).code
        == 0
    )
    table = pd.read_csv(out)
    assert table["Boiling point"].tolist() == pytest.approx((index / 4).tolist(), abs=2)
    assert table["log10_vp_atm"].isna().all()
    assert "Boiling point" in (tmp_path / "t.svg").read_text(encoding="utf-8")
    assert "SVOC" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert cli("properties", "train", files[0], "-o", model).code == 2


def test_the_built_in_model_with_a_ladder(cli, make, tmp_path):
    timed = make("alkane", 20).replace(retention_index=None, retention_min=25.0)
    write_msp([timed, timed.replace(retention_min=None, name="lost")], tmp_path / "u.msp")
    (tmp_path / "l.csv").write_text("carbon_number,retention_min\n18,20\n22,30\n")
    arguments = "properties", "predict", tmp_path / "u.msp", "-o", tmp_path / "o.csv"
    assert cli(*arguments).code == 2
    done = cli(*arguments, "--ladder", tmp_path / "l.csv")
    assert "own standards" in done.err
    assert "lost: no retention index" in done.err
    row = pd.read_csv(tmp_path / "o.csv").iloc[0]
    assert (row["retention_index"], row["carbon_number"]) == pytest.approx((2000, 20), abs=1.5)


def test_vapour_pressure(cli, tmp_path):
    (tmp_path / "m.smi").write_text("OC(=O)CCCCC(=O)O adipic acid\n")
    done = cli(
        "properties", "vapour-pressure", tmp_path / "m.smi", "--smiles", "[Na+]", "--temperature", 293.15
    )
    table = pd.read_csv(io.StringIO(done.out))
    assert (table["name"][0], table["simpol"][0], table["reason"][1]) == (
        "adipic acid",
        -7.99,
        "an ion or radical",
    )
    assert cli("properties", "vapour-pressure").code == 2


def test_quantify(cli, tmp_path):
    simulated = simulate_campaign(0, calibrations=1)
    for name, label in {"areas": "name", "runs": "run", "compounds": "name"}.items():
        getattr(simulated.campaign, name).to_csv(tmp_path / f"{name}.csv", index_label=label)
    write_msp(simulated.spectra, tmp_path / "s.msp")
    options = {
        "runs": "runs.csv",
        "compounds": "compounds.csv",
        "spectra": "s.msp",
        "compare": "c.csv",
        "output": "o.csv",
    }
    done = cli(
        "properties",
        "quantify",
        tmp_path / "areas.csv",
        *(f"--{k}={tmp_path / v}" for k, v in options.items()),
    )
    assert done.code == 0
    assert pd.read_csv(tmp_path / "c.csv")["method"].tolist() == ["auto", "published", "closest", "manual"]
    table = pd.read_csv(tmp_path / "o.csv")
    assert (
        (table["amount_ng_low"] < table["amount_ng"]) & (table["amount_ng"] < table["amount_ng_high"])
    ).all()
