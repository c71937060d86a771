"""Each partition's inputs have a fingerprint, so that `plan --changed` can skip what is the same.

Fingerprints are sums of row hashes, so row order does not matter. Polars may hash differently after
an upgrade, which costs one needless replan.
"""

from collections.abc import Iterable
from importlib.metadata import version

import numpy as np
import polars as pl

from crossdock_core.findings import IS_ERROR
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.lead_times import QUOTE
from crossdock_core.inputs.master import look_up
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.pipeline.context import Context
from crossdock_core.schedule.groups import Batch, Grouping

# These shift when an unrelated row is added.
_NUMBERS = ("item", "store", "warehouse", "supplier", "successor")
_OF_ORDERS = ("erp", "edit", "undo")  # changes that no input shows


def master_fingerprints(context: Context, salt: str) -> pl.DataFrame:
    """Give each `shared_stock` a fingerprint of the rules, the window and its master data."""
    grouping, master, history = context.grouping, context.master, context.history
    errors = master.findings.filter(IS_ERROR)  # a bad value's default may equal its last good one
    places = master.locations.select("location_id", "warehouse")
    items = master.items.select("item_id", item_set=grouping.item_set_of)
    item_set = pl.lit(grouping.item_set_of).gather("item").alias("item_set")
    used_suppliers = master.sources.select("supplier_id", item_set).unique()
    offers = master.offers.with_columns(
        item_set,
        look_up(master.items, "item_id", "item"),
        *(look_up(master.suppliers, name, "supplier") for name in QUOTE),
        shares=pl.when(pl.col("weekly_capacity").is_not_null()).then(
            pl.lit(repr(master.capacity_shares.to_list()))
        ),
    )
    days = pl.Series([np.packbits(row).tobytes() for row in history.has_rows], dtype=pl.Binary)
    by_warehouse = [master.warehouses, master.stores.with_columns(days=days)]
    by_warehouse += [rows.join(places, on="location_id") for rows in (master.closures, errors)]
    by_item_set = [
        master.items.with_columns(item_set=grouping.item_set_of),
        *(rows.join(items, on="item_id") for rows in (errors, master.item_codes)),
        offers,
        *(
            rows.join(used_suppliers, on="supplier_id")
            for rows in (
                master.suppliers,
                master.closures,
                errors.filter(pl.col("item_id").is_null()),
            )
        ),
    ]
    shared = repr(
        (
            context.rules,
            sorted(history.windows.items()),
            context.snapshot_date,
            context.lookalikes,
            master.events.rows(),
            version("crossdock"),
            salt,
        )
    )
    return (
        grouping.groups.select("shared_stock", "warehouse", "item_set")
        .unique()
        .join(_summed(by_warehouse, "warehouse"), on="warehouse", how="left")
        .join(_summed(by_item_set, "item_set"), on="item_set", how="left")
        .select(
            "shared_stock",
            master_fingerprint=_signed(
                pl.struct("fingerprint", "fingerprint_right", pl.lit(shared)).hash()
            ),
        )
    )


def data_fingerprints(batch: Batch, tables: PairTables, older_sales: pl.DataFrame) -> pl.DataFrame:
    """Give each partition a fingerprint of its rows of the large tables."""
    grouping, master, partitions = batch.grouping, batch.grouping.master, batch.partitions
    warehouses = batch.rows.select(location=pl.col("warehouse").unique() + master.stores.height)
    older = (
        master.items["item_id", "item"]
        .join(older_sales, on="item_id")
        .join(warehouses, how="cross")
    )
    named = (
        rows.with_columns(
            partition=grouping.partition_of(),
            item_id=pl.lit(master.items["item_id"].hash()).gather("item"),
            location=pl.lit(master.locations["location_id"].hash()).gather("location"),
        )
        for rows in (*tables, older)
    )
    every = pl.DataFrame({"partition": partitions}, {"partition": pl.Int64})
    fingerprints = every.join(_summed(named, "partition"), on="partition", how="left")
    return fingerprints.select(
        "partition", data_fingerprint=_signed(pl.col("fingerprint").fill_null(0))
    )


def partitions_to_reread(
    groups: pl.DataFrame, changes: pl.DataFrame, grouping: Grouping, is_watched: bool
) -> tuple[list[int], dict[int, int]]:
    """Give the partitions that a change may reach, and the fingerprints that they had before.

    `groups` has the published ones in columns that start with `old_`. If the large tables are not
    watched, the queue of `changes` says nothing about them.
    """

    def touched_by(changes: pl.DataFrame) -> pl.Expr:
        if changes["item_ids"].has_nulls():
            return pl.col("item_set").is_not_null()
        ids = changes["item_ids"].explode().drop_nulls().unique()
        ids = ids.replace(*grouping.master.item_codes["code", "item_id"])
        is_changed = grouping.master.items.select(is_listed("item_id", ids)).to_series()
        item_sets = grouping.item_set_of.filter(is_changed).unique()
        return pl.col("item_set").is_in(item_sets.to_list())

    is_same = (pl.col("master_fingerprint") == pl.col("old_master_fingerprint")) & (
        pl.col("old_outcome") != "held"
    )
    is_settled = is_same.fill_null(False) & ~touched_by(
        changes.filter(pl.col("source").is_in(_OF_ORDERS))
    )
    sets = groups.group_by("shared_stock").agg(
        settled=is_settled.all(),
        touched=touched_by(changes).any(),
        fingerprint=pl.first("old_data_fingerprint"),
    )
    is_unsure = ~pl.col("settled") | pl.col("touched") | (not is_watched)
    partitions = grouping.partitions.join(sets, on="shared_stock").filter(
        is_unsure.any().over("shared_schedule")
    )
    # Where a family is cut into several, no one of them can tell that the whole is unchanged.
    known = partitions.filter("settled", "is_whole").select("partition", "fingerprint")
    return partitions["partition"].to_list(), dict(known.rows())


def _summed(frames: Iterable[pl.DataFrame], key: str) -> pl.DataFrame:
    sums = (
        rows.select(key, fingerprint=rows.drop(key, *_NUMBERS, strict=False).hash_rows(seed))
        .group_by(key)
        .sum()
        for seed, rows in enumerate(frames)
    )
    return pl.concat(sums).group_by(key).sum()


def _signed(fingerprint: pl.Expr) -> pl.Expr:
    return fingerprint.reinterpret(signed=True)
