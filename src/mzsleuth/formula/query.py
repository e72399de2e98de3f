"""One spectrum, checked and made ready for any of the methods."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import Alphabet
from mzsleuth.errors import InputError
from mzsleuth.formula.settings import FormulaSettings
from mzsleuth.io.centroiding import centroid
from mzsleuth.io.ei_exports import states_soft_ionisation
from mzsleuth.io.spectra.metadata import is_electron_ionisation
from mzsleuth.spectrum import Spectrum

MAX_PARENT_MASS = 1500.0
MAX_PEAKS = 100_000
UNIT_MASS = (
    "the masses are nominal (unit resolution), which cannot fix a formula; "
    "`mzsleuth properties` works on such spectra"
)

# Rough shares among annotated ions in untargeted electrospray work.
ADDUCT_SHARES = {
    Adduct.parse(text): share
    for text, share in {
        "[M+H]+": 1.0, "[M+Na]+": 0.08, "[M+NH4]+": 0.05, "[M+H-H2O]+": 0.03, "[M+K]+": 0.01,
        "[M]+": 0.02, "[2M+H]+": 0.01, "[2M+Na]+": 0.005,
        "[M-H]-": 1.0, "[M+HCOO]-": 0.06, "[M+CH3COO]-": 0.03, "[M+Cl]-": 0.02, "[2M-H]-": 0.015,
    }.items()
}  # fmt: skip
MOLECULAR_ION = Adduct.parse("[M]+")
METHYL_LOSS = Adduct.parse("[M-CH3]+")
DICATION = Adduct.parse("[M]2+")
PROTONATED = {1: Adduct.parse("[M+H]+"), -1: Adduct.parse("[M-H]-")}  # by polarity

PARENT_SIGMAS = 5.0
_LEAST_REACH_DA = 0.003
# A standard deviation of the mass error in ppm, and the doubt in it, in natural logarithms.
_FOURIER_ACCURACY, _TOF_ACCURACY, _UNKNOWN_ACCURACY = (2.0, 0.6), (5.0, 0.6), (4.0, 0.8)
_STATED_SPREAD = 0.35


@dataclass(frozen=True)
class PreparedSpectrum:
    """Centroids scaled to a base peak of 1, with what is known of their parent.

    Without a `precursor_mz` the parent is searched for. `rounding_da` is how far the precursor may
    be off for want of decimals. `sigma_spread` is the doubt in `sigma_ppm`, in natural logarithms.
    `precursor_sigma_ppm` is the error of the file's precursors, where its other spectra show that.
    """

    mz: np.ndarray
    intensity: np.ndarray
    is_ei: bool
    alphabet: Alphabet
    adducts: tuple[Adduct, ...]
    precursor_mz: float | None
    rounding_da: float
    parent_peak: int | None
    sigma_ppm: float
    sigma_spread: float
    notice: str
    uses_known: bool = False
    precursor_sigma_ppm: float | None = None

    @property
    def parent_mz(self) -> float:
        """The measured parent peak, or failing that the stated precursor."""
        return float(self.precursor_mz or math.nan if self.parent_peak is None else self.mz[self.parent_peak])

    @property
    def reach_da(self) -> float:
        return reach_da(self.precursor_mz or 0.0, self.sigma_ppm, self.rounding_da)

    @property
    def charge(self) -> int:
        """The largest size of charge among the adducts."""
        return max(abs(adduct.charge) for adduct in self.adducts)

    @property
    def polarity(self) -> int:
        """That of the adducts, or 0 if they differ."""
        signs = {adduct.polarity for adduct in self.adducts}
        return signs.pop() if len(signs) == 1 else 0

    def with_precursor(self, precursor_mz: float, rounding: float | None = None) -> "PreparedSpectrum":
        rounding = rounding_da(precursor_mz) if rounding is None else rounding
        reach = reach_da(precursor_mz, self.sigma_ppm, rounding)
        first, last = self.mz.searchsorted((precursor_mz - reach, precursor_mz + reach)).tolist()
        if first == last and rounding > 0.1:
            raise InputError(
                f"the precursor {precursor_mz:g} has no decimals and no peak; give its exact m/z"
            )
        peak = int(first + self.intensity[first:last].argmax()) if first < last else None
        return replace(self, precursor_mz=precursor_mz, rounding_da=rounding, parent_peak=peak)

    def with_adducts(self, adducts: tuple[Adduct, ...]) -> "PreparedSpectrum":
        return replace(self, adducts=adducts, alphabet=_with_adduct_atoms(self.alphabet, adducts))

    def shifted(self, bias_ppm: float) -> "PreparedSpectrum":
        """The spectrum with a bias taken off its masses."""
        if not bias_ppm:
            return self
        scale = 1 + 1e-6 * bias_ppm
        moved = replace(self, mz=self.mz / scale)
        if self.precursor_mz is None:
            return moved
        return moved.with_precursor(self.precursor_mz / scale, self.rounding_da)

    def check_mass(self) -> None:
        if (self.precursor_mz or 0) * self.charge > MAX_PARENT_MASS:
            charged = f", with the charge {self.charge}," * (self.charge > 1)
            raise InputError(
                f"the precursor at m/z {self.precursor_mz:.4f}{charged} is over the limit "
                f"of {MAX_PARENT_MASS:g} Da" + "; check the charge" * (self.charge > 1)
            )


class Ranking(NamedTuple):
    """A spectrum's candidates, best first. `counts` are the molecules'; `adduct` indexes `adducts`."""

    alphabet: Alphabet
    adducts: tuple[Adduct, ...]
    counts: np.ndarray
    adduct: np.ndarray
    probability: np.ndarray
    score: np.ndarray
    parent_mz: np.ndarray
    explained_peaks: np.ndarray
    explained_intensity: np.ndarray
    smallest_loss: np.ndarray
    sigma_ppm: np.ndarray
    mass_bias_ppm: np.ndarray
    known_compounds: np.ndarray
    molecular_ion_absent: float = math.nan
    formula_absent: float = math.nan
    notices: tuple[str, ...] = ()
    doubt: str = ""  # what the best candidate takes to be wrong in the header


def rounding_da(mz: float) -> float:
    """The last decimal place of a value that has at most three, or else 0."""
    return next((10.0**-d for d in range(4) if abs(round(mz, d) - mz) < 1e-7), 0.0)


def reach_da(precursor_mz: float, sigma_ppm: float, rounding: float | None = None) -> float:
    """How far from a stated precursor its peak may lie."""
    rounding = rounding_da(precursor_mz) if rounding is None else rounding
    return max(min(rounding, 0.5), _LEAST_REACH_DA, 1e-6 * PARENT_SIGMAS * sigma_ppm * precursor_mz)


def is_soft_ion(adduct: Adduct) -> bool:
    """Whether EI cannot give this ion."""
    return any(count > 0 for _, count in adduct.change) or (adduct.charge < 0 and bool(adduct.change))


def prepare(spectrum: Spectrum, settings: FormulaSettings) -> PreparedSpectrum:
    """Raise InputError, with the reason, for a spectrum that cannot be used."""
    spectrum = centroid(spectrum)
    mz, intensity = spectrum.mz, spectrum.intensity
    if len(mz) and mz[0] < 1:
        mz, intensity = mz[mz >= 1], intensity[mz >= 1]
    precursor_mz = settings.precursor_mz or (
        spectrum.precursor_mz if (spectrum.precursor_mz or 0) > 0 else None
    )
    if len(mz) == 0:
        raise InputError("the spectrum has no peaks")
    if len(mz) > MAX_PEAKS:
        raise InputError(f"{len(mz):,} peaks are over the limit of {MAX_PEAKS:,}; remove the noise first")
    if _is_nominal(mz) and (len(mz) > 2 or precursor_mz is None or _is_nominal(np.array([precursor_mz]))):
        raise InputError(UNIT_MASS)

    stated, notice = _stated_adduct(spectrum)
    is_ei = precursor_mz is None or is_electron_ionisation(spectrum)
    is_ei |= stated == MOLECULAR_ION and spectrum.ms_level == 1
    if precursor_mz is None and states_soft_ionisation(spectrum) and not settings.adducts:
        notice = "it has no precursor, so was taken as EI, although it states a soft ionisation"
    if precursor_mz and settings.parent_range:
        low, high = settings.parent_range
        if not is_ei and not low <= precursor_mz <= high:
            is_ei = True
            notice = f"the precursor {precursor_mz:.4f} is outside the parent range, so it was searched as EI"
        precursor_mz = None if is_ei else precursor_mz
    adducts = _adducts(spectrum, settings, stated if precursor_mz else None, is_ei, precursor_mz is None)
    if settings.adducts and adducts[0].polarity * spectrum.polarity < 0:
        notice = f"the file states the other polarity, but {adducts[0]} was used, as asked"
    relative = np.maximum(intensity / intensity.max(), 1e-12)
    alphabet = _with_adduct_atoms(settings.alphabet(is_ei), adducts)
    query = PreparedSpectrum(
        mz, relative, is_ei, alphabet, adducts, None, 0.0, None, *stated_accuracy(spectrum, settings), notice,
        settings.known_formulas,
    )  # fmt: skip
    return query if precursor_mz is None else query.with_precursor(precursor_mz)


def _is_nominal(mz: np.ndarray) -> bool:
    """Whether all masses lie on the coarse grid of a unit-resolution instrument."""
    grids = (20, 16) if len(mz) > 3 else (10,)
    return any(np.abs(mz * grid - np.rint(mz * grid)).max() < 1e-4 * grid for grid in grids)


def _stated_adduct(spectrum: Spectrum) -> tuple[Adduct | None, str]:
    if not spectrum.adduct:
        return None, ""
    try:
        return Adduct.parse(spectrum.adduct, spectrum.polarity), ""
    except InputError:
        return None, f"the adduct {spectrum.adduct!r} was not understood, so the likely ones were tried"


def _adducts(
    spectrum: Spectrum, settings: FormulaSettings, stated: Adduct | None, is_ei: bool, searching: bool
) -> tuple[Adduct, ...]:
    polarity, is_auto = spectrum.polarity, settings.method == "auto"
    if chosen := list(map(Adduct.parse, settings.adducts)):
        # Of adducts for both polarities, each spectrum takes its own.
        return tuple(
            dict.fromkeys([adduct for adduct in chosen if adduct.polarity * polarity >= 0] or chosen)
        )
    if stated:
        return (stated,)
    if is_ei and polarity < 0:
        return (Adduct.parse("[M]-"),)
    if is_ei:
        return (MOLECULAR_ION, METHYL_LOSS) if searching and is_auto else (MOLECULAR_ION,)
    likely = of_charge(min(abs(spectrum.charge or 1), 9), polarity)
    if is_auto:
        return likely
    return tuple(adduct for adduct in likely if ADDUCT_SHARES.get(adduct, adduct != DICATION) == 1)


@lru_cache(maxsize=64)
def of_charge(charge: int, polarity: int) -> tuple[Adduct, ...]:
    """The likely adducts with this size of charge, the likeliest first."""
    if charge == 1:
        return tuple(adduct for adduct in ADDUCT_SHARES if adduct.polarity * polarity >= 0)
    sign = "-" if polarity < 0 else "+"
    protons = Adduct.parse(f"[M{sign}{charge}H]{charge}{sign}")
    return (protons, DICATION) if protons.charge == 2 else (protons,)


def stated_accuracy(spectrum: Spectrum, settings: FormulaSettings) -> tuple[float, float]:
    """`sigma_ppm` and `sigma_spread`, from the settings or else from the kind of instrument."""
    if settings.sigma_ppm is not None:
        return settings.sigma_ppm, _STATED_SPREAD
    stated = spectrum.metadata
    instrument = f"{stated.get('instrument_type', '')} {stated.get('instrument', '')}".lower()
    if re.search(r"orbi|exactive|exploris|ft\b|icr", instrument):
        return _FOURIER_ACCURACY
    return _TOF_ACCURACY if "tof" in instrument else _UNKNOWN_ACCURACY


@lru_cache(maxsize=256)
def _with_adduct_atoms(alphabet: Alphabet, adducts: tuple[Adduct, ...]) -> Alphabet:
    return alphabet.including(symbol for adduct in adducts for symbol, _ in adduct.change)


@lru_cache(maxsize=256)
def adduct_arrays(alphabet: Alphabet, adducts: tuple[Adduct, ...]) -> tuple[np.ndarray, ...]:
    """Each adduct's number of molecules, atoms gained, mass shift and charge."""
    changes = [[dict(adduct.change).get(symbol, 0) for symbol in alphabet.symbols] for adduct in adducts]
    return (
        np.array([adduct.molecules for adduct in adducts], dtype=np.int64),
        np.array(changes, dtype=np.int64),
        np.array([adduct.mass_shift for adduct in adducts]),
        np.array([adduct.charge for adduct in adducts], dtype=np.int64),
    )


def nothing_fits(query: PreparedSpectrum) -> InputError:
    where = "any possible molecular ion" if query.precursor_mz is None else f"m/z {query.parent_mz:.4f}"
    return InputError(f"no formula fits {where}; check the elements, the adduct and the mass error")
