"""The plainest forecast: each pair sells its recent mean, or its stated rate, every day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.interface import Days
from crossdock_core.fixed_point import daily_fixed, to_units
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.model.optimum import DAYS_PER_YEAR

RATES = pl.Schema(
    {
        "item": pl.Int64,
        "location": pl.Int64,
        "annual_demand": pl.Float64,  # D_ij
        "dispersion": pl.Float64,  # variance / mean of a day's sales
        "sales_days": pl.Float64,  # how many days that estimate rests on
    }
)


@dataclass(frozen=True)
class Average:
    """A steady rate, with days that scatter independently around it."""

    daily: Ints
    dispersion: Floats
    sales_days: Floats

    @classmethod
    def of(cls, rates: pl.DataFrame) -> "Average":
        return cls(
            daily_fixed(rates["annual_demand"].to_numpy()),
            rates["dispersion"].to_numpy(),
            rates["sales_days"].fill_null(np.inf).to_numpy(),
        )

    def take(self, pairs: Ints, shift: Days = 0) -> "Average":
        daily = np.append(self.daily, 0)[pairs]
        return Average(daily, *(np.append(v, 1)[pairs] for v in (self.dispersion, self.sales_days)))

    def expected(self, pairs: Ints, first: Days, end: Days) -> Ints:
        return self.daily[pairs] * (end - first)

    def variance(self, pairs: Ints, first: Days, end: Days) -> Floats:
        # The mean is itself an estimate, and its error adds up over the span.
        doubt = 1 + (end - first) / self.sales_days[pairs]
        return to_units(self.expected(pairs, first, end)) * self.dispersion[pairs] * doubt

    def runs_out(self, pairs: Ints, first: Days, stock: Ints) -> Ints:
        return first + stock // self.daily[pairs]


def window_means(
    stated: pl.DataFrame, sales: pl.DataFrame, master: MasterData, history: History
) -> pl.DataFrame:
    """Annual demand per pair: its `demand` row if it has one, otherwise from its sales' totals."""
    quantity, days = pl.col("quantity"), pl.col("sales_days")
    sold = sales.with_columns(sales_days=_sales_days(sales, master, history)).select(
        *PAIR,
        annual_demand=quantity.clip(0) * DAYS_PER_YEAR / days,
        dispersion=pl.when(quantity > 0).then(
            (pl.col("squares") - quantity**2 / days) / (days - 1).clip(1) / (quantity / days)
        ),
        sales_days=days,
    )
    if stated.is_empty() or sold.is_empty():
        rates = pl.concat([sold, stated], how="diagonal")
    else:
        rates = stated.join(sold, on=PAIR, how="full", coalesce=True)
        rates = rates.with_columns(pl.coalesce("annual_demand", "annual_demand_right"))
    # With no sales at all, demand is taken to be Poisson.
    return rates.select(RATES.names()).with_columns(pl.col("dispersion").fill_null(1).clip(1))


def _sales_days(sales: pl.DataFrame, master: MasterData, history: History) -> Floats:
    """Count the days on which each pair could sell. A sale proves that it could by then."""
    listed_on = look_up(master.items, "listed_on", "item")
    opened_on = look_up(master.stores, "opened_on", "location")
    days = np.zeros(sales.height)
    for plan_date, window in history.windows.items():
        start = pl.min_horizontal(
            pl.max_horizontal(listed_on, opened_on, window.first), "sale_date"
        )
        rows = sales.with_row_index().filter(
            look_up(master.stores, "plan_date", "location") == plan_date
        )
        offset = rows.select((start - window.first).dt.total_days()).to_series().to_numpy()
        is_open = np.ones((master.stores.height, (window.last - window.first).days + 1), np.int16)
        day = pl.col("sale_date")
        closed = history.closed_days.filter(day.is_between(window.first, window.last))
        store, closed_on = closed.select("store", (day - window.first).dt.total_days())
        is_open[store.to_numpy(), closed_on.to_numpy()] = 0
        open_days_left = np.cumsum(is_open[:, ::-1], axis=1)[:, ::-1]
        days[rows["index"].to_numpy()] = open_days_left[rows["location"].to_numpy(), offset]
    return days
