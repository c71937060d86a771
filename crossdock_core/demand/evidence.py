"""What the forecast learns from, as arrays. Days count from 1970, and spans leave out their end."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.spans import Spans

Reals = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Classes:
    """For each pair, the numbers of the classes that it learns with. None spans two partitions, so a
    forecast never depends on what else is in its batch."""

    partition: Ints
    family: Ints
    store: Ints
    item: Ints

    def __len__(self) -> int:
        return len(self.partition)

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
class Evidence:
    sales: Spans  # each pair's by start; the value is units a day, as a total is spread evenly
    longest_sale: int  # in days
    empty: Spans  # the shelf was empty, so sales are only a floor
    absent: Spans  # the pair was not on sale
    promotions: Spans  # the value is the stated uplift, or NaN
    events: dict[int, int]  # the number of each day's event
    silent: dict[int, Ints]  # by day, the locations with no row at all
    location: Ints  # of each pair
    listed_on: Ints  # the first day on which each pair is known to have been on sale, or else 0

    def since(self, day: int) -> "Evidence":
        """With its sales from that day on, in the order of their starts."""
        sales = self.sales[np.flatnonzero(self.sales.end > day)]
        days = sales.start - (day - self.longest_sale)
        order = np.argsort(days.astype(np.min_scalar_type(days.max(initial=0))), kind="stable")
        return replace(self, sales=sales[order])

    def sales_during(self, first: int, end: int) -> Spans:
        """Only after `since`."""
        ends = np.searchsorted(self.sales.start, [first - self.longest_sale + 1, end])
        return self.sales[ends[0] : ends[1]].during(first, end)
