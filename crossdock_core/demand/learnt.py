"""This module saves what the forecast has learnt by some week's start, and takes it up again.

It stands only for old sales and the like, so whenever those have changed it is simply dropped.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats
from crossdock_core.dates import epoch_date
from crossdock_core.demand.gather import day_of
from crossdock_core.demand.learner import Learner
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.inputs.pairs import PAIR, PairTables
from crossdock_core.inputs.source import Scope, Source
from crossdock_core.model.weekdays import WEEK

METHOD = 2  # raise this with any change to how the forecast learns
REREAD_DAYS = 7  # the trigger on `sales` relies on at least this many


@dataclass(frozen=True)
class Learnt:
    """This is a saved learner. Its rows are named by ids, and each has its `partition_id`."""

    partitions: pl.DataFrame  # the `day` that each has learnt up to, and its past's `version`
    pairs: pl.DataFrame
    shared: pl.DataFrame  # the patterns and regressions: `part`, `name` and `values`

    def __len__(self) -> int:
        return self.pairs.height

    def only(self, wanted: pl.Expr) -> "Learnt":
        return Learnt(*(rows.filter(wanted) for rows in vars(self).values()))


def settled_day(history: History) -> int:
    """Return the last week's start that lies before the days which every night reads again."""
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
    """Return each `partition` with a `version`, a fingerprint of its inputs before `day`."""
    sold = master.items[["item_id", "item", "family", "successor"]].join(
        source.sales_version(epoch_date(day), scope), on="item_id"
    )
    heir = look_up(master.items, "item_id", "successor")
    warehouses = master.locations[["location"]].slice(master.stores.height)
    listed = (day_of(c).fill_null(0).clip(upper_bound=day) for c in ("listed_on", "delisted_on"))

    def before(spans: pl.DataFrame) -> pl.DataFrame:
        if spans.is_empty():
            return spans
        earlier = spans.filter(day_of("start_date") < day)
        return earlier.with_columns(day_of("end_date").clip(upper_bound=day))

    parts = [
        sold.select("item", "version", "family", heir=heir).join(warehouses, how="cross"),
        before(rows.stockouts),
        before(rows.promotions),
        rows.assortment if rows.assortment.is_empty() else rows.assortment.select(*PAIR, *listed),
    ]
    ids = (
        look_up(master.items, "item_id", "item"),
        look_up(master.locations, "location_id", "location"),
    )
    hashes = [
        part.select(partition=partition, hash=pl.struct(pl.exclude(PAIR), *ids).hash(seed))
        for seed, part in enumerate(parts)
        if part.height
    ]

    places = master.stores.select(location="store", closed_date=pl.lit(None, pl.Date))
    if master.closures.height:
        shut = master.closures.filter("no_sales", day_of("closed_date") < day)
        shut = shut.select(
            master.location_of(pl.col("location_id")).alias("location"), "closed_date"
        )
        places = places.vstack(shut.drop_nulls("location"))
    # A store's row counts for each of its partitions, so take one item of each item set.
    examples = master.items.filter(is_listed("item_id", scope.item_ids))
    examples = examples.select("item", location=pl.lit(0)).filter(partition.is_first_distinct())
    places = places.join(examples[["item"]], how="cross")
    hashes.append(places.select(partition=partition, hash=pl.struct(ids[1], "closed_date").hash()))

    events = master.events.filter(day_of("event_date") < day)[["event_date", "name"]]
    salt = repr((METHOD, pl.__version__, history.origin, events.hash_rows().sum()))
    totals = pl.concat(hashes).group_by("partition").sum()
    return totals.select("partition", version=pl.struct("hash", pl.lit(salt)).hash())


def _parts(learner: Learner, master: MasterData) -> dict[str, tuple[str, Floats]]:
    """Return views of the learner's shared arrays, each with the kind of class of its rows."""
    patterns, errors = learner.patterns, learner.errors
    events = dict(zip(master.events["name"], master.events["event"], strict=True)).items()
    return {
        "weekdays": ("store", patterns.by_weekday),
        "silences": ("store", patterns.silences),
        "weeks": ("family", patterns.by_week),
        "promotions": ("item", patterns.by_promotion),
        "runs": ("item", learner.runs.of_items),
        "blend": ("partition", errors.blend),
        "spread": ("partition", errors.spread),
    } | {f"event {name}": ("family", patterns.by_event[:, :, number]) for name, number in events}


def saved(
    learner: Learner,
    pairs: pl.DataFrame,
    labels: pl.DataFrame,
    partitions: pl.DataFrame,
    master: MasterData,
) -> Learnt:
    """Return what the learner knows. `partitions` has each one's `partition_id` and `version`."""
    ids = partitions.select("partition", "partition_id")
    state = pl.DataFrame(learner.state.copy(), orient="col")
    rows = pairs.hstack(state).filter(np.asarray(learner.state.any(axis=0)))
    shared = [
        labels.filter(kind=kind).select(
            "partition",
            "name",
            part=pl.lit(part),
            values=pl.Series(array.reshape(len(array), -1).copy()).arr.to_list(),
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
    labels: pl.DataFrame,
    partitions: pl.DataFrame,
    master: MasterData,
) -> None:
    """Put a new learner where the one that was saved stood."""
    rows = index.numbered(master.numbered(learnt.pairs, "store_id"))
    pairs = rows["pair"].to_numpy()
    for own, stored in zip(learner.state, rows.select(pl.col(pl.Float32)), strict=True):
        own[pairs] = stored.to_numpy()  # row by row is twice as fast as all at once
    learner.day = learnt.partitions["day"][0]
    parts = _parts(learner, master)
    kinds = {part: kind for part, (kind, _) in parts.items()}
    known = learnt.shared.with_columns(
        kind=pl.col("part").replace_strict(kinds, default=None)
    ).join(labels.join(partitions, on="partition"), on=["partition_id", "kind", "name"])
    for (part,), rows in known.partition_by("part", as_dict=True).items():
        array = parts[part][1]
        values = np.asarray(rows["values"].explode())
        array[rows["number"].to_numpy()] = values.reshape(-1, *array.shape[1:])
