"""What the user may choose when ranking."""

from __future__ import annotations

from dataclasses import dataclass

from mzsleuth.errors import InputError
from mzsleuth.formula import FormulaSettings

_FORMULAS_SEARCHED = 50


@dataclass(frozen=True, kw_only=True)
class StructureSettings:
    """Settings of `rank_structures`.

    Attributes:
        top: Structures to keep for each spectrum.
        use_formulas: Trust a record's formula. If False, or if it has none, formulas are searched for.
        use_retention: Use retention times, if the model was trained with them.
        elements: Elements of the formula search, as in `FormulaSettings`.
        sigma_ppm: One standard deviation of the mass error in the formula search; None estimates it.
        precursor_mz: The precursor of every spectrum, in place of what its record states.
        adducts: Ions to try in place of what the record states.
        merge_features: Rank the merged MS/MS spectra of each feature ID, rather than each of them.
    """

    top: int = 10
    use_formulas: bool = True
    use_retention: bool = True
    elements: str | None = None
    sigma_ppm: float | None = None
    precursor_mz: float | None = None
    adducts: tuple[str, ...] = ()
    merge_features: bool = False

    def __post_init__(self) -> None:
        if self.top < 1:
            raise InputError(f"top must be at least 1; got {self.top!r}")
        object.__setattr__(self, "adducts", self.formula_search().adducts)

    def formula_search(self) -> FormulaSettings:
        return FormulaSettings(
            elements=self.elements,
            sigma_ppm=self.sigma_ppm,
            adducts=self.adducts,
            precursor_mz=self.precursor_mz,
            top=_FORMULAS_SEARCHED,
            keep_spectra=0,
            known_formulas=False,  # being in a database is no evidence for a structure
        )
