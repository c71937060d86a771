"""Old stock that should just sell may still expire. This allows for that in today's orders.

The projection takes off what expires if every day sells its forecast. On average more does, and
what has expired no longer competes with a new order for the customers.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.fixed_point import to_units
from crossdock_core.model.reorder_point import capped
from crossdock_core.policy.service import OLDER_SHARE, RiskPeriod, ServiceModel
from crossdock_core.stock.supply import Supply

DAYS = 16  # stock that lasts longer is left to the projection


@dataclass(frozen=True)
class OldStock:
    """Each place has a row. The columns are the days from today, and all are running totals."""

    ended: Floats  # stock and firm arrivals that cannot be sold on that day any more
    mean: Floats  # the demand that could take them before it
    deviation: Floats

    @classmethod
    def on_shelves(cls, service: ServiceModel, shelves: Supply, pairs: Ints) -> "OldStock":
        mean, variance = np.stack([service.moments(pairs, 0, day) for day in range(DAYS)], axis=2)
        ended = _ended(shelves.take(pairs))
        return cls(ended, OLDER_SHARE * mean, OLDER_SHARE * np.sqrt(variance))

    def with_warehouse(self, row: Ints, depots: Supply) -> "OldStock":
        """Add up the shelves, each of which belongs to some `row` of the `depots`."""
        totals = np.zeros((3, len(depots.stock), DAYS))
        for total, each in zip(totals, vars(self).values(), strict=True):
            np.add.at(total, row, each)
        return OldStock(totals[0] + _ended(depots), *totals[1:])

    def allowed_for(
        self, period: RiskPeriod, until: Ints, is_todays: Bools | bool = True
    ) -> RiskPeriod:
        """Correct the risk period of today's orders, which must last `until` some day."""
        if not (spoilage := period.spoilage):
            return period
        ended = self.ended * np.reshape(is_todays, (-1, 1))
        variance = self.deviation**2 * (ended > 0)
        sold, of_sold = (
            x.reshape(ended.shape) for x in capped(*map(np.ravel, (self.mean, variance, ended)))
        )
        unsold = np.maximum(ended - sold, ended - self.mean).clip(0)
        # However little sells, that stock is gone, so the demand until then matters less.
        calmer = of_sold + 2 * unsold * (self.mean - sold).clip(0)
        is_within, rows = np.arange(DAYS) < until[:, None], np.arange(len(until))
        projected = ((ended - self.mean) * is_within).max(1).clip(0)

        def corrected(mean: Floats, variance: Floats, day: Ints) -> dict[str, Any]:
            lower = np.maximum(variance - calmer[rows, day], variance / 4)
            return {"mean": mean + unsold[rows, day] - projected, "variance": lower}

        ever = corrected(spoilage.mean, spoilage.variance, unsold.argmax(1))
        soon = corrected(period.mean, period.variance, (unsold * is_within).argmax(1))
        return replace(period, **soon, spoilage=replace(spoilage, **ever))


def _ended(supply: Supply) -> Floats:
    ending, coming = np.zeros((len(supply.stock), DAYS + 1)), supply.coming
    if (lots := supply.lots) and coming.last_day is not None:
        fresh = np.flatnonzero(lots.row >= 0)
        np.add.at(ending, (fresh[:, None], (lots.last_day + 1).clip(0, DAYS)), to_units(lots.units))
        units = to_units(coming.quantity) * lots.has(coming.place)
        np.add.at(ending, (coming.place, (coming.last_day + 1).clip(0, DAYS)), units)
    return ending[:, :-1].cumsum(1).clip(0)
