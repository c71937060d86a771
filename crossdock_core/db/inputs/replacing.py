"""A load and its undo both put the rows of a table `incoming` in the place of others."""

from collections.abc import Iterable

from crossdock_core.db.connection import Transaction, lock_planner
from crossdock_core.db.queries import identifier, rendered
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.schema import Table


def lock_loads(transaction: Transaction) -> None:
    """Take the planner's lock, if this login may keep the copy that an undo needs."""
    if not transaction.run("may_keep_copy").scalar_one():
        raise CrossdockError(
            "Nothing was changed. This login may not write the copy for `load --undo`. Have the "
            "tables' owner run this version's deployments/roles.sql, and use a login in the role "
            "crossdock_loader."
        )
    lock_planner(transaction)


def lock_writers(transaction: Transaction, table: Table) -> None:
    """Keep others from writing a row that would then be replaced with no copy."""
    transaction.script(f"lock table retail.{table.name} in share row exclusive mode")


def displace(transaction: Transaction, table: Table, merge: bool) -> int:
    """Copy the rows that `incoming` replaces to a new table `gone`, and count them.

    Keyless rows are deleted too. The others stay, for `upsert` to change."""
    target = f"retail.{table.name}"
    transaction.script(f"create temporary table gone (like {target})")
    if table.key:
        likes = f"select t.* from {target} t join incoming using ({listed(table.key)})"
    else:
        likes = deleting_likes(table, merge)
    return transaction.script(f"with likes as ({likes}) insert into gone table likes").rowcount


def deleting_likes(table: Table, merge: bool) -> str:
    """Give the statement that deletes and returns the keyless rows that `incoming` stands for."""
    if table.name in ("sales", "open_orders", "lots"):
        return rendered(f"replace_{table.name}", merge=merge) + " returning *"
    name = ", ".join(f"coalesce({identifier(column)}::text, '')" for column in table.named_by)
    return (
        f"delete from retail.{table.name} where ({name}) in (select {name} from incoming) "
        "returning *"
    )


def upsert(
    transaction: Transaction, table: Table, names: Iterable[str], given: Iterable[str]
) -> int:
    """Insert these columns of `incoming`. A row whose key is there gets only the `given` ones."""
    columns = listed(names)
    updates = ", ".join(f"{name} = excluded.{name}" for name in map(identifier, given))
    on_conflict = f" on conflict ({listed(table.key)}) do update set {updates}" if table.key else ""
    return transaction.script(
        f"insert into retail.{table.name} ({columns}) overriding system value "
        f"select {columns} from incoming{on_conflict}"
    ).rowcount


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(identifier, names))
