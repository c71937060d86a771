"""This is the whole pipeline. `plan`, `solve` and `backtest` all run it, wherever they run."""

from crossdock_core.pipeline.batches import Batches
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.demand_stages import (
    demand_totals,
    drop_unchanged,
    extract,
    forecast,
    recall,
    validate,
)
from crossdock_core.pipeline.order_stages import (
    draft_purchases,
    draft_transfers,
    place_orders,
    project_stock,
    savings,
)
from crossdock_core.pipeline.results import Result
from crossdock_core.pipeline.schedule_stages import (
    aggregate,
    choose_offers,
    cycle_risks,
    schedule,
    solve,
)
from crossdock_core.pipeline.write_stages import order_totals, shared_orders, write, write_schedules
from crossdock_core.progress import StageRunner
from crossdock_core.schedule.groups import Batch


def run_pipeline(context: Context, batches: Batches[Batch], run: StageRunner) -> Result | None:
    """Plan batches that share a schedule, or give None if their inputs have not changed.

    `map` runs a stage on each batch's own pairs. `gather` waits for all batches and brings back
    their totals. `run` runs a stage once, on totals alone, so a fleet of any size has one schedule.
    `prepare` makes the `context` before this, and `publish` makes the results current after it.
    """
    inputs = batches.map(extract).map(validate).map(drop_unchanged)
    demand = inputs.map(recall).map(forecast)
    if not (totals := demand.gather(demand_totals)):
        return None

    groups = run(aggregate, context, totals)
    groups = run(choose_offers, context, groups)
    groups = run(solve, groups)
    groups = run(schedule, context, groups, lambda plan: demand.gather(cycle_risks, plan))
    if not groups.batch.partitions:
        return None

    purchases = demand.map(project_stock, groups).map(draft_purchases)
    by_supplier = purchases.gather(savings) if groups.must_compare("fleet_id", "supplier") else []
    transfers = purchases.map(draft_transfers, by_supplier)
    by_truck = transfers.gather(savings) if groups.must_compare("fleet_id") else []
    orders = transfers.map(place_orders, by_truck)

    written = orders.map(write, groups.split_by_batches("group_id"))
    sums = written.gather(order_totals)
    return run(write_schedules, context, groups, sums, lambda n: written.gather(shared_orders, n))
