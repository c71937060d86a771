"""Each column of an export is described by what it holds, and by how it goes with the others."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import permutations

import numpy as np
import polars as pl

from crossdock_core.inputs.exports.words import meanings
from crossdock_core.inputs.files.cells import CURRENCY, as_text, both_readings
from crossdock_core.inputs.files.dates import ORDERS, TIME, parse_date
from crossdock_core.inputs.files.header import Layout, Row
from crossdock_core.inputs.files.periods import labelled
from crossdock_core.inputs.files.sheet import EXACT, Sheet, is_plain

SAMPLE_ROWS, SAMPLE_DATES, MOST_FACTORS = 30_000, 300, 14
BLANKS = ("", "-", "--", "NULL", "#N/A")
MOSTLY = 0.9
_KEY_WORDS = frozenset(("item", "store", "date", "quantity", "price", "stock", "cost"))


class AnyLayout(Layout):
    """Here the header is the first full row, or one as full that has more of a header's words."""

    def header_score(self, rows: Sequence[Row]) -> tuple[int, int, int]:
        filled = [sum(bool(cell and cell.strip()) for cell in row) for row in rows]
        widths = [len(row) for row, count in zip(rows, filled, strict=True) if count > 1] or [0]
        width, full = max(widths, key=widths.count), 0.6 * max(filled, default=0)

        def words(at: int) -> int:
            if any(re.fullmatch(r"\W*\d{1,3}([.,]\d+)?\W*", cell or "") for cell in rows[at]):
                return 0  # it has figures, so it is data
            short = (c for c in rows[at] if c and len(c) < 40 and not re.search(r"\d|:$", c))
            return len(_KEY_WORDS & {word for cell in short for word in meanings(cell)})

        first = next((at for at, count in enumerate(filled) if count >= max(full, 2)), 0)
        wordiest = max(range(len(rows)), key=words, default=0)
        is_surer = (
            rows
            and words(wordiest) >= max(words(first) + 1, 2)
            and filled[wordiest] >= filled[first] - 1
        )
        return widths.count(width) * min(width, 8), width, wordiest if is_surer else first


@dataclass(frozen=True, eq=False)
class Column:
    """A column of an export, with what its header and a sample of its cells suggest."""

    title: str
    cells: pl.Series  # a sample of the rows as text, the same rows in each column
    distinct: int  # in the whole sheet

    def says(self, *some: str) -> bool:
        """Say whether its header has any of these meanings, which `words.py` lists."""
        return not meanings(self.title).isdisjoint(some)

    def follows(self, cause: "Column") -> float:
        return follows(self.codes, cause.codes)

    @cached_property
    def text(self) -> pl.Series:
        return self.cells.str.strip_chars(EXACT)

    @cached_property
    def values(self) -> pl.Series:
        return self.cells.drop_nulls().unique(maintain_order=True)

    @property
    def filled(self) -> float:
        return self.cells.count() / len(self.cells)

    @property
    def with_examples(self) -> str:
        some = (text.strip(EXACT)[:24].replace("\n", " ") for text in self.values.head(3))
        return f"{self.title} ({', '.join(some)})"

    @cached_property
    def readings(self) -> tuple[pl.Series, pl.Series]:
        return both_readings(self.values.str.normalize("NFKC"))

    @cached_property
    def numbers(self) -> pl.Series | None:
        """Give its numbers, if that is what most of its cells are."""
        best = max(self.readings, key=pl.Series.count)
        if not best.count():
            return None
        numbers = self.cells.replace_strict(
            self.values, best, default=None, return_dtype=pl.Float64
        )
        numbers = numbers.set(~numbers.is_finite(), None)
        return numbers if numbers.count() >= 0.6 * self.cells.count() else None

    @property
    def is_numeric(self) -> bool:
        return self.numbers is not None

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and bool((self.numbers % 1 == 0).all())

    @cached_property
    def is_money(self) -> bool:
        return self.is_numeric and self.values.str.contains(CURRENCY).any()

    @cached_property
    def is_code(self) -> bool:
        """Say whether its numbers look like labels: long and of one length, or padded with 0."""
        lengths = self.text.drop_nulls().str.len_chars()
        is_even = (lengths == lengths.mode().max()).sum() >= MOSTLY * len(lengths)
        is_padded = self.text.str.contains(r"^0\d+$").any()
        return self.is_whole and ((is_even and lengths[0] > 3) or is_padded)

    @cached_property
    def date_readings(self) -> dict[str, list[date | None]]:
        """Give some of its values as dates, in each order that reads most of them."""
        some = self.values.gather_every(len(self.values) // SAMPLE_DATES + 1)
        texts = [re.sub(TIME, "", text) for text in some]
        if self.says("date"):
            texts = [re.sub(r"^([3-6]\d{4})$", EXACT + r"\1", text) for text in texts]
        elif self.is_numeric and not self.text.str.contains(r"^20\d{6}$").any():
            return {}
        readings = {}
        for order in ORDERS:
            days = (parse_date(t, order) or (labelled(t, None) or [None])[0] for t in texts)
            readings[order] = [day if day and 1980 < day.year < 2100 else None for day in days]
            if not any(readings[order]) and not re.search(r"\d\W\d+\W\d", texts[0]):
                return {}
        fewest = min(days.count(None) for days in readings.values())
        is_dates = fewest <= 0.3 * len(texts)
        return {o: days for o, days in readings.items() if is_dates and days.count(None) == fewest}

    @property
    def dates(self) -> list[date]:
        return sorted(filter(None, next(iter(self.date_readings.values()), [])))

    @property
    def median_date(self) -> date:
        return self.dates[len(self.dates) // 2]

    @cached_property
    def codes(self) -> np.ndarray:
        """Number its distinct texts from 1, with 0 for an empty cell."""
        return self.text.rank("dense").fill_null(0).cast(pl.Int64).to_numpy()

    @cached_property
    def day_codes(self) -> np.ndarray:
        days = self.text.str.replace(TIME, "").rank("dense")
        return days.fill_null(0).cast(pl.Int64).to_numpy()


def columns_of(sheet: Sheet) -> list[Column]:
    """Describe the columns that have a header, and anything in them."""
    # Blocks of rows from all over, so that lines of one receipt stay together.
    step = sheet.cells.height // SAMPLE_ROWS + 1
    sample = sheet.cells.filter(pl.int_range(pl.len()) // 20 % step == 0)
    columns = []
    for at, title in enumerate(sheet.header):
        if title.strip() and is_plain(sample[str(at)]):
            cells = as_text(sample[str(at)]).str.strip_chars().replace(list(BLANKS), None)
            distinct = sheet.column(at).drop_nulls().n_unique()
            if cells.count():
                columns.append(Column(title.strip(), cells, distinct))
    return columns


def follows(effect: np.ndarray, cause: np.ndarray) -> float:
    """Give how far one column's codes follow from another's: 1 wholly, 0 only as by chance.

    >>> follows(np.array([5, 5, 7, 7]), np.array([1, 1, 2, 2]))
    1.0
    """
    order = np.argsort(cause, kind="stable")
    is_same = cause[order][1:] == cause[order][:-1]
    chance = float(((np.bincount(effect) / len(effect)) ** 2).sum())
    if is_same.sum() < 2 or chance > 0.999:
        return 0.0
    # Rows of one cause are compared in a shuffled order, as a sorted file has like rows together.
    shuffled = np.lexsort((np.random.default_rng(0).random(len(cause)), cause))
    agree = (effect[shuffled][1:] == effect[shuffled][:-1])[is_same].mean()
    return max(float(agree - chance) / (1 - chance), 0.0)


def products(columns: list[Column]) -> list[tuple[Column, Column, Column]]:
    """List each factor, the other factor and the total, where most rows multiply out."""
    figures = {
        column: column.numbers.gather_every(len(column.cells) // 500 + 1).to_numpy()
        for column in columns
        if column.numbers is not None and (column.is_money or not (column.is_code or column.dates))
    }
    found = []
    for one, other, total in permutations(list(figures)[-MOST_FACTORS:], 3):
        a, b, c = figures[one], figures[other], figures[total]
        is_telling = (a != 1) & (b != 1) & (a * b != 0) & np.isfinite(a * b * c)
        if is_telling.sum() >= 3 and np.isclose(a * b, c, 0.002, 0.011)[is_telling].mean() > 0.6:
            found.append((one, other, total))
    return found


def overlap(column: Column, ids: pl.Series) -> float:
    """Give the share of the shorter list of ids that the other has too, however it spells them."""
    theirs, ours = (loosely(each.drop_nulls().unique()).unique() for each in (column.text, ids))
    return int(theirs.is_in(ours.implode()).sum()) / max(min(len(theirs), len(ours)), 1)


def loosely(ids: pl.Series) -> pl.Series:
    """Give ids without the case, spacing and leading zeros in which programs differ."""
    return (
        ids.str.to_lowercase()
        .str.replace_all(r"\s+", " ")
        .str.strip_chars()
        .str.replace(r"^0+(\d+)$", "$1")
    )
