import base64
import gzip
import json
import re
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from mzsleuth.errors import InputError, Skipped
from mzsleuth.report import page_data, write_report
from mzsleuth.result import Result

NAMES = ["<b>bold</b>", "</script><!--", '=SUM(A1:A2)&"x"', "$title ${data}", "α-pinene"]


def awkward():
    table = pd.DataFrame(
        {
            "name": NAMES,
            "<i>size</i>": [3.5, np.nan, np.inf, 10.0, 2.0],
            "count": pd.array([1, None, 3, 4, 5], dtype="Int64"),
        }
    )
    skipped = [Skipped("a.msp", 3, name, "no peaks") for name in NAMES]
    return Result(table, settings={name: name for name in NAMES}, skipped=skipped, warnings=NAMES)


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text)


def stored(path):
    packed = re.search(r'id="data" type="text/plain">([^<]*)', path.read_text(encoding="utf-8"))[1]
    return json.loads(gzip.decompress(base64.b64decode(packed)))


def test_the_opening_holds_users_text_as_text(tmp_path):
    write_report(awkward(), tmp_path / "r.html", ["<u>run.csv", None, "bad \udce9.csv"])
    page = Parsed(tmp_path / "r.html")
    assert not {"b", "u", "i"} & set(page.tags)
    assert page.tags.count("script") == 2
    assert {*NAMES, "5 rows", "<u>run.csv and 1 more", "Skipped: 5"} <= set(page.texts)
    assert f"a.msp, index 3, {NAMES[0]}: no peaks" in page.texts
    assert stored(tmp_path / "r.html")["table"]["columns"] == [
        NAMES,
        [3.5, None, None, 10, 2],
        [1, None, 3, 4, 5],
    ]


def test_the_same_result_gives_the_same_file(tmp_path):
    for name in ("a.html", "b.HTM"):
        write_report(awkward(), tmp_path / name)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.HTM").read_bytes()


def test_an_input_or_another_kind_of_file_is_never_replaced(tmp_path):
    for name, message in (("in.html", "also an input"), ("peaks.csv", r"\.html")):
        (tmp_path / name).write_text("kept")
        with pytest.raises(InputError, match=message):
            write_report(awkward(), tmp_path / name, [tmp_path / "in.html"])
        assert (tmp_path / name).read_text() == "kept"


def test_a_long_table_is_cut_and_the_page_says_so(tmp_path):
    write_report(Result(pd.DataFrame({"n": range(50_001)})), tmp_path / "r.html")
    assert len(stored(tmp_path / "r.html")["table"]["columns"][0]) == 50_000
    assert "This page holds 50,000 of the result's 50,001 rows." in Parsed(tmp_path / "r.html").texts


@pytest.mark.parametrize(("limit", "value"), [("MAX_DETAILED", 3), ("MAX_DETAIL_BYTES", 30)])
def test_best_ranks_get_their_figures_first(monkeypatch, limit, value):
    monkeypatch.setattr(page_data, limit, value)
    table = pd.DataFrame({"rank": [1, 2, 3, 1, 2]}, index=[10, 11, 12, 13, 14])
    details, notes = page_data.candidate_details(table, lambda label: {"label": int(label)})
    assert details == {0: {"label": 10}, 3: {"label": 13}, 1: {"label": 11}}
    assert "3 of the 5 candidates" in notes[0]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, mzsleuth.report; print({'numpy', 'pandas', 'plotly'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_any_result_gets_a_table_to_search_and_sort(opened):
    with opened(awkward()) as page:
        names = page.locator("#rows td:first-child")
        assert names.all_text_contents() == NAMES
        page.get_by_role("button", name="<i>size</i>").click()
        assert names.all_text_contents() == [NAMES[at] for at in (4, 0, 3, 1, 2)]
        page.get_by_role("button", name="<i>size</i>").click()
        assert names.all_text_contents() == [NAMES[at] for at in (3, 0, 4, 1, 2)]  # empty cells stay last
        page.get_by_label("Search").fill("sum(a1")
        assert names.all_text_contents() == [NAMES[2]]
        policy = page.locator("meta[http-equiv=Content-Security-Policy]").get_attribute("content")
        assert policy.startswith("default-src 'none'; script-src 'sha256-")


def test_long_tables_turn_pages(opened):
    with opened(Result(pd.DataFrame({"n": range(230)}))) as page:
        page.get_by_label("Next page").click()
        page.get_by_label("Next page").click()
        assert page.locator("#rows td").all_text_contents() == [str(n) for n in range(200, 230)]
        assert page.get_by_label("Next page").is_disabled()
