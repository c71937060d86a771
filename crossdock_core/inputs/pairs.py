"""The large tables, whose rows pair an item with a location: read and checked a batch at a time."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from crossdock_core.findings import combine, found, note, number
from crossdock_core.inputs import tables
from crossdock_core.inputs.checks import broken_rules, findings_of, is_listed, set_aside
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.source import SALES_TOTALS, Scope, Source, identifying_columns

PAIR = ("item", "location")


@dataclass(frozen=True)
class PairTables:
    """A batch's rows. Once validated, they have `item` and `location` numbers in place of ids."""

    demand: pl.DataFrame
    sales: pl.DataFrame  # each pair's totals over its store's window
    stock: pl.DataFrame
    open_orders: pl.DataFrame  # without our own
    findings: pl.DataFrame = field(default_factory=lambda: combine([]))

    def __len__(self) -> int:
        return sum(rows.height for rows in (self.demand, self.sales, self.stock, self.open_orders))

    def only(self, wanted: pl.Expr) -> "PairTables":
        tables = {
            name: rows.filter(wanted) for name, rows in vars(self).items() if name != "findings"
        }
        return replace(self, **tables)


def extract(
    source: Source,
    master: MasterData,
    history: History,
    scope: Scope,
    our_references: Callable[[list[str]], Collection[str]] | None,
) -> PairTables:
    """Read a batch's rows. `our_references` picks the open orders that are ours, which would
    otherwise count twice; without it no orders are planned, and supply is not read."""
    needs_spread = master.items.filter(is_listed("item_id", scope.item_ids))["fill_rate"].sum() > 0

    def totals(plan_date: date) -> pl.DataFrame:
        elsewhere = master.stores.filter(pl.col("plan_date") != plan_date)["store_id"]
        here = Scope(scope.item_ids, [*scope.other_location_ids, *elsewhere])
        return source.sales_totals(history.windows[plan_date], here, needs_spread)

    sales = pl.concat([SALES_TOTALS.to_frame(), *map(totals, history.windows)])
    stock, opened = tables.STOCK.empty(), tables.OPEN_ORDERS.empty()
    if our_references:
        stock, opened = source.read(tables.STOCK, scope), source.read(tables.OPEN_ORDERS, scope)
        if references := opened["reference"].drop_nulls().unique().to_list():
            ours = is_listed("reference", our_references(references))
            opened = opened.filter(~ours.fill_null(False))
    # The order of a float sum is the database's choice; its last digits must not be ours.
    sales = sales.with_columns(pl.col("quantity", "squares").round(6))
    return PairTables(source.read(tables.DEMAND, scope), sales, stock, opened)


def validate(raw: PairTables, master: MasterData, history: History) -> PairTables:
    """The rows that keep their tables' schemas, and findings on the others and on doubtful ones."""
    findings: list[pl.DataFrame] = []

    def sound(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
        column = table.location_column
        rows = master.numbered(rows, column)
        if rows["location"].has_nulls():
            where = "stores" if column == "store_id" else "stores or warehouses"
            known = set_aside(column, pl.col("location").is_not_null(), where)
            findings.append(findings_of(rows, table, [known]))
            rows = rows.filter(known.holds)
        # Sorting numbers finds a repeated pair ten times as fast as Pandera's hashing of ids.
        keys = rows["item"].to_numpy() * master.locations.height + rows["location"].to_numpy()
        may_repeat = bool(table.key) and not np.diff(np.sort(keys)).all()
        if broken := broken_rules(rows, table, may_repeat):
            findings.append(findings_of(rows, table, broken))
            rows = rows.filter(rule.holds for rule in broken)
        return rows

    def warn(rows: pl.DataFrame, table: Table, column: str, message: str | pl.Expr) -> None:
        findings.append(found(rows, "warning", table.name, column, message, table.named_by))

    demand, sales = sound(raw.demand, tables.DEMAND), raw.sales
    quantity = pl.col("quantity")
    if not (demand.is_empty() or sales.is_empty()):
        # Sales that a demand row overrides lend it their spread, and can hold nothing.
        ids = ["item_id", "store_id"]
        sales = sales.join(demand.select(*ids, is_overridden=True), on=ids, how="left")
        sales = sales.filter(pl.col("is_overridden").is_null() | quantity.is_between(0, 1e12))
    sales = sound(sales.select(SALES_TOTALS.names()), tables.SALES)
    stock, opened = sound(raw.stock, tables.STOCK), sound(raw.open_orders, tables.OPEN_ORDERS)

    plan_date = look_up(master.locations, "plan_date", "location")
    for day, window in history.windows.items():
        message = pl.format(
            f"Returns exceed sales from {window.first} to {window.last} (net {{}}), so demand is "
            "taken as 0. Check the returns.",
            number(quantity),
        )
        warn(sales.filter(quantity < 0, plan_date == day), tables.SALES, "quantity", message)
    message = pl.format("Is {}, and is planned as 0. Count it again.", number("on_hand"))
    warn(stock.filter(pl.col("on_hand") < 0), tables.STOCK, "on_hand", message)
    message = pl.format("Is {}, after the plan date. It is used as it is; check the date.", "as_of")
    warn(stock.filter(pl.col("as_of") > plan_date), tables.STOCK, "as_of", message)
    text = "Has passed, so the goods are taken to have come. If not, enter the new date."
    warn(opened.filter(pl.col("due_date") < plan_date), tables.OPEN_ORDERS, "due_date", text)

    ids = ["item_id", "store_id", "location_id"]
    demand, sales, stock, opened = (
        r.drop(ids, strict=False) for r in (demand, sales, stock, opened)
    )
    return PairTables(demand, sales, stock, opened, combine(findings))


def stray_findings(source: Source, master: MasterData, history: History) -> pl.DataFrame:
    """Warnings for the rows that no batch reads, because their item is unknown or missing."""
    known, findings = set(master.items["item_id"]), []
    for table in tables.PAIR_TABLES:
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
            findings += [findings_of(rows, table, [rule]) for rows in parts]
    return combine(findings)
