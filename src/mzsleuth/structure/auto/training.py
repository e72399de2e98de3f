"""Training the default method from nothing, as `training/structure_general.py` does.

The ranker must see evidence as it will look for an unknown compound. The regression leaves a formula out by
itself; the fragment network and the structure prior are refitted without each fold of formulas.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mzsleuth.chem import Formula
from mzsleuth.errors import InputError
from mzsleuth.learn.network import Contest
from mzsleuth.parallel import Progress
from mzsleuth.structure.auto.elution import fit_hydrophobicity
from mzsleuth.structure.auto.evidence import LATEST, PRESENCE_INPUTS, Assessment, Judges, assess
from mzsleuth.structure.auto.fragment_net import FragmentNet
from mzsleuth.structure.auto.fragments import Fragments
from mzsleuth.structure.auto.model import AutoModel, log_probabilities
from mzsleuth.structure.auto.ranker import Scorer, fit_structure_prior
from mzsleuth.structure.auto.references import References
from mzsleuth.structure.auto.regression import cosine
from mzsleuth.structure.auto.standards import Standard, fragment_examples, graphs_of, retention_runs
from mzsleuth.structure.candidates.isomers import FIRST_BLOCK, Isomers
from mzsleuth.structure.molecules.fingerprints import Molecules
from mzsleuth.structure.molecules.graphs import Graphs
from mzsleuth.structure.molecules.rearranging import rearranged
from mzsleuth.structure.protocols import Candidate

FOLDS = 3
_EPOCHS = 10  # more teach the fragment network nothing about held-out compounds
_MAX_DECOYS = 600
_PRIOR_DECOYS, _REARRANGED = 80, 16
_MOST_ATOMS_REARRANGED = 45  # larger compounds are mostly lipids of a few series
# How often the ranker is shown a compound that the model already has a spectrum of, where one can be staged.
_KNOWN_SHARE = 0.35
# How often its isomers are unknown too, so that the ranker meets rivals that are as usual as the compound.
_ALL_UNKNOWN_SHARE = 0.3
_FAULTY_SHARE = 0.4  # of the spectra, which are shown as a worse instrument would give them
# How often, and to how many at most, a list is cut as suspect lists are.
_SHORT_LIST_SHARE, _SHORT_LIST = 0.3, 6
_LEAST_LISTS = 10

Decoys = dict[str, tuple[list[str], Graphs]]
"""For each formula, the first InChIKey blocks and the graphs of a sample of its isomers."""


class Trial(NamedTuple):
    """A training spectrum judged as an unknown. Its `compound` is the first of the isomers."""

    compound: Standard
    found: Assessment  # with one isomer to spare


def sample_decoys(
    formulas: Iterable[str], by_formula: Callable[[str], Sequence[Candidate]], progress: Progress
) -> Decoys:
    wanted, decoys = sorted(set(formulas)), {}
    for done, formula in enumerate(wanted, 1):
        progress("Parsing decoys", done, len(wanted))
        sample = sorted(by_formula(formula), key=lambda item: zlib.crc32(item.smiles.encode()))[:_MAX_DECOYS]
        if isomers := Isomers.of(sample, formula):
            decoys[formula] = [item.inchikey[:FIRST_BLOCK] for item in isomers], isomers.molecules.graphs
    return decoys


def rivals_of(compound: Standard, decoys: Decoys) -> list[bytes]:
    if compound.formula not in decoys:
        return []
    blocks, graphs = decoys[compound.formula]
    own = compound.inchikey[:FIRST_BLOCK]
    return [graphs.record(row) for row, block in enumerate(blocks) if not block or block != own]


def contest(compound: Standard, rivals: Sequence[bytes]) -> Molecules:
    """The compound, followed by its distinct rivals."""
    molecules = Molecules.of(Graphs.from_records([compound.record, *rivals]))
    return molecules.take(np.sort(np.unique(molecules.identity, return_index=True)[1]))


def references_of(compounds: Sequence[Standard]) -> References:
    pairs = [(row, polarity) for row, compound in enumerate(compounds) for polarity in compound.spectra]
    spectra = [compounds[row].merged(polarity) for row, polarity in pairs]
    labels = [compound.label for compound in compounds]
    return References(graphs_of(compounds), [row for row, _ in pairs], spectra, labels, {})


def fold_of(compound: Standard) -> int:
    return zlib.crc32(compound.formula.encode()) % FOLDS


def _prior_lists(compound: Standard, decoys: Decoys, random: np.random.Generator) -> list[sparse.csr_array]:
    """Listed isomers teach what kind of compound gets measured; made-up ones, where its groups sit."""
    count = _REARRANGED * (compound.record[0] <= _MOST_ATOMS_REARRANGED)
    both = rivals_of(compound, decoys)[:_PRIOR_DECOYS], rearranged(compound.record, count, random)
    return [found.features for rivals in both if rivals and len(found := contest(compound, rivals)) > 1]


def _unknowns(compound: Standard, random: np.random.Generator) -> Iterator[tuple[Fragments, list[Fragments]]]:
    """One single and one merged spectrum in each polarity, each with what other contributors measured."""
    for groups in compound.spectra.values():
        for merge in (False, True):
            chosen = list(groups)[random.integers(len(groups))]
            own = groups[chosen]
            others = [Fragments.merge(group) for name, group in groups.items() if name != chosen]
            if not merge:
                single = own[random.integers(len(own))]
                yield single, others or [item for item in own if item is not single][:1]
            elif len(own) > 1 or others:
                yield Fragments.merge(own), others


def _trials(
    compound: Standard, databases: Sequence[Decoys], judges: Judges, random: np.random.Generator
) -> Iterator[Trial]:
    references = judges.references
    lists = [contest(compound, rivals) for decoys in databases if (rivals := rivals_of(compound, decoys))]
    lists = [molecules for molecules in lists if len(molecules) > 1] or [contest(compound, [])]
    row = references.row_of[compound.identity]
    for fragments, elsewhere in _unknowns(compound, random):
        if random.random() < _FAULTY_SHARE:
            fragments = fragments.remeasured(Formula.parse(compound.formula), random)
        prediction, draw, peers = references.predict(fragments), random.random(), []
        if elsewhere and draw < _KNOWN_SHARE:
            prediction = prediction.as_if_matched(row, cosine(fragments, Fragments.merge(elsewhere)))
        elif draw < 1 - _ALL_UNKNOWN_SHARE:
            prediction = prediction.as_if_unknown(row)
        else:
            isomers = np.flatnonzero(prediction.is_isomer).tolist()
            prediction = prediction.as_if_unknown(*isomers)
            if len(isomers) > 1:
                peers = [contest(compound, [references.molecules.graphs.record(at) for at in isomers])]
        for molecules in lists + peers:
            yield Trial(compound, assess(fragments, molecules, judges, LATEST, prediction, spare=1))


def cross_fit(
    compounds: list[Standard], databases: Sequence[Decoys], progress: Progress
) -> tuple[Judges, list[Trial]]:
    """The judges fitted to all compounds, and trials of each compound by judges that have not seen it."""
    references, random = references_of(compounds), np.random.default_rng(0)
    prior_lists = [(fold_of(c), item) for c in compounds for item in _prior_lists(c, databases[0], random)]

    def judges_without(fold: int) -> Judges:
        examples = fragment_examples(compound for compound in compounds if fold_of(compound) != fold)
        prior = fit_structure_prior([features for other, features in prior_lists if other != fold])
        return Judges(references, FragmentNet.untrained().trained(*examples, _EPOCHS), prior)

    trials: list[Trial] = []
    done = 0
    for fold in range(FOLDS):
        judges = judges_without(fold)
        for compound in (compound for compound in compounds if fold_of(compound) == fold):
            trials += _trials(compound, databases, judges, random)
            progress("Cross-fitting", done := done + 1, len(compounds))
    return judges_without(FOLDS), trials


def fit_ranker(trials: Sequence[Trial]) -> Scorer:
    whole = (found.among(np.arange(len(found.screen)), LATEST) for _, found in trials)
    contested = [found for found in whole if found.shortlist[0] == 0 and len(found.shortlist) > 1]
    if len(contested) < _LEAST_LISTS:
        raise InputError("too few of the compounds have isomers among the candidates to learn a ranking")
    return Scorer.fit([Contest(found.table(LATEST.inputs)) for found in contested], "rank")


def fit_presence(trials: Sequence[Trial], ranker: Scorer) -> Scorer:
    """Each list is shown with its compound and without it, so the prior chance of absence is about a half."""
    random, groups = np.random.default_rng(0), []
    for _, found in trials:
        rivals = np.arange(1, len(found.screen))
        if len(found.shortlist) > _SHORT_LIST and random.random() < _SHORT_LIST_SHARE:
            rivals = found.shortlist[found.shortlist > 0]
            rivals = np.sort(random.permutation(rivals)[: random.integers(1, _SHORT_LIST)])
        for isomers, truth in ((np.append(0, rivals), 0), (rivals, -1)):
            listed = found.among(isomers, LATEST) if len(isomers) else None
            if listed and (truth < 0 or listed.shortlist[0] == 0):
                chances = log_probabilities(ranker.score(listed.table(LATEST.inputs)), listed, LATEST)
                offsets = chances[listed.shortlist].astype(np.float32)
                groups.append(Contest(listed.table(PRESENCE_INPUTS), offsets, truth))
    return Scorer.fit(groups, "choice")


def train_general(
    compounds: list[Standard], databases: Sequence[Decoys], progress: Progress, credit: str = ""
) -> AutoModel:
    """`databases` are of different kinds and sizes, the largest first. Each gives each compound a list."""
    judges, trials = cross_fit(compounds, databases, progress)
    progress("Learning to rank", 0, None)
    ranker = fit_ranker(trials)
    hydrophobicity = fit_hydrophobicity(judges.references.molecules, list(retention_runs(compounds).values()))
    return AutoModel(LATEST, *judges, hydrophobicity, ranker, fit_presence(trials, ranker), credit=credit)
