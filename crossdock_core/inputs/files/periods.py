"""Weeks and months are read from labels, from a setting, or from a column for each."""

import re
from calendar import monthrange
from datetime import date

import polars as pl

from crossdock_core.inputs.files.dates import date_words, first_fit, parse_date
from crossdock_core.inputs.settings import Period
from crossdock_core.model.weekdays import WEEK

_WEEK = r"(?:w|wk|wee|kw|cw) ?(?P<week>\d\d?)"
_WEEKS = (rf"(?P<year>\d{{4}}) ?{_WEEK}", rf"{_WEEK} (?P<year>\d{{4}})")
_MONTHS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%Y m %m")
_BESIDE_A_DATE = r"(?i)^(w/[ecb]|week|wk)\.? *(of|end\w*|start\w*|comm\w*|beg\w*)?:? *(?=\d.{5})"
ENDS_ITS_WEEK = r"(?i)\bend|_end|weekend|\bw/e\b"


def labelled(text: str, period: Period | None) -> tuple[date, int] | None:
    """Return the first day and the length of the week or month that a label names, or None.

    >>> labelled("Feb 2026", None), labelled("2026-W02", None)
    ((datetime.date(2026, 2, 1), 28), (datetime.date(2026, 1, 5), 7))
    """
    words = date_words(text)
    if len(words) == 1 and len(words[0]) == 6 and period:  # 202602 could be either
        words = [words[0][:4], words[0][4:]]
    if period == "week" and len(words) == 2 and "".join(words).isdigit():
        words.insert(1, "w")
    try:
        for pattern in _WEEKS:
            if found := re.fullmatch(pattern, " ".join(words)):
                return date.fromisocalendar(int(found["year"]), int(found["week"]), 1), WEEK
    except ValueError:
        return None
    first = first_fit(words, _MONTHS)
    return (first, monthrange(first.year, first.month)[1]) if first else None


def from_labels(values: pl.Series, period: Period | None) -> tuple[pl.Series, pl.Series] | None:
    """Return first days and lengths if every one of `values` is a week or a month, or else None."""
    if values.dtype != pl.String and not values.dtype.is_integer():
        return None
    text, spans = values.cast(pl.String), {}
    for label in text.drop_nulls().unique():
        if not (span := labelled(label, period)):
            return None
        spans[label] = span
    years = {first.year for first, _ in spans.values()}
    if not spans or len(years) > 12:  # "Jan 26" is a day, if there are many such years
        return None
    first, days = (
        text.replace_strict({label: span[at] for label, span in spans.items()}, default=None)
        for at in (0, 1)
    )
    return first, days.cast(pl.Float64)


def period_of(dates: pl.Series) -> Period:
    """Return the period that the spacing of some dates suggests."""
    days = dates.drop_nulls().unique().sort()
    if len(days) > 1 and ((days.dt.day() == 1).all() or (days == days.dt.month_end()).all()):
        return "month"
    return "week" if len(days) > 1 and days.dt.weekday().n_unique() == 1 else "day"


def as_totals(dates: pl.Series, period: Period, is_last_day: bool) -> tuple[pl.Series, pl.Series]:
    """Return the first days and the lengths of the weeks or months that `dates` stand for."""
    if period == "month":
        return dates.dt.month_start(), dates.dt.month_end().dt.day().cast(pl.Float64)
    first = dates.dt.offset_by(f"-{WEEK - 1}d") if is_last_day else dates
    return first, pl.repeat(float(WEEK), len(dates), eager=True)


def date_columns(header: list[str], period: Period | None) -> dict[int, str]:
    """Return, by position, the headers that name a day, a week or a month."""
    names = {at: re.sub(_BESIDE_A_DATE, "", name.strip()) for at, name in enumerate(header)}
    return {
        at: name
        for at, name in names.items()
        if labelled(name, period) or parse_date(name, "dmy") or parse_date(name, "mdy")
    }


def stacked_dates(header: list[str]) -> dict[str, dict[int, str]]:
    """Find headers such as "Oct 2026 Quantity", and give each figure's dates by position."""
    figures: dict[str, dict[int, str]] = {}
    for at, title in enumerate(header):
        for gap in reversed([*re.finditer(r" (?=[^\W\d]{2})", title[:60])]):
            if date_columns([title[: gap.start()]], None):
                figures.setdefault(title[gap.end() :], {})[at] = title[: gap.start()]
                break
    return {figure: dates for figure, dates in figures.items() if len(dates) > 1}
