import numpy as np
import pytest

from mzsleuth import Formula, Spectrum
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.report import page_data
from mzsleuth.report.formula_page import formula_page
from mzsleuth.structure import rank_structures
from mzsleuth.structure.protocols import Candidate

TAG, SUM = "<b>bold</b></script>", "=SUM(A1:A2)"
BENZAMIDE = {"C6H5+": 15, "C7H5O+": 100, "C7H8NO+": 30, "C12H18NO+": 40}
CAFFEINE = {"C3H5N2+": 4, "C5H8N3+": 25, "C6H8N3O+": 100, "C8H11N4O2+": 60}


def tandem(ions, name, index):
    mz = [Formula.parse(ion).mz for ion in ions]
    fields = {"precursor_mz": mz[-1], "adduct": "[M+H]+", "polarity": 1, "ms_level": 2, "is_profile": False}
    return Spectrum([*mz, 90.5], [*ions.values(), 8], name=name, index=index, **fields)


SPECTRA = [tandem(BENZAMIDE, TAG, 0), tandem(CAFFEINE, SUM, 1)]


def trace(page, plot, name):
    find = "([plot, name]) => byId(plot).data.findLast((trace) => trace.name === name)"
    return page.evaluate(f"(key) => {{ const {{ x, y }} = ({find})(key); return [x, y]; }}", [plot, name])


def test_formula_candidates_with_spectrum_and_fragment_plot(opened, click_at):
    result = find_formulas(SPECTRA, FormulaSettings(sigma_ppm=10))
    with opened(result) as page:
        assert page.locator("#spectra td:first-child").all_text_contents() == [TAG, SUM]
        assert page.locator("#spectrum-name").text_content().startswith(TAG)
        assert page.locator("main b").count() == 0
        page.get_by_role("cell", name=SUM).click()
        hits = result.table[result.table["index"] == 1]
        assert page.locator("#candidates td:nth-child(2)").all_text_contents() == hits["formula"].tolist()
        assert page.locator("#fragments td:nth-child(3)").all_text_contents() == list(CAFFEINE)[::-1]
        assert trace(page, "spectrum-plot", "unexplained") == [[90.5], [8]]
        pairs = np.round(trace(page, "fragment-plot", "subformula")).T.tolist()
        assert sorted(pairs) == [[110, 69], [138, 69], [138, 110], [195, 69], [195, 110], [195, 138]]

        click_at(page, "#spectrum-plot", 138.066, 100)
        page.locator("#fragments [aria-selected=true]", has_text="C6H8N3O+").wait_for()
        page.locator("#candidates tbody tr").nth(1).click()
        second = result.explain(hits.index[1]).table["ion"].tolist()
        assert page.locator("#fragments td:nth-child(3)").all_text_contents() == second[::-1]


def test_spectra_that_the_result_did_not_keep_are_listed_without_figures(opened):
    with opened(find_formulas(SPECTRA, FormulaSettings(method="product", keep_spectra=1))) as page:
        assert "candidates have figures" in page.locator("#warnings").text_content()
        page.get_by_role("cell", name=SUM).click()
        assert page.locator("#no-evidence").is_visible()
        page.get_by_role("cell", name=TAG).click()
        assert page.locator("#spectrum-plot").is_visible()


def test_a_thinned_spectrum_keeps_fragments_on_their_peaks(monkeypatch):
    monkeypatch.setattr(page_data, "MAX_PEAKS", 3)
    data = formula_page(find_formulas(SPECTRA[1])).data
    detail = data["details"][0]
    assert detail["fragments"]["columns"][2] == list(CAFFEINE)[1:]
    assert [data["spectra"][0]["mz"][at] for at in detail["peak"]] == pytest.approx(
        [110.07, 138.07, 195.09], abs=0.01
    )
    assert detail["contains"] == ["", "1", "11"]


def test_a_search_that_found_nothing_says_what_was_skipped(opened):
    with opened(find_formulas(Spectrum([], [], name=TAG))) as page:
        assert TAG in page.locator("#skipped").text_content()
        assert page.locator("main").text_content() == "The result has no rows."


def test_structures_are_drawn_with_their_evidence(opened, click_at, tmp_path, monkeypatch):
    monkeypatch.setenv("MZSLEUTH_CACHE", str(tmp_path))
    candidates = [Candidate("CCCCCC(=O)Nc1ccccc1", name=SUM), Candidate("CCCCCNC(=O)c1ccccc1", name=TAG)]
    with opened(rank_structures(SPECTRA, candidates)) as page:
        assert SUM in page.locator("#skipped").text_content()
        cards = page.locator(".card")
        assert [card.get_attribute("title") for card in cards.all()] == [TAG, SUM]
        assert TAG in cards.first.text_content()
        width = """async (node) => {
            const image = Object.assign(new Image(), { src: node.getAttribute("href") });
            await image.decode();
            return image.width;
        }"""
        assert cards.first.locator("image").evaluate(width) == 260
        assert page.locator("#marked circle").count() == 8  # benzoyl
        click_at(page, "#spectrum-plot", 77.039, 15)
        page.locator("#marked-ion", has_text="C6H5+").wait_for()
        assert page.locator("#marked circle").count() == 6
        cards.nth(1).click()
        assert "CCCCCC(=O)Nc1ccccc1" in page.locator("#hit-facts").text_content()
