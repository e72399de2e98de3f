"""Adding a laboratory's compounds and retention times to the general model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mzsleuth.errors import InputError, Skipped
from mzsleuth.parallel import Progress, thread_map
from mzsleuth.result import Result
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.auto.elution import MIN_COMPOUNDS, Elution, scales_of
from mzsleuth.structure.auto.evidence import assess
from mzsleuth.structure.auto.fragments import Fragments
from mzsleuth.structure.auto.model import AutoModel, log_probabilities
from mzsleuth.structure.auto.references import References
from mzsleuth.structure.auto.standards import (
    Standard,
    fragment_examples,
    gather_compounds,
    graphs_of,
    retention_runs,
)
from mzsleuth.structure.auto.training import contest, rivals_of, sample_decoys
from mzsleuth.structure.candidates.store import forgiving
from mzsleuth.structure.molecules.fingerprints import Molecules
from mzsleuth.structure.molecules.graphs import Graphs
from mzsleuth.structure.protocols import Candidate, CandidateSource

# A few cautious passes adapt the fragment network to an instrument without unlearning the library.
_EPOCHS, _CAUTION = 3, 30.0
_COMPOUNDS_CHECKED, _COMPOUNDS_FOR_WARNING = 200, 20
_NEW_SHARE_FOR_SCALE = 0.9


@dataclass(eq=False, repr=False)
class AutoTraining(Result):
    """The tailored model, and a `table` of the compounds that went into it."""

    model: AutoModel

    def summary(self) -> str:
        table, elution = self.table, self.model.elution
        text = f"Tailored to {table['spectra'].sum():,} spectra of {len(table):,} compounds"
        text += f", {table['is_new'].sum():,} of them new to the model"
        if elution:
            text += f"; retention is predicted within about {elution.error_min:.2g} min"
        if len(checked := table.dropna(subset="check_rank")):
            first, baseline = ((checked[name] == 1).sum() for name in ("check_rank", "likeness_rank"))
            text += f"; as unknowns, {first} of {len(checked)} new ones rank first"
            text += f" ({baseline} by likeness alone)"
        return text


def tailor(
    spectra: Iterable[Spectrum], base: AutoModel, candidates: CandidateSource | None, progress: Progress
) -> AutoTraining:
    skipped: list[Skipped] = []
    warnings: list[str] = []
    compounds = gather_compounds(spectra, skipped, progress, base.design.is_plain)
    if not compounds:
        cause = f" (first of {len(skipped):,} skipped: {skipped[0]})" if skipped else ""
        raise InputError(
            f"no spectrum can be trained on{cause}. "
            "Give MS/MS spectra with a SMILES, or mzML runs with --compounds"
        )
    molecules = Molecules.of(graphs_of(compounds))
    table = pd.DataFrame(
        {
            "name": [compound.name for compound in compounds],
            "smiles": [compound.smiles for compound in compounds],
            "formula": [compound.formula for compound in compounds],
            "spectra": [sum(len(c.in_polarity(polarity)) for polarity in c.spectra) for c in compounds],
            "is_new": base.references.rows(molecules) < 0,
        }
    ).assign(retention_min=np.nan, isomers=np.nan, check_rank=np.nan, likeness_rank=np.nan)

    with threadpool_limits(1):
        model = replace(base, references=_extended(base.references, compounds), elution=None)
        if candidates is not None:
            _check(model, compounds, table, forgiving(candidates.by_formula, skipped), progress)
        progress("Adapting the fragment network", 0, None)
        net = base.net.trained(*fragment_examples(compounds), _EPOCHS, caution=_CAUTION)
        runs = retention_runs(compounds)
        method = max(runs, key=lambda name: len(runs[name]), default="")
        rows, minutes = list(runs.get(method, {})), np.array(list(runs.get(method, {}).values()))
        table.loc[rows, "retention_min"] = minutes
        timed = molecules.take(np.array(rows, np.intp))
        scales = scales_of(timed, [compounds[row].smiles for row in rows], base.hydrophobicity)
        # The general scale was fitted to the known compounds, so it fits them better than it will an unknown.
        if table["is_new"][rows].sum() < _NEW_SHARE_FOR_SCALE * len(rows):
            scales[:, 0] = 0
        elution = Elution.fit(timed.bits, scales, minutes)

    if elution is None and rows:
        cause = (
            f"{MIN_COMPOUNDS} compounds need one"
            if len(rows) < MIN_COMPOUNDS
            else "structure does not predict them"
        )
        warnings.append(f"retention times are not used: {cause}")
    elif len(runs) > 1:
        warnings.append(
            f"retention times come from {len(runs)} columns or contributors; only {method!r} is used"
        )
    checked = table.dropna(subset="check_rank")
    if (
        len(checked) >= _COMPOUNDS_FOR_WARNING
        and (checked["check_rank"] == 1).sum() <= (checked["likeness_rank"] == 1).sum()
    ):
        warnings.append(
            "the spectra do not beat ranking by likeness alone; check their structures and mass accuracy"
        )
    table = table.sort_values(["name", "smiles"], ignore_index=True)
    table = table.astype(dict.fromkeys(("isomers", "check_rank", "likeness_rank"), "Int64"))
    model = replace(model, net=net, elution=elution)
    return AutoTraining(table, model, settings={"method": "auto"}, skipped=skipped, warnings=warnings)


def _extended(references: References, compounds: list[Standard]) -> References:
    """A compound that the model already has keeps one spectrum in each polarity: the mean of old and new."""
    graphs = references.molecules.graphs
    records = [graphs.record(row) for row in range(len(graphs))]
    labels = list(references.labels)
    pairs = zip(references.owners.tolist(), references.spectra, strict=True)
    spectra = {(row, peaks.polarity): peaks for row, peaks in pairs}
    for compound in compounds:
        row = references.row_of.get(compound.identity, len(records))
        if row == len(records):
            records.append(compound.record)
            labels.append(None)
        labels[row] = labels[row] or compound.label
        for polarity in compound.spectra:
            new, old = compound.merged(polarity), spectra.get((row, polarity))
            spectra[row, polarity] = new if old is None else Fragments.merge([new, old])
    return References(
        Graphs.from_records(records),
        [row for row, _ in spectra],
        list(spectra.values()),
        labels,
        references.kernels_but({polarity for compound in compounds for polarity in compound.spectra}),
    )


def _check(
    model: AutoModel,
    compounds: list[Standard],
    table: pd.DataFrame,
    by_formula: Callable[[str], Sequence[Candidate]],
    progress: Progress,
) -> None:
    """Rank new compounds among their isomers as if unknown, before the fragment network has seen them."""
    rows = np.flatnonzero(table["is_new"])[:_COMPOUNDS_CHECKED].tolist()
    decoys = sample_decoys((compounds[row].formula for row in rows), by_formula, progress)
    rows = [row for row in rows if compounds[row].formula in decoys]

    def ranks(row: int) -> tuple[float, float, float]:
        compound = compounds[row]
        molecules = contest(compound, rivals_of(compound, decoys))
        if len(molecules) < 2:
            return 1, np.nan, np.nan
        fragments = compound.merged(max(compound.spectra))
        prediction = model.references.predict(fragments).as_if_unknown(
            model.references.row_of[compound.identity]
        )
        found = assess(fragments, molecules, model.judges, model.design, prediction)
        score = log_probabilities(model.ranker.score(found.table(model.design.inputs)), found, model.design)
        likeness = model.references.likeness(molecules, without=compound.identity)
        return len(molecules), (score >= score[0]).sum(), (likeness >= likeness[0]).sum()

    for done, (row, found) in enumerate(zip(rows, thread_map(ranks, rows), strict=True), 1):
        progress("Checking against isomers", done, len(rows))
        table.loc[row, ["isomers", "check_rank", "likeness_rank"]] = found
