"""Which group plans each pair, and which groups are planned in one batch.

A group is an area (a warehouse's stores, or one region of them) with an assortment (all items,
or one family). The groups of one warehouse and assortment draw on the same stock: a pool.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from crossdock_core.inputs.chain import NONE, Chain, row_number
from crossdock_core.inputs.source import Scope
from crossdock_core.settings import Grouping

GROUP_COLUMNS = ("group_id", "warehouse_id", "family", "region")
_ESCAPES = {"%": "%25", "/": "%2F", "@": "%40", NONE: "%28none%29"}


@dataclass(frozen=True)
class Catalogue:
    chain: Chain
    groups: pl.DataFrame  # every area with every assortment; a row's position is its `group`
    area_of_store: pl.Series
    assortment_of_item: pl.Series
    assortments: int

    def group_of(self, item: str, store: str | pl.Expr) -> pl.Expr:
        area = pl.lit(self.area_of_store).gather(store)
        return area * self.assortments + pl.lit(self.assortment_of_item).gather(item)

    def pool_of(self, item: str = "item", location: str = "location") -> pl.Expr:
        warehouse = pl.lit(self.chain.locations["warehouse"]).gather(location)
        return warehouse * self.assortments + pl.lit(self.assortment_of_item).gather(item)

    def in_pools(self, pools: Sequence[int]) -> pl.DataFrame:
        return self.groups.filter(pl.col("pool").is_in(pools))

    def scope(self, pools: Sequence[int]) -> Scope:
        groups = self.in_pools(pools)
        wanted = self.assortment_of_item.is_in(groups["assortment"].unique().implode())
        here = pl.col("warehouse").is_in(groups["warehouse"].drop_nulls().unique().implode())
        return Scope(
            self.chain.items["item_id"].filter(wanted).to_list(),
            self.chain.locations.filter(~here)["location_id"].to_list(),
        )

    def batches(self, pools: Sequence[int], most_pairs: int) -> Iterator[list[int]]:
        """Pack whole pools into batches. A pool larger than `most_pairs` is one on its own."""
        sizes = (
            self.in_pools(pools)
            .group_by("assortment", "pool")
            .agg(pl.col("possible_pairs").sum())
            .sort("assortment", "pool")
        )
        batch: list[int] = []
        total = 0
        for _, pool, pairs in sizes.iter_rows():
            if batch and total + pairs > most_pairs:
                yield batch
                batch, total = [], 0
            batch.append(pool)
            total += pairs
        if batch:
            yield batch


def build_catalogue(chain: Chain, by: Grouping, planned: pl.DataFrame | None = None) -> Catalogue:
    """`planned` groups stay listed even if their rows are gone, so that their loss is noticed."""
    nothing = pl.lit(None, pl.String)
    stores = chain.stores.select("warehouse_id", region="region" if "region" in by else nothing)
    items = chain.items.select("item", family="family" if "family" in by else nothing).drop("item")
    areas, area_of_store = _classes(stores, planned, "area")
    assortments, assortment_of_item = _classes(items, planned, "assortment")

    group_id = _escaped("warehouse_id")
    if "family" in by:
        group_id += "/" + _escaped("family").fill_null(NONE)
    if "region" in by:
        group_id += "@" + _escaped("region").fill_null(NONE)
    warehouses = chain.warehouses.select("warehouse_id", "warehouse", "plan_date")
    # A warehouse that is no longer listed still needs a number, for its groups' pools.
    unlisted = chain.warehouses.height + pl.col("warehouse_id").rank("dense").cast(pl.Int64)
    groups = (
        areas.join(warehouses, on="warehouse_id", how="left", maintain_order="left")
        .with_columns(
            pl.col("warehouse").fill_null(unlisted),
            pl.col("plan_date").fill_null(chain.plan_date),
        )
        .join(assortments, how="cross", maintain_order="left_right")
        .with_columns(
            group=row_number(),
            group_id=group_id,
            pool=pl.col("warehouse") * assortments.height + pl.col("assortment"),
            possible_pairs=pl.col("members") * pl.col("members_right"),
        )
        .drop("members", "members_right")
    )
    return Catalogue(chain, groups, area_of_store, assortment_of_item, assortments.height)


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
