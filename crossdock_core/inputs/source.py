"""What planning asks of its inputs, and the answer when they are frames in memory."""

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

    def stated_stores(self, store_ids: Sequence[str]) -> list[str]:
        """Those of these stores that have a `demand` row."""

    def last_count(self, up_to: date) -> date | None: ...

    def longest_period(self) -> int:
        """The most `days` that a row of sales has."""

    def sales_span(self, before: date, longest: int) -> Window | None:
        """The first and last day of the sales that lie wholly before a day."""

    def selling_days(self, window: Window, store_ids: Sequence[str]) -> pl.DataFrame:
        """Each `store_id` and `sale_date` in the window that has a row, with its `days`."""

    def sales(self, window: Window, scope: Scope) -> pl.DataFrame:
        """The rows dated in the window. An empty quantity counts as NaN, and empty days as 1."""

    def units_sold(self, window: Window) -> float: ...

    def sales_version(self, before: date, scope: Scope) -> pl.DataFrame:
        """Each `item_id` with sales before a day, and a `version` that changes when those do."""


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
        return rows.select("item_id", version=rows.hash_rows()).group_by("item_id").sum()


def identifying_columns(table: Table) -> list[str]:
    names = ["item_id", table.location_column, *(["sale_date"] if table is SALES else [])]
    return [name for name in names if table.schema.columns[name].required]


_DAYS = pl.col("days").fill_nan(None).fill_null(1)


def _within(window: Window) -> pl.Expr:
    return pl.col("sale_date").is_between(window.first, window.last)
