"""What the forecast learns from, as arrays. Days count from 1970, and spans leave out their end."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crossdock_core.arrays import Bools, Floats, Ints

Reals = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Classes:
    """For each pair, the numbers of the classes that it learns with. None spans two pools, so a
    forecast never depends on what else is in its batch."""

    pool: Ints
    family: Ints
    store: Ints
    item: Ints

    def __len__(self) -> int:
        return len(self.pool)

    def count(self, of: Ints) -> int:
        return int(of.max(initial=-1)) + 1

    def total(self, of: Ints, values: NDArray[Any]) -> Floats:
        return np.bincount(of, values, self.count(of)).astype(np.float64)

    def parent(self, of: Ints, above: Ints) -> Ints:
        """For each class of `of`, its class in `above`."""
        parents = np.zeros(self.count(of), np.int64)
        parents[of] = above
        return parents


@dataclass(frozen=True)
class Spans:
    pair: Ints
    start: Ints
    end: Ints
    value: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        value = (
            rows["value"].cast(pl.Float64).to_numpy() if "value" in rows else np.zeros(rows.height)
        )
        pair, start, end = (
            rows[name].cast(pl.Int64).to_numpy() for name in ("pair", "start", "end")
        )
        return cls(pair, start, end, value)

    @classmethod
    def none(cls) -> Self:
        nothing = np.zeros(0, np.int64)
        return cls(nothing, nothing, nothing, np.zeros(0))

    def __add__(self, other: "Spans") -> "Spans":
        return Spans(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def __getitem__(self, rows: Bools | Ints | slice) -> "Spans":
        return Spans(self.pair[rows], self.start[rows], self.end[rows], self.value[rows])

    def within(self, first: Ints, end: Ints) -> "Spans":
        """Cut to each pair's own days. What is left may be empty."""
        low, high = first[self.pair], end[self.pair]
        return Spans(self.pair, self.start.clip(low, high), self.end.clip(low, high), self.value)

    def disjoint(self) -> "Spans":
        """Sorted, each without the days that an earlier one of its pair has."""
        spans = self[np.lexsort((self.value, self.end, self.start, self.pair))]
        offset = spans.pair * 2**24
        taken = (
            np.maximum.accumulate(np.concatenate([[-(2**24)], spans.end + offset]))[:-1] - offset
        )
        start = np.maximum(spans.start, taken)
        return Spans(spans.pair, start, spans.end, spans.value)[start < spans.end]

    def during(self, first: int, end: int) -> "Spans":
        return self[(self.start < end) & (self.end > first)]


@dataclass(frozen=True)
class Evidence:
    sales: Spans  # sorted by start; the value is units a day, as a total is spread evenly
    longest_sale: int  # in days
    empty: Spans  # the shelf was empty, so sales are only a floor
    absent: Spans  # the pair was not on sale
    promotions: Spans  # the value is the stated uplift, or NaN
    events: dict[int, int]  # the number of each day's event
    silent: dict[int, Ints]  # by day, the locations with no row at all
    location: Ints  # of each pair
    listed_on: Ints  # the first day on which each pair is known to have been on sale, or else 0

    def sales_during(self, first: int, end: int) -> Spans:
        ends = np.searchsorted(self.sales.start, [first - self.longest_sale + 1, end])
        return self.sales[ends[0] : ends[1]].during(first, end)
