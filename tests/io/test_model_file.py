import io
import zipfile

import numpy as np
import pytest

from mzsleuth import InputError
from mzsleuth.io.model_file import load_model, save_model


@pytest.fixture
def model(tmp_path):
    save_model(tmp_path / "m", "test", 2, {"names": ["é"]}, {"a/b": np.arange(4.0), "text": np.array(["x"])})
    return tmp_path / "m"


def test_round_trip(model):
    stored = load_model(model, "test", 3)
    assert (stored.version, stored.meta) == (2, {"names": ["é"]})
    assert stored.arrays["a/b"].tolist() == [0, 1, 2, 3]


def test_another_kind_or_a_newer_version_is_refused(model):
    with pytest.raises(InputError, match="is a test model"):
        load_model(model, "other", 2)
    with pytest.raises(InputError, match="upgrade"):
        load_model(model, "test", 1)


def test_a_changed_array_is_refused(model):
    with zipfile.ZipFile(model) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    changed = io.BytesIO()
    np.save(changed, np.ones(4))
    with zipfile.ZipFile(model, "w") as archive:
        for name, content in (members | {"a/b.npy": changed.getvalue()}).items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match="checksum"):
        load_model(model, "test", 2)


def test_a_zip_bomb_is_refused(model):
    with zipfile.ZipFile(model, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros.npy", bytes(80 << 20))
    with pytest.raises(InputError, match="limit"):
        load_model(model, "test", 2)
