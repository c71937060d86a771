"""Crossdock's own nights: the production order logic, fed by a simulated world."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from crossdock_core.analysis.backtest.world import World
from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.gather import SPANS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.orders.documents import map_lists
from crossdock_core.orders.ledger import RELEASED, Ledger
from crossdock_core.orders.stock import Sold
from crossdock_core.pipeline.stages import order
from crossdock_core.planning.aggregate import Plan, from_groups
from crossdock_core.settings import Rules


class NightlyOrders:
    """Releases each night's own orders, as `auto_release` does."""

    def __init__(self, world: World) -> None:
        self.world = world
        self._released = RELEASED.to_frame()

    def order(self, day: int, plan: Plan, demand: Forecast) -> None:
        world, layout = self.world, self.world.layout
        today = layout.start + timedelta(day)
        master = layout.master.on(today)
        ledger = Ledger(world.counts(day), movements=world.on_the_way(), released=self._released)
        grouping = replace(layout.grouping, master=master)
        plan = plan.with_group_columns(plan_date=pl.lit(today))
        orders = order(
            plan,
            demand.demand,
            ledger,
            Sold(SPANS.to_frame(), np.zeros(0, np.int64), SPANS.to_frame()),
            grouping,
            grouping.pools,
            Rules(horizon_days=1, forecast="average"),
        ).orders
        still_matter = self._released.filter(pl.col("covers_until") >= today)
        self._released = pl.concat([still_matter, as_released(orders, master)])

        lines = (
            orders.select("kind", "group_id", "packs", item="items", store_id="partner_id")
            .explode("item", "packs")
            .with_columns(pl.col("item").cast(pl.Int64))
            .with_columns(quantity=pl.col("packs") * look_up(master.items, "pack_size", "item"))
        )
        group_items = layout.plan.items.select(
            "item", from_groups(layout.plan.groups, layout.plan.items, "group_id")
        )
        bought = lines.filter(kind="purchase").join(
            group_items.with_row_index(), on=["group_id", "item"]
        )
        shelves = layout.plan.pairs.select("item", look_up(master.stores, "store_id", "store"))
        sent = lines.filter(kind="transfer").join(shelves.with_row_index(), on=["store_id", "item"])
        for place, rows in ((world.buy, bought), (world.ship, sent)):
            place(day, rows["index"].to_numpy(), rows["quantity"].to_numpy())


def as_released(orders: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    return orders.with_columns(
        planned_due_date="due_date",
        is_live=True,
        cut_item_ids=map_lists(orders["cut_items"], master.items["item_id"]),
    ).select(RELEASED.names())
