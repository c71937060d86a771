"""A batch's rows go into the final tables, under its run's id."""

from collections.abc import Iterable

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Database
from crossdock_core.db.item_codes import codes_by_item
from crossdock_core.db.queries import rendered
from crossdock_core.db.run.parquet import write_learnt, write_projections
from crossdock_core.inputs.master import MasterData
from crossdock_core.orders.documents import map_lists
from crossdock_core.pipeline.results import (
    ITEM_SCHEDULES,
    PLANNED_ORDERS,
    POLICIES,
    PROJECTED_SHORTAGES,
    STORE_SCHEDULES,
    Placed,
    Schedules,
    check_results,
)
from crossdock_core.schedule.groups import Batch

_LINES_PER_WRITE = 500_000


def write_batch(database: Database, run_id: int, placed: Placed) -> None:
    """Check a batch's results, and store them where no view shows them until the run publishes."""
    number, master, learnt = placed.batch.number, placed.batch.grouping.master, placed.learnt
    check_results((PLANNED_ORDERS, placed.orders), (PROJECTED_SHORTAGES, placed.shortages))
    with database.writing() as connection:
        # Every item that is planned has its stock projected.
        codes = codes_by_item(connection, master, placed.projections["item"].unique())
        if connection.execute(rendered("claim_batch", run_id=run_id, batch=number)):
            _append_lines(connection, run_id, "planned_orders", placed.orders, codes, master)
            _append_lines(connection, run_id, "shortages", placed.shortages, codes, master)
            _append(connection, run_id, "listings", placed.listings)
            write_projections(connection, run_id, number, placed.projections, master)
            if learnt is not None:
                write_learnt(connection, run_id, number, learnt)


def write_linked(
    database: Database,
    run_id: int,
    batch: Batch,
    schedules: Schedules,
    shared_orders: Iterable[pl.DataFrame],
) -> None:
    """Check and store linked batches' schedules, and the orders that several have lines on."""
    master = batch.grouping.master
    check_results(*zip((POLICIES, ITEM_SCHEDULES, STORE_SCHEDULES), schedules, strict=True))
    with database.writing() as connection:
        items = master.items.join(schedules.item_schedules, on="item_id", how="semi")["item"]
        codes = codes_by_item(connection, master, items)
        # Numbers below zero are those of no batch.
        if connection.execute(rendered("claim_batch", run_id=run_id, batch=-1 - batch.number)):
            _append(connection, run_id, "policies", schedules.policies)
            for table in ("item_schedules", "store_schedules"):
                rows = getattr(schedules, table).drop("warehouse_id", "family", "region")
                _append(connection, run_id, table, rows)
            for orders in shared_orders:
                check_results((PLANNED_ORDERS, orders))
                _append_lines(connection, run_id, "planned_orders", orders, codes, master)


def _append(connection: ArrowConnection, run_id: int, table: str, rows: pl.DataFrame) -> None:
    connection.append(table, rows.with_columns(run_id=pl.lit(run_id, pl.Int64)))


def _append_lines(
    connection: ArrowConnection,
    run_id: int,
    table: str,
    rows: pl.DataFrame,
    codes: pl.Series,
    master: MasterData,
) -> None:
    lines = rows["items"].list.len().sum()
    for part in rows.iter_slices(max(rows.height * _LINES_PER_WRITE // max(int(lines), 1), 1)):
        stored = part.with_columns(item_codes=map_lists(part["items"], codes))
        if "cut_items" in part:
            cut_item_ids = map_lists(part["cut_items"], master.items["item_id"])
            stored = stored.with_columns(cut_item_ids=cut_item_ids).drop("cut_items")
        _append(connection, run_id, table, stored.drop("items"))
