import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.chem.decompose import Alphabet, decompose, subformulas
from mzsleuth.errors import InputError


def every_formula(alphabet, heaviest):
    rows = np.zeros((1, 0), int)
    for column, mass in enumerate(alphabet.masses):
        counts = np.arange(alphabet.low[column], min(alphabet.high[column], int(heaviest / mass)) + 1)
        rows = np.column_stack([np.repeat(rows, len(counts), axis=0), np.tile(counts, len(rows))])
        rows = rows[rows @ alphabet.masses[: column + 1] <= heaviest]
    return rows[rows.any(axis=1)]


def as_set(rows):
    assert len(np.unique(rows, axis=0)) == len(rows)
    return set(map(tuple, rows.tolist()))


@pytest.mark.parametrize(
    ("elements", "heaviest"),
    [
        ("CHNOFSiPSClBrI", 150),
        ("CHO", 420),
        ("C2-9H4-20N1-2O3S0-1", 260),
        ("CH[13C]3[2H]4[15N]O", 130),
        ("CH", 600),
        ("NOS", 300),
        ("HBLiO", 90),
    ],
)
def test_against_brute_force(elements, heaviest):
    alphabet, random = Alphabet.parse(elements), np.random.default_rng(1)
    rows = every_formula(alphabet, heaviest + 1)
    masses = rows @ alphabet.masses
    targets = random.choice(masses[masses < heaviest], 25) + random.normal(0, 0.0005, 25)
    tolerances = 10 ** random.uniform(-3.3, -0.4, 25)
    found = decompose(targets, tolerances, alphabet)
    assert len(found.target) >= 20
    for index, (target, tolerance) in enumerate(zip(targets, tolerances, strict=True)):
        assert as_set(found.counts[found.target == index]) == as_set(rows[abs(masses - target) <= tolerance])
    assert found.error_da == pytest.approx(targets[found.target] - found.counts @ alphabet.masses, abs=1e-9)


def test_rules_and_budget_against_brute_force():
    alphabet = Alphabet.parse("CHNOPCl")
    rows = every_formula(alphabet, 201)
    h, c, n, o, p, cl = rows.T
    rdbe = c - (h + cl) / 2 + (n + p) / 2 + 1
    keep = (abs(rows @ alphabet.masses - 200.05) <= 0.05) & (rdbe >= 0) & (rdbe % 1 == 0)
    keep &= (12 * c >= 0.25 * 200.05) & (n + o + p + cl <= 6)
    costs = np.tile(np.arange(20.0), (6, 1))
    found = decompose(
        200.05, 0.05, alphabet, min_rdbe=0, whole_rdbe=True, min_carbon_fraction=0.25, costs=costs, budget=6
    )
    assert keep.sum() > 50
    assert as_set(found.counts) == as_set(rows[keep])


def test_subformulas_are_the_closest_within_the_parent():
    alphabet = Alphabet.parse("CHNO")
    parent = alphabet.counts(Formula.parse("C8H10N4O2"))
    found = subformulas(np.array([28.005, 27.996, 48.5, 47.9847]), 0.02, parent, alphabet, 0)
    assert [str(alphabet.formula(row)) for row in found.counts] == ["N2", "CO", "C4"]
    assert found.target.tolist() == [0, 1, 3]


@pytest.mark.parametrize("text", ["chnocl", "CHNOCL", "C, H, N, O, Cl", "Cl O N H C"])
def test_spellings_of_an_alphabet(text):
    assert Alphabet.parse(text) == Alphabet.parse("CHNOCl")


@pytest.mark.parametrize("text", ["", "CHXx", "C5-2", "C3C4", "C-H", "[99C]"])
def test_bad_alphabets(text):
    with pytest.raises(InputError, match="such as CHNOPS"):
        Alphabet.parse(text)


@pytest.mark.parametrize(("mass", "tolerance"), [(3000, 0.01), (1e9, 0.01), (np.nan, 0.01), (100, 2)])
def test_limits(mass, tolerance):
    with pytest.raises(InputError, match=r"limit|tolerance"):
        decompose(mass, tolerance, Alphabet.parse("CHNOFSiPSClBrI"))


def test_rows_are_written_as_formulas_write_themselves():
    alphabet = Alphabet.parse("CHBNOClBr[13C][2H]")
    rows = np.random.default_rng(0).choice([0, 0, 1, 2, 12], (300, len(alphabet.symbols)))
    assert alphabet.hill(rows) == [alphabet.formula(row).hill for row in rows]


def test_an_absurd_bound_is_refused():
    with pytest.raises(InputError, match="Cannot read the elements"):
        Alphabet.parse("C" + "9" * 5000)
