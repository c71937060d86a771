"""Each order notes why some of its packs were added or cut, for `explain` and for warnings."""

from typing import Any

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints, ceil_div
from crossdock_core.frames import Frame
from crossdock_core.inputs.master import MasterData, look_up

# The packs that a whole shipment's limit took from a line or added to it, and for a cut, the limit
# that would have been `enough`. Orders store the causes, so those keep their names.
ADJUSTMENTS = Frame(
    dict.fromkeys(("lane", "day", "item", "packs"), pl.Int64)
    | {"cause": pl.String, "enough": pl.Float64}
)
# Their sums for each order and cause, beside all of that order's own in JSON.
NOTES = Frame(
    {"lane": pl.Int64, "day": pl.Int64, "cause": pl.String}
    | {"units": pl.Float64, "enough": pl.Float64, "adjustments": pl.String}
)
TRUCK_FULL, DOCK_FULL, EARLY, FILLER = "truck full", "dock full", "sent early", "supplier's minimum"
CASES, BREAK, OVERFLOW = "whole cases", "price break", "the regular supplier cannot bring it all"
BRIDGE, AHEAD = "bridges a gap until the regular supplier comes", "bought before a price rise"
# These notes change nothing: they say which of a line's packs are there to allow for trouble.
ALLOWANCES = SETBACKS, DOUBT, CLEARED = "late or short deliveries", "doubtful stock", "short life"


def adjusted(day: int, lane: Ints, item: Ints, packs: Ints, **more: Any) -> pl.DataFrame:
    """Give the `ADJUSTMENTS` of those of a day's lines whose `packs` are not 0."""
    rows = pl.DataFrame({"lane": lane, "item": item, "packs": packs}).with_columns(
        **{"day": day, "enough": None} | {k: pl.lit(v) for k, v in more.items()}
    )
    return rows.filter(pl.col("packs") != 0).select(ADJUSTMENTS.names()).cast(ADJUSTMENTS)


def noted(adjustments: list[pl.DataFrame], master: MasterData) -> pl.DataFrame:
    """Sum `ADJUSTMENTS` up into `NOTES`, which take far less room."""
    if not any(map(len, adjustments)):
        return NOTES.empty()
    rows, order = pl.concat(adjustments), ["lane", "day"]
    note = pl.struct(look_up(master.items, "item_id", "item"), "packs", "cause")
    notes = rows.select(*order, note=note.struct.json_encode()).group_by(order)
    units = pl.col("packs") * look_up(master.items, "pack_size", "item")
    sums = rows.with_columns(units=units).group_by(*order, "cause")
    return sums.agg(pl.sum("units"), pl.max("enough")).join(
        notes.agg(adjustments=pl.format("[{}]", pl.col("note").str.join(","))), on=order
    )


def allowed_for(packs: Ints, pack: Ints, need: Ints, allowance: Ints) -> Ints:
    """Give how many of the `packs` a `need` would not call for without its `allowance`."""
    with_it, without = (
        np.minimum(ceil_div(n, pack).clip(0), packs) for n in (need, need - allowance)
    )
    more: Ints = with_it - without
    return more
