"""What every job returns."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

from mzsleuth.errors import Skipped

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False, repr=False)
class Result:
    """A table, the resolved settings that made it, and what was left out or is in doubt.

    Subclasses are declared with `@dataclass(eq=False, repr=False)` to keep this display.
    """

    table: pd.DataFrame
    _: KW_ONLY
    settings: dict[str, Any] = field(default_factory=dict)
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """One line on what was found."""
        return f"{len(self.table):,} rows"

    def _headlines(self) -> list[str]:
        skipped = [f"{len(self.skipped):,} skipped (see .skipped)"] if self.skipped else []
        return [f"{type(self).__name__}: {self.summary()}", *skipped, *self.warnings]

    def __repr__(self) -> str:
        return "\n".join([*self._headlines(), repr(self.table)])

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._headlines())
        return lines + self.table.to_html(max_rows=20, na_rep="")
