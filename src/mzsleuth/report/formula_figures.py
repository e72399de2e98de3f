"""Figures of one formula candidate: the annotated spectrum and the two-dimensional fragment plot."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mzsleuth.formula import Explanation
from mzsleuth.report.axes import new_axes, typeset

EXPLAINED, UNEXPLAINED, ISOTOPE, EDGE = "#0072B2", "#D55E00", "#999999", "#009E73"
_LABELS_ACROSS = 45


def _peak_kinds(explanation: Explanation) -> list[tuple[str, str, np.ndarray]]:
    explained = np.isin(np.arange(len(explanation.spectrum)), explanation.peak)
    isotope = explanation.is_isotope & ~explained
    kinds = [("isotope line", ISOTOPE, isotope), ("unexplained", UNEXPLAINED, ~explained & ~isotope)]
    return [kind for kind in (*kinds, ("explained", EXPLAINED, explained)) if kind[2].any()]


def _mz_limits(explanation: Explanation) -> tuple[float, float]:
    """From the lightest peak to a little past the parent, or past any strong peak above it."""
    mz, intensity = explanation.spectrum.mz, explanation.spectrum.intensity
    low, high = min(mz[0], explanation.mz[-1]), max(mz[intensity >= 5].max(), explanation.mz.max())
    margin = 0.04 * (high - low) + 5
    return low - margin, high + margin


def plot_annotated_spectrum(explanation: Explanation, ax: Axes | None = None) -> Axes:
    """The peaks, coloured by whether the candidate explains them, the parent and tallest ones labelled."""
    ax = ax or new_axes()
    spectrum = explanation.spectrum
    for label, colour, chosen in _peak_kinds(explanation):
        ax.vlines(
            spectrum.mz[chosen], 0, spectrum.intensity[chosen], colors=colour, linewidth=1.2, label=label
        )
    low, high = _mz_limits(explanation)
    heights = np.where(explanation.peak >= 0, spectrum.intensity[explanation.peak], 0)
    gap = (high - low) / _LABELS_ACROSS
    labelled: list[float] = []
    for vertex in (len(heights) - 1, *np.argsort(-heights[:-1])):
        mz = explanation.mz[vertex]
        if not labelled or (heights[vertex] >= 2 and all(abs(mz - other) > gap for other in labelled)):
            labelled.append(mz)
            clear_height = spectrum.intensity[abs(spectrum.mz - mz) < gap / 2].max(initial=0)
            ax.annotate(
                typeset(explanation.ions[vertex]), (mz, clear_height),
                xytext=(0, 3), textcoords="offset points", rotation=90, ha="center", va="bottom", fontsize=8,
            )  # fmt: skip
    ax.plot(explanation.mz[-1], 0, "^", color="black", clip_on=False, markersize=5, label="parent")
    ax.set(
        xlim=(low, high),
        ylim=(0, 150),
        yticks=range(0, 101, 25),
        xlabel="m/z",
        ylabel="Relative intensity (%)",
    )
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=8, borderaxespad=0)
    return ax


def plot_fragment_map(explanation: Explanation, ax: Axes | None = None) -> Axes:
    """The two-dimensional fragment plot of Li et al. (Fig. 6): a dot for each subformula pair."""
    ax = ax or new_axes()
    spectrum, limits = explanation.spectrum, _mz_limits(explanation)
    for _, colour, chosen in _peak_kinds(explanation):
        mz, reach = spectrum.mz[chosen], 0.01 + 0.0009 * spectrum.intensity[chosen]
        ax.vlines(mz, 1 - reach, 1, colors=colour, linewidth=1, transform=ax.get_xaxis_transform())
        ax.hlines(mz, 0, reach, colors=colour, linewidth=1, transform=ax.get_yaxis_transform())
    ax.plot(limits, limits, color="#DDDDDD", linewidth=0.8, zorder=0)
    heavier, lighter = explanation.mz[explanation.edges.T]
    size = float(np.clip(500 / len(explanation.mz), 3, 25))
    ax.scatter(heavier, lighter, s=size, color=EDGE, linewidths=0, label="subformula")
    ax.scatter(explanation.mz, explanation.mz, s=size, color=EXPLAINED, linewidths=0, label="explained peak")
    lines = [f"vertices: {len(explanation.mz)}, edges: {len(heavier)}"]
    if len(explanation.mz) > 1:
        loss = explanation.ions[-1].neutral() - explanation.ions[-2].neutral()
        lines.append(f"smallest loss {loss.mass:.3f} ({typeset(loss)})")
    ax.legend(
        title="\n".join(lines), loc="upper left", bbox_to_anchor=(0.11, 0.89), frameon=False, alignment="left"
    )
    ax.set(xlim=limits, ylim=limits, xlabel="m/z of the heavier ion", ylabel="m/z of the lighter ion")
    return ax


def candidate_figure(explanation: Explanation) -> Figure:
    """Both plots over one m/z axis. Needs no display."""
    figure = Figure(figsize=(8, 10), layout="constrained")
    above, below = figure.subplots(2, height_ratios=(2, 3))
    plot_annotated_spectrum(explanation, above)
    plot_fragment_map(explanation, below)
    name = " ".join(explanation.spectrum.name.split())[:70]
    figure.suptitle(f"{name}\n{explanation.formula} as {explanation.adduct}".strip(), parse_math=False)
    return figure
