"""Rebuild the built-in property model from the standards of Franklin et al. (2022; MIT licence).

MZSLEUTH_DATA=... python training/properties_model.py
"""

import os
from pathlib import Path

from mzsleuth import read
from mzsleuth.properties import read_properties, train_properties
from mzsleuth.properties.model import BUILT_IN

if __name__ == "__main__":
    folder = Path(os.environ["MZSLEUTH_DATA"]) / "gc"
    training = train_properties(
        read(folder / "standards_spectra.csv"), read_properties(folder / "standards_properties.csv")
    )
    training.model.save(BUILT_IN)
    print(training)
