"""Without a database, a Solution carries all that Postgres would hold after `auto_release`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import ClassVar

import polars as pl

from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.frames import (
    BOOKED,
    BOUGHT,
    COUNT_REQUESTS,
    EXCESS,
    ID,
    LINES,
    LISTINGS,
    MONEY,
    ORDERS,
    PREVIOUS_GROUPS,
    PREVIOUS_ITEMS,
    PREVIOUS_STORES,
    PROJECTIONS,
    RELEASED,
    SHORTAGES,
    UNITS,
    Frame,
)
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.tables import DELIVERIES
from crossdock_core.orders.buying.prices import own_costs
from crossdock_core.orders.documents import map_lists, order_moves, with_loads
from crossdock_core.pipeline.publish import NewPlan
from crossdock_core.pipeline.results import Placed, Schedules
from crossdock_core.schedule.groups import Batch, Grouping
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day

_ORDER_LINES = {"item_id": pl.List(ID), "quantity": pl.List(UNITS), "unit_cost": pl.List(MONEY)}
_NOT_KEPT = ("items", "cut_items", "reasons", "shipment_id", "adjustments", "unit_costs")
_CARRIED_ORDERS = Frame({name: unit for name, unit in ORDERS.items() if name not in _NOT_KEPT})
_CARRIED_ORDERS = Frame({**_CARRIED_ORDERS, **_ORDER_LINES, "cut_item_ids": pl.List(ID)})
_CARRIED_SHORTAGES = Frame({**SHORTAGES, "items": pl.List(ID)})
_IDS = dict.fromkeys(("item_id", "location_id", "warehouse_id"), ID)
_CARRIED_PROJECTIONS = Frame(
    {name: unit for name, unit in PROJECTIONS.items() if name not in PAIR} | _IDS
)


@dataclass
class FrameMemory:
    """This is both the `Memory` and the `Archive` of `solve`. Each night works on its own copy.

    Rows are named by ids, since numbers shift when a row is added.
    """

    keeps_results: ClassVar[bool] = False

    rules: Rules | None = None
    grouping: Grouping | None = None
    schedules: Schedules | None = None  # with the last good ones of held groups
    forecast: Forecast | None = None
    last_learnt: Learnt | None = None
    planned: pl.DataFrame = field(default_factory=_CARRIED_ORDERS.empty)
    released: pl.DataFrame = field(default_factory=_CARRIED_ORDERS.empty)
    listings: pl.DataFrame = field(default_factory=LISTINGS.empty)
    shortages: pl.DataFrame = field(default_factory=_CARRIED_SHORTAGES.empty)
    projections: pl.DataFrame = field(default_factory=_CARRIED_PROJECTIONS.empty)
    excess: pl.DataFrame = field(default_factory=EXCESS.empty)
    count_requests: pl.DataFrame = field(default_factory=COUNT_REQUESTS.empty)
    is_regrouping: bool = False
    # These hold what tonight has written. A copy starts without them.
    placed: list[Placed] = field(init=False, default_factory=list)
    new_schedules: list[Schedules] = field(init=False, default_factory=list)

    @property
    def plan_dates(self) -> dict[str, date]:
        if self.grouping is None:
            return {}
        return dict(self.grouping.master.warehouses["warehouse_id", "plan_date"].rows())

    @property
    def days_ahead(self) -> pl.Expr:
        """Give the days from an order's plan date to its start."""
        today = pl.col("warehouse_id").replace_strict(
            self.plan_dates, default=date.max, return_dtype=pl.Date
        )
        return pl.col("start_date") - today

    def last_grouping(self) -> Grouping | None:
        return self.grouping

    def planned_groups(self) -> pl.DataFrame | None:
        return None if self.is_regrouping or self.schedules is None else self.schedules.policies

    def receipts(self, silent_since: date) -> pl.DataFrame:
        return DELIVERIES.empty()

    def fingerprints(
        self, batch: Batch, rows: PairTables, older_sales: Callable[[], pl.DataFrame]
    ) -> tuple[dict[int, int], list[int]]:
        return dict.fromkeys(batch.partitions, 0), []

    def previous(self, group_ids: list[str]) -> Previous:
        if self.schedules is None:
            return Previous()
        groups, items, stores = self.schedules
        groups = PREVIOUS_GROUPS.of(groups.with_columns(accepted_demand=pl.lit(None, pl.Float64)))
        every = Previous(groups, PREVIOUS_ITEMS.of(items), PREVIOUS_STORES.of(stores))
        if set(groups["group_id"]) <= set(group_ids):
            return every
        return every.only(groups.filter(is_listed("group_id", group_ids)))

    def learnt(self, partition_ids: list[str]) -> Learnt | None:
        learnt = self.last_learnt
        if not learnt or set(learnt.partitions["partition_id"]) <= set(partition_ids):
            return learnt
        return learnt.only(is_listed("partition_id", partition_ids))

    def ledger(self, batch: Batch, counts: pl.DataFrame, references: list[str]) -> Ledger:
        master = batch.grouping.master
        projections = PROJECTIONS.of(batch.within(master.numbered(self.projections)))
        since = first_unabsorbed_day(projections, counts, master, master.plan_date)

        doubtful = LINES.empty()
        if order_ids := [*references, *self.listings["order_id"]]:
            named = self.released.filter(is_listed("order_id", order_ids))
            named = named.explode(_ORDER_LINES.keys()).with_columns(
                location_id=pl.when(kind="purchase").then("warehouse_id").otherwise("partner_id"),
                date="due_date",
                received=0.0,
                has_receipt=False,
                is_open=True,
                needs_receipt=False,
            )
            named = batch.within(master.numbered(named))
            doubtful = LINES.of(pl.concat([doubtful, named], how="diagonal"))
        recent = self.released.filter(pl.col("due_date") >= since)
        lanes = self.released.filter(pl.col("covers_until") >= master.plan_date)
        return Ledger(
            projections=projections,
            movements=_moves(recent, batch).filter(pl.col("date") >= since),
            released=RELEASED.of(lanes.with_columns(planned_due_date="due_date", is_live=True)),
            doubtful=doubtful,
            listings=self.listings,
        )

    def standing_moves(self, batch: Batch, held: pl.DataFrame) -> pl.DataFrame:
        orders = self.planned.join(held["group_id", "plan_date"], on="group_id")
        moves = _moves(orders.filter(pl.col("start_date") >= pl.col("plan_date")), batch)
        return moves.filter(pl.col("location") >= batch.grouping.master.stores.height)

    def booked(self, batch: Batch, standing: pl.DataFrame) -> pl.DataFrame:
        master = batch.grouping.master
        orders = self._firm(standing, master.plan_date)
        return BOOKED.of(with_loads(orders, _lines(orders, master), master))

    def bought(self, batch: Batch, standing: pl.DataFrame, since: date) -> pl.DataFrame:
        orders = self._firm(standing, since).filter(kind="purchase")
        return BOUGHT.of(orders.explode(_ORDER_LINES.keys()))

    def _firm(self, standing: pl.DataFrame, since: date) -> pl.DataFrame:
        planned = self.planned.join(standing, on="group_id", how="semi")
        return pl.concat([self.released, planned]).filter(pl.col("start_date") >= since)

    def keep_forecast(self, forecast: Forecast) -> None:
        self.forecast = forecast

    def write(self, placed: Placed) -> None:
        self.placed.append(placed)

    def write_schedules(
        self, batch: Batch, schedules: Schedules, shared_orders: Iterable[pl.DataFrame]
    ) -> None:
        self.new_schedules.append(schedules)  # one batch shares no orders

    def refuse(self, new: NewPlan) -> None:
        pass

    def replace_schedules(self, new: NewPlan) -> None:
        [schedules], [placed] = self.new_schedules, self.placed
        if self.schedules and new.held:
            kept = (_of_held(rows, new) for rows in self.schedules)
            schedules = Schedules(*map(pl.concat, zip(schedules, kept, strict=True)))
        self.grouping, self.schedules = placed.batch.grouping, schedules
        self.last_learnt = placed.learnt or self.last_learnt

    def replace_orders(self, new: NewPlan) -> None:
        [placed] = self.placed
        master = placed.batch.grouping.master
        item_ids, orders = master.items["item_id"], placed.orders
        orders = orders.with_columns(
            item_id=map_lists(orders["items"], item_ids),
            quantity=map_lists(orders["items"], master.items["pack_size"]) * orders["packs"],
            unit_cost=pl.coalesce("unit_costs", map_lists(orders["items"], own_costs(master))),
            cut_item_ids=map_lists(orders["cut_items"], item_ids),
        )
        standing = _of_held(self.planned, new, self.days_ahead >= timedelta(0))
        self.planned = pl.concat([_CARRIED_ORDERS.of(orders), standing])
        short = placed.shortages.with_columns(items=map_lists(placed.shortages["items"], item_ids))
        self.shortages = pl.concat([short, _of_held(self.shortages, new)])
        stock = master.named(placed.projections).with_columns(master.warehouse_id_of("location"))
        self.projections, self.excess, self.count_requests = (
            pl.concat([rows, old.join(stock, on=["item_id", "warehouse_id"], how="anti")])
            for rows, old in (
                (_CARRIED_PROJECTIONS.of(stock), self.projections),
                (placed.excess, self.excess),
                (placed.count_requests, self.count_requests),
            )
        )
        if placed.listings.height:
            older = self.listings.join(placed.listings, on=["order_id", "item_id"], how="anti")
            self.listings = pl.concat([older, placed.listings])

    def withdraw_overtaken(self, new: NewPlan) -> None:
        is_held = is_listed("group_id", new.held)
        if self.schedules is None or self.planned.filter(is_held).is_empty():
            return
        _, items, stores = self.schedules
        by_item, by_store = (
            rows.filter(is_held)
            .join(rows.filter(~is_held), on=key)["group_id", "group_id_right"]
            .unique()
            for rows, key in ((items, "item_id"), (stores, "store_id"))
        )
        stays = ~is_listed("group_id", by_item.join(by_store, on=by_item.columns)["group_id"])
        self.planned, self.shortages = self.planned.filter(stays), self.shortages.filter(stays)

    def release_due(self, fence_days: int) -> None:
        is_due = self.days_ahead <= timedelta(fence_days)
        self.released = pl.concat([self.released, self.planned.filter(is_due)])
        self.planned = self.planned.filter(~is_due)

    def prune(self) -> None:
        if self.released.n_chunks() > 30:
            self.released = self.released.rechunk()


def _lines(orders: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    rows = orders[list(_ORDER_LINES)].with_row_index("order").explode(_ORDER_LINES.keys())
    return rows.join(master.items["item_id", "item"], on="item_id")


def _moves(orders: pl.DataFrame, batch: Batch) -> pl.DataFrame:
    master = batch.grouping.master
    return batch.within(order_moves(orders, _lines(orders, master), master))


def _of_held(rows: pl.DataFrame, new: NewPlan, *conditions: pl.Expr) -> pl.DataFrame:
    return rows.filter(is_listed("group_id", new.held), *conditions) if new.held else rows.clear()
