"""A user's tables become a chain to play on: arrays of costs, and the sales as true demand."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crossdock_core.analysis.backtest.troubles import record_trouble, supplier_trouble
from crossdock_core.arrays import Floats, Ints
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.master import look_up, read_master_data, row_number
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import DELIVERIES, MOST_PERIOD, SALES, STOCKOUTS
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.policy.count_requests import LINE_COST_SHARE
from crossdock_core.schedule.groups import build_grouping
from crossdock_core.schedule.totals import plan_of

RUN_IN_DAYS = 56
YEAR_DAYS = 364
LONGEST_WINDOW = 182  # of a moving average
# These know the future, or tell of a present that the simulation replaces.
UNUSED = ("demand", "forecasts", "stock", "open_orders", "deliveries", "lots")
_PERIOD = pl.col("days").fill_nan(None).fill_null(1).clip(1, MOST_PERIOD)


class Chain:
    """A `shelf` is an item at a store, a `sku` an item at a warehouse, and a `line` a group's item.
    A `route` is a group's store.

    Days count from `start`, when the run-in begins. Those from `run_in` on are scored."""

    def __init__(
        self,
        source: FrameSource,
        rules: Rules,
        days: int | None = None,
        troubles: Collection[str] = (),
    ) -> None:
        self.start, self.run_in, self.days = _calendar(source, days)
        grouping = build_grouping(read_master_data(source, rules).on(self.start), rules.by)
        master = self.master = grouping.master
        sales = source.read(SALES).with_columns(_PERIOD)
        self.tables = {name: rows for name, rows in source.frames.items() if name not in UNUSED}
        self.tables |= _before(self.start, sales, source.read(STOCKOUTS))

        sold = _by_day(master.numbered(sales, "store_id").drop_nulls(["item", "location"]), self)
        sold = sold.filter(master.is_active).rename({"location": "store"})
        # No planner could have stocked a pair that had not sold yet.
        pairs = sold.filter(pl.col("day") < 0).select("item", location="store").unique()
        plan = plan_of(pairs.with_columns(annual_demand=1.0, annual_level=1.0), grouping)
        if plan.groups.is_empty():
            raise CrossdockError(
                f"No active item has sold in an active store in the year before {self.start}. "
                "Run `crossdock check`, or lower --days."
            )
        self.shelves = plan.pairs.select(
            "item",
            "store",
            look_up(master.items, "item_id", "item"),
            look_up(master.stores, "store_id", "store"),
            shelf=row_number(),
        )
        self.lines = plan.with_group(plan.items, "fleet_id", "warehouse_id")
        self.routes = plan.with_group(plan.stores, "fleet_id")
        self.line: Ints = plan.item_of  # of each shelf
        self.route: Ints = plan.store_of
        self.sku: Ints = _classes(self.lines, "warehouse_id", "item")  # of each line
        self.source: Ints = self.sku[self.line]  # the sku that each shelf is served from
        self.skus = int(self.sku.max()) + 1
        # Lines of one purchase share a fixed cost, and so do shelves of one truck.
        self.purchase: Ints = _classes(self.lines, "fleet_id", "supplier")
        self.truck: Ints = _classes(self.routes, "fleet_id", "store")[self.route]

        items = master.items[plan.items["item"]]
        self.pack, self.minimum, self.line_cost = (
            items[name].to_numpy() for name in ("pack_size", "min_order_quantity", "order_cost")
        )
        self.shelf_pack: Floats = self.pack[self.line]
        self.supplier_lead: Ints = plan.items["lead_days"].to_numpy()
        self.purchase_cost: Floats = plan.items["supplier_cost"].to_numpy()
        self.store_lead, self.delivery_cost = (
            plan.stores[name].to_numpy()[self.route] for name in ("lead_days", "order_cost")
        )
        self.lost_sale_cost: Floats = items["lost_sale_cost"].fill_null(0).to_numpy()[self.line]
        self.shelf_holding: Floats = plan.pairs["store_unit_holding"].to_numpy() / DAYS_PER_YEAR
        holding = plan.items["warehouse_unit_holding"].to_numpy()
        self.sku_holding: Floats = self.by_sku(holding / DAYS_PER_YEAR)
        self.unit_cost: Floats = self.by_sku(items["unit_cost"].to_numpy())
        life = items["shelf_life_days"].fill_null(0).to_numpy().astype(np.int64)
        self.life: Ints = self.by_sku(life * (life <= self.days))  # 0 if it outlasts the backtest

        self.known_days = min(-sold.select(pl.min("day")).item(), LONGEST_WINDOW)
        played = sold.filter(pl.col("day") >= -self.known_days)
        known = played.join(self.shelves, on=["item", "store"])
        self.left_out = played.n_unique(["item", "store"]) - known["shelf"].n_unique()
        self._demand = np.zeros((self.known_days + self.days, self.shelves.height))
        self._demand[known["day"] + self.known_days, known["shelf"]] = known["quantity"]

        self.suppliers = self.records = None  # their troubles
        if "suppliers" in troubles:
            deliveries, last = source.read(DELIVERIES), self.date_of(self.days)
            self.suppliers = supplier_trouble(master, deliveries, last, plan.items, self.days)
            ended = pl.coalesce("received_on", "due_date")
            self.tables["deliveries"] = deliveries.filter(ended < self.start)
        if "records" in troubles:
            self.records = record_trouble(self.demand(0, self.days), plan.pairs["item"].to_numpy())
        own = master.stores["count_cost"].to_numpy()[plan.pairs["store"].to_numpy()]
        self.count_cost = np.where(np.isnan(own), LINE_COST_SHARE * self.line_cost[self.line], own)

    def by_sku(self, of_lines: NDArray[Any]) -> NDArray[Any]:
        """Give each sku the value that its lines share."""
        values = np.zeros(self.skus, of_lines.dtype)
        values[self.sku] = of_lines
        return values

    def date_of(self, day: int) -> date:
        return self.start + timedelta(day)

    def demand(self, first: int, end: int) -> Floats:
        """Return the demand of days `first` up to `end` by day and shelf, as far as it is known."""
        return self._demand[max(first + self.known_days, 0) : end + self.known_days]


def _calendar(source: FrameSource, days: int | None) -> tuple[date, int, int]:
    """Return the first day played, the days of the run-in, and the days in all."""
    span = source.sales_span(date.max, source.longest_period())
    known = (span.last - span.first).days + 1 if span else 0
    if days is None:
        most = YEAR_DAYS if known > 2 * YEAR_DAYS else YEAR_DAYS // 2
        days = min(max(known - 2 * RUN_IN_DAYS, known // 2), most)
    if span is None or not 0 < days < known:
        raise CrossdockError(
            f"A backtest needs sales before the days that it plays, and there are {known} "
            "days of sales in all. Load more, or lower --days."
        )
    run_in = min(RUN_IN_DAYS, (known - days) // 2)
    return span.last - timedelta(days + run_in - 1), run_in, days + run_in


def _before(start: date, sales: pl.DataFrame, stockouts: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Return the sales and stockouts known at `start`. A total that spans it keeps its share."""
    days = pl.min_horizontal("days", (start - pl.col("sale_date")).dt.total_days())
    return {
        "sales": sales.filter(pl.col("sale_date") < start).with_columns(
            pl.col("quantity") * days / pl.col("days"), days=days
        ),
        "stockouts": stockouts.filter(pl.col("start_date") < start).with_columns(
            pl.col("end_date").clip(upper_bound=start - timedelta(1))
        ),
    }


def _by_day(sales: pl.DataFrame, chain: Chain) -> pl.DataFrame:
    """Return daily sales from a year before the start, net of returns, totals spread evenly."""
    first = (pl.col("sale_date") - chain.start).dt.total_days()
    return (
        sales.filter(pl.col("quantity").is_finite(), first >= -YEAR_DAYS)
        .select(
            "item",
            "location",
            pl.col("quantity") / pl.col("days"),
            day=pl.int_ranges(first, first + pl.col("days").cast(pl.Int64)),
        )
        .explode("day")
        .group_by("item", "location", "day")
        .agg(pl.sum("quantity").round(6))
        .filter(pl.col("quantity") > 0, pl.col("day") < chain.days)
    )


def _classes(rows: pl.DataFrame, *names: str) -> Ints:
    """Number the rows from 0, so that those alike in these columns share a number."""
    return rows.select(pl.struct(names).rank("dense").cast(pl.Int64) - 1).to_series().to_numpy()
