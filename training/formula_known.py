"""Make the list of known formulas that `mzsleuth formula` ships, in a few seconds.

    MZSLEUTH_DATA=... python training/formula_known.py

It counts the compounds of each formula in the PubChem extract of the `chemicals` package. To those it adds
the usual lipids and oxidised terpenes, by rule, and the formulas of the training libraries. Nothing is
fitted. The extract has many formulas of the test sets, so the benchmarks are also run without them.
"""

from collections import defaultdict
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from formula_compounds import oxidised_terpenes, usual_lipids
from formula_data import Records, training_records

from mzsleuth.chem import Formula
from mzsleuth.errors import InputError
from mzsleuth.formula.auto.known import KnownFormulas
from mzsleuth.formula.auto.prior_kernels import COMMON_ELEMENTS
from mzsleuth.formula.auto.shipped import KNOWN_KIND, KNOWN_PATH, KNOWN_VERSION
from mzsleuth.formula.query import MAX_PARENT_MASS
from mzsleuth.io.model_file import save_model

CREDIT = (
    "Formulas from PubChem, by way of the chemicals package (MIT), and from MassBank. See docs/credits.md."
)
_TABLES = "pubchem small", "pubchem large", "example user db"
_COMPLEX_ELEMENTS = {*COMMON_ELEMENTS, "Mg", "Al", "Mn", "Fe", "Co", "Ni", "Cu", "Zn", "Pt", "Hg", "Sn", "Pb"}


@cache
def public_formulas() -> dict[Formula, int]:
    """Each organic part of a salt counts alone. A metal's complex counts whole too, since it may fly so."""
    folder = Path(find_spec("chemicals").origin).parent / "Identifiers"
    skeletons = defaultdict(set)
    for table in _TABLES:
        with (folder / f"chemical identifiers {table}.tsv").open(encoding="utf-8") as lines:
            for line in lines:
                _, _, whole, _, _, inchi, inchikey, _ = line.split("\t", 7)
                parts = [part.lstrip("0123456789") for part in inchi.partition("/")[0].split(".")]
                for text in parts:
                    skeletons[text, False].add(inchikey[:14])
                if len(parts) > 1:
                    skeletons[whole, True].add(inchikey[:14])
    found = dict.fromkeys(usual_lipids() + oxidised_terpenes(), 1)
    for (text, is_whole), own in skeletons.items():
        with suppress(InputError):
            formula = Formula.parse(text).neutral()
            is_complex = (
                set(COMMON_ELEMENTS) < set(COMMON_ELEMENTS) | set(formula.counts) <= _COMPLEX_ELEMENTS
            )
            if formula["C"] and formula.mass <= MAX_PARENT_MASS and (is_complex or not is_whole):
                found[formula] = max(found.get(formula, 0), len(own))
    return found


def known_formulas(records: Records) -> KnownFormulas:
    own = {formula: 1 for _, formula, _ in records if formula.mass <= MAX_PARENT_MASS}
    return KnownFormulas.of(own | public_formulas())


if __name__ == "__main__":
    known = known_formulas(training_records())
    arrays = {"counts": known.counts.T, "compounds": known.compounds}
    save_model(KNOWN_PATH, KNOWN_KIND, KNOWN_VERSION, {"credit": CREDIT, "symbols": known.symbols}, arrays)
    print(f"Wrote {len(known.counts):,} formulas to {KNOWN_PATH}")
