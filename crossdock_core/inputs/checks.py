"""Pandera judges the values; each failure becomes a finding that says what to do."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandera.polars as pa
import polars as pl

from crossdock_core.findings import Severity, combine, found, number
from crossdock_core.inputs.tables import Column, Table


@dataclass(frozen=True)
class Rule:
    column: str
    holds: pl.Expr  # null counts as true
    message: str | pl.Expr
    severity: Severity = "error"


def judge(rows: pl.DataFrame, table: Table, rules: Sequence[Rule]) -> pl.DataFrame:
    """A finding for every row and rule that it breaks."""
    rules = [rule for rule in rules if rule.column in rows]
    schema = pa.DataFrameSchema(
        checks=[_check(str(index), rule.holds) for index, rule in enumerate(rules)],
        name=table.name,
    )
    try:
        schema.validate(rows, lazy=True)  # an eager frame: on a lazy one Pandera skips the values
    except pa.errors.SchemaErrors as errors:
        broken = [rules[int(error.check.name)] for error in errors.schema_errors]
        return combine(
            found(
                rows.filter(~rule.holds),
                rule.severity,
                table.name,
                rule.column,
                rule.message,
                table.key or table.named_by,
            )
            for rule in broken
        )
    return combine([])


def _check(name: str, holds: pl.Expr) -> pa.Check:
    # One verdict for the frame: Pandera would otherwise render each failing row as JSON text.
    return pa.Check(
        lambda data: bool(data.lazyframe.select(holds.all()).collect().item()), name=name
    )


def is_sound(column: Column) -> pl.Expr:
    """Within bounds. NaN sorts above every number in Polars, so it fails, as infinity does."""
    assert column.bounds
    value = pl.col(column.name)
    within = value.is_between(*column.bounds)
    return within & (value % 1 == 0) if column.kind == "integer" else within


def value_rules(table: Table) -> list[Rule]:
    """The rules that follow from the table's definition."""
    rules = []
    for column in table.columns:
        value = pl.col(column.name)
        if column.required and column.kind != "text":
            rules.append(Rule(column.name, value.is_not_null(), "Is empty. Fill it in."))
        if column.bounds:
            low, high = (f"{bound:,f}".rstrip("0").rstrip(".") for bound in column.bounds)
            span = f"of {low} or more" if low == "0" and len(high) > 8 else f"from {low} to {high}"
            wanted = "whole" if column.kind == "integer" else "finite"
            message = (
                pl.when(value.is_finite() & (value > column.bounds[1]))
                .then(pl.format(f"Is {{}}. Enter at most {high}.", number(value, 9)))
                .otherwise(pl.format(f"Is {{}}. Enter a {wanted} number {span}.", number(value, 9)))
            )
            rules.append(Rule(column.name, is_sound(column), message))
    if table.one_of:
        first, second = table.one_of
        either = pl.col(first).is_not_null() | pl.col(second).is_not_null()
        rules.append(Rule(first, either, f"Is empty, and so is {second}. Fill in one of them."))
    return rules


def appears_once(table: Table, is_first: pl.Expr) -> Rule:
    return Rule(table.key[0], is_first, "Appears in more than one row. Keep one of them.")


def is_listed(column: str, known: Iterable[str]) -> pl.Expr:
    return pl.col(column).is_in(pl.Series(list(known), dtype=pl.String).implode())


def set_aside(column: str, holds: pl.Expr, tables: str) -> Rule:
    message = f"Is not in {tables}, so the row is set aside. Add it there or remove the row."
    return Rule(column, holds, message, "warning")
