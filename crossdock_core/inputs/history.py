"""Which days of sales count: each store's window, less the days on which it was closed."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from crossdock_core.findings import combine, found, note
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.source import Source, Window

STALE_DAYS = 3


@dataclass(frozen=True)
class History:
    windows: dict[date, Window]  # by plan date: warehouses in other time zones may differ
    closed_days: pl.DataFrame  # store, sale_date
    findings: pl.DataFrame


def read_history(source: Source, master: MasterData, history_days: int) -> History:
    windows, findings = {}, []
    closed_days = [pl.DataFrame(schema={"store": pl.Int64, "sale_date": pl.Date})]
    for plan_date in master.stores["plan_date"].unique().sort():
        span = source.sales_span(plan_date)
        if span is None:
            continue
        window = Window(max(span.first, span.last - timedelta(history_days - 1)), span.last)
        windows[plan_date] = window
        silent = _silent_days(source, master, plan_date, window)
        closed_days.append(silent.filter("is_closed").select("store", "sale_date"))
        findings += [*_doubts(window, plan_date, history_days), _gaps(silent)]
    return History(windows, pl.concat(closed_days), combine(findings))


def _silent_days(
    source: Source, master: MasterData, plan_date: date, window: Window
) -> pl.DataFrame:
    """Days without any row for a store. A closure counts only on such a day."""
    stores = master.stores.filter("active", pl.col("plan_date") == plan_date)
    selling = source.selling_days(window, stores["store_id"].to_list())
    days = pl.date_range(window.first, window.last, eager=True).alias("sale_date").to_frame()
    closures = master.closures.select(
        store_id="location_id", sale_date="closed_date", is_closed=True
    ).unique()
    return (
        stores.select("store", "store_id", "opened_on")
        .join(selling, on="store_id", how="semi")
        .join(days, how="cross")
        .filter(pl.col("sale_date") >= pl.col("opened_on").fill_null(window.first))
        .join(selling, on=["store_id", "sale_date"], how="anti")
        .join(closures, on=["store_id", "sale_date"], how="left")
        .with_columns(pl.col("is_closed").fill_null(False))
    )


def _doubts(window: Window, plan_date: date, history_days: int) -> list[pl.DataFrame]:
    messages = []
    if (days := (window.last - window.first).days + 1) < history_days:
        messages.append(
            f"The history is short: {days} days ({window.first} to {window.last}) where "
            f"history_days asks for {history_days}. Load more sales, or lower the setting."
        )
    if (age := (plan_date - window.last).days) > STALE_DAYS:
        messages.append(
            f"The history is stale: the last sale was on {window.last}, {age} days before the "
            "plan date. Load the sales since then."
        )
    return [note("warning", "sales", "sale_date", message) for message in messages]


def _gaps(silent: pl.DataFrame) -> pl.DataFrame:
    day = pl.col("sale_date").sort().cast(pl.String)
    stores = (
        silent.filter(~pl.col("is_closed"))
        .group_by("store_id")
        .agg(listed=day.head(3).str.join(", "), more=pl.len().cast(pl.Int64) - 3)
    )
    more = pl.when(pl.col("more") > 0).then(pl.format(" and {} more days", "more"))
    message = pl.format(
        "The store has no sales on {}{}, which lowers its demand. Load the missing sales, "
        "or list the days in closures.",
        "listed",
        more.otherwise(pl.lit("")),
    )
    return found(stores, "warning", "sales", "sale_date", message, ["store_id"])
