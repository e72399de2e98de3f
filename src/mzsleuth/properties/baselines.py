"""Two simple estimates of vapour pressure that a model should beat (Franklin et al., section 5.1.3)."""

import numpy as np

from mzsleuth.chem import Formula
from mzsleuth.chem.volatility import log10_concentration_of_one_atm, log10_saturation_concentration


def li_2016_log10_atm(formula: Formula) -> float:
    """The formula-based volatility of Li et al. (2016) as log10(p / atm) at 298 K."""
    return log10_saturation_concentration(formula) - log10_concentration_of_one_atm(formula.mass)


def retention_line(known_index: np.ndarray, known_values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The least-squares line through the known values, at `index`; NaN with under three distinct points."""
    usable = np.isfinite(known_index) & np.isfinite(known_values)
    if len(np.unique(known_index[usable])) < 3:
        return np.full(len(index), np.nan)
    return np.polyval(np.polyfit(known_index[usable], known_values[usable], 1), index)
