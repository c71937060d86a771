"""The files of one table become one frame, in which nothing counts twice."""

import re
from contextlib import suppress
from datetime import date

import polars as pl

from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.sheet import LINE, Log
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.tables import SALES

# A date in a file's name, perhaps with a time or a second date.
DATED = re.compile(r"(?<!\d)(\d{4}[-_.]?\d\d[-_.]?\d\d|\d\d[-_.]?\d\d[-_.]?\d{4})([-_ T.]*\d)*")
_ORIGIN = "\0origin"


def joined(parts: list[tuple[Log, pl.DataFrame]], layout: Layout, check_keys: bool) -> pl.DataFrame:
    table, logs = layout.table, [log for log, _ in parts]
    numbered = (rows.with_columns(pl.lit(at).alias(_ORIGIN)) for at, (_, rows) in enumerate(parts))
    rows = pl.concat(numbered, how="diagonal_relaxed")
    if layout.mapping.sum:
        if table.key and table.amount:
            # Lots that were counted on several days hold together from the last of them.
            total = pl.when(pl.col(table.amount).null_count() == 0).then(pl.sum(table.amount))
            others = pl.exclude(table.amount).max()
            rows = rows.group_by(table.key, maintain_order=True).agg(total, others)[rows.columns]
    else:
        if len(parts) > 1:
            without_copies = _shared_days_once if table is SALES else _shared_rows_once
            rows = without_copies(rows, logs)
        if check_keys and table.key:
            _refuse_repeats(rows, layout, logs)
    return rows.drop(LINE, _ORIGIN)


def updated(rows: pl.DataFrame, news: pl.DataFrame, table: Table, log: Log) -> pl.DataFrame:
    """Put the values of `news` in place of those that the same keys have in `rows`."""
    news, key = news.drop(LINE), table.key
    names = [name for name in news.columns if name not in key]
    # A price list has 0 where it knows no price, and may list an item twice.
    news = news.with_columns(pl.when(pl.col(pl.Float64) > 0).then(pl.col(pl.Float64)))
    news = news.group_by(key).agg(pl.all().drop_nulls().unique())
    differs = pl.any_horizontal(False, *(pl.col(name).list.len() > 1 for name in names))
    if (twice := news.filter(differs).join(rows, on=key, how="semi").sort(key)).height:
        log.note(
            f"has several values for {twice.height:,} of {table.name}, such as {twice[0, 0]}. "
            "Those are not used."
        )
    only = (pl.when(pl.col(n).list.len() == 1).then(pl.col(n).list.first()) for n in names)
    rows = pl.concat([rows, table.empty()[names]], how="diagonal")
    return rows.update(news.select(*key, *only), on=key)


def dated(stock: pl.DataFrame, sales: pl.DataFrame | None, log: Log) -> pl.DataFrame:
    """Date a report of stock that has no dates: by its name, the sales read with it, or today."""
    day, why = date.today(), "today"
    if sales is not None and sales["sale_date"].count():
        day, why = day_after(sales), "the day after the last sales"
    if found := re.search(r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[^/]*$", log.origin):
        with suppress(ValueError):
            day, why = date(*map(int, found.groups())), "the date in its name"
    log.note(f"is taken as the stock on the morning of {day}, {why}.")
    return stock.with_columns(as_of=day)


def day_after(sales: pl.DataFrame) -> date:
    """Give the first day that no row of these sales covers any more."""
    days = pl.col("days").fill_null(1).cast(pl.Int64) if "days" in sales else 1
    day: date = sales.select((pl.col("sale_date") + pl.duration(days=days)).max()).item()
    return day


def _shared_days_once(rows: pl.DataFrame, logs: list[Log]) -> pl.DataFrame:
    """Take a pair's day from the first file that has it, and refuse another that disagrees."""
    key, origin = ["item_id", "store_id", "sale_date"], pl.col(_ORIGIN)
    shared = rows.filter(origin.n_unique().over("sale_date") > 1)
    totals = (
        shared.group_by(*key, _ORIGIN)
        .agg(pl.sum("quantity").round(6), pl.first(LINE))
        .sort(_ORIGIN, LINE)
        .with_columns(pl.col("quantity", _ORIGIN, LINE).first().over(key).name.suffix(" first"))
        .filter(origin != pl.col(f"{_ORIGIN} first"))
    )
    clashes = totals.filter(pl.col("quantity") != pl.col("quantity first"))
    for row in clashes.unique(_ORIGIN, keep="first", maintain_order=True).to_dicts():
        log, other = logs[row[_ORIGIN]], logs[row[f"{_ORIGIN} first"]]
        log.refuse(
            f"{log.unit} {row[LINE]} has {row['quantity']:g} of {row['item_id']} at "
            f"{row['store_id']} on {row['sale_date']}, and {other.origin} has "
            f"{row['quantity first']:g}. Keep that day in one file or, if both count, set sum = "
            "true under [inputs.sales]."
        )
    _note_copies(totals, logs)
    return rows.join(totals, on=[*key, _ORIGIN], how="anti", maintain_order="left")


def _shared_rows_once(rows: pl.DataFrame, logs: list[Log]) -> pl.DataFrame:
    is_first = pl.col(_ORIGIN) == pl.col(_ORIGIN).min().over(rows.drop(LINE, _ORIGIN).columns)
    _note_copies(rows.filter(~is_first), logs)
    return rows.filter(is_first)


def _note_copies(copies: pl.DataFrame, logs: list[Log]) -> None:
    for origin, number in copies.group_by(_ORIGIN).len().sort(_ORIGIN).rows():
        logs[origin].note(f"{number:,} of its rows are in another file too, and count once.")


def _refuse_repeats(rows: pl.DataFrame, layout: Layout, logs: list[Log]) -> None:
    table = layout.table
    repeats = rows.drop_nulls(table.key).filter(~pl.struct(table.key).is_first_distinct())
    adding = f", or add them up with sum = true under [inputs.{table.name}]" * bool(table.amount)
    for (origin,), part in repeats.partition_by(_ORIGIN, as_dict=True).items():
        keys = part.select(pl.concat_str(table.key, separator=", ")).to_series()
        message = f"is there more than once. Keep one row{adding}."
        logs[origin].refuse_cells(" and ".join(table.key), part[LINE], keys, message)
