import os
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
