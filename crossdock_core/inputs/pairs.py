"""The large tables pair an item with a location, and are read and checked a batch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np
import polars as pl

from crossdock_core.dates import epoch_date
from crossdock_core.findings import IS_ERROR, combine, found, note, number
from crossdock_core.inputs import tables
from crossdock_core.inputs.checks import Rule, broken_rules, findings_of, set_aside
from crossdock_core.inputs.history import History
from crossdock_core.inputs.lookalikes import hint, lost_units, meant
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.inputs.pair_index import pair_keys
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.source import Scope, Source, Window, identifying_columns

PAIR = ("item", "location")
_IDS = ("item_id", "store_id", "location_id")


@dataclass(frozen=True)
class PairTables:
    """These are a batch's rows. Once validated, they have `item` and `location` in place of ids."""

    demand: pl.DataFrame
    sales: pl.DataFrame  # of the window; validated, as `netted`
    stock: pl.DataFrame  # a row that cannot be read keeps only its numbers
    open_orders: pl.DataFrame
    stockouts: pl.DataFrame
    promotions: pl.DataFrame  # one for every store has its warehouse's location
    forecasts: pl.DataFrame
    assortment: pl.DataFrame
    lots: pl.DataFrame
    findings: pl.DataFrame = field(default_factory=lambda: combine([]))

    def __iter__(self) -> Iterator[pl.DataFrame]:
        return (getattr(self, table.name) for table in tables.PAIR_TABLES)

    def __len__(self) -> int:
        return sum(rows.height for rows in self)

    def only(self, wanted: pl.Expr) -> "PairTables":
        filled = {
            t.name: rows for t, rows in zip(tables.PAIR_TABLES, self, strict=True) if rows.height
        }
        return replace(self, **{name: rows.filter(wanted) for name, rows in filled.items()})


def read_rows(
    source: Source, history: History, scope: Scope, with_stock: bool, lookalikes: dict[str, str]
) -> PairTables:
    """Read a batch's rows. Its demand and sales include those of its items' `lookalikes`."""
    item_ids = set(scope.item_ids) if lookalikes else ()
    wider = replace(
        scope, item_ids=[*scope.item_ids, *(a for a, b in lookalikes.items() if b in item_ids)]
    )
    unread = [
        tables.SALES,
        *([] if with_stock else [tables.STOCK, tables.OPEN_ORDERS, tables.LOTS]),
    ]
    rows = {
        t.name: t.empty() if t in unread else source.read(t, wider if t is tables.DEMAND else scope)
        for t in tables.PAIR_TABLES
    }
    if history.windows:
        rows["sales"] = source.sales(_reach(history), wider)
    return PairTables(**rows)


def _reach(history: History) -> Window:
    """Return the dates on which a row of sales that touches some window may start."""
    first = min(window.first for window in history.windows.values())
    last = max(window.last for window in history.windows.values())
    return Window(first - timedelta(history.longest_period - 1), last)


def checked_rows(raw: PairTables, master: MasterData, is_ordering: bool) -> PairTables:
    """Return the rows that keep their schemas, with findings on the others and on doubtful ones."""
    valid, findings = {}, {}
    for table, rows in zip(tables.PAIR_TABLES, raw, strict=True):
        valid[table.name], findings[table.name] = _sound(rows, table, master)
    if not (findings["sales"].is_empty() or valid["demand"].is_empty()):
        # Sales that a demand row overrides can hold nothing.
        stated = valid["demand"].select("item_id", location_id="store_id")
        findings["sales"] = findings["sales"].join(stated, on=stated.columns, how="anti")
    if findings["stock"].height and (unreadable := findings["stock"].filter(IS_ERROR)).height:
        findings["stock"] = findings["stock"].with_columns(
            severity=pl.lit("warning"),
            message=pl.col("message")
            + pl.when(IS_ERROR)
            .then(pl.lit(" Until then its stock goes on without this count."))
            .otherwise(pl.lit("")),
        )
        places = master.numbered(unreadable).select(PAIR).unique()
        valid["stock"] = pl.concat([valid["stock"], places], how="diagonal")
    if is_ordering:
        findings["doubts"] = _supply_warnings(valid["stock"], valid["open_orders"], master)
        findings["lots"] = findings["lots"].with_columns(severity=pl.lit("warning"))
        findings["dates"] = _lot_warnings(valid["lots"], valid["stock"], master)
    else:
        del findings["stock"], findings["open_orders"], findings["lots"]

    valid["sales"] = netted(valid["sales"], master)
    findings["overlaps"] = _overlap_warnings(valid["sales"], master)
    if valid["promotions"]["location"].has_nulls():
        everywhere = valid["promotions"].filter(pl.col("location").is_null())
        warehouses = master.locations.select("location").slice(master.stores.height)
        everywhere = everywhere.drop("location").join(warehouses, how="cross")
        valid["promotions"] = pl.concat([valid["promotions"].drop_nulls("location"), everywhere])
    bare = {
        name: pl.DataFrame([column for column in rows if column.name not in _IDS])
        for name, rows in valid.items()
    }
    return PairTables(**bare, findings=combine(findings.values()))


def _sound(
    rows: pl.DataFrame, table: Table, master: MasterData
) -> tuple[pl.DataFrame, pl.DataFrame]:
    column, findings = table.location_column, []
    rows = master.numbered(rows, column)
    if rows.is_empty():
        return rows, combine([])
    if table in (tables.DEMAND, tables.SALES) and (
        rows["item"].has_nulls() or rows["location"].has_nulls()
    ):
        findings.append(
            lost_units(rows, table.name, table.amount or "", master.items, master.stores)
        )
        rows = rows.drop_nulls("item")
    if rows["location"].has_nulls():
        is_known = pl.col("location").is_not_null() | pl.col(column).is_null()
        listed = "stores" if column == "store_id" else "stores or warehouses"
        known = set_aside(column, is_known, listed, hint(column, master.locations["location_id"]))
        findings.append(findings_of(rows, table, [known]))
        rows = rows.filter(is_known)
    # Sorting numbers finds a repeated pair ten times as fast as Pandera's hashing of ids.
    may_repeat = bool(table.key) and not np.diff(np.sort(pair_keys(rows, master))).all()
    if broken := broken_rules(rows, table, may_repeat):
        findings.append(findings_of(rows, table, broken))
        rows = rows.filter(rule.holds for rule in broken)
    return rows, combine(findings)


def _supply_warnings(stock: pl.DataFrame, opened: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    today = look_up(master.locations, "plan_date", "location")
    negative = pl.format("Is {}, and is planned as 0. Count it again.", number("on_hand"))
    early = pl.format("Is {}, after the plan date. It is used as it is; check the date.", "as_of")
    text = "Is '{}', which is not this store's warehouse, so no stock is set aside. Correct it."
    is_own = pl.col("source_id") == master.warehouse_id_of("location")
    count_rules = [
        Rule("on_hand", pl.col("on_hand") >= 0, negative, "warning"),
        Rule("as_of", pl.col("as_of") <= today, early, "warning"),
    ]
    source_rule = Rule("source_id", is_own, pl.format(text, "source_id"), "warning")
    of_counts = findings_of(stock, tables.STOCK, count_rules)
    return combine([of_counts, findings_of(opened, tables.OPEN_ORDERS, [source_rule])])


def _lot_warnings(lots: pl.DataFrame, stock: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    if lots.is_empty():
        return combine([])
    on_hand, total = pl.col("on_hand"), pl.sum("quantity").over(PAIR)
    keeps = pl.lit("Has no shelf_life_days in items, so this date is not used. Give it one.")
    alone = pl.lit("Has no row in stock, so this lot is not used. Add one.")
    more = pl.format(
        "The lots add up to {}, and stock has {}. The oldest are taken to be gone; correct either.",
        number(total),
        number(on_hand),
    )
    is_fresh = look_up(master.items, "shelf_life_days", "item").is_not_null()
    rules = [
        Rule("item_id", is_fresh, keeps, "warning"),
        Rule("location_id", on_hand.is_not_null(), alone, "warning"),
        Rule("quantity", pl.col("fits"), pl.col("why"), "warning"),
    ]
    rows = lots.join(stock[*PAIR, "on_hand"], on=PAIR, how="left").with_columns(
        fits=(total <= on_hand + 1e-6).fill_null(True), why=more
    )
    return findings_of(rows, tables.LOTS, rules)


def _overlap_warnings(spans: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Warn of a total for several days that has other sales among its days. `spans` are netted."""
    if not (spans["end"] - spans["start"] > 1).any():
        return combine([])
    is_same_pair = pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in PAIR)
    rows = spans.filter(pl.col("quantity") > 0)
    rows = rows.filter(is_same_pair, pl.col("start") < pl.col("end").shift())
    rows = master.named(rows.unique("item", keep="first"), "store_id")
    rows = rows.with_columns(sale_date=pl.col("start").cast(pl.Date))
    text = "This day is also in another row's total, so it counts twice. Keep only one of them."
    return found(rows, "warning", "sales", "days", text, ["item_id", "store_id", "sale_date"])


def netted(sales: pl.DataFrame, master: MasterData) -> pl.DataFrame:
    """Add up the sales to one row per pair and span of days, and return them in order.

    A span runs from `start` to before `end`, in days since 1970. A total whose days run past the
    plan date is not yet history, and is left out.
    """
    start = pl.col("sale_date").cast(pl.Int64)
    spans = sales.select(
        *PAIR, "quantity", start=start, end=start + pl.col("days").fill_null(1).cast(pl.Int64)
    )
    today = look_up(master.locations, "plan_date", "location").cast(pl.Int64)
    spans = spans.filter(pl.col("end") <= today)
    first, end = (spans[name].to_numpy() for name in ("start", "end"))
    days = first - first.min(initial=2**40)
    keys = (pair_keys(spans, master) * (days.max(initial=0) + 1) + days) * 512 + end - first
    order = np.argsort(keys)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    quantity = np.add.reduceat(spans["quantity"].to_numpy()[order], firsts)
    # The order of a float sum is the database's choice; its last digits must not be ours.
    return spans[order[firsts]].with_columns(quantity=pl.lit(pl.Series(quantity)).round(6))


def sales_starting(
    source: Source, master: MasterData, scope: Scope, first: int, end: int
) -> pl.DataFrame:
    """Return the sound sales that start from the day `first` until before `end`, netted."""
    rows = source.sales(Window(epoch_date(first), epoch_date(end - 1)), scope)
    return netted(_sound(rows, tables.SALES, master)[0], master)


def unknown_items(source: Source, master: MasterData, table: Table) -> pl.DataFrame:
    """Return a large table's `item_id`s that are not in items, and what each is `meant` as."""
    listed = source.item_ids(table) if source.has_rows(table) else []
    ids = pl.Series("item_id", sorted(set(listed) - set(master.items["item_id"])), pl.String)
    if ids.is_empty():
        return pl.DataFrame([ids, ids.alias("meant")])
    return ids.to_frame().with_columns(meant=meant("item_id", master.items["item_id"]))


def stray_findings(
    source: Source, master: MasterData, history: History, unknown: dict[str, pl.DataFrame]
) -> pl.DataFrame:
    """Return warnings for the rows that no batch reads, because their item is unknown or missing.

    `unknown` has the `unknown_items` of the tables whose lookalikes the batches do read.
    """
    findings = []
    for table in filter(source.has_rows, tables.PAIR_TABLES):
        if source.has_incomplete_rows(table):
            names = " or ".join(identifying_columns(table))
            message = f"Rows with no {names} are set aside. Fill them in."
            findings.append(note("warning", table.name, None, message))
        if table.name not in unknown:
            ids = unknown_items(source, master, table)
        elif (ids := unknown[table.name]).height:
            ids = ids.filter(pl.col("meant").is_null())
        if ids.is_empty() or (table is tables.SALES and not history.windows):
            continue
        scope, advice = Scope(ids["item_id"].to_list()), hint("item_id", master.items["item_id"])
        if table is tables.SALES:
            rows = source.sales(_reach(history), scope)
            lost = float(rows["quantity"].filter(rows["quantity"].is_finite()).clip(0).sum())
            share = lost / max(source.units_sold(_reach(history)), 1e-9)
            advice += f" Such rows hold {share:.0%} of the units sold."
        else:
            rows = source.read(table, scope)
        rule = set_aside("item_id", pl.col("item_id").is_null(), "items", advice)
        findings.append(findings_of(rows.unique(table.named_by), table, [rule]))
    return combine(findings)
