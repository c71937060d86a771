"""From pairs to the sums that the model needs: D_i., D_.j, D_.., A, A', Δ and β."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from crossdock_core.arrays import Ints, positions
from crossdock_core.findings import IS_ERROR, combine
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.common import Limits
from crossdock_core.model.optimum import Totals
from crossdock_core.model.weekdays import SHORTEST_GAP
from crossdock_core.schedule.groups import Grouping

TOTALS = ("inbound_cost", "delivery_cost", "store_holding", "warehouse_holding")
PAIR_SUMS = ("group", "item", "store", "annual_demand", "annual_level", "store_holding")


@dataclass(frozen=True)
class Plan:
    """Some groups at four levels. Each stage adds its columns. All are sorted by `group` first."""

    groups: pl.DataFrame
    items: pl.DataFrame  # then by item
    stores: pl.DataFrame  # then by store
    pairs: pl.DataFrame  # then by store and item
    findings: pl.DataFrame  # so far, each with its group

    def __len__(self) -> int:
        return self.groups.height

    @cached_property
    def positions(self) -> tuple[Ints, Ints]:
        """Each pair's row of `items`, and of `stores`."""
        return (
            position_in(self.items, self.pairs, "item"),
            position_in(self.stores, self.pairs, "store"),
        )

    def with_findings(self, more: pl.DataFrame) -> "Plan":
        """An error holds its group, which then leaves the plan and keeps its last good one."""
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
        """The part of the plan that a batch's `pairs` belong to."""
        if not pairs["group"].unique().is_in(self.groups["group"].implode()).all():
            pairs = pairs.filter(pl.col("group").is_in(self.groups["group"].implode()))
        members = pairs.select("group", "item").unique()
        groups, items, stores = (
            rows.join(members, on=key, how="semi", maintain_order="left")
            for rows, key in (
                (self.groups, "group"),
                (self.items, members.columns),
                (self.stores, "group"),
            )
        )
        return Plan(groups, items, stores, pairs, combine([]))

    def without_pairs(self) -> "Plan":
        """For the batches, which have their own."""
        return replace(self, pairs=self.pairs.clear())

    def with_group_columns(self, **columns: pl.Expr | pl.Series) -> "Plan":
        return replace(self, groups=self.groups.with_columns(**columns))

    @property
    def totals(self) -> Totals:
        return totals_of(self.groups)

    @property
    def limits(self) -> Limits:
        return limits_of(self.groups)


def limits_of(groups: pl.DataFrame) -> Limits:
    names = ("store_gap_days", "supplier_gap_days", "max_cycle_days")
    return Limits(*(groups[name].to_numpy() for name in names))


def totals_of(groups: pl.DataFrame) -> Totals:
    return Totals(*(groups[name].to_numpy() for name in TOTALS))


def position_in(members: pl.DataFrame, pairs: pl.DataFrame, column: str) -> Ints:
    """For each pair, its row among a plan's items or stores."""
    key = pl.col("group") * 2**32 + pl.col(column)
    keys, wanted = (frame.select(key).to_series().to_numpy() for frame in (members, pairs))
    return positions(keys, wanted)


def sums(rows: pl.DataFrame, keys: list[str], *columns: str) -> pl.DataFrame:
    """Sum in row order. Polars' own `sum` may add in any order, and floats would then differ."""
    listed = rows.group_by(keys).agg(*columns).sort(keys)
    return listed.with_columns(pl.col(*columns).list.sum())


def pairs_of(rates: pl.DataFrame, grouping: Grouping) -> pl.DataFrame:
    """Each pair with its `group` and its holding cost, in a plan's order."""
    master = grouping.master
    pairs = rates.rename({"location": "store"}).with_columns(
        group=grouping.group_of("item", "store"),
        store_unit_holding=_holding_cost(master, master.stores, "store"),
    )
    holding = pl.col("store_unit_holding") * pl.col("annual_demand") / 2
    return in_order(pairs.with_columns(store_holding=holding), master)


def in_order(pairs: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    place = pl.col("group") * master.stores.height + pl.col("store")
    return pairs.sort(place * master.items.height + pl.col("item"))


@dataclass(frozen=True)
class Sums:
    """Of each group's pairs, by item and by store. They stay apart by `part`, so that they add up
    in the same order however they were batched."""

    items: pl.DataFrame
    stores: pl.DataFrame
    pairs: pl.DataFrame | None  # where a schedule needs them one by one

    @classmethod
    def of(cls, pairs: pl.DataFrame, grouping: Grouping, with_pairs: bool) -> "Sums":
        parts = pairs.with_columns(part=pl.lit(grouping.slice_of).gather("item"))
        return cls(
            sums(pairs, ["group", "item"], "annual_demand", "annual_level"),
            sums(parts, ["group", "store", "part"], "annual_demand", "store_holding"),
            pairs.select(PAIR_SUMS) if with_pairs else None,
        )

    @classmethod
    def joined(cls, batches: Sequence["Sums"], master: MasterData) -> "Sums":
        if len(batches) == 1:
            return batches[0]
        pairs = [each.pairs for each in batches if each.pairs is not None]
        return cls(
            pl.concat(each.items for each in batches),
            pl.concat(each.stores for each in batches),
            in_order(pl.concat(pairs), master) if pairs else None,
        )


def plan_of(rates: pl.DataFrame, grouping: Grouping) -> Plan:
    """For whole groups at once, with all that is known of their pairs."""
    pairs = pairs_of(rates, grouping)
    return summed(replace(Sums.of(pairs, grouping, False), pairs=pairs), grouping)


def _holding_cost(master: MasterData, places: pl.DataFrame, number: str | pl.Expr) -> pl.Expr:
    rate, unit_cost = (
        look_up(places, "holding_rate", number),
        look_up(master.items, "unit_cost", "item"),
    )
    return look_up(places, "holding_cost", number) + rate * unit_cost


def summed(parts: Sums, grouping: Grouping) -> Plan:
    """The annual demands D_ij by item, store and group, with Δ and β (Eqs. 9, 10)."""
    master, annual_demand = grouping.master, pl.col("annual_demand")
    items, stores, suppliers = master.items, master.stores, master.suppliers
    gap = pl.lit(pl.Series(SHORTEST_GAP))
    group_stores = sums(
        parts.stores.sort("part"), ["group", "store"], "annual_demand", "store_holding"
    ).with_columns(
        *(look_up(stores, name, "store") for name in ("store_id", "order_cost", "lead_days")),
        gap=gap.gather(look_up(stores, "weekdays", "store")),
    )
    item_columns = ("item_id", "supplier_id", "supplier", "order_cost", "max_cycle_days")
    warehouse = look_up(grouping.groups, "warehouse", "group")
    group_items = (
        parts.items.sort("group", "item")
        .with_columns(
            *(look_up(items, name, "item") for name in item_columns),
            warehouse_unit_holding=_holding_cost(master, master.warehouses, warehouse),
        )
        .with_columns(
            warehouse_holding=pl.col("warehouse_unit_holding") * annual_demand / 2,
            supplier_cost=look_up(suppliers, "order_cost", "supplier"),
            lead_days=look_up(suppliers, "lead_days", "supplier"),
            gap=gap.gather(look_up(suppliers, "weekdays", "supplier")),
        )
    )

    # A pair that is only forecast to sell gets orders, but has no part in the paper's model.
    once = pl.col("supplier_cost") * pl.struct("group", "supplier").is_first_distinct()
    inbound = group_items.filter(annual_demand > 0).with_columns(
        inbound_cost=pl.col("order_cost") + once
    )
    outbound = group_stores.filter(annual_demand > 0).rename({"order_cost": "delivery_cost"})
    totals = [
        sums(inbound, ["group"], "annual_demand", "inbound_cost", "warehouse_holding"),
        sums(outbound, ["group"], "delivery_cost", "store_holding"),
        group_items.group_by("group").agg(
            pl.min("max_cycle_days"), supplier_gap_days=pl.max("gap")
        ),
        group_stores.group_by("group").agg(store_gap_days=pl.max("gap")),
    ]
    groups = grouping.groups
    for total in totals:
        groups = groups.join(total, on="group", maintain_order="right")
    if (pairs := parts.pairs) is None:
        # Where all of a group's stores have one cycle, its first can stand for them all.
        store = group_stores["store"].gather(
            group_stores["group"].search_sorted(group_items["group"])
        )
        pairs = group_items.select("group", "item", store, "annual_demand")
    plan = Plan(groups.sort("group"), group_items, group_stores, pairs, combine([]))
    return plan.without(group_stores.join(groups, on="group", how="anti")["group"])


def from_groups(groups: pl.DataFrame, members: pl.DataFrame, column: str) -> pl.Series:
    """A column of the groups, repeated for their members."""
    return groups[column].gather(groups["group"].search_sorted(members["group"]))


_GROUPS = pl.Schema(
    {
        "group_id": pl.String,
        "policy": pl.String,
        "anchor_date": pl.Date,
        "annual_demand": pl.Float64,
        "accepted_demand": pl.Float64,
    }
)


def _members(id_column: str) -> pl.DataFrame:
    schema = {"group_id": pl.String, id_column: pl.String}
    days = dict.fromkeys(("cycle_days", "phase_days"), pl.Int64)
    return pl.DataFrame(schema=schema | {"annual_demand": pl.Float64} | days)


@dataclass(frozen=True)
class Previous:
    groups: pl.DataFrame = field(default_factory=_GROUPS.to_frame)
    items: pl.DataFrame = field(default_factory=lambda: _members("item_id"))
    stores: pl.DataFrame = field(default_factory=lambda: _members("store_id"))

    def only(self, groups: pl.DataFrame) -> "Previous":
        parts = (self.groups, self.items, self.stores)
        return Previous(*(rows.join(groups, on="group_id", how="semi") for rows in parts))
