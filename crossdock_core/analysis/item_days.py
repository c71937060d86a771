"""An item is shown day by day: its past sales, its forecast, and its stock under the plan."""

from functools import partial

import numpy as np
import polars as pl

from crossdock_core.analysis.outlook import band
from crossdock_core.arrays import Floats, Ints, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData
from crossdock_core.policy.echelon import pooled_variance
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.opening import open_stock
from crossdock_core.stock.sell_through import has_endings, with_endings
from crossdock_core.stock.starts import spans_of, spread_evenly
from crossdock_core.stock.supply import Projection

PAST_DAYS, FORECAST_DAYS = 56, 28
_OF_STOCK = ("in_stores", "at_warehouse", "arrives", "short", "expires")
FIGURES = ("sold", "forecast", "low", "high", *_OF_STOCK)


def item_days(
    plan: Plan,
    demand: Demand,
    ledger: Ledger,
    master: MasterData,
    history: History,
    horizon: int,
    by_store: bool = False,
) -> pl.DataFrame:
    """Give the `FIGURES` for each `item`, or each item and `location`, and each `day` from the plan
    date. The `ledger` has the planned orders among its moves.

    Stock is that of the morning, before the day's arrivals, and is known only within the `horizon`.
    What `arrives` is the purchases of an item, or at a store its transfers.
    """
    open_for = partial(open_stock, demand=demand, master=master, ledger=ledger)
    opening = open_for(plan)
    if has_endings(plan, master):
        opening, demand, _, _ = with_endings(plan, demand, opening, master, open_for)
    index, size = opening.index, len(opening.index)
    demand = demand.take(index.spread(opening.of_pairs, plan.pairs["pair"].to_numpy(), -1))
    keys = index.pairs if by_store else index.pairs.select("item").unique(maintain_order=True)
    keyed = index.pairs.join(keys.with_row_index(), on=keys.columns, maintain_order="left")
    row = keyed["index"].cast(pl.Int64).to_numpy()
    every, stores = np.arange(size), np.flatnonzero(index.is_store)

    def total(values: Ints) -> Floats:
        return to_units(sum_by(row, values, keys.height))

    sold = spread_evenly(spans_of(index, ledger.sales.rename({"quantity": "value"})))
    today = int(index.plan_day.max(initial=0))
    known = (
        range(max(history.first - today, -PAST_DAYS), history.end - today)
        if history.windows
        else ()
    )
    days = {day: {"sold": total(sold.between(every, day, day + 1))} for day in known}

    stock = Projection(opening.supply, demand.expected, np.zeros(size, np.int64), index.is_store)
    depots, coming = np.flatnonzero(~index.is_store), opening.supply.coming
    for day in range(max(horizon, FORECAST_DAYS)):
        wanted = demand.expected(every, day, day + 1)
        variance = demand.variance(every, day, day + 1)
        mean, variance = total(wanted), pooled_variance(row, variance, keys.height)
        low, high = band(mean, variance)
        days[day] = {"forecast": mean, "low": np.minimum(low, mean), "high": np.maximum(high, mean)}
        if day >= horizon:
            continue
        morning = stock.stock.clip(0)
        due = coming[(coming.day == day) & (by_store | ~index.is_store)[coming.place]]
        stock.receive(day)
        before, expired = stock.stock.copy(), np.zeros(size, np.int64)
        if lots := stock.lots:
            fresh, lots.expired[:] = np.flatnonzero(lots.has(every)), 0
            old = depots[lots.has(depots)]
            stock.stock[old] -= lots.expire(old, day + 1)
        stock.sell(stores, day + 1)
        if lots:
            expired[fresh] = lots.expired[lots.row[fresh]]
        days[day] |= {
            "in_stores": total(morning * index.is_store),
            "at_warehouse": total(morning * ~index.is_store),
            "arrives": total(sum_by(due.place, due.quantity.clip(0), size)),
            "short": total(wanted - (before - stock.stock - expired) * index.is_store),
            "expires": total(expired),
        }
    rows = pl.concat(
        (keys.with_columns(day=day, **figures) for day, figures in days.items()), how="diagonal"
    )
    lacking = (pl.lit(None, pl.Float64).alias(name) for name in FIGURES if name not in rows)
    return (
        rows.with_columns(lacking).select(*keys.columns, "day", *FIGURES).sort(*keys.columns, "day")
    )
