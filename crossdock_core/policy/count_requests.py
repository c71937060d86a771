"""A count is asked for where knowing the shelf should save more than the counting costs."""

import numpy as np
import polars as pl

from crossdock_core.demand.interface import Demand
from crossdock_core.findings import number
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import COUNT_REQUESTS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.schedule.plan import Plan

MOST_A_DAY = 10  # for a store that has no `count_cost`
NOTICE_DAYS = 14  # of sales that a count saves on a shelf which is empty
SPARE_SIGMAS = 3  # doubt costs as much as holding this many standard deviations
WASTED_SHARE = 0.2  # of a fresh shelf's spare units
# Without a `count_cost`, a count must save this share of what a purchase line costs to handle.
LINE_COST_SHARE = 0.2


def count_requests(
    plan: Plan, demand: Demand, beliefs: pl.DataFrame, master: MasterData
) -> pl.DataFrame:
    """Give the `COUNT_REQUESTS` of a batch's shelves."""
    doubted = beliefs.filter(pl.col("wrong") > 0)
    if doubted.is_empty():
        return COUNT_REQUESTS.empty()
    days = (plan.stores["cycle_days"] + plan.stores["lead_days"])[plan.store_of]
    shelves = plan.pairs.select("item", "pair", "store_unit_holding", location="store", days=days)
    rows = shelves.join(doubted, on=PAIR, maintain_order="left")
    pairs, until = rows["pair"].to_numpy(), rows["days"].to_numpy()
    mean = to_units(demand.expected(pairs, 0, until))
    variance = demand.variance(pairs, 0, until, mean)
    book, empty, checked_on = pl.col("book"), pl.col("empty"), pl.col("checked_on")
    lost_sale, unit_cost, line_cost, pack = (
        look_up(master.items, name, "item")
        for name in ("lost_sale_cost", "unit_cost", "order_cost", "pack_size")
    )
    holding = pl.col("store_unit_holding") / DAYS_PER_YEAR
    # A spare unit of fresh goods also risks its cost, over the days of its life.
    holding += (
        WASTED_SHARE * unit_cost / look_up(master.items, "shelf_life_days", "item")
    ).fill_null(0)
    age = (look_up(master.stores, "plan_date", "location").cast(pl.Int32) - checked_on).clip(0)
    age = age * (checked_on > 0)
    # Doubt grows evenly, so a count pays once half its age times its daily cost does.
    spare = np.sqrt(variance + rows["doubt"].to_numpy()) - np.sqrt(variance)
    of_doubt = holding * SPARE_SIGMAS * pl.Series(spare * (mean > 0)) * age / 2
    worth = lost_sale.fill_null(pl.max_horizontal(unit_cost, holding * DAYS_PER_YEAR))
    of_empty = empty * worth * pl.Series(mean / until) * NOTICE_DAYS
    of_surplus = (book < 0) * holding * pack * DAYS_PER_YEAR / 4
    cost = look_up(master.stores, "count_cost", "location")
    is_likely = (pl.col("wrong") > 0.5) & (pl.col("value") > LINE_COST_SHARE * line_cost)
    rows = rows.with_columns(value=(of_doubt + of_empty + of_surplus).round(6), age=age)
    rows = rows.filter((pl.col("value") > cost).fill_null(is_likely))
    if rows.is_empty():
        return COUNT_REQUESTS.empty()
    reason = (
        pl.when(book < 0)
        .then(pl.lit("the books are below zero"))
        .when(empty > 0.1, pl.col("quiet_days") > 1)
        .then(pl.format("no sale for {} days, so it may be empty", number("quiet_days", 0)))
        .when(empty > 0.1)
        .then(pl.lit("so little is left that it may be empty"))
        .otherwise(pl.format("not counted for {} days", "age"))
    )
    requests = master.named(rows, "store_id").with_columns(
        master.warehouse_id_of("location"),
        on_hand=book,
        expected_on_hand=(book - pl.col("missing")).clip(0).round(3),
        reason=reason,
        is_rationed=cost.is_null(),
    )
    return most_valuable(COUNT_REQUESTS.of(requests))


def most_valuable(requests: pl.DataFrame) -> pl.DataFrame:
    """Sort each store's requests by their value, and keep as many as it may be asked for."""
    ranked = requests.sort("store_id", "value", "item_id", descending=[False, True, False])
    place = pl.int_range(pl.len()).over("store_id")
    return ranked.filter((place < MOST_A_DAY) | ~pl.col("is_rationed"))
