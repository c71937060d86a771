"""Demand as a running total for each pair: a level, times a shared profile, with sparse exceptions.

Days count from the plan date, and quantities are fixed-point. Only differences of a curve mean
anything, so its integers may wrap around.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.evidence import Spans
from crossdock_core.demand.interface import Days
from crossdock_core.demand.spread import Spread
from crossdock_core.fixed_point import to_units

FAR = 2**14  # days; beyond any plan


class Curve(Protocol):
    def until(self, pairs: Ints, day: Days) -> Ints: ...


def _key(pairs: Ints, day: Days) -> Ints:
    key: Ints = pairs * 2**24 + np.clip(day, -(2**22), 2**22)
    return key


@dataclass(frozen=True)
class Shaped:
    """Profile 0 is flat, as every profile is outside its table."""

    daily: Ints
    profile: Ints
    totals: Floats  # by profile and day, from day `first` on
    first: int

    def until(self, pairs: Ints, day: Days) -> Ints:
        daily = self.daily[pairs]
        if len(self.totals) == 1:
            return daily * day
        profile, column = (
            self.profile[pairs],
            np.clip(day - self.first, 0, self.totals.shape[1] - 1),
        )
        days = self.totals[profile, column] + (day - self.first - column)
        return np.where(profile == 0, daily * day, (daily * days).astype(np.int64))


class Ramp:
    """The sum of spans that each add their `rate` every day, on top of another curve."""

    def __init__(self, spans: Spans, rate: Ints, base: Curve | None = None) -> None:
        keys = np.concatenate(
            [[-(2**62)], _key(spans.pair, spans.start), _key(spans.pair, spans.end)]
        )
        order = np.argsort(keys, kind="stable")
        self._keys, self._base = keys[order], base
        self._slope = np.cumsum(np.concatenate([[0], rate, -rate])[order])
        self._total = np.concatenate([[0], np.cumsum(self._slope[:-1] * np.diff(self._keys))])

    def until(self, pairs: Ints, day: Days) -> Ints:
        key = _key(pairs, day)
        at = np.searchsorted(self._keys, key, "right") - 1
        own: Ints = self._total[at] + self._slope[at] * (key - self._keys[at])
        return own + self._base.until(pairs, day) if self._base else own

    def between(self, pairs: Ints, first: Days, end: Days) -> Ints:
        return self.until(pairs, end) - self.until(pairs, first)


class Scaled:
    """Another curve, times each span's value during that span."""

    def __init__(self, base: Curve, spans: Spans) -> None:
        spans = spans.disjoint()
        self._base, self._spans, self._keys = base, spans, _key(spans.pair, spans.start)
        self._start = base.until(spans.pair, spans.start)
        self._size = base.until(spans.pair, spans.end) - self._start
        self._before = np.concatenate([[0], np.cumsum(self._extra(spans.value, self._size))])
        self._has_spans = np.zeros(spans.pair.max(initial=0) + 2, bool)
        self._has_spans[spans.pair] = True

    def until(self, pairs: Ints, day: Days) -> Ints:
        total = self._base.until(pairs, day)
        rows = np.flatnonzero(self._has_spans.take(pairs, mode="clip"))
        pairs, day = pairs[rows], day if np.ndim(day) == 0 else np.asarray(day)[rows]
        at = np.maximum(np.searchsorted(self._keys, _key(pairs, day), "right") - 1, 0)
        at += self._spans.pair[at] < pairs  # before its first span
        inside = np.clip(total[rows] - self._start[at], 0, self._size[at])
        total[rows] += self._before[at] + self._extra(self._spans.value[at], inside)
        return total

    @staticmethod
    def _extra(factor: Floats, quantity: Ints) -> Ints:
        return (factor * quantity).astype(np.int64) - quantity


def scaled(base: Curve, spans: Spans) -> Curve:
    spans = Spans(spans.pair, spans.start.clip(-FAR, FAR), spans.end.clip(-FAR, FAR), spans.value)
    spans = spans[spans.end > spans.start]
    return Scaled(base, spans) if spans.pair.size else base


@dataclass(frozen=True)
class Curved:
    """The `Demand` that curves make. `plain` is the same without promotions."""

    curve: Curve
    plain: Curve | None
    spread: Spread
    pairs: Ints  # the curves' number for each of ours
    shift: Ints
    # Counting from the plan date, a pair sells only the part of its curve between these totals.
    share: tuple[Ints, Ints] | None = None

    def take(self, pairs: Ints, shift: Days = 0) -> "Curved":
        own = np.append(self.pairs, -1)[pairs]
        return replace(self, pairs=own, shift=np.append(self.shift, 0)[pairs] + shift)

    def expected(self, pairs: Ints, first: Days, end: Days) -> Ints:
        return self._between(self.curve, pairs, first, end)

    def variance(self, pairs: Ints, first: Days, end: Days) -> Floats:
        mean = to_units(self.expected(pairs, first, end))
        plain = to_units(self._between(self.plain, pairs, first, end)) if self.plain else mean
        return mean * self.spread.dispersion(self.pairs[pairs], mean, plain, end - first)

    def runs_out(self, pairs: Ints, first: Days, stock: Ints) -> Ints:
        lasts, step = np.zeros_like(stock), np.ones_like(stock)
        is_growing, rows = np.ones(len(stock), bool), np.arange(len(stock))
        start = np.broadcast_to(first, stock.shape)
        while rows.size:  # double the step until the stock runs out, then halve it
            end = start[rows] + lasts[rows] + step[rows]
            fits = (self.expected(pairs[rows], start[rows], end) <= stock[rows]) & (end < FAR)
            lasts[rows] += step[rows] * fits
            is_growing[rows] &= fits
            step[rows] = np.where(is_growing[rows], step[rows] * 2, step[rows] // 2)
            rows = rows[step[rows] > 0]
        return first + lasts

    def sharing(self, pairs: Ints, after: Ints, up_to: Ints) -> "Curved":
        low, high = np.zeros(len(self.spread), np.int64), np.full(len(self.spread), 2**62)
        low[self.pairs[pairs]], high[self.pairs[pairs]] = after, up_to
        return replace(self, share=(low, high))

    def _between(self, curve: Curve, pairs: Ints, first: Days, end: Days) -> Ints:
        own, shift = self.pairs[pairs], self.shift[pairs]
        early, late = (curve.until(own, day + shift) for day in (first, end))
        if self.share:
            low, high, zero = self.share[0][own], self.share[1][own], curve.until(own, 0)
            early, late = (np.clip(total - zero, low, high) for total in (early, late))
        return late - early
