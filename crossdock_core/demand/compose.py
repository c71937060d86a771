"""Each pair's level and what is known of the coming days become its demand."""

from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.dates import epoch_days
from crossdock_core.demand.auto import DAYS_BEHIND, Auto
from crossdock_core.demand.curves import FAR, Curve, Curved
from crossdock_core.demand.gather import absent_spans, as_successors, day_of, promotion_spans
from crossdock_core.demand.patterns import USUAL_UPLIFT
from crossdock_core.demand.spans import Spans
from crossdock_core.demand.spread import Spread
from crossdock_core.fixed_point import daily_fixed, to_fixed
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.settings import Rules
from crossdock_core.model.optimum import DAYS_PER_YEAR


def compose(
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
    absent = absent_spans(rows, rates, master, since)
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
        numbers, table = auto.profiles(own, store[pairs], master, history, rules.horizon_days)
        profile[pairs], totals = numbers + 1, np.vstack([np.zeros(table.shape[1]), table])
    opens = epoch_days(master.stores["opened_on"])[store]
    is_new = (opens > today) & (history.covered_until[store] == 0) & ~rates["is_stated"].to_numpy()
    absent += Spans(np.arange(size), opens - FAR, opens, np.zeros(size))[is_new]
    if rules.forecast == "average":  # the window's mean has its promotions in it
        promotions = Spans.none()

    def from_today(spans: Spans) -> Spans:
        return replace(
            spans, start=spans.start - today[spans.pair], end=spans.end - today[spans.pair]
        )

    own_days = from_today(_own_forecasts(rows, rates, master)).disjoint()

    def with_exceptions(curve: Curve) -> Curve:
        rate = daily_fixed(own_days.value * DAYS_PER_YEAR) * (to_fixed(own_days.value) > 0)
        curve = curve.scaled(replace(own_days, value=own_days.value * 0), rate)
        return curve.scaled(from_today(absent))

    daily = np.append(daily_fixed(rates["annual_level"].to_numpy()), 0)
    if "has_no_level" in rates:
        daily[:-1] *= ~rates["has_no_level"].to_numpy()
    ordinary = Curve.shaped(daily, profile, totals, -DAYS_BEHIND)
    factor = np.where(np.isnan(promotions.value), uplift[promotions.pair], promotions.value)
    promoted = ordinary.scaled(from_today(replace(promotions, value=factor)))
    plain = None if promoted is ordinary else with_exceptions(ordinary)
    return Curved.of(with_exceptions(promoted), plain, spread)


def _own_forecasts(rows: PairTables, rates: pl.DataFrame, master: MasterData) -> Spans:
    """Return the user's forecasts as spans, each with its units a day."""
    if rows.forecasts.is_empty():
        return Spans.none()
    planned = rows.forecasts.join(as_successors(rates, master).select(*PAIR, "pair"), on=PAIR)
    start, days = day_of("start_date"), pl.col("days").fill_null(1)
    return Spans.of(
        planned.select("pair", start=start, end=start + days, value=pl.col("quantity") / days)
    )
