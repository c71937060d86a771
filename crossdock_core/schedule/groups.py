"""Which group plans each pair, and which pairs are planned together.

A group is a set of stores (a warehouse's, or one region of them) with a set of items (all, or one
family). The groups of one warehouse and item set draw on the same stock: they form a partition. A very
large one is cut by item into several, its `shared_stock`. Partitions that share a group, a fleet's trucks
or a dock whose days are levelled form a bundle, which gets its schedule as a whole.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.inputs.master import NONE, MasterData, look_up, row_number
from crossdock_core.inputs.master_rules import FAMILY_FLEET
from crossdock_core.inputs.settings import GroupBy
from crossdock_core.inputs.source import Scope

# A partition learns its forecast alone, so this is no setting: batches must not change a result.
MOST_PARTITION_PAIRS = 200_000
GROUP_COLUMNS = ("group_id", "warehouse_id", "family", "region")
_ESCAPES = {"%": "%25", "/": "%2F", "@": "%40", NONE: "%28none%29"}


@dataclass(frozen=True)
class Grouping:
    master: MasterData
    groups: pl.DataFrame  # every store set with every item set, numbered by `group`
    all_partitions: pl.DataFrame
    store_set_of: pl.Series
    item_set_of: pl.Series
    item_sets: int
    slice_of: pl.Series  # each item's part of its item set, numbered across them all
    slices: int

    @property
    def partitions(self) -> list[int]:
        return self.all_partitions["partition"].to_list()

    def group_of(self, item: str, store: str | pl.Expr) -> pl.Expr:
        store_set = pl.lit(self.store_set_of).gather(store)
        return store_set * self.item_sets + pl.lit(self.item_set_of).gather(item)

    def partition_of(self, item: str = "item", location: str = "location") -> pl.Expr:
        warehouse = pl.lit(self.master.locations["warehouse"]).gather(location)
        return warehouse * self.slices + pl.lit(self.slice_of).gather(item)

    def some_partitions(self, partitions: Sequence[int]) -> pl.DataFrame:
        return self.all_partitions.filter(pl.col("partition").is_in(partitions))

    def partitions_of(self, groups: pl.DataFrame) -> list[int]:
        return (
            self.all_partitions.join(groups, on="shared_stock", how="semi")["partition"]
            .sort()
            .to_list()
        )

    def in_partitions(self, partitions: Sequence[int]) -> pl.DataFrame:
        return self._sharing("shared_stock", partitions)

    def scheduled_with(self, partitions: Sequence[int]) -> pl.DataFrame:
        return self._sharing("shared_schedule", partitions)

    def _sharing(self, column: str, partitions: Sequence[int]) -> pl.DataFrame:
        return self.groups.filter(
            pl.col(column).is_in(self.some_partitions(partitions)[column].to_list())
        )

    def within(self, rows: pl.DataFrame, partitions: Sequence[int]) -> pl.DataFrame:
        """Those of the numbered `rows` that belong to these partitions."""
        return rows.filter(self.partition_of().is_in(partitions))

    def scope(self, partitions: Sequence[int]) -> Scope:
        rows = self.some_partitions(partitions)
        wanted = self.slice_of.is_in(rows["slice"].to_list())
        here = pl.col("warehouse").is_in(rows["warehouse"].to_list())
        return Scope(
            self.master.items["item_id"].filter(wanted).to_list(),
            self.master.locations.filter(~here)["location_id"].to_list(),
        )


def build_grouping(
    master: MasterData, by: GroupBy, planned: pl.DataFrame | None = None
) -> Grouping:
    """`planned` groups stay listed even if their rows are gone, so that their loss is noticed."""
    nothing = pl.lit(None, pl.String)
    stores = master.stores.select("warehouse_id", region="region" if "region" in by else nothing)
    items = master.items.select("item", family="family" if "family" in by else nothing).drop("item")
    store_sets, store_set_of = _classes(stores, planned, "store_set")
    item_sets, item_set_of = _classes(items, planned, "item_set")

    fleet = nothing
    if "family" in by and master.items["fleet"].count():
        fleets = master.items.select(item_set=item_set_of, fleet=FAMILY_FLEET).unique()
        fleet = pl.col("item_set").replace_strict(*fleets, default=None)

    group_id = _escaped("warehouse_id")
    fleet_id = group_id + "/%:" + _escaped("fleet")  # no family's name is escaped to this
    if "family" in by:
        group_id += "/" + _escaped("family").fill_null(NONE)
    if "region" in by:
        region = "@" + _escaped("region").fill_null(NONE)
        group_id, fleet_id = group_id + region, fleet_id + region
    is_levelled = pl.col("daily_capacity").is_not_null() | master.origin[0].level_days
    warehouses = master.warehouses.select(
        "warehouse_id", "warehouse", "plan_date", is_levelled=is_levelled
    )
    # A warehouse that is no longer listed still needs a number, for its groups' partitions.
    unlisted = master.warehouses.height + pl.col("warehouse_id").rank("dense").cast(pl.Int64)
    groups = (
        store_sets.join(warehouses, on="warehouse_id", how="left", maintain_order="left")
        .with_columns(
            pl.col("warehouse").fill_null(unlisted),
            pl.col("plan_date").fill_null(master.plan_date),
        )
        .join(item_sets, how="cross", maintain_order="left_right")
        .with_columns(
            group=row_number(),
            group_id=group_id,
            shared_stock=pl.col("warehouse") * item_sets.height + pl.col("item_set"),
            partition_id=pl.concat_str(
                _escaped("warehouse_id"), _escaped("family"), separator="/", ignore_nulls=True
            )
            + ("/" if "family" in by else ""),
            possible_pairs=pl.col("members") * pl.col("members_right"),
            fleet=fleet,
        )
        .with_columns(
            fleet_id=pl.coalesce(fleet_id, "group_id"),
            shared_schedule=pl.when("is_levelled")
            .then(pl.min("shared_stock").over("warehouse"))
            .when(pl.col("fleet").is_not_null())
            .then(pl.min("shared_stock").over("warehouse", "fleet"))
            .otherwise("shared_stock"),
        )
        .drop("members", "members_right")
    )
    partitions, slice_of, slices = _partitions(groups, item_set_of, item_sets.height, master)
    groups = groups.drop("partition_id", "possible_pairs")
    return Grouping(
        master, groups, partitions, store_set_of, item_set_of, item_sets.height, slice_of, slices
    )


def _partitions(
    groups: pl.DataFrame, item_set_of: pl.Series, item_sets: int, master: MasterData
) -> tuple[pl.DataFrame, pl.Series, int]:
    """The partitions, each item's slice, and the number of slices. An item's slice goes by its id, so
    it stays put until its set has doubled. `partition_id` lasts from night to night."""
    sets = groups.group_by("shared_stock").agg(
        pl.first("warehouse", "item_set", "shared_schedule", "partition_id"),
        pl.sum("possible_pairs"),
    )
    needed = np.ones(item_sets)
    of_set, pairs = (sets[name].to_numpy() for name in ("item_set", "possible_pairs"))
    np.maximum.at(needed, of_set, pairs / MOST_PARTITION_PAIRS)
    counts = 2 ** np.ceil(np.log2(needed)).astype(np.int64)
    firsts, item_set = np.cumsum(counts) - counts, item_set_of.to_numpy()
    slice_of = firsts[item_set]
    if (counts > 1).any():
        # A line of replacements stays together, and so do the items that must fill a minimum.
        has_minimum = look_up(master.suppliers, "min_order_value", "supplier") > 0
        name = pl.when(has_minimum).then("supplier_id").otherwise("item_id").gather("successor")
        hashes = [zlib.crc32(text.encode()) for text in master.items.select(name).to_series()]
        slice_of = slice_of + np.array(hashes) % counts[item_set]
    slices = pl.DataFrame({"item_set": np.repeat(np.arange(len(counts)), counts)}).with_columns(
        slice=row_number(), items=pl.Series(np.bincount(slice_of, minlength=counts.sum()))
    )
    count, part = (
        pl.len().over("shared_stock"),
        pl.col("slice") - pl.min("slice").over("shared_stock"),
    )
    share = pl.col("items") / pl.sum("items").over("shared_stock").clip(1)
    partitions = sets.join(slices, on="item_set").with_columns(
        pl.col("partition_id")
        + pl.when(count > 1).then(pl.format("%:{}/{}", part, count)).fill_null(""),
        pl.col("possible_pairs") * share,
        partition=pl.col("warehouse") * slices.height + pl.col("slice"),
        is_whole=count == 1,
    )
    return partitions.sort("partition"), pl.Series(slice_of, dtype=pl.Int64), slices.height


def _classes(
    members: pl.DataFrame, planned: pl.DataFrame | None, name: str
) -> tuple[pl.DataFrame, pl.Series]:
    """The distinct rows of `members`, numbered and counted, and each member's number."""
    keys = members.columns
    rows = members.with_columns(members=pl.lit(1, pl.Int64))
    if planned is not None:
        rows = pl.concat([rows, planned.select(keys)], how="diagonal")
    classes = rows.group_by(keys).sum().sort(keys).with_columns(row_number().alias(name))
    numbered = members.join(classes, on=keys, nulls_equal=True, maintain_order="left")
    return classes, numbered[name]


def _escaped(column: str) -> pl.Expr:
    """Keep two groups from sharing an id, whatever their names hold."""
    escapes = _ESCAPES if column != "warehouse_id" else {k: _ESCAPES[k] for k in "%/@"}
    return pl.col(column).str.replace_many(escapes)
