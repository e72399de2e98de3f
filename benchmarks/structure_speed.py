"""Time and memory of the `structure` command with the default method. It takes about 90 s on two cores.

    MZSLEUTH_DATA=/path/to/data python benchmarks/structure_speed.py

Each line is a whole command in a new process. Kernels are compiled beforehand, as after any first run.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil
from structure_split import block, data_folder

from mzsleuth.io import read, write_msp


def run(folder: Path, *arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak memory in GB."""
    command = [sys.executable, "-m", "mzsleuth", "structure", *map(str, arguments)]
    start, cpu_s, peak = time.perf_counter(), 0.0, 0
    with (folder / "log.txt").open("w") as log:
        process = psutil.Popen(
            command, env=os.environ | {"MZSLEUTH_CACHE": str(folder / "cache")}, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command, (folder / "log.txt").read_text())
    return time.perf_counter() - start, cpu_s, peak / 1e9


def main() -> None:
    data = data_folder()
    challenges, structures = (
        data / "structures" / "casmi2016_challenges.msp",
        data / "structures" / "structures.tsv.gz",
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        own = [s for s in read(data / "msms" / "library.msp.gz") if s.metadata["contributor"] == "Eawag"]
        chosen = set(sorted(set(map(block, own)))[:500])
        own = [spectrum for spectrum in own if block(spectrum) in chosen]
        write_msp(own, folder / "own.msp")
        write_msp(own[::200], folder / "few.msp")
        write_msp(islice(read(challenges), 1), folder / "one.msp")
        (folder / "one.smi").write_text("Nc1cccc2cc(ccc12)S(=O)(=O)O\n")
        run(folder, "train", folder / "few.msp", "-o", folder / "few.model")
        run(folder, "rank", folder / "one.msp", "--candidates", folder / "one.smi", "-o", folder / "one.csv")

        rank = ("rank", challenges, "--candidates", structures, "-o", folder / "hits.csv")
        print("| Command | Wall time, s | Budget, s | Share of budget | CPU time, s | Peak memory, GB |")
        print("|---|---|---|---|---|---|")
        for label, budget_s, arguments in (
            ("208 challenges against 623,071 structures, cold index", 120, rank),
            ("The same, warm index", 20, rank),
            (
                f"Tailoring to 500 compounds ({len(own):,} spectra)",
                120,
                ("train", folder / "own.msp", "-o", folder / "own.model"),
            ),
        ):
            wall_s, cpu_s, peak_gb = run(folder, *arguments)
            print(
                f"| {label} | {wall_s:.1f} | {budget_s} | {wall_s / budget_s:.0%} | {cpu_s:.1f} "
                f"| {peak_gb:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
