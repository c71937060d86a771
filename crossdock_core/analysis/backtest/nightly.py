"""Crossdock plays by running the whole pipeline each morning on what the world has shown it."""

from collections.abc import Callable

import numpy as np
import polars as pl

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.world import Morning
from crossdock_core.arrays import Floats
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import SALES, STOCK, STOCKOUTS
from crossdock_core.pipeline.solution import Solution, solve_source


def first_plan(chain: Chain, rules: Rules) -> Solution:
    return _unheld(solve_source(FrameSource(chain.tables), rules, chain.start), chain, 0)


class Nightly:
    """This planner releases each night's own orders, as `auto_release` does."""

    def __init__(self, chain: Chain, rules: Rules, on_day: Callable[[int], None]) -> None:
        self._chain, self._rules, self._on_day = chain, rules, on_day
        self._tables = dict(chain.tables)
        self._previous: Solution | None = None
        self._pairs = chain.shelves.select("item_id", "store_id")
        skus = chain.lines.select("item_id", location_id="warehouse_id", sku=chain.sku)
        shelves = self._pairs.rename({"store_id": "location_id"})
        self._places = pl.concat([shelves, skus.unique("sku").sort("sku").drop("sku")])

    def __call__(self, now: Morning) -> tuple[Floats, Floats]:
        chain, today = self._chain, self._chain.date_of(now.day)
        self._on_day(now.day)
        if now.day:
            self._report_yesterday(now)
        on_hand = np.concatenate([now.shelves.on_hand, now.skus.on_hand]).round(6)
        counts = self._places.with_columns(on_hand=on_hand, as_of=today)
        source = FrameSource(self._tables | {"stock": counts.select(STOCK.dtypes.names())})
        plan = solve_source(source, self._rules, today, self._previous)
        self._previous = _unheld(plan, chain, now.day)

        def units(lines: pl.DataFrame, places: pl.DataFrame, *keys: str) -> Floats:
            rows = places.select(keys).join(lines, on=keys, how="left", maintain_order="left")
            return rows["quantity"].fill_null(0).to_numpy()

        return (
            units(plan.purchase_order_lines, chain.lines, "group_id", "item_id"),
            units(plan.transfer_order_lines, chain.shelves, "store_id", "item_id"),
        )

    def _report_yesterday(self, now: Morning) -> None:
        day = self._chain.date_of(now.day - 1)
        sales = self._pairs.with_columns(sale_date=day, quantity=now.sold).filter(now.sold > 0)
        empty = self._pairs.filter(now.shelves.on_hand <= 0)
        news = {SALES.name: sales, STOCKOUTS.name: empty.with_columns(start_date=day, end_date=day)}
        for name, rows in news.items():
            self._tables[name] = pl.concat([self._tables[name], rows], how="diagonal").rechunk()


def _unheld(plan: Solution, chain: Chain, day: int) -> Solution:
    for group_id in plan.held_groups:
        raise CrossdockError(
            f"{group_id} is held on {chain.date_of(day)}. See why with `crossdock check --date "
            f"{chain.date_of(day)}` or `crossdock solve`, and mend it first."
        )
    return plan
