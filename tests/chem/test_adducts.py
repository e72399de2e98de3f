import pytest

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("M+H", "[M+H]+"),
        ("M+H+", "[M+H]+"),
        ("m+h", "[M+H]+"),
        ("[M + H]1+", "[M+H]+"),
        ("[M+H]", "[M+H]+"),
        ("(M+H)+", "[M+H]+"),
        ("[M−H]−", "[M-H]-"),
        ("M-H", "[M-H]-"),
        ("[M-H+FA]-", "[M+HCOO]-"),
        ("[M+H2CO2-H]-", "[M+HCOO]-"),
        ("[M+Hac-H]-", "[M+CH3COO]-"),
        ("[M+NH3+H]+", "[M+NH4]+"),
        ("[M-H2O+H]+", "[M+H-H2O]+"),
        ("M+NA", "[M+Na]+"),
        ("[2M+H]+", "[2M+H]+"),
        ("M+2H", "[M+2H]2+"),
        ("[M+2H]++", "[M+2H]2+"),
        ("[M-2H]-2", "[M-2H]2-"),
        ("M+.", "[M]+"),
        ("[M]+*", "[M]+"),
        ("[M-CH3]+.", "[M-CH3]+"),
    ],
)
def test_spellings(text, name):
    assert str(Adduct.parse(text)) == name
    assert Adduct.parse(text) == Adduct.parse(name)


@pytest.mark.parametrize(
    ("text", "shift"),
    [("[M+H]+", 1.007276), ("[M+Na]+", 22.989221), ("[M+Cl]-", 34.969401), ("[M+FA-H]-", 44.998203)],
)
def test_mass_shifts_against_the_usual_table(text, shift):
    assert Adduct.parse(text).mz(100.0) == pytest.approx(100 + shift, abs=3e-6)


@pytest.mark.parametrize("text", ["[2M+Na]+", "[M-2H]2-", "[M+H-H2O]+", "[M]-"])
def test_ion_and_masses_agree(text):
    adduct, caffeine = Adduct.parse(text), Formula.parse("C8H10N4O2")
    assert adduct.neutral_mass(adduct.ion(caffeine).mz) == pytest.approx(caffeine.mass, abs=1e-9)


@pytest.mark.parametrize("text", ["", "unknown", "[M+Xx]+", "[M+?]+", "M", "[0M+H]+", "[M+H]0+"])
def test_unknown_adducts_are_named(text):
    with pytest.raises(InputError, match="Unknown adduct"):
        Adduct.parse(text)


def test_polarity_signs_only_what_has_no_usual_sign():
    assert str(Adduct.parse("M", -1)) == "[M]-"
    with pytest.raises(InputError, match="contradicts"):
        Adduct.parse("M+H", -1)


def test_a_molecule_cannot_lose_what_it_lacks():
    with pytest.raises(InputError, match="too little O"):
        Adduct.parse("[M+H-H2O]+").ion(Formula.parse("C6H6"))


@pytest.mark.parametrize("text", [f"[M+{'2' * 400}H]+", f"M+H-H{'2' * 400}O"])
def test_absurd_counts_are_an_unknown_adduct(text):
    with pytest.raises(InputError, match="Unknown adduct"):
        Adduct.parse(text)
