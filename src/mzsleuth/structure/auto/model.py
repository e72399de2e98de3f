"""The default model: how it weighs a list of isomers, and its stored form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from mzsleuth.chem import Formula
from mzsleuth.chem.adducts import Adduct
from mzsleuth.errors import InputError
from mzsleuth.spectrum import Spectrum
from mzsleuth.structure.auto.elution import Elution, scales_of
from mzsleuth.structure.auto.evidence import (
    DESIGNS,
    PRESENCE_INPUTS,
    Assessment,
    Design,
    Judges,
    assess,
)
from mzsleuth.structure.auto.fragment_net import SHAPES, FragmentNet
from mzsleuth.structure.auto.fragments import Fragments, annotate, explained, fragmenting_ion
from mzsleuth.structure.auto.ranker import Scorer
from mzsleuth.structure.auto.references import References
from mzsleuth.structure.candidates.isomers import Isomers
from mzsleuth.structure.molecules.fingerprints import FEATURES, Molecules
from mzsleuth.structure.molecules.graph_kernels import WORDS
from mzsleuth.structure.molecules.graphs import Graphs
from mzsleuth.structure.protocols import Candidate, Scores

_RETENTION_CHECKED = 50
# Among many isomers, some wrong one fits well, and the presence network is too sure. On a left-out laboratory
# (not the benchmark's compounds), its log odds held for 3 isomers, by half for 30, and by a third for 300.
_TRUSTED_ISOMERS, _TRUST_POWER = 3, 0.25


def log_probabilities(best: np.ndarray, found: Assessment, design: Design) -> np.ndarray:
    """For all isomers, from the scores of the shortlist. The rest keep the screen's order.

    They gain on the screen as much as the lower half of the shortlist did. In the first design, they all
    follow the shortlist.
    """
    score = found.screen.astype(np.float64)
    if design.is_plain:
        score += best.min() - 1 - score.max()
    elif len(score) > len(best):
        theirs = score[found.shortlist]
        by_screen = np.argsort(-theirs, kind="stable")[
            : np.sum(theirs >= np.delete(score, found.shortlist).max())
        ]
        gains = (best - theirs)[by_screen[len(by_screen) // 2 :]]
        score += np.logaddexp.reduce(gains) - np.log(len(gains))
    score[found.shortlist] = best
    score -= score.max()
    return score - np.log(np.exp(score).sum())


def _trust_in_presence(found: Assessment, log_chances: np.ndarray) -> float:
    """A match with a reference's own spectrum is trusted in a list of any length."""
    trust = min(_TRUSTED_ISOMERS / len(log_chances), 1.0) ** _TRUST_POWER
    on_library = np.exp(log_chances[found.shortlist]) @ found.evidence["library_match"]
    return float(trust + (1 - trust) * on_library)


@dataclass(frozen=True, eq=False, repr=False)
class AutoModel:
    """The general model, or one tailored to a laboratory. `prior` and `hydrophobicity` weigh features.

    `ranker` says which isomer is the compound, if one is. `presence` says whether one is.
    """

    design: Design
    references: References
    net: FragmentNet
    prior: np.ndarray
    hydrophobicity: np.ndarray
    ranker: Scorer
    presence: Scorer
    elution: Elution | None = None
    credit: str = ""

    @property
    def method(self) -> str:
        return "auto"

    @property
    def judges(self) -> Judges:
        return Judges(self.references, self.net, self.prior)

    def __repr__(self) -> str:
        retention = f", retention within {self.elution.error_min:.2g} min" if self.elution else ""
        return f"AutoModel({len(self.references):,} compounds{retention})"

    def for_lesser_formula(self, ratio: float) -> AutoModel:
        """With a shorter reach, for a formula that is only `ratio` times as likely as the best."""
        return replace(self, design=self.design._replace(reach=self.design.reach + np.log(min(ratio, 1))))

    def score(self, spectrum: Spectrum, candidates: Sequence[Candidate]) -> Scores:
        """Log odds and probabilities among isomers. `spectrum.formula` and `.adduct` must be set."""
        if not (spectrum.formula and spectrum.adduct):
            raise InputError("the spectrum needs a formula and an adduct; rank_structures finds them")
        formula, adduct = Formula.parse(spectrum.formula), Adduct.parse(spectrum.adduct)
        ion = fragmenting_ion(formula, adduct)[0]
        annotation = annotate(spectrum, ion, self.design.is_plain)
        fragments = Fragments.annotated(spectrum, formula, adduct, annotation)
        if isinstance(candidates, Isomers):
            molecules = candidates.molecules
        else:
            molecules = Molecules.of(Graphs.from_smiles([item.smiles for item in candidates]))
        prediction = self.references.predict(fragments)
        found = assess(fragments, molecules, self.judges, self.design, prediction)
        best, shortlist = self.ranker.score(found.table(self.design.inputs)), found.shortlist

        def for_all(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
            column = np.full((len(molecules), *values.shape[1:]), np.nan)
            column[rows] = values
            return column

        match = np.where(found.evidence["has_spectrum"], found.evidence["library_match"], np.nan)
        columns = {"library_match": for_all(shortlist, match)}
        if self.elution is not None:
            leaders = np.argsort(-best, kind="stable")[:_RETENTION_CHECKED]
            rows = shortlist[leaders]
            smiles = [candidates[row].smiles for row in rows.tolist()]
            scales = scales_of(molecules.take(rows), smiles, self.hydrophobicity)
            expected_min = self.elution.predict(molecules.bits[rows], scales)
            columns["expected_retention_min"] = for_all(rows, expected_min)
            if spectrum.retention_min is not None:
                fit = self.elution.log_likelihood(expected_min, spectrum.retention_min)
                best += fit.min()  # those not checked stay behind those that were
                best[leaders] += fit - fit.min()
        score = log_probabilities(best, found, self.design)
        present = np.logaddexp.reduce(self.presence.score(found.table(PRESENCE_INPUTS)) + score[shortlist])
        log_odds = float(present * _trust_in_presence(found, score))
        shares = explained(spectrum, ion, annotation, fragments.keys, found.predicted > 0)
        weight = 0.0 if self.design.is_plain else float(present)
        return Scores(score, np.exp(score), columns, log_odds, weight, for_all(shortlist, shares))

    def to_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        parts = {
            "references": self.references.to_arrays(),
            "net": {name: getattr(self.net, name).astype(np.float16) for name in SHAPES},
            "ranker": self.ranker.to_arrays(),
            "presence": self.presence.to_arrays(),
            "elution": {
                item.name: getattr(self.elution, item.name) for item in fields(Elution) if self.elution
            },
        }
        arrays = {f"{prefix}.{name}": array for prefix, part in parts.items() for name, array in part.items()}
        arrays |= {name: getattr(self, name).astype(np.float16) for name in ("prior", "hydrophobicity")}
        meta = {
            "method": self.method,
            "credit": self.credit,
            "design": self.design.number,
            "ranker_inputs": self.design.inputs.names,
            "presence_inputs": PRESENCE_INPUTS.names,
        }
        return meta, arrays

    @classmethod
    def from_stored(
        cls, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray], presence: Scorer | None = None
    ) -> AutoModel:
        """A file of version 1 names neither its design nor its inputs, and has to be lent a `presence`."""

        def part(prefix: str) -> dict[str, np.ndarray]:
            return {name.partition(".")[2]: a for name, a in arrays.items() if name.startswith(prefix + ".")}

        def shaped(name: str, shape: tuple[int, ...]) -> np.ndarray:
            if arrays[name].shape != shape:  # compiled code does not check its indices
                raise ValueError(f"{name} has the wrong shape")
            return np.ascontiguousarray(arrays[name], np.float32)

        try:
            design = DESIGNS[1 if presence else meta["design"]]
            if presence is None:
                design.inputs.require(meta["ranker_inputs"], "the model")
                PRESENCE_INPUTS.require(meta["presence_inputs"], "the model")
                presence = Scorer.from_arrays(part("presence"), len(PRESENCE_INPUTS))
            elution = Elution(**part("elution")) if part("elution") else None
            if elution and (elution.bits.shape[1:] != (WORDS,) or elution.bits.dtype != np.int64):
                raise ValueError("its retention model has the wrong shape")
            embedding, output, bias = (shaped(f"net.{name}", shape) for name, shape in SHAPES.items())
            return cls(
                design,
                References.from_arrays(part("references")),
                FragmentNet(embedding, output, bias, design.is_plain),
                shaped("prior", (FEATURES,)),
                shaped("hydrophobicity", (FEATURES,)),
                Scorer.from_arrays(part("ranker"), len(design.inputs)),
                presence,
                elution,
                str(meta.get("credit", "")),
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"the model is incomplete or damaged ({error}); copy or train it again"
            ) from None
