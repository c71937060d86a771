"""A simulated chain: it takes orders, moves goods, meets real demand and keeps the score."""

from collections import defaultdict
from datetime import date, timedelta
from typing import SupportsFloat

import numpy as np
import polars as pl

from crossdock_core.analysis.replay import COSTS, sell
from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.orders.ledger import MOVES
from crossdock_core.orders.stock import Nodes
from crossdock_core.planning.aggregate import Plan, from_groups, position_in
from crossdock_core.planning.groups import Grouping


class Layout:
    """Every pair that ever sells (a `shelf`), and every group's item, as arrays."""

    def __init__(self, plan: Plan, grouping: Grouping, start: date) -> None:
        master = grouping.master
        self.plan, self.grouping, self.master, self.start = plan, grouping, master, start
        warehouse = from_groups(plan.groups, plan.items, "warehouse") + master.stores.height
        shelves = plan.pairs.select("item", location="store")
        skus = plan.items.select("item", location=warehouse)
        self.nodes = Nodes(master, shelves, skus)
        self.shelf, self.sku = self.nodes.of(shelves), self.nodes.of(skus)
        self.group_item_of = position_in(plan.items, plan.pairs, "item")
        self.store_lane = position_in(plan.stores, plan.pairs, "store")
        self.store_lead: Ints = plan.stores["lead_days"].to_numpy()[self.store_lane]
        self.supplier_lead: Ints = plan.items["lead_days"].to_numpy()
        self.supplier_lane: Ints = (
            plan.items.select(pl.struct("group", "supplier").rank("dense")).to_series().to_numpy()
        )
        self.unit_holding = np.zeros(len(self.nodes))
        self.unit_holding[self.shelf] = plan.pairs["store_unit_holding"].to_numpy()
        self.unit_holding[self.sku] = plan.items["warehouse_unit_holding"].to_numpy()

    def per_shelf(self, pairs: pl.DataFrame, column: str) -> Floats:
        """A column of rows with `item` and `store`, as an array over all shelves."""
        rows = self.plan.pairs.select("item", "store").join(
            pairs, on=["item", "store"], how="left", maintain_order="left"
        )
        return rows[column].fill_null(0).cast(pl.Float64).to_numpy()


class World:
    """Days count from the first day of the test. Those of the run-in are not scored."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.stock = np.zeros(len(layout.nodes))
        self.on_order = np.zeros(len(layout.nodes))
        self._arrivals: dict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
        self._score: dict[str, float] = defaultdict(float)

    def receive(self, day: int) -> None:
        for node, quantity in self._arrivals.pop(day, []):
            np.add.at(self.stock, node, quantity)
            np.subtract.at(self.on_order, node, quantity)

    def buy(self, day: int, group_item: Ints, quantity: Floats) -> None:
        layout, items = self.layout, self.layout.plan.items
        self._send(day, layout.sku[group_item], quantity, layout.supplier_lead[group_item])
        _, once = np.unique(layout.supplier_lane[group_item], return_index=True)
        cost = items["order_cost"].to_numpy()[group_item].sum()
        self._count(
            day,
            warehouse_ordering_cost=cost
            + items["supplier_cost"].to_numpy()[group_item[once]].sum(),
        )

    def ship(self, day: int, shelf: Ints, quantity: Floats) -> None:
        layout = self.layout
        np.subtract.at(self.stock, layout.sku[layout.group_item_of[shelf]], quantity)
        assert self.stock.min() > -1e-6, "a warehouse shipped what it does not have"
        self._send(day, layout.shelf[shelf], quantity, layout.store_lead[shelf])
        lanes = np.unique(layout.store_lane[shelf])
        self._count(
            day, store_ordering_cost=layout.plan.stores["order_cost"].to_numpy()[lanes].sum()
        )

    def trade(self, day: int, demand: Floats) -> None:
        layout = self.layout
        self.stock[layout.shelf], lost, on_shelf = sell(self.stock[layout.shelf], demand)
        in_warehouse = np.where(layout.nodes.is_store, 0, self.stock)
        self._count(
            day,
            days=1,
            demand=demand.sum(),
            lost=lost.sum(),
            stock=on_shelf.sum() + in_warehouse.sum(),
            store_holding_cost=on_shelf @ layout.unit_holding[layout.shelf] / DAYS_PER_YEAR,
            warehouse_holding_cost=in_warehouse @ layout.unit_holding / DAYS_PER_YEAR,
        )

    def counts(self, day: int) -> pl.DataFrame:
        nodes = self.layout.nodes
        rows = pl.DataFrame({"item": nodes.item, "location": nodes.location, "on_hand": self.stock})
        return rows.with_columns(as_of=self.layout.start + timedelta(day))

    def on_the_way(self) -> pl.DataFrame:
        nodes = self.layout.nodes
        parts = [
            pl.DataFrame({"item": nodes.item[node], "location": nodes.location[node]}).with_columns(
                date=self.layout.start + timedelta(day), quantity=quantity
            )
            for day, arrivals in self._arrivals.items()
            for node, quantity in arrivals
        ]
        return pl.concat([MOVES.to_frame(), *parts])

    def score(self) -> dict[str, float]:
        score, days = self._score, self._score["days"]
        costs = {name: score[name] * DAYS_PER_YEAR / days for name in COSTS}
        return {
            "fill_rate": 1 - score["lost"] / score["demand"] if score["demand"] else 1,
            "average_stock": score["stock"] / days,
            **costs,
            "annual_cost": sum(costs.values()),
        }

    def _send(self, day: int, node: Ints, quantity: Floats, lead: Ints) -> None:
        np.add.at(self.on_order, node, quantity)
        for days in np.unique(lead).tolist():
            self._arrivals[day + days].append((node[lead == days], quantity[lead == days]))
        self.receive(day)

    def _count(self, day: int, **amounts: SupportsFloat) -> None:
        if day >= 0:
            for name, amount in amounts.items():
                self._score[name] += float(amount)
