"""Checks on what the order logic is fed: counts and outside orders."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import polars as pl

from crossdock_core.findings import combine, found, number
from crossdock_core.inputs import tables
from crossdock_core.inputs.chain import Chain
from crossdock_core.inputs.pairs import read_pairs
from crossdock_core.inputs.source import Scope, Source
from crossdock_core.orders.ledger import COUNTS, MOVES
from crossdock_core.planning.aggregate import look_up


@dataclass(frozen=True)
class Supply:
    counts: pl.DataFrame = field(default_factory=COUNTS.to_frame)
    outside_orders: pl.DataFrame = field(default_factory=MOVES.to_frame)
    findings: pl.DataFrame = field(default_factory=lambda: combine([]))


def read_supply(
    source: Source, chain: Chain, scope: Scope, ours: Callable[[list[str]], Collection[str]]
) -> Supply:
    """`ours` picks the references that name one of our own orders, which count only once."""
    stock = read_pairs(source, chain, tables.STOCK, scope)
    opened = read_pairs(source, chain, tables.OPEN_ORDERS, scope)
    outside = opened.rows
    if references := outside["reference"].drop_nulls().unique().to_list():
        known = pl.Series(list(ours(references)), dtype=pl.String)
        outside = outside.filter(~pl.col("reference").is_in(known.implode()).fill_null(False))

    plan_date = look_up(chain.locations, "plan_date", "location")
    doubts = [
        (
            stock.rows.filter(pl.col("on_hand") < 0),
            tables.STOCK,
            "on_hand",
            pl.format("Is {}, and is planned as 0. Count it again.", number("on_hand")),
        ),
        (
            stock.rows.filter(pl.col("as_of") > plan_date),
            tables.STOCK,
            "as_of",
            pl.format("Is {}, after the plan date. It is used as it is; check the date.", "as_of"),
        ),
        (
            outside.filter(pl.col("due_date") < plan_date),
            tables.OPEN_ORDERS,
            "due_date",
            pl.lit("Has passed, so the goods are taken to have come. If not, enter the new date."),
        ),
    ]
    warnings = [
        found(named(rows, chain), "warning", table.name, column, text, table.key or table.named_by)
        for rows, table, column, text in doubts
    ]
    return Supply(
        stock.rows.select(COUNTS.names()),
        outside.rename({"due_date": "date"}).select(MOVES.names()),
        combine([stock.findings, opened.findings, *warnings]),
    )


def named(rows: pl.DataFrame, chain: Chain) -> pl.DataFrame:
    return rows.with_columns(
        look_up(chain.items, "item_id", "item"), look_up(chain.locations, "location_id", "location")
    )
