import numpy as np
import pytest

from mzsleuth import Formula
from mzsleuth.chem.keys import formula_key
from mzsleuth.formula.subformulas import annotate_peaks
from mzsleuth.structure.assignment.assigner import WINDOW_DA, WINDOW_PPM, shipped_assigner
from mzsleuth.structure.assignment.faults import measured
from mzsleuth.structure.auto.fragments import annotation_keys

PARENT = Formula.parse("C17H19FN3O3+")  # ciprofloxacin
IONS = {
    "C11H8FN2O+": 10, "C11H9FN2O+": 25, "C12H8FN2O2+": 60, "C14H14FN2O+": 100, "C16H18N3O+": 20,
    "C16H19FN3O+": 70, "C17H17FN3O2+": 80, "C17H19FN3O3+": 50,
}  # fmt: skip
MZ = np.array([Formula.parse(ion).mz for ion in IONS])
HEIGHT = np.array(list(IONS.values()), float)
KEYS = np.array([formula_key(Formula.parse(ion)) for ion in IONS])


def test_exact_peaks_get_their_formulas():
    found = shipped_assigner().assign(MZ, HEIGHT, PARENT)
    assert annotation_keys(found).tolist() == KEYS.tolist()
    assert np.abs(found.ppm_error).max() < 0.01


def test_a_bias_is_seen_through_where_the_closest_formulas_are_wrong():
    mz = MZ * (1 + 18e-6)
    assert (annotation_keys(annotate_peaks(mz, PARENT, WINDOW_PPM, WINDOW_DA)) != KEYS).sum() == 3
    found = shipped_assigner().assign(mz, HEIGHT, PARENT)
    assert annotation_keys(found).tolist() == KEYS.tolist()
    np.testing.assert_allclose(found.ppm_error, 18, atol=0.01)


def test_faulty_spectra_are_assigned_better_than_by_the_closest_mass():
    random, errors = np.random.default_rng(0), np.zeros(2)
    for _ in range(100):
        mz, height, keys = measured(KEYS, HEIGHT, 1, random)
        both = shipped_assigner().assign(mz, height, PARENT), annotate_peaks(mz, PARENT, 25, 0.004)
        for at, found in enumerate(both):
            given = np.zeros_like(keys)
            given[found.peak] = annotation_keys(found)
            errors[at] += np.sum(given != keys)
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("mz", [[], [20.5], [5000.0]])
def test_peaks_without_any_subformula_get_none(mz):
    assert not len(shipped_assigner().assign(np.array(mz), np.ones(len(mz)), PARENT).peak)
