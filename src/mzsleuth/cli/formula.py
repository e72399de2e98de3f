"""The `formula` command."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mzsleuth.cli import common
from mzsleuth.errors import InputError, Skipped

if TYPE_CHECKING:
    from mzsleuth.formula import FormulaResult
    from mzsleuth.spectrum import Spectrum

MAX_PLOTTED = 200
_SCANS, _PUBLISHED, _EXTRAS = "Chromatograms", "Published methods", "More output"


class FormulaMethod(StrEnum):
    auto = "auto"
    product = "product"
    edges = "edges"
    vertices = "vertices"


class Graph(StrEnum):
    fragments = "fragments"
    losses = "losses"


def formula(
    files: common.Files,
    output: common.Output,
    elements: Annotated[
        str | None,
        typer.Option(help="Such as CHNOPS, C5-30HN0-2O or CHO\\[13C]6.", show_default="CHNOPSFClBrISi"),
    ] = None,
    ppm: Annotated[
        float | None,
        typer.Option(
            metavar="SIGMA", help="One standard deviation of the mass error.", show_default="estimated"
        ),
    ] = None,
    adduct: Annotated[
        list[str] | None, typer.Option(help="Try this ion, such as M+Na, whatever the file says. Repeatable.")
    ] = None,
    parent_range: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LOW HIGH", help="Search this m/z range for the parent, whatever the file says."
        ),
    ] = None,
    precursor: Annotated[
        float | None,
        typer.Option(metavar="MZ", help="The precursor of every spectrum, whatever the file says."),
    ] = None,
    ei: Annotated[bool, typer.Option("--ei", help="The spectra are EI, whatever the file says.")] = False,
    mass_bias: Annotated[
        float | None,
        typer.Option(
            metavar="PPM",
            help="How much too high the masses are; 0 corrects nothing.",
            show_default="estimated",
        ),
    ] = None,
    mass_list: Annotated[
        bool, typer.Option("--mass-list", help="Give each peak a formula, as the ion of another compound.")
    ] = False,
    merge_features: Annotated[
        bool, typer.Option("--merge-features", help="Merge the MS/MS spectra that share a feature ID.")
    ] = False,
    no_known_formulas: Annotated[
        bool,
        typer.Option("--no-known-formulas", help="Do not favour the formulas of known compounds."),
    ] = False,
    noise: Annotated[
        float | None, typer.Option(help="Ignore fragments below this share of the base peak.")
    ] = None,
    top: common.Top = 10,
    method: Annotated[
        FormulaMethod, typer.Option(help="Ours (auto), or a score of Li et al. (2023).", case_sensitive=False)
    ] = FormulaMethod.auto,
    scan: Annotated[
        list[int] | None,
        typer.Option(min=1, help="Only this scan, from 1. Repeatable.", rich_help_panel=_SCANS),
    ] = None,
    rt: Annotated[
        list[float] | None,
        typer.Option(
            metavar="MINUTES", help="Only the scan nearest this time. Repeatable.", rich_help_panel=_SCANS
        ),
    ] = None,
    background: Annotated[
        str,
        typer.Option(
            metavar="auto|none|SCANS",
            help="Subtract from a picked scan: an earlier one (auto), or the mean of scans like 70,90.",
            rich_help_panel=_SCANS,
        ),
    ] = "auto",
    parent_window: Annotated[
        float, typer.Option(help="The parent's window, in standard deviations.", rich_help_panel=_PUBLISHED)
    ] = 3.0,
    fragment_window: Annotated[
        float | None,
        typer.Option(
            help="The same for fragments.", show_default="1, or 3 in a search", rich_help_panel=_PUBLISHED
        ),
    ] = None,
    weight: Annotated[
        float, typer.Option(help="The power of the vertex score in product.", rich_help_panel=_PUBLISHED)
    ] = 1.0,
    graph: Annotated[
        Graph, typer.Option(help="Match fragments, or their neutral losses.", rich_help_panel=_PUBLISHED)
    ] = Graph.fragments,
    fragments: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write every candidate's fragments to this table.", rich_help_panel=_EXTRAS
        ),
    ] = None,
    plots: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write figures, fragment tables and GraphML graphs here.",
            rich_help_panel=_EXTRAS,
        ),
    ] = None,
    plot_top: Annotated[
        int, typer.Option(min=1, help="Candidates to plot for each spectrum.", rich_help_panel=_EXTRAS)
    ] = 1,
    report: common.Report = None,
) -> None:
    """Find the molecular formulas of accurate-mass EI or MS/MS spectra, or of a list of masses.

    Example: mzsleuth formula spectra.mgf -o formulas.csv

    Example: mzsleuth formula run.cdf --scan 788 --elements CHNOS -o peak.csv --plots figures
    """
    from mzsleuth.formula import FormulaSettings, find_formulas
    from mzsleuth.io import read_many
    from mzsleuth.io.output import write_table

    inputs = common.expand_inputs(files)
    common.check_outputs(inputs, output, fragments, report=report)
    if plots and plots.is_file():
        raise InputError(f"{plots} is a file; --plots needs a folder")
    settings = FormulaSettings(
        method=method.value, elements=elements, sigma_ppm=ppm, top=top, adducts=tuple(adduct or ()),
        parent_range=parent_range, noise=noise, parent_window=parent_window, fragment_window=fragment_window,
        weight=weight, graph=graph.value, keep_spectra=None if fragments else MAX_PLOTTED,
        precursor_mz=precursor, ei=ei, mass_bias_ppm=mass_bias, mass_list=mass_list,
        merge_features=merge_features, known_formulas=not no_known_formulas,
    )  # fmt: skip
    unread: list[Skipped] = []
    spectra: Iterable[Spectrum]
    if scan or rt:
        chosen = _background_scans(background)
        spectra = [
            s
            for path in inputs
            for s in _picked(path, scan or [], rt or [], chosen, method is FormulaMethod.auto)
        ]
    elif background.lower() not in ("auto", "none"):
        raise InputError("--background needs --scan or --rt, to say what it is subtracted from")
    else:
        spectra = read_many(inputs, unread.append)
    with common.progress_bar() as progress:
        result = find_formulas(spectra, settings, progress)
    result.skipped[:0] = unread
    result.settings |= {"scans": scan, "retention_min": rt, "background": background}
    if result.table.empty:
        common.tell_problems(result.warnings, result.skipped[1:])
        raise InputError(
            f"no formula was found. {result.skipped[0] if result.skipped else 'There are no spectra.'}"
        )
    common.finish(result, output, inputs, report)
    if fragments:
        write_table(result.fragments(), fragments)
    if plots:
        _write_plots(result, plots, plot_top, inputs)


def _background_scans(text: str) -> list[int] | None:
    """The scans that --background names; None leaves the choice to us."""
    if text.lower() in ("auto", "none"):
        return None if text.lower() == "auto" else []
    try:
        return [int(number) for number in text.split(",")]
    except ValueError:
        raise InputError(
            f"--background must be auto, none, or scan numbers such as 70,90; got {text!r}"
        ) from None


def _picked(
    path: Path, scans: list[int], times_min: list[float], background: list[int] | None, is_auto: bool
) -> Iterator[Spectrum]:
    """The chosen scans of one file without their background, each MS/MS scan after its MS1."""
    from mzsleuth.formula.scans import BACKGROUND_OFFSETS, subtract_nearby_background
    from mzsleuth.io import detect_format, pair_with_ms1, pick_scan, read, subtract_background
    from mzsleuth.io.scans import MS1_KEY

    picked = [pick_scan(path, scan=number, background=background or ()) for number in scans]
    picked += [pick_scan(path, retention_min=time, background=background or ()) for time in times_min]
    is_run = path.is_file() and detect_format(path).lower().startswith(("andi", "mzml", "mzxml"))
    offsets = BACKGROUND_OFFSETS if is_auto else BACKGROUND_OFFSETS[:1]
    wanted = {spectrum.index - offset for spectrum in picked for offset in (0, *offsets)}
    nearby = {}
    for spectrum, survey in pair_with_ms1(read(path, lambda _: None)) if path.is_file() else ():
        if spectrum.index in wanted:
            nearby[spectrum.index] = spectrum, survey
        if spectrum.index >= max(wanted):
            break
    for spectrum in picked:
        if MS1_KEY not in spectrum.metadata and (survey := nearby.get(spectrum.index, (None, None))[1]):
            yield survey
        elif background is None and is_run and spectrum.precursor_mz is None:
            earlier = [nearby[spectrum.index - n][0] for n in offsets if spectrum.index - n in nearby]
            alike = [
                s
                for s in earlier
                if (s.polarity, s.ms_level, s.precursor_mz) == (spectrum.polarity, spectrum.ms_level, None)
            ]
            spectrum = (subtract_nearby_background if is_auto else subtract_background)(spectrum, alike)
        if subtracted := spectrum.metadata.get("background_scans"):
            common.note(f"{path.name}, scan {spectrum.index + 1}: subtracted scan {subtracted} as background")
        yield spectrum


def _write_plots(result: FormulaResult, folder: Path, top: int, inputs: list[Path]) -> None:
    from mzsleuth.io.landing import check_output
    from mzsleuth.io.output import write_table, write_text
    from mzsleuth.report.axes import save_figure
    from mzsleuth.report.formula_figures import candidate_figure

    rows = result.table[result.table["rank"] <= top]
    if len(rows) > MAX_PLOTTED:
        common.warn(
            f"only the first {MAX_PLOTTED} of {len(rows):,} candidates are plotted; pick others with --scan"
        )
    stems: set[str] = set()
    with common.progress_bar() as progress:
        for label, row in rows.head(MAX_PLOTTED).iterrows():
            explanation = result.explain(label)
            stem = f"{Path(row['file']).name}_{row['index']}_rank{row['rank']}_{row['formula']}"
            stem += f"_{label}" * (stem in stems)  # files of one name from several folders
            stems.add(stem)
            figure, table, graph = paths = [
                folder / f"{stem}.{suffix}" for suffix in ("png", "csv", "graphml")
            ]
            for path in paths:
                check_output(path, inputs)
            save_figure(candidate_figure(explanation), figure)
            write_table(explanation.table, table)
            write_text(explanation.to_graphml(), graph)
            progress("Plotting", len(stems), min(len(rows), MAX_PLOTTED))
    common.note_written(f"Wrote figures, fragment tables and graphs to {folder}")
