"""A `Section` is a titled table that the terminal and the page both show."""

from dataclasses import dataclass

import polars as pl

from crossdock_core.findings import units
from crossdock_core.report.terminal import MOST_ROWS, Cell, Columns, cells_of, say, table


@dataclass(frozen=True)
class Section:
    title: str
    lead: str  # a sentence before the table, which stands alone if there are no rows
    rows: pl.DataFrame
    columns: Columns
    text_columns: int = 1  # these come first, and are aligned left
    note: str = ""  # small print below the table

    def cells(self, most: int) -> list[list[object]]:
        return cells_of(self.rows.head(most), self.columns)

    def show(self, most: int = MOST_ROWS) -> None:
        say(f"\n{self.title}", "bold")
        say(self.lead)
        if self.rows.height:
            table(list(self.columns), self.cells(most), self.text_columns)
            if self.rows.height > most:
                say(f"... and {self.rows.height - most:,} more; --json has them all.", "dim")
            if self.note:
                say(f"\n{self.note}", "dim")


def share_of(name: str, decimals: int = 1) -> Cell:
    return lambda row: "–" if row[name] is None else f"{row[name]:.{decimals}%}"


def whole_of(name: str) -> Cell:
    return lambda row: "–" if row[name] is None else f"{row[name]:z,.0f}"


def units_of(name: str) -> Cell:
    return lambda row: units(row[name])
