"""A table's Pandera schema is built from these parts, and other code reads it through `Table`."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import pandera.polars as pa
import polars as pl

Kind = Literal["text", "number", "integer", "date", "boolean"]
DTYPES: dict[Kind, pl.DataType] = {
    "text": pl.String(),
    "number": pl.Float64(),
    "integer": pl.Float64(),  # so that 2.9 is reported, not rounded
    "date": pl.Date(),
    "boolean": pl.Boolean(),
}


@dataclass(frozen=True, eq=False)
class Table:
    """This describes an input table. All that it knows comes from its schema."""

    schema: pa.DataFrameSchema

    @property
    def name(self) -> str:
        return str(self.schema.name)

    @property
    def columns(self) -> list[pa.Column]:
        return list(self.schema.columns.values())

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        return {name: column.metadata["kind"] for name, column in self.schema.columns.items()}

    @cached_property
    def dtypes(self) -> pl.Schema:
        return pl.Schema({name: DTYPES[kind] for name, kind in self.kinds.items()})

    @property
    def key(self) -> list[str]:
        return list(self.schema.unique or ())

    @property
    def named_by(self) -> list[str]:
        """List the columns that tell the table's rows apart in a message."""
        return self.key or list((self.schema.metadata or {})["named_by"])

    @property
    def one_of(self) -> tuple[str, ...]:
        """List the columns of which a row needs at least one."""
        return tuple((self.schema.metadata or {})["one_of"])

    @property
    def amount(self) -> str | None:
        """Name the column of units, if rows of the table can be added up."""
        return next((n for n in ("quantity", "on_hand", "annual_demand") if n in self.kinds), None)

    @property
    def location_column(self) -> str:
        return "store_id" if "store_id" in self.kinds else "location_id"

    @cached_property
    def schema_without_key(self) -> pa.DataFrameSchema:
        schema = copy.copy(self.schema)
        schema.unique = None
        return schema

    def surely_accepts(self, rows: pl.DataFrame) -> bool:
        """Say whether the rows keep all of the schema but its key, in one query.

        Pandera takes milliseconds however few the rows. False means only that it must be asked.
        """
        types, lazy = rows.schema, rows.lazy()
        checks = [(check, "*") for check in self.schema.checks]
        for name, column in self.schema.columns.items():
            if types.get(name) != self.dtypes[name] or column.unique:
                return False
            if not column.nullable and rows[name].has_nulls():
                return False
            checks += [(check, name) for check in column.checks]
        if not all(hasattr(check, "holds") for check, _ in checks):
            return False
        holds = [check.holds(pa.PolarsData(lazy, name)).all() for check, name in checks]
        return not holds or bool(rows.select(pl.all_horizontal(holds)).item())

    def of_kind(self, *kinds: Kind) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def empty(self) -> pl.DataFrame:
        return self._no_rows.clear()

    @cached_property
    def _no_rows(self) -> pl.DataFrame:
        return self.dtypes.to_frame()


def table(
    name: str,
    description: str,
    /,
    key: tuple[str, ...] = (),
    named_by: tuple[str, ...] = (),
    one_of: tuple[str, ...] = (),
    checks: tuple[pa.Check, ...] = (),
    **columns: pa.Column,
) -> Table:
    if one_of:
        filled = pl.any_horizontal(pl.col(f"^({'|'.join(one_of)})$").is_not_null(), False)
        message = f"Is empty, and so is {one_of[1]}. Fill in one of them."
        checks = (*checks, row_check(one_of[0], filled, message))
    schema = pa.DataFrameSchema(
        columns,
        list(checks),
        name=name,
        description=description,
        unique=list(key) or None,
        metadata={"named_by": named_by, "one_of": one_of},
    )
    return Table(schema)


def column(kind: Kind, description: str, *checks: pa.Check, required: bool = False) -> pa.Column:
    return pa.Column(
        DTYPES[kind],
        list(checks),
        nullable=not required,
        required=required,
        coerce=True,
        description=description,
        metadata={"kind": kind},
    )


def between(low: float, high: float, whole: bool = False) -> pa.Check:
    """Return a check of a number's range. NaN fails, as Polars sorts it above infinity."""

    def holds(data: pa.PolarsData) -> pl.Expr:
        value = pl.col(data.key)
        return value.is_between(low, high) & (value % 1 == 0 if whole else True)

    least, most = (f"{bound:,f}".rstrip("0").rstrip(".") for bound in (low, high))
    span = f"of {least} or more" if low == 0 and len(most) > 8 else f"from {least} to {most}"
    span = f"above 0, up to {most}" if low > 0 and least == "0" else span
    remedy = f"Enter a {'whole' if whole else 'finite'} number {span}."
    return _check(holds, "in_range", remedy, statistics={"max_value": high, "most": most})


def readable_by(parse: Callable[[str], object], remedy: str) -> pa.Check:
    """Return a check that `parse` can read a text. It sees each distinct value once."""

    def holds(data: pa.PolarsData) -> pl.Expr:
        texts = data.lazyframe.select(pl.col(data.key).drop_nulls().unique()).collect().to_series()
        return pl.col(data.key).is_in(pl.Series(filter(parse, texts), dtype=pl.String).implode())

    return _check(holds, "readable", remedy)


def row_check(column_name: str, holds: pl.Expr, message: str) -> pa.Check:
    """Return a check across columns, whose findings point to `column_name`."""

    def if_there(data: pa.PolarsData) -> pl.Expr:
        lacking = set(holds.meta.root_names()) - set(data.lazyframe.collect_schema())
        return pl.lit(True) if lacking else holds  # a feed may leave optional columns out

    return _check(if_there, column_name, message)


def _check(
    holds: Callable[[pa.PolarsData], pl.Expr], name: str, error: str, **options: Any
) -> pa.Check:
    def verdict(data: pa.PolarsData) -> bool | pl.LazyFrame:
        # Sound rows are the rule, and Pandera takes one verdict twice as fast as one for each.
        rows = data.lazyframe.with_columns(verdict=holds(data).fill_null(True)).select("verdict")
        return bool(rows.select(pl.all().all()).collect(engine="in-memory").item()) or rows

    check = pa.Check(verdict, name=name, error=error, **options)
    vars(check)["holds"] = holds  # for `Table.surely_accepts`
    return check
