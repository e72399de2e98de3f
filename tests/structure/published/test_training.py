"""Training and ranking on a made-up chemistry whose spectra show the functional group."""

from pathlib import Path

import numpy as np
import pytest

from mzsleuth.chem import Formula
from mzsleuth.errors import InputError
from mzsleuth.io.model_file import load_model, save_model
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.protocols import Candidate
from mzsleuth.structure.published import PublishedModel, PublishedSettings, train_published
from mzsleuth.structure.published.settings import DISTANCES

FIXTURE = Path(__file__).parents[2] / "fixtures" / "structure_published_v1.model"
QUICK = PublishedSettings(trees=8, tune=False)
# Isomers of CnH2nO2: what ends the chain, and what it loses.
FAMILIES = {
    "acid": ("CCC(=O)O", ("CO2", "H2O")),
    "ester": ("CC(=O)OC", ("CH4O", "C2H4O2")),
    "ketol": ("C(=O)CCO", ("CH2O", "C3H6O2")),
}


def smiles(family, carbons):
    return "C" * (carbons - 3) + FAMILIES[family][0]


def spectrum(family, carbons, **changes):
    formula = f"C{carbons}H{2 * carbons}O2"
    ion = Formula.parse(formula) + Formula.parse("H+")
    mz = [ion.mz, *((ion - Formula.parse(loss)).mz for loss in FAMILIES[family][1])]
    retention_min = (carbons - 3 * (family == "ketol")) / 2  # as polar as an acid three carbons shorter
    known = {"name": f"{family} {carbons}", "smiles": smiles(family, carbons), "retention_min": retention_min}
    return Spectrum(mz, [30, 100, 60], precursor_mz=ion.mz, polarity=1, **known).replace(**changes)


def query(family, **changes):
    return spectrum(family, 9, smiles=None, formula="C9H18O2", adduct="[M+H]+", **changes)


class Isomers:
    def by_formula(self, formula):
        return [Candidate(smiles(family, Formula.parse(formula)["C"])) for family in FAMILIES]


LIBRARY = [spectrum(family, carbons) for family in FAMILIES for carbons in (5, 6, 7, 8, 10, 11, 12)]
NONANOIC_ISOMERS = Isomers().by_formula("C9H18O2")


@pytest.fixture(scope="module")
def training():
    faulty = [
        spectrum("acid", 5, smiles="C1CC"),
        spectrum("acid", 5, smiles=None),
        spectrum("acid", 5, precursor_mz=500.0),
        spectrum("acid", 5, mz=np.array([]), intensity=np.array([])),
    ]
    odd_one_out = spectrum("acid", 6, mz=np.array([55.0542]), intensity=np.array([1.0]))
    too_early = spectrum("acid", 18, retention_min=3.0)
    return train_published([*LIBRARY, *faulty, odd_one_out, too_early], QUICK, candidates=Isomers())


def test_faults_are_skipped_and_doubts_flagged(training):
    reasons = [entry.reason for entry in training.skipped]
    for reason, words in zip(reasons, ("not a SMILES", "no structure", "precursor", "no peaks"), strict=True):
        assert words in reason
    table = training.table.set_index("name")
    assert table.index[table["inconsistent"]].tolist() == ["acid 6"]
    assert table.index[table["logp_mismatch"]].tolist() == ["acid 18"]
    assert table["used"].sum() == len(LIBRARY)


@pytest.mark.parametrize("distance", DISTANCES)
def test_an_unseen_compound_ranks_first(training, distance):
    model = training.model.with_options(distance=distance, logp_filter=False)
    for position, family in enumerate(FAMILIES):
        scores = model.score(query(family), NONANOIC_ISOMERS)
        assert scores.score.argmax() == scores.columns["match_quality"].argmax() == position
        assert 0 <= scores.columns["match_quality"].min() < scores.columns["match_quality"].max() <= 1


def test_shortlist_and_logp_filter_take_candidates_off(training):
    def listed(spectrum, **options):
        candidates = [NONANOIC_ISOMERS[0], Candidate("OCC1CCC(CO)C(C)C1")]
        return np.isfinite(training.model.with_options(**options).score(spectrum, candidates).score).tolist()

    assert listed(query("acid", retention_min=5.5)) == [True, False]
    assert listed(query("acid", retention_min=5.5), logp_filter=False) == [True, True]
    assert listed(query("acid", retention_min=None)) == [True, True]
    assert listed(query("acid", retention_min=None), shortlist=1) == [True, False]


def test_exported_fingerprints_keep_every_row(training):
    table = training.model.predict_fingerprints([query("acid"), query("ester"), spectrum("acid", 9)])
    assert table["n_Al_COO"].tolist()[:2] == [1, 0]
    assert table["n_Al_COO_expectation"][0] > 0.8
    assert table["n_Al_COO"].isna().tolist() == [False, False, True]


def test_same_model_at_any_thread_count_and_after_storing(monkeypatch, tmp_path):
    for threads in "12":
        monkeypatch.setenv("MZSLEUTH_THREADS", threads)
        trained = train_published(LIBRARY, QUICK)
        save_model(tmp_path / threads, "structure", 1, *trained.model.to_stored())
    assert any("--candidates" in warning for warning in trained.warnings)
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    stored = load_model(tmp_path / "1", "structure", 1)
    models = trained.model, PublishedModel.from_stored(stored.meta, stored.arrays)
    before, after = (model.score(query("ester"), NONANOIC_ISOMERS).columns for model in models)
    np.testing.assert_equal(before, after)


def test_a_version_1_model_still_ranks():
    stored = load_model(FIXTURE, "structure", 1)
    model = PublishedModel.from_stored(stored.meta, stored.arrays)
    assert np.nanargmax(model.score(query("ester"), NONANOIC_ISOMERS).score) == 1


@pytest.mark.parametrize("name", ["scaling", "weights", "backbone.chosen", "n_Al_COO.roots"])
def test_parts_that_do_not_fit_are_refused_on_loading(training, name):
    meta, arrays = training.model.to_stored()
    with pytest.raises(InputError, match="damaged"):
        PublishedModel.from_stored(meta, {**arrays, name: np.full(3, 10**6)})


def test_wrong_calls_say_what_is_allowed(training):
    with pytest.raises(InputError, match=r"at least 8 compounds.*there are 3"):
        train_published(LIBRARY[:3])
    with pytest.raises(InputError, match="forest, xgboost, but is 'svm'"):
        PublishedSettings(learner="svm")
    with pytest.raises(InputError, match="tanimoto"):
        training.model.with_options(distance="cosine")


def test_a_boosted_model_ranks_after_storing():
    pytest.importorskip("xgboost")
    settings = PublishedSettings("xgboost", tune=False, trees=2)
    model = PublishedModel.from_stored(*train_published(LIBRARY, settings, None, Isomers()).model.to_stored())
    assert np.nanargmax(model.score(query("acid"), NONANOIC_ISOMERS).score) == 0
