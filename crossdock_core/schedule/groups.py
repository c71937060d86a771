"""Pairs are sorted into groups, which get one policy each, and partitions, which no batch cuts.

A group is a set of stores (a warehouse's, or one region of them) with a set of items (all, or one
family). A partition is one item set at one warehouse, with all of that warehouse's stores. A very
large one is cut by item into several.
"""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from crossdock_core.frames import GROUPS
from crossdock_core.inputs.master import NONE, MasterData, look_up, row_number
from crossdock_core.inputs.master_rules import FAMILY_FLEET
from crossdock_core.inputs.settings import GroupBy
from crossdock_core.inputs.source import Scope

# Each partition learns its forecast alone, so this size shapes results and is no setting.
MOST_PARTITION_PAIRS = 200_000
SHARED_FLEET = "(shared)"  # of the families that name none, under `share_trucks`
GROUP_COLUMNS = ("group_id", "warehouse_id", "family", "region")
_ESCAPES = {"%": "%25", "/": "%2F", "@": "%40", NONE: "%28none%29"}


@dataclass(frozen=True)
class Grouping:
    master: MasterData
    groups: pl.DataFrame  # see `frames.GROUPS`
    partitions: pl.DataFrame  # numbered by `partition`, with a `partition_id` that lasts
    store_set_of: pl.Series
    item_set_of: pl.Series
    item_sets: int
    slice_of: pl.Series  # each item's part of its item set, numbered across them all
    slices: int

    def group_of(self, item: str, store: str | pl.Expr) -> pl.Expr:
        store_set = pl.lit(self.store_set_of).gather(store)
        return store_set * self.item_sets + pl.lit(self.item_set_of).gather(item)

    def partition_of(self) -> pl.Expr:
        warehouse = pl.lit(self.master.locations["warehouse"]).gather("location")
        return warehouse * self.slices + pl.lit(self.slice_of).gather("item")

    def batch(self, groups: pl.DataFrame | None = None) -> "Batch":
        """Make one batch of all partitions, or of all that these groups draw on."""
        rows = self.partitions
        rows = rows if groups is None else rows.join(groups, on="shared_stock", how="semi")
        return Batch(self, sorted(rows["partition"]))


@dataclass(frozen=True)
class Batch:
    """Some partitions go through the stages together."""

    grouping: Grouping
    partitions: list[int]
    number: int = 0  # in its run

    @cached_property
    def rows(self) -> pl.DataFrame:
        """These are its rows of `Grouping.partitions`."""
        return _among(self.grouping.partitions, "partition", self.partitions)

    @cached_property
    def groups(self) -> pl.DataFrame:
        """These groups have pairs in it."""
        return _among(self.grouping.groups, "shared_stock", self.rows["shared_stock"])

    @cached_property
    def linked_groups(self) -> pl.DataFrame:
        """These are its groups, and all that share trucks or a levelled dock with them."""
        return _among(self.grouping.groups, "shared_schedule", self.rows["shared_schedule"])

    @cached_property
    def scope(self) -> Scope:
        """This tells a source which rows of the large tables to read."""
        master = self.grouping.master
        is_ours = np.isin(self.grouping.slice_of.to_numpy(), self.rows["slice"].to_numpy())
        is_here = np.isin(master.locations["warehouse"].to_numpy(), self.rows["warehouse"])
        return Scope(
            master.items["item_id"].filter(is_ours).to_list(),
            master.locations["location_id"].filter(~is_here).to_list(),
        )

    @property
    def has_pair(self) -> pl.Expr:
        return self.grouping.partition_of().is_in(self.partitions)

    def only(self, partitions: Iterable[int]) -> "Batch":
        """Keep those of its partitions that are among these."""
        wanted = set(partitions)
        kept = [partition for partition in self.partitions if partition in wanted]
        return self if kept == self.partitions else replace(self, partitions=kept)

    def within(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Keep the rows whose `item` and `location` belong to this batch."""
        return rows.filter(self.has_pair) if rows.height else rows


def _among(rows: pl.DataFrame, column: str, values: Sequence[int] | pl.Series) -> pl.DataFrame:
    is_wanted = np.isin(rows[column].to_numpy(), values)
    return rows if is_wanted.all() else rows.filter(is_wanted)


def build_grouping(
    master: MasterData,
    by: GroupBy,
    planned: pl.DataFrame | None = None,
    known: Grouping | None = None,
) -> Grouping:
    """Make the groups and partitions, or give last night's `known` ones their new dates.

    The `planned` groups stay listed even if their rows are gone, so that their loss is noticed.
    """
    if known and known.master.as_read is master.as_read and _all_have_members(known):
        dates = look_up(master.warehouses, "plan_date", "warehouse")
        return replace(known, master=master, groups=known.groups.with_columns(dates))
    nothing = pl.lit(None, pl.String)
    stores = master.stores.select("warehouse_id", region="region" if "region" in by else nothing)
    items = master.items.select("item", family="family" if "family" in by else nothing).drop("item")
    store_sets, store_set_of = _classes(stores, planned, "store_set")
    item_sets, item_set_of = _classes(items, planned, "item_set")

    fleet = nothing
    if "family" in by:
        fleets = master.items.select(item_set=item_set_of, fleet=FAMILY_FLEET).unique()
        if master.rules.share_trucks and fleets["fleet"].null_count() > 1:
            fleets = fleets.fill_null(SHARED_FLEET)
        if fleets["fleet"].count():
            fleet = pl.col("item_set").replace_strict(*fleets, default=None)

    group_id = _escaped("warehouse_id")
    fleet_id = group_id + "/%:" + _escaped("fleet")  # no family's name is escaped to this
    if "family" in by:
        group_id += "/" + _escaped("family").fill_null(NONE)
    if "region" in by:
        region = "@" + _escaped("region").fill_null(NONE)
        group_id, fleet_id = group_id + region, fleet_id + region
    is_levelled = pl.col("daily_capacity").is_not_null() | master.rules.level_days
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
    )
    partitions, slice_of, slices = _partitions(groups, item_set_of, item_sets.height, master)
    groups = GROUPS.of(groups)
    return Grouping(
        master, groups, partitions, store_set_of, item_set_of, item_sets.height, slice_of, slices
    )


def _all_have_members(grouping: Grouping) -> bool:
    sets = grouping.store_set_of.n_unique() * grouping.item_set_of.n_unique()
    return sets == grouping.groups.height


def _partitions(
    groups: pl.DataFrame, item_set_of: pl.Series, item_sets: int, master: MasterData
) -> tuple[pl.DataFrame, pl.Series, int]:
    """Give the partitions, each item's slice, and the number of slices.

    An item's slice goes by its id, so it stays put until its set has doubled.
    """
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
    count = pl.len().over("shared_stock")
    part = pl.col("slice") - pl.min("slice").over("shared_stock")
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
    """Number and count the distinct rows of `members`, and give each member's number too."""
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
