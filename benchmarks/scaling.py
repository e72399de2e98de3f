"""Each job's first run, which compiles its kernels, and its time and memory at ten times the usual size.

    MZSLEUTH_DATA=... python benchmarks/scaling.py

It takes about five minutes on two cores. The large inputs repeat the usual ones, except for `peaks`.
"""

import os
import tempfile
from itertools import islice
from pathlib import Path

from commands import run_command

from mzsleuth.io import read, write_msp


def main(folder: Path) -> None:
    data = Path(os.environ["MZSLEUTH_DATA"])
    os.environ["MZSLEUTH_CACHE"] = str(folder / "cache")

    def repeated(name: str, count: int, times: int) -> Path:
        write_msp([*islice(read(data / name), count)] * times, path := folder / f"{count}x{times}.msp")
        return path

    cims = ("peaks", "fit", data / "tof/cims_nitrate/spectrum.csv", "--chemistry", "nitrate", "--range", 200)
    rank = ("structure", "rank", "--candidates", data / "structures/structures.tsv.gz")
    jobs = {
        "`peaks fit`, 40 unit masses": lambda times: (*cims, 199 + 40 * times),
        "`formula`, 600 spectra": lambda times: (
            "formula",
            repeated("msms/casmi2016_records.txt", 600, times),
        ),
        "`structure rank`, 208 spectra": lambda times: (
            *rank,
            repeated("structures/casmi2016_challenges.msp", 208, times),
        ),
        "`properties predict`, 8,600 spectra": lambda times: (
            "properties",
            "predict",
            repeated("gc/osaka_tms.msp", 430, 20 * times),
        ),
    }
    print("| Usual size | Compiling, s | Seconds | Peak MB | At ten times: seconds | Peak MB |")
    print("|---" * 6 + "|")
    for number, (name, arguments) in enumerate(jobs.items()):
        usual, large = ((*arguments(times), "-o", folder / "out.csv") for times in (1, 10))
        os.environ.pop("NUMBA_CACHE_DIR", None)
        run_command(*usual)  # so that the next run lacks only its kernels, not a candidate index
        os.environ["NUMBA_CACHE_DIR"] = str(folder / f"kernels{number}")
        (first, _), (seconds, megabytes), (longer, more) = (run_command(*a) for a in (usual, usual, large))
        sizes = f"{seconds:.1f} | {megabytes:.0f} | {longer:.1f} | {more:.0f}"
        print(f"| {name} | {max(first - seconds, 0):.0f} | {sizes} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
