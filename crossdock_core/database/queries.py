"""The named queries in sql/queries."""

import re
from functools import cache
from importlib.resources import files

from psycopg import sql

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


def rendered(name: str, rows: str = "", **parameters: object) -> str:
    """A query with its parameters quoted in place, since COPY cannot bind any."""
    return rows.join(
        _PARAMETER.sub(lambda match: literal(parameters[match[1]]), part)
        for part in query(name).split("{rows}")
    )
