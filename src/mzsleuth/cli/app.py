"""The `mzsleuth` command and its exit codes."""

import atexit
import io
import os
import shutil
import sys
import tempfile
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from mzsleuth._version import __version__
from mzsleuth.cli import peaks, properties, structure
from mzsleuth.cli.common import note, warn
from mzsleuth.cli.demo import demo
from mzsleuth.cli.formula import formula
from mzsleuth.cli.info import info
from mzsleuth.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(demo)
app.command()(info)
app.command()(formula)
app.add_typer(peaks.app, name="peaks")
app.add_typer(structure.app, name="structure")
app.add_typer(properties.app, name="properties")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"mzsleuth {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks. Works in any position.")] = False,
) -> None:
    """Say what is in a mass spectrum, and how sure that is.

    Example: mzsleuth demo -o demo
    """


def run(arguments: Sequence[str]) -> int:
    """Run a command. Returns 0, 2 for a wrong call or unusable input, or 1 for our own fault."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            app([argument for argument in arguments if argument != "--debug"], prog_name="mzsleuth")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except Exception as error:
        if "--debug" in arguments:
            traceback.print_exc()
        if isinstance(error, InputError):
            note(f"error: {error}")
            return 2
        if isinstance(error, MemoryError):
            note("error: this computer has too little free memory for the input; split it, and run each part")
            return 2
        note(
            f"internal error: {type(error).__name__}: {error}. Please report it, with the output of --debug."
        )
        return 1
    return 0


def _provide_kernel_cache() -> None:
    """Numba caches beside the package, or else in the user's cache folder. With neither, it will not run."""
    user_folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    existing = next(filter(os.path.exists, (user_folder, *user_folder.parents)), user_folder)
    if "NUMBA_CACHE_DIR" in os.environ or any(
        os.access(at, os.W_OK) for at in (Path(__file__).parent, existing)
    ):
        return
    os.environ["NUMBA_CACHE_DIR"] = temporary = tempfile.mkdtemp(prefix="mzsleuth-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    warn("compiled kernels cannot be kept, so every run is slow; set NUMBA_CACHE_DIR to a folder of yours")


def main() -> None:
    """The installed entry point."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a Windows code page lacks many characters
    _provide_kernel_cache()
    sys.exit(run(sys.argv[1:]))
