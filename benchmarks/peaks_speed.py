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
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

LOW, HIGH, MOST_PEAKS = 200, 600, 12


def scipy_free_fits(folder: Path, every: int, tuned: bool) -> float:
    """Seconds for 0 to 12 peaks at each unit mass, each fit started from the last, minimising Eq. 1.

    Plain: the data as they are, and a spline of the shape for each peak. Tuned: scaled parameters, and one
    linear interpolation for all peaks.
    """
    mz, signal = pd.read_csv(folder / "spectrum.csv").to_numpy().T
    offset, height = pd.read_csv(folder / "shape.csv").to_numpy().T.copy()
    resolution = pd.read_csv(folder / "resolution.csv").to_numpy().T
    spline = CubicSpline(offset, height)

    def model(values, x, sigma):
        if tuned:
            return values[0] + values[1::2] @ np.interp(x - values[2::2, None], offset, height, 0, 0)
        total = np.full(len(x), values[0])
        for top, centre in zip(values[1::2], values[2::2], strict=True):
            total += top * spline(np.clip((x - centre) / sigma, offset[0], offset[-1]))
        return total

    def residuals(values, x, y, sigma):
        fitted = np.maximum(model(values, x, sigma), 1e-12)
        return (y - fitted) / np.sqrt(fitted)

    units = range(LOW + every // 2, HIGH + 1, every)
    start = time.perf_counter()
    for unit in units:
        inside = np.abs(mz - unit) < 0.5
        x, y, sigma = mz[inside] - unit, signal[inside], unit / (2.3548 * np.interp(unit, *resolution))
        if tuned:
            x, y = x / sigma, y / y.max()
        values = np.array([np.median(y)])
        for peaks in range(MOST_PEAKS + 1):
            bounds = ([1e-9] + [0, x[0]] * peaks, [np.inf] + [np.inf, x[-1]] * peaks)
            values = least_squares(residuals, values, bounds=bounds, args=(x, y, sigma)).x
            top = residuals(values, x, y, sigma).argmax()
            values = np.append(values, [max((y - model(values, x, sigma))[top], 1e-6), x[top]])
    return (time.perf_counter() - start) * (HIGH - LOW + 1) / len(units)


def main(scratch: Path, every: int) -> None:
    folder = Path(os.environ["MZSLEUTH_DATA"]) / "tof" / "cims_nitrate"
    functions = ("--shape", folder / "shape.csv", "--resolution", folder / "resolution.csv")

    def fit(high, *options):
        common = ("--chemistry", "nitrate", "--range", LOW, high, "-o", scratch / "peaks.csv")
        return run_command("peaks", "fit", folder / "spectrum.csv", *common, *options)

    for method in ("published", "auto"):
        fit(LOW + 5, "--method", method)  # compiles the kernels
    plain, tuned = (scipy_free_fits(folder, every, tuned) for tuned in (False, True))
    print("| Run | Seconds | Times faster than plain | than tuned | Peak MB | Seconds for m/z 200-240 |")
    print("|---" * 6 + "|")
    print(f"| SciPy, plain, free fits only | {plain:.0f} | | | | |")
    print(f"| SciPy, tuned, free fits only | {tuned:.0f} | | | | |")
    for name, options in (
        ("`published`", ("--method", "published", *functions)),
        ("`auto`", functions),
        ("`auto`, nothing given", ()),
    ):
        (seconds, megabytes), (tenth, _) = fit(HIGH, *options), fit(LOW + 40, *options)
        ratios = f"{plain / seconds:.0f} | {tuned / seconds:.0f}"
        print(f"| {name} | {seconds:.1f} | {ratios} | {megabytes:.0f} | {tenth:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=20)
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().every)
