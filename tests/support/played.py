"""A backtest's world, played night by night against a real database."""

from datetime import timedelta
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import polars as pl

from crossdock_core.analysis.backtest.nightly import Nightly
from crossdock_core.analysis.backtest.world import COSTS, play
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.load import load_tables
from crossdock_core.db.published import published
from crossdock_core.inputs.tables import TABLES


class Played(Nightly):
    """`mornings` keeps what the world showed, and `before_release` may play the planner."""

    def __init__(self, site, chain, before_release=lambda day: None, **settings):
        super().__init__(chain, site.settings(**settings).rules())
        self.site, self.settings, self.before_release = site, settings, before_release
        self.loaded, self.mornings = {}, []

    def run(self):
        return play(self._chain, self)

    def __call__(self, now):
        decision = super().__call__(now)
        self.mornings.append(
            SimpleNamespace(
                date=self._chain.date_of(now.day),
                sold_yesterday=now.sold.copy(),
                shelves=np.array(now.shelves.on_hand),
                skus=np.array(now.skus.on_hand),
                wasted_yesterday=now.wasted.copy(),
                shipped=decision.shipped,
            )
        )
        return decision

    def _plan(self, day, source):
        today, database = self._chain.date_of(day), Database(self.site.url)
        for table in TABLES.values():
            if (rows := source.frames.get(table.name)) is self.loaded.get(table.name):
                continue
            is_log = (
                table.name in ("sales", "stockouts", "deliveries") and table.name in self.loaded
            )
            news = source.read(table).slice(self.loaded[table.name].height if is_log else 0)
            if news.height or not is_log:
                load_tables(database, {table.name: news}, is_log)
            self.loaded[table.name] = rows
        assert not self.site.plan(today, **self.settings).held
        self.before_release(day)
        self.site.release()
        self.site.sql(
            "select erp.acknowledge(order_id, 'accepted') from crossdock.orders where status = "
            "'released'"
        )
        with published(self.site.settings()) as plan:
            tables = plan.order_tables()
        lines = {
            f"{kind}_order_lines": tables[f"{kind}_orders"]
            .filter(pl.col(start) == today)
            .join(tables[f"{kind}_order_lines"], on="order_id")
            .cast({"quantity": pl.Float64})
            for kind, start in (("purchase", "order_date"), ("transfer", "ship_date"))
        }
        return SimpleNamespace(**lines, count_requests=tables["count_requests"])


def true_weeks(chain, mornings, score):
    """What the world did in each whole week that the last morning looks back on."""
    cost = chain.unit_cost[chain.sku[chain.line]]
    days = [
        {
            "week": today.date - timedelta(today.date.weekday()),
            "sales": after.sold_yesterday.sum(),
            "lost": chain.demand(day, day + 1).sum() - after.sold_yesterday.sum(),
            "stock_value": today.shelves.clip(0) @ cost + today.skus @ chain.unit_cost,
            "waste_value": score.costs[day, COSTS.index("waste_cost")],
            "deliveries": len(
                {
                    truck
                    for sent, morning in enumerate(mornings)
                    for truck in chain.truck[
                        (morning.shipped > 0) & (sent + chain.store_lead == day)
                    ]
                }
            ),
        }
        for day, (today, after) in enumerate(pairwise(mornings))
    ]
    weeks = pl.DataFrame(days).group_by("week", maintain_order=True)
    return weeks.agg(pl.exclude("stock_value").sum(), pl.mean("stock_value"), pl.len()).filter(
        len=7
    )
