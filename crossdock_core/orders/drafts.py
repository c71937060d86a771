"""Orders are made in three steps: the first purchases, today's transfers, and then all the days.

A shipment must pay as a whole, and other batches may have lines on it. So each of the first two
steps ends with what its lines would save, and the next step starts with the others' savings.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints, most_by, sum_by
from crossdock_core.findings import combine
from crossdock_core.fixed_point import to_units
from crossdock_core.orders.buying.extras import with_extras
from crossdock_core.orders.buying.needs import too_late
from crossdock_core.orders.buying.prices import with_prices
from crossdock_core.orders.documents import as_orders
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.orders.lanes import Lines
from crossdock_core.orders.limits.warnings import cut_warnings, minimum_warnings
from crossdock_core.orders.loading import Requests
from crossdock_core.orders.purchases import Purchases
from crossdock_core.orders.shortages import by_store, uncovered_warnings
from crossdock_core.orders.transfers import Transfers
from crossdock_core.orders.warehouse import Warehouse


@dataclass(frozen=True)
class PurchaseDraft:
    """Each group item could arrive on the `soonest` day, or wait for its `scheduled` one."""

    inputs: OrderInputs
    soonest: Ints
    scheduled: Ints
    must: Bools  # it may not run out, so it comes on the soonest day whatever that costs
    saving: Floats  # by coming then, less its line's cost; 0 where it must
    lines: Lines  # as they count for their shipments

    def savings(self) -> pl.DataFrame:
        return self.inputs.inbound.savings(self.lines)


@dataclass(frozen=True)
class TransferDraft:
    """The stores have asked for today's packs. `finish_orders` plays on from here, just once."""

    inputs: OrderInputs
    transfers: Transfers
    today: Requests | None
    lines: Lines

    def savings(self) -> pl.DataFrame:
        return self.inputs.outbound.savings(self.lines)


def weigh_purchases(inputs: OrderInputs) -> PurchaseDraft:
    """Find what each item would save by arriving on the first possible day, scheduled or not."""
    inputs = with_extras(inputs)
    lanes, size = inputs.inbound, inputs.items.height
    lane, sku, cycle, line_cost = (
        inputs.items[name].to_numpy() for name in ("lane", "sku", "cycle_days", "order_cost")
    )
    life, road = (inputs.items[name].to_numpy() for name in ("shelf_life_days", "road_days"))
    soonest = lanes.soonest_arrival(lanes.all)[lane]
    if not inputs.any_day:
        # Fresh goods are bought at the last moment, on whatever day that is.
        first = np.where(life > 0, soonest, lanes.first_due_arrival()[lane])
        must, saving = np.ones(size, bool), np.zeros(size)
        return PurchaseDraft(inputs, first, first, must, saving, (lane, first, saving))
    is_scheduled = lanes.next_free_scheduled(lane, soonest - 1, cycle) == soonest
    later = lanes.next_free_scheduled(lane, soonest, cycle)
    reach = lanes.next_scheduled(lane, soonest, cycle)  # whether that day's is released or not
    # Transfers that have not left are taken back, so that releasing them changes nothing here.
    sent, level = inputs.unshipped, inputs.items["annual_level"].to_numpy()
    end = most_by(sku, reach)
    stock = inputs.skus.unpromised(before=end) - too_late(inputs, most_by(sku, soonest), end)
    stock += sum_by(sku[inputs.group_item], sent, len(stock))
    on_shelves = inputs.shelves.position() - sent
    if inputs.skus.lots:
        stock = stock - inputs.expiring_at_warehouse
        on_shelves = on_shelves - inputs.expiring_on_shelves
    share = level / np.bincount(sku, level)[sku]  # regions share a sku as they share its demand
    stocks = to_units(stock[sku]) * share, to_units(on_shelves)
    saving = inputs.policy.purchase_saving(soonest, reach - soonest, *stocks, is_scheduled)
    saving[(life > 0) & (life - road < cycle)] = np.inf  # its own cycle outlasts it
    saving[soonest > inputs.items["final_arrival"].to_numpy()] = 0
    must = np.isinf(saving)
    # Once today's order is released, the next is weighed when its own day comes.
    is_todays = soonest == lanes.next_open(lanes.all, lanes.lead - 1)[lane]
    saving = np.where(must | ~is_todays, 0, saving - line_cost).clip(0)
    later = np.where(is_scheduled & ~is_todays, soonest, later)
    lines = lane, soonest, np.where(must & is_scheduled, np.inf, saving)
    return PurchaseDraft(inputs, soonest, later, must, saving, lines)


def weigh_transfers(draft: PurchaseDraft, elsewhere: pl.DataFrame) -> TransferDraft:
    """Decide the day of each first purchase, and find what today's transfers would then save."""
    inputs = draft.inputs
    gain = np.where(draft.saving > 0, inputs.inbound.gain(draft.lines, elsewhere).clip(0), 0)
    supplied_from = np.where(draft.must | (gain > 0), draft.soonest, draft.scheduled)
    transfers = Transfers(inputs, Warehouse(inputs, supplied_from, gain))
    today = transfers.ask(0)
    return TransferDraft(inputs, transfers, today, transfers.weigh(today))


def finish_orders(draft: TransferDraft, elsewhere: pl.DataFrame) -> tuple[pl.DataFrame, ...]:
    """Plan every day's transfers, and buy for them. Give the `ORDERS`, `SHORTAGES` and findings.

    An order may have no lines, as an edit or another batch may yet give it some.
    """
    inputs, transfers, warehouse = draft.inputs, draft.transfers, draft.transfers.warehouse
    master, inbound, outbound = inputs.master, inputs.inbound, inputs.outbound
    short = transfers.run(draft.today, outbound.gain(draft.lines, elsewhere) >= 0)
    purchases = Purchases(inputs, warehouse)
    purchases.run()
    if (purchases.short_from < inputs.horizon).any():  # for a minimum, an edit or an ending
        transfers = Transfers(inputs, warehouse.with_only(purchases.arrivals, purchases.short_from))
        today = transfers.ask(0)
        short = transfers.run(today, outbound.gain(transfers.weigh(today), elsewhere) >= 0)
    (lines, filled), loaded = purchases.finished(), pl.concat(transfers.notes)
    bought = as_orders(inputs.edits.added_to(lines, inbound), inbound, filled)
    sent = as_orders(inputs.edits.added_to(transfers.lines, outbound), outbound, loaded)
    findings = [
        uncovered_warnings(warehouse, inputs.plan),
        minimum_warnings(purchases.minimums.unmet, inbound),
        cut_warnings(loaded, outbound),
        inputs.findings,
    ]
    orders = pl.concat([with_prices(bought, inputs.bought, master), sent])
    return orders, by_store(short, outbound), combine(findings)
