"""`Source` is what planning asks of its inputs, and `FrameSource` answers it from memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Protocol

import polars as pl

from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.tables import DEMAND, MOST_PERIOD, SALES, STOCK


@dataclass(frozen=True)
class Window:
    """Demand is estimated from the sales of these days, both ends included."""

    first: date
    last: date


@dataclass(frozen=True)
class Scope:
    """A scope picks the rows of a large table that one batch reads."""

    item_ids: Sequence[str]
    # Named by exclusion, so that rows of unknown locations are seen and reported.
    other_location_ids: Sequence[str] = ()


class Source(Protocol):
    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame: ...

    def has_rows(self, table: Table) -> bool: ...

    def item_ids(self, table: Table) -> list[str]:
        """Return the distinct item ids in a large table."""

    def has_incomplete_rows(self, table: Table) -> bool:
        """Say whether any row lacks its item, its location or its sale date."""

    def stated_stores(self, store_ids: Sequence[str]) -> list[str]:
        """Return those of these stores that have a `demand` row."""

    def last_count(self, up_to: date) -> date | None: ...

    def longest_period(self) -> int:
        """Return the most `days` that a row of sales has."""

    def sales_span(self, before: date, longest: int) -> Window | None:
        """Return the first and last day of the sales that lie wholly before a day."""

    def selling_days(self, window: Window, store_ids: Sequence[str]) -> pl.DataFrame:
        """Return each `store_id` and `sale_date` in the window that has a row, with its `days`."""

    def sales(self, window: Window, scope: Scope) -> pl.DataFrame:
        """Return the rows dated in the window. An empty quantity is NaN, and empty days are 1."""

    def units_sold(self, window: Window) -> float: ...

    def sales_version(self, before: date, scope: Scope) -> pl.DataFrame:
        """Return each `item_id` sold before a day, and a `version` that follows those sales."""


class FrameSource:
    """This source holds the inputs as frames that have their tables' columns and types."""

    def __init__(self, frames: Mapping[str, pl.DataFrame]) -> None:
        self.frames = frames

    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame:
        rows = self.frames.get(table.name, table.empty())
        if scope is None or rows.is_empty():
            return rows
        return rows.filter(
            is_listed("item_id", scope.item_ids),
            (~is_listed(table.location_column, scope.other_location_ids)).fill_null(
                table.location_column not in identifying_columns(table)
            ),
        )

    def has_rows(self, table: Table) -> bool:
        return not self.read(table).is_empty()

    def item_ids(self, table: Table) -> list[str]:
        return self.read(table)["item_id"].drop_nulls().unique().to_list()

    def has_incomplete_rows(self, table: Table) -> bool:
        return any(self.read(table)[name].has_nulls() for name in identifying_columns(table))

    def stated_stores(self, store_ids: Sequence[str]) -> list[str]:
        return sorted(set(self.read(DEMAND)["store_id"].unique()) & set(store_ids))

    def last_count(self, up_to: date) -> date | None:
        day: date | None = (
            self.read(STOCK).filter(pl.col("as_of") <= up_to).select(pl.max("as_of")).item()
        )
        return day

    def longest_period(self) -> int:
        sales = self.read(SALES)
        if not sales["days"].count():
            return 1
        return int(sales.select(_DAYS.max().clip(1, MOST_PERIOD)).item())

    def sales_span(self, before: date, longest: int) -> Window | None:
        sales, last = self.read(SALES), pl.col("sale_date")
        if longest > 1:
            last += pl.duration(days=_DAYS.clip(1, longest) - 1)
        span = sales.select(pl.min("sale_date"), last=last.filter(last < before).max()).row(0)
        return Window(*span) if span[1] else None

    def selling_days(self, window: Window, store_ids: Sequence[str]) -> pl.DataFrame:
        return (
            self.read(SALES).filter(_within(window)).select("store_id", "sale_date", _DAYS).unique()
        )

    def sales(self, window: Window, scope: Scope) -> pl.DataFrame:
        rows = FrameSource({"sales": self.read(SALES).filter(_within(window))}).read(SALES, scope)
        return rows.with_columns(
            pl.col("quantity").fill_null(float("nan")), pl.col("days").fill_null(1)
        )

    def units_sold(self, window: Window) -> float:
        units = self.read(SALES).filter(_within(window), pl.col("quantity").is_finite())["quantity"]
        return float(units.clip(0).sum())

    def sales_version(self, before: date, scope: Scope) -> pl.DataFrame:
        rows = self.read(SALES).filter(pl.col("sale_date") < before)
        # Grouping by a number takes half as long as grouping by a text.
        hashes = rows.select("item_id", item=pl.col("item_id").hash(), version=rows.hash_rows())
        return hashes.group_by("item").agg(pl.first("item_id"), pl.sum("version")).drop("item")


def identifying_columns(table: Table) -> list[str]:
    names = ["item_id", table.location_column, *(["sale_date"] if table is SALES else [])]
    return [name for name in names if table.schema.columns[name].required]


_DAYS = pl.col("days").fill_nan(None).fill_null(1)


def _within(window: Window) -> pl.Expr:
    return pl.col("sale_date").is_between(window.first, window.last)
