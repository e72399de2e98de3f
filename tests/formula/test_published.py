import itertools
from collections import defaultdict

import numpy as np
import pytest

from mzsleuth.chem import ELECTRON_MASS, Formula
from mzsleuth.formula import FormulaSettings, find_formulas
from mzsleuth.io import read
from mzsleuth.spectrum import Spectrum

# A chain of three, a side branch, and a peak that needs sulfur: 4 vertices and 5 edges among 5 peaks.
ANISOLE = {"C7H8O+": 100, "C6H5O+": 15, "C6H6+": 60, "C5H5+": 70, "CS2+": 5}


def best(spectrum, **options):
    settings = FormulaSettings(**{"method": "product", "elements": "CHO", "sigma_ppm": 3} | options)
    return find_formulas(spectrum, settings)


@pytest.mark.parametrize(
    ("options", "score"),
    [
        ({"method": "vertices"}, 4 / 5),
        ({"method": "edges"}, 5 / 10),
        ({"method": "product"}, 4 / 5 * 5 / 6),
        ({"method": "product", "weight": 2}, (4 / 5) ** 2 * 5 / 6),
    ],
)
def test_scores_by_hand(synthetic, options, score):
    row = best(synthetic(ANISOLE, precursor_mz=108.057, adduct="[M]+"), **options).table.iloc[0]
    assert (row["formula"], row["explained_peaks"]) == ("C7H8O", 4)
    assert row["score"] == pytest.approx(score)
    assert row["explained_intensity"] == pytest.approx(245 / 250)
    assert row["smallest_loss"] == pytest.approx(15.0235, abs=1e-4)
    assert np.isnan(row["probability"])


def plain_product_score(parent, peaks, sigma_ppm):
    ranges = [range(count + 1) for count in parent.counts.values()]
    parts = [Formula(dict(zip(parent.counts, counts, strict=True))) for counts in itertools.product(*ranges)]
    parts = [f for f in parts if 2 + 2 * f["C"] + f["N"] - f["H"] >= 0]
    masses, vertices = np.array([f.mass for f in parts]), [parent]
    for mass in peaks[:-1] + ELECTRON_MASS:
        if np.abs(masses - mass).min() <= 1e-6 * sigma_ppm * mass:
            vertices.append(parts[np.abs(masses - mass).argmin()])
    edges = sum(min((a - b).counts.values(), default=0) >= 0 for a, b in itertools.permutations(vertices, 2))
    return 2 * edges / max(len(vertices) - 1, 1) / len(peaks)


@pytest.mark.parametrize("seed", range(3))
def test_product_score_against_plain_python(seed):
    random = np.random.default_rng(seed)
    parts = {tuple(random.integers((3, 1, 0, 0), (8, 9, 3, 3))) for _ in range(15)} | {(9, 10, 2, 3)}
    mz = np.sort([Formula(dict(zip("CHNO", part, strict=True)), 1).mz for part in parts])
    mz *= 1 + 1e-5 * random.normal(size=len(mz))
    spectrum = Spectrum(
        mz, np.ones(len(mz)), precursor_mz=mz[-1], adduct="[M]+", ms_level=1, is_profile=False
    )
    table = best(spectrum, elements="CHNO", sigma_ppm=20, top=100).table
    assert len(table) > 1
    assert table["score"].tolist() == pytest.approx(
        [plain_product_score(Formula.parse(f), mz, 20) for f in table["formula"]]
    )


def test_ties_go_to_the_smaller_mass_error_and_rules_hold():
    table = best(
        Spectrum([300.1234], [1], precursor_mz=300.1234), elements="CHNOS", adducts=("M+H",), top=99
    ).table
    assert len(table) > 3
    assert table["ppm_error"].abs().is_monotonic_increasing
    assert table["ppm_error"].abs().max() <= 9
    assert (table["rdbe"] >= 0).all() and (table["rdbe"] % 1 == 0).all()
    assert all(Formula.parse(text)["C"] >= 6 for text in table["formula"])


def test_losses_cancel_a_shared_offset(synthetic):
    spectrum = synthetic(ANISOLE)
    shifted = spectrum.replace(mz=spectrum.mz + 0.0007, precursor_mz=108.0577, adduct="[M]+")
    results = [best(shifted, graph=graph) for graph in ("fragments", "losses")]
    assert [result.table["explained_peaks"][0] for result in results] == [1, 4]
    assert [len(result.explain().table) for result in results] == [1, 4]


def test_search_keeps_a_parent_below_the_noise_threshold(synthetic):
    spectrum = synthetic(ANISOLE | {"C7H8O+": 0.01, "C4H3+": 0.01, "C3F5+": 30})
    result = best(spectrum, parent_range=(100, 140))
    assert result.table["formula"][0] == "C7H8O"
    assert result.table["score"][0] == pytest.approx(4 / 5 * 5 / 6)
    assert "C7H8O" not in best(spectrum, parent_range=(60, 100)).table["formula"].tolist()


def test_labelled_atoms(synthetic):
    spectrum = synthetic({"C6[2H]6+": 100, "C6[2H]5+": 20, "C4[2H]4+": 20})
    assert best(spectrum, elements="CH[2H]").table["formula"][0] == "C6[2H]6"


def test_casmi_lands_near_the_authors_program(data):
    by_elements = defaultdict(list)
    for spectrum in read(data / "msms/casmi2016_records.txt"):
        if len(spectrum) > 1 and abs(spectrum.mz - spectrum.precursor_mz).min() < 0.003:
            by_elements[" ".join(sorted({*"CHNOPF", *Formula.parse(spectrum.formula).counts}))].append(
                spectrum
            )
    right = []
    for elements, spectra in by_elements.items():
        found = best(spectra, elements=elements, sigma_ppm=1, top=1).table.set_index("index")["formula"]
        right += [found.get(spectrum.index) == Formula.parse(spectrum.formula).hill for spectrum in spectra]
    assert np.mean(right) == pytest.approx(0.816, abs=0.02)
