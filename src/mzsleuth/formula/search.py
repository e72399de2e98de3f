"""Running a method over a stream of spectra, and the table that results."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sized
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError, Skipped
from mzsleuth.formula.auto import rank_auto
from mzsleuth.formula.explanation import FRAGMENT_COLUMNS, Explanation, explain
from mzsleuth.formula.model import shipped_model
from mzsleuth.formula.published import rank_published
from mzsleuth.formula.query import adduct_arrays, prepare
from mzsleuth.formula.scans import without_surveys
from mzsleuth.formula.settings import EI_ELEMENTS, TANDEM_ELEMENTS, FormulaSettings
from mzsleuth.parallel import Progress, thread_map
from mzsleuth.result import Result
from mzsleuth.spectrum import Spectrum

_TEXT_COLUMNS = ("file", "name", "formula", "adduct")
_COUNT_COLUMNS = ("index", "rank", "explained_peaks", "candidates")
COLUMNS = (
    "file", "index", "name", "rank", "formula", "adduct", "probability", "score", "ppm_error", "parent_mz",
    "rdbe", "explained_peaks", "explained_intensity", "smallest_loss", "candidates", "sigma_ppm",
    "molecular_ion_absent",
)  # fmt: skip
_NUMBER_COLUMNS = [name for name in COLUMNS if name not in _TEXT_COLUMNS]
_DECIMALS = {"ppm_error": 3, "explained_intensity": 4, "smallest_loss": 4, "molecular_ion_absent": 4}
_BATCH = 8
_ABSENT = (
    "the molecular ion looks absent, so the formulas may be those of fragments (see molecular_ion_absent)"
)


@dataclass(eq=False, repr=False)
class FormulaResult(Result):
    """Ranked candidates. `spectra` holds the first spectra that have rows, in the table's order."""

    spectra: list[Spectrum] = field(default_factory=list)
    _settings: FormulaSettings = field(default_factory=FormulaSettings)
    _spectrum_of_row: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    def summary(self) -> str:
        best = self.table[self.table["rank"] == 1]
        if len(best) == 1:
            row = best.iloc[0]
            chance = "" if pd.isna(row["probability"]) else f", probability {row['probability']:.2f}"
            return f"Best formula {row['formula']} as {row['adduct']}{chance}"
        sure = f", {(best['probability'] >= 0.9).sum():,} with a probability of 0.9 or more"
        return f"Formulas for {len(best):,} spectra" + sure * bool(best["probability"].notna().any())

    def explain(self, row: int = 0) -> Explanation:
        """The fragments and graph of the candidate whose label in `table` is `row`."""
        found = self.table.loc[row]
        return self._explain(row, found["formula"], found["adduct"], found["parent_mz"], found["sigma_ppm"])

    def _explain(
        self, row: int, formula: str, adduct: str, parent_mz: float, sigma_ppm: float
    ) -> Explanation:
        if self._spectrum_of_row[row] >= len(self.spectra):
            raise InputError(
                f"Only the first {len(self.spectra):,} spectra were kept; set keep_spectra=None."
            )
        spectrum = self.spectra[self._spectrum_of_row[row]]
        return explain(
            spectrum, self._settings, Formula.parse(formula), Adduct.parse(adduct), parent_mz, sigma_ppm
        )

    def fragments(self) -> pd.DataFrame:
        """The fragment tables of all candidates in `table`, one under another."""
        candidates = self.table[["formula", "adduct", "parent_mz", "sigma_ppm"]].itertuples(name=None)
        tables = [self._explain(*candidate).columns() for candidate in candidates]
        rows = np.repeat(np.arange(len(tables)), [len(table["mz"]) for table in tables])
        columns = {name: [value for table in tables for value in table[name]] for name in FRAGMENT_COLUMNS}
        return self.table[list(COLUMNS[:6])].iloc[rows].reset_index(drop=True).assign(**columns)


class _Rows(NamedTuple):
    formulas: list[str]
    adducts: list[str]
    numbers: np.ndarray
    notices: list[str]


def _identify(spectrum: Spectrum, survey: Spectrum | None, settings: FormulaSettings) -> _Rows:
    query = prepare(spectrum, settings)
    is_auto = settings.method == "auto"
    ranking = (
        rank_auto(query, settings, shipped_model(), survey) if is_auto else rank_published(query, settings)
    )
    top = slice(settings.top)
    counts, adduct = ranking.counts[top], ranking.adduct[top]
    molecules, _, shifts, charges = adduct_arrays(query.alphabet, query.adducts)
    calculated = (counts @ query.alphabet.masses * molecules[adduct] + shifts[adduct]) / np.abs(
        charges[adduct]
    )
    values: tuple[np.ndarray | float, ...] = (
        spectrum.index, np.arange(1, len(counts) + 1), ranking.probability[top], ranking.score[top],
        (ranking.parent_mz[top] / calculated - 1) * 1e6, ranking.parent_mz[top], query.alphabet.rdbe(counts),
        ranking.explained_peaks[top], ranking.explained_intensity[top], ranking.smallest_loss[top],
        len(ranking.score), ranking.sigma_ppm, ranking.molecular_ion_absent,
    )  # fmt: skip
    numbers = np.empty((len(counts), len(values)))
    for column, value in enumerate(values):
        numbers[:, column] = value
    notices = [query.notice, _ABSENT * bool(ranking.molecular_ion_absent > 0.5)]
    return _Rows(
        query.alphabet.hill(counts), [query.adducts[i].name for i in adduct.tolist()],
        numbers, [notice for notice in notices if notice],
    )  # fmt: skip


def _outcomes(
    pairs: Iterator[tuple[Spectrum, Spectrum | None]], settings: FormulaSettings
) -> Iterator[tuple[Spectrum, _Rows | str]]:
    """Each spectrum with its rows, or with the reason why it has none."""

    def attempt(spectrum: Spectrum, survey: Spectrum | None) -> tuple[Spectrum, _Rows | str]:
        try:
            return spectrum, _identify(spectrum, survey, settings)
        except InputError as error:
            return spectrum, str(error)

    batches = iter(lambda: list(islice(pairs, _BATCH)), [])
    for outcomes in thread_map(lambda batch: [attempt(*pair) for pair in batch], batches):
        yield from outcomes


def find_formulas(
    spectra: Spectrum | Iterable[Spectrum],
    settings: FormulaSettings | None = None,
    progress: Progress | None = None,
) -> FormulaResult:
    """Rank the molecular formulas of each spectrum. One that cannot be used is listed in `.skipped`.

    A spectrum with no precursor is taken as EI. The MS1 scans of an MS/MS run serve as isotope evidence.
    """
    settings = settings or FormulaSettings()
    spectra = [spectra] if isinstance(spectra, Spectrum) else spectra
    total = len(spectra) if isinstance(spectra, Sized) else None
    if settings.method == "auto":
        shipped_model()  # a damaged installation is no spectrum's fault
    text: dict[str, list[str]] = {name: [] for name in _TEXT_COLUMNS}
    numbers = [np.zeros((0, len(_NUMBER_COLUMNS)))]
    kept: list[Spectrum] = []
    skipped: list[Skipped] = []
    notices: Counter[str] = Counter()
    first_noticed: dict[str, Skipped] = {}
    for done, (spectrum, rows) in enumerate(_outcomes(without_surveys(spectra, skipped.append), settings), 1):
        if progress:
            progress("Finding formulas", done, total)
        if isinstance(rows, str):
            skipped.append(Skipped(spectrum.file, spectrum.index, spectrum.name, rows))
            continue
        text["file"] += [spectrum.file] * len(rows.formulas)
        text["name"] += [spectrum.name] * len(rows.formulas)
        text["formula"] += rows.formulas
        text["adduct"] += rows.adducts
        numbers.append(rows.numbers)
        if settings.keep_spectra is None or len(kept) < settings.keep_spectra:
            kept.append(spectrum)
        for notice in rows.notices:
            notices[notice] += 1
            first_noticed.setdefault(notice, Skipped(spectrum.file, spectrum.index, spectrum.name, notice))

    table = pd.DataFrame(np.concatenate(numbers), columns=_NUMBER_COLUMNS).round(_DECIMALS)
    table = table.astype(dict.fromkeys(_COUNT_COLUMNS, "int64"))
    table = table.assign(**{name: pd.Series(values, dtype=str) for name, values in text.items()})[
        list(COLUMNS)
    ]
    warnings = [
        f"{first_noticed[n]}" + f" (and {count - 1:,} more)" * (count > 1) for n, count in notices.items()
    ]
    resolved = asdict(settings) | {"default_elements": {"tandem": TANDEM_ELEMENTS, "ei": EI_ELEMENTS}}
    del resolved["keep_spectra"]
    spectrum_of_row = np.cumsum(table["rank"].to_numpy() == 1) - 1
    return FormulaResult(
        table, kept, settings, spectrum_of_row, settings=resolved, skipped=skipped, warnings=warnings
    )
