"""The subformulas of a known parent ion that explain a spectrum's peaks."""

from typing import NamedTuple

import numpy as np

from mzsleuth.chem import ELECTRON_MASS, Formula
from mzsleuth.chem.decompose import Alphabet, subformulas


class Annotation(NamedTuple):
    """One row an explained peak: its index, its ion's atom counts, and its mass error."""

    peak: np.ndarray
    counts: np.ndarray
    ppm_error: np.ndarray
    symbols: tuple[str, ...]


def annotate_peaks(
    mz: np.ndarray,
    ion: Formula,
    tolerance_ppm: float = 10.0,
    floor_da: float = 0.001,
    symbols: tuple[str, ...] | None = None,
) -> Annotation:
    """Give each peak the closest singly charged subformula of the charged formula `ion`.

    The window is `tolerance_ppm` or `floor_da`, whichever is wider. `symbols` picks and orders
    the columns of `counts`; by default they are the ion's atoms, H and C first.
    """
    alphabet = Alphabet.of(dict.fromkeys((*ion.counts, *(symbols or ())), (0, 0)))
    masses = mz + (ELECTRON_MASS if ion.charge >= 0 else -ELECTRON_MASS)
    reachable = np.flatnonzero(mz < ion.mass + 1)
    tolerance_da = np.maximum(mz[reachable] * tolerance_ppm * 1e-6, floor_da)
    found = subformulas(masses[reachable], tolerance_da, alphabet.counts(ion), alphabet, -0.5)
    peak = reachable[found.target]
    symbols = symbols or alphabet.symbols
    counts = found.counts[:, [alphabet.symbols.index(symbol) for symbol in symbols]]
    return Annotation(peak, counts, found.error_da / mz[peak] * 1e6, symbols)
