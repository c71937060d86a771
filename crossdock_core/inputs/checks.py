"""What breaks a table's Pandera schema, or a rule across tables, becomes findings."""

from collections.abc import Iterable
from dataclasses import dataclass

import pandera.polars as pa
import polars as pl
from pandera.config import ValidationDepth, config_context
from pandera.errors import SchemaError, SchemaErrorReason, SchemaErrors

from crossdock_core.findings import Severity, combine, found, number
from crossdock_core.inputs.schema import Table


@dataclass(frozen=True)
class Rule:
    column: str
    holds: pl.Expr  # null counts as true
    message: str | pl.Expr
    severity: Severity = "error"


def schema_errors(rows: pl.DataFrame, schema: pa.DataFrameSchema) -> list[SchemaError]:
    """Return all the errors that Pandera finds. Its environment variables cannot turn this off."""
    try:
        with config_context(True, ValidationDepth.SCHEMA_AND_DATA):
            if not rows.is_empty():
                schema.validate(rows, lazy=True)
    except SchemaErrors as errors:
        return errors.schema_errors
    return []


def broken_rules(rows: pl.DataFrame, table: Table, may_repeat: bool = True) -> list[Rule]:
    """Return the parts of the table's schema that some of `rows` break, each with its remedy."""
    repeats = may_repeat and table.key and rows[list(table.key)].is_duplicated().any()
    if rows.is_empty() or (not repeats and table.surely_accepts(rows)):
        return []
    schema = table.schema if may_repeat else table.schema_without_key
    return [_as_rule(error, table) for error in schema_errors(rows, schema)]


def _as_rule(error: SchemaError, table: Table) -> Rule:
    name = error.schema.name
    if error.reason_code is SchemaErrorReason.DUPLICATES:
        message = "Appears in more than one row. Keep one of them."
        return Rule(table.key[0], pl.struct(table.key).is_unique(), message)
    if error.reason_code is SchemaErrorReason.SERIES_CONTAINS_NULLS:
        return Rule(name, pl.col(name).is_not_null(), "Is empty. Fill it in.")
    if error.reason_code is not SchemaErrorReason.DATAFRAME_CHECK:
        raise error  # the readers give every column its type, so this is a fault of ours
    check, holds = error.check, pl.lit(error.check_output.to_series())
    if isinstance(error.schema, pa.DataFrameSchema):
        return Rule(check.name, holds, check.error)
    value = pl.col(name)
    if table.kinds[name] == "text":
        return Rule(name, holds, pl.format("Is '{}'. " + check.error, value))
    remedy = (
        pl.when(value.is_finite(), value > check.statistics["max_value"])
        .then(pl.lit(f"Enter at most {check.statistics['most']}."))
        .otherwise(pl.lit(check.error))
    )
    shown = pl.when(value.is_nan()).then(pl.lit("empty, or no number")).otherwise(number(value, 9))
    return Rule(name, holds, pl.format("Is {}. {}", shown, remedy))


def findings_of(rows: pl.DataFrame, table: Table, rules: Iterable[Rule]) -> pl.DataFrame:
    """Return a finding for every row and every rule that it breaks."""
    return combine(
        found(rows.filter(~r.holds), r.severity, table.name, r.column, r.message, table.named_by)
        for r in rules
        if rows.height and r.column in rows
    )


def is_listed(column: str, known: Iterable[str]) -> pl.Expr:
    return pl.col(column).is_in(pl.Series([pl.Series(list(known), dtype=pl.String)]))


def set_aside(column: str, holds: pl.Expr, tables: str, hint: pl.Expr | str = "") -> Rule:
    text = f"Is not in {tables}, so the row is set aside. Add it there or remove the row."
    return Rule(column, holds, pl.lit(text) + hint, "warning")
