import h5py
import pytest

from mzsleuth.io.detection import _hdf5_groups
from mzsleuth.io.profiles.hdf5 import open_hdf5


@pytest.mark.parametrize("holder", [open_hdf5, h5py.File])
def test_a_file_that_another_reader_holds_is_recognised_and_read(tmp_path, holder):
    path = tmp_path / "run.h5"
    with h5py.File(path, "w") as file:
        file["SPECdata"] = 7
    with holder(path):
        assert _hdf5_groups(path) == {"SPECdata"}
        with open_hdf5(path) as file:
            assert file["SPECdata"][()] == 7
