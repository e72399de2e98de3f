import os
import sys
from pathlib import Path

import pytest

from mzsleuth.cli import app


@pytest.mark.parametrize("is_home_writable", [True, False])
def test_a_read_only_install_always_has_a_folder_for_kernels(tmp_path, monkeypatch, capsys, is_home_writable):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path / "not" / "made" / "yet")})
    monkeypatch.setattr(os, "access", lambda path, mode: is_home_writable and path == tmp_path)
    monkeypatch.setattr(sys, "argv", ["mzsleuth", "--version"])
    with pytest.raises(SystemExit) as stop:
        app.main()
    assert stop.value.code == 0
    assert ("NUMBA_CACHE_DIR" in capsys.readouterr().err) != is_home_writable
    if is_home_writable:
        assert "NUMBA_CACHE_DIR" not in os.environ  # Numba finds the user's folder itself
    else:
        assert Path(os.environ["NUMBA_CACHE_DIR"]).is_dir()


@pytest.mark.parametrize("debug", [(), ("--debug",)])
def test_our_own_fault_exits_with_1_and_shows_a_traceback_only_on_request(cli, monkeypatch, debug):
    monkeypatch.setattr("mzsleuth.io.summary.summarise", lambda *_: 1 / 0)
    ran = cli("info", "any.msp", *debug)
    assert (ran.code, "internal error" in ran.err, "Traceback" in ran.err) == (1, True, bool(debug))


def test_running_out_of_memory_names_the_remedy(cli, monkeypatch):
    monkeypatch.setattr("mzsleuth.io.summary.summarise", lambda *_: bytearray(2**60))
    ran = cli("info", "any.msp")
    assert (ran.code, "too little free memory" in ran.err) == (2, True)
