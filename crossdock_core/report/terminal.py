"""These functions print tables and lines. Users' text is never read as markup or an escape code."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from crossdock_core.report.words import Row, amount, count

if TYPE_CHECKING:  # the command line imports this module as it starts
    import polars as pl

MOST_ROWS = 40
Cell = str | Callable[[Row], object]  # a template such as "{cycle_days} d", or a function of a row
Columns = dict[str, Cell]  # by title


def _plain(text: object, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text)), style)


def say(text: str = "", style: str = "") -> None:
    Console(soft_wrap=not sys.stdout.isatty()).print(_plain(text, style))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        grid.add_column(_plain(title), justify="left" if index < text_columns else "right")
    for row in rows:
        grid.add_row(*map(_plain, row))
    say()
    Console(width=10_000).print(grid)  # a number is never cut short to fit


def cells_of(frame: "pl.DataFrame", columns: Columns) -> list[list[object]]:
    return [
        [cell(row) if callable(cell) else cell.format_map(row) for cell in columns.values()]
        for row in frame.to_dicts()
    ]


def listing(
    frame: "pl.DataFrame",
    noun: str | None,
    columns: Columns,
    text_columns: int = 1,
    total: Sequence[str] = (),
) -> None:
    """Print a frame's first rows and any `total`. With a `noun`, say how many are left out."""
    rows = cells_of(frame.head(MOST_ROWS), columns)
    table(list(columns), [*rows, total] if total else rows, text_columns)
    if noun:
        say_rest(frame, noun)


def amount_of(column: str, decimals: int = 2) -> Cell:
    return lambda row: amount(row[column], decimals)


def say_rest(rows: "pl.DataFrame", noun: str) -> None:
    if (left_out := rows.height - MOST_ROWS) > 0:
        say(f"... and {count(left_out, 'more ' + noun)}; --json has them all.", "dim")
