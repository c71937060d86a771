"""Which group plans each pair, and which groups are planned in one batch.

A group is a set of stores (a warehouse's, or one region of them) with a set of items (all, or one
family). The groups of one warehouse and item set draw on the same stock: they form a pool.
The families of a fleet ride on the same trucks. Pools that share trucks, or a dock whose days are
levelled, form a bundle, which is planned in one batch.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from crossdock_core.inputs.master import NONE, MasterData, row_number
from crossdock_core.inputs.master_rules import FAMILY_FLEET
from crossdock_core.inputs.source import Scope
from crossdock_core.settings import GroupBy

GROUP_COLUMNS = ("group_id", "warehouse_id", "family", "region")
_ESCAPES = {"%": "%25", "/": "%2F", "@": "%40", NONE: "%28none%29"}


@dataclass(frozen=True)
class Grouping:
    master: MasterData
    groups: pl.DataFrame  # every store set with every item set, numbered by `group`
    store_set_of: pl.Series
    item_set_of: pl.Series
    item_sets: int

    @property
    def pools(self) -> list[int]:
        return self.groups["pool"].unique().to_list()

    def group_of(self, item: str, store: str | pl.Expr) -> pl.Expr:
        store_set = pl.lit(self.store_set_of).gather(store)
        return store_set * self.item_sets + pl.lit(self.item_set_of).gather(item)

    def pool_of(self, item: str = "item", location: str = "location") -> pl.Expr:
        warehouse = pl.lit(self.master.locations["warehouse"]).gather(location)
        return warehouse * self.item_sets + pl.lit(self.item_set_of).gather(item)

    def in_pools(self, pools: Sequence[int]) -> pl.DataFrame:
        return self.groups.filter(pl.col("pool").is_in(pools))

    def in_bundles_of(self, pools: Sequence[int]) -> pl.DataFrame:
        return self.groups.join(self.in_pools(pools), on="bundle", how="semi")

    def pool_ids(self, pools: Sequence[int]) -> pl.DataFrame:
        """Each `pool` with a `pool_id` that lasts from night to night."""
        return self.in_pools(pools).select("pool", "pool_id").unique()

    def within(self, rows: pl.DataFrame, pools: Sequence[int]) -> pl.DataFrame:
        """Those of the numbered `rows` that belong to these pools."""
        return rows.filter(self.pool_of().is_in(pools))

    def scope(self, pools: Sequence[int]) -> Scope:
        groups = self.in_pools(pools)
        wanted = self.item_set_of.is_in(groups["item_set"].unique().implode())
        here = pl.col("warehouse").is_in(groups["warehouse"].drop_nulls().unique().implode())
        return Scope(
            self.master.items["item_id"].filter(wanted).to_list(),
            self.master.locations.filter(~here)["location_id"].to_list(),
        )

    def batches(self, pools: Sequence[int], most_pairs: int) -> Iterator[list[int]]:
        """Pack whole bundles into batches. One larger than `most_pairs` is a batch on its own."""
        sizes = (
            self.in_pools(pools)
            .group_by("bundle")
            .agg(pl.min("item_set"), pl.col("pool").unique().sort(), pl.sum("possible_pairs"))
            .sort("item_set", "bundle")
        )
        batch: list[int] = []
        total = 0
        for _, _, bundle, pairs in sizes.iter_rows():
            if batch and total + pairs > most_pairs:
                yield batch
                batch, total = [], 0
            batch += bundle
            total += pairs
        if batch:
            yield batch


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
    # A warehouse that is no longer listed still needs a number, for its groups' pools.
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
            pool=pl.col("warehouse") * item_sets.height + pl.col("item_set"),
            pool_id=pl.concat_str(
                _escaped("warehouse_id"), _escaped("family"), separator="/", ignore_nulls=True
            )
            + ("/" if "family" in by else ""),
            possible_pairs=pl.col("members") * pl.col("members_right"),
            fleet=fleet,
        )
        .with_columns(
            fleet_id=pl.coalesce(fleet_id, "group_id"),
            bundle=pl.when("is_levelled")
            .then(pl.min("pool").over("warehouse"))
            .when(pl.col("fleet").is_not_null())
            .then(pl.min("pool").over("warehouse", "fleet"))
            .otherwise("pool"),
        )
        .drop("members", "members_right")
    )
    return Grouping(master, groups, store_set_of, item_set_of, item_sets.height)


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
