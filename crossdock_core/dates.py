"""Arrays hold dates as days since 1970, and each warehouse has its own local date."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from crossdock_core.arrays import Ints

_EPOCH = date(1970, 1, 1)


def epoch_days(dates: pl.Series, missing: int = 0) -> Ints:
    """Return the dates as days since 1970, with `missing` for each null."""
    days = dates.cast(pl.Int64)
    return (days.fill_null(missing) if days.has_nulls() else days).to_numpy()


def epoch_day(day: date) -> int:
    return (day - _EPOCH).days


def epoch_date(day: int) -> date:
    return _EPOCH + timedelta(day)


def local_date(when: date | datetime, zone: str) -> date:
    return when.astimezone(ZoneInfo(zone)).date() if isinstance(when, datetime) else when


def is_timezone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True
