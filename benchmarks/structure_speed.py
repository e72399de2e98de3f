"""Time and memory of `structure rank` from a warm index, beside an earlier checkout.

    MZSLEUTH_DATA=/path/to/data python benchmarks/structure_speed.py --baseline PATH [--cache FOLDER]

Each line is a whole command in a new process, on the 208 CASMI challenges and 623,071 structures. The two
indexes are made first, which takes three minutes unless --cache holds them from an earlier run; the rest
takes one.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from structure_split import data_folder

REPEATS = 3


def run(checkout: Path, folder: Path) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak memory in GB."""
    data = data_folder() / "structures"
    command = [sys.executable, "-m", "mzsleuth", "structure", "rank", data / "casmi2016_challenges.msp"]
    command += ["--candidates", data / "structures.tsv.gz", "-o", folder / "hits.csv"]
    environment = os.environ | {"MZSLEUTH_CACHE": str(folder), "PYTHONPATH": str(checkout / "src")}
    # Both keep their bytecode, as an installed package does.
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    start, cpu_s, peak = time.perf_counter(), 0.0, 0
    with (folder / "log.txt").open("w") as log:
        process = psutil.Popen(list(map(str, command)), env=environment, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                cpu_s, peak = sum(process.cpu_times()[:2]), max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit((folder / "log.txt").read_text())
    return time.perf_counter() - start, cpu_s, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--baseline", type=Path, required=True, help="a checkout of commit 6227979")
    parser.add_argument("--cache", type=Path, help="keep the indexes in this folder, for later runs")
    options = parser.parse_args()
    checkouts = {"Commit 6227979": options.baseline.resolve(), "Now": Path(__file__).resolve().parents[1]}
    with tempfile.TemporaryDirectory() as name:
        folder = options.cache or Path(name)
        folder.mkdir(parents=True, exist_ok=True)
        # The first run of each fills its index and compiles its kernels, so the fastest run counts.
        found = {label: min(run(path, folder) for _ in range(REPEATS)) for label, path in checkouts.items()}
    print("| From a warm index | Wall time, s | CPU time, s | Peak memory, GB | Times faster |")
    print("|---|---|---|---|---|")
    for label, (wall_s, cpu_s, peak_gb) in found.items():
        ratio = found["Commit 6227979"][0] / wall_s
        print(f"| {label} | {wall_s:.1f} | {cpu_s:.1f} | {peak_gb:.2f} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
