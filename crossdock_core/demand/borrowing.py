"""New stores and replacing items borrow the history of another store or item."""

from dataclasses import replace

import polars as pl

from crossdock_core.dates import epoch_days
from crossdock_core.demand.gather import as_successors
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR, PairTables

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
