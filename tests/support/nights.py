"""Nights of `solve`, for tests that need no server."""

import polars as pl

from crossdock_core import solve
from support.chains import day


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
