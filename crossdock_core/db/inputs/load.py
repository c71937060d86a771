"""Frames are loaded into the input tables, all or nothing."""

from collections.abc import Mapping

import polars as pl
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from crossdock_core.db.connection import Database, Transaction, lock_planner
from crossdock_core.db.migrate import migrate
from crossdock_core.findings import units
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.tables import SALES, TABLES
from crossdock_core.progress import progress


def load_tables(
    database: Database,
    frames: Mapping[str, pl.DataFrame],
    append: bool = False,
    merge: bool = False,
) -> list[str]:
    """Replace each table, or with `append` or `merge` add to it. Return notes on any removals."""
    notes = []
    migrate(database)
    with database.transaction() as transaction:
        lock_planner(transaction)
        for table in (table for name, table in TABLES.items() if name in frames):
            rows = frames[table.name]
            progress(f"Loading {rows.height:,} rows into {table.name}")
            whole = [name for name in table.of_kind("integer") if name in rows]
            rows = rows.with_columns(pl.col(whole).cast(pl.Int32))
            if "item_id" in rows:
                rows = rows.sort("item_id", maintain_order=True)  # a batch then reads few pages
            if append or merge:
                notes += _append(transaction, table, rows, merge)
            else:
                transaction.script(f"truncate retail.{table.name}")
                transaction.copy_in(f"retail.{table.name}", rows)
            transaction.script(f"analyze retail.{table.name}")
    return notes


def _append(transaction: Transaction, table: Table, rows: pl.DataFrame, merge: bool) -> list[str]:
    """Upsert by key, and return notes. Keyless rows replace their likes, so a retry is safe."""
    notes, target = [], f"retail.{table.name}"
    transaction.script(f"create temporary table incoming (like {target})")
    transaction.copy_in("incoming", rows)
    transaction.script("analyze incoming")
    ours, incoming = (
        sa.table(name, *map(sa.column, table.kinds), schema=schema)
        for name, schema in ((table.name, "retail"), ("incoming", None))
    )
    statement = insert(ours).from_select(list(table.kinds), sa.select(incoming))
    if table.key:
        # Only the columns that the file has: the others keep their values.
        updates = {name: statement.excluded[name] for name in rows.columns}
        statement = statement.on_conflict_do_update(index_elements=table.key, set_=updates)
    elif table is SALES:
        gone = transaction.run("replace_sales", merge=merge).one()
        if gone.row_count:
            notes.append(
                f"sales: replaced {gone.row_count:,} earlier rows of {units(gone.units)} units, "
                f"from {gone.first} to {gone.last}."
            )
        if lacking := gone.lacking:
            names = ", ".join(lacking[:5]) + f" and {len(lacking) - 5:,} more" * (len(lacking) > 5)
            notes.append(
                "sales: the file lacks items that had sales on its stores' days, and those sales "
                f"are now gone: {names}. If it is only a part of those days, load the other parts "
                "again with --merge."
            )
    else:
        transaction.run(f"replace_{table.name}")
    transaction.connection.execute(statement)
    transaction.script("drop table incoming")
    return notes
