"""Each pair's stock is rolled forward from a starting point: its count, or its last projection."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.dates import epoch_days
from crossdock_core.demand.spans import Ramp, Spans
from crossdock_core.fixed_point import to_fixed
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.inputs.tables import MOST_UNITS
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.supply import NEVER, Moves


class Starts(NamedTuple):
    """Days count from the plan date, and are -NEVER where there is no projection or count."""

    day: Ints  # from which each pair is rolled
    stock: Ints  # at the start of that day
    counted_on: Ints
    counted: Ints
    early: pl.DataFrame  # what the projections must keep of counts whose date has not yet passed


def starting_points(
    index: PairIndex, ledger: Ledger, outside: Moves, promised: Moves, amended: Moves
) -> Starts:
    """Start each pair from its last projection, as since corrected, unless its count is new."""
    old, at = ledger.projections, index.find(ledger.projections)
    usable = old["as_of"].to_numpy() <= index.plan_day[at]  # not after a forced step back in time
    old, at = old.filter(usable), at[usable]
    start = index.spread(at, old["as_of"].to_numpy() - index.plan_day[at], -NEVER)
    day = np.maximum(old["counted_on"].to_numpy() - index.plan_day[at], -NEVER)
    counted_on = index.spread(at, day, -NEVER)
    stock, counted, absorbed, gone, was_amended = (
        index.spread(at, old[name].to_numpy(), 0)
        for name in ("stock", "counted", "outside", "promised", "amended")
    )

    corrections = moves_of(index, ledger.corrections)
    corrections = corrections[np.isin(corrections.place, at)]
    stock += corrections.total(len(index), counted_on, start)
    stock += amended.total(len(index), counted_on, start) - was_amended
    # A row that has left open_orders was received; one that is new but already due was missed.
    stock += np.maximum(outside.total(len(index), counted_on, start) - absorbed, 0)
    stock -= np.maximum(promised.total(len(index), counted_on, start) - gone, 0)
    stock[index.is_store & (stock < 0)] = 0

    at = index.find(ledger.counts)
    day = epoch_days(ledger.counts["as_of"]) - index.plan_day[at]
    on_hand = to_fixed(ledger.counts["on_hand"].clip(0).to_numpy())
    is_early = start < counted_on
    # A count of today is its own best projection, whatever was made of it earlier today.
    is_new = (day != counted_on[at]) | (on_hand != counted[at]) | ((day == 0) & ~is_early[at])
    if (is_redone := is_new & is_early[at] & (day == counted_on[at])).any():
        # A row that is nearer to the first count than to the stock since then corrects that count.
        came, left = _our_moves(index, ledger, start, counted_on)
        since, change = (came - absorbed).clip(0) - (left - gone).clip(0), on_hand - counted[at]
        is_corrected = is_redone & (abs(change) < abs(change - since[at]))
        counted[at[is_corrected]], is_new = on_hand[is_corrected], is_new & ~is_corrected
    at, day, seen = at[is_new], day[is_new], start.copy()
    start[at] = counted_on[at] = day
    stock[at] = counted[at] = on_hand[is_new]
    is_early[at], seen[at] = day > 0, 0
    if not is_early.any():
        return Starts(start, stock, counted_on, counted, pl.DataFrame())

    # A count that is seen before its date, as an evening's is, lacks what we have released since.
    # Until that date has passed, its projection keeps the day it was seen and the moves known then.
    came, left = _our_moves(index, ledger, seen, counted_on)
    absorbed[at], gone[at] = came[at], left[at]
    since = (came - absorbed).clip(0) - (left - gone).clip(0)
    start[is_early], stock[is_early] = counted_on[is_early], (counted + since)[is_early]
    rows = np.flatnonzero(is_early & (counted_on >= 0))
    kept = {"as_of": index.plan_day + seen, "outside": absorbed, "promised": gone}
    early = pl.DataFrame({"pair": rows} | {name: values[rows] for name, values in kept.items()})
    return Starts(start, stock, counted_on, counted, early)


def _our_moves(index: PairIndex, ledger: Ledger, first: Ints, end: Ints) -> list[Ints]:
    """Give what our orders bring to each pair in a span, and what they take from it."""
    ours = moves_of(index, ledger.movements)
    return [ours[ours.quantity * sign > 0].total(len(index), first, end) * sign for sign in (1, -1)]


def moves_of(index: PairIndex, rows: pl.DataFrame) -> Moves:
    """Turn `MOVES` rows into arrays, with their days counted from each pair's plan date."""
    pair = index.find(rows)
    day = epoch_days(rows["date"]) - index.plan_day[pair]
    return Moves(pair, day, to_fixed(rows["quantity"].to_numpy()))


def sold_since(first: Ints, index: PairIndex, ledger: Ledger) -> Ramp:
    """Give what each pair has sold from its `first` day on, counted from the plan date."""
    recent = ledger.sales.filter(pl.col("end") > (first + index.plan_day).min(initial=NEVER))
    return spread_evenly(spans_of(index, recent.rename({"quantity": "value"})))


def spread_evenly(sales: Spans) -> Ramp:
    """Spread the units of each sale over its days. An absurd one is cut to fit the fixed point."""
    units = sales.value.clip(-MOST_UNITS, MOST_UNITS)
    return Ramp(sales, to_fixed(units) // (sales.end - sales.start))


def spans_of(index: PairIndex, rows: pl.DataFrame) -> Spans:
    """Turn the `SPANS` of these pairs into arrays, with days counted from each one's plan date."""
    spans = Spans.of(index.numbered(rows))
    today = index.plan_day[spans.pair]
    return replace(spans, start=spans.start - today, end=spans.end - today)
