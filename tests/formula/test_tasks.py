"""What is learnt from a file as a whole, and how spectra become searches."""

import numpy as np
import pytest
from scipy.stats import norm

from mzsleuth.chem import Formula
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.formula.auto.files import glance, weigh_file
from mzsleuth.formula.auto.shipped import shipped_model
from mzsleuth.spectrum import Spectrum

CATIONS = {
    "C8H9NO2": ["C8H10NO2+", "C6H8NO+", "C6H5O+", "C6H6N+", "C5H5+"],
    "C10H14N2": ["C10H15N2+", "C9H10N+", "C9H8N+", "C8H7N+", "C5H10N+", "C5H6N+"],
    "C9H11NO2": ["C9H12NO2+", "C8H10N+", "C8H7+", "C7H7O+", "C7H7+", "C6H7+"],
    "C15H12N2O": ["C15H13N2O+", "C14H12N+", "C14H10N+", "C14H11+", "C13H9N+", "C13H9+"],
}
ANIONS = {
    "C9H8O4": ["C9H7O4-", "C8H7O2-", "C8H6O2-", "C7H7O-", "C8H5O-"],
    "C6H8O7": ["C6H7O7-", "C5H3O3-", "C3H3O3-", "C4H5O2-", "C3H5O-"],
    "C8H8O4": ["C8H7O4-", "C7H4O4-", "C7H7O2-", "C6H4O2-", "C6H3O-"],
    "C7H8O3S": ["C7H7O3S-", "C7H7O-", "C7H6O-", "HO3S-", "O3S-"],
}


def file_of(synthetic, compounds, bias_ppm=0.0, **fields):
    spectra = [synthetic(dict.fromkeys(ions, 1), **fields) for ions in compounds.values()]
    scale = 1 + 1e-6 * bias_ppm
    return [s.replace(mz=s.mz * scale, precursor_mz=s.mz[-1] * scale) for s in spectra]


def test_a_file_s_common_bias_is_reported_and_corrected(synthetic):
    spectra = file_of(synthetic, CATIONS, -21, polarity=1)
    result = find_formulas(spectra, FormulaSettings(top=1))
    assert result.table["formula"].tolist() == list(CATIONS)
    assert result.table["mass_bias_ppm"].tolist() == pytest.approx([-20.3] * 4, abs=0.2)
    assert "off by -20.3 ppm" in result.warnings[0]
    assert set(find_formulas(spectra, FormulaSettings(mass_bias_ppm=0)).table["mass_bias_ppm"]) == {0}
    assert not find_formulas(file_of(synthetic, CATIONS, polarity=1)).warnings


def test_a_run_with_the_wrong_polarity(synthetic):
    result = find_formulas(file_of(synthetic, ANIONS, polarity=1, charge=1), FormulaSettings(top=1))
    assert result.table["formula"].tolist() == list(ANIONS)
    assert "by their fragments, negative" in result.warnings[0]


def test_spectra_built_in_python_can_be_told_apart_and_joined(caffeine):
    stated = caffeine.replace(retention_min=2.5, metadata={"feature_id": "17", "scans": "804"})
    table = find_formulas([caffeine, stated], FormulaSettings(top=1)).table
    assert table["index"].tolist() == [0, 1]
    assert table.loc[1, ["feature_id", "scan", "precursor_mz", "retention_min"]].tolist() == [
        "17",
        "804",
        195.0879,
        2.5,
    ]


def test_a_feature_s_spectra_are_merged_on_request(caffeine):
    halves = [
        caffeine.replace(
            mz=caffeine.mz[part], intensity=caffeine.intensity[part], metadata={"feature_id": "3"}
        )
        for part in (slice(3), slice(3, None))
    ]
    assert "--merge-features" in find_formulas(halves).warnings[0]
    table = find_formulas(halves, FormulaSettings(top=1, merge_features=True)).table
    assert table[["formula", "explained_peaks"]].to_numpy().tolist() == [["C8H10N4O2", 6]]


def test_a_feature_with_only_an_isotope_pattern_is_not_lost(synthetic, caffeine):
    pattern = synthetic(
        {"C8H15ClN5+": 1}, isotopes=True, ms_level=1, polarity=1, metadata={"feature_id": "9"}
    )
    spectra = [pattern.replace(precursor_mz=pattern.mz[0]), caffeine.replace(metadata={"feature_id": "1"})]
    table = find_formulas(spectra, FormulaSettings(top=1)).table.set_index("feature_id")
    assert table["formula"].to_dict() == {"1": "C8H10N4O2", "9": "C8H14ClN5"}


@pytest.mark.parametrize("options", [{"mass_list": True}, {}])
def test_each_mass_of_a_list_gets_a_formula(options):
    acids = ["C4H6O4", "C6H5NO3", "C8H12O4", "C8H12O6", "C16H32O2"]
    mz = [Formula.parse(acid).mass - 1.007276 for acid in acids]
    masses = Spectrum([*mz, mz[-1] + 1.00335], [5, 3, 8, 2, 10, 1.7])
    result = find_formulas(masses, FormulaSettings(adducts=("M-H",), top=1, **options))
    assert result.table["formula"].tolist() == acids
    assert result.table["precursor_mz"].tolist() == mz
    assert "isotope lines" in result.warnings[-1]


def test_ei_that_is_headed_as_tandem(synthetic):
    ions = {"C8H8O+": 30, "C7H5O+": 100, "C6H5+": 70, "C4H3+": 20}
    exported = synthetic(ions, isotopes=True, precursor_mz=105.0336, ms_level=2, charge=1, polarity=1)
    for spectrum, options in ((exported, {}), (exported.replace(precursor_mz=77.0386), {"ei": True})):
        table = find_formulas(spectrum, FormulaSettings(**options)).table
        assert table.loc[0, ["formula", "adduct"]].tolist() == ["C8H8O", "[M]+"]


@pytest.mark.parametrize(
    ("ions", "formula"),
    [
        ({"C14H10+": 100, "C14H9+": 9, "C14H8+": 17, "C12H8+": 8, "C12H6+": 5}, "C14H10"),
        ({"C7H8O+": 100, "C6H6+": 55, "C5H5+": 50, "C6H5O+": 14, "C6H5+": 15}, "C7H8O"),
    ],
)
def test_one_ei_spectrum_whose_base_peak_is_the_molecular_ion_and_the_precursor(synthetic, ions, formula):
    plain = synthetic(ions, isotopes=True, ms_level=2, charge=1, polarity=1)
    exported = plain.replace(precursor_mz=round(plain.mz[plain.intensity.argmax()], 4))
    result = find_formulas(exported)
    assert result.table.loc[0, ["formula", "adduct"]].tolist() == [formula, "[M]+"]
    assert "taken as EI" in result.warnings[0]
    for tandem in (
        exported.replace(adduct="M+H"),
        exported.replace(precursor_mz=exported.precursor_mz + 4e-4),
    ):
        assert "taken as EI" not in " ".join(find_formulas(tandem).warnings)


def weighed(spectra, **options):
    settings, model = FormulaSettings(**options), shipped_model()
    return weigh_file(glance(spectra, settings, model), settings, model)


@pytest.mark.parametrize("sigma_ppm", [1.5, 6])
def test_the_error_of_a_file_s_precursors_is_learnt(synthetic, sigma_ppm):
    spectra = file_of(synthetic, CATIONS, polarity=1, adduct="M+H") * 5
    errors = 1e-6 * sigma_ppm * norm.ppf(np.arange(0.5, 20) / 20)
    spectra = [s.replace(precursor_mz=s.precursor_mz * (1 + e)) for s, e in zip(spectra, errors, strict=True)]
    assert weighed(spectra).precursor_sigma_ppm == pytest.approx(sigma_ppm, rel=0.25)
    assert weighed(spectra, sigma_ppm=3).precursor_sigma_ppm is None


def test_the_list_counts_for_less_in_a_file_of_new_formulas(synthetic, monkeypatch):
    spectra, model = file_of(synthetic, CATIONS, polarity=1, adduct="M+H") * 5, shipped_model()
    assert weighed(spectra).known_odds > 0.5
    assert weighed(spectra, known_formulas=False).known_odds == 0
    monkeypatch.setattr(model, "known", model.known.without(map(Formula.parse, CATIONS)))
    assert weighed(spectra).known_odds < -1.5
