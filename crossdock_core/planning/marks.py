"""Fingerprints of each pool's inputs, so that `plan --changed` can skip what is the same.

They are sums of row hashes, so row order does not matter. Polars may hash differently after an
upgrade, which costs one needless replan.
"""

from collections.abc import Iterable
from importlib.metadata import version

import polars as pl

from crossdock_core.findings import IS_ERROR
from crossdock_core.inputs.checks import is_listed
from crossdock_core.planning.aggregate import look_up
from crossdock_core.planning.groups import Catalogue
from crossdock_core.planning.solve import Inputs

_NUMBERS = ("item", "store", "warehouse", "supplier")  # these shift when an unrelated row is added


def master_marks(inputs: Inputs, salt: str) -> pl.DataFrame:
    """Per pool: the rules, the sales window and every row of the small tables that it uses."""
    catalogue = inputs.catalogue
    chain = catalogue.chain
    errors = chain.findings.filter(IS_ERROR)  # a bad value's default may equal its last good one
    places = chain.locations.select("location_id", "warehouse")
    items = chain.items.select("item_id", "supplier_id", assortment=catalogue.assortment_of_item)
    used_suppliers = items.select("supplier_id", "assortment").unique()
    closed_days = inputs.history.closed_days.with_columns(
        look_up(chain.stores, name, "store") for name in ("store_id", "warehouse")
    )
    by_warehouse = [chain.warehouses, chain.stores, closed_days]
    by_warehouse += [rows.join(places, on="location_id") for rows in (chain.closures, errors)]
    by_assortment = [
        chain.items.with_columns(assortment=catalogue.assortment_of_item),
        errors.join(items.drop("supplier_id"), on="item_id"),
        *(
            rows.join(used_suppliers, on="supplier_id")
            for rows in (
                chain.suppliers,
                chain.closures,
                errors.filter(pl.col("item_id").is_null()),
            )
        ),
    ]
    shared = repr(
        (inputs.rules, sorted(inputs.history.windows.items()), version("crossdock"), salt)
    )
    return (
        catalogue.groups.select("pool", "warehouse", "assortment")
        .unique()
        .join(_summed(by_warehouse, "warehouse"), on="warehouse", how="left")
        .join(_summed(by_assortment, "assortment"), on="assortment", how="left")
        .select("pool", master_mark=_signed(pl.struct("mark", "mark_right", pl.lit(shared)).hash()))
    )


def data_marks(
    catalogue: Catalogue, pools: list[int], frames: Iterable[pl.DataFrame]
) -> pl.DataFrame:
    """Per pool: its rows of the large tables."""
    chain = catalogue.chain
    named = (
        rows.with_columns(
            pool=catalogue.pool_of(),
            item_id=pl.lit(chain.items["item_id"].hash()).gather("item"),
            location=pl.lit(chain.locations["location_id"].hash()).gather("location"),
        )
        for rows in frames
    )
    every = pl.DataFrame({"pool": pools}, {"pool": pl.Int64})
    marks = every.join(_summed(named, "pool"), on="pool", how="left")
    return marks.select("pool", data_mark=_signed(pl.col("mark").fill_null(0)))


def pools_to_reread(
    groups: pl.DataFrame, changes: pl.DataFrame, catalogue: Catalogue, is_watched: bool
) -> tuple[list[int], dict[int, int]]:
    """The pools that may have changed, and the data marks with which they would not have.

    `groups` has the published marks in columns that start with `old_`. If the large tables are
    not watched, the queue of `changes` says nothing about them.
    """

    def touched_by(changes: pl.DataFrame) -> pl.Expr:
        if changes["item_ids"].has_nulls():
            return pl.col("assortment").is_not_null()
        ids = changes["item_ids"].explode().drop_nulls().unique()
        is_changed = catalogue.chain.items.select(is_listed("item_id", ids)).to_series()
        assortments = catalogue.assortment_of_item.filter(is_changed).unique()
        return pl.col("assortment").is_in(assortments.to_list())

    is_same = (pl.col("master_mark") == pl.col("old_master_mark")) & (
        pl.col("old_outcome") != "held"
    )
    is_settled = is_same.fill_null(False) & ~touched_by(changes.filter(source="erp"))
    pools = groups.group_by("pool").agg(
        settled=is_settled.all(), touched=touched_by(changes).any(), mark=pl.first("old_data_mark")
    )
    unsure = pools.filter(~pl.col("settled") | pl.col("touched") | (not is_watched))
    return unsure["pool"].to_list(), dict(unsure.filter("settled").select("pool", "mark").rows())


def _summed(frames: Iterable[pl.DataFrame], key: str) -> pl.DataFrame:
    sums = (
        rows.select(key, mark=rows.drop(key, *_NUMBERS, strict=False).hash_rows(seed))
        .group_by(key)
        .sum()
        for seed, rows in enumerate(frames)
    )
    return pl.concat(sums).group_by(key).sum()


def _signed(mark: pl.Expr) -> pl.Expr:
    return mark.reinterpret(signed=True)
