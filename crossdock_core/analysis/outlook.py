"""A forecast is shown to a planner: its weeks beside those that were sold, and its factors."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.dates import epoch_day
from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.gather import as_successors
from crossdock_core.demand.spans import Spans
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.reorder_point import quantile
from crossdock_core.model.weekdays import WEEK
from crossdock_core.policy.echelon import pooled_variance
from crossdock_core.stock.starts import spread_evenly

WEEKS_AHEAD = 6
MEANS = ("mean_of_days", "mean_of_weeks", "mean_of_months", "mean_of_year")


@dataclass(frozen=True)
class Outlook:
    """An outlook has the units a week sold before the plan date, and expected after it."""

    title: str
    plan_date: date
    sold: Floats
    sold_until: date
    expected: Floats
    low: Floats
    high: Floats


def band(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Give the low and high ends of the range that holds demand eight times in ten."""
    return quantile(mean, variance, 0.1), quantile(mean, variance, 0.9)


def outlook(
    title: str,
    pairs: pl.DataFrame,
    ahead: Forecast,
    sales: pl.DataFrame,
    master: MasterData,
    history: History,
) -> Outlook | None:
    """Return one outlook for some `pairs` of the forecast together, or None if none has sold."""
    today = master.stores["plan_date"][pairs["location"][0]] if pairs.height else None
    sold = as_successors(sales, master).join(pairs, on=PAIR, how="semi")
    if today not in history.windows or sold.is_empty():
        return None
    window = history.windows[today]
    spans = Spans.of(sold.with_columns(pair=0, value="quantity"))
    ends = np.arange(epoch_day(window.last) + 1, epoch_day(window.first) + WEEK - 1, -WEEK)[::-1]
    weekly = spread_evenly(spans).between(ends * 0, ends - WEEK, ends)
    own = pairs["pair"].to_numpy()
    item = np.unique(pairs["item"].to_numpy(), return_inverse=True)[1]
    days = range(0, WEEKS_AHEAD * WEEK, WEEK)
    mean = np.array([to_units(ahead.demand.expected(own, day, day + WEEK)).sum() for day in days])
    # What each week adds to the variance so far, which grows with its distance.
    so_far = (ahead.demand.variance(own, 0, day + WEEK) for day in days)
    variance = np.diff([0, *(pooled_variance(item, each, 0).sum() for each in so_far)])
    low, high = band(mean, variance)
    return Outlook(title, today, to_units(weekly), window.last + timedelta(1), mean, low, high)


def breakdown(
    pairs: pl.DataFrame,
    first: Ints,
    days: Ints,
    ahead: Forecast,
    master: MasterData,
    history: History,
) -> pl.DataFrame:
    """Return a row for each of `pairs` on how its forecast for `days` from day `first` arose.

    `level` × days × the four factors is `forecast`. The last, `other`, is that of promotions,
    the user's forecasts, and days on which the pair is not on sale."""
    own, level = pairs["pair"].to_numpy(), pairs["annual_level"].to_numpy() / DAYS_PER_YEAR
    mean = to_units(ahead.demand.expected(own, first, first + days))
    low, high = band(mean, ahead.demand.variance(own, first, first + days))
    parts: dict[str, Any] = {name: np.full(len(own), np.nan) for name in MEANS}
    parts |= {name: np.ones(len(own)) for name in ("weekday", "season", "event")}
    rows = np.flatnonzero(pairs["learnt_as"].is_not_null() & ~pairs["is_stated"])
    if ahead.auto and rows.size:
        learnt, store = (pairs[name].gather(rows).to_numpy() for name in ("learnt_as", "location"))
        for name, means in zip(MEANS, ahead.auto.levels.means, strict=True):
            parts[name][rows] = means[learnt]
        offset = np.arange(days.max())
        today = master.stores["plan_date"].cast(pl.Int64).to_numpy()[store]
        shape = (offset < days[rows, None]).astype(float)
        factors = ahead.auto.factors(
            learnt, (today + first[rows])[:, None] + offset, history.shut_weekdays[store]
        )
        for name, factor in factors.items():
            parts[name][rows] = (shape * factor).sum(1) / shape.sum(1).clip(1e-9)
            shape = shape * factor
    ordinary = level * days * parts["weekday"] * parts["season"] * parts["event"]
    return pairs.select(
        *PAIR,
        basis=pl.when("is_stated")
        .then(pl.lit("demand row"))
        .when(pl.col("learnt_as").is_null())
        .then(pl.lit("mean"))
        .otherwise(pl.lit("sales")),
        level=level,
        **parts,
        other=np.where(ordinary > 0, mean / ordinary.clip(1e-12), 1),
        forecast=mean,
        low=low,
        high=high,
    ).fill_nan(None)
