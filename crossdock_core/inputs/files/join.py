"""The files of one table become one frame, in which nothing counts twice."""

import polars as pl

from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.sheet import LINE, Log
from crossdock_core.inputs.tables import SALES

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
            rows = (
                rows.group_by(table.key, maintain_order=True)
                .agg(total, others)
                .select(rows.columns)
            )
    else:
        if len(parts) > 1:
            rows = (
                _shared_days_once(rows, logs) if table is SALES else _shared_rows_once(rows, logs)
            )
        if check_keys and table.key:
            _refuse_repeats(rows, layout, logs)
    return rows.drop(LINE, _ORIGIN)


def _shared_days_once(rows: pl.DataFrame, logs: list[Log]) -> pl.DataFrame:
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
