"""Turns a plan's schedules into orders: open the stock, plan transfers, then buy for them."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.demand.interface import Demand
from crossdock_core.findings import combine
from crossdock_core.fixed_point import to_fixed
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.orders.capacity import Capacity
from crossdock_core.orders.documents import ORDERS, as_orders, with_lines
from crossdock_core.orders.edits import Edits, edits_of
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.ledger import BOOKED, LISTINGS, PROJECTIONS, Ledger
from crossdock_core.orders.limit_warnings import capacity_warnings, cut_warnings, minimum_warnings
from crossdock_core.orders.minimums import fill_days
from crossdock_core.orders.purchases import Purchases
from crossdock_core.orders.rule import OrderUpTo
from crossdock_core.orders.sell_through import last_order_day, selling_through
from crossdock_core.orders.shelves import Moves
from crossdock_core.orders.shortages import (
    SHORTAGES,
    by_store,
    shortage_warnings,
    uncovered_warnings,
)
from crossdock_core.orders.stock import Opening, Sold, open_stock
from crossdock_core.orders.stock_warnings import stock_warnings
from crossdock_core.orders.transfers import Pairs, Transfers
from crossdock_core.orders.trucks import Trucks
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.planning.aggregate import Plan, from_groups, position_in
from crossdock_core.planning.service import Service

# A stated rate with no sales at all would otherwise seem never to sell.
FOLLOWS_SALES = (pl.col("has_sales") | ~pl.col("is_stated")).alias("follows_sales")
_LANE_COLUMNS = ("group_id", "fleet_id", "warehouse_id", "warehouse", "plan_date", "anchor_date")


@dataclass(frozen=True)
class Orders:
    orders: pl.DataFrame = field(default_factory=ORDERS.to_frame)
    shortages: pl.DataFrame = field(default_factory=SHORTAGES.to_frame)
    projections: pl.DataFrame = field(default_factory=PROJECTIONS.to_frame)
    findings: pl.DataFrame = field(default_factory=lambda: combine([]))
    listings: pl.DataFrame = field(default_factory=LISTINGS.to_frame)

    def __len__(self) -> int:
        return int(self.orders["packs"].list.len().sum())


def plan_orders(
    plan: Plan,
    demand: Demand,
    master: MasterData,
    ledger: Ledger,
    sold: Sold,
    horizon: int,
    frozen: pl.Expr | None,
    standing: pl.DataFrame,
    any_day: bool,
) -> Orders:
    """The orders placed or shipped in the `horizon` days from each warehouse's plan date.
    The planned orders of the `standing` groups are on the trucks already. With `any_day`, an order
    need not wait for its scheduled day."""
    warehouse_of = from_groups(plan.groups, plan.items, "warehouse")
    group_items = plan.items.with_columns(location=warehouse_of + master.stores.height)
    if edits := edits_of(ledger, plan, standing, master):
        ledger = replace(ledger, movements=pl.concat([ledger.movements, edits.moves(master)]))
    shelves = plan.pairs.select("item", "pair", FOLLOWS_SALES, location="store")
    opening = open_stock(master, ledger, shelves, demand, sold, group_items, frozen)
    if plan.groups.is_empty():
        return Orders(projections=opening.projections)
    today = pl.lit(from_groups(plan.groups, plan.items, "plan_date"))
    group_items = group_items.with_columns(last_order_day=last_order_day(master, today))
    on_stock = stock_warnings(plan, group_items, demand, opening, master)
    if group_items["last_order_day"].count():
        _, _, waiting = selling_through(plan.pairs, demand, opening, master)
        if waiting.size:  # these have not been selling in the last days either
            shelves = shelves.with_columns(shelves["pair"].scatter(waiting, -1))
            opening = open_stock(master, ledger, shelves, demand, sold, group_items, frozen)
        demand, ending, waiting = selling_through(plan.pairs, demand, opening, master)
        plan = _without_safety_stock(plan, ending, waiting)

    booked = _booked(plan, master, ledger, standing, edits)
    inbound, outbound = _lanes(plan, master, ledger.released, booked)
    skus, sku_of = np.unique(opening.nodes.of(group_items), return_inverse=True)
    group_items = _for_buying(group_items, plan, inbound, master).with_columns(sku=sku_of)
    pairs, on_shelf = _pairs(plan), opening.of_pairs
    to_shelves = _firm(opening, on_shelf)
    service = Service(plan, demand, master) if plan.items["follows_forecast"].any() else None
    on_arrival = demand.take(plan.pairs["pair"].to_numpy(), shift=outbound.lead[pairs.lane])
    has_capacity = any(outbound.rows[name].count() for name in ("truck_capacity", "daily_capacity"))
    rows = _for_loading(plan.pairs, master) if has_capacity else plan.pairs
    rule = OrderUpTo(rows, plan.items, on_arrival, service, opening.stock[on_shelf], to_shelves)
    trucks = None
    if has_capacity:
        pack, volume = to_fixed(rows["pack_size"].to_numpy()), rows["volume"].to_numpy()
        trucks = Trucks(
            Capacity(outbound, pairs.lane, pack, volume, booked), on_arrival, rule, rows
        )

    def transfer(source: Warehouse) -> tuple[Transfers, pl.DataFrame]:
        stock = opening.stock[on_shelf]
        planned = Transfers(pairs, on_arrival, rule, outbound, source, stock, to_shelves, trucks)
        released = _with_cut_pairs(outbound, pairs, master)
        return planned, planned.run(
            horizon, released, edits.days("transfer") if edits else {}, any_day
        )

    stock, firm = opening.stock[skus], _firm(opening, skus)
    warehouse = Warehouse(group_items, rule, inbound, stock, firm, horizon, any_day, has_capacity)
    transfers, short = transfer(warehouse)
    purchases = Purchases(warehouse, rule, inbound, group_items)
    purchases.run(edits.days("purchase") if edits else {})
    if purchases.leaves_transfers_short:  # for a supplier's minimum, or an edit
        transfers, short = transfer(warehouse.with_only(purchases.arrivals, horizon))
    filled, loaded = pl.concat(purchases.adjustments), pl.concat(transfers.adjustments)
    orders = []
    for lanes, days, notes in (
        (inbound, purchases.lines, filled),
        (outbound, transfers.lines, loaded),
    ):
        lines = with_lines(days, edits.lines(lanes.kind, lanes.rows)) if edits else days
        orders.append(as_orders(lines, lanes, notes, master))

    shortages = by_store(short, outbound)
    findings = [
        shortage_warnings(shortages),
        uncovered_warnings(warehouse, group_items, plan),
        minimum_warnings(purchases.minimums.unmet, inbound),
        on_stock,
        *([edits.findings] if edits else []),
    ]
    if has_capacity:
        findings += [cut_warnings(loaded, outbound, master), capacity_warnings(plan, master)]
    return Orders(pl.concat(orders), shortages, opening.projections, combine(findings))


def _booked(
    plan: Plan, master: MasterData, ledger: Ledger, standing: pl.DataFrame, edits: Edits | None
) -> pl.DataFrame:
    booked = [ledger.booked(standing) if master.has_shipment_rules else BOOKED.to_frame()]
    booked += [edits.booked(master)] if edits else []
    fleets = pl.concat(groups.select("group_id", "fleet_id") for groups in (plan.groups, standing))
    return pl.concat(booked).join(fleets, on="group_id", how="left")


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


def _without_safety_stock(plan: Plan, ending: Ints, waiting: Ints) -> Plan:
    """An ending item keeps nothing back, and its successor's warehouse stock waits for it."""

    def cleared(rows: pl.DataFrame, numbers: Ints, *names: str) -> pl.DataFrame:
        return rows.with_columns(
            rows[name].clone().scatter(numbers, False if rows[name].dtype == pl.Boolean else 0)
            for name in names
        )

    items = position_in(plan.items, plan.pairs[waiting], "item")
    return replace(
        plan,
        pairs=cleared(plan.pairs, ending, "safety_stock", "follows_forecast"),
        items=cleared(plan.items, np.unique(items), "safety_stock"),
    )


def _lanes(
    plan: Plan, master: MasterData, released: pl.DataFrame, booked: pl.DataFrame
) -> tuple[Lanes, Lanes]:
    def of_groups(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(from_groups(plan.groups, rows, name) for name in _LANE_COLUMNS)

    suppliers = (
        plan.items.group_by("group", "supplier")
        .agg(
            pl.min("lead_days", "phase_days"),
            pl.col("cycle_days").unique(),
            partner_id=pl.first("supplier_id"),
            order_cost=pl.first("supplier_cost"),
        )
        .sort("group", "supplier")
        .with_columns(
            look_up(master.suppliers, n, "supplier") for n in ("weekdays", "min_order_value")
        )
    )
    # In a fleet, the item that sets a supplier's cycle may be another family's.
    cycles = [math.gcd(*days) for days in suppliers["cycle_days"].to_list()]
    suppliers = suppliers.with_columns(cycle_days=pl.Series(cycles))
    stores = plan.stores.select(
        "group",
        "cycle_days",
        "lead_days",
        "order_cost",
        "phase_days",
        *(look_up(master.stores, name, "store") for name in ("weekdays", "truck_capacity")),
        look_up(master.warehouses, "daily_capacity", look_up(master.stores, "warehouse", "store")),
        partner_id="store_id",
    )
    return (
        Lanes("purchase", of_groups(suppliers), master, released, booked),
        Lanes("transfer", of_groups(stores), master, released, booked),
    )


def _pairs(plan: Plan) -> Pairs:
    return Pairs(
        lane=position_in(plan.stores, plan.pairs, "store"),
        item=plan.pairs["item"].to_numpy(),
        group_item=position_in(plan.items, plan.pairs, "item"),
    )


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
