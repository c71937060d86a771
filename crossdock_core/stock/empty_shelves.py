"""Our own ledger shows some days on which a shelf was empty. Days count from 1970.

A count of zero says that the shelf has been empty since its last sale. Each plan keeps the last 64
days of that knowledge with its projections, one bit a day.
"""

import numpy as np
import polars as pl

from crossdock_core.arrays import positions
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import SPANS
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pair_index import pair_keys
from crossdock_core.inputs.pairs import PAIR
from crossdock_core.stock.ledger import Ledger

REMEMBERED_DAYS = 64


def empty_spans(ledger: Ledger, sales: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Give the `SPANS` that earlier plans remember, and those around tonight's counts of zero."""
    day = pl.col("as_of").cast(pl.Int64)
    today = look_up(master.locations, "plan_date", "location").cast(pl.Int64)
    zeros = ledger.counts.filter(pl.col("on_hand") <= 0, pl.col("location") < master.stores.height)
    spans = [SPANS.empty(), _remembered(ledger.projections, master)]
    if zeros.is_empty():
        return pl.concat(spans)
    # What has arrived since a count is known only until a projection absorbs it.
    absorbed = ledger.projections.select(*PAIR, day=pl.col("counted_on").cast(pl.Int64), seen=day)
    zeros = zeros.select(*PAIR, day=pl.min_horizontal(day, today)).join(
        absorbed, on=[*PAIR, "day"], how="left"
    )
    zeros = zeros.filter((pl.col("seen") <= pl.col("day")).fill_null(True))
    zeros = zeros.with_columns(key=pair_keys(zeros, master)).sort("key")
    # An `end` in 1970 keeps an arrival from moving the start of a spell.
    arrivals = pl.concat([ledger.movements, ledger.outside_orders]).select(
        *PAIR, "quantity", start=pl.col("date").cast(pl.Int64), end=pl.lit(1, pl.Int64)
    )
    since = np.zeros(zeros.height, np.int64)
    until = zeros.select(today).to_series().to_numpy(writable=True)
    known = zeros[PAIR].join(
        ledger.projections[*PAIR, "as_of", "stock"], on=PAIR, how="left", maintain_order="left"
    )
    seen = known["as_of"].fill_null(2**30).to_numpy()
    unexplained = to_units(known["stock"].fill_null(2**40).to_numpy())
    for sign, moves in ((-1, sales), (1, arrivals)):  # an arrival only ends a spell
        shelf = positions(zeros["key"].to_numpy(), pair_keys(moves, master))
        rows = np.flatnonzero((shelf >= 0) & (moves["quantity"].to_numpy() > 0))
        shelf = shelf[rows]
        start = moves["start"].to_numpy()[rows]
        end = moves["end"].to_numpy()[rows]
        is_before = start < zeros["day"].to_numpy()[shelf]
        np.maximum.at(since, shelf[is_before], end[is_before] - 1)
        np.minimum.at(until, shelf[~is_before], start[~is_before])
        units = moves["quantity"].to_numpy()[rows] * is_before * (start >= seen[shelf])
        unexplained += sign * np.bincount(shelf, units, zeros.height)
    if master.has_fresh:  # a shelf whose goods were thrown away had not sold out
        counted = zeros["day"].to_numpy()
        first = np.where(unexplained > 1e-3, counted, np.minimum(seen, counted))
        since = np.maximum(since, first * master.is_fresh[zeros["item"]])
    return pl.concat([*spans, zeros.select(*PAIR, start=since, end=until)])


def _remembered(projections: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    if not (projections["empty_days"].to_numpy().any() or projections["ran_out"].any()):
        return SPANS.empty()
    # A plan finds out what ran out after its forecast, so a second plan that day must not use it.
    today = look_up(master.locations, "plan_date", "location").cast(pl.Int32)
    ran_out = pl.col("ran_out") & (pl.col("planned_on") < today)
    rows = projections.with_columns(pl.col("empty_days") | ran_out.cast(pl.UInt64))
    rows = rows.filter(pl.col("empty_days") != 0)
    bits = rows["empty_days"].to_numpy()
    # The bits at which a run of empty days has its latest day, and its earliest.
    edges = (bits & ~(bits << np.uint64(1)), bits & ~(bits >> np.uint64(1)))
    (row, latest), (_, earliest) = (
        np.divmod(
            np.flatnonzero(np.unpackbits(e.astype("<u8").view(np.uint8), bitorder="little")),
            REMEMBERED_DAYS,
        )
        for e in edges
    )
    until = rows["planned_on"].to_numpy().astype(np.int64)[row]
    return rows[row].select(*PAIR, start=until - earliest - 1, end=until - latest)


def as_bits(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Turn spans of days from the plan date into bits, of which the lowest is the day before it."""

    def since(day: np.ndarray) -> np.ndarray:
        days = np.clip(-day, 0, REMEMBERED_DAYS).astype(np.uint64)
        return np.where(
            days == REMEMBERED_DAYS, ~np.uint64(0), (np.uint64(1) << days) - np.uint64(1)
        )

    bits: np.ndarray = since(start) & ~since(end)
    return bits
