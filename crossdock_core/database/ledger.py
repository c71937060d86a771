"""Reads what released orders have done and will do to stock."""

from collections.abc import Collection
from datetime import date, timedelta
from typing import Any

import polars as pl

from crossdock_core.database.frames import Frames
from crossdock_core.database.item_codes import decoded_lines
from crossdock_core.database.projections import read_projections
from crossdock_core.findings import found, number
from crossdock_core.inputs.chain import Chain
from crossdock_core.orders.documents import order_moves
from crossdock_core.orders.ledger import MOVES, Ledger
from crossdock_core.orders.supply import Supply
from crossdock_core.orders.units import to_ticks
from crossdock_core.planning.aggregate import look_up
from crossdock_core.planning.groups import Catalogue

REMAINDER_GRACE_DAYS = 7
_EPOCH = date(1970, 1, 1)


def our_references(own: Frames, references: list[str]) -> Collection[str]:
    return own.frame("our_references", references=references).to_series().to_list()


def read_ledger(
    own: Frames, catalogue: Catalogue, pools: list[int], supply: Supply, held: pl.DataFrame
) -> tuple[Ledger, pl.DataFrame]:
    """The pools' ledger, and warnings. The planned orders of `held` groups count as firm."""
    chain, groups = catalogue.chain, catalogue.in_pools(pools)
    where: dict[str, Any] = {
        "item_ids": catalogue.scope(pools).item_ids,
        "warehouse_ids": groups["warehouse_id"].unique().to_list(),
    }

    def here(rows: pl.DataFrame) -> pl.DataFrame:
        rows = rows if "item" in rows else chain.numbered(rows)
        return rows.filter(catalogue.pool_of().is_in(pools))

    projections = here(read_projections(own, chain, **where))
    counts = here(supply.counts)
    first_plan_date: date = groups.select(pl.min("plan_date")).item()
    since = _since(projections, counts, chain, first_plan_date)
    recent = where | {
        "group_ids": own.frame("groups_that_ordered", **where).to_series().to_list(),
        "since": since,
    }
    # Without a receipt an order goes as planned, which is far quicker to work out here.
    unreceived = own.frame("unreceived_orders", **recent)
    lines = decoded_lines(own, unreceived, chain, where["item_ids"])
    assumed = here(order_moves(unreceived, lines, chain).filter(pl.col("date") >= since))
    received = own.frame("received_movements", look_back=2 * REMAINDER_GRACE_DAYS, **recent)
    received, warnings = _with_remainders_dated(here(received), chain)
    standing = own.frame(
        "standing_movements",
        group_ids=held["group_id"].to_list(),
        plan_dates=held["plan_date"].to_list(),
    )
    ledger = Ledger(
        counts=counts,
        projections=projections,
        corrections=here(own.frame("corrections", **where)).select(MOVES.names()),
        outside_orders=here(supply.outside_orders),
        movements=pl.concat([assumed, received, here(standing).select(MOVES.names())]),
        released=own.frame(
            "released_lanes", group_ids=groups["group_id"].to_list(), since=first_plan_date
        ),
    )
    return ledger, warnings


def _since(projections: pl.DataFrame, counts: pl.DataFrame, chain: Chain, plan_date: date) -> date:
    """The first day whose movements no projection has absorbed."""
    as_of = pl.col("as_of").cast(pl.Date)
    is_ahead = as_of > look_up(chain.locations, "plan_date", "location")
    if projections.is_empty() or projections.select(is_ahead.any()).item():
        return _EPOCH
    older = counts.filter(pl.col("as_of") < plan_date)
    ticks = to_ticks(older["on_hand"].clip(0).to_numpy())
    marks = older.select(
        "item", "location", pl.col("as_of").cast(pl.Int32), ticks=ticks
    ).hash_rows()
    absorbed = projections.select("item", "location", "counted_on", "counted").hash_rows()
    is_all_known = marks.sum() == absorbed.sum()  # the usual night, told without a join
    new = older.clear() if is_all_known else older.filter(~marks.is_in(absorbed.implode()))
    starts = [plan_date, *(rows.select(as_of.min()).item() for rows in (projections, new))]
    return max(min(filter(None, starts)), _EPOCH)


def _with_remainders_dated(moves: pl.DataFrame, chain: Chain) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What a partial receipt leaves open is expected when due. Once that day has come, it is
    expected tomorrow for a week: so it is neither shipped on today nor ordered again at once."""
    today, due = look_up(chain.locations, "plan_date", "location"), pl.col("date")
    is_late = (due < today) | (due <= pl.col("received_on"))
    is_late = pl.col("received_on").is_not_null() & is_late
    last_heard = pl.max_horizontal(due, "received_on")
    is_lost = is_late & (last_heard + timedelta(REMAINDER_GRACE_DAYS) < today)
    recent = last_heard + timedelta(2 * REMAINDER_GRACE_DAYS) >= today
    message = pl.format(
        "{} units were due on {} and have not been received; {}. Redate or cancel the order.",
        number("quantity", 6),
        due,
        pl.when(is_lost).then(pl.lit("they no longer count")).otherwise(pl.lit("they still count")),
    )
    overdue = moves.filter(is_late, due < today, recent)
    warnings = found(overdue, "warning", "orders", "quantity", message, ["order_id", "item_id"])
    expected = pl.when(is_late).then(pl.max_horizontal(due, today + timedelta(1))).otherwise(due)
    return moves.filter(~is_lost).with_columns(date=expected).select(MOVES.names()), warnings
