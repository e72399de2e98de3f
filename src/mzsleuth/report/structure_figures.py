"""The spectrum of a structure hit, with the peaks that its bonds explain."""

import numpy as np
from matplotlib.axes import Axes

from mzsleuth.report.axes import new_axes, typeset
from mzsleuth.report.formula_figures import EXPLAINED, ISOTOPE, UNEXPLAINED
from mzsleuth.structure import StructureResult

_LABELS_ACROSS = 40


def plot_explained_spectrum(result: StructureResult, row: int = 0, ax: Axes | None = None) -> Axes:
    """Colour the peaks by whether the structure in `row`, only its formula, or neither explains them."""
    ax = ax or new_axes()
    spectrum, peaks = result.spectrum(row), result.explain(row)
    height = 100 * spectrum.intensity / spectrum.intensity.max()
    has_formula = np.isin(spectrum.mz, peaks["mz"])
    has_atoms = np.isin(spectrum.mz, peaks.loc[peaks["atoms"] != "", "mz"])
    for label, colour, chosen in (
        ("no subformula", ISOTOPE, ~has_formula),
        ("subformula only", UNEXPLAINED, has_formula & ~has_atoms),
        ("part of the structure", EXPLAINED, has_atoms),
    ):
        if chosen.any():
            ax.vlines(spectrum.mz[chosen], 0, height[chosen], colors=colour, linewidth=1.2, label=label)
    gap = (np.ptp(spectrum.mz) + 10) / _LABELS_ACROSS
    labelled: list[float] = []
    for mz, ion in peaks.sort_values("intensity", ascending=False)[["mz", "ion"]].itertuples(index=False):
        if all(abs(mz - other) > gap for other in labelled):
            labelled.append(mz)
            ax.annotate(
                typeset(ion), (mz, height[np.abs(spectrum.mz - mz) < gap / 2].max()), xytext=(0, 3),
                textcoords="offset points", rotation=90, ha="center", va="bottom", fontsize=8,
            )  # fmt: skip
    ax.set(xlabel="m/z", ylabel="Intensity, % of base peak", ylim=(0, 135), yticks=range(0, 101, 25))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=8)
    return ax
