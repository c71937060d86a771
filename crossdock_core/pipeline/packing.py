"""A run's partitions are packed into batches that fit in memory."""

from collections.abc import Iterator

import polars as pl

from crossdock_core.inputs.master import look_up
from crossdock_core.schedule.groups import Batch, Grouping


def linked_batches(whole: Batch, most_pairs: int) -> Iterator[list[list[int]]]:
    """Yield the partitions of each set of batches that must go through the pipeline together.

    That is one batch with any number of small schedules, or several with one large schedule.
    """
    rows = _with_shared_limit(whole.grouping, whole.rows)
    is_large = pl.sum("possible_pairs").over("shared_schedule") > most_pairs
    yield from ([batch] for batch in packed(rows.filter(~is_large), "shared_schedule", most_pairs))
    for linked in rows.filter(is_large).sort("shared_schedule").partition_by("shared_schedule"):
        yield list(packed(linked, "shared_limit", most_pairs))


def packed(partitions: pl.DataFrame, whole: str, most_pairs: int) -> Iterator[list[int]]:
    """Yield batches that keep each value of `whole` together, even if that exceeds `most_pairs`."""
    sizes = partitions.group_by(whole).agg(
        pl.min("slice"), pl.col("partition").sort(), pl.sum("possible_pairs")
    )
    batch: list[int] = []
    total = 0
    for _, _, more, pairs in sizes.sort("slice", whole).iter_rows():
        if batch and total + pairs > most_pairs:
            yield batch
            batch, total = [], 0
        batch += more
        total += pairs
    if batch:
        yield batch


def _with_shared_limit(grouping: Grouping, partitions: pl.DataFrame) -> pl.DataFrame:
    """Add a `shared_limit`, which is the same for partitions whose orders depend on each other.

    Those compete for a capacity day by day, or fill one supplier's minimum.
    """
    master = grouping.master
    limited = [
        *master.stores.drop_nulls("truck_capacity")["warehouse"],
        *master.warehouses.drop_nulls("daily_capacity")["warehouse"],
    ]
    items = master.sources.select("supplier", slice=pl.lit(grouping.slice_of).gather("item"))
    fillers = items.filter(look_up(master.suppliers, "min_order_value", "supplier") > 0).unique()
    links = pl.concat(
        [
            partitions.join(fillers, on="slice").select("partition", "shared_schedule", "supplier"),
            partitions.filter(pl.col("warehouse").is_in(limited)).select(
                "partition", "shared_schedule"
            ),
        ],
        how="diagonal",
    ).with_columns(shared_limit="partition")
    while True:
        lower = links.with_columns(pl.min("shared_limit").over("shared_schedule", "supplier"))
        lower = lower.with_columns(pl.min("shared_limit").over("partition"))
        if lower.equals(links):
            limits = links.select("partition", "shared_limit").unique()
            return partitions.join(limits, on="partition", how="left").with_columns(
                shared_limit=pl.coalesce("shared_limit", "partition")
            )
        links = lower
