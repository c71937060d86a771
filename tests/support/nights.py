"""Nights of `solve`, for tests that need no server."""

import numpy as np
import polars as pl

from crossdock_core import solve
from crossdock_core.demand.curves import Curve, Curved
from crossdock_core.demand.spread import Spread
from crossdock_core.fixed_point import daily_fixed
from support.chains import day, tiny


def night(tables, number=0, previous=None, horizon_days=14, **settings):
    return solve(
        tables, plan_date=day(number), previous=previous, horizon_days=horizon_days, **settings
    )


def _flow(lines, start, where):
    lines = lines.filter(**where) if where else lines
    return lines.select((pl.col(start) - day(0)).dt.total_days(), "quantity").sort(start).rows()


def transfers(solution, **where):
    """[(day of shipping, quantity)]"""
    return _flow(solution.transfer_order_lines, "ship_date", where)


def purchases(solution, **where):
    """[(day of ordering, quantity)]"""
    return _flow(solution.purchase_order_lines, "order_date", where)


def steady(*annual, scatter=1, sales_days=np.inf):
    """The `Demand` of pairs with these rates."""
    size = len(annual) + 1
    zeros, ones = np.zeros(size, int), np.ones(size)
    curve = Curve.shaped(
        np.append(daily_fixed(np.array(annual, float)), 0), zeros, np.zeros((1, 1)), 0
    )
    spread = Spread(ones * scatter, ones * sales_days, ones, ones, zeros, np.zeros((0, 0)))
    return Curved.of(curve, None, spread)


def sales(numbers, quantity=10.0, item="I", store="S", **more):
    """`quantity` may be a function of the day."""
    return [
        {
            "item_id": item,
            "store_id": store,
            "sale_date": day(n),
            "quantity": float(quantity(n) if callable(quantity) else quantity),
            **more,
        }
        for n in numbers
    ]


def selling(rows, **more):
    """The tiny chain, planned from these sales."""
    tables = tiny(**more) | {"sales": pl.DataFrame(rows, infer_schema_length=None)}
    return {name: frame for name, frame in tables.items() if name != "demand" or name in more}


def daily(solution, **where):
    """The forecast for each day of the horizon."""
    rows = solution.forecasts.filter(**where) if where else solution.forecasts
    return rows.group_by("date").agg(pl.sum("quantity")).sort("date")["quantity"].to_numpy()
