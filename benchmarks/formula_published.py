"""Table 2 and Fig. 3 of Li et al. (2023), beside the paper's figures.

MZSLEUTH_DATA=... python benchmarks/formula_published.py
"""

from collections.abc import Iterator

import numpy as np
from formula_sets import casmi, casmi_records, orchid, outcomes, own_elements, print_table, recetox

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.formula import FormulaSettings
from mzsleuth.formula.explanation import explain
from mzsleuth.formula.query import prepare
from mzsleuth.io import peak_annotations

METHODS = ("edges", "product", "vertices")
# Spectra, then for each method: % at rank 1, within 2 and within 4, and the mean RRP.
PAPER = {
    "CASMI CHNO+": (236, (90.3, 93.6, 97.0, 0.016), (87.7, 93.2, 97.5, 0.020), (86.6, 91.9, 95.3, 0.027)),
    "CASMI CHNOP+": (365, (80.0, 89.9, 94.2, 0.050), (82.4, 91.2, 94.8, 0.042), (72.1, 84.7, 91.2, 0.073)),
    "CASMI CHNOPF+": (438, (71.2, 82.6, 90.0, 0.058), (76.3, 87.0, 92.0, 0.046), (58.9, 73.5, 83.8, 0.091)),
    "RECETOX CHNO+": (133, (66.2, 80.1, 87.0, 0.19), (64.7, 80.1, 90.1, 0.19), (59.4, 76.4, 87.8, 0.20)),
    "RECETOX -3ClBr": (94, (77.5, 87.0, 89.1, 0.09), (75.5, 87.0, 93.5, 0.09), (68.1, 81.5, 90.2, 0.11)),
    "ORCHID CHNOS": (23, (30.4, 47.8, 56.5, 0.024), (47.8, 56.5, 87.0, 0.055), (13.0, 26.1, 30.4, 0.096)),
}  # fmt: skip


def table_2() -> Iterator[list[object]]:
    tandem, ei = casmi(), recetox()
    sets = [(tandem, base, {"sigma_ppm": 1}) for base in ("CHNO", "CHNOP", "CHNOPF")]
    sets += [
        (cases, "CHNO", {"sigma_ppm": 3})
        for cases in (ei, [c for c in ei if c.formula["Cl"] + c.formula["Br"] < 3])
    ]
    sets += [(orchid(is_auto=False), "CHNOS", {"sigma_ppm": 10, "parent_range": (130, 250)})]
    for (name, (n_paper, *figures)), (cases, base, options) in zip(PAPER.items(), sets, strict=True):
        for method, paper in zip(METHODS, figures, strict=True):
            everything = outcomes(cases, FormulaSettings(method=method, **options), base)
            found = everything[everything["candidates"] > 1]
            listed = found[np.isfinite(found["rank"])]
            rrp = ((listed["rank"] - 1) / (listed["candidates"] - 1)).mean()  # Eq. 26
            shares = [
                f"{100 * (found['rank'] <= r).mean():.1f} ({p})"
                for r, p in zip((1, 2, 4), paper, strict=False)
            ]
            overall = f"{100 * (everything['rank'] == 1).mean():.1f} of {len(cases)}"
            yield [name, method, f"{len(found)} ({n_paper})", *shares, f"{rrp:.3f} ({paper[3]})", overall]


def figure_3() -> Iterator[list[object]]:
    """Eqs. 27 and 28 against the records' own annotations, given the right parent."""
    cases = casmi_records()
    for cutoff_ppm in (1, 2, 3, 4, 5):
        row: list[object] = [cutoff_ppm]
        for graph in ("fragments", "losses"):
            rates = []
            for spectrum, formula in cases:
                settings = FormulaSettings(
                    method="product",
                    elements=own_elements("CH", formula),
                    sigma_ppm=1,
                    fragment_window=cutoff_ppm,
                    graph=graph,
                )
                parent_mz = prepare(spectrum, settings).parent_mz
                found = explain(spectrum, settings, formula, Adduct.parse(spectrum.adduct), parent_mz, 1)
                ours = {ion for ion, peak in zip(found.ions, found.peak, strict=True) if peak >= 0}
                theirs = {Formula.parse(text.split()[0]) for _, text in peak_annotations(spectrum)}
                rates.append(
                    (len(ours & theirs) / len(theirs), len(ours & theirs) / len(ours) if ours else np.nan)
                )
            row += [f"{rate:.3f}" for rate in np.nanmean(rates, axis=0)]
        yield row


if __name__ == "__main__":
    print("Spectra with several candidates; the paper's figures are in brackets.")
    print_table(
        "Set | Score | Spectra | Rank 1, % | Within 2 | Within 4 | Mean RRP | Rank 1, all spectra", table_2()
    )
    print_table("Window, ppm | TPR, fragments | PPV, fragments | TPR, losses | PPV, losses", figure_3())
    print("\nThe paper's PPV at 5 ppm: 0.996 for fragments and 0.970 for losses.")
