"""The large tables, whose rows pair an item with a location, checked one batch at a time."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from crossdock_core.findings import combine, found, note, number
from crossdock_core.inputs import tables
from crossdock_core.inputs.chain import Chain
from crossdock_core.inputs.checks import (
    Rule,
    appears_once,
    is_listed,
    judge,
    set_aside,
    value_rules,
)
from crossdock_core.inputs.history import History
from crossdock_core.inputs.source import Scope, Source, Window, identifying_columns
from crossdock_core.inputs.tables import Table
from crossdock_core.model.optimum import DAYS_PER_YEAR

PAIR_TABLES = (tables.DEMAND, tables.SALES, tables.STOCK, tables.OPEN_ORDERS)
PAIR = ("item", "location")
_DEMAND_SCHEMA = pl.Schema(
    {
        "item": pl.Int64,
        "location": pl.Int64,
        "annual_demand": pl.Float64,
        "dispersion": pl.Float64,  # variance / mean of a day's sales
        "sales_days": pl.Float64,  # how many days that estimate rests on
    }
)


@dataclass(frozen=True)
class Checked:
    """Rows with `item` and `location` numbers in place of ids, and what is wrong with the rest."""

    rows: pl.DataFrame
    findings: pl.DataFrame


def read_pairs(source: Source, chain: Chain, table: Table, scope: Scope) -> Checked:
    return _checked(source.read(table, scope), chain, table)


def read_demand(source: Source, chain: Chain, history: History, scope: Scope) -> Checked:
    """Annual demand per pair: its `demand` row if it has one, otherwise from its sales."""
    stated = read_pairs(source, chain, tables.DEMAND, scope)
    estimates = [
        _estimate(source, chain, history, plan_date, scope, stated.rows)
        for plan_date in history.windows
    ]
    sold = pl.concat([_DEMAND_SCHEMA.to_frame(), *(estimate.rows for estimate in estimates)])
    if stated.rows.is_empty() or sold.is_empty():
        rows = pl.concat([sold, stated.rows], how="diagonal")
    else:
        rows = stated.rows.join(sold, on=PAIR, how="full", coalesce=True).with_columns(
            pl.coalesce("annual_demand", "annual_demand_right")
        )
    findings = combine(checked.findings for checked in (stated, *estimates))
    return Checked(rows.select(_DEMAND_SCHEMA.names()), findings)


def stray_findings(source: Source, chain: Chain, history: History) -> pl.DataFrame:
    """Warnings for the rows that no batch reads, because their item is unknown or missing."""
    known, findings = set(chain.items["item_id"]), []
    for table in PAIR_TABLES:
        if source.has_incomplete_rows(table):
            names = " or ".join(identifying_columns(table))
            message = f"Rows with no {names} are set aside. Fill them in."
            findings.append(note("warning", table.name, None, message))
        if unknown := [item for item in source.item_ids(table) if item not in known]:
            scope, rule = Scope(unknown), set_aside("item_id", pl.col("item_id").is_null(), "items")
            parts = (
                [source.sales_totals(window, scope, False) for window in history.windows.values()]
                if table is tables.SALES
                else [source.read(table, scope)]
            )
            findings += [judge(rows, table, [rule]) for rows in parts]
    return combine(findings)


def _checked(raw: pl.DataFrame, chain: Chain, table: Table) -> Checked:
    column = table.location_column
    rows = chain.numbered(raw, column)
    where = "stores" if column == "store_id" else "stores or warehouses"
    known = pl.col("location").is_not_null()
    rules = value_rules(table)
    if table.key:
        key = pl.col("item") * chain.locations.height + pl.col("location")
        keys = np.sort(rows.select(key).drop_nulls().to_series().to_numpy(), kind="stable")
        repeated = pl.Series(keys[1:][keys[1:] == keys[:-1]], dtype=pl.Int64)
        rules.append(appears_once(table, ~key.is_in(repeated.implode())))
    rules = [Rule(rule.column, rule.holds | ~known, rule.message) for rule in rules]
    findings = judge(rows, table, [*rules, set_aside(column, known, where)])
    if not findings.is_empty():
        rows = rows.filter(known, *(r.holds.fill_null(True) for r in rules if r.column in rows))
    return Checked(rows.drop("item_id", column), findings)


def _estimate(
    source: Source,
    chain: Chain,
    history: History,
    plan_date: date,
    scope: Scope,
    stated: pl.DataFrame,
) -> Checked:
    window = history.windows[plan_date]
    elsewhere = chain.stores.filter(pl.col("plan_date") != plan_date)["store_id"]
    scope = Scope(scope.item_ids, [*scope.other_location_ids, *elsewhere])
    with_squares = chain.items.filter(is_listed("item_id", scope.item_ids))["fill_rate"].sum() > 0
    totals = source.sales_totals(window, scope, with_squares).with_columns(
        # The order of a float sum is the database's choice; its last digits must not be ours.
        pl.col("quantity", "squares").round(6)
    )
    if not stated.is_empty():
        # Sales that a demand row overrides lend it their spread, and can hold nothing.
        overridden = stated.select(*PAIR, is_overridden=True)
        totals = (
            chain.numbered(totals, "store_id")
            .join(overridden, on=PAIR, how="left")
            .filter(pl.col("is_overridden").is_null() | pl.col("quantity").is_between(0, 1e12))
        )
    sold = _checked(totals, chain, tables.SALES)
    quantity, days = pl.col("quantity"), pl.col("sales_days")
    rows = _with_sales_days(sold.rows, chain, history, window).with_columns(
        annual_demand=quantity.clip(0) * DAYS_PER_YEAR / days,
        dispersion=pl.when(quantity > 0).then(
            (pl.col("squares") - quantity**2 / days) / (days - 1).clip(1) / (quantity / days)
        ),
    )
    message = pl.format(
        f"Returns exceed sales from {window.first} to {window.last} (net {{}}), so demand is "
        "taken as 0. Check the returns.",
        number(quantity),
    )
    returned = totals.filter(quantity < 0, quantity.is_finite())
    warnings = found(returned, "warning", "sales", "quantity", message, tables.SALES.named_by)
    return Checked(rows.select(_DEMAND_SCHEMA.names()), combine([sold.findings, warnings]))


def _with_sales_days(
    rows: pl.DataFrame, chain: Chain, history: History, window: Window
) -> pl.DataFrame:
    """Count the days on which each pair could sell. A sale proves that it could by then."""
    listed_on = pl.lit(chain.items["listed_on"]).gather("item")
    opened_on = pl.lit(chain.stores["opened_on"]).gather("location")
    start = pl.min_horizontal(pl.max_horizontal(listed_on, opened_on, window.first), "first_sale")
    offset = rows.select((start - window.first).dt.total_days()).to_series().to_numpy()

    is_open = np.ones((chain.stores.height, (window.last - window.first).days + 1), np.int16)
    closed = history.closed_days.filter(pl.col("sale_date").is_between(window.first, window.last))
    store, day = closed.select("store", (pl.col("sale_date") - window.first).dt.total_days())
    is_open[store.to_numpy(), day.to_numpy()] = 0
    open_days_left = np.cumsum(is_open[:, ::-1], axis=1)[:, ::-1]
    days = open_days_left[rows["location"].to_numpy(), offset]
    return rows.with_columns(sales_days=pl.Series(days, dtype=pl.Float64))
