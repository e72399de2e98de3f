"""The model and the list of known formulas that come with the package."""

from functools import cache
from pathlib import Path

from mzsleuth.formula.auto.fragment_kernels import FRAGMENT_INPUTS
from mzsleuth.formula.auto.inputs import RANKER_INPUTS
from mzsleuth.formula.auto.known import KnownFormulas
from mzsleuth.formula.auto.model import FormulaModel
from mzsleuth.formula.auto.prior_kernels import COMPOSITION_INPUTS
from mzsleuth.io.model_file import load_model

MODEL_PATH = Path(__file__).parents[1] / "formula.model"
MODEL_KIND, MODEL_VERSION = "formula", 2
KNOWN_PATH = MODEL_PATH.with_name("known_formulas.model")
KNOWN_KIND, KNOWN_VERSION = "known formulas", 1
NETWORK_INPUTS = {"prior": COMPOSITION_INPUTS, "fragment": FRAGMENT_INPUTS, **RANKER_INPUTS}


def open_model(path: Path) -> FormulaModel:
    """Raise InputError for a model whose networks were trained on other inputs than they would be given."""
    stored = load_model(path, MODEL_KIND, MODEL_VERSION)
    for network, inputs in NETWORK_INPUTS.items():
        inputs.require(stored.meta.get("inputs", {}).get(network, ()), f"The {network} network of {path}")
    return FormulaModel(stored.arrays, known_formulas())


def known_formulas() -> KnownFormulas:
    stored = load_model(KNOWN_PATH, KNOWN_KIND, KNOWN_VERSION)
    return KnownFormulas(stored.meta["symbols"], stored.arrays["counts"].T, stored.arrays["compounds"])


@cache
def shipped_model() -> FormulaModel:
    return open_model(MODEL_PATH)
