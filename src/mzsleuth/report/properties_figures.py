"""Figures of predicted properties."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mzsleuth.chem.volatility import VOLATILITY_CLASSES
from mzsleuth.errors import InputError
from mzsleuth.properties.prediction import concentration_shift
from mzsleuth.report.axes import new_axes

if TYPE_CHECKING:
    import pandas as pd

    from mzsleuth.properties import PropertyPredictions, PropertyTraining

_LABELS = {
    "carbon_number": "Carbon number",
    "o_to_c": "O:C",
    "oxidation_state": "Carbon oxidation state",
    "log10_vp_atm": "log$_{10}$ vapour pressure (atm)",
}
_BLUE, _ORANGE = "#0072B2", "#D55E00"
_MOST_WITH_BARS = 60


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def plot_predicted_against_true(
    training: PropertyTraining, target: str = "carbon_number", ax: Axes | None = None
) -> Axes:
    """Each standard's cross-validated prediction against its label, with suspect labels named."""
    if target not in training.model.targets:
        raise InputError(f"target must be one of {', '.join(training.model.targets)}; got {target!r}")
    ax, table = ax or new_axes(), training.held_out.dropna(subset=[target, f"{target}_true"])
    true, predicted = table[f"{target}_true"], table[target]
    ax.axline((true.min(), true.min()), slope=1, color="0.5", linewidth=0.8)
    ax.vlines(true, table[f"{target}_low"], table[f"{target}_high"], color=_BLUE, alpha=0.2, linewidth=1)
    ax.scatter(true, predicted, s=12, color=_BLUE)
    from_formula = target in ("carbon_number", "o_to_c", "oxidation_state")
    suspects = training.suspects[training.suspects["label"].isin([target, "formula"][: 1 + from_formula])]
    for _, row in table.merge(suspects[["file", "index", "name"]].drop_duplicates()).iterrows():
        place = row[f"{target}_true"], row[target]
        ax.scatter(*place, s=45, facecolor="none", edgecolor=_ORANGE)
        ax.annotate(_plain(row["name"]), place, (5, 3), textcoords="offset points", color=_ORANGE, size=8)
    title = f"{_LABELS.get(target, _plain(target))}: MAE {(predicted - true).abs().mean():.2g}"
    ax.set(xlabel="True", ylabel="Predicted when held out", title=title)
    return ax


def _scatter(ax: Axes, table: pd.DataFrame, x: pd.Series, y: str) -> None:
    unlike = table["unlike_standards"]
    size = 22 if len(table) <= 500 else 5
    if len(table) <= _MOST_WITH_BARS:
        ax.vlines(x, table[f"{y}_low"], table[f"{y}_high"], color="0.75", linewidth=0.8, zorder=1)
    ax.scatter(x[~unlike], table[y][~unlike], s=size, color=_BLUE, label="Like the standards", zorder=3)
    if unlike.any():
        style = {"facecolor": "none", "edgecolor": _ORANGE, "label": "Unlike any standard"}
        ax.scatter(x[unlike], table[y][unlike], s=size, zorder=2, **style)  # type: ignore[arg-type]
        ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False)
    ax.set_ylabel(_LABELS[y])


def plot_oxidation_state(predictions: PropertyPredictions, ax: Axes | None = None) -> Axes:
    """Oxidation state against carbon number, which falls to the right as in Kroll et al. (2011)."""
    ax, table = ax or new_axes(), predictions.table
    carbons = table["carbon_number"]
    if len(table) <= _MOST_WITH_BARS:
        bounds = table["carbon_number_low"], table["carbon_number_high"]
        ax.hlines(table["oxidation_state"], *bounds, color="0.75", linewidth=0.8, zorder=1)
    _scatter(ax, table, carbons, "oxidation_state")
    ax.set_xlabel(_LABELS["carbon_number"])
    ax.xaxis.set_inverted(True)
    return ax


def plot_volatility_basis_set(predictions: PropertyPredictions, ax: Axes | None = None) -> Axes:
    """O:C against saturation concentration. The molar mass follows from the predicted C, H and O."""
    ax, table = ax or new_axes(), predictions.table
    shift = concentration_shift(table)
    if len(table) <= _MOST_WITH_BARS:
        bounds = table["log10_vp_atm_low"] + shift, table["log10_vp_atm_high"] + shift
        ax.hlines(table["o_to_c"], *bounds, color="0.75", linewidth=0.8, zorder=1)
    _scatter(ax, table, table["log10_vp_atm"] + shift, "o_to_c")
    left, right = min(ax.get_xlim()[0], -6), max(ax.get_xlim()[1], 8)
    edges = np.clip([left, *VOLATILITY_CLASSES.values()], left, right)
    for at, name in enumerate(VOLATILITY_CLASSES):
        ax.axvspan(edges[at], edges[at + 1], color="0.94" if at % 2 else "white", zorder=0)
        ax.text(
            edges[at : at + 2].mean(), 1.01, name, transform=ax.get_xaxis_transform(), ha="center", size=8
        )
    ax.set(xlim=(left, right), xlabel="log$_{10}$ C$_0$ (µg m$^{-3}$) at 298 K")
    return ax


def training_figure(training: PropertyTraining) -> Figure:
    """Predicted against true, one panel a target."""
    targets = training.model.targets
    columns, rows = min(2, len(targets)), (len(targets) + 1) // 2
    figure = Figure(figsize=(4.6 * columns, 4 * rows), layout="constrained")
    for number, target in enumerate(targets, 1):
        plot_predicted_against_true(training, target, figure.add_subplot(rows, columns, number))
    return figure


def prediction_figure(predictions: PropertyPredictions) -> Figure:
    """The two property spaces side by side."""
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    plot_oxidation_state(predictions, figure.add_subplot(1, 2, 1))
    plot_volatility_basis_set(predictions, figure.add_subplot(1, 2, 2))
    return figure
