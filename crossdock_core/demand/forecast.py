"""The forecast stage gives each pair a rate for the paper's model, and its demand day by day.

A new kind of forecast gives each pair a level in `_from_sales` and a profile in `_compose`, as
`auto.py` does, or is a `Demand` of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools
from crossdock_core.dates import epoch_days
from crossdock_core.demand import borrowing
from crossdock_core.demand.auto import DAYS_BEHIND, Auto, learn
from crossdock_core.demand.average import window_means
from crossdock_core.demand.curves import FAR, Curve, Curved
from crossdock_core.demand.gather import (
    absent_spans,
    as_successors,
    day_of,
    gather,
    promotion_spans,
)
from crossdock_core.demand.interface import Demand
from crossdock_core.demand.learnt import Learnt
from crossdock_core.demand.old_sales import OldSales
from crossdock_core.demand.patterns import USUAL_UPLIFT
from crossdock_core.demand.spans import Spans
from crossdock_core.demand.spread import Spread
from crossdock_core.demand.warnings import unplanned_items
from crossdock_core.findings import combine
from crossdock_core.fixed_point import daily_fixed, to_fixed, to_units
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
    old: OldSales = field(default_factory=OldSales)  # before those `sales`, and not yet learnt


@dataclass(frozen=True)
class Forecast:
    rates: pl.DataFrame  # `pair` is the row's number in `demand`
    demand: Demand
    findings: pl.DataFrame
    auto: Auto | None = None
    settled: Learnt | None = None  # what has been learnt for good tonight

    def __len__(self) -> int:
        return self.rates.height


def forecast_demand(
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
        rates = rates.filter(~master.is_delisted).with_columns(pair=row_number())
    demand = _compose(rates, rows, auto, master, history, rules)
    unplanned = unplanned_items(rates, demand, rows, past.item_ids, master, rules)
    return Forecast(rates, demand, combine([findings, unplanned]), auto, settled)


def daily_forecasts(
    rates: pl.DataFrame, demand: Demand, master: MasterData, days: int
) -> pl.DataFrame:
    """Return a row for each pair and day, for people and exports. Planning never needs them."""
    pairs = master.named(rates.filter(~master.is_replaced), "store_id").sort("item_id", "store_id")
    today, offsets = look_up(master.stores, "plan_date", "location"), np.arange(days)
    rows = pairs.select("item_id", "store_id", "pair", today)
    rows = rows.join(pl.DataFrame({"day": offsets}), how="cross", maintain_order="left_right")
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
        return RATES.empty(), combine([]), None, None
    evidence = gather(index, rows, sales, past.empty, past.has_rows, master)
    means, findings = window_means(index.pairs, evidence, master, history)
    mean, auto, settled = pl.col("annual_demand"), None, None
    has_sales = np.bincount(evidence.sales.pair, minlength=means.height) > 0
    columns = {"annual_level": mean, "has_sales": pl.lit(has_sales)}
    columns["learnt_as"] = pl.lit(None, pl.Int64)
    if rules.forecast == "auto":
        earlier = (
            (end, evidence.with_sales(index.numbered(as_successors(part, master))))
            for end, part in past.old
        )
        pairs = index.pairs.with_columns(partition=past.partition)
        auto, settled = learn(
            index, pairs, earlier, evidence, past.learnt, past.partitions, history
        )
        is_listed = np.isin(index.keys, pair_keys(rows.assortment, master))
        is_heard = history.has_rows.any(axis=1) | history.is_closed.all(axis=1)
        is_heard |= epoch_days(master.stores["opened_on"]) >= history.end
        level = auto.levels.level * (auto.is_alive | is_listed) * is_heard[evidence.location]
        annual_level = pl.lit(level.astype(float) * DAYS_PER_YEAR)
        least = auto.least_rate * DAYS_PER_YEAR
        columns = {
            # With no day in the window on which it could sell, a pair's rate is its older one.
            "annual_demand": mean.fill_null(annual_level).clip(pl.Series(least * (level > 0))),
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


def _compose(
    rates: pl.DataFrame,
    rows: PairTables,
    auto: Auto | None,
    master: MasterData,
    history: History,
    rules: Rules,
) -> Curved:
    """Return each pair's demand by day: its level × its profile, with exceptions.

    Promotions, the user's forecasts and days not on sale follow, each winning over the last. Every
    array has one more row, which sells nothing.
    """
    size, store = rates.height, rates["location"].to_numpy()
    today = epoch_days(master.stores["plan_date"])[store]
    since = int(today.min(initial=2**30)) - DAYS_BEHIND
    profile, totals = np.zeros(size + 1, np.int64), np.zeros((1, 1))
    sales_days = rates["sales_days"].to_numpy()
    spread = Spread(
        np.append(rates["dispersion"].to_numpy(), 1),
        np.append(np.where(np.isnan(sales_days) | (sales_days == 0), np.inf, sales_days), 1),
        score=np.full(size + 1, np.nan),
        pace=np.zeros(size + 1),
        partition=np.zeros(size + 1, np.int64),
        slopes=np.zeros((0, 0)),
    )
    promotions, uplift = promotion_spans(rows, rates, master, since), np.full(size, USUAL_UPLIFT)
    absent, off_season = absent_spans(rows, rates, master, since), Spans.none()
    if auto:
        learnt_as = rates["learnt_as"].to_numpy()  # NaN where it is null
        pairs, classes = np.flatnonzero(learnt_as >= 0), auto.learner.classes
        own = learnt_as[pairs].astype(np.int64)
        score, slopes = auto.spread()
        spread.score[pairs], spread.partition[pairs] = score[own], classes.partition[own]
        spread.scatter[pairs], spread.pace[pairs] = auto.levels.scatter[own], auto.levels.usual[own]
        spread = spread._replace(slopes=slopes)
        uplift[pairs] = auto.learner.patterns.uplifts()[classes.item[own]]
        follows = ~rates["is_stated"].to_numpy()[pairs]
        pairs, own = pairs[follows], own[follows]
        off_season = auto.seasons.off_season(pairs, classes.item[own])
        numbers, table = auto.profiles(own, store[pairs], master, history, rules.horizon_days)
        profile[pairs], totals = numbers + 1, np.vstack([np.zeros(table.shape[1]), table])
    opens = epoch_days(master.stores["opened_on"])[store]
    is_new = (opens > today) & (history.covered_until[store] == 0) & ~rates["is_stated"].to_numpy()
    absent += Spans(np.arange(size), opens - FAR, opens, np.zeros(size))[is_new]
    if rules.forecast == "average":  # the window's mean has its promotions in it
        promotions = Spans.none()

    def from_today(spans: Spans) -> Spans:
        day = today[spans.pair]
        return replace(spans, start=spans.start - day, end=spans.end - day)

    own_days = from_today(_forecast_spans(rows, rates, master)).disjoint()

    def with_exceptions(curve: Curve) -> Curve:
        rate = daily_fixed(own_days.value * DAYS_PER_YEAR) * (to_fixed(own_days.value) > 0)
        curve = curve.scaled(replace(own_days, value=own_days.value * 0), rate)
        return curve.scaled(from_today(absent))

    daily = np.append(daily_fixed(rates["annual_level"].to_numpy()), 0)
    if "has_no_level" in rates:
        daily[:-1] *= ~rates["has_no_level"].to_numpy()
    ordinary = Curve.shaped(daily, profile, totals, -DAYS_BEHIND).scaled(from_today(off_season))
    factor = np.where(np.isnan(promotions.value), uplift[promotions.pair], promotions.value)
    promoted = ordinary.scaled(from_today(replace(promotions, value=factor)))
    plain = None if promoted is ordinary else with_exceptions(ordinary)
    return Curved.of(with_exceptions(promoted), plain, spread)


def _forecast_spans(rows: PairTables, rates: pl.DataFrame, master: MasterData) -> Spans:
    """Return the user's forecasts as spans, each with its units a day."""
    if rows.forecasts.is_empty():
        return Spans.none()
    planned = rows.forecasts.join(as_successors(rates, master).select(*PAIR, "pair"), on=PAIR)
    start, days = day_of("start_date"), pl.col("days").fill_null(1)
    return Spans.of(
        planned.select("pair", start=start, end=start + days, value=pl.col("quantity") / days)
    )
