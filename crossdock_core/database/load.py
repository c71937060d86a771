"""Frames into the input tables, all or nothing."""

from collections.abc import Mapping

import polars as pl

from crossdock_core.database.connection import Database, Transaction
from crossdock_core.database.lock import lock_planner
from crossdock_core.database.migrate import migrate
from crossdock_core.inputs.tables import SALES, TABLES, Table
from crossdock_core.progress import progress


def load_tables(
    database: Database,
    frames: Mapping[str, pl.DataFrame],
    append: bool = False,
) -> None:
    migrate(database)
    with database.transaction() as transaction:
        lock_planner(transaction)
        for table in (table for name, table in TABLES.items() if name in frames):
            rows = frames[table.name]
            progress(f"Loading {rows.height:,} rows into {table.name}")
            whole = [c.name for c in table.columns if c.kind == "integer" and c.name in rows]
            rows = rows.with_columns(pl.col(whole).cast(pl.Int32))
            if "item_id" in rows:
                rows = rows.sort("item_id", maintain_order=True)  # a batch then reads few pages
            if append:
                _append(transaction, table, rows)
            else:
                transaction.script(f"truncate retail.{table.name}")
                transaction.copy_in(f"retail.{table.name}", rows)
            transaction.script(f"analyze retail.{table.name}")


def _append(transaction: Transaction, table: Table, rows: pl.DataFrame) -> None:
    """Upsert by key. Rows with no key replace their likes, so a retried load doubles nothing."""
    target = f"retail.{table.name}"
    transaction.script(f"create temporary table incoming (like {target})")
    transaction.copy_in("incoming", rows)
    transaction.script("analyze incoming")
    conflict = ""
    if table.key:
        # Only the columns that the file has: the others keep their values.
        updates = ", ".join(f"{name} = excluded.{name}" for name in rows.columns)
        conflict = f"on conflict ({', '.join(table.key)}) do update set {updates}"
    elif table is SALES:
        transaction.run("replace_sales_days")
    else:
        transaction.run(f"replace_{table.name}")
    transaction.script(
        f"insert into {target} select * from incoming {conflict}; drop table incoming"
    )
