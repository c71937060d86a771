"""A snapshot is one instant of the inputs, which any number of batches on any machine can read."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.source import PostgresSource
from crossdock_core.db.migrate import require_current
from crossdock_core.errors import LockedError
from crossdock_core.inputs.settings import Mapping, Settings
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import TABLES
from crossdock_core.stock.arrivals import GRACE_DAYS
from crossdock_core.stock.suppliers import with_own_lines

LONGEST_WAIT_SECONDS = 3600


@dataclass(frozen=True)
class Databases:
    own: Database
    source: Database | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Databases":
        return cls(Database.of(settings), Database.source_of(settings))


@dataclass(frozen=True)
class Snapshot:
    mappings: dict[str, Mapping]
    timezone: str
    own_id: str | None = None
    source_id: str | None = None
    source_server: dict[str, str] = field(default_factory=dict)  # the one that has that snapshot

    @contextmanager
    def open(self, databases: Databases) -> Iterator[PostgresSource]:
        with ExitStack() as stack:
            theirs = None
            if databases.source:
                server = databases.source.on(self.source_server)
                theirs = stack.enter_context(server.reading(self.source_id))
            own = stack.enter_context(databases.own.reading(self.own_id))
            database = databases.source or databases.own
            yield PostgresSource(own, theirs or own, database, self.mappings, self.timezone)


@contextmanager
def exported_snapshot(
    databases: Databases, settings: Settings
) -> Iterator[tuple[Snapshot, PostgresSource]]:
    server = databases.source.one_server() if databases.source else {}
    now = Snapshot(settings.inputs, settings.timezone, source_server=server)
    with _no_truncation(now, databases), now.open(databases) as source:
        both = source.own, source.theirs
        own_id, source_id = (each.select("select pg_export_snapshot()").item() for each in both)
        yield replace(now, own_id=own_id, source_id=source_id), source


def _no_truncation(now: Snapshot, databases: Databases) -> ExitStack:
    """Keep TRUNCATE out before a snapshot is taken, as it empties a table even for older ones."""
    deadline = time.monotonic() + LONGEST_WAIT_SECONDS
    while True:
        try:
            with ExitStack() as attempt:
                source = attempt.enter_context(now.open(databases))
                # Shorter than Postgres' deadlock check, so that a user's load never loses.
                for connection in (source.own, source.theirs):
                    connection.execute("set local lock_timeout = '100ms'")
                for table in TABLES.values():
                    source.has_rows(table)
                return attempt.pop_all()
        except LockedError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def read_all(settings: Settings) -> FrameSource:
    """Return every input, whole, in memory, with our own receipts among `deliveries`."""
    databases = Databases.of(settings)
    require_current(databases.own)
    with Snapshot(settings.inputs, settings.timezone).open(databases) as source:
        frames = {name: source.read(table) for name, table in TABLES.items()}
        ours = source.own.frame("receipts", silent_since=date.today() - timedelta(GRACE_DAYS))
        frames["deliveries"] = with_own_lines(frames["deliveries"], ours)
    return FrameSource(frames)
