"""What the MS1 spectrum says of a precursor: its isotope pattern, charge, rare elements and adduct."""

from functools import cache, lru_cache

import numpy as np

from mzsleuth.chem import isotopes
from mzsleuth.chem.adducts import Adduct
from mzsleuth.formula.auto.isotope_kernels import CARBON_RATIO_PER_DA, M1_STEP, find_satellites
from mzsleuth.formula.auto.peak_list import unit_errors
from mzsleuth.formula.query import PreparedSpectrum
from mzsleuth.io.centroiding import centroid
from mzsleuth.spectrum import Spectrum

HALOGEN_STEP = 1.9975  # between 37Cl and 81Br
_LEAST_CARBON_RATIO_PER_DA = 0.00025
_STEP_DA, _STEP_PPM = 0.0022, 5.0  # a step between lines of one scan is more exact than either line
_ENVELOPE_DA = 8.5
_LEAST_SIGMA_PPM = 4.0  # MS1 lines are often unresolved, so the windows are those of a modest instrument
_DETECTION_LIMIT, _PATTERN_LIMIT = 0.003, 0.02  # over the precursor: at best, and in a bare isotope pattern
# Elements whose main isotope is not their lightest, so that they show lines below the precursor.
_RARE_ELEMENTS = ("Se", "Sn", "Hg", "Pt", "Ge", "Pb", "Fe", "B")
_LEAST_LINE, _RATIO_SLACK = 0.05, 1.6
# The log-odds that each other ion of the same molecule adds. Those that the precursor could as well have
# lost in the source say little. Rough values from the chemistry of electrospray, not fitted.
_PARTNERS = {
    Adduct.parse(text): gain
    for text, gain in {
        "[M+H]+": 3.5, "[M+Na]+": 3.0, "[M+K]+": 2.0, "[M+NH4]+": 1.0, "[M+H-H2O]+": 0.5, "[2M+H]+": 2.0,
        "[2M+Na]+": 2.0, "[M-H]-": 3.5, "[M+Cl]-": 2.5, "[M+HCOO]-": 1.5, "[M+CH3COO]-": 1.5, "[2M-H]-": 2.0,
    }.items()
}  # fmt: skip
# The same for the bare ion. Many amines lose ammonia in the source, but few ions gain water.
_BARE_ION_GAINS = {"[M+NH4]+": 1.5, "[M+H-H2O]+": 4.5}
_MOST_SUPPORT = 7.0
_LEAST_PARTNER = 0.01  # over the precursor


class Survey:
    """The centroids of an MS1 spectrum. A profile is centroided only where it is asked about."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum = spectrum

    def around(self, mz: float, reach_da: float) -> tuple[np.ndarray, np.ndarray]:
        whole = self.spectrum
        near = slice(*whole.mz.searchsorted((mz - reach_da, mz + reach_da)).tolist())
        masses, heights = whole.mz[near], whole.intensity[near]
        if whole.is_profile is not False and len(masses):
            part = centroid(whole.replace(mz=masses, intensity=heights))
            masses, heights = part.mz, part.intensity
        return masses[heights > 0], heights[heights > 0]

    def peak(self, mz: float, reach_da: float) -> tuple[float, float]:
        """The m/z and height of the tallest centroid within reach; a height of 0 if there is none."""
        masses, heights = self.around(mz, reach_da + 0.1 * (self.spectrum.is_profile is not False))
        heights = heights * (np.abs(masses - mz) <= reach_da)
        return (float(masses[heights.argmax()]), float(heights.max())) if heights.any() else (mz, 0.0)

    def ratio(self, peak: tuple[float, float], step_da: float) -> float:
        """The height of the line `step_da` from a peak, over the peak's."""
        return self.peak(peak[0] + step_da, max(_STEP_DA, 1e-6 * _STEP_PPM * peak[0]))[1] / peak[1]

    def charge(self, peak: tuple[float, float]) -> int | None:
        """The size of the charge, if the spacing of the isotope lines shows it."""
        for charge in (3, 2, 1):
            per_da = self.ratio(peak, M1_STEP / charge) / (peak[0] * charge)
            if _LEAST_CARBON_RATIO_PER_DA < per_da < CARBON_RATIO_PER_DA:
                return charge
        return None

    def rare_element(self, peak: tuple[float, float]) -> str | None:
        """An element all of whose lighter isotopes show below the peak, at their natural heights."""
        for symbol in _RARE_ELEMENTS:
            if all(
                1 / _RATIO_SLACK < self.ratio(peak, step_da) / expected < _RATIO_SLACK
                for step_da, expected in _lighter_lines(symbol)
            ):
                return symbol
        return None

    def steps_to_lightest(self, peak: tuple[float, float], charge: int) -> list[float]:
        """The steps in Da that lead from an isotope line down to its monoisotopic peak."""
        steps: list[float] = []
        while len(steps) < 4:
            lighter, lightest = self.ratio(peak, -M1_STEP / charge), self.ratio(peak, -HALOGEN_STEP / charge)
            if lighter * CARBON_RATIO_PER_DA * peak[0] * charge > 1 and not lightest > lighter:
                steps.append(M1_STEP)
            elif lightest > 0.2 and self.ratio(peak, (M1_STEP - HALOGEN_STEP) / charge) < lightest:
                steps.append(HALOGEN_STEP)
            else:
                break
            peak = self.peak(peak[0] - steps[-1] / charge, max(_STEP_DA, 1e-6 * _STEP_PPM * peak[0]))
        return steps

    def envelope(self, query: PreparedSpectrum, bias_ppm: float) -> np.ndarray | None:
        """The precursor's isotope envelope, as `find_satellites` gives it, if it shows above the noise."""
        charge = abs(query.adducts[0].charge)
        parent_mz, height = self.peak(query.parent_mz * (1 + 1e-6 * bias_ppm), query.reach_da)
        if not height or any(abs(adduct.charge) != charge for adduct in query.adducts):
            return None
        mz, intensity = self.around(parent_mz, _ENVELOPE_DA / charge)
        peak = np.abs(mz - parent_mz).argmin()
        mz, intensity = mz * charge, intensity / intensity[peak]
        sigma_da = max(query.sigma_ppm, _LEAST_SIGMA_PPM) * unit_errors(mz, intensity)
        envelope = find_satellites(mz, intensity, sigma_da)[0][peak]
        if envelope[0] == 0:
            return None
        heights = self.spectrum.intensity
        weakest = heights[heights > 0].min() / height
        envelope[3] = max(min(weakest, _PATTERN_LIMIT) if len(heights) < 10 else weakest, _DETECTION_LIMIT)
        return envelope[np.newaxis]

    def adduct_support(self, peak: tuple[float, float], adduct: Adduct, sigma_ppm: float) -> float:
        """The log-odds that the peak is this adduct, from the other ions that its molecule would give."""
        support = 0.0
        for partner, gain in _partners(adduct):
            mz = partner.mz(adduct.neutral_mass(peak[0]))
            reach_da = max(_STEP_DA, 1.5e-6 * sigma_ppm * mz)
            if self.peak(mz, reach_da)[1] > _LEAST_PARTNER * peak[1]:
                neighbours = (self.around(mz, 5.0)[1] > _LEAST_PARTNER * peak[1]).sum()
                by_chance = (neighbours - 1) * 2 * reach_da / 2.0  # a fifth of those 10 Da holds ions
                support += max(-np.log(np.exp(-gain) + by_chance), 0)
        return min(float(support), _MOST_SUPPORT)


@cache
def _lighter_lines(symbol: str) -> list[tuple[float, float]]:
    (main_mass, main_share), *others = isotopes(symbol)
    lines = [(mass - main_mass, share / main_share) for mass, share in others if mass < main_mass]
    return [line for line in lines if line[1] > _LEAST_LINE]


@lru_cache(maxsize=256)
def _partners(adduct: Adduct) -> list[tuple[Adduct, float]]:
    if not adduct.change:
        return []
    return [
        (partner, _BARE_ION_GAINS.get(adduct.name, gain) if partner.name == "[M+H]+" else gain)
        for partner, gain in _PARTNERS.items()
        if partner.polarity == adduct.polarity and partner != adduct
    ]
