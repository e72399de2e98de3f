"""Running a method over a stream of spectra, and the table that results."""

import re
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
from mzsleuth.formula.auto.headers.corrections import correct_header
from mzsleuth.formula.auto.ranking import FormulaSearch
from mzsleuth.formula.auto.shipped import shipped_model
from mzsleuth.formula.explanation import FRAGMENT_COLUMNS, Explanation, explain
from mzsleuth.formula.published import rank_published
from mzsleuth.formula.query import adduct_arrays, prepare
from mzsleuth.formula.settings import AUTO_ELEMENTS, EI_ELEMENTS, TANDEM_ELEMENTS, FormulaSettings
from mzsleuth.formula.tasks import FormulaTask, Planner
from mzsleuth.io.features import JOIN_COLUMNS, JoinValues, join_table, join_values
from mzsleuth.parallel import Progress, thread_map
from mzsleuth.result import Result
from mzsleuth.spectrum import Spectrum

_TEXT_COLUMNS = ("file", "name", "formula", "adduct")
_COUNT_COLUMNS = ("index", "rank", "explained_peaks", "candidates")
COLUMNS = (
    "file", "index", "name", "rank", "formula", "adduct", "probability", "score", "ppm_error", "parent_mz",
    "rdbe", "explained_peaks", "explained_intensity", "smallest_loss", "candidates", "sigma_ppm",
    "molecular_ion_absent", "formula_absent", "mass_bias_ppm", *JOIN_COLUMNS, "known_compounds",
)  # fmt: skip
_NUMBER_COLUMNS = [name for name in COLUMNS if name not in (*_TEXT_COLUMNS, *JOIN_COLUMNS)]
_DECIMALS = {
    "ppm_error": 3, "explained_intensity": 4, "smallest_loss": 4, "molecular_ion_absent": 4,
    "formula_absent": 4,
    "mass_bias_ppm": 2,
}  # fmt: skip
_EXPLAINED_BY = ["formula", "adduct", "parent_mz", "sigma_ppm", "mass_bias_ppm"]
_BATCH = 8
_ABSENT = (
    "the molecular ion looks absent, so the formulas may be those of fragments (see molecular_ion_absent)"
)
_PARTICULARS = re.compile(
    r"\[.*?\]\S*|[-+]?\d[\d.]*"
)  # warnings that differ only in these are counted as one


@dataclass(eq=False, repr=False)
class FormulaResult(Result):
    """Ranked candidates. `spectra` holds the first spectra that have rows, as they were searched."""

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
        return self._explain(row, *(found[name] for name in _EXPLAINED_BY))

    def _explain(
        self, row: int, formula: str, adduct: str, parent_mz: float, sigma_ppm: float, bias_ppm: float
    ) -> Explanation:
        if self._spectrum_of_row[row] >= len(self.spectra):
            raise InputError(
                f"Only the first {len(self.spectra):,} spectra were kept; set keep_spectra=None."
            )
        spectrum = self.spectra[self._spectrum_of_row[row]]
        return explain(
            spectrum,
            self._settings,
            Formula.parse(formula),
            Adduct.parse(adduct),
            parent_mz,
            sigma_ppm,
            bias_ppm,
        )

    def fragments(self) -> pd.DataFrame:
        """The fragment tables of all candidates in `table`, one under another."""
        candidates = self.table[_EXPLAINED_BY].itertuples(name=None)
        tables = [self._explain(*candidate).columns() for candidate in candidates]
        rows = np.repeat(np.arange(len(tables)), [len(table["mz"]) for table in tables])
        columns = {name: [value for table in tables for value in table[name]] for name in FRAGMENT_COLUMNS}
        return self.table[list(COLUMNS[:6])].iloc[rows].reset_index(drop=True).assign(**columns)


class _Rows(NamedTuple):
    searched: Spectrum
    formulas: list[str]
    adducts: list[str]
    numbers: np.ndarray
    notices: list[str]


def _identify(task: FormulaTask) -> _Rows:
    spectrum, settings = task.spectrum, task.settings
    if settings.method == "auto":
        search = FormulaSearch(correct_header(spectrum, task.survey, settings), shipped_model(), task.of_file)
        spectrum, ranking = search.record.spectrum, search.rank()
    else:
        query = prepare(spectrum, settings).shifted(task.of_file.bias_ppm)
        ranking = rank_published(query, settings)._replace(notices=(query.notice,))
    top = slice(settings.top)
    alphabet, counts, adduct = ranking.alphabet, ranking.counts[top], ranking.adduct[top]
    molecules, _, shifts, charges = adduct_arrays(alphabet, ranking.adducts)
    calculated = (counts @ alphabet.masses * molecules[adduct] + shifts[adduct]) / np.abs(charges[adduct])
    values: dict[str, np.ndarray | float] = {
        "index": spectrum.index,
        "rank": np.arange(1, len(counts) + 1),
        "ppm_error": (ranking.parent_mz[top] / calculated - 1) * 1e6,
        "rdbe": alphabet.rdbe(counts),
        "candidates": len(ranking.score),
        "molecular_ion_absent": ranking.molecular_ion_absent,
        "formula_absent": ranking.formula_absent,
    }
    numbers = np.empty((len(counts), len(_NUMBER_COLUMNS)))
    for column, name in enumerate(_NUMBER_COLUMNS):
        numbers[:, column] = values[name] if name in values else getattr(ranking, name)[top]
    notices = [*ranking.notices, _ABSENT * bool(ranking.molecular_ion_absent > 0.5)]
    return _Rows(
        spectrum, alphabet.hill(counts), [ranking.adducts[i].name for i in adduct.tolist()],
        numbers, [notice for notice in notices if notice],
    )  # fmt: skip


def _outcomes(tasks: Iterator[FormulaTask]) -> Iterator[tuple[Spectrum, _Rows | str]]:
    """Each spectrum with its rows, or with the reason why it has none."""

    def attempt(task: FormulaTask) -> tuple[Spectrum, _Rows | str]:
        try:
            return task.spectrum, _identify(task)
        except InputError as error:
            return task.spectrum, str(error)

    batches = iter(lambda: list(islice(tasks, _BATCH)), [])
    for outcomes in thread_map(lambda batch: [attempt(task) for task in batch], batches):
        yield from outcomes


def find_formulas(
    spectra: Spectrum | Iterable[Spectrum],
    settings: FormulaSettings | None = None,
    progress: Progress | None = None,
) -> FormulaResult:
    """Rank the molecular formulas of each spectrum. One that cannot be used is listed in `.skipped`.

    A spectrum with no precursor is taken as EI. The MS1 scans of an MS/MS run serve as evidence.
    `auto` estimates a common mass bias from each file's spectra together, so pass a file in one call.
    """
    settings = settings or FormulaSettings()
    spectra = [spectra] if isinstance(spectra, Spectrum) else spectra
    total = len(spectra) if isinstance(spectra, Sized) and not settings.mass_list else None
    if settings.method == "auto":
        shipped_model()  # a damaged installation is no spectrum's fault
    text: dict[str, list[str]] = {name: [] for name in _TEXT_COLUMNS}
    numbers = [np.zeros((0, len(_NUMBER_COLUMNS)))]
    kept: list[Spectrum] = []
    skipped: list[Skipped] = []
    notices: Counter[str] = Counter()
    first_noticed: dict[str, Skipped] = {}
    joins: list[JoinValues] = []
    planner = Planner(settings, skipped.append)
    for done, (spectrum, rows) in enumerate(_outcomes(planner.tasks(spectra)), 1):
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
        joins += [join_values(spectrum)] * len(rows.formulas)
        if settings.keep_spectra is None or len(kept) < settings.keep_spectra:
            kept.append(rows.searched)
        for notice in rows.notices:
            kind = _PARTICULARS.sub("", notice)
            notices[kind] += 1
            first_noticed.setdefault(kind, Skipped(spectrum.file, spectrum.index, spectrum.name, notice))

    table = pd.DataFrame(np.concatenate(numbers), columns=_NUMBER_COLUMNS).round(_DECIMALS)
    table = table.astype(dict.fromkeys(_COUNT_COLUMNS, "int64") | {"known_compounds": "Int64"})
    table = table.assign(**{name: pd.Series(values, dtype=str) for name, values in text.items()})
    table = table.join(join_table(joins))[list(COLUMNS)]
    warnings = planner.warnings() + [
        f"{first_noticed[n]}" + f" (and {count - 1:,} more)" * (count > 1) for n, count in notices.items()
    ]
    tandem_elements = AUTO_ELEMENTS if settings.method == "auto" else TANDEM_ELEMENTS
    resolved = asdict(settings) | {"default_elements": {"tandem": tandem_elements, "ei": EI_ELEMENTS}}
    resolved["estimated_mass_bias_ppm"] = dict(planner.mass_bias_ppm)
    del resolved["keep_spectra"]
    spectrum_of_row = np.cumsum(table["rank"].to_numpy() == 1) - 1
    return FormulaResult(
        table, kept, settings, spectrum_of_row, settings=resolved, skipped=skipped, warnings=warnings
    )
