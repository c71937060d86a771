"""Turns a plan's schedules into orders: plan the transfers, then buy for them."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine
from crossdock_core.fixed_point import to_fixed
from crossdock_core.frames import COUNT_TOTALS, LISTINGS, ORDERS, PROJECTIONS, SAVINGS, SHORTAGES
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.orders.documents import as_orders, with_lines
from crossdock_core.orders.edits import Edits
from crossdock_core.orders.first_purchases import FirstPurchases
from crossdock_core.orders.lanes import Kind, Lanes, lanes_of
from crossdock_core.orders.limits.capacity import Capacity
from crossdock_core.orders.limits.minimums import fill_days
from crossdock_core.orders.limits.trucks import Trucks
from crossdock_core.orders.limits.warnings import capacity_warnings, cut_warnings, minimum_warnings
from crossdock_core.orders.opening import at_warehouses
from crossdock_core.orders.purchases import Purchases
from crossdock_core.orders.shortages import by_store, uncovered_warnings
from crossdock_core.orders.transfers import Pairs, Transfers
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.policy.interface import OrderUpTo
from crossdock_core.policy.service import ServiceModel
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.supply import Moves


@dataclass(frozen=True)
class Orders:
    orders: pl.DataFrame = field(default_factory=ORDERS.to_frame)
    shortages: pl.DataFrame = field(default_factory=SHORTAGES.to_frame)
    projections: pl.DataFrame = field(default_factory=PROJECTIONS.to_frame)
    findings: pl.DataFrame = field(default_factory=lambda: combine([]))
    listings: pl.DataFrame = field(default_factory=LISTINGS.to_frame)
    count_totals: pl.DataFrame = field(default_factory=COUNT_TOTALS.to_frame)

    def __len__(self) -> int:
        return int(self.orders["packs"].list.len().sum())


class Ordering:
    """The orders placed or shipped in the `horizon` days from each warehouse's plan date.

    Tonight's shipments must pay as a whole, with other batches' lines on them. So it stops twice
    to compare `savings`: once it is made, for the first purchases, and after `weigh_transfers`.
    With `any_day`, an order need not wait for its scheduled day.
    """

    def __init__(
        self,
        plan: Plan,
        demand: Demand,
        opening: Opening,
        master: MasterData,
        released: pl.DataFrame,
        booked: pl.DataFrame,
        edits: Edits | None,
        horizon: int,
        any_day: bool,
    ) -> None:
        self._master, self._edits, self._horizon, self._any_day = master, edits, horizon, any_day
        self._plan, on_shelf = plan.without_pairs(), opening.of_pairs
        self._inbound, self._outbound = lanes_of(plan, master, released, booked)
        items = at_warehouses(plan, master)
        skus, sku_of = np.unique(opening.nodes.find(items), return_inverse=True)
        self._items = _for_buying(items, plan, self._inbound, master).with_columns(sku=sku_of)
        group_item, lane = plan.positions
        self._pairs = pairs = Pairs(lane, plan.pairs["item"].to_numpy(), group_item)
        self._on_shelves = opening.stock[on_shelf], _firm(opening, on_shelf)
        self._in_warehouse = opening.stock[skus], _firm(opening, skus)

        service = (
            ServiceModel(plan, demand, master) if plan.items["follows_forecast"].any() else None
        )
        lead = self._outbound.lead[pairs.lane]
        self._on_arrival = demand.take(plan.pairs["pair"].to_numpy(), shift=lead)
        limits = self._outbound.rows.select("truck_capacity", "daily_capacity")
        has_capacity = any(column.count() for column in limits)
        rows = _for_loading(plan.pairs, master) if has_capacity else plan.pairs
        self._rule = OrderUpTo(rows, plan.items, self._on_arrival, service, *self._on_shelves)
        self._trucks, self._first, self._findings = None, None, [edits.findings] if edits else []
        if has_capacity:
            pack, volume = to_fixed(rows["pack_size"].to_numpy()), rows["volume"].to_numpy()
            capacity = Capacity(self._outbound, pairs.lane, pack, volume, booked)
            self._trucks = Trucks(capacity, self._on_arrival, self._rule, rows)
            self._findings.append(capacity_warnings(plan, master))
        if any_day:
            self._first = FirstPurchases(
                self._items, self._rule, self._inbound, *self._in_warehouse
            )

    def __len__(self) -> int:
        return len(self._pairs.lane)

    def savings(self, kind: Kind) -> pl.DataFrame:
        if kind == "transfer":
            return self._outbound.savings(*self._transfers.today)
        return self._inbound.savings(*self._first.lines) if self._first else SAVINGS.to_frame()

    def share_with(self, kind: Kind, savings: pl.DataFrame) -> None:
        (self._outbound if kind == "transfer" else self._inbound).share_with(savings)

    def weigh_transfers(self) -> None:
        self._warehouse = Warehouse(
            self._items,
            self._inbound,
            *self._in_warehouse,
            self._horizon,
            self._first,
            bool(self._trucks),
        )
        self._transfers = self._transfers_from(self._warehouse)

    def finish(self) -> Orders:
        """Plan the transfers, and buy for them. An order may be left with no lines."""
        warehouse, transfers, edits = self._warehouse, self._transfers, self._edits
        master, inbound, outbound = self._master, self._inbound, self._outbound
        short = transfers.run(self._horizon)
        purchases = Purchases(warehouse, self._rule, inbound, self._items)
        purchases.run(edits.days("purchase") if edits else {})
        if purchases.leaves_transfers_short:  # for a supplier's minimum, or an edit
            transfers = self._transfers_from(warehouse.with_only(purchases.arrivals, self._horizon))
            short = transfers.run(self._horizon)
        filled, loaded = pl.concat(purchases.adjustments), pl.concat(transfers.adjustments)
        orders = []
        for lanes, days, notes in (
            (inbound, purchases.lines, filled),
            (outbound, transfers.lines, loaded),
        ):
            lines = with_lines(days, edits.lines(lanes.kind, lanes.rows)) if edits else days
            orders.append(as_orders(lines, lanes, notes, master))
        findings = [
            uncovered_warnings(warehouse, self._items, self._plan),
            minimum_warnings(purchases.minimums.unmet, inbound),
            *([cut_warnings(loaded, outbound, master)] if self._trucks else []),
            *self._findings,
        ]
        return Orders(pl.concat(orders), by_store(short, outbound), findings=combine(findings))

    def _transfers_from(self, warehouse: Warehouse) -> Transfers:
        stock, firm = self._on_shelves
        return Transfers(
            self._pairs,
            self._on_arrival,
            self._rule,
            self._outbound,
            warehouse,
            stock.copy(),
            firm,
            self._trucks,
            _with_cut_pairs(self._outbound, self._pairs, self._master),
            self._edits.days("transfer") if self._edits else {},
            self._any_day,
        )


def _for_buying(
    group_items: pl.DataFrame, plan: Plan, inbound: Lanes, master: MasterData
) -> pl.DataFrame:
    lanes = inbound.rows.select("group", "supplier", "lane", "fleet_id", "min_order_value")
    longest = plan.stores.group_by("group").agg(store_days=pl.max("cycle_days"))
    return (
        group_items.join(lanes, on=["group", "supplier"], maintain_order="left")
        .join(longest, on="group", maintain_order="left")
        .with_columns(look_up(master.items, "unit_cost", "item"))
        .with_columns(fill_days=fill_days())
    )


def _for_loading(pairs: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """A sale that has no price is taken to be worth what the unit costs."""
    lost, cost, *others = (
        look_up(master.items, name, "item")
        for name in ("lost_sale_cost", "unit_cost", "volume", "max_cycle_days")
    )
    return pairs.with_columns(*others, worth=pl.coalesce(lost, pl.when(cost > 0).then(cost), 1))


def _firm(opening: Opening, nodes: Ints) -> Moves:
    """The coming moves of `nodes`, addressed by their position there."""
    coming = opening.coming
    place = opening.nodes.spread(nodes, np.arange(len(nodes)), -1)[coming.place]
    return Moves(place, coming.day, coming.quantity)[place >= 0]


def _with_cut_pairs(lanes: Lanes, pairs: Pairs, master: MasterData) -> pl.DataFrame:
    orders = lanes.live.with_columns(order=row_number())
    cuts = (
        orders.select("order", "lane", item_id="cut_item_ids")
        .explode("item_id")
        .join(master.items.select("item_id", "item"), on="item_id")
    )
    if cuts.is_empty():
        return orders.with_columns(pairs=pl.lit([], pl.List(pl.Int64)))
    known = pl.DataFrame({"lane": pairs.lane, "item": pairs.item}).with_columns(pairs=row_number())
    listed = cuts.join(known, on=["lane", "item"]).group_by("order").agg("pairs")
    return orders.join(listed, on="order", how="left")
