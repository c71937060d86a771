"""A calendar has the days on which goods can pass the warehouse, from a supplier or to a store."""

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.dates import epoch_days
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.weekdays import WEEK, weekday_of


class Calendar:
    """Each route has a row of days. Past the last closure only weekdays matter, so it ends
    there."""

    def __init__(self, routes: pl.DataFrame, closed_route: Ints, closed_day: Ints) -> None:
        near = np.abs(closed_day) <= LONGEST_CYCLE_DAYS
        closed_route, closed_day = closed_route[near], closed_day[near]
        self._first = int(closed_day.min(initial=0)) - 2 * WEEK
        self._last = int(closed_day.max(initial=0)) + 2 * WEEK
        days = np.arange(self._first, self._last + WEEK + 1, dtype=np.int32)
        start = epoch_days(routes["plan_date"]) + routes["days_to_door"].to_numpy()
        weekday = (weekday_of(start).astype(np.int32)[:, None] + days) % WEEK
        is_open = (routes["weekdays"].to_numpy().astype(np.int32)[:, None] >> weekday & 1) > 0
        is_open[closed_route, closed_day - self._first] = False
        self._previous = np.maximum.accumulate(np.where(is_open, days, days[0]), axis=1)
        backwards = np.where(is_open, days, days[-1])[:, ::-1]
        self._next = np.minimum.accumulate(backwards, axis=1)[:, ::-1]

    def first_open(self, route: Ints, from_day: int | Ints) -> Ints:
        column, skipped = self._column(from_day)
        return skipped + self._next[route, column]

    def last_open(self, route: Ints, up_to_day: int | Ints) -> Ints:
        column, skipped = self._column(up_to_day)
        return skipped + self._previous[route, column]

    def _column(self, day: int | Ints) -> tuple[Ints, Ints]:
        skipped = -(np.minimum(self._last - day, 0) // WEEK) * WEEK
        return day - skipped - self._first, skipped


def build_calendar(routes: pl.DataFrame, master: MasterData, partner_column: str) -> Calendar:
    """A store must be open when goods reach it; a supplier, when it is ordered from and when it
    delivers; the warehouse, whenever they pass it."""
    if master.closures.is_empty():
        return Calendar(routes, *np.zeros((2, 0), np.int64))
    day = (pl.col("closed_date") - pl.col("plan_date")).dt.total_days().alias("day")
    warehouses = routes.join(master.closures, left_on="warehouse_id", right_on="location_id")
    partners = routes.join(master.closures, left_on="partner_id", right_on=partner_column)
    closed = [
        warehouses.select("route", day),
        partners.select("route", day - pl.col("days_to_door")),
    ]
    if partner_column == "supplier_id":
        # Where a lead time counts working days, no order falls on a closure anyway.
        partners = partners.filter(pl.col("working_days").is_null())
        closed.append(partners.select("route", day + pl.col("lead_days")))
    route, closed_day = pl.concat(closed)
    return Calendar(routes, route.to_numpy(), closed_day.to_numpy())
