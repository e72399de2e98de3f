import numpy as np

from mzsleuth.chem import Formula
from mzsleuth.formula.subformulas import annotate_peaks


def test_caffeine_fragments_in_the_columns_asked_for():
    mz = np.array([110.0713, 120.5, 138.0662, 195.0877, 300.1])
    found = annotate_peaks(mz, Formula.parse("C8H11N4O2+"), symbols=("C", "H", "N", "O", "S"))
    assert found.peak.tolist() == [0, 2, 3]
    assert found.counts.tolist() == [[5, 8, 3, 0, 0], [6, 8, 3, 1, 0], [8, 11, 4, 2, 0]]
    assert np.abs(found.ppm_error).max() < 0.5


def test_anions_carry_an_extra_electron():
    found = annotate_peaks(np.array([34.9694]), Formula.parse("C6H4ClO-"), floor_da=0.0002)
    assert found.counts[0, found.symbols.index("Cl")] == 1
