"""New stores and replacing items borrow the history of another store or item."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.demand.gather import as_successors
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.model.weekdays import WEEK

OWN_AFTER_DAYS = 28  # of its own sales, a store borrows no more


def with_like_stores(
    rates: pl.DataFrame, master: MasterData, history: History, history_days: int
) -> pl.DataFrame:
    """Return rates in which a new store starts on its like store's, and moves to its own daily."""
    if not master.stores["like_store"].count() or rates.is_empty():
        return rates
    own_days = history.has_rows.shape[1] - history.has_rows.argmax(axis=1)
    is_old = epoch_days(master.stores["opened_on"], 2**20) < history.end - OWN_AFTER_DAYS
    share = (
        own_days / min(OWN_AFTER_DAYS, history_days, history.has_rows.shape[1]) + is_old
    ) * history.has_rows.any(axis=1)
    new = master.stores.select(
        "store", location=master.location_of(pl.col("like_store")), share=share
    ).filter(pl.col("share") < 1)
    lent = (
        rates.join(new, on="location").with_columns(location="store", has_sales=False).drop("store")
    )
    both = rates.join(lent, on=PAIR, how="full", coalesce=True, suffix="_lent")
    own = pl.col("share").fill_null(1)
    # Its own mean counts days before it opened unless it has an opened_on; its level never does.
    level = pl.col("annual_level").fill_null(0) * own + pl.col("annual_level_lent").fill_null(0) * (
        1 - own
    )
    return both.select(
        *PAIR,
        *(
            pl.coalesce(f"{name}_lent", name).alias(name)
            for name in ("dispersion", "sales_days", "is_stated", "learnt_as")
        ),
        annual_demand=pl.when(own < 1).then(level).otherwise("annual_demand"),
        annual_level=level,
        has_sales=pl.coalesce("has_sales", "has_sales_lent"),
    ).select(rates.columns)


def without_handover_dates(rows: PairTables, master: MasterData) -> PairTables:
    """Return the tables without the listing dates between a replaced item and its successor.

    The replaced item hands over when its stock is gone, and leaves its forecasts to the successor.
    """
    if not master.has_replacements:
        return rows
    is_old = master.is_replaced
    is_new = look_up(master.items, "is_in_succession", "item") & ~is_old
    listed = rows.assortment.with_columns(
        pl.when(~is_new).then("listed_on"), pl.when(~is_old).then("delisted_on")
    )
    own = as_successors(rows.forecasts.sort(is_old, "item"), master)
    return replace(
        rows, assortment=listed, forecasts=own.unique([*PAIR, "start_date"], keep="first")
    )


def inherited(demand: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Return `demand` rows in which a replacing item with none takes the replaced item's."""
    if not master.has_replacements:
        return demand
    own_first = demand.sort(master.is_replaced, "item")
    return as_successors(own_first, master).unique(PAIR, keep="first")


def with_forerunners(rates: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Add rates for replaced items, which sell in their successors' stead but add no demand."""
    if not master.has_replacements:
        return rates
    old = master.items.filter(master.is_replaced).select(old="item", item="successor")
    copies = rates.join(old, on="item").with_columns(item="old", annual_demand=0.0).drop("old")
    return pl.concat([rates.join(old, left_on="item", right_on="old", how="anti"), copies])


def unplanned_items(
    rates: pl.DataFrame,
    demand: Demand,
    rows: PairTables,
    item_ids: Sequence[str],
    master: MasterData,
    rules: Rules,
) -> pl.DataFrame:
    """Return warnings for new items with nothing to go by, and for stock that nothing will move."""
    findings = []
    if rows.assortment.height:
        listed = rows.assortment.filter(master.is_active, ~master.is_delisted)
        text = "Is listed, but has no demand, so it gets no orders. Give it demand or forecasts."
        bare = master.named(listed.join(rates, on=PAIR, how="anti"), "store_id")
        findings.append(found(bare, "warning", "assortment", None, text, ["item_id", "store_id"]))
    if master.items["listed_on"].count():
        is_new = pl.col("listed_on") > master.plan_date - timedelta(rules.history_days)
        new = master.items.filter("active", is_new, is_listed("item_id", item_ids)).join(
            rates, on="item", how="anti"
        )
        text = (
            "The item is new and has no sales, so it gets no orders. Name the item that it "
            "replaces, or give it demand or forecasts."
        )
        findings.append(found(new, "warning", "items", "listed_on", text, ["item_id"]))
    if rows.sales.height:
        if rows.assortment.height or rows.forecasts.height:
            rates = rates.filter(demand.expected(rates["pair"].to_numpy(), 0, 4 * WEEK) > 0)
        findings.append(_selling_without_plan(rates, rows.sales, master))
    if not master.items["active"].all():
        at_warehouse = rows.stock.filter(
            pl.col("location") >= master.stores.height, pl.col("on_hand") > 0
        )
        stranded = master.named(at_warehouse.filter(~look_up(master.items, "active", "item")))
        message = pl.format(
            "Is false, so the {} units at {} stay there. To sell them, make the item active with a "
            "buy_until, or name it in another item's replaces.",
            number("on_hand"),
            "location_id",
        )
        findings.append(found(stranded, "warning", "items", "active", message, ["item_id"]))
    return combine(findings)


def _selling_without_plan(
    rates: pl.DataFrame, sales: pl.DataFrame, master: MasterData
) -> pl.DataFrame:
    """Warn of an item that sold in the last week, but is planned at no store of a warehouse."""
    home, size = master.stores["warehouse"].to_numpy(), master.items.height

    def skus(rows: pl.DataFrame) -> Ints:
        keys: Ints = home[rows["location"].to_numpy()] * size + rows["item"].to_numpy()
        return keys

    units = sales["quantity"].to_numpy() * (
        sales["end"].to_numpy() > epoch_day(master.plan_date) - WEEK
    )
    sold = np.bincount(skus(sales), units, (home.max() + 1) * size)
    is_planned = np.zeros((home.max() + 1, size), bool)
    is_planned.flat[skus(rates.filter(~master.is_replaced))] = True
    sold[is_planned[:, master.items["successor"].to_numpy()].ravel()] = 0
    warehouse, item = np.divmod(np.flatnonzero(sold > 0), size)
    if not item.size:
        return combine([])
    rows = master.items[item].with_columns(
        master.warehouses["warehouse_id"][warehouse], units=sold[sold > 0]
    )
    message = pl.format(
        "The item sold {} units in the last week, but gets no orders, as {}. Change that if it "
        "should.",
        number("units"),
        pl.when(~pl.col("active"))
        .then(pl.lit("it is inactive"))
        .otherwise(
            pl.format(
                "no active store lists {} with a demand or forecast for the next four weeks",
                pl.when(master.is_replaced).then(pl.lit("its successor")).otherwise(pl.lit("it")),
            )
        ),
    )
    return found(
        rows.drop("supplier_id"), "warning", "items", "active", message, ["warehouse_id", "item_id"]
    )
