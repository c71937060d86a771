"""Everything that a batch's orders are made from is gathered here, before any is decided."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.findings import combine
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import LONGEST_GAP
from crossdock_core.orders.buying.quotes import Extra, Quotes
from crossdock_core.orders.edits import Edits
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.limits.capacity import Capacity
from crossdock_core.orders.limits.trucks import Trucks
from crossdock_core.orders.limits.warnings import capacity_warnings
from crossdock_core.policy.interface import Policy
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.opening import Opening
from crossdock_core.stock.sell_through import last_order_day
from crossdock_core.stock.supply import NEVER, Supply

LONGEST_FILL_DAYS = 365
SEASON_DAYS = 28  # looked at beyond what the minimum lasts at today's pace


@dataclass(frozen=True)
class OrderInputs:
    """Orders are placed or shipped in the `horizon` days from each warehouse's plan date."""

    plan: Plan  # without its pairs, which are the arrays below
    master: MasterData
    horizon: int
    any_day: bool  # tonight's orders need not wait for their scheduled days
    policy: Policy
    inbound: Lanes
    outbound: Lanes
    items: pl.DataFrame  # the group items, with their `lane` and their `sku`
    skus: Supply  # a sku is one item at one warehouse, which several groups may share
    expiring_at_warehouse: Ints  # the part of each sku's supply that will not sell in time
    lane: Ints  # per pair, sorted by lane and item, as are the next six
    item: Ints
    group_item: Ints
    shelves: Supply
    missing: Ints  # what the books show beyond the stock of the `shelves`
    unshipped: Ints  # on our released or edited transfers that ship today or later
    expiring_on_shelves: Ints
    trucks: Trucks | None  # None where no truck or dock has a capacity
    edits: Edits
    findings: pl.DataFrame
    bought: pl.DataFrame  # the firm `BOUGHT` lines, if some supplier has a capacity
    quotes: Quotes | None  # None if no item has offers
    extras: tuple[Extra, ...] = ()  # which `skus` counts on

    def __len__(self) -> int:
        return len(self.lane)


def order_inputs(
    plan: Plan,
    grouping: Grouping,
    opening: Opening,
    policy: Policy,
    lanes: tuple[Lanes, Lanes],
    edits: Edits,
    bought: pl.DataFrame,
    any_day: bool,
) -> OrderInputs:
    master, rules = grouping.master, grouping.master.rules
    (inbound, outbound), findings, trucks = lanes, [edits.findings], None
    skus, sku_of = np.unique(opening.of_items, return_inverse=True)
    item = plan.pairs["item"].to_numpy()
    if outbound.rows["truck_capacity"].count() or outbound.rows["daily_capacity"].count():
        trucks = Trucks(Capacity(outbound, plan.store_of, item, policy.pack, master), policy)
        findings.append(capacity_warnings(plan, master))
    of_lane = inbound.rows["group", "supplier", "lane", "fleet_id", "min_order_value"]
    longest = plan.stores.group_by("group").agg(
        store_days=pl.max("cycle_days"), road_days=pl.min("lead_days")
    )
    items = plan.items.join(of_lane, on=["group", "supplier"], maintain_order="left")
    items = items.join(longest, on="group", maintain_order="left").with_columns(
        *_ending_days(master, items, inbound),
        look_up(master.items, "shelf_life_days", "item").fill_null(0),
        sku=sku_of,
        slice=pl.lit(grouping.slice_of).gather("item"),
        age=opening.age[opening.of_items],
    )
    quotes = None
    if items["item"].is_in(master.offers["item"].implode()).any():
        quotes = Quotes(items, inbound, master, edits.rows, pl.concat([bought, edits.bought]))
    return OrderInputs(
        plan.without_pairs(),
        master,
        rules.horizon_days,
        any_day,
        policy,
        inbound,
        outbound,
        items=items.with_columns(fill_days=_fill_days(items)),
        skus=opening.supply.take(skus),
        expiring_at_warehouse=opening.expiring[skus],
        lane=plan.store_of,
        item=item,
        group_item=plan.item_of,
        shelves=opening.supply.take(opening.of_pairs),
        missing=opening.missing[opening.of_pairs],
        unshipped=opening.unshipped[opening.of_pairs],
        expiring_on_shelves=opening.expiring[opening.of_pairs],
        trucks=trucks,
        edits=edits,
        findings=combine(findings),
        bought=bought,
        quotes=quotes,
    )


def _ending_days(master: MasterData, items: pl.DataFrame, lanes: Lanes) -> list[pl.Expr]:
    """Give an item's `final_arrival`, and the `handover` by which its successor can have come."""
    if not (master.has_replacements or master.items["buy_until"].count()):
        return [
            pl.lit(NEVER, pl.Int64).alias("final_arrival"),
            pl.lit(0, pl.Int64).alias("handover"),
        ]
    last, successor = last_order_day(master, "location"), look_up(master.items, "successor", "item")
    supplier = look_up(master.items, "supplier", successor)
    lead, weekdays = (look_up(master.suppliers, n, supplier) for n in ("lead_days", "weekdays"))
    handover = last + lead + pl.lit(pl.Series(LONGEST_GAP)).gather(weekdays)
    days = items.select(last.fill_null(-1).clip(0)).to_series().to_numpy()
    # Closures may hold the successor up for longer than its weekdays do.
    heirs = items.select("group", item=successor).join(
        items["group", "item", "lane"], on=["group", "item"], how="left", maintain_order="left"
    )
    lane = heirs["lane"].fill_null(items["lane"]).to_numpy()
    first = lanes.next_open(lane, lanes.arrival(lane, days + 1) - 1)
    handover = pl.max_horizontal(handover, pl.lit(first))
    arrival = pl.lit(lanes.last_arrival(items["lane"].to_numpy(), days))
    final = pl.when(last >= 0).then(arrival).when(last < 0).then(pl.col("lead_days") - 1)
    return [
        final.fill_null(NEVER).alias("final_arrival"),
        pl.when(successor != pl.col("item"), last >= 0)
        .then(handover)
        .otherwise(0)
        .alias("handover"),
    ]


def _fill_days(items: pl.DataFrame) -> pl.Expr:
    """Give how far past a purchase an item may be bought to fill its supplier's minimum."""
    if not items["min_order_value"].sum():
        return pl.lit(0, pl.Int64)
    truck = "fleet_id", "supplier"
    annual_value = (pl.col("annual_level") * pl.col("unit_cost")).round(6)
    daily = annual_value.sum().over(truck) / DAYS_PER_YEAR
    lasts = (pl.col("min_order_value") / daily.clip(1e-9)).round(3).ceil()
    days = 2 * lasts + (pl.col("cycle_days") + pl.col("store_days")).max().over(truck) + SEASON_DAYS
    return days.clip(0, LONGEST_FILL_DAYS).cast(pl.Int64) * (pl.col("min_order_value") > 0)
