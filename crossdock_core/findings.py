"""A finding is a row of a frame that says what is wrong or doubtful in the data."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Literal

import polars as pl

from crossdock_core.frames import FINDINGS

Severity = Literal["error", "warning"]
COLUMNS = ("severity", "group_id", "table_name", "row_key", "column_name", "message")
SUBJECTS = ("item_id", "location_id", "supplier_id")  # these decide which groups an error holds
_NONE = FINDINGS.to_frame()
MOST_ALIKE = 1000
IS_ERROR = pl.col("severity") == "error"
# What is left of a message without its names and numbers, which like findings have in common.
KIND = pl.col("message").str.replace_all(r"'.*'|\S*\d\S*", "").str.head(24)


def found(
    rows: pl.DataFrame,
    severity: Severity,
    table: str,
    column: str | None,
    message: str | pl.Expr,
    named_by: Sequence[str] = ("group_id",),
) -> pl.DataFrame:
    """Return one finding for each of `rows`, whose row key spells out the columns `named_by`."""
    if rows.is_empty():
        return _NONE
    text = pl.lit(message) if isinstance(message, str) else message
    keys = [pl.format(name + "={}", pl.col(name).cast(pl.String)) for name in named_by]
    row_key = pl.concat_str(keys, separator=", ", ignore_nulls=True) if keys else pl.lit(None)
    carried = {name: name for name in ("group_id", *SUBJECTS) if name in rows}
    if location := next((name for name in named_by if name in ("store_id", "warehouse_id")), None):
        carried["location_id"] = location
    values: dict[str, pl.Expr] = {name: pl.col(source) for name, source in carried.items()} | {
        "severity": pl.lit(severity),
        "table_name": pl.lit(table),
        "row_key": row_key,
        "column_name": pl.lit(column),
        "message": text,
        "rule": pl.lit(f"{table}.{column}.{severity}"),
    }
    return rows.with_columns(
        values.get(name, pl.lit(None)).cast(pl.String).alias(name) for name in FINDINGS
    ).select(FINDINGS.names())


def note(severity: Severity, table: str, column: str | None, message: str) -> pl.DataFrame:
    """Return one finding about a whole table."""
    row = {"severity": severity, "table_name": table, "column_name": column, "message": message}
    return pl.DataFrame([row | {"rule": f"{table}.{column}.{severity}"}], FINDINGS)


def combine(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    some = [part for part in parts if part is not _NONE]
    return pl.concat([_NONE, *some], how="diagonal") if some else _NONE


def ordered(findings: pl.DataFrame) -> pl.DataFrame:
    """Return each finding once, errors first, in an order that does not depend on the input's."""
    return findings.select(COLUMNS).unique().sort(COLUMNS, nulls_last=True)


def capped(findings: pl.DataFrame) -> pl.DataFrame:
    """Return at most `MOST_ALIKE` findings per group and rule, as a broken feed has millions."""
    if findings.height <= MOST_ALIKE:
        return findings
    alike = ("group_id", "rule")
    left_out = pl.len().over(alike) - MOST_ALIKE
    position = pl.int_range(1, pl.len() + 1).over(alike)
    suffix = pl.format(" {} more rows with findings on this column are not listed.", left_out)
    is_last = (position == MOST_ALIKE) & (left_out > 0)
    return (
        findings.sort("row_key", "message")
        .with_columns(pl.col("message") + pl.when(is_last).then(suffix).otherwise(pl.lit("")))
        .filter(position <= MOST_ALIKE)
    )


def number(value: str | pl.Expr, decimals: int = 2) -> pl.Expr:
    """Return an expression that writes a number as it reads in a message."""
    column = pl.col(value) if isinstance(value, str) else value
    return column.cast(pl.Float64).round(decimals).cast(pl.String).str.strip_suffix(".0")


def units(value: float | Decimal) -> str:
    """Write one quantity for a message, with all of its decimals."""
    return f"{value:z,.6f}".rstrip("0").rstrip(".")
