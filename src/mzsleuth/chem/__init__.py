"""Formulas, masses and isotopes."""

from mzsleuth.chem.elements import ELECTRON_MASS, atom_mass, isotopes
from mzsleuth.chem.formula import Formula
from mzsleuth.chem.pattern import isotope_pattern

__all__ = ["ELECTRON_MASS", "Formula", "atom_mass", "isotope_pattern", "isotopes"]
