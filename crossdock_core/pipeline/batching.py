"""Cuts a run's partitions into batches that fit in memory."""

from collections.abc import Iterator, Sequence

import polars as pl

from crossdock_core.inputs.master import look_up
from crossdock_core.schedule.groups import Grouping

Partitions = list[int]


def crews(
    grouping: Grouping, partitions: Sequence[int], most_pairs: int
) -> Iterator[list[Partitions]]:
    """A crew is the batches that are planned together: one with any number of small bundles, or
    several with one large bundle between them."""
    rows = _tied(grouping, grouping.some_partitions(partitions))
    is_large = pl.sum("possible_pairs").over("shared_schedule") > most_pairs
    yield from ([batch] for batch in packed(rows.filter(~is_large), "shared_schedule", most_pairs))
    for bundle in rows.filter(is_large).sort("shared_schedule").partition_by("shared_schedule"):
        yield list(packed(bundle, "tie", most_pairs))


def packed(partitions: pl.DataFrame, whole: str, most_pairs: int) -> Iterator[Partitions]:
    """Batches that keep each `whole` together. One above `most_pairs` is a batch on its own."""
    sizes = partitions.group_by(whole).agg(
        pl.min("slice"), pl.col("partition").sort(), pl.sum("possible_pairs")
    )
    batch: Partitions = []
    total = 0
    for _, _, more, pairs in sizes.sort("slice", whole).iter_rows():
        if batch and total + pairs > most_pairs:
            yield batch
            batch, total = [], 0
        batch += more
        total += pairs
    if batch:
        yield batch


def _tied(grouping: Grouping, partitions: pl.DataFrame) -> pl.DataFrame:
    """Add a `tie`, which is the same for partitions whose orders depend on each other day by day: those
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
            partitions.join(fillers, on="slice").select("partition", "shared_schedule", "supplier"),
            partitions.filter(pl.col("warehouse").is_in(limited)).select(
                "partition", "shared_schedule"
            ),
        ],
        how="diagonal",
    ).with_columns(tie="partition")
    while True:
        lower = links.with_columns(pl.min("tie").over("shared_schedule", "supplier"))
        lower = lower.with_columns(pl.min("tie").over("partition"))
        if lower.equals(links):
            ties = links.select("partition", "tie").unique()
            return partitions.join(ties, on="partition", how="left").with_columns(
                tie=pl.coalesce("tie", "partition")
            )
        links = lower
