"""SQL text comes from the named queries in sql/queries, or from SQLAlchemy Core statements."""

import re
from functools import cache
from importlib.resources import files
from typing import Any

import sqlalchemy as sa
from psycopg import sql
from sqlalchemy.dialects.postgresql.base import PGDialect

Value = sa.ColumnElement[Any]
_DIALECT = PGDialect(paramstyle="named")  # type: ignore[no-untyped-call]
_PARAMETER = re.compile(r"(?<![:\w]):([a-z_]+)")


@cache
def _all() -> dict[str, str]:
    queries = {}
    for file in (files("crossdock_sql") / "queries").iterdir():
        for block in file.read_text(encoding="utf-8").split("-- name: ")[1:]:
            name, _, body = block.partition("\n")
            queries[name] = re.sub(r"(?m)^\s*--.*\n", "", body).strip().removesuffix(";")
    return queries


def query(name: str) -> str:
    return _all()[name]


def literal(value: object) -> str:
    return sql.Literal(value).as_string()


def identifier(*names: str) -> str:
    return sql.Identifier(*names).as_string()


def quoted(value: object, sql_type: str) -> Value:
    """Return a user's value for a Core statement. The driver quotes it, knowing every escape."""
    return sa.literal_column(f"{literal(value)}::{sql_type}")


def compiled(statement: sa.ClauseElement) -> str:
    """Return a statement's SQL with its values in place, since COPY cannot bind any."""
    return str(statement.compile(dialect=_DIALECT, compile_kwargs={"literal_binds": True}))


def rendered(name: str, rows: sa.Subquery | None = None, /, **parameters: object) -> str:
    """Return a named query with its parameters quoted in place, and `rows` where it says {rows}."""
    return ("" if rows is None else f"({compiled(rows.element)}) as {rows.name}").join(
        _PARAMETER.sub(lambda match: literal(parameters[match[1]]), part)
        for part in query(name).split("{rows}")
    )
