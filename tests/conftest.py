import io
import os
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from mzsleuth.cli.app import run

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("quick", max_examples=60, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("MZSLEUTH_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the real data: set MZSLEUTH_DATA to their folder")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return call


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """One run of the demo: its `.folder`, which tests must not change, and what it printed."""
    folder, out, err = tmp_path_factory.mktemp("demo") / "Résultats d'été [1]", io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch, redirect_stdout(out), redirect_stderr(err):
        patch.setenv("MZSLEUTH_CACHE", str(tmp_path_factory.mktemp("cache")))
        code = run(["demo", "-o", str(folder), "--debug"])
    assert code == 0, err.getvalue()
    return SimpleNamespace(folder=folder, out=out.getvalue(), err=err.getvalue())
