"""A plan holds some groups, with their items, stores and pairs. `frames.py` has its columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, positions
from crossdock_core.findings import IS_ERROR, combine
from crossdock_core.frames import PREVIOUS_GROUPS, PREVIOUS_ITEMS, PREVIOUS_STORES
from crossdock_core.model.common import Limits
from crossdock_core.model.optimum import Totals

TOTALS = ("inbound_cost", "delivery_cost", "store_holding", "warehouse_holding")


@dataclass(frozen=True)
class Plan:
    """Four frames describe some groups, and each is sorted by `group` first.

    Outside `schedule/` they have the columns of `PLAN_GROUPS`, `PLAN_ITEMS`, `PLAN_STORES` and,
    within a batch, `PLAN_PAIRS`. A row of `items` is called a group item.
    """

    groups: pl.DataFrame
    items: pl.DataFrame  # then by item
    stores: pl.DataFrame  # then by store
    pairs: pl.DataFrame  # then by store and item
    findings: pl.DataFrame  # so far, each with its group

    def __len__(self) -> int:
        return self.groups.height

    @cached_property
    def item_of(self) -> Ints:
        """Each pair belongs to this row of `items`."""
        return position_in(self.items, self.pairs, "item")

    @cached_property
    def store_of(self) -> Ints:
        """Each pair belongs to this row of `stores`."""
        return position_in(self.stores, self.pairs, "store")

    def pair_ids(self) -> pl.DataFrame:
        """Give each pair's `group_id`, `item_id` and `store_id`."""
        items = self.items["group_id", "item_id"][self.item_of]
        return items.with_columns(self.stores["store_id"][self.store_of])

    def with_group(self, members: pl.DataFrame, *columns: str) -> pl.DataFrame:
        """Add these columns of the groups to rows that have a `group`."""
        return members.hstack(self.groups[list(columns)][_rows_of(self.groups, members)])

    def with_findings(self, more: pl.DataFrame) -> "Plan":
        """Add findings. An error holds its group, which leaves the plan and keeps its last one."""
        if more.is_empty():
            return self
        held = self.groups.join(more.filter(IS_ERROR), on="group_id", how="semi")["group"]
        return replace(self.without(held), findings=combine([self.findings, more]))

    def without(self, groups: pl.Series) -> "Plan":
        if groups.is_empty():
            return self
        keep = ~pl.col("group").is_in(groups.implode())
        levels = (self.groups, self.items, self.stores, self.pairs)
        groups_, items, stores, pairs = (rows.filter(keep) for rows in levels)
        return Plan(groups_, items, stores, pairs, self.findings)

    def with_pairs(self, pairs: pl.DataFrame) -> "Plan":
        """Give the part of the plan that a batch's `pairs` belong to, with those pairs in it."""
        pairs = _kept(pairs, np.isin(pairs["group"].to_numpy(), self.groups["group"].to_numpy()))
        of_item = position_in(self.items, pairs, "item")
        items = _kept(self.items, np.bincount(of_item, minlength=self.items.height) > 0)
        groups, stores = (
            _kept(rows, np.isin(rows["group"].to_numpy(), items["group"].to_numpy()))
            for rows in (self.groups, self.stores)
        )
        return Plan(groups, items, stores, pairs, combine([]))

    def without_pairs(self) -> "Plan":
        return replace(self, pairs=self.pairs.clear())

    def with_group_columns(self, **columns: pl.Expr | pl.Series) -> "Plan":
        return replace(self, groups=self.groups.with_columns(**columns))


@dataclass(frozen=True)
class Previous:
    """The published plan of some groups is kept as far as the next plan depends on it."""

    groups: pl.DataFrame = field(default_factory=PREVIOUS_GROUPS.empty)
    items: pl.DataFrame = field(default_factory=PREVIOUS_ITEMS.empty)
    stores: pl.DataFrame = field(default_factory=PREVIOUS_STORES.empty)

    def only(self, groups: pl.DataFrame) -> "Previous":
        parts = (self.groups, self.items, self.stores)
        return Previous(*(rows.join(groups, on="group_id", how="semi") for rows in parts))


def limits_of(groups: pl.DataFrame) -> Limits:
    names = ("store_gap_days", "supplier_gap_days", "max_cycle_days")
    return Limits(*(groups[name].to_numpy() for name in names))


def totals_of(groups: pl.DataFrame) -> Totals:
    return Totals(*(groups[name].to_numpy() for name in TOTALS))


def position_in(members: pl.DataFrame, pairs: pl.DataFrame, column: str) -> Ints:
    """Find each pair's row among a plan's items or stores, whose number is in `column`."""
    keys, wanted = (
        rows["group"].to_numpy() * 2**32 + rows[column].to_numpy() for rows in (members, pairs)
    )
    return positions(keys, wanted)


def from_groups(groups: pl.DataFrame, members: pl.DataFrame, column: str) -> pl.Series:
    """Repeat a column of the groups for rows that have a `group`."""
    return groups[column][_rows_of(groups, members)]


def _rows_of(groups: pl.DataFrame, members: pl.DataFrame) -> Ints:
    return np.searchsorted(groups["group"].to_numpy(), members["group"].to_numpy())


def _kept(rows: pl.DataFrame, is_kept: Bools) -> pl.DataFrame:
    return rows if is_kept.all() else rows.filter(is_kept)


def longest_age(item_days: Ints, store_days: Ints) -> Ints:
    """Give the most days that two cycles keep a unit, at the warehouse and then in the store."""
    days: Ints = item_days - np.gcd(item_days, store_days) + store_days
    return days


def sums(rows: pl.DataFrame, keys: list[str], *columns: str) -> pl.DataFrame:
    """Sum in row order. Polars' own `sum` may add in any order, and floats would then differ."""
    listed = rows.group_by(keys).agg(*columns).sort(keys)
    return listed.with_columns(pl.col(*columns).list.sum())
