"""What the user may choose."""

import math
from dataclasses import dataclass

from mzsleuth.chem.adducts import Adduct
from mzsleuth.chem.decompose import Alphabet
from mzsleuth.errors import InputError

METHODS = ("auto", "product", "edges", "vertices")
GRAPHS = ("fragments", "losses")
TANDEM_ELEMENTS = "CHNOPSFClBrI"
EI_ELEMENTS = AUTO_ELEMENTS = "CHNOPSFClBrISi"
MAX_SIGMA_PPM = 50.0
MAX_BIAS_PPM = 200.0


@dataclass(frozen=True, kw_only=True)
class FormulaSettings:
    """Settings of `find_formulas`. None picks a value to suit each spectrum.

    Attributes:
        method: `auto`, or one of the scores of Li et al.: `product`, `edges`, `vertices`.
        elements: Symbols with optional bounds, such as `CHNOPS` or `C5-30HN0-2O[13C]6`.
        sigma_ppm: One standard deviation of the mass error.
        top: Candidates to keep for each spectrum.
        adducts: Ions to try in place of what the record states.
        parent_range: Where to search for the parent, in m/z. A stated precursor outside it is not used.
        noise: Fragments below this share of the base peak are ignored.
        parent_window: Published methods: the parent's window, in standard deviations.
        fragment_window: The same for fragments; by default 1, or 3 in a search for the parent.
        weight: The power of the vertex score in `product`.
        graph: Published methods: match `fragments`, or the neutral `losses` that lead to them.
        keep_spectra: How many spectra the result keeps for `explain`; None keeps all.
        precursor_mz: The precursor of every spectrum, in place of what the records state.
        ei: Take every spectrum as EI, whatever the records state.
        mass_bias_ppm: How much too high the masses are. None estimates it in `auto`, and 0 corrects nothing.
        mass_list: Take each peak as the ion of another compound.
        merge_features: Merge the MS/MS spectra that share a feature ID.
        known_formulas: `auto`: count it as evidence that a known compound has a formula.
    """

    method: str = "auto"
    elements: str | None = None
    sigma_ppm: float | None = None
    top: int = 10
    adducts: tuple[str, ...] = ()
    parent_range: tuple[float, float] | None = None
    noise: float | None = None
    parent_window: float = 3.0
    fragment_window: float | None = None
    weight: float = 1.0
    graph: str = "fragments"
    keep_spectra: int | None = 1000
    precursor_mz: float | None = None
    ei: bool = False
    mass_bias_ppm: float | None = None
    mass_list: bool = False
    merge_features: bool = False
    known_formulas: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.adducts, str):
            object.__setattr__(self, "adducts", (self.adducts,))
        low, high = self.parent_range or (0, math.inf)
        self._require("method", self.method in METHODS, f"one of {', '.join(METHODS)}")
        self._require("graph", self.graph in GRAPHS, f"one of {', '.join(GRAPHS)}")
        self._require("top", self.top >= 1, "at least 1")
        self._require("parent_range", 0 <= low < high, "a lower m/z and then a higher one")
        self._require("noise", self.noise is None or 0 <= self.noise < 1, "from 0 to below 1")
        self._require("weight", 0 <= self.weight <= 100, "from 0 to 100")
        for name, most in (("sigma_ppm", MAX_SIGMA_PPM), ("parent_window", 20), ("fragment_window", 20)):
            value = getattr(self, name)
            self._require(name, value is None or 0 < value <= most, f"above 0 and at most {most:g}")
        self._require("weight", self.weight == 1 or self.method == "product", "1 unless method is product")
        precursor_mz, bias_ppm = self.precursor_mz, self.mass_bias_ppm or 0
        self._require("precursor_mz", precursor_mz is None or 1 < precursor_mz < math.inf, "an m/z above 1")
        self._require(
            "precursor_mz", not (precursor_mz and self.parent_range), "left out with a parent_range"
        )
        self._require("mass_bias_ppm", abs(bias_ppm) <= MAX_BIAS_PPM, f"within {MAX_BIAS_PPM:g} of 0")
        if self.mass_list:
            self._require("method", self.method == "auto", "auto for a mass list, which has no fragments")
            for name in ("precursor_mz", "ei", "merge_features"):
                self._require(name, not getattr(self, name), "left out for a mass list")
        if self.method == "auto":
            for name in ("graph", "parent_window", "fragment_window"):
                unchanged = getattr(self, name) == getattr(FormulaSettings, name)
                self._require(name, unchanged, "left out unless method is product, edges or vertices")
        self.alphabet(is_ei=False)
        for text in self.adducts:
            Adduct.parse(text)

    def _require(self, name: str, holds: bool, allowed: str) -> None:
        if not holds:
            raise InputError(f"{name} must be {allowed}; got {getattr(self, name)!r}")

    def alphabet(self, is_ei: bool) -> Alphabet:
        default = AUTO_ELEMENTS if self.method == "auto" else EI_ELEMENTS if is_ei else TANDEM_ELEMENTS
        return Alphabet.parse(default if self.elements is None else self.elements)
