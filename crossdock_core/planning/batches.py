"""Cuts a run's pools into batches that fit in memory."""

from collections.abc import Iterator, Sequence

import polars as pl

from crossdock_core.inputs.master import look_up
from crossdock_core.planning.groups import Grouping

Pools = list[int]


def crews(grouping: Grouping, pools: Sequence[int], most_pairs: int) -> Iterator[list[Pools]]:
    """A crew is the batches that are planned together: one with any number of small bundles, or
    several with one large bundle between them."""
    rows = _tied(grouping, grouping.some_pools(pools))
    is_large = pl.sum("possible_pairs").over("bundle") > most_pairs
    yield from ([batch] for batch in packed(rows.filter(~is_large), "bundle", most_pairs))
    for bundle in rows.filter(is_large).sort("bundle").partition_by("bundle"):
        yield list(packed(bundle, "tie", most_pairs))


def packed(pools: pl.DataFrame, whole: str, most_pairs: int) -> Iterator[Pools]:
    """Batches that keep each `whole` together. One above `most_pairs` is a batch on its own."""
    sizes = pools.group_by(whole).agg(
        pl.min("slice"), pl.col("pool").sort(), pl.sum("possible_pairs")
    )
    batch: Pools = []
    total = 0
    for _, _, more, pairs in sizes.sort("slice", whole).iter_rows():
        if batch and total + pairs > most_pairs:
            yield batch
            batch, total = [], 0
        batch += more
        total += pairs
    if batch:
        yield batch


def _tied(grouping: Grouping, pools: pl.DataFrame) -> pl.DataFrame:
    """Add a `tie`, which is the same for pools whose orders depend on each other day by day: those
    that compete for a capacity, or fill one supplier's minimum."""
    master = grouping.master
    limited = [
        *master.stores.drop_nulls("truck_capacity")["warehouse"],
        *master.warehouses.drop_nulls("daily_capacity")["warehouse"],
    ]
    items = master.items.select("supplier", slice=grouping.slice_of)
    fillers = items.filter(look_up(master.suppliers, "min_order_value", "supplier") > 0).unique()
    links = pl.concat(
        [
            pools.join(fillers, on="slice").select("pool", "bundle", "supplier"),
            pools.filter(pl.col("warehouse").is_in(limited)).select("pool", "bundle"),
        ],
        how="diagonal",
    ).with_columns(tie="pool")
    while True:
        lower = links.with_columns(pl.min("tie").over("bundle", "supplier"))
        lower = lower.with_columns(pl.min("tie").over("pool"))
        if lower.equals(links):
            ties = links.select("pool", "tie").unique()
            return pools.join(ties, on="pool", how="left").with_columns(
                tie=pl.coalesce("tie", "pool")
            )
        links = lower
