import numpy as np
import pytest

from mzsleuth.chem import Formula, isotope_pattern
from mzsleuth.spectrum import Spectrum


def make_spectrum(ions, isotopes=False, **fields):
    """A spectrum of {ion: height}, each mass 0.7 ppm off."""
    lines = []
    for text, height in ions.items():
        ion = Formula.parse(text)
        mz, ratio = isotope_pattern(ion, 0.002) if isotopes else (np.array([ion.mz]), np.ones(1))
        lines.append([mz * (1 + 7e-7), height * ratio])
    return Spectrum(*np.concatenate(lines, axis=1), is_profile=False, **fields)


@pytest.fixture
def synthetic():
    return make_spectrum


@pytest.fixture
def caffeine():
    ions = {"C8H11N4O2+": 60, "C6H8N3O+": 100, "C5H8N3+": 25, "C5H5N3O+": 6, "C4H7N2+": 5, "C3H5N2+": 4}
    return make_spectrum(
        ions, name="caffeine", precursor_mz=195.0879, adduct="[M+H]+", polarity=1, ms_level=2
    )
