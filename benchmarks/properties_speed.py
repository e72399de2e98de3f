"""Time and peak memory of `properties train` and `predict`, auto beside published, as whole commands.

MZSLEUTH_DATA=... python benchmarks/properties_speed.py
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path

from mzsleuth.io import read, write_msp

UNKNOWNS = 10_000


def run(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak megabytes (NaN on Windows)."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "mzsleuth", "properties", *map(str, arguments)]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    if hasattr(os, "wait4"):
        _, status, usage = os.wait4(process.pid, 0)
        megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    else:
        status, megabytes = process.wait(), float("nan")
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return time.perf_counter() - start, megabytes


def main(folder: Path) -> None:
    data = Path(os.environ["MZSLEUTH_DATA"]) / "gc"
    standards = data / "standards_spectra.csv", data / "standards_properties.csv"
    unknowns = folder / "unknowns.msp"
    write_msp(islice(cycle([*read(standards[0]), *read(data / "osaka_tms.msp")]), UNKNOWNS), unknowns)
    run("train", *standards, "-o", folder / "warm.model", "--method", "published")  # compiles the kernels
    print(f"| Method | Train on 135, with validation (s) | Predict {UNKNOWNS:,} (s) | Peak memory (MB) |")
    print("|---|---|---|---|")
    for method in ("published", "auto"):
        model = folder / f"{method}.model"
        training_s, _ = run("train", *standards, "-o", model, "--method", method)
        predicting_s, megabytes = run("predict", unknowns, "--model", model, "-o", folder / "out.csv")
        print(f"| {method} | {training_s:.1f} | {predicting_s:.1f} | {megabytes:.0f} |")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
