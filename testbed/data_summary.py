"""What a scenario read from its data file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class DataSummary:
    """What was read from a data file. Its text is what a run prints.

    Args:
        source: The file's name.
        rows: How many rows were taken.
        columns: The names of the columns that were taken.
        left_out: The other columns, each with the reason.
        first_date: The date of the first row, such as "2024-01-31", if the rows have dates.
        last_date: The date of the last row.
        largest_move: The most extreme value, and where it is.
        notes: Whatever else a reader of the results should know, a sentence each.

    Example:
        >>> print(DataSummary("demand.csv", 90, ["loaves", "rolls"], {"shop": "text"}))
        demand.csv: 90 rows
          Columns taken (2): loaves, rolls
          Left out (1): shop (text)
    """

    source: str
    rows: int
    columns: Sequence[str]
    left_out: Mapping[str, str] = field(default_factory=dict)
    first_date: str | None = None
    last_date: str | None = None
    largest_move: str | None = None
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        dates = f", from {self.first_date} to {self.last_date}" if self.first_date else ""
        lines = [f"{self.source}: {self.rows:,} rows{dates}", _listed("Columns taken", self.columns)]
        if self.left_out:
            lines.append(_listed("Left out", [f"{name} ({why})" for name, why in self.left_out.items()]))
        if self.largest_move:
            lines.append(f"Largest move: {self.largest_move}")
        return "\n  ".join([*lines, *self.notes])


def _listed(title: str, names: Sequence[str], most: int = 24) -> str:
    shown = names if len(names) <= most else [*names[: most - 1], "…", names[-1]]
    return f"{title} ({len(names):,}): {', '.join(shown)}"
