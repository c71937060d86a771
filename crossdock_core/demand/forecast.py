"""The forecast stage gives each pair a rate for the paper's model, and its demand day by day.

A new kind of forecast gives each pair a level here and a profile in `compose.py`, as `auto.py`
does, or is a `Demand` of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools
from crossdock_core.dates import epoch_days
from crossdock_core.demand import borrowing
from crossdock_core.demand.auto import Auto, learn
from crossdock_core.demand.average import window_means
from crossdock_core.demand.compose import compose
from crossdock_core.demand.gather import as_successors, day_of, gather
from crossdock_core.demand.interface import Demand
from crossdock_core.demand.learnt import Learnt
from crossdock_core.findings import combine
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import RATES
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.inputs.pair_index import PairIndex, pair_keys
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.model.optimum import DAYS_PER_YEAR


@dataclass(frozen=True)
class SalesSoFar:
    """This is all of the past that tonight's forecast needs. `learnt` stands for older days."""

    sales: pl.DataFrame
    empty: pl.DataFrame  # spans in which our own ledger shows an empty shelf
    has_rows: tuple[int, Bools]
    learnt: Learnt | None
    partitions: pl.DataFrame  # with each one's `partition_id` and its settled past's `version`
    partition: pl.Expr
    item_ids: Sequence[str]  # of these partitions


@dataclass(frozen=True)
class Forecast:
    rates: pl.DataFrame  # `pair` is the row's number in `demand`
    demand: Demand
    findings: pl.DataFrame
    auto: Auto | None = None
    settled: Learnt | None = None  # what has been learnt for good tonight

    def __len__(self) -> int:
        return self.rates.height


def forecast(
    rows: PairTables, past: SalesSoFar, master: MasterData, history: History, rules: Rules
) -> Forecast:
    """Return each pair's rate and its demand by day.

    A `demand` row wins over its pair's sales, and a `forecasts` row over both on its days.
    """
    rows = borrowing.without_handover_dates(rows, master)
    sold, findings, auto, settled = _from_sales(rows, past, master, history, rules)
    rates = borrowing.with_like_stores(sold, master, history, rules.history_days)
    rates = _with_own_forecasts(_with_stated_demand(rates, rows, master), rows, master)
    rates = borrowing.with_forerunners(rates, master)
    rates = rates.filter(pl.col("annual_level") > 0, master.is_active)
    # Orders are planned store by store, which is quicker if the pairs lie that way.
    place = past.partition * master.locations.height + pl.col("location")
    rates = rates.sort(place * master.items.height + pl.col("item")).with_columns(
        pl.col("dispersion").fill_null(1),  # with no sales at all, demand is taken to be Poisson
        pl.col("has_sales").fill_null(False),
        pair=row_number(),
    )
    if rows.assortment.height:
        rates = rates.join(rows.assortment, on=PAIR, how="left", maintain_order="left")
        has_ended = pl.col("delisted_on") < look_up(master.stores, "plan_date", "location")
        rates = rates.filter(~has_ended.fill_null(False)).with_columns(pair=row_number())
    unplanned = borrowing.unplanned_items(rates, rows, past.item_ids, master, rules.history_days)
    demand = compose(rates, rows, auto, master, history, rules)
    return Forecast(rates, demand, combine([findings, unplanned]), auto, settled)


def daily_forecasts(
    rates: pl.DataFrame, demand: Demand, master: MasterData, days: int
) -> pl.DataFrame:
    """Return a row for each pair and day, for people and exports. Planning never needs them."""
    is_current = look_up(master.items, "successor", "item") == pl.col("item")
    pairs = master.named(rates.filter(is_current), "store_id").sort("item_id", "store_id")
    rows = pairs.select(
        "item_id", "store_id", "pair", look_up(master.stores, "plan_date", "location")
    )
    rows = rows.join(
        pl.DataFrame({"day": np.arange(days)}), how="cross", maintain_order="left_right"
    )
    pair, day = rows["pair"].to_numpy(), rows["day"].to_numpy()
    quantity = to_units(demand.expected(pair, day, day + 1)).round(6)
    return rows.select(
        "item_id", "store_id", date=pl.col("plan_date") + pl.duration(days="day"), quantity=quantity
    )


def _from_sales(
    rows: PairTables, past: SalesSoFar, master: MasterData, history: History, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame, Auto | None, Learnt | None]:
    sales = as_successors(past.sales, master)
    known = [] if past.learnt is None else [master.numbered(past.learnt.pairs, "store_id")]
    index = PairIndex.of(master, sales, rows.assortment, *known)
    if not history.windows or index.pairs.is_empty():
        return RATES.to_frame(), combine([]), None, None
    evidence = gather(index, rows, sales, past.empty, past.has_rows, master)
    means, findings = window_means(index.pairs, evidence, master, history)
    mean, auto, settled = pl.col("annual_demand"), None, None
    has_sales = np.bincount(evidence.sales.pair, minlength=means.height) > 0
    columns = {
        "annual_level": mean,
        "has_sales": pl.lit(has_sales),
        "learnt_as": pl.lit(None, pl.Int64),
    }
    if rules.forecast == "auto":
        auto, settled = learn(
            index, evidence, past.learnt, past.partition, past.partitions, master, history
        )
        is_listed = np.isin(index.keys, pair_keys(rows.assortment, master))
        is_heard = history.has_rows.any(axis=1) | history.is_closed.all(axis=1)
        is_heard |= epoch_days(master.stores["opened_on"]) >= history.end
        level = auto.levels.level * (auto.is_alive | is_listed) * is_heard[evidence.location]
        annual_level = pl.lit(level.astype(float) * DAYS_PER_YEAR)
        columns = {
            # With no day in the window on which it could sell, a pair's rate is its older one.
            "annual_demand": mean.fill_null(annual_level),
            "annual_level": annual_level,
            "has_sales": pl.lit(auto.is_alive),
            "learnt_as": row_number(),
        }
    return means.with_columns(is_stated=False, **columns)[RATES.names()], findings, auto, settled


def _with_stated_demand(sold: pl.DataFrame, rows: PairTables, master: MasterData) -> pl.DataFrame:
    """Return the rates from sales, with those of the `demand` rows added or put in their place."""
    if rows.demand.is_empty():
        return sold
    stated = borrowing.inherited(rows.demand, master)
    stated = stated.with_columns(annual_level="annual_demand", is_stated=True)
    if sold.is_empty():
        return pl.concat([sold, stated], how="diagonal")
    both = stated.join(sold, on=PAIR, how="full", coalesce=True)
    names = ("annual_demand", "annual_level", "is_stated")
    return both.with_columns(pl.coalesce(name, f"{name}_right") for name in names).select(
        RATES.names()
    )


def _with_own_forecasts(rates: pl.DataFrame, rows: PairTables, master: MasterData) -> pl.DataFrame:
    """Add rates for the pairs that have nothing but the user's forecast.

    Such a pair sells on no other days. Its rate is the mean from the plan date to the last of them.
    """
    if rows.forecasts.is_empty():
        return rates
    today = look_up(master.stores, "plan_date", "location").cast(pl.Int64)
    start = day_of("start_date") - today
    coming = rows.forecasts.with_columns(start=start, end=start + pl.col("days").fill_null(1))
    days = pl.max("end") - pl.min("start").clip(upper_bound=0)
    own = (
        coming.filter(pl.col("end") > 0)
        .group_by(PAIR)
        .agg(own=pl.sum("quantity").round(6) * DAYS_PER_YEAR / days)
    )
    lacks_rate = pl.col("annual_level").fill_null(0) == 0
    return (
        rates.join(own, on=PAIR, how="full", coalesce=True)
        .with_columns(has_no_level=lacks_rate)
        .with_columns(
            pl.when(lacks_rate).then("own").otherwise(name).alias(name)
            for name in ("annual_demand", "annual_level")
        )
        .with_columns(pl.col("is_stated").fill_null(False))
        .drop("own")
    )
