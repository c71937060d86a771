"""What planning asks of its inputs, and the answer when they are frames in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol

import polars as pl

from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.tables import SALES

SALES_TOTALS = pl.Schema({**SALES.dtypes, "squares": pl.Float64()})


@dataclass(frozen=True)
class Window:
    """The days of sales that demand is estimated from, both ends included."""

    first: date
    last: date


@dataclass(frozen=True)
class Scope:
    """The rows of a large table that one batch reads."""

    item_ids: Sequence[str]
    # Named by exclusion, so that rows of unknown locations are seen and reported.
    other_location_ids: Sequence[str] = ()


class Source(Protocol):
    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame: ...

    def has_rows(self, table: Table) -> bool: ...

    def item_ids(self, table: Table) -> list[str]:
        """The distinct item ids in a large table."""

    def has_incomplete_rows(self, table: Table) -> bool:
        """Whether a row lacks its item, its location or its sale date."""

    def sales_span(self, before: date) -> Window | None:
        """The first and last sale date before a day."""

    def selling_days(self, window: Window, store_ids: Sequence[str]) -> pl.DataFrame:
        """Each `store_id` and `sale_date` in the window that has a row."""

    def sales_totals(self, window: Window, scope: Scope, with_squares: bool) -> pl.DataFrame:
        """Per pair: the first `sale_date`, the net `quantity` and, if asked for,
        the sum of the `squares` of each day's net quantity. An empty quantity counts as NaN."""


class FrameSource:
    """Inputs as frames that have their tables' columns and types."""

    def __init__(self, frames: Mapping[str, pl.DataFrame]) -> None:
        self.frames = frames

    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame:
        rows = self.frames.get(table.name, table.empty())
        if scope is None or rows.is_empty():
            return rows
        return rows.filter(
            is_listed("item_id", scope.item_ids),
            ~is_listed(table.location_column, scope.other_location_ids),
        )

    def has_rows(self, table: Table) -> bool:
        return not self.read(table).is_empty()

    def item_ids(self, table: Table) -> list[str]:
        return self.read(table)["item_id"].drop_nulls().unique().to_list()

    def has_incomplete_rows(self, table: Table) -> bool:
        return any(self.read(table)[name].has_nulls() for name in identifying_columns(table))

    def sales_span(self, before: date) -> Window | None:
        days = self.read(SALES).select("sale_date").filter(pl.col("sale_date") < before)
        if days.is_empty():
            return None
        return Window(days.min().item(), days.max().item())

    def selling_days(self, window: Window, store_ids: Sequence[str]) -> pl.DataFrame:
        sales = self.read(SALES).filter(_within(window), is_listed("store_id", store_ids))
        return sales.select("store_id", "sale_date").unique()

    def sales_totals(self, window: Window, scope: Scope, with_squares: bool) -> pl.DataFrame:
        quantity = pl.col("quantity")
        return (
            self.read(SALES, scope)
            .filter(_within(window))
            .group_by("item_id", "store_id", "sale_date")
            .agg(quantity.fill_null(float("nan")).sum())
            .group_by("item_id", "store_id")
            .agg(
                pl.min("sale_date"),
                quantity.sum(),
                squares=(quantity**2).sum() if with_squares else pl.lit(None, pl.Float64),
            )
        )


def identifying_columns(table: Table) -> list[str]:
    return ["item_id", table.location_column, *(["sale_date"] if table is SALES else [])]


def _within(window: Window) -> pl.Expr:
    return pl.col("sale_date").is_between(window.first, window.last)
