"""This module finds which days of sales count: each store's window, and the gaps in it."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints
from crossdock_core.dates import epoch_date, epoch_day, epoch_days
from crossdock_core.findings import combine, found, note
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.source import Source, Window
from crossdock_core.model.weekdays import WEEK, weekday_of

STALE_DAYS = 3
FEWEST_WEEKS = 3  # without a sale on some weekday, before the store is taken to be shut on it
SILENT_STORE = "The store has no sales"  # how `status` knows these findings
SHORT_HISTORY = "The history is short"
MOST_NAMED = 3  # stores with the same finding; more get one between them


@dataclass(frozen=True)
class History:
    windows: dict[date, Window]  # by plan date: warehouses in other time zones may differ
    origin: int  # the first day of sales; these count days from 1970
    longest_period: int
    has_rows: Bools  # by store and day, from `first` to the last window's end
    is_closed: Bools  # the same, for closures on a day that has no rows
    shut_weekdays: Bools  # by store and weekday
    findings: pl.DataFrame

    @property
    def first(self) -> int:
        return min((epoch_day(window.first) for window in self.windows.values()), default=0)

    @property
    def end(self) -> int:
        """Return the first day that not every warehouse's sales have reached."""
        return min((epoch_day(window.last) + 1 for window in self.windows.values()), default=0)

    @property
    def covered_until(self) -> Ints:
        """Return the day after each store's last sale in the window, or 0 if it has none."""
        days = np.arange(1, self.has_rows.shape[1] + 1) + self.first
        until: Ints = (self.has_rows * days).max(axis=1, initial=0)
        return until


def read_history(source: Source, master: MasterData, history_days: int) -> History:
    longest, stores = source.longest_period(), master.stores
    spans = {day: source.sales_span(day, longest) for day in sorted(set(stores["plan_date"]))}
    windows = {
        day: Window(max(span.first, span.last - timedelta(history_days - 1)), span.last)
        for day, span in spans.items()
        if span
    }
    if not windows:
        nothing = np.zeros((stores.height, 0), bool)
        return History(
            {}, 0, 1, nothing, nothing, np.zeros((stores.height, WEEK), bool), combine([])
        )
    whole = Window(min(w.first for w in windows.values()), max(w.last for w in windows.values()))
    days = np.arange(epoch_day(whole.first), epoch_day(whole.last) + 1)
    has_rows = selling_days(source, master, whole, longest)
    is_due = days >= epoch_days(stores["opened_on"], missing=days[0])[:, None]
    for day, window in windows.items():
        is_outside = (days < epoch_day(window.first)) | (days > epoch_day(window.last))
        is_due[np.ix_((stores["plan_date"] == day).to_numpy(), is_outside)] = False

    on_weekday = np.eye(WEEK, dtype=int)[weekday_of(days)]
    selling = has_rows @ on_weekday
    # Sales on the other weekdays, week after week, tell a shut day from chance or a dead feed.
    shut = (selling == 0) & (selling.max(axis=1, keepdims=True) >= FEWEST_WEEKS)
    shut &= (selling.sum(axis=1) >= (selling > 0).sum(axis=1) * 0.75 * selling.max(axis=1))[:, None]
    is_missing = is_due & ~has_rows & ~shut[:, weekday_of(days)]
    is_closed = np.zeros_like(has_rows)
    if master.closures.height:
        closures = master.closures.join(stores, left_on="location_id", right_on="store_id")
        closures = closures.filter(pl.col("closed_date").is_between(whole.first, whole.last))
        closed_days = epoch_days(closures["closed_date"]) - days[0]
        is_closed[closures["store"].to_numpy(), closed_days] = True

    findings = [n for day, window in windows.items() for n in _doubts(window, day, history_days)]
    findings += _store_findings(source, stores, days, has_rows, is_missing & ~is_closed, is_closed)
    origin = min(epoch_day(span.first) for span in spans.values() if span)
    return History(
        windows, origin, longest, has_rows, is_closed & is_missing, shut, combine(findings)
    )


def selling_days(source: Source, master: MasterData, window: Window, longest: int) -> Bools:
    """Say, by store and day of the window, whether a sale that is wholly in the past covers it."""
    reach = Window(window.first - timedelta(longest - 1), window.last)
    rows = source.selling_days(reach, master.stores["store_id"].to_list())
    rows = rows.select(
        "sale_date",
        store=master.location_of(pl.col("store_id")),
        days=pl.col("days").fill_nan(None).fill_null(1).clip(1, longest).cast(pl.Int64),
    ).filter(pl.col("store") < master.stores.height)
    store, start = rows["store"].to_numpy(), epoch_days(rows["sale_date"])
    end = start + rows["days"].to_numpy()
    is_past, first = end <= epoch_days(master.stores["plan_date"])[store], epoch_day(window.first)
    steps = np.zeros((master.stores.height, (window.last - window.first).days + 2), np.int32)
    for day, step in ((start, 1), (end, -1)):
        column = np.clip(day[is_past] - first, 0, steps.shape[1] - 1)
        np.add.at(steps, (store[is_past], column), step)
    is_covered: Bools = np.cumsum(steps, axis=1)[:, :-1] > 0
    return is_covered


def _doubts(window: Window, plan_date: date, history_days: int) -> list[pl.DataFrame]:
    messages = []
    if (days := (window.last - window.first).days + 1) < history_days:
        messages.append(
            f"{SHORT_HISTORY}: {days} days ({window.first} to {window.last}) where "
            f"history_days asks for {history_days}. Load more sales, or lower the setting."
        )
    if (age := (plan_date - window.last).days) > STALE_DAYS:
        messages.append(
            f"The history is stale: the last sale was on {window.last}, {age} days before the "
            "plan date. Load the sales since then."
        )
    return [note("warning", "sales", "sale_date", message) for message in messages]


def _store_findings(
    source: Source,
    stores: pl.DataFrame,
    days: Ints,
    has_rows: Bools,
    is_gap: Bools,
    is_closed: Bools,
) -> list[pl.DataFrame]:
    """Return warnings on totals that pass for single days, on new or silent stores, and on gaps."""
    apart = np.ones_like(has_rows)
    for distance in range(1, WEEK):
        apart[:, distance:] &= ~(has_rows[:, distance:] & has_rows[:, :-distance])
    selling, is_active = has_rows.sum(axis=1), stores["active"].to_numpy()
    has_totals = is_active & apart.all(axis=1) & (selling > 1)
    is_unsold = is_active & (selling == 0) & ~is_closed.all(axis=1)
    has_gaps = is_active & (selling > 0) & is_gap.any(axis=1) & ~has_totals
    findings = []
    if has_totals.any():
        text = (
            "The store's sales lie a week or more apart, and each is read as one day's. If they "
            "are weekly or monthly totals, its demand is wrong: give their length in days, or load "
            "them with --sales-period."
        )
        findings.append(_warn(stores.filter(has_totals), "days", pl.lit(text)))
    if (
        is_unsold.any()
        and (unsold := stores.filter(is_unsold, pl.col("like_store").is_null())).height
    ):
        stated = source.stated_stores(unsold["store_id"].to_list())
        text = (
            f"{SILENT_STORE} in the window, so it gets no orders. If it is new, name a like_store. "
            "If it is open, mend its feed. Otherwise make it inactive."
        )
        findings.append(
            _warn(unsold.filter(~is_listed("store_id", stated)), "sale_date", pl.lit(text))
        )
    if has_gaps.any():
        texts = pl.Series([_gap_message(days[gaps]) for gaps in is_gap[has_gaps]])
        rows = stores.filter(has_gaps).with_columns(text=texts)
        findings.append(_warn(rows, "sale_date", pl.col("text")))
    return findings


def _gap_message(days: Ints) -> str:
    listed = ", ".join(str(epoch_date(day)) for day in days[:3].tolist())
    more = f" and {len(days) - 3} more days" if len(days) > 3 else ""
    return (
        f"{SILENT_STORE} on {listed}{more}, which lowers its demand. Load the missing sales, or "
        "list the days in closures."
    )


def _warn(stores: pl.DataFrame, column: str, message: pl.Expr) -> pl.DataFrame:
    """Return a warning for each store or, if there are many, one that stands for them all."""
    if stores.height > MOST_NAMED:
        others = ", ".join(stores["store_id"][1 : MOST_NAMED + 1])
        message += f" It is one of {stores.height:,} such stores, among them {others}."
        stores = stores.head(1)
    return found(stores, "warning", "sales", column, message, ["store_id"])
