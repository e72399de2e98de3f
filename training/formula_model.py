"""Fit the model that `mzsleuth formula` ships, in about half an hour on one core.

    MZSLEUTH_DATA=... python training/formula_model.py [CACHE_FOLDER]

It learns from the MS/MS libraries, MSSJ's EI spectra, and the compounds of the log P and GC sets. Left out
are the formulas of CASMI 2016, RECETOX, ORCHID and the natural products, and one formula in six for testing.
The evidence for each training spectrum is gathered with a prior and tables fitted without its formula, so
that the networks learn how far to trust them on new ones. They also learn what it is worth that a formula is
on the list of formula_known.py.

With a folder, each stage is kept there and not run again: delete the files of the stages that you change.
"""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from formula_compounds import compound_weights
from formula_data import N_FOLDS, Records, digest, fold, is_allowed, training_records
from formula_ei import ei_examples
from formula_examples import Example, sodiated_examples, tandem_examples
from formula_fragments import contrasts, fit_fragments
from formula_known import known_formulas
from formula_prior import count_pieces, find_pieces, fit_prior
from scipy.optimize import minimize

from mzsleuth.chem import Formula
from mzsleuth.errors import InputError
from mzsleuth.formula.auto.headers.corrections import Corrected
from mzsleuth.formula.auto.model import FormulaModel
from mzsleuth.formula.auto.ranking import FileEvidence, FormulaSearch, Pool
from mzsleuth.formula.auto.shipped import MODEL_KIND, MODEL_PATH, MODEL_VERSION, NETWORK_INPUTS
from mzsleuth.io.model_file import save_model
from mzsleuth.learn.network import Contest, fit_ensemble

T = TypeVar("T")
Arrays = dict[str, np.ndarray]
LEADERS, SAMPLED = {"tandem": 20, "ei": 60}, {"tandem": 8, "ei": 40}
WIDENED_SHARE = 0.3  # of sound spectra that show no sign of another reading
# Two thirds of the libraries' formulas are in the public list. Fewer of a user's unknowns will be, so some
# are taken off it, and the networks learn to expect the answer there half the time.
HIDDEN_SHARE = 0.25
RANKERS = {
    "tandem": {"members": 4, "hidden": 48, "epochs": 12, "decay": 0.2},
    "ei": {"members": 6, "hidden": 30, "epochs": 12, "decay": 0.3},
}
CREDIT = (
    "Fitted to MassBank spectra (CC BY, CC BY-SA, CC0, dl-de/by-2-0), the CBIO library (CC0), the log P set "
    "of OpenChem (MIT) and the compounds of CoreMS (BSD); CC BY-SA as a whole. See docs/credits.md."
)


class Labelled(NamedTuple):
    """A training group, with the fold and the kind of its example."""

    fold: int
    kind: str
    group: Contest


def fit_plausibility(records: Records) -> list[Arrays]:
    """A model without each fold, and last, one with everything."""
    weights, known = compound_weights(records, is_allowed)
    pieces = find_pieces(records)

    def without(left_out: int, values: dict[Formula, T]) -> dict[Formula, T]:
        return {formula: value for formula, value in values.items() if fold(formula) != left_out}

    models = [
        FormulaModel(
            fit_prior(without(n, weights))
            | count_pieces(list(without(n, pieces).values()), without(n, known))
        )
        for n in range(N_FOLDS + 1)
    ]
    examples = contrasts(records, models)
    return [
        model.arrays | fit_fragments([example.group for example in examples if example.fold != left_out])
        for left_out, model in enumerate(models)
    ]


def _as_group(
    pool: Pool, example: Example, network: str, weight: float, random: np.random.Generator
) -> Contest:
    """The leading candidates, the right one, and a sample of the rest that stands for them all."""
    right = (pool.counts == pool.alphabet.counts(example.formula)).all(axis=1)
    right &= set(example.formula.counts) <= set(pool.alphabet.symbols)
    right &= np.array([example.adduct in (adduct, None) for adduct in pool.adducts])[pool.adduct]
    order = np.argsort(-pool.first_score)
    leads = right[order] | (np.arange(len(order)) < LEADERS[network])
    rest = order[~leads]
    sample = random.permutation(rest)[: SAMPLED[network]]
    rows = np.concatenate([order[leads], sample])
    offsets = np.repeat([0, np.log(max(len(rest), 1) / max(len(sample), 1))], [leads.sum(), len(sample)])
    return Contest(pool.inputs[rows], offsets, int(right[rows].argmax()) if right.any() else -1, weight)


def _groups(example: Example, model: FormulaModel, random: np.random.Generator) -> Iterator[Contest]:
    """As the network will meet them: the header's reading alone, and then with the others."""
    try:
        of_file = FileEvidence(precursor_sigma_ppm=example.precursor_sigma_ppm)
        search = FormulaSearch(Corrected(example.spectrum, example.settings, None, []), model, of_file)
    except InputError:
        return
    try:
        parts = [search.weigh_reading(search.stated)]
    except InputError:
        parts = []
    weight = example.weight
    if parts and not any(reading.is_prompted for reading in search.others):
        yield _as_group(search.pool(parts, not search.others), example, search.network, weight, random)
        share = WIDENED_SHARE if example.kind == "clean" else 1
        if not search.others or random.random() > share:
            return
        weight /= share
    if parts := parts + search.weigh_others():
        yield _as_group(search.pool(parts, True), example, search.network, weight, random)


def gather(
    examples: Iterable[tuple[Formula, Example]], records: Records, plausibility: list[Arrays]
) -> list[Labelled]:
    random, examples, models = np.random.default_rng(1), list(examples), []
    for left_out, arrays in enumerate(plausibility[:N_FOLDS]):
        answers = {f for source, item in examples if fold(source) == left_out for f in (source, item.formula)}
        hidden = [formula for formula in answers if digest(formula) // 1000 % 100 < 100 * HIDDEN_SHARE]
        known = known_formulas([record for record in records if fold(record[1]) != left_out])
        models.append(FormulaModel(arrays, known.without(hidden)))
    return [
        Labelled(fold(formula), example.kind, group)
        for formula, example in examples
        for group in _groups(example, models[fold(formula)], random)
    ]


def _transfer(groups: list[Labelled], settings: dict[str, float]) -> tuple[float, float]:
    """The factor and the offset that make a network of imitations true on a real laboratory's spectra."""
    network = fit_ensemble(
        [item.group for item in groups if item.kind != "real"], **settings | {"members": 2}
    )
    real = [item.group for item in groups if item.kind == "real"]
    scores = np.concatenate([network.score(group.inputs) for group in real])
    offsets, truth = np.concatenate([group.offsets for group in real]), np.array([g.truth for g in real])
    starts = np.cumsum([0, *(len(group.inputs) for group in real[:-1])])

    def loss(line: np.ndarray) -> float:
        scaled = line[0] * scores + line[1]
        totals = np.log1p(np.add.reduceat(np.exp(scaled + offsets), starts))
        return float(np.mean(totals - scaled[starts + truth] * (truth >= 0)))

    return tuple(minimize(loss, [1.0, 0.0], method="Nelder-Mead").x.tolist())


def fit_ranker(name: str, groups: list[Labelled]) -> Arrays:
    first, second = fit_ensemble([item.group for item in groups], **RANKERS[name])
    if name == "ei":
        factor, offset = _transfer(groups, RANKERS[name])
        print(f"EI scores are scaled by {factor:.2f} and moved by {offset:.2f}")
        always_one = np.eye(len(first), dtype=np.float32)[:, -1:]
        first, second = np.hstack([first, always_one]), np.append(factor * second, offset).astype(np.float32)
    return {f"{name}_first": first, f"{name}_second": second}


def main(folder: Path | None) -> None:
    def stage(name: str, make: Callable[[], T]) -> T:
        if folder and (folder / f"{name}.pkl").exists():
            return pickle.loads((folder / f"{name}.pkl").read_bytes())
        print(f"Making {name}", flush=True)
        made = make()
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.pkl").write_bytes(pickle.dumps(made))
        return made

    records = stage("records", training_records)
    plausibility = stage("plausibility", lambda: fit_plausibility(records))

    def ranker(name: str, examples: Iterable[tuple[Formula, Example]]) -> Arrays:
        return stage(
            name,
            lambda: fit_ranker(
                name, stage(f"{name}_groups", lambda: gather(examples, records, plausibility))
            ),
        )

    tandem = chain(
        *(make(records, np.random.default_rng(0)) for make in (tandem_examples, sodiated_examples))
    )
    arrays = plausibility[-1] | ranker("tandem", tandem)
    arrays |= ranker("ei", ei_examples(records, is_allowed, np.random.default_rng(0)))
    meta = {"credit": CREDIT, "inputs": {name: inputs.names for name, inputs in NETWORK_INPUTS.items()}}
    save_model(MODEL_PATH, MODEL_KIND, MODEL_VERSION, meta, arrays)
    print(f"Wrote {MODEL_PATH}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else None)
