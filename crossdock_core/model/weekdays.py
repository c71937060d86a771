"""A set of delivery weekdays is a bit mask with Monday lowest, and only some cycles fit it."""

import re
from itertools import pairwise

import numpy as np

from crossdock_core.arrays import Bools, Ints

NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
EVERY_DAY = 0b1111111
WEEK = 7


def parse_weekdays(text: str | None) -> int | None:
    """Return the mask of a text such as "Mon,Thu" or "Mon-Fri", or None if it is no such text.

    >>> bin(parse_weekdays("Mon, thursday")), bin(parse_weekdays("Sat-Mon"))
    ('0b1001', '0b1100001')
    """
    if not (text := (text or "").strip().lower()):
        return EVERY_DAY
    mask = 0
    for part in filter(None, re.split(r"[,;/\s]+", re.sub(r"\s*[-–]\s*", "-", text))):
        ends = [
            next((day for day, name in enumerate(NAMES) if name.startswith(end)), None)
            for end in part.split("-")
            if len(end) >= 2
        ]
        if len(ends) != part.count("-") + 1 or len(ends) > 2 or None in ends:
            return None
        first, last = ends[0] or 0, ends[-1] or 0
        for step in range((last - first) % WEEK + 1):
            mask |= 1 << (first + step) % WEEK
    return mask or None


def _gaps(mask: int) -> list[int]:
    days = [day for day in range(WEEK) if mask >> day & 1] or [0]
    return [later - earlier for earlier, later in pairwise([*days, days[0] + WEEK])]


SHORTEST_GAP: Ints = np.array([min(_gaps(mask)) for mask in range(EVERY_DAY + 1)])
LONGEST_GAP: Ints = np.array([max(_gaps(mask)) for mask in range(EVERY_DAY + 1)])
# By mask and weekday, the days until a delivery day.
WAIT: Ints = np.array(
    [
        [
            min((day - start) % WEEK for day in range(WEEK) if mask >> day & 1)
            for start in range(WEEK)
        ]
        for mask in (EVERY_DAY, *range(1, EVERY_DAY + 1))
    ]
)


def fits(cycle_days: Ints, shortest_gap: Ints) -> Bools:
    """Mark the cycles that fit: whole weeks for one weekday, else the shortest gap or longer."""
    return np.where(shortest_gap == WEEK, cycle_days % WEEK == 0, cycle_days >= shortest_gap)


def weekday_of(days_since_1970: Ints) -> Ints:
    return (days_since_1970 + NAMES.index("thursday")) % WEEK
