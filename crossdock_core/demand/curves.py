"""A curve is each pair's running total of demand: a level × a shared profile, with exceptions.

Days count from the plan date, and quantities are fixed-point. Only differences of a curve mean
anything, so its integers may wrap around.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.compiled import compiled, inlined, read_only
from crossdock_core.demand.interface import Days
from crossdock_core.demand.spans import Spans
from crossdock_core.demand.spread import Spread, variance_of
from crossdock_core.fixed_point import to_units

FAR = 2**14  # days; beyond any plan
# Of an exception: its days, the curve below it at its start, what that adds until its end, a daily
# rate of its own, what earlier ones have added, and how many rows of its pair's layer are left.
_START, _END, _LOW, _SIZE, _RATE, _BEFORE, _LEFT = range(7)


class Curve(NamedTuple):
    """This holds the running totals of all pairs, in the form that compiled loops take.

    Profile 0 is flat, as every profile is outside its table. Exceptions are sparse and come in
    layers, and each acts on the curve below it.
    """

    daily: Ints
    profile: Ints
    totals: Floats  # by profile and day, from day `first` on
    first: int
    bounds: Ints  # of each pair's exceptions
    exceptions: Ints
    factors: Floats

    @classmethod
    def shaped(cls, daily: Ints, profile: Ints, totals: Floats, first: int) -> "Curve":
        bounds, none = np.zeros(len(daily) + 1, np.int64), np.zeros((0, 7), np.int64)
        return cls(daily, profile, totals, first, bounds, none, np.zeros(0))

    def scaled(self, spans: Spans, rate: Ints | None = None) -> "Curve":
        """Return the curve times each span's value during that span, plus its `rate` a day.

        Spans with a rate must be disjoint already.
        """
        if not spans.pair.size:
            return self
        spans = replace(spans, start=spans.start.clip(-FAR, FAR), end=spans.end.clip(-FAR, FAR))
        if rate is None:
            spans = spans.disjoint()
            rate = np.zeros_like(spans.start)
        if not spans.pair.size:
            return self
        low, high = (_totals_at(read_only(self), spans.pair, d) for d in (spans.start, spans.end))
        size, days = high - low, spans.end - spans.start
        added = (spans.value * size).astype(np.int64) - size + rate * days
        after = np.searchsorted(spans.pair, spans.pair, "right") - np.arange(len(low))
        rows = np.column_stack(
            [spans.start, spans.end, low, size, rate, added.cumsum() - added, after]
        )
        counts = np.diff(self.bounds)
        order = np.argsort(
            np.concatenate([np.repeat(np.arange(len(counts)), counts), spans.pair]), kind="stable"
        )
        return self._replace(
            bounds=np.append(0, np.cumsum(counts + np.bincount(spans.pair, minlength=len(counts)))),
            exceptions=np.vstack([self.exceptions, rows])[order],
            factors=np.append(self.factors, spans.value)[order],
        )


class _View(NamedTuple):
    """A view picks some of a curve's pairs, and gives each its own day 0."""

    pairs: Ints
    shift: Ints
    # Counting from the plan date, a pair sells only the part of its curve between these totals.
    after: Ints = np.zeros(0, np.int64)
    up_to: Ints = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Curved:
    """This is the `Demand` that curves make. `plain` is the curve without promotions."""

    curve: Curve
    plain: Curve | None
    spread: Spread
    view: _View

    @classmethod
    def of(cls, curve: Curve, plain: Curve | None, spread: Spread) -> "Curved":
        """Return the demand of all the curve's pairs but the last, which sells nothing."""
        pairs = np.arange(len(curve.daily) - 1)
        view = _View(pairs, np.zeros_like(pairs))
        return cls(read_only(curve), plain and read_only(plain), read_only(spread), read_only(view))

    def take(self, pairs: Ints, shift: Days = 0) -> "Curved":
        own = np.append(self.view.pairs, len(self.curve.daily) - 1)[pairs]
        shifts = np.append(self.view.shift, 0)[pairs] + shift
        return replace(self, view=read_only(self.view._replace(pairs=own, shift=shifts)))

    def sharing(self, pairs: Ints, after: Ints, up_to: Ints) -> "Curved":
        low, high = np.zeros_like(self.curve.daily), np.full_like(self.curve.daily, 2**62)
        low[self.view.pairs[pairs]], high[self.view.pairs[pairs]] = after, up_to
        return replace(self, view=read_only(self.view._replace(after=low, up_to=high)))

    def unpromoted(self) -> "Curved":
        return replace(self, curve=self.plain or self.curve, plain=None)

    def expected(self, pairs: Ints, first: Days, end: Days) -> Ints:
        return _expected(self.curve, self.view, pairs, _days(first), _days(end))

    def variance(self, pairs: Ints, first: Days, end: Days, mean: Floats | None = None) -> Floats:
        span = self.view, pairs, _days(first), _days(end)
        mean = to_units(_expected(self.curve, *span)) if mean is None else mean
        plain = to_units(_expected(self.plain, *span)) if self.plain else mean
        days = np.broadcast_to(_days(end - first), mean.shape)
        return variance_of(self.spread, self.view.pairs[pairs], mean, plain, days)

    def runs_out(self, pairs: Ints, first: Days, stock: Ints) -> Ints:
        return _runs_out(self.curve, self.view, pairs, _days(first), stock)


def _days(days: Days) -> Ints:
    """Return the days as an array, which has one day for all pairs or one for each."""
    return np.array(days, np.int64, copy=None, ndmin=1)


@inlined
def _at(index: int) -> np.uint64:
    """Return the index unsigned, which spares the test for one that counts from the end."""
    return np.uint64(index)


@inlined
def _ordinary(curve: Curve, daily: int, profile: int, day: int) -> int:
    if not profile:
        return daily * day
    column = min(max(day - curve.first, 0), curve.totals.shape[1] - 1)
    return int(daily * (curve.totals[_at(profile), _at(column)] + (day - curve.first - column)))


@inlined
def _with_exceptions(curve: Curve, row: int, end: int, day: int, total: int) -> int:
    rows = curve.exceptions
    while row < end:
        beyond = layer_end = row + rows[_at(row), _LEFT]
        while beyond - row > 1:  # find the last that has started, or else the first
            middle = (row + beyond) >> 1
            row, beyond = (middle, beyond) if rows[_at(middle), _START] <= day else (row, middle)
        at = _at(row)
        inside = min(max(total - rows[at, _LOW], 0), rows[at, _SIZE])
        days = min(max(day, rows[at, _START]), rows[at, _END]) - rows[at, _START]
        total += rows[at, _BEFORE] + int(curve.factors[at] * inside) - inside
        total += rows[at, _RATE] * days
        row = layer_end
    return total


@inlined
def _until(curve: Curve, pair: int, day: int) -> int:
    total = _ordinary(curve, curve.daily[pair], curve.profile[pair], day)
    return _with_exceptions(curve, curve.bounds[pair], curve.bounds[pair + 1], day, total)


@inlined
def _between(curve: Curve, view: _View, row: int, first: int, end: int) -> int:
    pair, shift = view.pairs[row], view.shift[row]
    daily, profile = curve.daily[_at(pair)], curve.profile[_at(pair)]
    early = _ordinary(curve, daily, profile, first + shift)
    late = _ordinary(curve, daily, profile, end + shift)
    own, beyond = curve.bounds[_at(pair)], curve.bounds[_at(pair + 1)]
    if own < beyond:
        early = _with_exceptions(curve, own, beyond, first + shift, early)
        late = _with_exceptions(curve, own, beyond, end + shift, late)
    if len(view.after):
        zero, low, high = _until(curve, pair, 0), view.after[pair], view.up_to[pair]
        early, late = min(max(early - zero, low), high), min(max(late - zero, low), high)
    return late - early


@compiled
def _totals_at(curve: Curve, pairs: Ints, days: Ints) -> Ints:
    totals = np.empty(len(pairs), np.int64)
    for row in range(len(pairs)):
        totals[row] = _until(curve, pairs[row], days[row])
    return totals


@compiled
def _expected(curve: Curve, view: _View, pairs: Ints, first: Ints, end: Ints) -> Ints:
    totals = np.empty(len(pairs), np.int64)
    for row in range(len(pairs)):
        start, stop = first[row * (len(first) > 1)], end[row * (len(end) > 1)]
        totals[row] = _between(curve, view, pairs[row], start, stop)
    return totals


@compiled
def _runs_out(curve: Curve, view: _View, pairs: Ints, first: Ints, stock: Ints) -> Ints:
    days = np.empty(len(pairs), np.int64)
    for row in range(len(pairs)):
        start = last = first[row * (len(first) > 1)]
        step, is_growing = 1, True
        while step:  # double the step until the stock runs out, then halve it
            end = last + step
            fits = end < FAR and _between(curve, view, pairs[row], start, end) <= stock[row]
            last, is_growing = end if fits else last, is_growing and fits
            step = step * 2 if is_growing else step // 2
        days[row] = last
    return days
