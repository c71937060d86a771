"""This module turns a batch's tables into the spans of days that the forecast learns from."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints
from crossdock_core.dates import epoch_days
from crossdock_core.demand.curves import FAR
from crossdock_core.demand.spans import Spans, days_within
from crossdock_core.inputs.master import MasterData, look_up, row_number
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.inputs.pairs import PAIR, PairTables

ALWAYS = 2**22  # days


@dataclass(frozen=True)
class Evidence:
    """The forecast learns from these arrays, whose days count from 1970."""

    sales: Spans  # each pair's by start; the value is units a day, as a total is spread evenly
    longest_sale: int  # in days
    empty: Spans  # the shelf was empty, so sales are only a floor
    absent: Spans  # the pair was not on sale
    promotions: Spans  # the value is the stated uplift, or NaN
    events: dict[int, int]  # the number of each day's event
    silent: dict[int, Ints]  # by day, the locations with no row at all
    location: Ints  # of each pair
    listed_on: Ints  # the first day on which each pair is known to have been on sale, or else 0
    end: int  # the day after the last one with sales

    def with_sales(self, rows: pl.DataFrame) -> "Evidence":
        """Return the evidence with these sales, which have their `pair`, in place of its own."""
        sold = Spans.of(rows, "quantity")
        # A total was sold on those of its days on which the shelf was not empty.
        days = sold.end - sold.start
        selling, totals = days.copy(), np.flatnonzero(days > 1)
        selling[totals] -= days_within(self.empty + self.absent, sold[totals])
        daily = replace(sold, value=sold.value / np.where(selling > 0, selling, days))
        return replace(self, sales=daily, longest_sale=int(days.max(initial=1)))

    def since(self, day: int) -> "Evidence":
        """Return the evidence with only the sales from `day` on, in the order of their starts."""
        return replace(self, sales=self.sales[self.sales.end > day].by_start())

    def sales_during(self, first: int, end: int) -> Spans:
        """Return the sales that touch these days. They must have been sorted by `since`."""
        ends = np.searchsorted(self.sales.start, [first - self.longest_sale + 1, end])
        begun = self.sales[ends[0] : ends[1]]
        return begun if self.longest_sale == 1 else begun.during(first, end)


def day_of(column: str) -> pl.Expr:
    return pl.col(column).cast(pl.Int64)


def as_successors(rows: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Return the rows with each replaced item changed to the item that replaces it."""
    if not master.has_replacements:
        return rows
    return rows.with_columns(item=look_up(master.items, "successor", "item"))


def promotion_spans(rows: PairTables, pairs: pl.DataFrame, master: MasterData, since: int) -> Spans:
    """Return each pair's promotions. Where two overlap, the one that starts first holds."""
    if rows.promotions.is_empty():
        return Spans.none()
    promotions = _as_spans(rows.promotions.filter(day_of("end_date") >= since), value="uplift")
    places = as_successors(pairs, master).select(*PAIR, pair=row_number())
    if (promotions["location"] >= master.stores.height).any():  # some are for every store
        warehouse = look_up(master.locations, "warehouse", "location") + master.stores.height
        places = pl.concat([places, places.with_columns(location=warehouse)])
    return Spans.of(as_successors(promotions, master).join(places, on=PAIR)).disjoint()


def _as_spans(rows: pl.DataFrame, **more: str) -> pl.DataFrame:
    return rows.select(*PAIR, start=day_of("start_date"), end=day_of("end_date") + 1, **more)


def absent_spans(rows: PairTables, pairs: pl.DataFrame, master: MasterData, since: int) -> Spans:
    """Return the days before a pair's listing, after its delisting, and when its store is shut."""
    if rows.assortment.is_empty() and not master.closures["no_sales"].any():
        return Spans.none()
    pairs = pairs.select(*PAIR, pair=row_number())
    listed, day = rows.assortment.join(pairs, on=PAIR), day_of("closed_date")
    shut = (
        master.closures.filter("no_sales", day >= since)
        .select(location=master.location_of(pl.col("location_id")), day=day)
        .unique()
        .sort("location", "day")
        .group_by("location", run=pl.col("day") - row_number())
        .agg(start=pl.min("day"), end=pl.max("day") + 1)
    )
    parts = [
        listed.select("pair", start=-ALWAYS, end=day_of("listed_on")),
        listed.select("pair", start=day_of("delisted_on") + 1, end=ALWAYS),
        shut.join(pairs, on="location").select("pair", "start", "end"),
    ]
    return Spans.of(pl.concat(parts, how="vertical_relaxed").drop_nulls())


def gather(
    index: PairIndex,
    rows: PairTables,
    sales: pl.DataFrame,
    empty: pl.DataFrame,
    has_rows: tuple[int, Bools],
    master: MasterData,
) -> Evidence:
    """Return the sales, empty shelves, promotions and events of the pairs in `index`.

    `has_rows` has a first day, and says which stores have any sales on each day from then on.
    """
    first, is_covered = has_rows
    history_end = first + is_covered.shape[1]
    pairs = index.pairs
    out = _as_spans(rows.stockouts).vstack(empty).filter(pl.col("end") > first - FAR)
    if master.has_replacements:  # its successor or its forerunner may have been there to sell
        out = out.filter(~look_up(master.items, "is_in_succession", "item"))
    floors = Spans.of(index.numbered(out)).disjoint()
    absent = absent_spans(rows, pairs, master, first)

    listed_on = np.zeros(pairs.height, np.int64)
    if rows.assortment.height:
        listed = index.numbered(rows.assortment.drop_nulls("listed_on"))
        listed_on[listed["pair"].to_numpy()] = epoch_days(listed["listed_on"])
    events: dict[int, int] = {}
    for day, event in zip(
        epoch_days(master.events["event_date"]).tolist(), master.events["event"], strict=True
    ):
        events.setdefault(day, event)
    evidence = Evidence(
        sales=Spans.none(),
        longest_sale=1,
        empty=floors,
        absent=absent,
        promotions=promotion_spans(rows, pairs, master, first),
        events=events,
        silent={
            first + int(d): np.flatnonzero(~is_covered[:, d])
            for d in np.flatnonzero(~is_covered.all(axis=0))
        },
        location=pairs["location"].to_numpy(),
        listed_on=listed_on,
        end=history_end,
    ).with_sales(index.numbered(sales))
    return replace(evidence, absent=absent + _awaited(evidence.sales, pairs.height, history_end))


def _awaited(sold: Spans, pairs: int, history_end: int) -> Spans:
    """Give the days since each pair's last whole period, which are in a total yet to come."""
    if not (totals := sold[sold.end - sold.start > 1]).pair.size:
        return Spans.none()
    ends = np.zeros(pairs, np.int64)
    np.maximum.at(ends, sold.pair, sold.end)
    latest = totals[totals.end == ends[totals.pair]]
    since = history_end - (history_end - latest.end).clip(0) % (latest.end - latest.start)
    return Spans(latest.pair, since, since + ALWAYS, latest.value)
