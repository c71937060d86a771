"""An order has one due date, so each lead time of a supplier has a row of its own in `suppliers`.

`quoted_days` is that lead time as given. With `working_days` it counts only those, and the row's
`lead_days` is then what it comes to in an ordinary week.
"""

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.inputs.checks import Rule
from crossdock_core.model.weekdays import EVERY_DAY, WEEK, parse_weekdays

QUOTE = ("supplier_id", "quoted_days")
# Tells a partner's orders of one day apart, in order ids too.
PARTNER_KEY = pl.concat_str("partner_id", "own_lead_days", separator="\0", ignore_nulls=True)


def weekday_masks(texts: pl.Series) -> pl.Series:
    masks = {text: parse_weekdays(text) or EVERY_DAY for text in texts.unique()}
    return pl.Series([masks[text] for text in texts], dtype=pl.Int64)


def delivery_day_rule(suppliers: pl.DataFrame) -> Rule:
    delivers, works = (weekday_masks(suppliers[n]) for n in ("delivery_days", "working_days"))
    unusable = suppliers["supplier_id"].filter(
        (delivers & works != delivers) & (delivers != EVERY_DAY)
    )
    message = "Has a day that is not among the working_days. Add it there, or remove it here."
    return Rule("delivery_days", ~pl.col("supplier_id").is_in(unusable.implode()), message)


def with_quoted_days(rows: pl.DataFrame, suppliers: pl.DataFrame) -> pl.DataFrame:
    """Add `quoted_days` to items or offers: their own `lead_days`, or else their supplier's."""
    usual = suppliers.select("supplier_id", quoted_days="lead_days")
    rows = rows.join(usual, on="supplier_id", how="left", maintain_order="left")
    return rows.with_columns(quoted_days=pl.coalesce("lead_days", "quoted_days")).drop("lead_days")


def one_row_per_lead_time(suppliers: pl.DataFrame, *quoting: pl.DataFrame) -> pl.DataFrame:
    """Number the suppliers, with a further row for each `own_lead_days` that some rows quote."""
    usual = suppliers.select("supplier_id", quoted_days="lead_days")
    quotes = pl.concat([usual, *(rows[QUOTE] for rows in quoting)]).unique()
    delivers, works = (weekday_masks(suppliers[n]) for n in ("delivery_days", "working_days"))
    weekdays = (delivers & works).replace(0, EVERY_DAY)
    days, in_a_week = pl.col("quoted_days"), pl.col("workdays").bitwise_count_ones().cast(pl.Int64)
    return (
        suppliers.with_columns(weekdays=weekdays, workdays=works)
        .join(quotes, on="supplier_id")
        .with_columns(
            own_lead_days=pl.when(days != pl.col("lead_days")).then(days),
            lead_days=-(-days * WEEK // in_a_week),
        )
        .sort("supplier_id", "own_lead_days")
        .with_columns(supplier=pl.int_range(pl.len(), dtype=pl.Int64))
    )


class LeadTimes:
    """This turns order days into due days and back. Days count from 1970."""

    def __init__(self, suppliers: pl.DataFrame, closures: pl.DataFrame) -> None:
        self._days: Ints = suppliers["quoted_days"].to_numpy()
        self._calendar_of = np.full(suppliers.height, -1)
        self._calendars: list[tuple[list[int], list[int]]] = []
        if (working := suppliers.drop_nulls("working_days")).height:
            shut = closures.group_by("supplier_id").agg(pl.col("closed_date").cast(pl.Int64).sort())
            rows = working.join(shut, on="supplier_id", how="left")
            alike = rows.group_by("workdays", "closed_date").agg("supplier")
            for mask, closed, members in alike.rows():
                self._calendar_of[members] = len(self._calendars)
                self._calendars.append(([mask >> day & 1 for day in range(WEEK)], closed or []))

    def due(self, supplier: Ints, ordered: Ints) -> Ints:
        """Give the day on which an order can arrive. On a closure, it waits for a working day."""
        due: Ints = ordered + self._days[supplier]
        for rows, calendar in self._working(supplier):
            days, lead = ordered[rows].astype("M8[D]"), self._days[supplier[rows]]
            waits = np.isin(days, calendar.holidays) | (lead == 0)
            days = np.where(waits, np.busday_offset(days, 0, "forward", busdaycal=calendar), days)
            due[rows] = np.busday_offset(days, lead, "backward", busdaycal=calendar).view(np.int64)
        return due

    def ordered(self, supplier: Ints, due: Ints) -> Ints:
        """Give the last working day on which an order still arrives by a day."""
        ordered: Ints = due - self._days[supplier]
        for rows, calendar in self._working(supplier):
            days, lead = due[rows].astype("M8[D]"), self._days[supplier[rows]]
            days = np.busday_offset(days, -lead, "backward", busdaycal=calendar)
            ordered[rows] = days.view(np.int64)
        return ordered

    def _working(self, supplier: Ints) -> list[tuple[Ints, np.busdaycalendar]]:
        which, found = self._calendar_of[supplier], []
        for number in np.unique(which[which >= 0]).tolist() if self._calendars else ():
            weekmask, closed = self._calendars[number]
            calendar = np.busdaycalendar(weekmask, np.array(closed, np.int64).astype("M8[D]"))
            found.append((np.flatnonzero(which == number), calendar))
        return found
