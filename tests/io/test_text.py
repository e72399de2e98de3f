import gzip
import warnings

import pytest

from mzsleuth import InputError, read

RECORD = "Name: {}\nNum Peaks: 1\n41 10\n\n"
NAMES = {"cp1250": "Kwas masłowy", "cp1251": "Уксусная кислота", "cp1253": "α-pinene", "cp932": "表示"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("page", NAMES)
def test_a_stated_code_page_is_used_without_a_warning(tmp_path, monkeypatch, page, pack):
    monkeypatch.setenv("MZSLEUTH_ENCODING", page)
    for encoding in (page, "utf-8", "utf-16"):
        (tmp_path / "a.msp").write_bytes(pack(RECORD.format(NAMES[page]).encode(encoding)))
        with warnings.catch_warnings(action="error"):
            assert [spectrum.name for spectrum in read(tmp_path / "a.msp")] == [NAMES[page]]


def test_a_guessed_code_page_is_announced_once(tmp_path, monkeypatch, cli):
    monkeypatch.delenv("MZSLEUTH_ENCODING", raising=False)
    (tmp_path / "a.msp").write_bytes(RECORD.format("Café").encode("cp1252"))
    with warnings.catch_warnings(action="default"):
        ran = cli("info", tmp_path / "a.msp")
    assert ran.code == 0
    assert ran.err.count("warning: ") == ran.err.count("MZSLEUTH_ENCODING") == 1


def test_western_and_utf8_records_may_be_mixed(tmp_path, monkeypatch):
    monkeypatch.setenv("MZSLEUTH_ENCODING", "windows-1252")
    (tmp_path / "a.msp").write_bytes(RECORD.format("Café").encode("cp1252") + RECORD.format("β").encode())
    assert [spectrum.name for spectrum in read(tmp_path / "a.msp")] == ["Café", "β"]


@pytest.mark.parametrize("stated", ["klingon", "base64"])
def test_an_unknown_code_page_is_refused(tmp_path, monkeypatch, stated):
    monkeypatch.setenv("MZSLEUTH_ENCODING", stated)
    (tmp_path / "a.msp").write_bytes(RECORD.format("Café").encode("cp1252"))
    with pytest.raises(InputError, match="must name a code page"):
        list(read(tmp_path / "a.msp"))
