from pathlib import Path

import numpy as np
import pytest

from mzsleuth import InputError
from mzsleuth.io.model_file import load_model, save_model
from mzsleuth.properties import PropertyModel, predict_properties

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("method", ["auto", "published"])
def test_version_1_still_predicts(method, make):
    model = PropertyModel.load(FIXTURES / f"properties_{method}_v1.model")
    row = predict_properties(make("ketone", 16), model).table.iloc[0]
    assert model.method == method
    assert row["carbon_number"] == pytest.approx(16, abs=0.5)


@pytest.mark.parametrize("method", ["auto", "published"])
def test_a_model_with_a_missing_or_spoilt_part_is_refused(method, tmp_path):
    stored = load_model(FIXTURES / f"properties_{method}_v1.model", "properties", 1)
    faults = [({k: v for k, v in stored.meta.items() if k != key}, stored.arrays) for key in stored.meta]
    faults += [(stored.meta | {key: 7}, stored.arrays) for key in stored.meta]
    faults += [
        (stored.meta, stored.arrays | {key: np.full(a.shape, np.nan)}) for key, a in stored.arrays.items()
    ]
    for meta, arrays in faults:
        save_model(tmp_path / "m", "properties", 1, meta, arrays)
        with pytest.raises(InputError, match="damaged"):
            PropertyModel.load(tmp_path / "m")
