"""The rows that the last load replaced are kept here, and put back on request."""

from crossdock_core.db.connection import Database, Transaction
from crossdock_core.db.inputs.replacing import (
    deleting_likes,
    listed,
    lock_loads,
    lock_writers,
    upsert,
)
from crossdock_core.db.migrate import require_current
from crossdock_core.db.queries import literal
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.tables import TABLES
from crossdock_core.progress import progress


def keep(transaction: Transaction, table: Table, written: int, is_whole: bool) -> None:
    """Copy what a load replaces: the whole table, or the rows in the temporary table `gone`."""
    names = transaction.run(
        "record_load", table_name=table.name, written=written, is_whole=is_whole
    ).scalar_one()
    transaction.script(
        f"insert into crossdock.replaced_rows select {literal(table.name)}, "
        f"row({listed(names)})::text from {f'retail.{table.name}' if is_whole else 'gone'}"
    )


def undo_load(
    database: Database, despite_changes: bool = False
) -> tuple[dict[str, int], list[str]]:
    """Take the last load back, all or nothing. Return each table's restored rows, and warnings.

    No row that was written since is ever removed or changed."""
    restored, warnings, doubts = {}, [], []
    with require_current(database).transaction() as transaction:
        lock_loads(transaction)
        if not (loads := {load.table_name: load for load in transaction.run("last_load")}):
            raise CrossdockError(
                "There is no load to undo. Only the last one can be undone, and only once. To "
                "change the inputs, run `crossdock load PATH`."
            )
        for table in (table for name, table in TABLES.items() if name in loads):
            progress(f"Restoring {table.name}")
            load = loads[table.name]
            is_loaded = f"t.xmin = {literal(load.transaction_id)}::xid"
            lock_writers(transaction, table)
            now = transaction.script(
                f"select count(*) filter (where {is_loaded}) as intact, count(*) as total "
                f"from retail.{table.name} t"
            ).one()
            intact, others = now.intact, now.total - now.intact
            restored[table.name] = _restore(transaction, table, load.column_names, is_loaded)
            if intact != load.written:
                doubts.append(
                    f"{table.name}: {abs(load.written - intact):,} of the load's {load.written:,} "
                    "rows were changed or deleted since."
                )
            if load.is_whole and others:
                warnings.append(f"{table.name}: the {others:,} rows written since stay.")
        if doubts and not despite_changes:
            remedy = (
                "`crossdock load --undo --yes` brings the earlier rows back all the same, and "
                "leaves the changed ones beside them."
            )
            raise CrossdockError("\n".join(["Nothing was changed.", *doubts, remedy]))
        transaction.run("forget_load")
    return restored, [f"{doubt} The changed ones stay." for doubt in doubts] + warnings


def _restore(transaction: Transaction, table: Table, names: list[str], is_loaded: str) -> int:
    """Put the kept rows in place of the load's own, and count them."""
    target, key = f"retail.{table.name}", listed(table.key)
    transaction.script(
        f"create temporary table incoming as select {listed(names)} from {target} with no data"
    )
    transaction.run("read_replaced_rows", table_name=table.name)
    transaction.script("analyze incoming")
    if table.key:
        # A row that comes back is updated, as deleting it could cascade to a company's own tables.
        same_key = " and ".join(f"i.{name} = t.{name}" for name in table.key)
        transaction.script(
            f"delete from {target} t where {is_loaded} "
            f"and not exists (select from incoming i where {same_key})"
        )
        rivals = f"select {key} from {target} t join incoming using ({key}) where not {is_loaded}"
    else:
        transaction.script(f"delete from {target} t where {is_loaded}")
        rivals = deleting_likes(table, merge=True)
    if rival := transaction.script(
        f"with rivals as ({rivals}) "
        "select count(*) over () as total, r::text as example from rivals r limit 1"
    ).first():
        raise CrossdockError(
            f"Nothing was changed. {rival.total:,} rows of {target} were written since the load, "
            f"in the place of rows that would come back, such as {rival.example}. Save and "
            "delete them, then run `crossdock load --undo --yes`."
        )
    count = upsert(transaction, table, names, names)
    transaction.script(f"drop table incoming; analyze {target}")
    return count
