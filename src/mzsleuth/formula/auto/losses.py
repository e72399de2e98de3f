"""Molecules that an EI spectrum does not show, inferred from a heavy fragment and a common loss."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mzsleuth.chem.adducts import Adduct
from mzsleuth.formula.auto.model import FormulaModel
from mzsleuth.formula.auto.shortlist import Candidates, Weighed, count_known
from mzsleuth.formula.query import MAX_PARENT_MASS, MOLECULAR_ION, PreparedSpectrum, adduct_arrays

# The usual first losses of EI: radicals, then whole molecules.
LOSSES = (
    "H", "CH3", "C2H5", "C3H7", "C4H9", "C5H11", "OH", "CH3O", "C2H5O", "C2H3O", "COOH", "C2H3O2", "NO2", "F",
    "Cl", "Br", "I", "CH2Cl", "CHCl2", "CCl3", "HCl2", "C4H11OSi", "C4H9O2Si",
    "H2O", "HCl", "HBr", "Cl2", "Br2", "CH4O", "C2H4", "C3H6", "C4H8", "CO", "C2H2O", "C2H4O2", "CO2",
    "C2H3NO", "C3H10OSi",
)  # fmt: skip
LOSS_ADDUCTS = tuple(Adduct.parse(f"[M-{loss}]+") for loss in LOSSES)
_IONS_SEEN, _IONS_EXTENDED, _IONS_A_PEAK = 100, 9, 2
_PROMINENCE_POWER = 1.0


@lru_cache(maxsize=64)
def with_losses(query_adducts: tuple[Adduct, ...], symbols: tuple[str, ...]) -> tuple[Adduct, ...]:
    """The adducts of a search, and after them the other losses that its elements allow."""
    possible = [loss for loss in LOSS_ADDUCTS if all(symbol in symbols for symbol, _ in loss.change)]
    return tuple(dict.fromkeys([*query_adducts, *possible]))


def infer_molecules(
    found: Weighed, model: FormulaModel, score: np.ndarray, heaviest_mz: float
) -> tuple[PreparedSpectrum, Candidates, np.ndarray, np.ndarray]:
    """The query with the losses as adducts, and the intact candidates with molecules for the best ions.

    Each molecule is listed once. Also returns each one's row in `found`, and how many of the best ions lead
    to its molecule by a usual loss.
    """
    query, ions = found.reading.query, found.candidates
    alphabet = query.alphabet
    adducts = with_losses(query.adducts, alphabet.symbols)
    prominence = found.peaks.parents.prominence[ions.parent]
    order = np.argsort(-score - _PROMINENCE_POWER * np.log(prominence), kind="stable")[:_IONS_SEEN]
    place_at_peak = np.tril(ions.parent[order, None] == ions.parent[order], -1).sum(axis=1)
    best = order[place_at_peak < _IONS_A_PEAK][:_IONS_EXTENDED]
    best = best[np.argsort(-ions.mz[best], kind="stable")]

    changes = adduct_arrays(alphabet, adducts)[1]
    losses = np.flatnonzero(changes.any(axis=1))
    rows, adduct = best.repeat(len(losses)), np.tile(losses, len(best))
    counts = ions.ions[rows] - changes[adduct]
    rdbe, (low, high) = alphabet.rdbe(counts), alphabet.bounds
    possible = (rdbe >= 0) & (rdbe % 1 == 0) & ((counts >= low) & (counts <= high)).all(axis=1)
    possible &= counts @ alphabet.masses <= min(heaviest_mz, MAX_PARENT_MASS)

    intact = np.flatnonzero(ions.adduct == adducts.index(MOLECULAR_ION))
    rows = np.concatenate([intact, rows[possible]])
    counts = np.concatenate([ions.counts[intact], counts[possible]])
    adduct = np.concatenate([ions.adduct[intact], adduct[possible]])
    masses = np.rint(1e7 * (counts @ alphabet.masses))
    _, first, molecule = np.unique(masses, return_index=True, return_inverse=True)
    routes = np.bincount(molecule[len(intact) :], minlength=len(first))
    rows, counts, adduct = rows[first], counts[first], adduct[first]
    inferred = ions.take(rows)._replace(
        counts=counts, adduct=adduct, log_prior=model.log_prior(counts, alphabet),
        known=count_known(query, model, counts),
    )  # fmt: skip
    return replace(query, adducts=adducts), inferred, rows, routes
