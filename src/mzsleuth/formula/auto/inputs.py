"""The inputs of the networks that rank candidates. To add one, name it here and give it its value below."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.keys import CHARGE_METALS
from mzsleuth.formula.auto.evidence_kernels import AT, EVIDENCE
from mzsleuth.formula.auto.fragment_kernels import FRAGMENT_SUMS, sum_fragment_odds
from mzsleuth.formula.auto.headers.familiar import Familiarity
from mzsleuth.formula.auto.headers.readings import DOUBTS
from mzsleuth.formula.auto.isotope_kernels import envelope_misfits
from mzsleuth.formula.auto.losses import LOSS_ADDUCTS, LOSSES
from mzsleuth.formula.auto.model import LOSS, FormulaModel, describe_atoms
from mzsleuth.formula.auto.peak_list import PeakList
from mzsleuth.formula.auto.prior_kernels import COMMON_ELEMENTS, sum_neighbours
from mzsleuth.formula.auto.shortlist import (
    Candidates,
    Weighed,
    assumed_fits,
    count_known,
    log_shares,
    parent_fits,
    rough_prior,
)
from mzsleuth.formula.query import PROTONATED, PreparedSpectrum, adduct_arrays
from mzsleuth.learn.inputs import Inputs

Columns = dict[str, ArrayLike]
_PLAIN_EVIDENCE = EVIDENCE.names[: AT.smallest_loss]
_HETEROATOMS = COMMON_ELEMENTS[2:]
_TRAITS = ("is_metal_adduct", "is_cluster", "is_dimer", "is_loss", "is_bare_ion", "is_multiply_charged")
# The first loss of a true molecular ion is seldom 3 to 14 Da, or an atom of oxygen.
_FIRST_LOSSES_DA = {
    "loses_hydrogen": (0.5, 1.5), "loses_h2": (1.5, 2.5), "loses_little": (2.5, 14.5),
    "loses_methyl": (14.5, 15.5), "loses_oxygen": (15.5, 16.01), "loses_hydroxyl": (16.9, 17.01),
    "loses_water": (17.9, 18.02), "loses_21_to_25": (20.5, 25.5), "loses_o2": (31.98, 32.0),
    "loses_chlorine": (34.9, 36.0),
}  # fmt: skip
_PEAK_TEMPER = (
    -0.33
)  # peaks are not independent: a sum over n of them counts as n to this power times as much
_METHYL_MASS = Formula.parse("CH3").mass
_RIVALS = 40
_LOSS_PLACES = {adduct: place for place, adduct in enumerate(LOSS_ADDUCTS)}
_HYDROGEN_SHIFTS = np.array([-1, 0, 1]) * Formula.parse("H").mass
_TIGHT_SHARE = 0.35  # of the expected mass error, as a tall and well calibrated peak has


class NetworkLayout(NamedTuple):
    """A network sees `compared` columns both as they are and less the leader's, `summed` ones also as a
    tempered gap to the leader's, and `own` ones only as they are."""

    summed: tuple[str, ...]
    compared: tuple[str, ...]
    own: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return ("first_score", *self.summed, *self.compared, *self.own)

    @property
    def inputs(self) -> Inputs:
        paired = self.columns[: -len(self.own)]
        linear = [f"{name}_linear_gap" for name in paired[: 1 + len(self.summed)]]
        return Inputs(*linear, *(f"{name}_gap" for name in paired), *paired, *self.own, "others_were_tried")


_COMPARED = (
    *(name for name in _PLAIN_EVIDENCE if name != "calibrated_likelihood"), "log_prior", "relatives",
    "stated_fit", "peak_fit", "drift_fit", "smallest_loss_30", "log_sigma", "explained_share", "is_known",
    "log_known", "m1_misfit", "m2_misfit", "assumed_stated_fit", "assumed_peak_fit", "tight_peak_fit",
)  # fmt: skip
_OWN = (
    *(f"log_{symbol}" for symbol in _HETEROATOMS), *_TRAITS, "log_share", "log_mz", "is_cation",
    "rdbe_per_carbon", "explained_peak_share", "parent_height", "has_no_stated_mz", "has_no_peak",
    "log_peaks", "log_weight", "log_assumed_sigma", "sigma_spread", "adduct_in_doubt", "rounding",
    "uses_known", "known_gain",
)  # fmt: skip
LAYOUTS = {
    "tandem": NetworkLayout(
        summed=("calibrated_likelihood", *FRAGMENT_SUMS.names[:-1]),
        compared=(*_COMPARED, FRAGMENT_SUMS.names[-1], "polarity_support", "familiarity"),
        own=(
            *_OWN, *(f"doubts_{doubt}" for doubt in DOUBTS), "shift_support", "bare_ion_weight",
            "weight_above_bare_ion", "share_above_precursor", "odds_a_peak", "shows_m1", "shows_m2",
            "knows_precursor_error", "log_precursor_sigma", "parent_m2",
        ),
    ),
    "ei": NetworkLayout(
        summed=("calibrated_likelihood", "molecule_likelihood"),
        compared=(
            *_COMPARED, "log_prominence", "cluster_height", "halogen_match",
            "share_below",
        ),
        own=(
            *_OWN, *(f"lacks_{loss}" for loss in LOSSES), *_FIRST_LOSSES_DA, "is_searched", "is_satellite",
            "detection_limit", "routes", "molecule_gain", "heavier_relative", "lighter_relative",
            "keeps_lost_halogen", "height_over_fragment", "log_lacked_mass", "lacked_known",
            "lacked_seen", "lacks_radical", "ion_known", "unexplained_above", "radical_share", "best_gain",
        ),
    ),
}  # fmt: skip
RANKER_INPUTS = {name: layout.inputs for name, layout in LAYOUTS.items()}


def peak_temper(peaks: PeakList) -> float:
    return float((1 + len(peaks.chosen)) ** _PEAK_TEMPER)


@lru_cache(maxsize=256)
def _adduct_traits(adducts: tuple[Adduct, ...]) -> np.ndarray:
    rows = []
    for adduct in adducts:
        is_metal = any(symbol in CHARGE_METALS for symbol, _ in adduct.change)
        shift = adduct.mass_shift / abs(adduct.charge)
        traits = is_metal, shift > 2 and not is_metal, adduct.molecules > 1, shift < -2
        rows.append((*traits, not adduct.change and abs(adduct.charge) == 1, abs(adduct.charge) > 1))
    return np.array(rows, dtype=float)


def shared_columns(found: Weighed, model: FormulaModel) -> Columns:
    """What both networks see."""
    query, peaks, candidates, sigma_ppm = found.reading.query, found.peaks, found.candidates, found.sigma_ppm
    parents, alphabet, evidence = peaks.parents, query.alphabet, found.evidence.T
    n_peaks, total_weight = len(peaks.chosen), float(peaks.values[2].sum())
    drift_ppm = evidence[AT.drift_ppm] + 1e6 * evidence[AT.drift_da] / candidates.mz
    stated_fit, peak_fit, drift_fit = parent_fits(query, parents, candidates, sigma_ppm, drift_ppm)
    log_share = log_shares(query.adducts, query.is_ei)[candidates.adduct]
    prior, assumed = rough_prior(candidates), assumed_fits(query, parents, candidates, 1.0)
    first_score = prior + stated_fit + peak_fit + log_share + DOUBTS.get(found.reading.doubt, 0)
    first_score += evidence[AT.likelihood] * peak_temper(peaks) - candidates.isotope_misfits.sum(axis=1)
    common = (candidates.counts @ describe_atoms(alphabet.symbols).to_common).T
    return {
        **dict(zip(_PLAIN_EVIDENCE, evidence, strict=False)),
        **{f"log_{symbol}": row for symbol, row in zip(_HETEROATOMS, np.log1p(common[2:]), strict=True)},
        **dict(zip(_TRAITS, _adduct_traits(query.adducts)[candidates.adduct].T, strict=True)),
        "first_score": first_score,
        "log_prior": candidates.log_prior,
        "relatives": model.relatives(candidates.counts, alphabet),
        "is_known": candidates.known > 0,
        "log_known": np.log1p(candidates.known),
        "uses_known": query.uses_known,
        "known_gain": np.arcsinh(prior - candidates.log_prior),
        "assumed_stated_fit": assumed[0],
        "assumed_peak_fit": assumed[1],
        "tight_peak_fit": assumed_fits(query, parents, candidates, _TIGHT_SHARE)[1],
        "stated_fit": stated_fit,
        "peak_fit": peak_fit,
        "drift_fit": drift_fit,
        "smallest_loss_30": evidence[AT.smallest_loss] / 30,
        "log_sigma": math.log(sigma_ppm),
        "explained_share": evidence[AT.explained_weight] * (3 / (total_weight + 0.1)),
        "explained_peak_share": evidence[AT.explained_peaks] / (n_peaks + 1),
        "log_share": log_share,
        "log_mz": np.log(candidates.mz),
        "is_cation": adduct_arrays(alphabet, query.adducts)[3][candidates.adduct] > 0,
        "rdbe_per_carbon": alphabet.rdbe(candidates.counts) / (common[1] + 1),
        "parent_height": np.log(parents.intensity + 1e-4)[candidates.parent],
        "has_no_stated_mz": np.isnan(parents.stated_mz)[candidates.parent],
        "has_no_peak": np.isnan(parents.peak_mz)[candidates.parent],
        "log_peaks": math.log1p(n_peaks),
        "log_weight": math.log1p(total_weight),
        "log_assumed_sigma": math.log(query.sigma_ppm),
        "sigma_spread": math.log(query.sigma_spread),
        "adduct_in_doubt": len(query.adducts) > 1,
        "rounding": math.log1p(300 * query.rounding_da) * (query.parent_peak is None),
    }


def _cluster_columns(query: PreparedSpectrum, peaks: PeakList, candidates: Candidates) -> Columns:
    """The weight of the bare ion's peak, which clusters fall apart to, and of all heavier peaks."""
    if query.adducts[0] in PROTONATED.values() and len(query.adducts) == 1:
        return {"bare_ion_weight": 0.0, "weight_above_bare_ion": 0.0}
    mz, unit_error, weight, _ = peaks.values
    molecules, _, shifts, charges = adduct_arrays(query.alphabet, query.adducts)
    proton = np.sign(charges) * PROTONATED[1].mass_shift
    is_loss = (shifts < 0) & (molecules == 1)
    singly = np.where(is_loss, shifts, proton)
    shift = np.where(np.abs(charges) == 1, singly, shifts - (np.abs(charges) - 1) * proton)[candidates.adduct]
    # A choline lipid has no proton to lose: its clusters with anions lose a methyl ester instead.
    common = candidates.counts @ describe_atoms(query.alphabet.symbols).to_common
    counts = dict(zip(COMMON_ELEMENTS, common.T, strict=True))
    is_choline = (counts["N"] > 0) & (counts["P"] == 1) & (counts["H"] > 40)
    is_choline &= ((charges < 0) & (shifts > 2))[candidates.adduct]
    shift = np.where(is_choline, -_METHYL_MASS + PROTONATED[-1].mass_shift + query.alphabet.masses[0], shift)
    distance = mz - (candidates.counts @ query.alphabet.masses + shift)[:, None]
    return {
        "bare_ion_weight": (np.abs(distance) < 3 * query.sigma_ppm * unit_error) @ weight,
        "weight_above_bare_ion": (distance > 0.5) @ weight / (weight.sum() + 0.1),
    }


def tandem_columns(
    found: Weighed, model: FormulaModel, familiar: Familiarity, header_bias_ppm: float
) -> Columns:
    """`familiar` is that of the header's reading, whose masses had `header_bias_ppm` taken off."""
    query, peaks, candidates, evidence = found.reading.query, found.peaks, found.candidates, found.evidence
    alphabet, atoms = query.alphabet, describe_atoms(query.alphabet.symbols)
    polarities = np.sign(adduct_arrays(alphabet, query.adducts)[3])[candidates.adduct]
    calibration = evidence[:, [AT.drift_da, AT.drift_ppm, AT.scatter]] * (1, 1, found.sigma_ppm)
    odds = sum_fragment_odds(
        candidates.ions, polarities, found.fragments, peaks.values, np.ascontiguousarray(calibration),
        (alphabet.masses, alphabet.valences, atoms.keys, atoms.places), model.pieces(is_ei=False),
        (model.arrays["fragment_first"], model.arrays["fragment_second"]),
    ).T  # fmt: skip
    shift_support = familiar.best_shift(query.polarity, query.sigma_ppm)[1]
    above = query.intensity[query.mz.searchsorted(query.parent_mz + 0.5) :].sum() / query.intensity.sum()
    # An isolation window dims isotope lines, so their misfit is left to the network.
    envelopes = np.vstack([peaks.envelopes, peaks.parents.envelopes])
    misfits = envelope_misfits(candidates.ions, atoms.abundances, peaks.parents.envelopes, candidates.parent)
    return {
        **shared_columns(found, model),
        "m1_misfit": misfits[:, 0],
        "m2_misfit": misfits[:, 1],
        "shows_m1": math.log1p(np.count_nonzero(envelopes[:, 0])),
        "shows_m2": math.log1p(np.count_nonzero(envelopes[:, 1])),
        "parent_m2": math.sqrt(min(envelopes[-1, 1], 2)),
        "knows_precursor_error": query.precursor_sigma_ppm is not None,
        "log_precursor_sigma": math.log(query.precursor_sigma_ppm or query.sigma_ppm),
        **dict(zip(FRAGMENT_SUMS.names, odds, strict=True)),
        **_cluster_columns(query, peaks, candidates),
        **{f"doubts_{doubt}": doubt == found.reading.doubt for doubt in DOUBTS},
        "polarity_support": familiar.support(polarities),
        "familiarity": np.where(polarities > 0, familiar.as_cations, familiar.as_anions),
        "shift_support": math.asinh(shift_support) * (1 if found.reading.bias_ppm == header_bias_ppm else -1),
        "share_above_precursor": math.sqrt(above),
        "odds_a_peak": odds[FRAGMENT_SUMS.at.odds] / (len(peaks.chosen) + 1),
    }


def ei_columns(found: Weighed, model: FormulaModel, molecule_gain: np.ndarray, routes: np.ndarray) -> Columns:
    """`molecule_gain` is how much better an inferred molecule explains the peaks than its ion does."""
    query, peaks, candidates, evidence = found.reading.query, found.peaks, found.candidates, found.evidence.T
    parents, parent, ions = peaks.parents, candidates.parent, candidates.ions
    columns = shared_columns(found, model)
    score = np.asarray(columns["first_score"]) + molecule_gain * peak_temper(peaks)
    # How good the best candidates are whose ion holds this one's, or is held by it.
    rivals = np.argsort(-score, kind="stable")[:_RIVALS]
    excess, apart_da = ions[rivals] - ions[:, None], candidates.mz[rivals] - candidates.mz[:, None]
    lead = np.maximum(score[rivals] - score[:, None], -12)
    heavier = np.where((excess >= 0).all(axis=2) & (apart_da > 2.5), lead, -12).max(axis=1)
    lighter = np.where((excess <= 0).all(axis=2) & (apart_da < -2.5), lead, -12).max(axis=1)

    mz, _, weight, _ = peaks.values
    running = np.append(0, weight.cumsum())
    weight_below = running[mz.searchsorted(candidates.mz - 0.5)]
    loss_da, envelopes = evidence[AT.smallest_loss], parents.envelopes[parent]
    cluster = parents.intensity[parent] * (1 + envelopes[:, 1] + envelopes[:, 2])
    heaviest_fragment = np.append(weight, 1.0)[mz.searchsorted(candidates.mz - loss_da - 0.001)] ** 2
    is_halogen = np.isin(query.alphabet.symbols, ("Cl", "Br"))
    lacking = np.array([_LOSS_PLACES.get(adduct, -1) for adduct in query.adducts])[candidates.adduct]
    alphabet, keys = query.alphabet, describe_atoms(query.alphabet.symbols).keys
    lacked = candidates.counts - ions
    lacked_mass = np.maximum(lacked @ alphabet.masses, 0)
    # What a molecule loses may also show as an ion, give or take a hydrogen.
    lacked_seen = (np.abs((mz[:, None] - lacked_mass)[..., None] - _HYDROGEN_SHIFTS) < 0.004).any(axis=2)
    is_radical = found.fragments @ (alphabet.valences - 2) % 2 == 0
    is_radical &= found.fragments.any(axis=2)
    weight_above = weight.sum() - running[mz.searchsorted(candidates.mz + 4.5)]
    return {
        **columns,
        **{f"lacks_{loss}": lacking == place for place, loss in enumerate(LOSSES)},
        "log_lacked_mass": np.log1p(lacked_mass / 10),
        "lacked_known": sum_neighbours(
            *model.pieces(is_ei=True), LOSS + lacked @ keys, np.zeros(1, np.int64)
        ),
        "lacked_seen": weight @ lacked_seen,
        "lacks_radical": lacked @ (alphabet.valences - 2) % 2,
        "ion_known": np.log1p(count_known(query, model, ions)),
        "unexplained_above": np.log1p(3 * weight_above),
        "radical_share": 3 * (is_radical @ weight) / (evidence[AT.explained_weight] + 0.3),
        "best_gain": np.arcsinh(np.where(parent[:, None] == parent, molecule_gain, 0).max(axis=1)),
        **{name: (low < loss_da) & (loss_da < high) for name, (low, high) in _FIRST_LOSSES_DA.items()},
        "first_score": score,
        "molecule_likelihood": evidence[AT.likelihood] + molecule_gain,
        "molecule_gain": np.arcsinh(molecule_gain),
        "routes": np.log1p(routes),
        "m1_misfit": candidates.isotope_misfits[:, 0],
        "m2_misfit": candidates.isotope_misfits[:, 1],
        "log_prominence": np.log(parents.prominence + 1e-4)[parent],
        "cluster_height": np.log(cluster + 1e-4),
        "halogen_match": np.log1p(3 * envelopes[:, 1]) * np.exp(-candidates.isotope_misfits[:, 1] / 2),
        "share_below": 3 * (evidence[AT.explained_weight] + 0.1) / (weight_below + 0.1),
        "is_searched": query.precursor_mz is None,
        "is_satellite": parents.satellite[parent],
        "detection_limit": np.log(envelopes[:, 3] + 1e-3),
        "heavier_relative": np.arcsinh(heavier),
        "lighter_relative": np.arcsinh(lighter),
        "keeps_lost_halogen": np.log1p((ions * (candidates.counts > ions)) @ is_halogen),
        "height_over_fragment": np.log((cluster + 1e-4) / (heaviest_fragment + 1e-4)),
    }


def as_table(network: str, columns: Columns, n_candidates: int) -> np.ndarray:
    """A row for each of the layout's columns, and a column for each candidate."""
    names = LAYOUTS[network].columns
    if len(columns) != len(names):
        raise ValueError(f"these inputs are not both declared and given: {set(names) ^ set(columns)}")
    table = np.empty((len(names), n_candidates), np.float32)
    for row, name in zip(table, names, strict=True):
        row[:] = columns[name]
    return table


def network_inputs(network: str, table: np.ndarray, temper: float, others_were_tried: bool) -> np.ndarray:
    """From the tables of all readings side by side to a row of RANKER_INPUTS for each candidate."""
    layout = LAYOUTS[network]
    paired, own = table[: -len(layout.own)], table[-len(layout.own) :]
    gaps = paired - paired[:, table[0].argmax(), None]
    linear = gaps[: 1 + len(layout.summed)] / 4
    linear[1:] *= temper
    tried = np.full((1, table.shape[1]), others_were_tried, np.float32)
    rows = [np.maximum(linear, -12), np.arcsinh(gaps), np.arcsinh(paired), own, tried]
    return np.ascontiguousarray(np.concatenate(rows).T)
