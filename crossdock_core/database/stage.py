"""Writes a batch's rows under its run's id, where no view shows them until the run publishes."""

import polars as pl

from crossdock_core.database.connection import Database
from crossdock_core.database.item_codes import codes_by_item
from crossdock_core.database.projections import write_projections
from crossdock_core.database.queries import rendered
from crossdock_core.inputs.chain import Chain
from crossdock_core.orders.documents import map_lists
from crossdock_core.orders.planner import Orders
from crossdock_core.planning.solve import Solution

_ROWS_PER_WRITE = 5000


def stage(
    database: Database,
    run_id: int,
    number: int,
    solution: Solution,
    orders: Orders,
    chain: Chain,
) -> None:
    with database.writing() as frames:

        def write(table: str, rows: pl.DataFrame) -> None:
            frames.append(table, rows.with_columns(run_id=pl.lit(run_id, pl.Int64)))

        items = chain.items.join(solution.item_schedules, on="item_id", how="semi")["item"]
        codes = codes_by_item(frames, chain, items)
        if not frames.execute(rendered("claim_batch", run_id=run_id, batch=number)):
            return
        write("policies", solution.policies)
        for table in ("item_schedules", "store_schedules"):
            write(table, getattr(solution, table).drop("warehouse_id", "family", "region"))
        for table, rows in (("planned_orders", orders.orders), ("shortages", orders.shortages)):
            for part in rows.iter_slices(_ROWS_PER_WRITE):
                stored = part.with_columns(item_codes=map_lists(part["items"], codes))
                if "cut_items" in part:
                    cut_item_ids = map_lists(part["cut_items"], chain.items["item_id"])
                    stored = stored.with_columns(cut_item_ids=cut_item_ids).drop("cut_items")
                write(table, stored.drop("items"))
        write_projections(frames, run_id, number, orders.projections, chain)
