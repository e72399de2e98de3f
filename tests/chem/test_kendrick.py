import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.chem.kendrick import kendrick_mass, kendrick_mass_defect


def test_palmitic_acid_by_hand():
    assert kendrick_mass(256.24023) == pytest.approx(256.24023 * 14 / 14.01565, abs=1e-5)
    assert kendrick_mass_defect(256.24023) == pytest.approx(0.04589, abs=1e-5)


@pytest.mark.parametrize("base", ["CH2", "CO2", "S", "C3H6O"])
def test_a_series_shares_its_defect(base):
    masses = [(Formula.parse("C6H6O") + Formula.parse(base) * n).mass for n in range(30)]
    assert np.ptp(kendrick_mass_defect(masses, base)) < 1e-9
    assert np.ptp(kendrick_mass_defect(masses, "NH3")) > 0.01
