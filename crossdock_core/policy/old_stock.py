"""Old stock that should just sell may still expire. This allows for that in today's orders.

The projection takes off what expires if every day sells its forecast. On average more does, and
what has expired no longer competes with a new order for the customers.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.fixed_point import to_units
from crossdock_core.model.reorder_point import capped
from crossdock_core.model.spoilage import Spoilage
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.policy.service import OLDER_SHARE, ServiceModel
from crossdock_core.stock.supply import Supply

SHELVES_AT_ONCE = 20_000  # as each takes a row of days in many arrays
DAYS = 16  # stock that lasts longer is left to the projection
Span = TypeVar("Span", RiskPeriod, Spoilage)


@dataclass(frozen=True)
class OldStock:
    """Each place has a row, and each day from today a column. All are totals up to that day."""

    supplied: Floats  # stock and firm arrivals
    ended: Floats  # those of them that cannot be sold any more
    mean: Floats  # of demand
    deviation: Floats

    @classmethod
    def on_shelves(cls, service: ServiceModel, shelves: Supply, pairs: Ints) -> "OldStock":
        mean, variance = np.stack([service.moments(pairs, 0, day) for day in range(DAYS)], axis=2)
        return cls(*_by_day(shelves.take(pairs)), mean, np.sqrt(variance))

    def with_warehouse(self, row: Ints, depots: Supply) -> "OldStock":
        """Add up the shelves, each of which belongs to some `row` of the `depots`."""
        totals = np.zeros((4, len(depots.stock), DAYS))
        totals[:2] = _by_day(depots)
        for total, each in zip(totals, vars(self).values(), strict=True):
            np.add.at(total, row, each)
        return OldStock(*totals)

    def expiring(self, until: Ints, is_meant: Bools | bool = True) -> Floats:
        """Give the `changes` to the risk periods of today's orders, which last `until` some day."""
        ended, mean = self.ended * np.reshape(is_meant, (-1, 1)), OLDER_SHARE * self.mean
        variance = (OLDER_SHARE * self.deviation) ** 2 * (ended > 0)
        moments = capped(mean.ravel(), variance.ravel(), ended.ravel())
        sold, of_sold = (each.reshape(ended.shape) for each in moments)
        unsold = np.maximum(ended - sold, ended - mean).clip(0)
        # However little sells, that stock is gone, so the demand until then matters less.
        calmer = of_sold + 2 * unsold * (mean - sold).clip(0)
        is_within, rows = np.arange(DAYS) < until[:, None], np.arange(len(until))
        projected = ((ended - mean) * is_within).max(1).clip(0)
        soon, ever = (
            (unsold[rows, day] - projected, calmer[rows, day])
            for day in ((unsold * is_within).argmax(1), unsold.argmax(1))
        )
        return np.array([soon, ever])

    def running_out(self, arrival: Ints, is_meant: Bools) -> Floats:
        """Give the `changes` that leave out the demand which finds no stock before an `arrival`."""
        rows, day = np.arange(len(arrival)), arrival.clip(1, DAYS - 1)
        mean, variance = self.mean[rows, day], self.deviation[rows, day] ** 2
        stock = self.supplied[rows, day - 1].clip(0)
        sold, of_sold = capped(mean, variance, stock)
        change = (sold - np.minimum(mean, stock)) * is_meant, (variance - of_sold) * is_meant
        return np.array([change, change])


def corrected(period: RiskPeriod, changes: Floats) -> RiskPeriod:
    """Apply `changes`: the mean to add and the variance to take, to a period and its spoilage."""
    spoilage = period.spoilage and _corrected(period.spoilage, *changes[1])
    return replace(_corrected(period, *changes[0]), spoilage=spoilage)


def _corrected(span: Span, more: Floats, calmer: Floats) -> Span:
    variance = np.maximum(span.variance - calmer, span.variance / 4)
    return replace(span, mean=span.mean + more, variance=variance)


def _by_day(supply: Supply) -> tuple[Floats, Floats]:
    ending, coming = np.zeros((len(supply.stock), DAYS + 1)), supply.coming
    if (lots := supply.lots) and coming.last_day is not None:
        fresh = np.flatnonzero(lots.row >= 0)
        np.add.at(ending, (fresh[:, None], (lots.last_day + 1).clip(0, DAYS)), to_units(lots.units))
        units = to_units(coming.quantity) * lots.has(coming.place)
        np.add.at(ending, (coming.place, (coming.last_day + 1).clip(0, DAYS)), units)
    return to_units(supply.daily_changes(DAYS).cumsum(1)), ending[:, :-1].cumsum(1).clip(0)
