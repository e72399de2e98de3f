"""Headers that the peaks outweigh, and options that outweigh both."""

import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.io.scans import with_ms1
from mzsleuth.spectrum import Spectrum

TRIMETHOPRIM = {
    "C14H19N4O3+": 100, "C13H15N4O3+": 30, "C12H13N4O3+": 45, "C12H14N4O+": 60, "C10H13O3+": 10,
    "C5H7N4+": 55, "C4H6N4+": 15, "C4H5N2+": 8,
}  # fmt: skip
FERULATE = {
    "C10H9O4-": 20,
    "C9H6O4-": 45,
    "C9H9O2-": 25,
    "C8H6O2-": 100,
    "C8H5O2-": 12,
    "C7H6O-": 5,
    "C6H5O-": 4,
}
TYROSINE = dict.fromkeys(
    [
        "C9H12NO3+",
        "C9H9O3+",
        "C9H7O2+",
        "C8H10NO+",
        "C7H7O2+",
        "C8H7O+",
        "C7H7O+",
        "C6H7O+",
        "C7H7+",
        "C5H5+",
    ],
    1,
)
PARENT_MZ = 291.14535


@pytest.fixture
def trimethoprim(synthetic):
    return synthetic(TRIMETHOPRIM, precursor_mz=PARENT_MZ, adduct="[M+H]+", polarity=1, ms_level=2)


def best(spectra, **options):
    result = find_formulas(spectra, FormulaSettings(**options))
    return *result.table.loc[0, ["formula", "adduct"]], " ".join(result.warnings)


def surveyed(spectrum, survey):
    return with_ms1(spectrum, survey.mz, survey.intensity)


def test_a_sound_header_draws_no_warning(trimethoprim):
    assert best(trimethoprim) == ("C14H18N4O3", "[M+H]+", "")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"precursor_mz": PARENT_MZ + 0.021}, "fits better than the stated precursor"),
        ({"precursor_mz": PARENT_MZ - 0.1312}, "fits better than the stated precursor"),
        ({"precursor_mz": PARENT_MZ + 1.00335}, "isotope line"),
        ({"precursor_mz": PARENT_MZ - 1.00728}, "neutral mass"),
        ({"adduct": "[M+Na]+"}, "better than [M+Na]+"),
        ({"adduct": None, "charge": 2}, "another charge"),
        ({"adduct": None, "charge": 7}, "another charge"),
        (
            {
                "precursor_mz": 289.13,
                "metadata": {"isolation_low_mz": "290.6", "isolation_high_mz": "291.6"},
            },
            "outside its isolation window",
        ),
    ],
)
def test_the_peaks_outweigh_a_wrong_header(trimethoprim, fault, words):
    result = find_formulas(trimethoprim.replace(**fault))
    assert result.table.loc[0, ["formula", "adduct"]].tolist() == ["C14H18N4O3", "[M+H]+"]
    assert words in result.warnings[0]
    assert len(result.explain().table) == result.table["explained_peaks"][0] == 8


def test_one_spectrum_s_own_mass_shift(synthetic):
    exact, scale = synthetic(TYROSINE, adduct="M+H"), 1 + 22e-6
    result = find_formulas(exact.replace(mz=exact.mz * scale, precursor_mz=exact.mz[-1] * scale))
    assert result.table["formula"][0] == "C9H11NO3"
    assert result.table["mass_bias_ppm"][0] == pytest.approx(22, abs=3)
    assert result.explain().table["ppm_error"].abs().max() < 3


def test_a_negative_spectrum_that_says_positive(synthetic):
    spectrum = synthetic(FERULATE, precursor_mz=193.0507, charge=1, polarity=1)
    for options in ({}, {"adducts": ("M-H",)}, {"adducts": ("M-H",), "method": "product", "elements": "CHO"}):
        formula, adduct, warning = best(spectrum, **options)
        assert (formula, adduct) == ("C10H10O4", "[M-H]-")
        assert "other polarity" in warning


def test_options_are_never_outweighed(trimethoprim):
    table = find_formulas(trimethoprim, FormulaSettings(adducts=("M+Na",))).table
    assert set(table["adduct"]) == {"[M+Na]+"}
    table = find_formulas(trimethoprim, FormulaSettings(precursor_mz=291.1603, mass_bias_ppm=0)).table
    assert set(table["parent_mz"]) == {291.1603}
    wrong = trimethoprim.replace(precursor_mz=123.0665)
    assert best(wrong, precursor_mz=PARENT_MZ)[0] == "C14H18N4O3"
    assert best(wrong, parent_range=(280, 300))[0] == "C14H18N4O3"


@pytest.mark.parametrize("step_da", [1.00335, 1.99705])
def test_ms1_leads_from_an_isotope_line_to_the_monoisotopic_ion(synthetic, step_da):
    diuron = synthetic({"C9H11Cl2N2O+": 30, "C3H6NO+": 100, "C6H4Cl2N+": 8, "C2H8N+": 10}, adduct="M+H")
    survey = synthetic({"C9H11Cl2N2O+": 1}, isotopes=True)
    line = diuron.replace(mz=diuron.mz + np.array([0, 0, 0, step_da]), precursor_mz=233.02446 + step_da)
    formula, _, warning = best(surveyed(line, survey))
    assert (formula, "isotope line" in warning) == ("C9H10Cl2N2O", True)


def test_ms1_spacing_shows_a_second_charge(synthetic):
    ion = Formula.parse("C25H42N4O3+2")
    survey = Spectrum(ion.mz + np.arange(3) * 1.00335 / 2, [100, 28, 4])
    spectrum = synthetic({"C21H30N3O3+": 100, "C4H12N+": 40, "C7H7+": 30}, precursor_mz=ion.mz, polarity=1)
    _, adduct, warning = best(surveyed(spectrum, survey))
    assert (adduct, "charge of 2" in warning) == ("[M+2H]2+", True)


def test_ms1_shows_an_element_that_was_not_searched(synthetic):
    ebselen = synthetic(
        {"C13H10NOSe+": 100, "C13H10NO+": 60, "C7H4OSe+": 30}, precursor_mz=275.9924, adduct="M+H"
    )
    spectrum = surveyed(ebselen, synthetic({"C13H10NOSe+": 1}, isotopes=True))
    result = find_formulas(spectrum)
    assert (result.table["formula"][0], "show Se" in result.warnings[0]) == ("C13H9NOSe", True)
    assert result.explain().table["ion"][0] == "C7H4OSe+"
    kept_out = find_formulas(spectrum, FormulaSettings(elements="CHNOPSF"))
    assert "not among the elements" in kept_out.warnings[0]
    assert kept_out.table["formula_absent"][0] > 0.9


def test_other_ions_in_ms1_tell_the_adduct(synthetic):
    survey = synthetic(
        {"C16H23O4+": 40, "C16H22O4Na+": 100, "C16H22O4K+": 10, "C32H44O8Na+": 20}, isotopes=True
    )
    alone = synthetic({"C16H22O4Na+": 1}, precursor_mz=301.14124, polarity=1)
    assert best(surveyed(alone, survey))[:2] == ("C16H22O4", "[M+Na]+")


def test_a_light_dication_is_one_by_nature(synthetic):
    diquat = synthetic(
        {"C12H11N2+": 100, "C10H9N2+": 60, "C9H8N+": 10}, precursor_mz=92.04948, charge=2, polarity=1
    )
    assert best(diquat)[:2] == ("C12H12N2", "[M]2+")


def test_chemical_ionisation_passes_over_the_reagent_s_clusters(synthetic):
    ions = {"C10H13O2+": 100, "C12H17O2+": 20, "C13H17O2+": 6, "C7H7O2+": 40, "C7H5O+": 30}
    formula, adduct, warning = best(synthetic(ions, isotopes=True, metadata={"ionization": "CI"}, polarity=1))
    assert (formula, adduct, "165.09" in warning) == ("C10H12O2", "[M+H]+", True)


def test_spectra_that_cannot_fix_a_formula_are_skipped_with_the_cause(synthetic, trimethoprim):
    trap = synthetic(TYROSINE, precursor_mz=182.1173, adduct="M+H")
    trap = trap.replace(mz=trap.mz + np.random.default_rng(0).normal(0, 0.06, len(trap)))
    spectra = {
        "DIA": trimethoprim.replace(metadata={"isolation_low_mz": "280", "isolation_high_mz": "300"}),
        "unit resolution": trap,
        "(unit resolution)": trap.replace(mz=trap.mz.round(2), precursor_mz=182.12),
    }
    result = find_formulas(spectra.values())
    assert result.table.empty
    assert all(words in item.reason for words, item in zip(spectra, result.skipped, strict=True))
    assert best(spectra["DIA"], precursor_mz=PARENT_MZ)[0] == "C14H18N4O3"


def test_a_faint_peak_below_the_parent_does_not_make_it_an_isotope_line(synthetic):
    ions = {"C15H11O4+": 100, "C14H11O3+": 1, "C13H11O2+": 7, "C13H9O+": 7, "C12H9+": 6}
    plain = synthetic(ions, precursor_mz=255.0652, adduct="M+H")
    extra = {plain.mz[-1] - 1.0030: 2, plain.mz[0] - 1.0034: 1, plain.mz[1] - 1.0034: 1}
    noisy = plain.replace(mz=[*plain.mz, *extra], intensity=[*plain.intensity, *extra.values()])
    assert best(noisy) == ("C15H10O4", "[M+H]+", "")


def test_fragments_in_even_pairs_show_an_isolated_isotope_line(trimethoprim):
    mz, height = trimethoprim.mz, trimethoprim.intensity
    kept = mz / mz[-1]
    paired = trimethoprim.replace(
        mz=[*mz[:-1], *(mz + 1.00335)], intensity=[*(height * (1 - kept))[:-1], *(height * kept)],
        precursor_mz=PARENT_MZ + 1.00335,
    )  # fmt: skip
    formula, _, warning = best(paired)
    assert formula == "C14H18N4O3"
    assert "is an isotope line" in warning


def test_a_calibration_that_bends_at_light_masses(synthetic):
    exact = synthetic(TYROSINE, adduct="M+H", precursor_mz=182.0812)
    bent = exact.replace(mz=exact.mz + 0.009 * np.exp((50 - exact.mz) / 50))
    result = find_formulas(bent)
    assert result.table.loc[0, ["formula", "explained_peaks"]].tolist() == ["C9H11NO3", 10]
    assert "light masses seem to be off" in result.warnings[0]
    assert result.explain().table["ppm_error"].abs().max() < 6
    for options in ({"mass_bias_ppm": 0}, {"sigma_ppm": 2}):
        assert "light masses" not in best(bent, **options)[2]


def test_ei_masses_that_are_all_off_by_the_same_mda(synthetic):
    ions = {f"C{n}H{2 * n + step}+": 90 / n for n in range(3, 11) for step in (-1, 1)} | {"C15H32+": 4}
    exact = synthetic(ions, isotopes=True)
    result = find_formulas(exact.replace(mz=exact.mz - 0.003))
    assert result.table["formula"][0] == "C15H32"
    assert abs(result.table["ppm_error"][0]) < 3
    assert any("off by up to -3 mDa" in warning for warning in result.warnings)


def test_a_heavier_ion_with_water_marks_a_water_loss(synthetic):
    survey = synthetic({"C10H9O3+": 100, "C10H11O4+": 60}, isotopes=True)
    ion = Spectrum(survey.mz[:1], [1], precursor_mz=survey.mz[0], polarity=1)
    assert best(surveyed(ion, survey))[:2] == ("C10H10O4", "[M+H-H2O]+")
