"""The measured logP values, and their fixed division into training, validation and test parts."""

import hashlib
import os
from pathlib import Path

import pandas as pd

from mzsleuth.io import read


def logp_parts() -> pd.DataFrame:
    """Return logp.csv with a ``part`` column: ``test`` (a fifth), ``validation`` or ``train``.

    The part follows from a hash of the InChIKey's first block. Compounds of the structure
    benchmarks (CASMI 2016, Eawag) are never learnt from: outside the test part they are ``unused``.
    """
    folder = Path(os.environ["MZSLEUTH_DATA"])
    table = pd.read_csv(folder / "structures" / "logp.csv")
    benchmarked = set(pd.read_csv(folder / "structures" / "casmi2016_answers.csv")["inchikey14"])
    for spectrum in read(folder / "msms" / "library.msp.gz"):
        if spectrum.metadata.get("contributor") == "Eawag" and spectrum.inchikey:
            benchmarked.add(spectrum.inchikey[:14])

    def part(key: str) -> str:
        percentile = int.from_bytes(hashlib.sha256(key.encode()).digest()[:8]) % 100
        if percentile < 20:
            return "test"
        if key in benchmarked:
            return "unused"
        return "validation" if percentile < 25 else "train"

    return table.assign(part=table["inchikey14"].map(part))
