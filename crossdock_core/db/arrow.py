"""The Arrow driver moves whole frames to and from Postgres by binary COPY."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import Lock
from typing import Any

import adbc_driver_postgresql
import polars as pl
from adbc_driver_manager import AdbcConnection, AdbcDatabase, AdbcStatement, OperationalError

from crossdock_core.db.queries import rendered

_connecting = Lock()


class ArrowConnection:
    def __init__(self, connection: AdbcConnection) -> None:
        self._connection = connection

    def execute(self, sql: str) -> int:
        """Run a statement, and return the number of rows affected."""
        with AdbcStatement(self._connection) as statement:
            statement.set_sql_query(sql)
            return int(statement.execute_update())

    def select(self, sql: str) -> pl.DataFrame:
        with AdbcStatement(self._connection) as statement:
            statement.set_sql_query(sql)
            stream, _ = statement.execute_query()
            try:
                return pl.DataFrame(stream)
            except pl.exceptions.ComputeError as error:  # the server's error, met in mid-stream
                raise OperationalError(str(error), status_code=0) from None

    def frame(self, query_name: str, /, **parameters: Any) -> pl.DataFrame:
        return self.select(rendered(query_name, **parameters))

    def append(self, table: str, rows: pl.DataFrame, **key: int) -> None:
        """Add rows to one of our tables, each with the columns of `key`."""
        if rows.is_empty():
            return
        rows = rows.with_columns(pl.lit(value, pl.Int64).alias(name) for name, value in key.items())
        target = {"target_db_schema": "crossdock", "target_table": table}
        options = target | {"mode": "adbc.ingest.mode.append"}
        with AdbcStatement(self._connection) as statement:
            statement.set_options(**{f"adbc.ingest.{k}": value for k, value in options.items()})
            statement.bind_stream(rows.__arrow_c_stream__())
            statement.execute_update()


@contextmanager
def connected(conninfo: str) -> Iterator[ArrowConnection]:
    with _connecting:
        connection = AdbcConnection(_driver(conninfo))
    try:
        yield ArrowConnection(connection)
    finally:
        with _connecting:
            connection.close()


@lru_cache(maxsize=8)
def _driver(conninfo: str) -> AdbcDatabase:
    """Return a driver that is kept, because setting one up reads all of the server's types."""
    driver: AdbcDatabase = adbc_driver_postgresql.connect(conninfo)
    return driver
