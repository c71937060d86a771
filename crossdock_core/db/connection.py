"""A database gives transactions, through SQLAlchemy and psycopg, and puts its errors into words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import adbc_driver_manager
import polars as pl
import psycopg
import sqlalchemy
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from crossdock_core.db.arrow import ArrowConnection, connected
from crossdock_core.db.embedded import EmbeddedPostgres
from crossdock_core.db.queries import identifier, literal, query
from crossdock_core.errors import (
    CrossdockError,
    LockedError,
    RefusedError,
    TransientError,
    UsageError,
)
from crossdock_core.inputs.settings import Settings
from crossdock_core.progress import progress

_DEFAULTS = {"connect_timeout": "10", "keepalives_idle": "60", "application_name": "crossdock"}
_TRANSIENT_STATES = ("08", "40", "57P")  # connection, rollback, shutdown
_PASSING = re.compile("terminating connection|conflict with recovery|deadlock detected")
_LOST_SNAPSHOT = re.compile(
    r'invalid snapshot identifier|snapshot "[-\dA-F]+" does not|could not import the'
)
_FULL = re.compile("too many (connections|clients)|remaining connection slots")
_REFUSALS = re.compile("password|authentication|does not exist|pg_hba|not permitted|denied for")


class Transaction:
    def __init__(self, connection: sqlalchemy.Connection) -> None:
        self.connection = connection

    def run(self, query_name: str, /, **parameters: object) -> sqlalchemy.CursorResult[Any]:
        return self.connection.execute(sqlalchemy.text(query(query_name)), parameters)

    def frame(self, query_name: str, /, **parameters: object) -> pl.DataFrame:
        result = self.run(query_name, **parameters)
        rows = [tuple(row) for row in result]
        return pl.DataFrame(rows, list(result.keys()), orient="row", infer_schema_length=None)

    def script(self, statements: str) -> sqlalchemy.CursorResult[Any]:
        return self.connection.exec_driver_sql(
            statements, execution_options={"no_parameters": True}
        )

    def copy_in(self, table: str, rows: pl.DataFrame) -> None:
        columns = ", ".join(map(identifier, rows.columns))
        driver: Any = self.connection.connection.driver_connection
        with driver.cursor().copy(f"copy {table} ({columns}) from stdin (format csv)") as copy:
            for part in rows.iter_slices(100_000):
                copy.write(part.write_csv(include_header=False, quote_style="non_numeric"))


class Database:
    def __init__(self, url: str, setting: str = "CROSSDOCK_DATABASE_URL") -> None:
        self._setting = setting
        self._options = _DEFAULTS | _parsed(url, setting) | {"client_encoding": "UTF8"}
        self._conninfo = make_conninfo(**self._options)
        self._engine = sqlalchemy.create_engine(
            "postgresql+psycopg://",
            creator=lambda: psycopg.connect(self._conninfo, prepare_threshold=None),
            poolclass=sqlalchemy.NullPool,
            hide_parameters=True,
        )

    @classmethod
    def of(cls, settings: Settings) -> "Database":
        if settings.database_url:
            return cls(settings.database_url.get_secret_value())
        return cls(EmbeddedPostgres(settings.home).start())

    @classmethod
    def source_of(cls, settings: Settings) -> "Database | None":
        if settings.source_url and settings.mapped_inputs:
            return cls(settings.source_url.get_secret_value(), "CROSSDOCK_SOURCE_URL")
        return None

    @property
    def address(self) -> str:
        """Return all that is needed to connect, but for the password."""
        return make_conninfo(**{k: v for k, v in self._options.items() if "password" not in k})

    def one_server(self) -> dict[str, str]:
        """Return the options that reach the same server again, if the address names several."""
        options = self._options
        is_balanced = options.get("load_balance_hosts", "disable") != "disable"
        if not is_balanced and "," not in options.get("host", "") + options.get("hostaddr", ""):
            return {}
        with self.translated_errors(), psycopg.connect(self._conninfo) as connection:
            info = connection.info
            return {"host": info.host, "hostaddr": info.hostaddr, "port": str(info.port)}

    def on(self, server: dict[str, str]) -> "Database":
        return Database(make_conninfo(**self._options | server), self._setting) if server else self

    @contextmanager
    def transaction(self) -> Iterator[Transaction]:
        with self.translated_errors():
            # Whatever the server's default, a statement must see what committed while it waited.
            engine = self._engine.execution_options(isolation_level="READ COMMITTED")
            with engine.begin() as connection:
                connection.execute(sqlalchemy.text(query("set_up_transaction")))
                yield Transaction(connection)

    @contextmanager
    def writing(self) -> Iterator[ArrowConnection]:
        with self._arrow() as connection:
            connection.execute("begin isolation level read committed")
            connection.execute(query("set_up_transaction"))
            yield connection
            connection.execute("commit")

    @contextmanager
    def reading(self, snapshot: str | None = None) -> Iterator[ArrowConnection]:
        """Yield a connection that reads from one instant: now, or an exported snapshot's."""
        with self._arrow() as connection:
            connection.execute("begin isolation level repeatable read read only")
            if snapshot:
                connection.execute(f"set transaction snapshot {literal(snapshot)}")
            connection.execute(query("set_up_transaction"))
            if snapshot:
                # A TRUNCATE that waits for the run would block this reader, which the run is
                # waiting for. Postgres cannot see that deadlock, so give way and start again.
                connection.execute("set local lock_timeout = '3s'")
            connection.execute("set local jit = off; set local work_mem = '64MB'")
            yield connection

    @contextmanager
    def _arrow(self) -> Iterator[ArrowConnection]:
        with self.translated_errors(), connected(self._conninfo) as connection:
            yield connection

    @contextmanager
    def translated_errors(self) -> Iterator[None]:
        """Turn the drivers' errors into one line, typed as passing or final."""
        try:
            yield
        except sqlalchemy.exc.DBAPIError as error:
            raise self._translated(error.orig or error) from None
        except (psycopg.Error, adbc_driver_manager.Error) as error:
            raise self._translated(error) from None

    def _translated(self, error: BaseException) -> CrossdockError:
        text = str(error)
        stated = re.search(r"SQLSTATE: (\w{5})", text)
        state = getattr(error, "sqlstate", None) or (stated[1] if stated else "")
        reason = re.split(r"(?:ERROR|FATAL): +|failed: |\[libpq\] ", text.partition("\n")[0])[-1]
        if password := self._options.get("password"):
            reason = re.sub(rf"(?<![\w\"]){re.escape(password)}(?![\w\"])", "***", reason)
        reason = reason.strip().rstrip(".")
        where = ":".join(self._options[k] for k in ("host", "port") if k in self._options)
        server = f"Postgres at {where or 'its default address'}"
        # An error in the middle of a result has no state, and only its severity tells.
        is_lost = not state and ("ERROR:" not in text or bool(_PASSING.search(text)))
        is_lost &= "libpq" in text or isinstance(error, psycopg.OperationalError)
        if is_lost and _REFUSALS.search(reason):
            return CrossdockError(f"{server} refused the login: {reason}. Check {self._setting}.")
        if state == "53300" or (is_lost and _FULL.search(reason)):
            return TransientError(
                f"{server} has no connection left: {reason}. Raise that limit, or lower "
                "parallel_batches or dask_batches."
            )
        if state == "55P03":
            return LockedError(f"{server} has a table locked by another job. Try again.")
        if is_lost or state.startswith(_TRANSIENT_STATES) or _LOST_SNAPSHOT.match(reason):
            return TransientError(
                f"Cannot reach {server}: {reason}. Check that it runs, and check {self._setting}."
            )
        if state.startswith(("P0", "22")) or isinstance(error, psycopg.DataError):
            return RefusedError(f"{server} says: {reason}.")
        remedy = " Grant that right, or use a role that has it." if state == "42501" else ""
        return CrossdockError(f"{server} says: {reason}.{remedy}")


def _parsed(url: str, setting: str) -> dict[str, str]:
    # Neither the URL nor libpq's complaint is repeated: both may hold the password.
    wrong = UsageError(
        f"{setting} is not a Postgres URL. Write postgresql://user:password@host:5432/database, "
        "with %40 for an @, %2F for a / and %25 for a % in the password."
    )
    url = re.sub(r"^postgres(ql)?(\+\w+)?://", "postgresql://", url.strip())
    try:
        options = {key: str(value) for key, value in conninfo_to_dict(url).items()}
    except psycopg.ProgrammingError:
        raise wrong from None
    spilled = "@" in options.get("dbname", "") or "@" in options.get("host", "").split("/")[0]
    if spilled or not re.fullmatch(r"[\d,]*", options.get("port", "")):
        raise wrong
    return options


def lock_planner(transaction: Transaction) -> None:
    """Wait for the planner's lock. It ends with the transaction, its process or its connection."""
    transaction.run("wait_patiently")
    if not transaction.run("try_lock_planner").scalar_one():
        progress("Waiting for another run to finish")
        transaction.run("lock_planner")
