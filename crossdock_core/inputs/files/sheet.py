"""A sheet is a rectangle of cells from any kind of file, and a log collects complaints about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import polars as pl

from crossdock_core.errors import CrossdockError

MOST_BYTES = 2 * 1024**3  # of a file, and of a gzipped one unpacked
MOST_WORKBOOK_BYTES = 512 * 1024**2  # unpacked
MOST_COLUMNS = 5_000
MOST_ROWS = 200_000_000
HEADER_ROWS = 50  # how far down a header may be
MOST_PROBLEMS_PER_COLUMN = 20
LINE = "\0line"  # the column that says where each row stands in its file
EXACT = "\x01"  # starts a spreadsheet's number, which unlike text cannot be ambiguous
# A spreadsheet runs a CSV cell that starts so, even if it is quoted. An apostrophe stops it.
_FORMULA = r"([=+\-@\t\r])"
INERT = pl.col(pl.String).str.replace(f"^{_FORMULA}", "'$1")
NOT_INERT = pl.col(pl.String).str.replace(f"^'{_FORMULA}", "$1")
_TOTAL = r"(grand|row|column)?(totals?|sum)(demand|result)?|σ|summe|gesamt"


class UnreadableError(CrossdockError):
    """The whole file or sheet is refused."""


@dataclass(frozen=True)
class Sheet:
    """`cells` has a column for each of `header`, named "0", "1" and so on, and a `LINE` column."""

    header: list[str]
    cells: pl.DataFrame
    is_plain_csv: bool = False  # separated by commas, so 1.234 most likely has a decimal point
    shows_formats: bool = True  # if not, a cell that shows a month looks like its first day

    def column(self, at: int) -> pl.Series:
        return self.cells[str(at)]

    def position(self, title: str) -> int:
        """Find the one column of plain values that a mapping names."""
        found = [at for at, name in enumerate(self.header) if name.strip() == title] or [
            at for at, name in enumerate(self.header) if simplified(name) == simplified(title)
        ]
        if len(found) != 1 or not is_plain(self.column(found[0])):
            raise UnreadableError(f"needs one column {title} for its mapping. Check the name.")
        return found[0]

    def text(self, at: int) -> pl.Series:
        """Give a column as trimmed text, with null for an empty cell."""
        return self.cells.select(trimmed(at).replace("", None)).to_series()

    def with_column(self, title: str, values: pl.Series) -> "Sheet":
        cells = self.cells.with_columns(values.alias(str(len(self.header))))
        return replace(
            self, header=[*self.header, title], cells=cells.select(pl.exclude(LINE), LINE)
        )


@dataclass
class Log:
    """A log collects problems, which refuse a load, and notes, which say what was assumed."""

    origin: str = ""
    unit: str = "line"
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def about(self, origin: str, unit: str = "line") -> "Log":
        return Log(origin, unit, self.problems, self.notes)

    def as_notes(self) -> "Log":
        """Return a log whose problems are only notes, and so refuse nothing."""
        return Log(self.origin, self.unit, self.notes, self.notes)

    def note(self, message: str) -> None:
        self.notes.append(f"{self.origin}: {message}")

    def note_unused(self, titles: list[str]) -> None:
        if titles:
            self.note(f"columns not used: {', '.join(titles[:12])}{', ...' * (len(titles) > 12)}.")

    def refuse(self, message: str) -> None:
        self.problems.append(f"{self.origin}: {message}")

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Log a file or sheet that turns out unreadable, and go on after the block."""
        try:
            yield
        except UnreadableError as error:
            self.refuse(str(error))
        except OSError as error:
            self.refuse(f"cannot be read: {error.strerror or error}.")

    def refuse_cells(self, column: str, lines: pl.Series, values: pl.Series, message: str) -> None:
        for line, value in zip(lines.head(MOST_PROBLEMS_PER_COLUMN), values, strict=False):
            shown = "" if value is None else repr(str(value).removeprefix(EXACT)[:60]) + " "
            self.problems.append(f"{self.origin}, {self.unit} {line}, {column}: {shown}{message}")
        if (more := len(lines) - MOST_PROBLEMS_PER_COLUMN) > 0:
            self.problems.append(f"{self.origin}, {column}: and {more:,} more like these.")


def trimmed(at: int) -> pl.Expr:
    """Give a sheet's column as text without padding, and with "" for an empty cell."""
    return pl.col(str(at)).cast(pl.String).str.strip_chars(EXACT + " \t\xa0").fill_null("")


def is_opaque(values: pl.Series) -> bool:
    """Say whether a typed column holds lists, structs or bytes, which have no text."""
    return values.dtype.is_nested() or values.dtype == pl.Binary


def is_plain(values: pl.Series) -> bool:
    return not is_opaque(values) and values.dtype not in (pl.Duration, pl.Object)


def simplified(name: str) -> str:
    """Return a header or file name without its case, spacing and punctuation.

    >>> simplified(" Order Cost ($) "), simplified("orderCost")
    ('ordercost', 'ordercost')
    """
    return re.sub(r"[\W_]", "", name.removeprefix(EXACT).casefold())


def is_total_label(label: str | None) -> bool:
    """Say whether a label is a word for a total, or the paper's D_i. or D_.j (but not DI or DJ)."""
    simple = simplified(label or "")
    is_symbol = simple in ("di", "dj") and not (label or "").isupper()
    return is_symbol or bool(re.fullmatch(_TOTAL, simple))


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise UnreadableError(
            f"has {columns:,} columns, and the limit is {MOST_COLUMNS:,}. Remove unused columns, "
            "or list demand as rows."
        )


def text_frame(rows: list[list[str | None]], lines: list[int], width: int) -> pl.DataFrame:
    """Return rows of text as a sheet's cells, with short rows padded and long ones cut."""
    fitted = [row if len(row) == width else (row + [None] * width)[:width] for row in rows]
    schema = dict.fromkeys(map(str, range(width)), pl.String)
    return pl.DataFrame(fitted, schema, orient="row").with_columns(pl.Series(LINE, lines, pl.Int64))
