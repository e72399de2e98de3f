"""Options, messages, progress and output that all commands share."""

from __future__ import annotations

import glob
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mzsleuth.errors import InputError, Skipped

if TYPE_CHECKING:
    from mzsleuth.parallel import Progress
    from mzsleuth.result import Result

_SKIPS_SHOWN = 10
_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
_LOG_INTERVAL_S = 10.0


class Method(StrEnum):
    auto = "auto"
    published = "published"


Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="Input files; wildcards work on Windows too.")
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The result: .csv, .tsv, .parquet or .xlsx.")]
MethodOption = Annotated[Method, typer.Option(help="Ours (auto), or the paper's.", case_sensitive=False)]
Report = Annotated[
    Path | None,
    typer.Option(metavar="FILE.html", help="Also write one offline page to review the result in."),
]
Top = Annotated[int, typer.Option(min=1, help="Candidates to keep for each spectrum.")]


def note(message: str) -> None:
    """Tell the user something, on standard error."""
    print(message, file=sys.stderr, flush=True)


def warn(message: str) -> None:
    note(f"warning: {message}")


def expand_inputs(files: Iterable[Path]) -> list[Path]:
    """Expand the wildcards that Windows shells leave alone, and refuse names that match nothing."""
    found = []
    for file in files:
        matches = [file] if file.exists() else [Path(name) for name in sorted(glob.glob(str(file)))]  # noqa: PTH207
        if not matches:
            raise InputError(f"{file}: no such file; check the name and the folder")
        found += matches
    return found


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a progress callback: bars on a terminal, otherwise a line now and then."""
    with _compilation_notice():
        if not sys.stderr.isatty():
            yield _progress_lines()
            return
        from rich.console import Console
        from rich.progress import Progress as Bars

        with Bars(console=Console(stderr=True), transient=True) as bars:
            tasks: dict[str, Any] = {}

            def update(stage: str, done: int, total: int | None) -> None:
                if stage not in tasks:
                    tasks[stage] = bars.add_task(stage)
                label = stage if total else f"{stage} ({done:,})"
                bars.update(tasks[stage], completed=done, total=total, description=label)

            yield update


def _progress_lines() -> Progress:
    last = time.monotonic()

    def update(stage: str, done: int, total: int | None) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_INTERVAL_S:
            last = time.monotonic()
            note(f"{stage}: {done:,}" + (f" of {total:,}" if total else ""))

    return update


@contextmanager
def _compilation_notice() -> Iterator[None]:
    """Say once why the first run is slow. Kernels loaded from the cache raise no such event."""
    if "numba" not in sys.modules:
        yield
        return
    from numba.core import event

    class Notice(event.Listener):
        said = False

        def on_start(self, _: object) -> None:
            if not self.said:
                self.said = True
                note("Compiling kernels for this computer. It takes under a minute, on the first run only.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


def check_table_output(output: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse an unusable `-o` before the work starts."""
    from mzsleuth.io.output import TABLE_SUFFIXES, check_output

    check_output(output, inputs, TABLE_SUFFIXES)


def check_outputs(
    inputs: Sequence[Path | None],
    *tables: Path | None,
    model: Path | None = None,
    figure: Path | None = None,
    report: Path | None = None,
) -> None:
    """Refuse, before the work starts, any output that is unusable or has the name of another."""
    from mzsleuth.io.output import check_output

    for table in filter(None, tables):
        check_table_output(table, inputs)
    if model:
        check_output(model, inputs)
    if figure:
        check_output(figure, inputs, _FIGURE_SUFFIXES)
    check_report(report, inputs)
    paths = [path.resolve() for path in (*tables, model, figure, report) if path]
    if twice := [path for path in paths if paths.count(path) > 1]:
        raise InputError(f"two outputs have the same name, {twice[0].name}; give each its own")


def tell_problems(
    warnings: Iterable[str],
    skipped: Sequence[Skipped],
    listed_by: str = "the settings file beside the result",
) -> None:
    """Show the warnings, and the first of the skipped records."""
    for message in warnings:
        warn(message)
    for item in skipped[:_SKIPS_SHOWN]:
        note(f"skipped {item}")
    if len(skipped) > _SKIPS_SHOWN:
        note(f"{len(skipped):,} skipped in all; {listed_by} lists each.")


def check_report(report: Path | None, inputs: Iterable[Path | None]) -> None:
    """Refuse an unusable `--report` before the work starts."""
    from mzsleuth.io.output import check_output

    if report:
        check_output(report, inputs, (".html", ".htm"))


def save_report(result: Result, report: Path | None, inputs: Iterable[Path | None]) -> None:
    if report:
        from mzsleuth.report import write_report

        write_report(result, report, [item for item in inputs if item])
        note(f"Wrote {report}")


def finish(
    result: Result,
    output: Path,
    inputs: Sequence[Path | None],
    report: Path | None = None,
    write: Callable[[Any, Path], None] | None = None,
) -> None:
    """Write a result (its table, unless `write` is given), its settings and its report, and sum it up."""
    from mzsleuth.io.output import check_output, write_settings, write_table

    check_output(output, inputs)
    if write:
        write(result, output)
    else:
        write_table(result.table, output)
    write_settings(output, result.settings, inputs, result.skipped, result.warnings)
    tell_problems(result.warnings, result.skipped)
    note(f"{result.summary()}. Wrote {output}")
    save_report(result, report, inputs)
