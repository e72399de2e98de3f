from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mzsleuth import Spectrum
from mzsleuth.properties import predict_properties, quantify, train_properties
from mzsleuth.properties.amounts.simulation import simulate_campaign
from mzsleuth.report.properties_page import prediction_page

TAG, SUM = '<a href="x">link</a> &amp;', "=SUM(A1:A2)"


def alkane(carbons, **fields):
    mz, intensity = [41, 43, 57, 71, 85, 14 * carbons + 2], [250, 500, 999, 750, 500, 80]
    return Spectrum(mz, intensity, retention_index=100.0 * carbons, **fields)


@pytest.fixture(scope="module")
def predictions():
    stranger = Spectrum([41, 333, 444], [1, 90, 100], name=SUM, index=1, retention_index=1500.0)
    return predict_properties([alkane(28, name=TAG), stranger])


def test_volatility_follows_the_ideal_gas_law(predictions):
    table = predictions.table.assign(carbon_number=20.0, o_to_c=0.0, oxidation_state=-2.1, log10_vp_atm=-8.0)
    data = prediction_page(replace(predictions, table=table)).data["table"]
    eicosane_ug_m3 = 1e-8 * 101325 * 282.55 / (8.314 * 298.15) * 1e6
    found = data["columns"][data["names"].index("log10_c0_ug_m3")][0]
    assert found == pytest.approx(np.log10(eicosane_ug_m3), abs=0.002)


def test_the_two_spaces_with_intervals_and_flags(opened, predictions, mouse_to, click_at):
    first, second = (row for _, row in predictions.table.iterrows())
    with opened(predictions) as page:
        assert page.locator("#compounds td:first-child").all_text_contents() == [TAG, SUM]
        interval = f"({first['carbon_number_low']:.1f} to {first['carbon_number_high']:.1f})"
        assert interval in page.locator("#compounds tbody tr").first.text_content()
        assert page.locator("#compounds td:last-child").last.text_content() == "unlike the standards"
        assert "SVOC" in page.locator("#volatility-plot").text_content()
        mouse_to(page, "#oxidation-plot", first["carbon_number"], first["oxidation_state"])
        assert page.locator("#oxidation-plot .hovertext").text_content().startswith(TAG)
        assert page.locator("main a[href=x], main svg a").count() == 0
        click_at(page, "#oxidation-plot", second["carbon_number"], second["oxidation_state"])
        page.locator("#compound-name", has_text=f"{SUM} unlike the standards").wait_for()


def test_a_model_without_vapour_pressures_or_intervals(opened, predictions):
    empty = [
        name for name in predictions.table if name.startswith("log10") or name.endswith(("_low", "_high"))
    ]
    table = predictions.table.assign(**dict.fromkeys(empty, np.nan), retention_index=1200.0)
    with opened(replace(predictions, table=table, settings={"method": "published"})) as page:
        assert "the model does not give" in page.locator("#volatility-plot").text_content()
        assert "elutes early" in page.locator("#compound-name").text_content()
        assert page.locator("#all-intervals").is_disabled()


def test_training_shows_errors_and_suspect_labels(opened):
    standards = [alkane(n, name=f"{TAG} {n}", index=n, formula=f"C{n}H{2 * n + 2}") for n in range(12, 32)]
    training = train_properties(standards)
    suspects = training.held_out.iloc[[5], :3].assign(label="formula", reason="too light")
    with opened(replace(training, suspects=suspects)) as page:
        assert page.locator("#errors tbody tr").count() == len(training.table)
        assert page.locator("#panels .js-plotly-plot").count() == len(training.model.targets)
        row = page.locator("#compounds tbody tr").first
        assert row.locator("td").all_text_contents()[:2] == [f"{TAG} 17", "formula: too light"]
        row.click()
        assert page.locator("#panels .annotation-text").first.text_content() == f"{TAG} 17"
        assert page.locator("#panels .plot").first.evaluate("(plot) => plot.data.at(-1).x") == [17]


def test_amounts_follow_a_compound_through_the_samples(opened):
    result = quantify(simulate_campaign(calibrations=2).campaign, method="closest")
    table = result.table.replace({"run": {"filter 1a": TAG}, "name": {"abietic acid": SUM}})
    with opened(replace(result, table=table)) as page:
        page.locator("#amounts").get_by_label("Search").fill(SUM)
        page.locator("#amounts tbody tr").first.click()
        assert page.locator("#compound-name").text_content() == SUM
        assert page.locator("#compound-plot .xtick text").first.text_content() == TAG
        drawn = page.evaluate("byId('compound-plot').data[1].y")
        assert drawn == pytest.approx(table.loc[table["name"] == SUM, "amount_ng"].tolist())
        bars = page.evaluate("byId('total-plot').data.map((trace) => trace.y)")
        assert pd.DataFrame(bars).sum().sum() == pytest.approx(table["amount_ng"].sum())
