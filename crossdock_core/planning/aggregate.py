"""From pairs to the sums that the model needs: D_i., D_.j, D_.., A, A', Δ and β."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.findings import IS_ERROR, combine
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.common import Limits
from crossdock_core.model.optimum import Totals
from crossdock_core.model.weekdays import SHORTEST_GAP
from crossdock_core.planning.groups import Grouping

TOTALS = ("inbound_cost", "delivery_cost", "store_holding", "warehouse_holding")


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
    return np.searchsorted(keys, wanted)


def sums(rows: pl.DataFrame, keys: list[str], *columns: str) -> pl.DataFrame:
    """Sum in row order. Polars' own `sum` may add in any order, and floats would then differ."""
    listed = rows.group_by(keys).agg(*columns).sort(keys)
    return listed.with_columns(pl.col(*columns).list.sum())


def add_up(rates: pl.DataFrame, grouping: Grouping) -> Plan:
    """Sum each pair's annual demand D_ij by item, store and group, with Δ and β (Eqs. 9, 10)."""
    master = grouping.master
    pairs = rates.rename({"location": "store"}).with_columns(
        group=grouping.group_of("item", "store"),
        store_unit_holding=_holding_cost(master, master.stores, "store"),
    )
    return summed(
        pairs.with_columns(
            store_holding=pl.col("store_unit_holding") * pl.col("annual_demand") / 2
        ),
        grouping,
    )


def _holding_cost(master: MasterData, places: pl.DataFrame, number: str | pl.Expr) -> pl.Expr:
    rate, unit_cost = (
        look_up(places, "holding_rate", number),
        look_up(master.items, "unit_cost", "item"),
    )
    return look_up(places, "holding_cost", number) + rate * unit_cost


def summed(pairs: pl.DataFrame, grouping: Grouping) -> Plan:
    """The plan of pairs that have their `group`."""
    master, annual_demand = grouping.master, pl.col("annual_demand")
    items, stores, suppliers = master.items, master.stores, master.suppliers
    pairs = pairs.sort(
        (pl.col("group") * stores.height + pl.col("store")) * items.height + pl.col("item")
    )
    gap = pl.lit(pl.Series(SHORTEST_GAP))
    group_stores = sums(pairs, ["group", "store"], "annual_demand", "store_holding").with_columns(
        *(look_up(stores, name, "store") for name in ("store_id", "order_cost", "lead_days")),
        gap=gap.gather(look_up(stores, "weekdays", "store")),
    )
    item_columns = ("item_id", "supplier_id", "supplier", "order_cost", "max_cycle_days")
    warehouse = look_up(grouping.groups, "warehouse", "group")
    group_items = (
        sums(pairs, ["group", "item"], "annual_demand", "annual_level")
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
    parts = [
        sums(inbound, ["group"], "annual_demand", "inbound_cost", "warehouse_holding"),
        sums(outbound, ["group"], "delivery_cost", "store_holding"),
        group_items.group_by("group").agg(
            pl.min("max_cycle_days"), supplier_gap_days=pl.max("gap")
        ),
        group_stores.group_by("group").agg(store_gap_days=pl.max("gap")),
    ]
    groups = grouping.groups
    for part in parts:
        groups = groups.join(part, on="group", maintain_order="right")
    plan = Plan(groups.sort("group"), group_items, group_stores, pairs, combine([]))
    return plan.without(group_stores.join(groups, on="group", how="anti")["group"])


def from_groups(groups: pl.DataFrame, members: pl.DataFrame, column: str) -> pl.Series:
    """A column of the groups, repeated for their members."""
    return groups[column].gather(groups["group"].search_sorted(members["group"]))
