from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from rdkit import Chem

from mzsleuth import Formula, InputError, Spectrum
from mzsleuth.chem.adducts import Adduct
from mzsleuth.io import model_file, read
from mzsleuth.structure import (
    Candidate,
    CandidateFile,
    StructureSettings,
    load_model,
    rank_structures,
    save_model,
    train_model,
)
from mzsleuth.structure.auto.fragments import Fragments
from mzsleuth.structure.auto.standards import gather_compounds
from mzsleuth.structure.auto.training import sample_decoys, train_general
from mzsleuth.structure.candidates.pubchem import PubChemUnavailable
from mzsleuth.structure.candidates.store import CandidateList
from mzsleuth.structure.models import GENERAL_MODEL

FIXTURE = Path(__file__).parents[1] / "fixtures" / "structure_auto_v1.model"
FIXTURE_2 = FIXTURE.with_name("structure_auto_v2.model")
BENZAMIDE = "CCCCCNC(=O)c1ccccc1"
ISOMERS = [
    BENZAMIDE,
    "CCCCCC(=O)Nc1ccccc1",
    "CCCCC(=O)NCc1ccccc1",
    "CCCCCCC(=O)c1cccnc1",
    "CCCCCc1ccc(cc1)C(N)=O",
]


def spectrum(ions, **fields):
    return Spectrum([Formula.parse(ion).mz for ion in ions], list(ions.values()), polarity=1, **fields)


def benzamide(carbons=5, **fields):
    parent = f"C{7 + carbons}H{8 + 2 * carbons}NO+"
    ions = {"C6H5+": 15, "C7H5O+": 100, "C7H8NO+": 30, "C6H7O+": 5, parent: 40}
    return spectrum(ions, **{"precursor_mz": Formula.parse(parent).mz, "name": "unknown", **fields})


@pytest.fixture(scope="module")
def result():
    return rank_structures(benzamide(formula="C12H17NO"), ISOMERS)


def test_the_spectrum_decides_between_isomers(result):
    table = result.table
    assert list(table)[:9] == [
        "file",
        "index",
        "name",
        "rank",
        "inchikey",
        "smiles",
        "formula",
        "probability",
        "score",
    ]
    assert table["rank"].tolist() == [1, 2, 3, 4, 5]
    assert table["smiles"][0] == BENZAMIDE
    assert table["inchikey"][0] == Chem.MolToInchiKey(Chem.MolFromSmiles(BENZAMIDE))
    assert table["probability"].sum() == pytest.approx(1)
    anilide = spectrum({"C6H8N+": 100, "C6H11O+": 10, "C5H11+": 20, "C6H5+": 5}, formula="C12H17NO")
    assert rank_structures(anilide, ISOMERS).table["smiles"][0] == ISOMERS[1]


def test_order_names_identifiers_and_threads_change_nothing(result, monkeypatch):
    monkeypatch.setenv("MZSLEUTH_THREADS", "3")
    renamed = [
        Candidate(smiles, "", "the answer", str(number)) for number, smiles in enumerate(ISOMERS[::-1])
    ]
    labelled = benzamide(formula="C12H17NO", smiles=ISOMERS[3], inchikey="A" * 14)
    again = rank_structures([labelled] * 3, renamed).table.tail(5).reset_index(drop=True)
    columns = ["smiles", "probability", "score"]
    pd.testing.assert_frame_equal(again[columns], result.table[columns], check_exact=True)


def test_without_a_formula_it_is_searched_for():
    table = rank_structures(benzamide(), [*ISOMERS, "CCCCCCCCCCCCCl", "CC(C)NCC(O)c1ccccc1C#N"]).table
    assert table.loc[0, ["smiles", "formula", "adduct"]].tolist() == [BENZAMIDE, "C12H17NO", "[M+H]+"]
    assert table["formula_probability"][0] > 0.5


def test_a_formula_that_contradicts_the_precursor_is_replaced_with_a_warning():
    found = rank_structures(benzamide(formula="C12H18ClNO"), ISOMERS)
    assert found.table["smiles"][0] == BENZAMIDE
    assert "C12H18ClNO" in found.warnings[0]


def test_a_sodium_adduct_is_recognised_from_the_precursor():
    sodiated = spectrum({"C7H7NONa+": 10, "C7H5O+": 5}, formula="C12H17NO", precursor_mz=214.1202)
    best = rank_structures(sodiated, ISOMERS).table.iloc[0]
    assert (best["adduct"], best["explained_peaks"]) == ("[M+Na]+", 2)


def test_bad_spectra_and_structures_are_skipped_with_reasons():
    spectra = [
        benzamide(6, formula="C13H19NO", name="no isomers"),
        Spectrum([], [], precursor_mz=192.1383, name="empty"),
        Spectrum([77.0, 105.0, 122.0, 192.0], [1, 9, 2, 3], precursor_mz=192.0, name="nominal"),
        Spectrum([77.0386], [1], name="no precursor"),
        benzamide(formula="C12H17NO"),
    ]
    found = rank_structures(
        spectra, [*ISOMERS, Candidate("C1CC", name="open ring")], settings=StructureSettings(top=2)
    )
    assert found.table["name"].tolist() == ["unknown"] * 2
    reasons = {item.name: item.reason for item in found.skipped}
    assert list(reasons) == ["no isomers", "empty", "nominal", "no precursor", "open ring"]
    assert "C13H19NO" in reasons["no isomers"]
    assert "properties" in reasons["nominal"]


def test_a_refused_formula_skips_one_spectrum_but_a_dead_source_ends_the_run():
    class Source:
        error = InputError

        def by_formula(self, formula):
            if formula == "C13H19NO":
                raise self.error("too many")
            return [Candidate(smiles) for smiles in ISOMERS]

    spectra = [benzamide(6, formula="C13H19NO"), benzamide(formula="C12H17NO")]
    assert [item.reason for item in rank_structures(spectra, Source()).skipped] == ["too many"]
    Source.error = PubChemUnavailable
    with pytest.raises(PubChemUnavailable):
        rank_structures(spectra, Source())


def test_a_spectrum_without_fragments_warns():
    found = rank_structures(spectrum({"C12H18NO+": 1}, formula="C12H17NO"), ISOMERS)
    assert "guess" in found.warnings[0]
    assert found.table["probability"].sum() == pytest.approx(1)


def test_removing_the_answer_raises_compound_absent_and_lowers_the_summary(result):
    without = rank_structures(benzamide(formula="C12H17NO"), [ISOMERS[3]])
    assert without.table["probability"][0] == 1
    assert without.table["compound_absent"][0] > 0.8 > 0.5 > result.table["compound_absent"][0]
    assert result.table["compound_absent"].nunique() == 1
    assert f"probability {1 - without.table['compound_absent'][0]:.2f}" in without.summary()


def test_without_candidates_the_default_database_names_a_hit_and_says_how_small_it_is():
    deet = spectrum({"C7H7+": 30, "C8H7O+": 100, "C4H10N+": 3, "C5H10NO+": 8}, formula="C12H17NO")
    found = rank_structures(deet)
    best = found.table.iloc[0]
    assert best["inchikey"].startswith("MMOXZBCLCQITDF")
    assert (bool(best["candidate_name"]), best["identifier"]) == (True, "CID 4284")
    assert not found.table["smiles"].str.contains(".", regex=False).any()
    assert "60,000" in found.warnings[0]


@pytest.mark.parametrize(
    "written",
    [
        "CCCCC[N-]C(=O)c1ccccc1",
        "CCCCCN([K])C(=O)c1ccccc1",
        f"{BENZAMIDE}.CCCCCCCCCCCCc1ccc(cc1)S(=O)(=O)O",
        "CCCCC[NH2+]C(=O)c1ccccc1.[Br-]",
    ],
)
def test_a_candidate_written_as_a_salt_or_an_ion_still_wins(result, written):
    found = rank_structures(benzamide(formula="C12H17NO"), [Candidate(written, name="it"), *ISOMERS[1:]])
    assert found.table["candidate_name"][0] == "it"
    assert found.table["probability"][0] == pytest.approx(result.table["probability"][0], abs=1e-4)
    assert found.table["inchikey"][0][:14] == result.table["inchikey"][0][:14]
    assert "C7H5O+" in set(found.explain(0)["ion"])


def test_a_labelled_standard_is_found_and_its_fragments_keep_their_labels():
    labelled = "CCCCCNC(=O)c1c([2H])c([2H])c([2H])c([2H])c1[2H]"
    ions = {"C6D5+": 15, "C7D5O+": 100, "C7H3D5NO+": 30, "C12H13D5NO+": 40}
    query = spectrum(ions, precursor_mz=Formula.parse("C12H13D5NO+").mz, adduct="[M+H]+")
    found = rank_structures(query, [*ISOMERS, labelled])
    assert found.table.loc[0, ["smiles", "formula"]].tolist() == [labelled, "C12H12[2H]5NO"]
    assert found.table["compound_absent"][0] < 0.8
    assert "C7[2H]5O+" in set(found.explain(0)["ion"])


@pytest.mark.parametrize("formula", [None, "C13H21N", "C13H22N"])
def test_a_permanent_cation_is_found_although_the_file_says_protonated(formula):
    ions = {"C7H7+": 100, "C6H14N+": 60, "C5H12N+": 20, "C13H22N+": 30}
    query = spectrum(ions, precursor_mz=192.1747, adduct="[M+H]+", formula=formula)
    best = rank_structures(query, ["CC[N+](CC)(CC)Cc1ccccc1.[Cl-]", "CCCCCCCc1ccc(N)cc1"]).table.iloc[0]
    assert (best["formula"], best["adduct"]) == ("C13H22N", "[M]+")


def test_options_win_over_the_record():
    wrong = benzamide(precursor_mz=300.1234, adduct="[M-H]-", formula="C12H17NO").replace(polarity=-1)
    settings = StructureSettings(precursor_mz=192.1383, adducts="M+H")
    best = rank_structures(wrong, ISOMERS, settings=settings).table.iloc[0]
    assert best[["smiles", "adduct", "precursor_mz"]].tolist() == [BENZAMIDE, "[M+H]+", 192.1383]
    found = rank_structures(
        benzamide(formula="C12H17NO"), ISOMERS, settings=StructureSettings(adducts=("M+Na",))
    )
    assert found.table.empty
    assert any("formula was not used" in warning for warning in found.warnings)


def test_results_can_be_joined_and_a_features_spectra_merged():
    pair = [benzamide(formula="C12H17NO", retention_min=3.5, metadata={"feature_id": "17"})] * 2
    table = rank_structures(pair, ISOMERS, settings=StructureSettings(top=1)).table
    assert list(table)[-5:] == ["compound_absent", "feature_id", "scan", "precursor_mz", "retention_min"]
    assert table[["index", "feature_id", "retention_min"]].values.tolist() == [[0, "17", 3.5], [1, "17", 3.5]]
    assert (
        len(rank_structures(pair, ISOMERS, settings=StructureSettings(top=1, merge_features=True)).table) == 1
    )


def test_isotope_lines_and_a_mass_bias_do_not_change_the_fragments():
    formula, adduct = Formula.parse("C12H17NO"), Adduct.parse("[M+H]+")
    clean = benzamide()
    faulty = clean.replace(
        mz=np.append(clean.mz, clean.mz + 1.003355) * (1 + 30e-6),
        intensity=np.append(clean.intensity, 0.08 * clean.intensity),
    )
    found, expected = (Fragments.of(item, formula, adduct) for item in (faulty, clean))
    assert found.keys.tolist() == expected.keys.tolist()
    np.testing.assert_allclose(found.share, expected.share)


def test_explanations_and_drawings(result):
    peaks = result.explain(0).set_index("ion")
    assert Chem.CanonSmiles(peaks.loc["C7H5O+", "fragment_smiles"]) == "O=Cc1ccccc1"
    assert peaks.loc["C7H8NO+", "loss"] == "C5H10"
    assert result.fragments()["rank"].value_counts().tolist() == [5] * 5
    for drawing in (result.draw(1), result.draw(0, mz=105.03), result.draw_hits(3)):
        assert ElementTree.fromstring(drawing).tag.endswith("svg")
    assert result.draw(0, mz=105.03) != result.draw(0, mz=77.04)


def test_tailoring_teaches_a_compound_and_retention_and_survives_saving(tmp_path):
    standards = [
        benzamide(n, smiles="C" * n + "NC(=O)c1ccccc1", name=f"C{n}", retention_min=2 + 0.9 * n)
        for n in range(6, 30)
    ]
    odd = spectrum({"C5H6N+": 100, "C6H4NO+": 60, "C7H8NO+": 30}, smiles=ISOMERS[3], precursor_mz=192.1383)
    training = train_model([*standards, odd, benzamide(name="unlabelled")], ISOMERS)
    assert [item.name for item in training.skipped] == ["unlabelled"]
    assert training.table.set_index("smiles").loc[ISOMERS[3], "isomers"] == 5
    save_model(training.model, tmp_path / "lab.model")
    queries = [odd.replace(formula="C12H17NO"), benzamide(formula="C12H17NO", retention_min=6.5)]
    table = rank_structures(queries, ISOMERS, load_model(tmp_path / "lab.model")).table
    pd.testing.assert_frame_equal(
        table, rank_structures(queries, ISOMERS, training.model).table, check_exact=True
    )
    best = table[table["rank"] == 1]
    assert best["smiles"].tolist() == [ISOMERS[3], BENZAMIDE]
    assert best["library_match"].iloc[0] == pytest.approx(1, abs=1e-4)
    assert best["expected_retention_min"].iloc[1] == pytest.approx(6.5, abs=2.5)


def test_training_from_nothing_learns_to_tell_amides_apart():
    def quiet(*_):
        pass

    tails = ["C" * n for n in range(1, 18)]
    decoys = [text for tail in tails for text in (tail + "C(=O)Nc1ccccc1", tail + "c1ccc(cc1)C(N)=O")]
    source = CandidateList(decoys)
    standards = [benzamide(len(tail), smiles=tail + "NC(=O)c1ccccc1") for tail in tails if len(tail) != 5]
    compounds = gather_compounds(standards, [], quiet)
    model = train_general(
        compounds, [sample_decoys((c.formula for c in compounds), source.by_formula, quiet)], quiet
    )
    scores = model.score(
        benzamide(formula="C12H17NO", adduct="[M+H]+"), [Candidate(ISOMERS[at]) for at in (1, 0, 4)]
    )
    assert scores.score.argmax() == 1


def test_a_model_of_format_1_still_scores_as_it_did():
    query = benzamide(formula="C12H17NO", adduct="[M+H]+", retention_min=6.5)
    scores = load_model(FIXTURE).score(query, [Candidate(smiles) for smiles in ISOMERS])
    np.testing.assert_allclose(scores.score, [-0.015, -5.887, -5.074, -6.749, -5.268], atol=0.01)


@pytest.mark.parametrize("name", ["net.embedding", "references.graphs", "references.keys", "ranker.hidden"])
def test_a_model_whose_parts_do_not_fit_is_refused(tmp_path, name):
    stored = model_file.load_model(FIXTURE, "structure", 1)
    model_file.save_model(
        tmp_path / "m", "structure", 1, stored.meta, stored.arrays | {name: stored.arrays[name][:-1]}
    )
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "m")


def test_a_model_of_format_1_is_saved_and_tailored_without_change_of_design(tmp_path):
    query, listed = benzamide(formula="C12H17NO", adduct="[M+H]+"), [Candidate(smiles) for smiles in ISOMERS]
    old = load_model(FIXTURE)
    save_model(old, tmp_path / "again.model")
    np.testing.assert_array_equal(
        load_model(tmp_path / "again.model").score(query, listed).score, old.score(query, listed).score
    )
    save_model(train_model([benzamide(smiles=BENZAMIDE)], base=old).model, tmp_path / "more.model")
    assert load_model(tmp_path / "more.model").score(query, listed).columns["library_match"][0] > 0.9
    assert all(Chem.MolFromSmiles(item.smiles) for _, item in old.references.candidates())


def test_a_model_of_format_2_still_scores_as_it_did():
    query = benzamide(formula="C12H17NO", adduct="[M+H]+")
    scores = load_model(FIXTURE_2).score(query, [Candidate(smiles) for smiles in ISOMERS])
    np.testing.assert_allclose(
        [*scores.score, scores.log_odds_present],
        [-0.0, -14.404, -11.381, -17.185, -14.243, 9.822],
        atol=0.01,
    )


@pytest.mark.parametrize("name", ["references.solved_positive", "presence.first", "references.labels"])
def test_a_damaged_model_of_format_2_is_refused(tmp_path, name):
    stored = model_file.load_model(FIXTURE_2, "structure", 2)
    damaged = stored.arrays | {name: stored.arrays[name][..., :-1]}
    model_file.save_model(tmp_path / "m", "structure", 2, stored.meta, damaged)
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "m")


def test_a_model_trained_on_other_inputs_is_refused(tmp_path):
    stored = model_file.load_model(FIXTURE_2, "structure", 2)
    meta = stored.meta | {"ranker_inputs": ["luck", *stored.meta["ranker_inputs"][1:]]}
    model_file.save_model(tmp_path / "m", "structure", 2, meta, stored.arrays)
    with pytest.raises(InputError, match=r"other inputs.*luck"):
        load_model(tmp_path / "m")


def test_the_general_model_is_small_and_gives_credit():
    assert GENERAL_MODEL.stat().st_size < 20e6
    assert "MassBank" in load_model().credit


def test_real_challenges_rank_far_above_chance(data, tmp_path, monkeypatch):
    monkeypatch.setenv("MZSLEUTH_CACHE", str(tmp_path))
    answers = pd.read_csv(data / "structures" / "casmi2016_answers.csv", index_col="challenge").iloc[90::8]
    structures = pd.read_csv(data / "structures" / "structures.tsv.gz", sep="\t")
    isomers = structures[structures["formula"].isin(answers["formula"])].groupby("formula").head(200)
    pd.concat([isomers, answers[list(isomers)]]).to_csv(tmp_path / "isomers.csv", index=False)
    spectra = [
        item for item in read(data / "structures" / "casmi2016_challenges.msp") if item.name in answers.index
    ]
    table = rank_structures(spectra, CandidateFile(tmp_path / "isomers.csv")).table
    right = table["inchikey"].str[:14] == table["name"].map(answers["inchikey14"])
    assert right.sum() >= 0.75 * len(answers)


def test_the_general_scale_is_not_trusted_on_compounds_it_was_fitted_to():
    standards = [
        benzamide(n, smiles="C" * n + "NC(=O)c1ccccc1", retention_min=2 + 0.9 * n) for n in range(6, 30)
    ]
    first = train_model(standards, base=load_model(FIXTURE)).model
    assert not first.elution.scales[:, 0].any()
    scores = first.score(benzamide(formula="C12H17NO", adduct="[M+H]+"), [Candidate(BENZAMIDE)])
    assert scores.columns["expected_retention_min"][0] == pytest.approx(6.5, abs=2.5)


def test_a_hit_whose_formula_fits_only_the_precursor_warns():
    found = rank_structures(benzamide(precursor_mz=192.1390), ["CCCCCC(F)C(O)C(=O)NC"])
    assert found.table["formula_probability"][0] < 0.01
    assert any("unlikely formula" in warning for warning in found.warnings)
