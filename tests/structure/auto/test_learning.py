import numpy as np
import pytest
from numba import njit
from scipy.special import softmax

from mzsleuth.chem import Formula
from mzsleuth.chem.keys import formula_key
from mzsleuth.learn.network import Contest
from mzsleuth.structure import load_model
from mzsleuth.structure.auto.elution import Elution
from mzsleuth.structure.auto.evidence import LATEST, Judges, assess
from mzsleuth.structure.auto.model import log_probabilities
from mzsleuth.structure.auto.ranker import Scorer
from mzsleuth.structure.auto.references import References
from mzsleuth.structure.auto.regression import Regression, solved_from_stored, solved_to_stored
from mzsleuth.structure.auto.vector_kernels import adder
from mzsleuth.structure.molecules.fingerprints import Molecules
from mzsleuth.structure.molecules.graphs import Graphs
from mzsleuth.structure.molecules.rearranging import rearranged


@pytest.fixture(scope="module")
def general():
    return load_model()


def test_leaving_a_formula_out_equals_fitting_without_it(general):
    spectra = [peaks for peaks in general.references.spectra if peaks.polarity > 0][:150]
    query = spectra[7]
    others = np.array([peaks.molecule_key != query.molecule_key for peaks in spectra])
    kept = [peaks for peaks, keep in zip(spectra, others, strict=True) if keep]
    refitted = Regression(kept, exact=True).solve(query)[0]
    coefficients, cosine = Regression(spectra, exact=True).solve(query)
    np.testing.assert_allclose(coefficients[others], refitted, atol=1e-4)
    assert cosine[7] == pytest.approx(1, abs=1e-5)


def test_the_stored_kernel_gives_nearly_the_exact_coefficients(general):
    *spectra, query = [peaks for peaks in general.references.spectra if peaks.polarity > 0][:150]
    stored = solved_to_stored(Regression(spectra).solved)
    found = Regression(spectra, solved_from_stored(stored)).solve(query)[0]
    np.testing.assert_allclose(found, Regression(spectra, exact=True).solve(query)[0], atol=1e-3)
    extremes = np.array([-32768, -129, -1, 0, 1, 128, 32767], np.int16)
    assert solved_from_stored(solved_to_stored(extremes)).tolist() == extremes.tolist()


def test_evidence_does_not_give_away_that_a_compound_is_a_reference(general):
    """The ranker is trained on references, so they must look to it as unknown compounds would."""
    whole = general.references
    key = formula_key(Formula.parse("C8H9NO2"))
    known = next(at for at, p in enumerate(whole.spectra) if p.molecule_key == key and p.polarity > 0)
    others = [at for at, p in enumerate(whole.spectra) if p.molecule_key != key and p.polarity > 0][:400]
    decoys = Graphs.from_smiles(["CC(O)c1cccnc1C=O", "NCc1ccccc1OC=O", "Cc1cc(N)cc(O)c1C=O"])
    truth = whole.molecules.graphs.record(whole.owners[known])
    molecules = Molecules.of(Graphs.from_records([truth, *map(decoys.record, range(3))]))

    def evidence(rows):
        graphs = whole.molecules.graphs.take(whole.owners[rows])
        spectra = [whole.spectra[at] for at in rows]
        references = References(graphs, range(len(rows)), spectra, [None] * len(rows), None)
        prediction = references.predict(whole.spectra[known])
        prediction = prediction.as_if_unknown(0) if rows[0] == known else prediction
        judges = Judges(references, general.net, general.prior)
        return assess(whole.spectra[known], molecules, judges, LATEST, prediction).table(LATEST.inputs)

    np.testing.assert_allclose(evidence([known, *others]), evidence(others), rtol=0.03, atol=0.03)


@pytest.fixture(scope="module")
def long_list(general):
    """A reference's spectrum, and some hundreds of made-up isomers of it."""
    references, random = general.references, np.random.default_rng(0)
    key = formula_key(Formula.parse("C14H22N2O3"))
    at = next(at for at, p in enumerate(references.spectra) if p.molecule_key == key and p.polarity > 0)
    records = [references.molecules.graphs.record(references.owners[at])]
    for _ in range(3):
        records += [other for record in records[-25:] for other in rearranged(record, 12, random)]
    molecules = Molecules.of(Graphs.from_records(records))
    molecules = molecules.take(np.sort(np.unique(molecules.identity, return_index=True)[1]))
    prediction = references.predict(references.spectra[at])
    return references.spectra[at], molecules, prediction.as_if_unknown(*np.flatnonzero(prediction.is_isomer))


def test_the_shortlist_changes_little_beside_scoring_all(general, long_list):
    fragments, molecules, prediction = long_list
    chances = []
    for design in (LATEST, LATEST._replace(reach=np.inf)):
        found = assess(fragments, molecules, general.judges, design, prediction)
        score = log_probabilities(general.ranker.score(found.table(LATEST.inputs)), found, design)
        assert score.argmax() in found.shortlist
        chances.append((len(found.shortlist), np.exp(score)))
    (few, ours), (many, theirs) = chances
    assert few < many / 2
    assert (ours.sum(), ours.argmax()) == (pytest.approx(1), theirs.argmax())
    assert np.abs(ours - theirs).max() < 0.15


def test_taking_an_isomer_out_of_an_assessment_equals_never_listing_it(general, long_list):
    fragments, molecules, prediction = long_list
    whole = assess(fragments, molecules, general.judges, LATEST, prediction, spare=1)
    rest = np.delete(np.arange(len(molecules)), whole.screen.argmax())
    fresh = assess(fragments, molecules.take(rest), general.judges, LATEST, prediction)
    taken = whole.among(rest, LATEST)
    assert taken.shortlist.tolist() == fresh.shortlist.tolist()
    np.testing.assert_allclose(taken.table(LATEST.inputs), fresh.table(LATEST.inputs), atol=1e-4)


def test_rows_are_added_as_numpy_adds_them():
    add = adder(8)

    @njit
    def run(out, table, flat):
        add(out, 1, table, 2, -0.5)
        add(out, 0, flat, 3, 1)

    table, out = np.arange(24, dtype=np.float32).reshape(3, 8), np.ones((3, 8), np.float32)
    run(out, table, table.ravel())
    np.testing.assert_array_equal(out, [1 + table.ravel()[3:11], 1 - table[2] / 2, np.ones(8)])


def test_the_ranker_recovers_the_probabilities_that_made_its_data():
    random = np.random.default_rng(0)
    lists = []
    for evidence in random.normal(size=(1500, 6, 3)).astype(np.float32):
        right = random.choice(6, p=softmax(2.0 * evidence[:, 0].astype(float)))
        lists.append(np.roll(evidence, -right, axis=0))
    ranker = Scorer.fit([Contest(item) for item in lists], "rank")
    errors = [softmax(ranker.score(item)) - softmax(2 * item[:, 0]) for item in lists[:100]]
    assert np.abs(errors).mean() < 0.03


def test_retention_is_learnt_only_where_structure_predicts_it(general):
    molecules = general.references.molecules.take(np.arange(120))
    hydrophobicity = molecules.features @ general.hydrophobicity
    random = np.random.default_rng(0)
    minutes = 10 + 3 * hydrophobicity + random.normal(0, 0.4, 120)
    scales = np.column_stack([hydrophobicity, random.normal(size=120)])
    elution = Elution.fit(molecules.bits[:80], scales[:80], minutes[:80])
    error = np.abs(elution.predict(molecules.bits[80:], scales[80:]) - minutes[80:]).mean()
    assert error < 0.5
    assert elution.error_min == pytest.approx(error, rel=0.5)
    assert Elution.fit(molecules.bits, scales, random.permutation(minutes)) is None
    assert Elution.fit(molecules.bits[:5], scales[:5], minutes[:5]) is None


def test_hydrophobicity_follows_reversed_phase_order(general):
    series = ["OCC1OC(O)C(O)C(O)C1O", "COC(=O)c1ccc(O)cc1", "CCCCOC(=O)c1ccc(O)cc1", "CCCCCCCCCc1ccc(O)cc1"]
    assert (np.diff(Molecules.of(Graphs.from_smiles(series)).features @ general.hydrophobicity) > 0).all()
