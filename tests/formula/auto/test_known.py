"""The list of known formulas, and what being on it is worth."""

import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.chem.decompose import Alphabet
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.formula.auto.known import KnownFormulas
from mzsleuth.formula.auto.shipped import shipped_model
from mzsleuth.spectrum import Spectrum


def test_lookups_agree_with_a_dictionary():
    random, alphabet = np.random.default_rng(0), Alphabet.parse("CHN0-2OS")
    rows = random.integers([1, 1, 0, 0, 0, 0], [8, 6, 4, 3, 2, 2], (500, 6))
    formulas = [
        Formula(dict(zip(["H", "C", "N", "O", "S", "Cl"], row, strict=True))) for row in rows.tolist()
    ]
    compounds = {formula: place + 1 for place, formula in enumerate(formulas[:250])}
    known = KnownFormulas.of(compounds).without(formulas[:30])
    expected = {f: n for f, n in compounds.items() if f not in formulas[:30] and not f["Cl"] and f["N"] <= 2}

    asked = [formula for formula in formulas if not formula["Cl"]]
    counted = known.count(np.array([alphabet.counts(formula) for formula in asked]), alphabet, False)
    assert counted.tolist() == [expected.get(formula, 0) for formula in asked]

    masses = random.uniform(20, 150, 20)
    found = known.matches(masses, np.full(20, 2.0), alphabet)
    pairs = {(alphabet.formula(row), target) for row, target in zip(found.counts, found.target, strict=True)}
    assert len(pairs) == len(found.target) > 20
    assert pairs == {(f, i) for f in expected for i, mass in enumerate(masses) if abs(f.mass - mass) < 2}


def test_a_silyl_derivative_of_a_known_compound_is_known_in_ei():
    alphabet, known = Alphabet.parse("CHOSi"), KnownFormulas.of({Formula.parse("C4H6O4"): 3})
    texts = "C10H22O4Si2", "C19H46O4Si5"  # the second has more groups than sites
    counts = np.array([alphabet.counts(Formula.parse(text)) for text in texts])
    assert known.count(counts, alphabet, may_be_silylated=True).tolist() == [3, 0]
    assert known.count(counts, alphabet, may_be_silylated=False).tolist() == [0, 0]


def test_a_known_formula_is_tried_however_unusual_it_is():
    mz = Formula.parse("C23H23F7IN2O4S+").mz  # flubendiamide
    ion = Spectrum([mz], [1], precursor_mz=mz, adduct="M+H")
    table = find_formulas(ion, FormulaSettings(top=1000, sigma_ppm=1)).table.set_index("formula")
    assert table["known_compounds"]["C23H22F7IN2O4S"] > 0
    assert table.index.is_unique


def test_the_list_raises_a_formula_and_can_be_turned_off(synthetic, monkeypatch):
    ion, model = synthetic({"C17H19FN3O3+": 1}, precursor_mz=332.1407, adduct="M+H"), shipped_model()

    def chance(**options):
        table = find_formulas(ion, FormulaSettings(top=1000, **options)).table
        return table.set_index("formula")["probability"]["C17H18FN3O3"]

    listed, off = chance(), chance(known_formulas=False)
    monkeypatch.setattr(model, "known", model.known.without([Formula.parse("C17H18FN3O3")]))
    assert listed > off > chance()
    assert chance(known_formulas=False) == pytest.approx(off)


def test_fragments_outweigh_the_list(synthetic):
    ions = ["C17H20F2N3O2S+", "C17H19FN3O2S+", "C11H15N2O2S+", "C11H15N2+", "C6H6F2N+", "C6H4FN+", "C5H11N2+"]
    best = find_formulas(synthetic(dict.fromkeys(ions, 1), precursor_mz=368.1241, adduct="M+H")).table.iloc[0]
    assert (best["formula"], best["known_compounds"]) == ("C17H19F2N3O2S", 0)


def test_the_published_methods_leave_the_column_empty(caffeine):
    assert find_formulas(caffeine, FormulaSettings(method="product")).table["known_compounds"].isna().all()
