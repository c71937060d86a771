"""These stages take a batch from its demand and its schedules to dated orders in whole packs."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from crossdock_core.findings import combine
from crossdock_core.frames import BOUGHT, SAVINGS
from crossdock_core.model.weekdays import WEEK
from crossdock_core.orders.drafts import (
    PurchaseDraft,
    TransferDraft,
    finish_orders,
    weigh_purchases,
    weigh_transfers,
)
from crossdock_core.orders.edits import Edits, edits_of
from crossdock_core.orders.inputs import OrderInputs, order_inputs
from crossdock_core.orders.lanes import lanes_of
from crossdock_core.orders.reserves import reserves
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.demand_stages import Forecasted
from crossdock_core.pipeline.results import Placed
from crossdock_core.pipeline.schedule_stages import Groups
from crossdock_core.policy.buffers import buffer_costs
from crossdock_core.policy.count_requests import count_requests
from crossdock_core.policy.fresh import waste_costs
from crossdock_core.policy.warnings import shelf_life_warnings, unstocked_warnings
from crossdock_core.schedule import holds
from crossdock_core.schedule.cycles import long_cycle_warnings
from crossdock_core.schedule.groups import Batch
from crossdock_core.schedule.plan import Previous
from crossdock_core.schedule.totals import with_paid_holding
from crossdock_core.stock.belief import with_doubt
from crossdock_core.stock.excess import excess_stock
from crossdock_core.stock.opening import open_stock
from crossdock_core.stock.results import stock_results
from crossdock_core.stock.sell_through import has_endings, sold_out_warnings, with_endings
from crossdock_core.stock.warnings import stock_warnings

Draft = TypeVar("Draft", covariant=True)


@dataclass(frozen=True)
class Drafted(Generic[Draft]):
    """A batch has its results so far, and a `draft` of its orders unless it has none to plan."""

    so_far: Placed
    draft: Draft | None = None

    def __len__(self) -> int:
        return self.so_far.projections.height


def project_stock(
    context: Context, state: Forecasted, groups: Groups
) -> Drafted[OrderInputs] | None:
    """Find the safety stock, the stock on the plan date, and the orders that are already firm."""
    grouping, master, horizon = context.grouping, context.master, context.rules.horizon_days
    batch, demand, ledger = state.batch.only(groups.batch.partitions), state.demand, state.ledger
    if not batch.partitions:
        return None
    ledger = ledger if batch is state.batch else ledger.only(batch.has_pair)
    plan = groups.plan.with_pairs(with_doubt(state.pairs, ledger.beliefs))
    plan = with_paid_holding(plan, master)
    safety = context.policy.safety_stock(plan, demand, master)
    findings = [shelf_life_warnings(plan, safety, master)]
    costs = buffer_costs(plan, safety, waste_costs(plan, demand, master, safety))
    so_far = Placed(batch, state.learnt, costs, findings[0], results=state.results)
    held = holds.held_groups(groups.plan.findings, grouping)
    is_held = np.isin(batch.groups["group"].to_numpy(), held.to_numpy())
    if not horizon or is_held.all():
        return Drafted(so_far)

    frozen = None
    if is_held.any():
        # A held group keeps its claim on the warehouse, and its stores' stock stays as it stood.
        ledger = ledger.with_moves(
            context.memory.standing_moves(batch, batch.groups.filter(is_held))
        )
        ledger = ledger.only(grouping.batch(batch.groups.filter(~is_held)).has_pair)
        store = pl.when(pl.col("location") < master.stores.height).then("location")
        frozen = grouping.group_of("item", store).is_in(held.implode()).fill_null(False)
    standing = holds.standing_groups(groups.plan, groups.batch)
    edits = edits_of(ledger, plan, standing, master)
    ledger = ledger.with_moves(edits.moves)
    open_for = partial(open_stock, demand=demand, master=master, ledger=ledger, frozen=frozen)
    opening = open_for(plan)
    findings.append(holds.assign_groups(ledger.findings, plan, Previous(), grouping))
    so_far = replace(so_far, projections=opening.projections, listings=ledger.listings)
    if context.memory.keeps_results:
        morning = stock_results(opening, ledger, grouping)
        so_far = replace(so_far, results=pl.concat([so_far.results, morning]))
    if plan.groups.is_empty():
        excess = excess_stock(plan, demand, opening, master, frozen)
        return Drafted(replace(so_far, excess=excess, findings=combine(findings)))

    findings += [
        unstocked_warnings(plan, safety, master),
        long_cycle_warnings(plan, context.history),
    ]
    doubts, counts = stock_warnings(plan, demand, opening, master)
    to_count = count_requests(plan, demand, ledger.beliefs, master)
    if has_endings(plan, master):
        opening, demand, ending, waiting = with_endings(plan, demand, opening, master, open_for)
        findings.append(sold_out_warnings(plan, demand, ending, master))
        safety = safety.without(ending, plan.item_of[waiting])
    policy = context.policy.of(plan, demand, master, safety, opening)
    lanes = lanes_of(plan, master, ledger.released, _booked(context, batch, standing, edits))
    findings.append(doubts)
    so_far = replace(
        so_far,
        projections=opening.projections,
        count_totals=counts,
        count_requests=to_count,
        excess=excess_stock(plan, demand, opening, master, frozen),
        findings=combine(findings),
    )
    bought = BOUGHT.empty()
    if master.offers["weekly_capacity"].count():
        bought = context.memory.bought(batch, standing, master.plan_date - timedelta(WEEK))
    any_day = context.policy.weighs_money
    return Drafted(
        so_far, order_inputs(plan, grouping, opening, policy, lanes, edits, bought, any_day)
    )


def _booked(context: Context, batch: Batch, standing: pl.DataFrame, edits: Edits) -> pl.DataFrame:
    booked = edits.booked
    if context.master.has_limits or batch.groups["fleet"].count():
        booked = pl.concat([context.memory.booked(batch, standing), booked])
    if booked.is_empty():
        return booked.hstack([context.grouping.groups["fleet_id"].clear()])
    return booked.join(context.grouping.groups["group_id", "fleet_id"], on="group_id", how="left")


def draft_purchases(_: Context, state: Drafted[OrderInputs]) -> Drafted[PurchaseDraft]:
    """Weigh in money the purchases that could be placed today."""
    return Drafted(state.so_far, None if state.draft is None else weigh_purchases(state.draft))


def draft_transfers(
    _: Context, state: Drafted[PurchaseDraft], by_supplier: list[tuple[int, pl.DataFrame]]
) -> Drafted[TransferDraft]:
    """Decide when each item is first bought, and weigh in money the transfers of today."""
    elsewhere = _of_others(by_supplier, state.so_far.batch)
    return Drafted(state.so_far, weigh_transfers(state.draft, elsewhere) if state.draft else None)


def place_orders(
    _: Context, state: Drafted[TransferDraft], by_truck: list[tuple[int, pl.DataFrame]]
) -> Placed:
    """Decide every transfer and purchase of the horizon."""
    so_far = state.so_far
    if state.draft is None:
        return so_far
    orders, shortages, findings = finish_orders(state.draft, _of_others(by_truck, so_far.batch))
    return replace(
        so_far,
        orders=orders,
        shortages=shortages,
        findings=combine([so_far.findings, findings]),
        reserves=reserves(state.draft.inputs, orders),
    )


def savings(_: Context, state: Drafted[PurchaseDraft | TransferDraft]) -> tuple[int, pl.DataFrame]:
    """Report a batch's number, and the `SAVINGS` of its drafted lines on each shipment."""
    return state.so_far.batch.number, state.draft.savings() if state.draft else SAVINGS.empty()


def _of_others(savings: list[tuple[int, pl.DataFrame]], batch: Batch) -> pl.DataFrame:
    return pl.concat(
        [SAVINGS.empty(), *(rows for number, rows in savings if number != batch.number)]
    )
