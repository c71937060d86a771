"""A database is brought up to this version's tables here, or opened only if it has them."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from importlib.resources.abc import Traversable

from crossdock_core.db.connection import Database, Transaction, lock_planner
from crossdock_core.db.queries import query
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Settings

# A released migration cannot be edited, and this statement of one would hit a company's own schema.
_ONLY_OURS = (
    "revoke all on all functions in schema erp",
    "revoke all on function erp.acknowledge(text, text, text, date), "
    "erp.receive(text, text, double precision, date)",
)


def migrations() -> list[Traversable]:
    return sorted((files("crossdock_sql") / "migrations").iterdir(), key=lambda file: file.name)


def migrate(database: Database) -> list[str]:
    """Apply the missing migrations, all or none, and return their names.

    When none is missing, no right to create is needed."""
    known = migrations()
    with database.transaction() as transaction:
        if _version(transaction) == len(known):
            return []
    with database.transaction() as transaction:
        transaction.run("lock_migrations")
        transaction.script(query("create_migrations"))
        applied = _version(transaction)
        for version, file in enumerate(known[applied:], start=applied + 1):
            transaction.script(file.read_text(encoding="utf-8").replace(*_ONLY_OURS))
            transaction.run("record_migration", version=version, name=file.name)
        return [file.name for file in known[applied:]]


def require_current(database: Database) -> Database:
    """Return the database without writing to it, or raise if its tables are not this version's."""
    with database.transaction() as transaction:
        version = _version(transaction)
    if version == 0:
        raise CrossdockError(
            "This database has no Crossdock tables yet. Run `crossdock load PATH`."
        )
    if version < len(migrations()):
        raise CrossdockError("This database is from an older Crossdock. Run `crossdock init`.")
    return database


def current_database(settings: Settings) -> Database:
    """Return the database that the settings name, checked by `require_current`."""
    return require_current(Database.of(settings))


@contextmanager
def as_planner(settings: Settings) -> Iterator[Transaction]:
    """Open a transaction on the current database that holds the planner's lock."""
    with current_database(settings).transaction() as transaction:
        lock_planner(transaction)
        yield transaction


def _version(transaction: Transaction) -> int:
    exists = transaction.run("has_migrations").scalar_one()
    version: int = transaction.run("schema_version").scalar_one() if exists else 0
    if version > len(migrations()):
        raise CrossdockError(
            f"This database has schema version {version}, newer than this Crossdock's "
            f"{len(migrations())}. Upgrade Crossdock."
        )
    return version
