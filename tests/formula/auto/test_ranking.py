import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.chem.keys import formula_key
from mzsleuth.errors import InputError
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.formula.auto.model import MOLECULE
from mzsleuth.formula.auto.shipped import MODEL_PATH, open_model, shipped_model
from mzsleuth.io import read
from mzsleuth.io.model_file import load_model, save_model
from mzsleuth.spectrum import Spectrum

DICHLOROBENZENE = {"C6H4Cl2+": 100, "C6H4Cl+": 40, "C6H3+": 25, "C6H2+": 12, "C4H2+": 8, "C6H3Cl+": 3}


def first(spectra, **options):
    return find_formulas(spectra, FormulaSettings(**options)).table.iloc[0]


def test_caffeine_with_no_hints(caffeine):
    table = find_formulas(caffeine).table
    assert (table["formula"][0], table["explained_peaks"][0]) == ("C8H10N4O2", 6)
    assert 0.9 < table["probability"][0] <= table["probability"].sum() <= 1
    assert table["rank"].tolist() == list(range(1, len(table) + 1))


def test_the_record_s_own_formula_plays_no_part(caffeine):
    assert find_formulas(caffeine.replace(formula="C6H14N2O5")).table.equals(find_formulas(caffeine).table)


@pytest.mark.parametrize("precursor_mz", [195.0879, 195.088, 195.09, 195.1])
def test_an_absent_parent_peak_and_rounded_precursors(caffeine, precursor_mz):
    row = first(
        caffeine.replace(mz=caffeine.mz[:-1], intensity=caffeine.intensity[:-1], precursor_mz=precursor_mz)
    )
    assert (row["formula"], row["parent_mz"], row["explained_peaks"]) == ("C8H10N4O2", precursor_mz, 5)


@pytest.mark.parametrize(("adduct", "precursor_mz"), [("[M+H]+", 195.0879), ("[2M+H]+", 389.1683)])
def test_adducts_are_inferred(caffeine, adduct, precursor_mz):
    row = first(caffeine.replace(adduct=None, precursor_mz=precursor_mz))
    assert (row["formula"], row["adduct"]) == ("C8H10N4O2", adduct)


@pytest.mark.parametrize(
    ("ions", "precursor_mz", "adduct", "formula"),
    [
        ({"C12H22O11Na+": 50, "C6H12O6Na+": 100, "C6H10O5Na+": 60}, 365.1055, "M+Na", "C12H22O11"),
        (
            {"C8F17O3S-": 100, "O3S-": 40, "FO3S-": 30, "C3F7-": 9, "C3F6O3S-": 9},
            498.9303,
            "M-H",
            "C8HF17O3S",
        ),
        ({"C10H7O6S2-": 2, "C10H6O3S-": 100, "O3S-": 50}, 142.9808, "[M-2H]2-", "C10H8O6S2"),
        ({"C5H14NO+": 100, "C3H10N+": 60, "C3H8N+": 20}, 104.1071, "[M]+", "C5H14NO"),
    ],
)
def test_stated_adducts(synthetic, ions, precursor_mz, adduct, formula):
    assert first(synthetic(ions, precursor_mz=precursor_mz, adduct=adduct))["formula"] == formula


def test_ei_finds_the_molecular_ion_under_column_bleed(synthetic):
    row = first(synthetic(DICHLOROBENZENE | {"C5H15O3Si3+": 3, "C7H21O4Si4+": 1}, isotopes=True))
    assert (row["formula"], row["adduct"]) == ("C6H4Cl2", "[M]+")
    assert row["molecular_ion_absent"] < 0.5


def test_a_stated_isotope_line_leads_back_to_the_monoisotopic_ion(synthetic):
    row = first(
        synthetic(DICHLOROBENZENE, isotopes=True, precursor_mz=147.9656, metadata={"ionization": "EI"})
    )
    assert row["formula"] == "C6H4Cl2"
    assert abs(row["ppm_error"]) < 1


def test_ei_says_when_the_molecular_ion_is_absent(synthetic):
    decanoic_tms = {"C12H25O2Si+": 70, "C5H13O2Si+": 20, "C5H9O2Si+": 35, "C4H9O2Si+": 100, "C2H7OSi+": 80}
    result = find_formulas(synthetic(decanoic_tms | {"C3H9Si+": 90, "C4H7+": 15}, isotopes=True))
    assert result.table[["formula", "adduct"]].iloc[0].tolist() == ["C13H28O2Si", "[M-CH3]+"]
    assert "looks absent" in result.warnings[0]


@pytest.mark.xfail(strict=True, reason="a known limit: the strong radical at m/z 218 outranks the faint M-15")
def test_ei_prefers_a_faint_methyl_loss_to_a_strong_radical_fragment(synthetic):
    glycerol_tms = {"C11H29O3Si3+": 2, "C9H22O2Si2+": 20, "C8H21O2Si2+": 60, "C5H15OSi2+": 80, "C3H9Si+": 100}
    result = find_formulas(synthetic(glycerol_tms | {"C5H13OSi+": 30, "C4H11OSi+": 25}, isotopes=True))
    assert result.table[["formula", "adduct"]].iloc[0].tolist() == ["C12H32O3Si3", "[M-CH3]+"]
    assert "looks absent" in result.warnings[0]


def test_ms1_isotopes_settle_what_the_mass_cannot(synthetic):
    truth, run = "C11H12Br2N2O2", {"feature_id": "7"}
    survey = synthetic({"C11H13Br2N2O2+": 1}, isotopes=True, ms_level=1, metadata=run)
    alone = Spectrum(survey.mz[:1], [1], precursor_mz=survey.mz[0], adduct="M+H", ms_level=2, metadata=run)
    without, both = (
        find_formulas(s, FormulaSettings(known_formulas=False)).table.set_index("formula")["probability"]
        for s in ([alone], [alone, survey])
    )
    assert both.index[0] == truth
    assert without[truth] < 0.5 < 0.7 < both[truth]


def test_isotope_lines_are_not_taken_for_fragments(synthetic):
    ions = {"C8H15ClN5+": 100, "C5H9ClN5+": 80, "C4H7ClN3+": 20, "C2H3ClN3+": 30, "C4H6N3+": 25}
    result = find_formulas(synthetic(ions, isotopes=True, precursor_mz=216.1011, adduct="M+H"))
    assert result.explain().table["ion"].tolist() == sorted(ions, key=lambda text: Formula.parse(text).mz)
    assert result.table["explained_intensity"][0] > 0.99


def test_elements_the_model_never_saw(synthetic):
    ions = {"C5H12NO2Se+": 30, "C5H9O2Se+": 100, "C2H5Se+": 50, "C4H8NO2+": 20}
    assert (
        first(synthetic(ions, precursor_mz=198.0029, adduct="M+H"), elements="CHNOSe")["formula"]
        == "C5H11NO2Se"
    )


def test_casmi_is_ranked_well_by_a_model_that_never_saw_it(data):
    spectra = [s for s in read(data / "msms/casmi2016_records.txt") if len(s) > 1]
    known = set(np.cumsum(shipped_model().arrays["piece_key_steps"]).tolist())
    assert sum(key > MOLECULE for key in known) > 1000
    assert not known & {MOLECULE + formula_key(Formula.parse(s.formula)) for s in spectra}
    sample = [s.replace(precursor_mz=s.precursor_mz * (1 + 1e-6)) for s in spectra[::4]]
    table = find_formulas(sample, FormulaSettings(top=1)).table
    right = table["formula"].to_numpy() == [Formula.parse(s.formula).hill for s in sample]
    assert right.mean() > 0.9
    assert table["probability"].mean() == pytest.approx(right.mean(), abs=0.05)


def test_a_model_trained_on_other_inputs_is_refused(tmp_path):
    stored = load_model(MODEL_PATH, "formula", 2)
    stored.meta["inputs"]["tandem"].remove("log_prior")
    save_model(tmp_path / "other.model", "formula", 2, stored.meta, stored.arrays)
    with pytest.raises(InputError, match=r"tandem network.*missing: log_prior"):
        open_model(tmp_path / "other.model")


def test_the_chance_of_an_unlisted_formula_completes_the_probabilities(caffeine):
    table = find_formulas(caffeine, FormulaSettings(top=1000)).table
    assert table["probability"].sum() + table["formula_absent"][0] == pytest.approx(1, abs=1e-3)
    without_nitrogen = first(caffeine, elements="CHOS")
    assert table["formula_absent"][0] < 0.01 < 0.2 < without_nitrogen["formula_absent"]


def test_ei_infers_a_molecule_that_has_lost_chlorine(synthetic):
    hexachloroethane = {"C2Cl5+": 80, "C2Cl4+": 40, "C2Cl3+": 12, "CCl3+": 100, "C2Cl2+": 15, "CCl2+": 14}
    table = find_formulas(synthetic(hexachloroethane, isotopes=True)).table
    assert ["C2Cl6", "[M-Cl]+"] in table[["formula", "adduct"]].head(3).to_numpy().tolist()
    assert table["formula"].is_unique


def test_light_fragments_with_nitrogen_speak_against_an_ammonium_adduct(synthetic):
    shared = {"C5H12NO2S+": 20, "C5H9O2S+": 100, "C4H7OS+": 15, "C2H5S+": 60}
    with_nitrogen = shared | {"C4H10NS+": 40, "C4H8NO2+": 30, "C3H6N+": 50}

    def ammonium(ions):
        table = find_formulas(synthetic(ions, precursor_mz=150.0583, polarity=1)).table
        return table["probability"][table["adduct"] == "[M+NH4]+"].sum()

    assert ammonium(with_nitrogen) < 0.05 < ammonium(shared)
