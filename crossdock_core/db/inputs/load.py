"""Frames are loaded into the input tables, all or nothing."""

from collections.abc import Callable, Mapping

import polars as pl
import sqlalchemy as sa

from crossdock_core.db.connection import Database, Transaction
from crossdock_core.db.inputs.replacing import displace, lock_loads, lock_writers, upsert
from crossdock_core.db.inputs.undo import keep
from crossdock_core.db.migrate import migrate
from crossdock_core.findings import units
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.tables import SALES, TABLES
from crossdock_core.progress import progress

# A loss is large from one row in three, and from three rows.
ONE_IN, FEWEST_ROWS = 3, 3


def load_tables(
    database: Database,
    frames: Mapping[str, pl.DataFrame],
    append: bool = False,
    merge: bool = False,
    warn: Callable[[list[str]], None] = lambda warnings: None,
) -> list[str]:
    """Replace each table, or with `append` or `merge` add to it. Return notes on any removals.

    `warn` is given the large losses, and can raise to prevent the load."""
    notes, tables = [], [table for name, table in TABLES.items() if name in frames]
    migrate(database)
    with database.transaction() as transaction:
        lock_loads(transaction)
        if not (append or merge):
            warn([loss for t in tables if (loss := _large_loss(transaction, t, frames[t.name]))])
        transaction.run("forget_load")
        for table in tables:
            rows = frames[table.name]
            progress(f"Loading {rows.height:,} rows into {table.name}")
            whole = [name for name in table.of_kind("integer") if name in rows]
            rows = rows.with_columns(pl.col(whole).cast(pl.Int32))
            if "item_id" in rows:
                rows = rows.sort("item_id", maintain_order=True)  # a batch then reads few pages
            if append or merge:
                notes += _append(transaction, table, rows, merge, warn)
            else:
                lock_writers(transaction, table)
                keep(transaction, table, rows.height, is_whole=True)
                transaction.script(f"truncate retail.{table.name}")
                transaction.copy_in(f"retail.{table.name}", rows)
            transaction.script(f"analyze retail.{table.name}")
    return notes


def _large_loss(transaction: Transaction, table: Table, rows: pl.DataFrame) -> str | None:
    """Say what is lost if `rows` replace the table, provided that it is much."""
    # A file of the same size loses rows too, if it is of other items, places or days of sales.
    ids = [name for name in table.key if table.kinds[name] == "text"]
    names = ["item_id", "store_id", "sale_date"] if table is SALES else ids
    is_named = []
    for name in names:
        listed = sa.ARRAY(sa.Date() if name == "sale_date" else sa.Text())
        values = rows[name].drop_nulls().unique().to_list()
        is_named.append(sa.column(name) == sa.any_(sa.cast(values, listed)))
    counts = sa.select(sa.func.count(), sa.func.count().filter(sa.and_(sa.true(), *is_named)))
    old, named = transaction.connection.execute(
        counts.select_from(sa.table(table.name, schema="retail"))
    ).one()
    lost = old - min(named, rows.height)
    if names:
        is_large = lost * ONE_IN >= old > 0 and (lost >= FEWEST_ROWS or rows.is_empty())
    else:  # open orders, promotions and the like come and go
        is_large = lost >= max(0.75 * old, 10)
    if not is_large:
        return None
    days = ""
    if table is SALES:
        span = transaction.run("days_of_sales").one()
        days = f" from {span.first} to {span.last}"
    return (
        f"{table.name}: this load drops {lost:,} of the {old:,} rows{days}, as it replaces the "
        f"table with {rows.height:,}. To add to a table, use --append."
    )


def _append(
    transaction: Transaction,
    table: Table,
    rows: pl.DataFrame,
    merge: bool,
    warn: Callable[[list[str]], None],
) -> list[str]:
    """Upsert by key, and return notes. Keyless rows replace their likes, so a retry is safe."""
    transaction.script(
        f"create temporary table incoming (like retail.{table.name} including defaults)"
    )
    transaction.copy_in("incoming", rows)
    transaction.script("analyze incoming")
    if table.key:
        lock_writers(transaction, table)
    gone = displace(transaction, table, merge)
    notes = _removed_sales(transaction, gone, warn) if gone and table is SALES else []
    # Only the columns that the file has: the others keep their values.
    written = upsert(transaction, table, table.kinds, rows.columns)
    keep(transaction, table, written, is_whole=False)
    transaction.script("drop table incoming, gone")
    return notes


def _removed_sales(
    transaction: Transaction, count: int, warn: Callable[[list[str]], None]
) -> list[str]:
    gone = transaction.run("gone_sales").one()
    days = f"from {gone.first} to {gone.last}"
    notes = [f"sales: replaced {count:,} earlier rows of {units(gone.units)} units, {days}."]
    if lacking := gone.lacking:
        names = ", ".join(lacking[:5]) + f" and {len(lacking) - 5:,} more" * (len(lacking) > 5)
        notes.append(
            "sales: the file lacks items that had sales on its stores' days, and those sales "
            f"are now gone: {names}. If it is only a part of those days, load the other parts "
            "again with --merge."
        )
    old = count + transaction.run("count_sales", most=gone.lost * ONE_IN).scalar_one()
    if gone.lost >= FEWEST_ROWS and gone.lost * ONE_IN >= old:
        loss = (
            f"sales: this load drops {gone.lost:,} of the {old:,} rows, {days}, as --append "
            "replaces each store's whole day. To keep the other items, use --merge."
        )
        warn([loss])
    return notes
