"""Echelon stock is that of a warehouse and its stores together. This finds how much they need, and
how much of it the warehouse must hold.

Until the last transfer that a purchase feeds, the stores' errors offset each other. After it, each
store is on its own (Eppen and Schrage, 1981).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.demand.interface import Days
from crossdock_core.model.spoilage import Spoilage
from crossdock_core.model.weekdays import WEEK
from crossdock_core.policy.interface import SafetyStock
from crossdock_core.policy.late_supply import LateSupply
from crossdock_core.policy.old_stock import OldStock, corrected
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.policy.service import ServiceModel, overhang
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.suppliers import setbacks

STORE_CORRELATION = 0.3  # between the forecast errors of an item's stores
# A short warehouse can still buy between cycles, so its spare units must earn their place sooner:
# their holding counts more, by this much for each purchase that a usual shortage would pay for.
RESCUE_WEIGHT, MOST_HOLDING_WEIGHT = 0.3, 3
MISPLACED_SHARE = 0.25  # of many stores' spare stock, which lies in the wrong store when needed
ECHELON_LOSS_SHARE = 0.4  # of what a fill rate allows, as a short warehouse hits all stores at once
FRESH_SETBACK_WEIGHT = 0.3  # as each unit that is kept for a setback is likelier to expire
USABLE_SIGMAS = 2  # what a shelf has beyond these is of no use to the others


@dataclass(frozen=True)
class Echelon:
    """The fields are per item, and from `pairs` on, per shelf."""

    period: RiskPeriod
    late: LateSupply | None  # None if every supplier keeps its word
    level: Floats  # of all stock and orders, below which a pack is wanted
    in_stores: Floats  # their spare stock, as far as it counts
    misplaced: Floats  # and the rest of it
    safety_stock: Floats  # the warehouse's: what the echelon needs, less what its stores hold
    for_setbacks: Floats  # the part of that which late and short deliveries call for
    example: Ints  # one of its pairs
    pairs: Ints
    row: Ints  # each shelf's item
    usable: Floats

    def position(self, in_warehouse: Floats, on_shelves: Floats) -> Floats:
        """Add up the stock and orders that count. `on_shelves` is for every pair of the plan."""
        usable = np.minimum(on_shelves[self.pairs], self.usable)
        in_stores = np.bincount(self.row, usable, len(self.level)) - self.misplaced
        return self.period.by_arrival(in_warehouse + in_stores.clip(0))


def pooled_variance(item: Ints, variance: Floats, items: int) -> Floats:
    """Give the variance of each item's total over its stores, whose errors partly go together."""
    apart, together = (np.bincount(item, v, items) for v in (variance, np.sqrt(variance)))
    pooled: Floats = (1 - STORE_CORRELATION) * apart + STORE_CORRELATION * together**2
    return pooled


def echelon_of(
    service: ServiceModel,
    items: Ints,
    day: Days,
    cover_days: Ints,
    keeps_to_cycle: bool = False,
    old_stock: Callable[[Ints, Ints, Ints], OldStock] | None = None,
) -> Echelon:
    """Find the stock that some items need, for purchases that arrive on `day`.

    With `keeps_to_cycle`, nothing can be bought in between, which is how a cycle is priced.
    """
    row = np.full(len(service.supplier_lead), -1)
    row[items] = np.arange(len(items))
    pairs = np.flatnonzero((row[service.item] >= 0) & service.is_uncertain)
    if service.life is not None:
        pairs = pairs[service.is_worth_stocking[pairs]]
    row = row[service.item[pairs]]
    arrival, cover = np.broadcast_to(day, items.shape)[row], cover_days[row]
    cycle = np.minimum(service.cycle[pairs], cover)
    ordered, last = arrival - service.supplier_lead[items][row], arrival + cover - cycle
    shelves, end = service.transfer(pairs, last, cycle), arrival + cover + service.lead[pairs]
    mean, whole = service.moments(pairs, ordered, end)
    whole += service.doubt[pairs] * (mean > 0)

    def total(values: Floats | Bools) -> Floats:
        return np.bincount(row, values, len(items)).astype(np.float64)

    pooled = pooled_variance(row, (whole - shelves.variance).clip(0), len(items))
    variance = pooled + total(np.sqrt(shelves.variance)) ** 2
    covered = total(service.mean(pairs, end - cover, end))
    paces = map(total, service.paces(pairs, end - cover, cover))
    example = np.zeros(len(items), np.int64)
    example[row] = pairs
    stake = service.worth[example] * np.sqrt(variance) / service.purchase_cost[items].clip(1e-9)
    weight = 1 if keeps_to_cycle else np.minimum(1 + RESCUE_WEIGHT * stake, MOST_HOLDING_WEIGHT)
    days = weight * cover_days + overhang(variance, *paces)
    holding = service.warehouse_holding[items] * days
    period = RiskPeriod(total(mean), variance, covered, holding, total(mean))

    stores = np.bincount(row, minlength=len(items)).clip(1)
    is_short_lived = total(service.is_short_lived[pairs]) > 0
    if shelves.spoilage:
        period = _with_spoilage(period, shelves, shelves.spoilage, row, cycle / cover / stores[row])
        is_todays = is_short_lived & (day == service.supplier_lead[items]) & (day > 0)
        if old_stock and is_todays.any():
            until = np.zeros(len(items), np.int64)
            np.maximum.at(until, row, end)
            old = old_stock(items, pairs, row)
            period = corrected(period, old.expiring(until, is_todays))
            period = corrected(period, old.running_out(service.supplier_lead[items], is_todays))

    safety = service.safety_stock(pairs, shelves)
    is_stocked = safety + shelves.covered > 0
    # Rounding up to packs leaves half of one on a shelf that is stocked.
    spare = total(safety + is_stocked * service.pack[pairs] / 2)
    misplaced = spare.clip(0) * MISPLACED_SHARE * (1 - 1 / stores)
    is_wanted = (covered > 0) & (total(is_stocked | (shelves.covered == 0)) > 0)
    level = service.reorder_point(example, period, ECHELON_LOSS_SHARE) * is_wanted
    own = np.where(
        level > 0, level + service.pack[example] / 2 - period.planned - spare + misplaced, 0
    )
    # Short-lived goods are sent on at once, so nothing is pooled for them. Of many stores'
    # transfers, the rounding up to packs is margin enough.
    unpooled = (own - (stores - 1) * service.pack[example] / 2) / stores
    own = np.where(is_short_lived, unpooled, own)
    late, more = None, np.zeros(len(items))
    bought = service.master_item[items], service.supplier[items]
    if not keeps_to_cycle and (risks := setbacks(service.master, *bought, cover_days)):
        pace = total(service.mean(pairs, end, end + WEEK)) / WEEK
        late = LateSupply.of(risks, pace)
        weight = np.where(is_short_lived, FRESH_SETBACK_WEIGHT, weight)
        more = late.buffer(period, level + service.pack[example] / 2, weight) * (level > 0)
    return Echelon(
        period,
        late,
        level + more,
        spare - misplaced,
        misplaced,
        (own + more).clip(0),
        (own + more).clip(0) - own.clip(0),
        example,
        pairs,
        row,
        mean + USABLE_SIGMAS * np.sqrt(whole),
    )


def _with_spoilage(
    period: RiskPeriod, shelves: RiskPeriod, each: Spoilage, row: Ints, weight: Floats
) -> RiskPeriod:
    """Add the demand that can still take a purchase's last transfers, store by store."""

    def total(values: Floats) -> Floats:
        return np.bincount(row, values, len(period.mean)).astype(np.float64)

    later = total(np.sqrt(each.variance)) ** 2 - total(np.sqrt(shelves.variance)) ** 2
    mean, cost = period.mean + total(each.mean - shelves.mean), np.zeros(len(later))
    cost[row] = each.cost
    spoilage = Spoilage(mean, period.variance + later, total(each.cycles * weight).clip(1), cost)
    return replace(period, spoilage=spoilage)


def expected_buffers(service: ServiceModel, plan: Plan) -> SafetyStock:
    """Give tonight's safety stock of the pairs and items that follow the forecast."""
    every, items = np.arange(plan.pairs.height), plan.items
    exposure = service.transfer(every, 0, service.cycle)
    in_stores = service.safety_stock(every, exposure)
    lost = service.lost_share(every, exposure, in_stores) * plan.pairs["annual_level"].to_numpy()
    lead, cycle = (items[name].to_numpy() for name in ("lead_days", "cycle_days"))
    system = echelon_of(service, np.arange(items.height), lead, cycle)
    certain = in_stores
    if service.doubt.any():
        variance = (exposure.variance - service.doubt).clip(0)
        certain = service.safety_stock(every, replace(exposure, variance=variance))
    return SafetyStock(
        in_stores=in_stores.clip(0),
        follows_forecast=service.is_uncertain,
        lost=lost,
        lost_cost=lost * service.lost_sale_cost,
        level=(in_stores + exposure.covered) * service.is_uncertain,
        for_doubt=(in_stores - certain).clip(0),
        at_warehouse=system.safety_stock,
        item_follows_forecast=np.bincount(service.item, service.is_uncertain) > 0,
        for_setbacks=system.for_setbacks,
    )
