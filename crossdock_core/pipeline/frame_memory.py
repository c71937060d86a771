"""The memory that a Solution carries: all that Postgres would hold after `auto_release`."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import polars as pl

from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.findings import IS_ERROR
from crossdock_core.frames import LISTINGS, ORDERS, PROJECTIONS, SHORTAGES
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.settings import Rules
from crossdock_core.orders.documents import OPTIONAL, map_lists
from crossdock_core.orders.drafts import Orders
from crossdock_core.pipeline.results import Schedules
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Plan

ORDER_LINES = {"item_id": pl.List(pl.String), "quantity": pl.List(pl.Float64)}
_ORDERS = ORDERS.to_frame().drop("items", "cut_items", "reasons", *OPTIONAL).schema | ORDER_LINES
_ORDERS |= {"cut_item_ids": pl.List(pl.String)}
_NODE = {"item_id": pl.String(), "location_id": pl.String(), "warehouse_id": pl.String()}


@dataclass(frozen=True)
class Carried:
    """Named by ids, since numbers shift when a row is added. It never changes once made."""

    rules: Rules | None = None
    master: MasterData | None = None
    schedules: Schedules | None = None  # with the last good ones of held groups
    forecast: Forecast | None = None
    learnt: Learnt | None = None
    planned: pl.DataFrame = field(default_factory=pl.Schema(_ORDERS).to_frame)
    released: pl.DataFrame = field(default_factory=pl.Schema(_ORDERS).to_frame)
    listings: pl.DataFrame = field(default_factory=LISTINGS.to_frame)
    shortages: pl.DataFrame = field(
        default_factory=pl.Schema(SHORTAGES | {"items": pl.List(pl.String)}).to_frame
    )
    projections: pl.DataFrame = field(
        default_factory=lambda: pl.Schema(PROJECTIONS | _NODE).to_frame().drop("item", "location")
    )

    @property
    def plan_dates(self) -> dict[str, date]:
        warehouses = self.master.warehouses if self.master else None
        return {} if warehouses is None else dict(warehouses["warehouse_id", "plan_date"].rows())

    @property
    def days_ahead(self) -> pl.Expr:
        """From an order's plan date to its start."""
        today = pl.col("warehouse_id").replace_strict(
            self.plan_dates, default=date.max, return_dtype=pl.Date
        )
        return pl.col("start_date") - today

    def after(
        self,
        plan: Plan,
        ahead: Forecast,
        orders: Orders,
        schedules: Schedules,
        grouping: Grouping,
        rules: Rules,
    ) -> "Carried":
        """Publish: held groups keep what they had, and what is due is released."""
        master = grouping.master
        item_ids = master.items["item_id"]
        is_held = is_listed("group_id", plan.findings.filter(IS_ERROR)["group_id"].drop_nulls())
        if self.schedules:
            pairs = zip(schedules, self.schedules, strict=True)
            schedules = Schedules(*(pl.concat([new, old.filter(is_held)]) for new, old in pairs))
        state = replace(
            self,
            rules=rules,
            master=master,
            schedules=schedules,
            forecast=ahead,
            learnt=ahead.settled or self.learnt,
        )
        if not rules.horizon_days:
            return state

        sizes = map_lists(orders.orders["items"], master.items["pack_size"])
        new = orders.orders.with_columns(
            item_id=map_lists(orders.orders["items"], item_ids),
            quantity=sizes * orders.orders["packs"],
            cut_item_ids=map_lists(orders.orders["cut_items"], item_ids),
        )
        standing = self.planned.filter(is_held, state.days_ahead >= timedelta(0))
        overtaken = _overtaken(standing, schedules, is_held)
        planned = pl.concat([new.select(_ORDERS.keys()), standing.filter(~overtaken)])
        is_due = state.days_ahead <= timedelta(rules.release_fence_days)
        short = orders.shortages.with_columns(items=map_lists(orders.shortages["items"], item_ids))
        stock = orders.projections.with_columns(
            look_up(master.items, "item_id", "item"),
            look_up(master.locations, "location_id", "location"),
            look_up(
                master.warehouses,
                "warehouse_id",
                look_up(master.locations, "warehouse", "location"),
            ),
        ).drop("item", "location")
        untouched = self.projections.join(stock, on=["item_id", "warehouse_id"], how="anti")
        released = [self.released, planned.filter(is_due)]
        return replace(
            state,
            planned=planned.filter(~is_due),
            released=pl.concat(released, rechunk=self.released.n_chunks() > 30),
            shortages=pl.concat([short, self.shortages.filter(is_held, ~overtaken)]),
            projections=pl.concat([stock, untouched]),
            listings=pl.concat([self.listings, orders.listings]).unique(
                ["order_id", "item_id"], keep="last"
            ),
        )


def _overtaken(standing: pl.DataFrame, schedules: Schedules, is_held: pl.Expr) -> pl.Expr:
    """A held group's orders would double those of a group that has taken over some of its pairs."""
    if standing.is_empty():
        return pl.lit(False)
    shared = [
        rows.filter(is_held)
        .join(rows.filter(~is_held), on=key)
        .select("group_id", "group_id_right")
        .unique()
        for rows, key in (
            (schedules.item_schedules, "item_id"),
            (schedules.store_schedules, "store_id"),
        )
    ]
    return is_listed("group_id", shared[0].join(shared[1], on=shared[0].columns)["group_id"])
