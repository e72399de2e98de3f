"""MSEI, the method of Harris et al. (2023), Structural Chemistry 34, doi:10.1007/s11224-023-02192-2."""

from mzsleuth.structure.published.model import PublishedModel
from mzsleuth.structure.published.replicates import average_replicates
from mzsleuth.structure.published.settings import PublishedSettings
from mzsleuth.structure.published.training import PublishedTraining, train_published

__all__ = [
    "PublishedModel",
    "PublishedSettings",
    "PublishedTraining",
    "average_replicates",
    "train_published",
]
