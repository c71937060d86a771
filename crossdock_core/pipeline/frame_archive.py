"""Without a database, publishing makes the value that the new Solution carries."""

from dataclasses import replace
from datetime import timedelta

import polars as pl

from crossdock_core.inputs.checks import is_listed
from crossdock_core.orders.documents import map_lists
from crossdock_core.pipeline.carried import CARRIED_ORDERS, CARRIED_PROJECTIONS
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.frame_memory import FrameMemory
from crossdock_core.pipeline.publish import NewPlan
from crossdock_core.pipeline.results import Schedules


class FrameArchive:
    """This `Archive` makes the next `carried` value, and leaves the last one as it is."""

    def __init__(self, context: Context, memory: FrameMemory) -> None:
        self._master, self._fence = context.master, timedelta(context.rules.release_fence_days)
        [self._placed], [self._schedules], [forecast] = (
            memory.placed,
            memory.schedules,
            memory.forecasts,
        )
        self.is_regrouping = memory.is_regrouping
        self.carried = replace(
            memory.carried,
            rules=context.rules,
            grouping=context.grouping,
            forecast=forecast,
            learnt=self._placed.learnt or memory.carried.learnt,
        )

    def refuse(self, new: NewPlan) -> None:
        pass

    def replace_schedules(self, new: NewPlan) -> None:
        schedules, old = self._schedules, self.carried.schedules
        if old and new.held:
            kept = (_of_held(rows, new) for rows in old)
            schedules = Schedules(*map(pl.concat, zip(schedules, kept, strict=True)))
        self.carried = replace(self.carried, schedules=schedules)

    def replace_orders(self, new: NewPlan) -> None:
        carried, placed, master = self.carried, self._placed, self._master
        item_ids, orders = master.items["item_id"], placed.orders
        orders = orders.with_columns(
            item_id=map_lists(orders["items"], item_ids),
            quantity=map_lists(orders["items"], master.items["pack_size"]) * orders["packs"],
            cut_item_ids=map_lists(orders["cut_items"], item_ids),
        )
        standing = _of_held(carried.planned, new, carried.days_ahead >= timedelta(0))
        short = placed.shortages.with_columns(items=map_lists(placed.shortages["items"], item_ids))
        stock = master.named(placed.projections).with_columns(master.warehouse_id_of("location"))
        untouched = carried.projections.join(stock, on=["item_id", "warehouse_id"], how="anti")
        listings = carried.listings
        if placed.listings.height:
            listings = pl.concat([listings, placed.listings]).unique(
                ["order_id", "item_id"], keep="last"
            )
        self.carried = replace(
            carried,
            planned=pl.concat([CARRIED_ORDERS.of(orders), standing]),
            shortages=pl.concat([short, _of_held(carried.shortages, new)]),
            projections=pl.concat([CARRIED_PROJECTIONS.of(stock), untouched]),
            listings=listings,
        )

    def withdraw_overtaken(self, new: NewPlan) -> None:
        carried, is_held = self.carried, is_listed("group_id", new.held)
        if carried.schedules is None or carried.planned.filter(is_held).is_empty():
            return
        _, items, stores = carried.schedules
        by_item, by_store = (
            rows.filter(is_held)
            .join(rows.filter(~is_held), on=key)["group_id", "group_id_right"]
            .unique()
            for rows, key in ((items, "item_id"), (stores, "store_id"))
        )
        stays = ~is_listed("group_id", by_item.join(by_store, on=by_item.columns)["group_id"])
        planned, shortages = carried.planned.filter(stays), carried.shortages.filter(stays)
        self.carried = replace(carried, planned=planned, shortages=shortages)

    def release_due(self) -> None:
        carried = self.carried
        is_due = carried.planned.select(carried.days_ahead <= self._fence).to_series()
        released = pl.concat([carried.released, carried.planned.filter(is_due)])
        self.carried = replace(carried, planned=carried.planned.filter(~is_due), released=released)

    def prune(self) -> None:
        if (released := self.carried.released).n_chunks() > 30:
            self.carried = replace(self.carried, released=released.rechunk())


def _of_held(rows: pl.DataFrame, new: NewPlan, *conditions: pl.Expr) -> pl.DataFrame:
    return rows.filter(is_listed("group_id", new.held), *conditions) if new.held else rows.clear()
