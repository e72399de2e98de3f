"""Kendrick masses and mass defects."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mzsleuth.chem.formula import Formula


def kendrick_mass(mz: ArrayLike, base: str = "CH2") -> NDArray[np.float64]:
    """m/z on the scale where the repeating unit `base` weighs a whole number."""
    unit_mass = Formula.parse(base).mass
    return np.asarray(mz, dtype=np.float64) * (round(unit_mass) / unit_mass)


def kendrick_mass_defect(mz: ArrayLike, base: str = "CH2") -> NDArray[np.float64]:
    """The nearest whole number minus the Kendrick mass: the same for a whole series in `base`."""
    mass = kendrick_mass(mz, base)
    return mass.round() - mass
