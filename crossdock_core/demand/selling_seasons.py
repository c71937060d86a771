"""Some items sell for part of each year, and not at all in the rest. This finds their dates.

A run is a stretch of an item's sales without a long silence. Two runs that lie a year apart make a
selling season, which is expected again each year. Days count from 1970.
"""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.demand.spans import Spans

YEAR_DAYS = 365
SILENT_DAYS = 56  # these end a run
FEWEST_DAYS = 5  # with a sale; a run with fewer is a stray, or has only just begun
MISSED_DAYS = 20  # with a sale, which the silence between two seasons must have left out
SLACK = 28  # days by which a season may come early or late
GRACE = 3  # days for which it goes on after its expected end, or after a sale beyond that
FADING_DAYS = 7  # in which the pace halves that is expected of a season that has not come
FIRST, LAST, DAYS, UNITS = range(4)


@dataclass(frozen=True)
class SellingSeasons:
    """These are the coming dates of each item, which hold only where it `is_seasonal`."""

    is_seasonal: Bools
    end: Floats  # of the latest season
    next_start: Floats
    length: Floats
    pace: Floats  # units a day in the season, in all of a partition's stores

    def is_resting(self, day: int) -> Bools:
        """Say which items' season has ended, while the next has not yet shown its pace."""
        return self.is_seasonal & (day >= self.end)

    def off_season(self, pairs: Ints, item: Ints) -> Spans:
        """Give the days until the next season, and those after it, for pairs of these items."""
        pairs, item = pairs[self.is_seasonal[item]], item[self.is_seasonal[item]]
        end, start = (days[item].astype(np.int64) for days in (self.end, self.next_start))
        spans = [Spans(pairs, end + n, start + n, np.zeros(len(pairs))) for n in (0, YEAR_DAYS)]
        return spans[0] + spans[1]


class Runs:
    """This keeps each item's last three runs, the latest first."""

    def __init__(self, items: int, origin: int) -> None:
        self.of_items, self._origin = np.zeros((items, 3, 4)), origin

    def note(self, day: int, units: Floats) -> Bools:
        """Add a day's sales of each item, and say which ones begin a season with them."""
        runs, sells = self.of_items, units > 0
        begins = sells & (day - runs[:, 0, LAST] > SILENT_DAYS)
        if begins.any():
            known = self.seasons(day)
            is_kept = begins & (runs[:, 0, DAYS] >= FEWEST_DAYS)
            runs[is_kept, 1:] = runs[is_kept, :2]
            runs[begins, 0] = day, day, 0, 0
            begins &= known.is_seasonal & (day >= known.next_start - SLACK)
        runs[sells, 0, LAST] = day
        runs[:, 0, DAYS] += sells
        runs[:, 0, UNITS] += units
        return begins

    def seasons(self, day: int) -> SellingSeasons:
        runs = self.of_items
        is_slight = runs[:, 0, DAYS] < FEWEST_DAYS
        latest, before = np.where(is_slight[:, None, None], runs[:, 1:], runs[:, :2]).transpose(
            1, 2, 0
        )
        overrun = latest[LAST] - before[LAST] - YEAR_DAYS
        starts_again = np.abs(latest[FIRST] - before[FIRST] - YEAR_DAYS) <= SLACK
        is_cut_off = before[FIRST] < self._origin + FEWEST_DAYS  # by the start of the history
        is_running = day - latest[LAST] <= SILENT_DAYS
        length = before[LAST] - before[FIRST] + 1
        is_seasonal = np.where(
            is_running,
            starts_again & (overrun <= SLACK),
            (starts_again | is_cut_off) & (np.abs(overrun) <= SLACK),
        )
        is_seasonal &= before[DAYS] / length * (latest[FIRST] - before[LAST]) >= MISSED_DAYS
        end = latest[LAST] + np.abs(overrun) + 1 + GRACE
        start = latest[FIRST] + YEAR_DAYS
        has_begun = is_slight & (runs[:, 0, FIRST] >= start - SLACK)
        overdue = (day - np.maximum(start, runs[:, 0, LAST])).clip(0)
        return SellingSeasons(
            is_seasonal & (day <= start + 2 * SLACK),
            end,
            np.where(has_begun, np.minimum(start, runs[:, 0, FIRST]), start),
            end - latest[FIRST],
            latest[UNITS] / (latest[LAST] - latest[FIRST] + 1) * 0.5 ** (overdue / FADING_DAYS),
        )
