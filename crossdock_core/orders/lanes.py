"""A lane joins a group to one supplier or one store. It carries at most one live order a day.

A supplier has a lane for each of its lead times. The lanes of one fleet and partner share a `truck`
number, and their orders of a day are one shipment.

A lane is scheduled on the days `anchor + phase + k · cycle`, each moved to the next open day. Every
order records the day that it was sized to reach. A lane whose orders no longer reach (after a
start, a missed night, a rejection, a new closure or a new schedule) may catch up on its next open
day.
"""

from typing import Literal

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.dates import epoch_days
from crossdock_core.inputs.lead_times import PARTNER_KEY
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.orders.calendar import build_calendar
from crossdock_core.schedule.plan import Plan, sums
from crossdock_core.stock.supply import NEVER

Kind = Literal["purchase", "transfer"]
# Some lines' lanes, their days, and the money that each saves.
Lines = tuple[Ints, int | Ints, Floats]
_LANE = ("group_id", "partner_key")
_TRUCK = ("fleet_id", "partner_key")
_LANE_COLUMNS = ("group_id", "fleet_id", "warehouse_id", "warehouse", "plan_date", "anchor_date")


class Lanes:
    """A plan has lanes of two kinds. Their days are those at the warehouse: of arrival for a
    purchase, and of shipping for a transfer."""

    def __init__(
        self,
        kind: Kind,
        rows: pl.DataFrame,
        master: MasterData,
        released: pl.DataFrame,
        booked: pl.DataFrame,
    ) -> None:
        self.kind = kind
        truck, route = (
            pl.struct(owner, PARTNER_KEY).rank("dense").cast(pl.Int64) - 1
            for owner in ("fleet_id", "warehouse_id")
        )
        is_transfer = kind == "transfer"
        self.rows = rows.with_columns(
            lane=row_number(),
            truck=truck,
            route=route,
            partner_key=PARTNER_KEY,
            days_to_door=pl.col("lead_days") * is_transfer,
        )
        self.truck: Ints = self.rows["truck"].to_numpy()
        self.all: Ints = np.arange(rows.height)
        self.lead: Ints = rows["lead_days"].to_numpy()  # of an order that starts today
        self._lead_times, self._today = master.lead_times, epoch_days(rows["plan_date"])
        self._supplier: Ints = self.all if is_transfer else rows["supplier"].to_numpy()
        self.order_cost: Floats = rows["order_cost"].to_numpy()
        self.cycle: Ints = rows["cycle_days"].to_numpy()
        self._anchor = epoch_days(rows["anchor_date"]) - self._today
        self._anchor += rows["phase_days"].fill_null(0).to_numpy()

        self._route: Ints = self.rows["route"].to_numpy()
        routes = self.rows[np.unique(self._route, return_index=True)[1]]
        partner_column = "location_id" if is_transfer else "supplier_id"
        self._calendar = build_calendar(routes, master, partner_column)

        released = released.filter(kind=kind).with_columns(partner_key=PARTNER_KEY)
        self.released = released.join(self.rows[*_LANE, "lane", "plan_date"], on=_LANE)
        live = self.released.filter("is_live")
        self.live = live.select(
            "lane",
            "cut_item_ids",
            day=_day("start_date" if is_transfer else "planned_due_date"),
            covers_until=_day("covers_until"),
            # Where a lead time has changed since, this day would give the same order its id again.
            namesake_day=self._day_of(live),
        )
        lane = self.live["lane"].to_numpy()
        taken = (_key(lane, self.live[name].to_numpy()) for name in ("day", "namesake_day"))
        # The last key is beyond all others, so that every search finds a row.
        self._taken = np.sort(np.concatenate([*taken, [NEVER**2]]))

        self.loads = booked.filter(kind=kind) if booked.height else booked
        self._booked: dict[int, dict[str, float]] = {}
        if self.loads.height:
            trucks = self.rows.unique("truck").select(*_TRUCK, "truck", "lane", "plan_date")
            loads = self.loads.with_columns(partner_key=PARTNER_KEY).join(trucks, on=_TRUCK)
            day = self._day_of(loads)
            loads = loads.with_columns(key=pl.col("truck") * NEVER + day).sort("key", "group_id")
            self._booked = {
                row["key"]: row for row in sums(loads, ["key"], "volume", "value").to_dicts()
            }

    def _day_of(self, orders: pl.DataFrame) -> pl.Series:
        """Give the day at the warehouse of orders that have a `lane` and a `start_date`."""
        start = orders.select(_day("start_date")).to_series()
        if self.kind == "transfer":
            return start
        return pl.Series(self.arrival(orders["lane"].to_numpy(), start.to_numpy()))

    def arrival(self, lane: Ints, ordered: int | Ints) -> Ints:
        """Give the first day on which a purchase of the day `ordered` could arrive."""
        today = self._today[lane]
        return self._lead_times.due(self._supplier[lane], today + ordered) - today

    def last_arrival(self, lane: Ints, ordered: int | Ints) -> Ints:
        """Give the last day on which a purchase arrives that is placed by the day `ordered`."""
        day = self.arrival(lane, ordered)
        return day - (self.order_day(lane, day) > ordered)

    def order_day(self, lane: Ints, day: int | Ints) -> Ints:
        """Give the day on which to order for an arrival. A Friday's may be made up on Saturday."""
        today = self._today[lane]
        return (self._lead_times.ordered(self._supplier[lane], today + day) - today).clip(0)

    def booked(self, lane: Ints, day: int | Ints, what: Literal["volume", "value"]) -> Floats:
        """Give the load on each lane's truck that day, from orders that this plan cannot change."""
        keys, row = np.unique(_key(self.truck[lane], day), return_inverse=True)
        loads = [self._booked[key][what] if key in self._booked else 0.0 for key in keys.tolist()]
        return np.array(loads)[row]

    def savings(self, lines: Lines) -> pl.DataFrame:
        """Give what these lines save on each shipment, as `SAVINGS` for the other batches."""
        lane, day, saving = lines
        keys = np.concatenate([_key(self.truck[lane], day), np.array(list(self._booked), np.int64)])
        keys, row = np.unique(keys, return_inverse=True)
        truck = (keys + NEVER // 2) // NEVER
        trucks: pl.DataFrame = self.rows.unique("truck").sort("truck")[truck]
        return trucks.select(_TRUCK).with_columns(
            day=keys - truck * NEVER,
            saving=np.bincount(row[: len(lane)], saving, len(keys)).astype(np.float64),
            is_paid=np.isin(keys, list(self._booked)),
        )

    def gain(self, lines: Lines, elsewhere: pl.DataFrame) -> Floats:
        """Give each line what its whole shipment saves, beyond a fixed cost that is not yet paid.

        Other batches' lines on the same shipments count with their `SAVINGS`, given as `elsewhere`.
        """
        (lane, day, saving), saved, paid = lines, {}, list(self._booked)
        if elsewhere.height:
            rows = elsewhere.join(self.rows.unique("truck"), on=_TRUCK)
            rows = rows.group_by(key=pl.col("truck") * NEVER + pl.col("day")).agg(
                pl.sum("saving"), pl.col("is_paid").any()
            )
            saved = dict(rows["key", "saving"].rows())
            paid += rows.filter("is_paid")["key"].to_list()
        keys, row = np.unique(_key(self.truck[lane], day), return_inverse=True)
        is_paid = np.isin(keys, paid)[row]
        others = np.array([saved.get(key, 0.0) for key in keys.tolist()])
        total: Floats = np.bincount(row, saving) + others
        return total[row] - self.order_cost[lane] * ~is_paid

    def is_free(self, lane: Ints, day: int | Ints) -> Bools:
        """Say which days are open, and have no released order yet."""
        is_open: Bools = self.next_open(lane, day - 1) == day
        return is_open & ~self.is_taken(lane, day)

    def next_open(self, lane: Ints, after: int | Ints) -> Ints:
        return self._calendar.first_open(self._route[lane], after + 1)

    def next_free(self, lane: Ints, after: int | Ints) -> Ints:
        """Give the first open day past `after` that has no released order yet."""
        day = self.next_open(lane, after)
        while (taken := self.is_taken(lane, day)).any():
            day = np.where(taken, self.next_open(lane, day), day)
        return day

    def soonest_arrival(self, lane: Ints) -> Ints:
        """Give the first free day on which a new purchase could arrive, scheduled or not."""
        return self.next_free(lane, self.lead[lane] - 1)

    def last_open(self, lane: Ints, up_to: Ints) -> Ints:
        return self._calendar.last_open(self._route[lane], up_to)

    def last_free(self, lane: Ints, up_to: Ints) -> Ints:
        """Give the last open day without a released order. There must be one from today on."""
        day = self.last_open(lane, up_to)
        while (taken := self.is_taken(lane, day)).any():
            day = np.where(taken, self.last_open(lane, day - 1), day)
        return day

    def next_scheduled(self, lane: Ints, after: int | Ints, cycle: Ints | None = None) -> Ints:
        """Give the first scheduled day past `after`. An item may have a longer `cycle` of its
        own."""
        cycle = self.cycle[lane] if cycle is None else cycle
        # A nominal day after the last open one has not been served yet: it moves past `after`.
        served = self._calendar.last_open(self._route[lane], after)
        nominal = served + 1 + (self._anchor[lane] - served - 1) % cycle
        return self._calendar.first_open(self._route[lane], nominal)

    def is_scheduled(self, lane: Ints, day: int | Ints, cycle: Ints | None = None) -> Bools:
        is_scheduled: Bools = self.next_scheduled(lane, day - 1, cycle) == day
        return is_scheduled

    def next_free_scheduled(self, lane: Ints, after: int | Ints, cycle: Ints | None = None) -> Ints:
        """Give the first scheduled day past `after` that has no released order yet."""
        scheduled = self.next_scheduled(lane, after, cycle)
        while (taken := self.is_taken(lane, scheduled)).any():
            scheduled = np.where(taken, self.next_scheduled(lane, scheduled, cycle), scheduled)
        return scheduled

    def is_taken(self, lane: Ints, day: int | Ints) -> Bools:
        key = _key(lane, day)
        is_taken: Bools = self._taken[np.searchsorted(self._taken, key)] == key
        return is_taken

    def latest_live(self, day: int | Ints) -> Ints:
        """Give the row of `live` that is the latest up to `day`, for each lane that has one."""
        lane, dated = (self.live[name].to_numpy() for name in ("lane", "day"))
        rows = np.flatnonzero(dated <= np.broadcast_to(day, self.all.shape)[lane])
        rows = rows[np.argsort(dated[rows], kind="stable")]
        latest = np.full(len(self.all), -1)
        latest[lane[rows]] = rows
        return latest[latest >= 0]

    def covered_until(self, day: int | Ints) -> Ints:
        """Give the day that each lane's latest live order up to `day` was sized to reach."""
        rows, covered = self.latest_live(day), np.full(len(self.all), -NEVER)
        covered[self.live["lane"].to_numpy()[rows]] = self.live["covers_until"].to_numpy()[rows]
        return covered

    def first_due_arrival(self) -> Ints:
        """Give each lane's first free day on which a new purchase is scheduled or catches up."""
        day = self.soonest_arrival(self.all)
        while True:
            is_uncovered = self.next_open(self.all, day) > self.covered_until(day)
            if (is_due := self.is_scheduled(self.all, day) | is_uncovered).all():
                return day
            day = np.where(is_due, day, self.next_free(self.all, day))


def lanes_of(
    plan: Plan, master: MasterData, released: pl.DataFrame, booked: pl.DataFrame
) -> tuple[Lanes, Lanes]:
    """Make the plan's lanes from its suppliers, and those to its stores."""
    regular = plan.items.group_by("group", "supplier").agg(
        pl.min("phase_days"), cycle_days=pl.first("supplier_days")
    )
    if master.offers.height:  # a lane that brings nothing regularly is open on any day
        others = plan.items["group", "item"].join(master.offers, on="item")["group", "supplier"]
        others = others.unique().join(regular, on=others.columns, how="anti")
        regular = pl.concat(
            [regular, others.with_columns(cycle_days=pl.lit(1, pl.Int64))], how="diagonal"
        )
    terms = ("order_cost", "weekdays", "working_days", "own_lead_days", "min_order_value")
    suppliers = plan.with_group(regular.sort("group", "supplier"), *_LANE_COLUMNS).with_columns(
        *(look_up(master.suppliers, name, "supplier") for name in terms),
        partner_id=look_up(master.suppliers, "supplier_id", "supplier"),
    )
    today = epoch_days(suppliers["plan_date"])
    lead = master.lead_times.due(suppliers["supplier"].to_numpy(), today) - today
    stores = plan.stores.select(
        "group",
        "cycle_days",
        "lead_days",
        "order_cost",
        "phase_days",
        *(look_up(master.stores, name, "store") for name in ("weekdays", "truck_capacity")),
        look_up(master.warehouses, "daily_capacity", look_up(master.stores, "warehouse", "store")),
        partner_id="store_id",
        own_lead_days=pl.lit(None, pl.Int64),
    )
    return (
        Lanes("purchase", suppliers.with_columns(lead_days=lead), master, released, booked),
        Lanes("transfer", plan.with_group(stores, *_LANE_COLUMNS), master, released, booked),
    )


def _day(column: str) -> pl.Expr:
    return (pl.col(column) - pl.col("plan_date")).dt.total_days()


def _key(lane: Ints, day: int | Ints) -> Ints:
    return lane * NEVER + day
