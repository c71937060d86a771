"""A span is a run of days of one pair, with a value. It leaves out its end."""

from dataclasses import dataclass
from typing import Self, cast

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints, where
from crossdock_core.compiled import compiled


@dataclass(frozen=True)
class Spans:
    pair: Ints
    start: Ints
    end: Ints
    value: Floats

    @classmethod
    def of(cls, rows: pl.DataFrame, column: str = "value") -> Self:
        """Take the spans of a frame. Their values are those of `column`, or 0 if it has none."""
        value = rows[column].cast(pl.Float64).to_numpy() if column in rows else np.zeros(len(rows))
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
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = where(cast(Bools, rows))  # one pass over the flags, and not four
        return Spans(self.pair[rows], self.start[rows], self.end[rows], self.value[rows])

    def within(self, first: Ints, end: Ints) -> "Spans":
        """Return the spans cut to each pair's own days. What is left of one may be empty."""
        low, high = first[self.pair], end[self.pair]
        return Spans(self.pair, self.start.clip(low, high), self.end.clip(low, high), self.value)

    def disjoint(self) -> "Spans":
        """Return the spans sorted, each without the days that an earlier one of its pair has."""
        if not self.pair.size:
            return self
        spans = self[self.start < self.end]
        keys = spans.pair * 2**24 + spans.start
        order = np.argsort(keys, kind="stable")
        if not np.diff(keys[order]).all():
            order = np.lexsort((spans.value, spans.end, keys))
        spans = spans[order]
        offset = spans.pair * 2**24
        taken = (
            np.maximum.accumulate(np.concatenate([[-(2**24)], spans.end + offset]))[:-1] - offset
        )
        start = np.maximum(spans.start, taken)
        return Spans(spans.pair, start, spans.end, spans.value)[start < spans.end]

    def by_start(self) -> "Spans":
        """Return the spans in the order of their starts. Those of one day keep their order."""
        return Spans(*_by_start(*vars(self).values())) if self.pair.size else self

    def during(self, first: int, end: int) -> "Spans":
        if not self.pair.size:
            return self
        return self[(self.start < end) & (self.end > first)]


class Ramp:
    """A ramp adds up spans, each of which adds its `rate` on every one of its days."""

    def __init__(self, spans: Spans, rate: Ints) -> None:
        order = np.argsort(spans.pair, kind="stable")
        self._bounds = np.append(0, np.cumsum(np.bincount(spans.pair)))
        self._spans = spans.start[order], spans.end[order], rate[order]

    def between(self, pairs: Ints, first: int | Ints, end: int | Ints) -> Ints:
        days = (np.broadcast_to(np.asarray(day, np.int64), pairs.shape) for day in (first, end))
        return _overlaps(self._bounds, *self._spans, pairs, *days)


def days_within(spans: Spans, rows: Spans) -> Ints:
    """Count how many of each row's days lie in one of its pair's spans."""
    if not (spans.pair.size and rows.pair.size):
        return np.zeros_like(rows.start)
    spans = spans.disjoint()
    return Ramp(spans, np.ones_like(spans.start)).between(rows.pair, rows.start, rows.end)


@compiled
def _by_start(pair: Ints, start: Ints, end: Ints, value: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """Sort by counting, as there are few days."""
    first = start.min()
    place = np.zeros(start.max() - first + 2, np.int64)
    for day in start:
        place[day - first + 1] += 1
    place, days, values = place.cumsum(), np.empty((3, len(pair)), np.int64), np.empty(len(pair))
    for row, day in enumerate(start):
        at = place[day - first]
        days[0, at], days[1, at], days[2, at], values[at] = pair[row], day, end[row], value[row]
        place[day - first] += 1
    return days[0], days[1], days[2], values


@compiled
def _overlaps(
    bounds: Ints, start: Ints, end: Ints, rate: Ints, pairs: Ints, since: Ints, until: Ints
) -> Ints:
    totals = np.zeros(len(pairs), np.int64)
    for row, pair in enumerate(pairs):
        if pair + 1 < len(bounds):
            for span in range(bounds[pair], bounds[pair + 1]):
                days = min(end[span], until[row]) - max(start[span], since[row])
                totals[row] += rate[span] * max(days, 0)
    return totals
