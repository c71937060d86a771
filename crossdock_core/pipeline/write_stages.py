"""These stages store what was planned, where no reader sees it until it is published."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from crossdock_core.findings import capped, combine
from crossdock_core.frames import ORDERS
from crossdock_core.inputs.checks import is_listed
from crossdock_core.orders.documents import HAS_LINES, count_lines, merged
from crossdock_core.orders.shortages import shortage_totals, shortage_warnings
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.results import Placed, Result, schedules_of
from crossdock_core.pipeline.schedule_stages import Groups
from crossdock_core.policy.buffers import with_buffer_costs
from crossdock_core.stock.warnings import count_warnings

MERGED_LINES = 2_000_000  # at a time
Part = tuple[int, int]  # which of how many


@dataclass(frozen=True)
class Written:
    """A batch has stored its results. What it has left are its parts of whole groups."""

    buffer_costs: pl.DataFrame
    reserves: pl.DataFrame
    count_totals: pl.DataFrame
    shortage_totals: pl.DataFrame
    findings: pl.DataFrame
    orders: pl.DataFrame  # the `group_id` and `kind` of each that it has written
    shared_lines: int  # on the orders that it keeps, as other batches have lines on them too
    shared_orders: pl.DataFrame

    def __len__(self) -> int:
        return self.orders.height


def write(context: Context, placed: Placed, shared_group_ids: list[str]) -> Written:
    """Store a batch's results, but keep the orders of groups that other batches have items of."""
    own, shared = placed.orders, ORDERS.empty()
    if shared_group_ids:
        is_shared = is_listed("group_id", shared_group_ids)
        own, shared = own.filter(~is_shared), own.filter(is_shared)
    own = own.filter(HAS_LINES)
    context.memory.write(replace(placed, orders=own))
    return Written(
        placed.buffer_costs,
        placed.reserves,
        placed.count_totals,
        shortage_totals(placed.shortages),
        capped(placed.findings),
        own["group_id", "kind"],
        count_lines(shared),
        shared,
    )


def order_totals(_: Context, written: Written) -> Written:
    """Report all but the shared orders, which may be too many to gather at once."""
    return replace(written, shared_orders=ORDERS.empty())


def shared_orders(_: Context, written: Written, part: Part) -> pl.DataFrame:
    """Report one part of the orders that other batches have lines on too."""
    return written.shared_orders.filter(pl.col("order_id").hash() % part[1] == part[0])


def write_schedules(
    context: Context,
    groups: Groups,
    totals: Sequence[Written],
    gather_shared: Callable[[Part], list[pl.DataFrame]],
) -> Result:
    """Store the schedules, and join and store the orders that several batches have lines on."""
    plan, orders = groups.plan, [each.orders for each in totals]
    costs = pl.concat(each.buffer_costs for each in totals)
    priced = with_buffer_costs(plan.groups, costs, context.policy.weighs_money)
    reserves = pl.concat(each.reserves for each in totals)
    items = plan.items.join(reserves, on=["group_id", "item_id"], how="left")
    schedules = schedules_of(replace(plan, groups=priced, items=items))

    def whole_orders() -> Iterator[pl.DataFrame]:
        parts = -(-sum(each.shared_lines for each in totals) // MERGED_LINES)
        for part in range(parts):
            whole = merged(pl.concat(gather_shared((part, parts))), ["order_id"]).filter(HAS_LINES)
            orders.append(whole["group_id", "kind"])
            yield whole

    context.memory.write_schedules(groups.batch, schedules, whole_orders())
    findings = [
        plan.findings,
        *(each.findings for each in totals),
        count_warnings(pl.concat(each.count_totals for each in totals)),
        shortage_warnings(pl.concat(each.shortage_totals for each in totals)),
    ]
    return Result(groups.fingerprints, schedules.policies, combine(findings), pl.concat(orders))
