"""Warnings name the items that are listed, new, stocked or selling, and yet get no orders."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.dates import epoch_day
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine, found, number
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.model.weekdays import WEEK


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
