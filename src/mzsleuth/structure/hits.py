"""One spectrum's hits: scoring its lists of isomers, weighing the formulas, and the rows of the result."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mzsleuth.errors import InputError
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.auto.model import AutoModel
from mzsleuth.structure.candidates.isomers import FIRST_BLOCK, Isomers
from mzsleuth.structure.explanation import explained_shares
from mzsleuth.structure.lookup import Listing
from mzsleuth.structure.protocols import Scores, StructureModel
from mzsleuth.structure.settings import StructureSettings
from mzsleuth.structure.unknowns import Hypothesis, Unknown

# A formula with many known structures is the likelier, but far less than in proportion.
_POPULARITY_POWER = 0.3
# A wrong formula seldom has structures at all, so those without any keep only this much of their weight. It
# was set on a left-out laboratory's compounds, other than the benchmark's, where anything from 0.05 to 0.2
# serves.
_UNLISTED_WEIGHT = 0.1
_MOST_LOG_ODDS, _TINY = 30.0, 1e-300


class _Scored(NamedTuple):
    hypothesis: Hypothesis
    isomers: Isomers
    ion: int
    spectrum: Spectrum
    scores: Scores


def _compound_absent(lists: list[_Scored]) -> float:
    """The chance that the compound is another isomer of a listed formula, or has an unlisted formula."""
    odds = [item.scores.log_odds_present for item in lists]
    if None in odds:
        return np.nan
    chances = np.array([item.hypothesis.probability for item in lists])
    present = chances @ np.exp(np.minimum(np.array(odds), _MOST_LOG_ODDS))
    listed = sum({item.ion: item.hypothesis.probability for item in lists}.values())
    absent = listed + _UNLISTED_WEIGHT * max(1 - listed, 0)
    return float(absent / (absent + present))


def _formula_shares(lists: list[_Scored]) -> np.ndarray:
    """Each list's chance of holding the compound, if one of them does."""
    weights = np.array(
        [item.hypothesis.probability * len(item.isomers) ** _POPULARITY_POWER for item in lists]
    )
    weights *= np.exp(
        np.clip([item.scores.formula_log_weight for item in lists], -_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    )
    return weights / weights.sum()


def rank_one(
    unknown: Unknown, found: list[Listing], model: StructureModel, settings: StructureSettings
) -> list[dict[str, Any]]:
    """The rows of one spectrum. Raises InputError, with the reason, if it has none."""
    if not found:
        tried = ", ".join(item.formula for item in unknown.hypotheses[:3])
        others = "" if unknown.formula_given else ", or another formula that fits the precursor"
        raise InputError(unknown.problem or f"no candidate has the formula {tried}{others}")
    lists = []
    for hypothesis, isomers, ion in found:
        spectrum = unknown.spectrum.replace(
            formula=hypothesis.formula,
            adduct=str(hypothesis.adduct),
            polarity=hypothesis.adduct.polarity,
            retention_min=unknown.spectrum.retention_min if settings.use_retention else None,
        )
        ratio = (hypothesis.probability + _TINY) / (found[0].hypothesis.probability + _TINY)
        judge = model.for_lesser_formula(ratio) if isinstance(model, AutoModel) else model
        lists.append(_Scored(hypothesis, isomers, ion, spectrum, judge.score(spectrum, isomers)))
        if lists[0].scores.probability is None:  # without probabilities, formulas cannot be compared
            break
    shares, absent = _formula_shares(lists), _compound_absent(lists)
    score = np.concatenate([item.scores.score + np.log(s) for item, s in zip(lists, shares, strict=True)])
    ends = np.cumsum([len(item.isomers) for item in lists])

    rows: list[dict[str, Any]] = []
    blocks = set()
    for at in np.argsort(-score, kind="stable")[: np.count_nonzero(~np.isnan(score))].tolist():
        number = int(ends.searchsorted(at, "right"))
        hypothesis, isomers, _, spectrum, scores = lists[number]
        row = at - int(ends[number]) + len(isomers)
        candidate, inchikey = isomers[row], isomers.inchikey(row)
        if inchikey and inchikey[:FIRST_BLOCK] in blocks:  # a tautomer of a better hit
            continue
        blocks.add(inchikey[:FIRST_BLOCK])
        if scores.explained is None or np.isnan(scores.explained[row, 0]):
            peaks, signal = explained_shares(spectrum, isomers.molecules.graphs.take([row]))[0]
        else:
            peaks, signal = scores.explained[row]
        rows.append(
            {
                "file": spectrum.file,
                "index": spectrum.index,
                "name": spectrum.name,
                "rank": len(rows) + 1,
                "inchikey": inchikey,
                "smiles": candidate.smiles,
                "formula": hypothesis.formula,
                "probability": np.nan
                if scores.probability is None
                else shares[number] * scores.probability[row],
                "score": score[at],
                "adduct": spectrum.adduct,
                "formula_probability": np.nan if unknown.formula_given else round(hypothesis.probability, 4),
                "candidates": int(ends[-1]),
                "explained_peaks": int(peaks),
                "explained_intensity": round(float(signal), 4),
                "candidate_name": candidate.name,
                "identifier": candidate.identifier,
                **{name: values[row] for name, values in scores.columns.items()},
                "compound_absent": absent,
            }
        )
        if len(rows) == settings.top:
            break
    if not rows:
        raise InputError("the model's filters left no candidate")
    return rows
