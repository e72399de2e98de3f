import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.errors import InputError
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.published.features import FeatureSpace, rank_peaks
from mzsleuth.structure.published.fingerprint import DIGIT_NAMES, full_fingerprints, tailor

ADIPATE = {"C6H9O4-": 2, "C6H7O3-": 5, "C5H9O2-": 10, "C5H7O-": 100, "C5H5O-": 0.5, "C2H3O2-": 9}


def adipic_acid(peaks, **more):
    mz = [Formula.parse(ion).mz for ion in peaks]
    return Spectrum([*mz, 90.5], [*peaks.values(), 50], formula="C6H10O4", adduct="[M-H]-", **more)


def test_priority_is_parent_then_intensity_band_then_loss():
    assert rank_peaks(adipic_acid(ADIPATE), 1.4).losses == ("", "CO2", "CH2O3", "H2O", "C4H6O2", "CH4O3")


def test_vector_of_a_spectrum_without_its_parent():
    whole = rank_peaks(adipic_acid(ADIPATE, retention_min=2.0), 1.4)
    bare = rank_peaks(adipic_acid({"C5H9O2-": 25}, metadata={"precursor_intensity": "3e5"}), 1.4)
    space = FeatureSpace.fit([whole, bare])
    assert space.key_losses[0] == "CO2"
    assert space.key_losses[-3:] == ("H2", "CO", "C3H8")
    vector = dict(zip(space.names, space.unscaled([bare])[0], strict=True))
    expected = {
        "peak1_mz": 145.0506,
        "peak1_intensity": 0,
        "peak2_H": 9,
        "peak2_lost_O": 2,
        "peak2_KMD_CH2": 101 - 101.0608 * 14 / 14.01565,
        "peak3_mz": 0,
        "key_loss_CO2_relative_intensity": 0.5,
        "loss_CO2": 1,
        "loss_H2O": 0,
        "precursor_intensity": 3e5,
    }
    assert {name: vector[name] for name in expected} == pytest.approx(expected, abs=1e-4)
    scaled = space.vectors([whole, bare])
    assert (scaled.min(), scaled.max()) == (0, 1)


def test_a_spectrum_without_explained_peaks_is_refused():
    with pytest.raises(InputError, match="no peak is a fragment of C6H9O4-"):
        rank_peaks(adipic_acid({}), 1.4)


@pytest.mark.parametrize(
    ("smiles", "counts"),
    [
        ("OC(=O)CCCCC(=O)O", [2, 0, 0, 0, 0, 0, 0, 6, 6]),
        ("OC(=O)c1ccccc1O", [0, 1, 0, 1, 1, 0, 1, 1, 5]),
        ("CCCCC(CC)CO", [0, 0, 1, 0, 1, 0, 0, 4, 7]),
        ("O=Cc1ccc(CO)o1", [0, 0, 1, 0, 1, 1, 1, 1, 6]),
    ],
)
def test_the_nine_counts(smiles, counts):
    assert full_fingerprints([smiles])[0, :9].tolist() == counts


def test_keys_need_a_95_to_5_split():
    def kept(alcohols):
        fingerprints = full_fingerprints(["CCO"] * alcohols + ["CCN"] * (100 - alcohols))
        return "MACCS_139" in np.array(DIGIT_NAMES)[tailor(fingerprints)]  # the OH key

    assert [kept(n) for n in (4, 5, 95, 96)] == [False, True, True, False]
