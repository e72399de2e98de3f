"""The three structure-based methods side by side, their mean, and the paper's two baselines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd
from rdkit import Chem

from mzsleuth.chem.volatility import ROOM_TEMPERATURE_K
from mzsleuth.errors import InputError
from mzsleuth.parallel import Progress
from mzsleuth.properties.baselines import li_2016_log10_atm, retention_line
from mzsleuth.properties.targets import VAPOUR_PRESSURE
from mzsleuth.properties.vapour import evaporation, nannoolal, simpol
from mzsleuth.properties.vapour.molecule import OutOfScopeError, formula_of, parse_molecule
from mzsleuth.result import Result

METHODS = {
    "simpol": simpol.log10_pressure_atm,
    "evaporation": evaporation.log10_pressure_atm,
    "nannoolal": nannoolal.log10_pressure_atm,
}
TEMPERATURE_RANGE_K = (150.0, 700.0)
_COLUMNS = ["name", "smiles", VAPOUR_PRESSURE, "methods", *METHODS, "li_2016", "retention_line", "reason"]


@dataclass(eq=False, repr=False)
class VapourPressures(Result):
    """One row a molecule, in log10(p / atm). `reason` says why a method gave nothing."""

    def summary(self) -> str:
        return f"Estimated {self.table[VAPOUR_PRESSURE].count():,} of {len(self.table):,} vapour pressures"


def _apply_methods(molecule: Chem.Mol, temperature_k: float) -> tuple[dict[str, float], list[str]]:
    values, reasons = {}, []
    for name, method in METHODS.items():
        try:
            values[name] = method(molecule, temperature_k)
        except OutOfScopeError as error:
            reasons.append(f"{name}: {error}")
    return values, reasons


def mean_log10_pressure_atm(molecule: Chem.Mol) -> float:
    """The mean of the methods that apply, at 298.15 K; NaN if none does."""
    values, _ = _apply_methods(molecule, ROOM_TEMPERATURE_K)
    return fmean(values.values()) if values else math.nan


def _estimate(smiles: str, temperature_k: float) -> dict[str, Any]:
    try:
        molecule = parse_molecule(smiles)
    except OutOfScopeError as error:
        return {"methods": 0, "reason": str(error) if smiles.strip() else "no SMILES"}
    values, reasons = _apply_methods(molecule, temperature_k)
    mean = fmean(values.values()) if values else math.nan
    li_2016 = li_2016_log10_atm(formula_of(molecule))
    if abs(temperature_k - ROOM_TEMPERATURE_K) > 0.5:
        li_2016 = math.nan
        reasons.append("li_2016: for 298 K only")
    elif math.isnan(li_2016):
        reasons.append("li_2016: no class for these elements")
    summary = {VAPOUR_PRESSURE: mean, "methods": len(values), "reason": "; ".join(reasons)}
    return {**values, "li_2016": li_2016, **summary}


def vapour_pressures(
    smiles: str | Sequence[str],
    temperature_k: float = ROOM_TEMPERATURE_K,
    *,
    names: Sequence[str] | None = None,
    retention_index: Sequence[float] | None = None,
    progress: Progress | None = None,
) -> VapourPressures:
    """Estimate (sub-cooled) liquid vapour pressures by SIMPOL.1, EVAPORATION and Nannoolal.

    Given retention indices, `retention_line` is the straight line through the molecules' mean estimates.
    """
    low, high = TEMPERATURE_RANGE_K
    if not low <= temperature_k <= high:
        raise InputError(
            f"the temperature must be in kelvin, from {low:g} to {high:g}; got {temperature_k:g}"
        )
    smiles = [smiles] if isinstance(smiles, str) else list(smiles)
    for label, given in (("names", names), ("retention_index", retention_index)):
        if given is not None and len(given) != len(smiles):
            raise InputError(
                f"{label} must have one entry for each of {len(smiles)} SMILES; got {len(given)}"
            )
    rows = []
    for name, text in zip([""] * len(smiles) if names is None else names, smiles, strict=True):
        text = text if isinstance(text, str) else ""
        rows.append({"name": name, "smiles": text, **_estimate(text, temperature_k)})
        if progress:
            progress("Estimating", len(rows), len(smiles))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    if retention_index is not None:
        index = np.asarray(retention_index, dtype=float)
        table["retention_line"] = retention_line(index, table[VAPOUR_PRESSURE].to_numpy(float), index)
    return VapourPressures(table, settings={"temperature_k": temperature_k})
