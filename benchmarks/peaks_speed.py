"""The whole `peaks fit` command on the real CIMS spectrum, beside SciPy doing only the free fits.

    MZSLEUTH_DATA=... python benchmarks/peaks_speed.py [--every N]

SciPy needs minutes, so it fits every 20th unit mass and its time is scaled up; `--every 1` runs all.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from commands import run_command
from scipy.optimize import least_squares

LOW, HIGH, MOST_PEAKS = 200, 600, 12


def scipy_free_fits(folder: Path, every: int) -> float:
    """Seconds for 0 to 12 peaks at each unit mass, each fit started from the last, minimising Eq. 1."""
    mz, signal = pd.read_csv(folder / "spectrum.csv").to_numpy().T
    offset, height = pd.read_csv(folder / "shape.csv").to_numpy().T.copy()
    resolution = pd.read_csv(folder / "resolution.csv").to_numpy().T

    def model(values, x):
        return values[0] + values[1::2] @ np.interp(x - values[2::2, None], offset, height, left=0, right=0)

    def residuals(values, x, y):
        fitted = model(values, x)
        return (y - fitted) / np.sqrt(fitted)

    units = range(LOW + every // 2, HIGH + 1, every)
    start = time.perf_counter()
    for unit in units:
        inside = np.abs(mz - unit) < 0.5
        x = (mz[inside] - unit) * 2.3548 * np.interp(unit, *resolution) / unit
        y = signal[inside] / signal[inside].max()
        values = np.array([np.median(y)])
        for peaks in range(MOST_PEAKS + 1):
            bounds = ([1e-9] + [0, x[0] - 1] * peaks, [np.inf] + [np.inf, x[-1] + 1] * peaks)
            values = least_squares(residuals, values, bounds=bounds, args=(x, y)).x
            top = residuals(values, x, y).argmax()
            values = np.append(values, [max((y - model(values, x))[top], 1e-6), x[top]])
    return (time.perf_counter() - start) * (HIGH - LOW + 1) / len(units)


def main(scratch: Path, every: int) -> None:
    folder = Path(os.environ["MZSLEUTH_DATA"]) / "tof" / "cims_nitrate"
    functions = ("--shape", folder / "shape.csv", "--resolution", folder / "resolution.csv")

    def fit(high, *options):
        common = ("--chemistry", "nitrate", "--range", LOW, high, "-o", scratch / "peaks.csv")
        return run_command("peaks", "fit", folder / "spectrum.csv", *common, *options)

    for method in ("published", "auto"):
        fit(LOW + 5, "--method", method)  # compiles the kernels
    baseline = scipy_free_fits(folder, every)
    print("| Run | Seconds | Times faster | Peak MB | Seconds for m/z 200-240 |\n|---|---|---|---|---|")
    print(f"| SciPy, free fits only | {baseline:.0f} | 1 | | |")
    for name, options in (
        ("`published`", ("--method", "published", *functions)),
        ("`auto`", functions),
        ("`auto`, nothing given", ()),
    ):
        (seconds, megabytes), (tenth, _) = fit(HIGH, *options), fit(LOW + 40, *options)
        print(f"| {name} | {seconds:.1f} | {baseline / seconds:.0f} | {megabytes:.0f} | {tenth:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=20)
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().every)
