"""Settings of the published method."""

from dataclasses import dataclass

from mzsleuth.errors import InputError

DISTANCES = ("tanimoto", "euclidean", "weighted", "expectation")
SIGMA_PPM = 1.4
SAME_PEAK_SIGMAS = 5.0


@dataclass(frozen=True)
class PublishedSettings:
    """How to train the method of Harris et al. (2023). The defaults are the paper's best."""

    learner: str = "forest"
    importance: str = "gini"
    tune: bool = True
    sigma_ppm: float = SIGMA_PPM
    trees: int = 100
    seed: int = 0

    def __post_init__(self) -> None:
        _check_choice("learner", self.learner, ("forest", "xgboost"))
        _check_choice("importance", self.importance, ("gini", "permutation"))
        check_range("sigma_ppm", self.sigma_ppm, 0.01, 100)
        check_range("trees", self.trees, 1, 2000)
        check_range("seed", self.seed, 0, 2**31 - 1)


@dataclass(frozen=True)
class RankingOptions:
    """What can be changed without training again."""

    distance: str = "expectation"
    shortlist: int = 200
    logp_filter: bool = True

    def __post_init__(self) -> None:
        _check_choice("distance", self.distance, DISTANCES)
        check_range("shortlist", self.shortlist, 1, 1_000_000)


def _check_choice(name: str, value: str, allowed: tuple[str, ...]) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}, but is {value!r}.")


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low} to {high}, but is {value!r}.")
