"""What the forecast has learnt by some week's start, in a form that outlives the night.

It stands only for old sales and the like, so whenever those have changed it is simply dropped.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats
from crossdock_core.dates import epoch_date
from crossdock_core.demand.gather import day_of
from crossdock_core.demand.learner import Learner
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.source import Scope, Source
from crossdock_core.model.weekdays import WEEK

METHOD = 1  # raise this with any change to how the forecast learns
REREAD_DAYS = 7  # the trigger on `sales` relies on at least this many


@dataclass(frozen=True)
class Learnt:
    """Rows are named by ids, and each has its `partition_id`."""

    partitions: (
        pl.DataFrame
    )  # the `day` that each has learnt up to, and the `version` of its past then
    pairs: pl.DataFrame
    shared: pl.DataFrame  # the patterns and regressions: `part`, `name` and `values`

    def __len__(self) -> int:
        return self.pairs.height

    def only(self, wanted: pl.Expr) -> "Learnt":
        return Learnt(*(rows.filter(wanted) for rows in vars(self).values()))


def settled_day(history: History) -> int:
    """The last week's start that lies before the days which every night reads again."""
    return history.origin + max(history.end - REREAD_DAYS - history.origin, 0) // WEEK * WEEK


def versions(
    source: Source,
    scope: Scope,
    rows: PairTables,
    partition: pl.Expr,
    master: MasterData,
    history: History,
    day: int,
) -> pl.DataFrame:
    """Per `partition`, a fingerprint of all that was learnt from before `day`."""
    sold = master.items.join(source.sales_version(epoch_date(day), scope), on="item_id")
    stores = master.stores.height
    everywhere = master.locations.select("location").slice(stores)
    closures = master.closures.filter("no_sales").select(
        "closed_date", location=master.location_of(pl.col("location_id"))
    )
    places = pl.concat(
        [master.stores.select(location="store"), closures.filter(day_of("closed_date") < day)],
        how="diagonal",
    )
    # A store's row counts for each of its partitions, so take one item of each item set.
    examples = master.items.filter(pl.col("item_id").is_in(list(scope.item_ids)))
    examples = (
        examples.select("item", location=pl.lit(0))
        .filter(partition.is_first_distinct())
        .drop("location")
    )

    def before(spans: pl.DataFrame, first: str, last: str) -> pl.DataFrame:
        return spans.filter(day_of(first) < day).with_columns(day_of(last).clip(upper_bound=day))

    listed = rows.assortment.select(
        *PAIR, *(day_of(c).fill_null(0).clip(upper_bound=day) for c in ("listed_on", "delisted_on"))
    )
    parts = [
        sold.select(
            "item", "version", "family", look_up(master.items, "item_id", "successor").alias("heir")
        ).join(everywhere, how="cross"),
        before(rows.stockouts, "start_date", "end_date"),
        before(rows.promotions, "start_date", "end_date"),
        listed,
    ]
    hashes = [
        master.named(part).select(partition=partition, hash=pl.struct(pl.exclude(PAIR)).hash(seed))
        for seed, part in enumerate(parts)
        if part.height
    ]
    places = places.drop_nulls("location").with_columns(
        look_up(master.locations, "location_id", "location")
    )
    places = places.join(examples, how="cross").select(
        partition=partition, hash=pl.struct("location_id", "closed_date").hash()
    )
    events = master.events.filter(day_of("event_date") < day).select("event_date", "name")
    salt = repr((METHOD, pl.__version__, history.origin, events.hash_rows().sum()))
    totals = pl.concat([*hashes, places]).group_by("partition").sum()
    return totals.select("partition", version=pl.struct("hash", pl.lit(salt)).hash())


def _parts(learner: Learner, master: MasterData) -> dict[str, tuple[str, Floats]]:
    """Views of the learner's shared arrays, each with the kind of class that its rows are."""
    patterns, errors = learner.patterns, learner.errors
    events = master.events.select("name", "event").unique().rows()
    return {
        "weekdays": ("store", patterns.by_weekday),
        "silences": ("store", patterns.silences),
        "weeks": ("family", patterns.by_week),
        "promotions": ("item", patterns.by_promotion),
        "blend": ("partition", errors.blend),
        "spread": ("partition", errors.spread),
    } | {f"event {name}": ("family", patterns.by_event[:, :, number]) for name, number in events}


def saved(
    learner: Learner,
    pairs: pl.DataFrame,
    labels: dict[str, pl.DataFrame],
    partitions: pl.DataFrame,
    master: MasterData,
) -> Learnt:
    """`partitions` has the `partition_id` and `version` of each `partition`."""
    ids = partitions.select("partition", "partition_id")
    rows = pairs.hstack(pl.DataFrame(learner.state.T.copy())).filter(
        np.asarray(learner.state.any(axis=0))
    )
    shared = [
        labels[kind].with_columns(
            part=pl.lit(part), values=pl.Series(array.reshape(len(array), -1).copy()).arr.to_list()
        )
        for part, (kind, array) in _parts(learner, master).items()
    ]
    return Learnt(
        partitions.select("partition_id", "version", day=learner.day),
        master.named(rows, "store_id").join(ids, on="partition").drop("partition", *PAIR),
        pl.concat(shared).join(ids, on="partition").drop("partition"),
    )


def resume(
    learner: Learner,
    learnt: Learnt,
    index: PairIndex,
    labels: dict[str, pl.DataFrame],
    partitions: pl.DataFrame,
    master: MasterData,
) -> None:
    """Put a new learner where the one that was saved stood."""
    rows = index.numbered(master.numbered(learnt.pairs, "store_id"))
    learner.state[:, rows["pair"].to_numpy()] = rows.select(pl.col(pl.Float32)).to_numpy().T
    learner.day = learnt.partitions["day"][0]
    shared = learnt.shared.join(partitions.select("partition", "partition_id"), on="partition_id")
    kinds = pl.concat(
        rows.with_row_index().with_columns(kind=pl.lit(kind)) for kind, rows in labels.items()
    )
    parts = _parts(learner, master)
    kind = pl.col("part").replace_strict(
        {part: kind for part, (kind, _) in parts.items()}, default=None
    )
    known = shared.with_columns(kind=kind).join(kinds, on=["partition", "kind", "name"])
    for (part,), rows in known.partition_by("part", as_dict=True).items():
        array = parts[part][1]
        values = np.asarray(rows["values"].explode())
        array[rows["index"].to_numpy()] = values.reshape(-1, *array.shape[1:])
