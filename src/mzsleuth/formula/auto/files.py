"""What a file's spectra show together: their mass errors, their faults, and how many are known."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mzsleuth.errors import InputError
from mzsleuth.formula.auto.headers.bend import straightened
from mzsleuth.formula.auto.headers.corrections import Corrected
from mzsleuth.formula.auto.headers.familiar import SHIFTS_PPM, Familiarity
from mzsleuth.formula.auto.headers.readings import DOUBTS
from mzsleuth.formula.auto.model import FormulaModel
from mzsleuth.formula.auto.peak_list import ERROR_FLOOR_MZ
from mzsleuth.formula.auto.ranking import FileEvidence, FormulaSearch
from mzsleuth.formula.query import PreparedSpectrum, Ranking
from mzsleuth.formula.settings import FormulaSettings
from mzsleuth.parallel import thread_map
from mzsleuth.spectrum import Spectrum

_GLANCED, _SEARCHED = 60, 20  # spectra whose familiar fragments are looked at, and that are searched in full
_LEAST_SPECTRA, _LEAST_PEAKS = 3, 4
_CLEAR_POLARITY = 4.0  # log-odds
_CONTRARY_SHARE = 0.15
_SCATTER_PPM = 2.5  # of one spectrum's shift about the file's
_STRAY_SHARE = 0.15  # of spectra that do not follow the file
_LEAST_BIAS_PPM, _LEAST_BIAS_SIGMAS, _BIAS_SUPPORT = 3.0, 1.0, 6.0
# The shares of the sample that make a fault usual or rare, each with its log-odds: rough guesses.
_USUAL_FAULT, _USUAL_FAULT_ODDS, _RARE_FAULT, _RARE_FAULT_ODDS = 0.3, 2.5, 0.1, -2.0
_CLEAR_RESOLUTION = 1.0  # log-odds, of the median spectrum
_SURE_ENOUGH = 0.5
_LEAST_PRECURSORS, _OUTLIER_MEDIANS = 12, 4.5  # 4.5 medians are three standard deviations
LEAST_PRECURSOR_SIGMA_PPM = 0.8  # a file that seems better has calculated precursors, which may not all be so
_LISTED_MASSES, _LEAST_LIST_SIGMA_PPM, _USUAL_LIST_SIGMA_PPM = 60, 0.3, 0.5
_KNOWN_ODDS, _KNOWN_ODDS_SPREAD = np.linspace(-3, 3, 25), 1.0
_USUALLY_KNOWN = (150, 300, 450, 800), (0.68, 0.45, 0.32, 0.27)  # by m/z: the share in the training examples
Sample = Sequence[tuple[PreparedSpectrum, Ranking]]


class Glance(NamedTuple):
    spectrum: Spectrum
    query: PreparedSpectrum
    familiar: Familiarity


def _evenly(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def glance(spectra: Sequence[Spectrum], settings: FormulaSettings, model: FormulaModel) -> list[Glance]:
    """The familiar fragments of a sample of the spectra."""
    rich = [spectrum for spectrum in spectra if len(spectrum) >= _LEAST_PEAKS]
    found = []
    for place in _evenly(len(rich), _GLANCED) if len(rich) >= _LEAST_SPECTRA else ():
        with suppress(InputError):
            _, query, familiar = straightened(Corrected(rich[place], settings, None, []), model, 0.0)
            found.append(Glance(rich[place], query, familiar))
    return found


def true_polarity(glances: Sequence[Glance], stated: int) -> int:
    """The polarity of MS/MS spectra that all state one; 0 if they are of both."""
    support = np.array([item.familiar.support(stated) for item in glances])
    agree, contrary = (support > _CLEAR_POLARITY).sum(), (support < -_CLEAR_POLARITY).sum()
    if contrary < max(_LEAST_SPECTRA, _CONTRARY_SHARE * len(support)):
        return stated
    return -stated if agree <= _CONTRARY_SHARE * contrary else 0


def _common_shift(glances: Sequence[Glance]) -> float:
    """The shift that the familiar fragments agree on, or 0 if it is small or in doubt."""
    fits = np.array([item.familiar.of_polarity(item.query.polarity) for item in glances])
    kernel = np.exp(-0.5 * ((SHIFTS_PPM[:, None] - SHIFTS_PPM) / _SCATTER_PPM) ** 2)
    odds = np.exp(fits - fits.max(axis=1, keepdims=True)) @ (kernel / kernel.sum(axis=0))
    total = np.log((1 - _STRAY_SHARE) * odds / odds.mean(axis=1, keepdims=True) + _STRAY_SHARE).sum(axis=0)
    shift_ppm = float(SHIFTS_PPM[total.argmax()])
    is_clear = total.max() - total[np.abs(SHIFTS_PPM).argmin()] > _BIAS_SUPPORT
    return shift_ppm if is_clear and abs(shift_ppm) >= _least_bias_ppm(glances) else 0.0


def _least_bias_ppm(glances: Sequence[Glance]) -> float:
    return max(
        _LEAST_BIAS_PPM, _LEAST_BIAS_SIGMAS * float(np.median([item.query.sigma_ppm for item in glances]))
    )


def _calculated_mz(ranking: Ranking) -> float:
    return ranking.adducts[ranking.adduct[0]].mz(float(ranking.counts[0] @ ranking.alphabet.masses))


def _parent_error_ppm(ranking: Ranking) -> float:
    """That of the best candidate, or NaN if it is in doubt."""
    calculated = _calculated_mz(ranking)
    return (ranking.parent_mz[0] / calculated - 1) * 1e6 if ranking.probability[0] > _SURE_ENOUGH else np.nan


def _try(
    spectra: Sequence[Spectrum], settings: FormulaSettings, model: FormulaModel, bias_ppm: float
) -> tuple[float, np.ndarray]:
    """The best candidates' summed probability, and the errors of the sure ones."""
    total, errors = 0.0, []
    for spectrum in spectra:
        with suppress(InputError):
            search = FormulaSearch(Corrected(spectrum, settings, None, []), model, FileEvidence(bias_ppm))
            search.others = []
            ranking = search.rank()
            total += ranking.probability[0]
            errors.append(_parent_error_ppm(ranking))
    return total, np.array([error for error in errors if not np.isnan(error)])


def _estimate_bias(glances: Sequence[Glance], settings: FormulaSettings, model: FormulaModel) -> float:
    """Light fragments propose a bias. It is kept if the parents share it and it makes formulas surer."""
    if len(glances) < _LEAST_SPECTRA or not (shift_ppm := _common_shift(glances)):
        return 0.0
    spectra = [glances[place].spectrum for place in _evenly(len(glances), _SEARCHED)]
    settings = replace(settings, mass_bias_ppm=0.0)
    shifted, errors = _try(spectra, settings, model, shift_ppm)
    if shifted <= _try(spectra, settings, model, 0.0)[0]:
        return 0.0
    bias_ppm = round(shift_ppm + float(np.median(errors)), 1) if len(errors) >= _LEAST_SPECTRA else shift_ppm
    return bias_ppm if abs(bias_ppm) >= _LEAST_BIAS_PPM else 0.0


def _search_sample(
    glances: Sequence[Glance], settings: FormulaSettings, model: FormulaModel, bias_ppm: float
) -> Sample:
    """Some of the spectra, if there are enough to go by, each searched alone."""
    if len(glances) < _SEARCHED or (glances[0].query.is_ei and not settings.known_formulas):
        return []

    def search(place: int) -> tuple[PreparedSpectrum, Ranking] | None:
        with suppress(InputError):
            found = FormulaSearch(Corrected(glances[place].spectrum, settings, None, []), model, of_file)
            return found.stated.query, found.rank()
        return None

    of_file = FileEvidence(bias_ppm)
    return [found for found in thread_map(search, _evenly(len(glances), _SEARCHED)) if found]


def _known_odds(sample: Sample) -> float:
    """How much more often than the networks expect the file's formulas are known ones, in log-odds."""
    gains = np.exp(_KNOWN_ODDS)
    log_posterior = -0.5 * (_KNOWN_ODDS / _KNOWN_ODDS_SPREAD) ** 2
    for _, ranking in sample:
        is_known = ranking.known_compounds > 0
        known, new = ranking.probability[is_known].sum(), ranking.probability[~is_known].sum()
        usual = np.interp(_calculated_mz(ranking), *_USUALLY_KNOWN)
        log_posterior += np.log((known * gains + new) / (usual * gains + 1 - usual) + ranking.formula_absent)
    odds = np.exp(log_posterior - log_posterior.max())
    return round(float(odds @ _KNOWN_ODDS / odds.sum()), 2)


def _precursor_sigma_ppm(sample: Sample) -> float | None:
    """The error of the stated precursors, going by the sure formulas of spectra with a sound header."""
    errors = [
        (query.precursor_mz - _calculated_mz(ranking)) * 1e6 / max(query.precursor_mz, ERROR_FLOOR_MZ)
        for query, ranking in sample
        if query.precursor_mz and not (query.rounding_da or ranking.doubt)
        and ranking.probability[0] > _SURE_ENOUGH
    ]  # fmt: skip
    if len(errors) < _LEAST_PRECURSORS:
        return None
    sizes = np.abs(errors)
    spread = np.sqrt(np.mean(np.minimum(sizes, _OUTLIER_MEDIANS * np.median(sizes)) ** 2))
    return max(float(spread), LEAST_PRECURSOR_SIGMA_PPM)


def _doubt_odds(sample: Sample) -> dict[str, float]:
    """An exporter makes a fault in most of its headers or in hardly any, and a sample shows which."""
    if not sample:
        return {}
    found = Counter(ranking.doubt for _, ranking in sample)
    shares = {doubt: found[doubt] / _SEARCHED for doubt in DOUBTS}
    # These are one fault, with and without the parent's peak.
    shares["near_peak"] = shares["rough_precursor"] = shares["near_peak"] + shares["rough_precursor"]
    return {
        doubt: _USUAL_FAULT_ODDS if share > _USUAL_FAULT else _RARE_FAULT_ODDS * (share <= _RARE_FAULT)
        for doubt, share in shares.items()
    }


def weigh_file(glances: Sequence[Glance], settings: FormulaSettings, model: FormulaModel) -> FileEvidence:
    bias_ppm = settings.mass_bias_ppm
    bias_ppm = _estimate_bias(glances, settings, model) if bias_ppm is None else bias_ppm
    unit_support = np.median([item.familiar.unit_support for item in glances]) if glances else 0.0
    is_unit = bool(unit_support > 0) if abs(unit_support) > _CLEAR_RESOLUTION else None
    sample = _search_sample(glances, settings, model, bias_ppm)
    sigma_ppm = _precursor_sigma_ppm(sample) if settings.sigma_ppm is None else None
    known_odds = _known_odds(sample) if settings.known_formulas else 0.0
    return FileEvidence(bias_ppm, _doubt_odds(sample), is_unit, sigma_ppm, known_odds)


def calibrate_mass_list(
    ions: Sequence[Spectrum], settings: FormulaSettings, model: FormulaModel
) -> FormulaSettings:
    """The settings with the mass error and the bias of the list's lightest masses, which are the surest."""
    errors = _try(ions[:_LISTED_MASSES], settings, model, settings.mass_bias_ppm or 0.0)[1]
    if len(errors) < _LEAST_SPECTRA:
        return settings
    if settings.mass_bias_ppm is None and abs(errors.mean()) > 3 * errors.std() / np.sqrt(len(errors) - 1):
        settings = replace(settings, mass_bias_ppm=round(float(np.median(errors)), 2))
        errors = errors - np.median(errors)
    if settings.sigma_ppm is not None:
        return settings
    spread = 1.48 * np.median(np.abs(errors))
    sigma_ppm = np.sqrt((len(errors) * spread**2 + _USUAL_LIST_SIGMA_PPM**2) / (len(errors) + 1))
    return replace(settings, sigma_ppm=max(float(sigma_ppm), _LEAST_LIST_SIGMA_PPM))
