"""Molecular and fragment formulas from accurate-mass EI and MS/MS spectra."""

from mzsleuth.formula.explanation import Explanation
from mzsleuth.formula.search import FormulaResult, find_formulas
from mzsleuth.formula.settings import FormulaSettings

__all__ = ["Explanation", "FormulaResult", "FormulaSettings", "find_formulas"]
