"""What users are told when their input cannot be used."""

from dataclasses import dataclass


class InputError(ValueError):
    """A wrong call or unusable input. The message names the place, the cause and the remedy."""


@dataclass(frozen=True)
class Skipped:
    """One record, row or file that a batch left out. `index` counts from 0; None means the whole file."""

    file: str
    index: int | None
    name: str
    reason: str

    def __str__(self) -> str:
        place = [self.file, "" if self.index is None else f"index {self.index}", self.name]
        return ": ".join(filter(None, [", ".join(filter(None, place)), self.reason]))
