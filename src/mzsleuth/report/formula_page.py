"""The report of a formula search."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mzsleuth.errors import InputError
from mzsleuth.formula import FormulaResult
from mzsleuth.report.page import Page
from mzsleuth.report.page_data import candidate_details, frame, sticks, strongest
from mzsleuth.report.papers import LI


def formula_page(result: FormulaResult) -> Page:
    owners = (result.table["rank"] == 1).cumsum() - 1
    spectra: dict[int, Any] = {}

    def describe(row: int) -> dict[str, Any] | None:
        try:
            found = result.explain(row)
        except InputError:  # the result keeps only its first spectra
            return None
        drawn = strongest(found.spectrum.intensity)
        if owners[row] not in spectra:
            spectra[int(owners[row])] = sticks(found.spectrum) | {"isotope": found.is_isotope[drawn].tolist()}
        kept = np.isin(found.peak, drawn)
        kept[-1] = True  # the parent, which may show no peak
        joined = np.zeros((len(kept), len(kept)), dtype=np.uint8)
        joined[tuple(found.edges.T)] = 1
        digits = joined[np.ix_(kept, kept)] + ord("0")
        columns = found.columns()
        columns["intensity"] = columns["intensity"].round(3)
        return {
            "fragments": frame(
                pd.DataFrame({name: np.asarray(cells)[kept] for name, cells in columns.items()})
            ),
            "peak": np.where(np.isin(found.peak, drawn), np.searchsorted(drawn, found.peak), -1)[
                kept
            ].tolist(),
            "contains": [line[:at].tobytes().decode() for at, line in enumerate(digits)],
            "vertices": len(kept),
            "edges": len(found.edges),
        }

    details, notes = candidate_details(result.table, describe)
    data = {"table": frame(result.table), "spectra": spectra, "details": details}
    return Page("Formulas", "formula", ["plots", "candidates", "formula"], data, [LI], notes=notes)
