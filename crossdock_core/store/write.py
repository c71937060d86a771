"""A batch's rows go into the final tables, under its run's id."""

import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.inputs.master import MasterData
from crossdock_core.orders.documents import map_lists
from crossdock_core.orders.planner import Orders
from crossdock_core.pipeline.results import Schedules, check_results
from crossdock_core.postgres.connection import Database
from crossdock_core.postgres.queries import rendered
from crossdock_core.store.item_codes import codes_by_item
from crossdock_core.store.learnt import write_learnt
from crossdock_core.store.projections import write_projections

_ROWS_PER_WRITE = 5000


def write(
    database: Database,
    run_id: int,
    number: int,
    schedules: Schedules,
    orders: Orders,
    learnt: Learnt | None,
    master: MasterData,
) -> Orders:
    """Check a batch's results, and store them where no view shows them until the run publishes."""
    check_results(schedules, orders)
    with database.writing() as connection:

        def append(table: str, rows: pl.DataFrame) -> None:
            connection.append(table, rows.with_columns(run_id=pl.lit(run_id, pl.Int64)))

        items = master.items.join(schedules.item_schedules, on="item_id", how="semi")["item"]
        codes = codes_by_item(connection, master, items)
        if not connection.execute(rendered("claim_batch", run_id=run_id, batch=number)):
            return orders
        append("policies", schedules.policies)
        for table in ("item_schedules", "store_schedules"):
            append(table, getattr(schedules, table).drop("warehouse_id", "family", "region"))
        for table, rows in (("planned_orders", orders.orders), ("shortages", orders.shortages)):
            for part in rows.iter_slices(_ROWS_PER_WRITE):
                stored = part.with_columns(item_codes=map_lists(part["items"], codes))
                if "cut_items" in part:
                    cut_item_ids = map_lists(part["cut_items"], master.items["item_id"])
                    stored = stored.with_columns(cut_item_ids=cut_item_ids).drop("cut_items")
                append(table, stored.drop("items"))
        append("listings", orders.listings)
        write_projections(connection, run_id, number, orders.projections, master)
        if learnt is not None:
            write_learnt(connection, run_id, number, learnt)
    return orders
