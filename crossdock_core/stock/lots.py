"""Stock that expires lies in lots, each with its last day of sale. Goods that keep have none.

Quantities are fixed-point, and days count from the plan date.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossdock_core.arrays import Bools, Ints
from crossdock_core.compiled import compiled, compiled_in_place

NEVER = 2**30
MOST_LOTS = 8  # at one place; beyond that, the two closest dates become the earlier one
FRESHEST_ONE_IN = 6  # of the customers, who reach for the latest date


@dataclass(frozen=True)
class Lots:
    """The arrays have a row for each place with fresh goods, and its lots from the oldest on.

    The methods change them in place. They take such `places` only, each once.
    """

    row: Ints  # of each place, or -1 if its goods keep
    last_day: Ints
    units: Ints
    expired: Ints  # these have left the lots
    expired_on: Ints  # the latest of their last days

    @classmethod
    def none(cls, is_fresh: Bools) -> "Lots":
        rows = int(is_fresh.sum())
        row = np.where(is_fresh, np.cumsum(is_fresh) - 1, -1)
        last_day, units = (np.full((rows, MOST_LOTS), fill) for fill in (NEVER, 0))
        return cls(row, last_day, units, np.zeros(rows, np.int64), np.full(rows, -NEVER))

    def of(self, places: Ints, earlier: Ints | int = 0) -> "Lots":
        """Copy the lots of any places, renumbered in that order, and dated some days `earlier`."""
        is_fresh = self.row[places] >= 0
        rows, shift = self.row[places[is_fresh]], np.broadcast_to(earlier, len(places))[is_fresh]
        return replace(
            Lots.none(is_fresh),
            last_day=self.last_day[rows] - shift[:, None],
            units=self.units[rows],
        )

    def has(self, places: Ints) -> Bools:
        return self.row[places] >= 0

    def total(self, places: Ints) -> Ints:
        units: Ints = self.units[self.row[places]].sum(1)
        return units

    def first_to_expire(self, places: Ints) -> Ints:
        return _first_days(self.units, self.last_day, self.row[places])

    def put(self, places: Ints, quantity: Ints, last_day: Ints) -> None:
        rows, each = self.row[places], np.arange(len(places))
        units = np.column_stack([self.units[rows], quantity])
        days = np.where(units > 0, np.column_stack([self.last_day[rows], last_day]), NEVER)
        order = np.argsort(days, axis=1, kind="stable")
        days, units = (np.take_along_axis(values, order, 1) for values in (days, units))
        gone = np.where(units[:, -1] > 0, np.diff(days).argmin(1) + 1, MOST_LOTS)
        units[each, gone - 1] += units[each, gone]
        kept = np.arange(MOST_LOTS + 1) != gone[:, None]
        self.last_day[rows], self.units[rows] = (
            values[kept].reshape(-1, MOST_LOTS) for values in (days, units)
        )

    def take(self, places: Ints, quantity: Ints) -> None:
        """Remove the oldest units, as far as there are any."""
        _take(self.units, self.row[places], quantity, False)

    def sell(self, places: Ints, quantity: Ints) -> None:
        freshest = quantity // FRESHEST_ONE_IN
        _take(self.units, self.row[places], freshest, True)
        self.take(places, quantity - freshest)

    def expire(self, places: Ints, day: Ints | int) -> Ints:
        """Remove what cannot be sold on that day any more, and give how much that is."""
        due = np.flatnonzero(self.first_to_expire(places) < day)
        rows, total = self.row[places[due]], np.zeros_like(places)
        units, days = self.units[rows], self.last_day[rows]
        gone = units * (days < np.broadcast_to(day, len(places))[due, None])
        latest = np.where(gone > 0, days, -NEVER).max(1)
        self.expired_on[rows] = np.maximum(self.expired_on[rows], latest)
        self.units[rows], self.expired[rows] = units - gone, self.expired[rows] + gone.sum(1)
        total[due] = gone.sum(1)
        return total

    def mean_last_day(self, places: Ints, quantity: Ints, of_more: Ints) -> Ints:
        """Give that of the oldest `quantity`. Any units beyond the lots have the day `of_more`."""
        left = self.of(places)
        left.take(np.arange(len(places)), quantity)
        taken = (self.units[self.row[places]] - left.units) / quantity[:, None].clip(1)
        older = (taken * (self.last_day[self.row[places]] - of_more[:, None])).sum(1)
        days: Ints = of_more + older.round().astype(np.int64)
        return days

    def unsold(self, places: Ints, before: Ints, taking: Callable[[Ints, Ints], Ints]) -> Ints:
        """Give the units that will expire `before` a day, if the oldest go first.

        `taking` gives what some of the places, by position, will have used by the start of a day.
        """
        due = np.flatnonzero(self.first_to_expire(places) + 1 < before)
        units, ends = self.units[self.row[places[due]]], self.last_day[self.row[places[due]]] + 1
        lots = np.nonzero((units > 0) & (ends < before[due, None]))
        which, unsold = due[lots[0]], np.zeros(len(places), np.int64)
        np.maximum.at(unsold, which, units.cumsum(1)[lots] - taking(which, ends[lots]))
        return unsold


@compiled
def _first_days(units: Ints, last_day: Ints, rows: Ints) -> Ints:
    days = np.full(len(rows), NEVER)
    for place, row in enumerate(rows):
        for lot in range(MOST_LOTS):
            days[place] = min(days[place], last_day[row, lot] if units[row, lot] > 0 else NEVER)
    return days


@compiled_in_place
def _take(units: Ints, rows: Ints, quantity: Ints, freshest_first: bool) -> None:
    for place, row in enumerate(rows):
        left = max(quantity[place], 0)
        for turn in range(MOST_LOTS):
            lot = MOST_LOTS - 1 - turn if freshest_first else turn
            taken = min(left, units[row, lot])
            units[row, lot] -= taken
            left -= taken
