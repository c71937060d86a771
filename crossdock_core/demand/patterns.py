"""Many pairs share these patterns: weekdays, the season, events and the uplift of promotions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from crossdock_core.arrays import Bools, Floats, Ints, Reals, float_sum_by, running_totals
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.weekdays import WEEK

YEAR = 52  # weeks
SEASON_YEARS = 3
FEWEST_REPEATS = 13  # weeks that must have come round again before a season is believed
WEEKLY_DECAY = 0.5 ** (1 / YEAR)
# How many units of evidence count as much as the wider class's pattern.
WEEKDAY_DOUBT, EVENT_DOUBT, UPLIFT_DOUBT = 10, 20, 5
SILENT_UNITS, RARELY = 5, 0.1  # a silence is odd if it misses this much, and is this rare
USUAL_UPLIFT = 1.5


@dataclass(frozen=True)
class Classes:
    """This numbers, for each pair, the classes of pairs that it learns with.

    No class spans two partitions, so a forecast never depends on what else is in its batch.
    """

    partition: Ints
    family: Ints
    store: Ints
    item: Ints

    def __len__(self) -> int:
        return len(self.partition)

    def count(self, of: Ints) -> int:
        """Give the number of classes in `of`, which is one of the four arrays above."""
        return next(count for classes, count in self._counts if classes is of)

    @cached_property
    def _counts(self) -> list[tuple[Ints, int]]:
        kinds = self.partition, self.family, self.store, self.item
        return [(of, int(of.max(initial=-1)) + 1) for of in kinds]

    def total(self, of: Ints, values: NDArray[Any]) -> Floats:
        return float_sum_by(of, values, self.count(of))

    def parent(self, of: Ints, above: Ints) -> Ints:
        """Return, for each class of `of`, its class in `above`."""
        parents = np.zeros(self.count(of), np.int64)
        parents[of] = above
        return parents


def classes_of(pairs: pl.DataFrame, master: MasterData) -> tuple[Classes, pl.DataFrame]:
    """Return the classes of `pairs`, which have their `partition`, and a label for each class.

    A label has the class's `kind`, its `number` among those, its `partition` and its `name`.
    """
    item, store, partition = (pairs[name].to_numpy() for name in ("item", "location", "partition"))
    families = master.items["family"].fill_null("")
    family = families.rank("dense").cast(pl.Int64).to_numpy()
    kinds = {  # what sets a class apart within its partition, and where its name is
        "partition": (0, pl.Series([""]), np.zeros_like(item)),
        "family": (family[item], families, item),
        "store": (store, master.stores["store_id"], store),
        "item": (item, master.items["item_id"], item),
    }
    numbers, labels = {}, []
    for kind, (member, names, row) in kinds.items():
        _, example, numbers[kind] = np.unique(
            partition * 2**32 + member, return_index=True, return_inverse=True
        )
        label = {"partition": partition[example], "name": names[row[example]]}
        labels.append(
            pl.DataFrame(label | {"number": np.arange(len(example)), "kind": [kind] * len(example)})
        )
    return Classes(**numbers), pl.concat(labels)


class Patterns:
    """Each pattern is kept as sums of what sold, and of what would have sold without it."""

    def __init__(self, classes: Classes, events: int) -> None:
        self._classes = classes
        families, stores, items = map(classes.count, (classes.family, classes.store, classes.item))
        self.by_weekday = np.zeros((stores, 2, WEEK))  # units, and days on sale
        self.by_week = np.zeros((families, 2, SEASON_YEARS * YEAR))  # the same; last week last
        self.by_event = np.zeros((families, 3, events))  # units, ordinary units, occurrences
        self.by_promotion = np.zeros((items, 2))  # units, ordinary units
        self.silences = np.zeros((stores, 3))  # spells without rows, days with, and whether in one
        self._family_partition = classes.parent(classes.family, classes.partition)

    def next_week(self) -> None:
        self.by_weekday *= WEEKLY_DECAY
        self.by_promotion *= WEEKLY_DECAY
        self.silences[:, :2] *= WEEKLY_DECAY

    def is_cut_off(self, silent: Ints | None, location: Ints, expected: Reals) -> Bools:
        """Note which stores have no row on a day, and return which pairs that cuts off.

        A pair is cut off if its store was shut or its feed late, and is not just one that often
        sells nothing.
        """
        store = self._classes.store
        units = self._classes.total(store, expected)
        is_silent = units > 0
        is_silent &= silent is not None and np.isin(self._classes.parent(store, location), silent)
        spells, days, was_silent = self.silences.T
        spells += is_silent & (was_silent == 0)
        days += ~is_silent & (units > 0)
        was_silent[:] = is_silent
        is_odd: Bools = is_silent & (units >= SILENT_UNITS) & (spells < RARELY * days)
        return is_odd[store] if is_odd.any() else np.zeros(len(store), bool)

    def weekdays(self) -> Floats:
        """Return each store's weekday factors, Monday first, with a mean of 1.

        A small store leans on the pattern of its whole partition.
        """
        classes = self._classes
        partition = classes.parent(classes.store, classes.partition)
        units, days = self.by_weekday[:, 0], self.by_weekday[:, 1]
        mean = units.sum(1, keepdims=True) / np.maximum(days.sum(1, keepdims=True), 1e-9)
        even = mean * days
        wide = (
            (_summed(partition, units) + WEEKDAY_DOUBT) / (_summed(partition, even) + WEEKDAY_DOUBT)
        )[partition]
        own = (units + 10 * WEEKDAY_DOUBT * wide) / (even + 10 * WEEKDAY_DOUBT)
        profile: Floats = own / own.mean(1, keepdims=True)
        return profile

    def season(self) -> Floats:
        """Return each family's factors for this week and the 51 that follow."""
        partition = self._family_partition
        wide = _swings(_summed(partition, self.by_week))
        own = _swings(self.by_week) - wide[partition]
        factors: Floats = np.exp(_repeating(wide)[partition] + _repeating(own))
        return factors

    def events(self) -> Floats:
        """Return a factor for each family and event. One occurrence is believed only in part."""
        partition = self._family_partition
        units, ordinary, times = self.by_event.transpose(1, 0, 2)
        wide = (
            (_summed(partition, units) + EVENT_DOUBT) / (_summed(partition, ordinary) + EVENT_DOUBT)
        )[partition]
        own = (units + 10 * EVENT_DOUBT * wide) / (ordinary + 10 * EVENT_DOUBT)
        factors: Floats = 1 + (own - 1) * times / (times + 0.25)
        return factors

    def uplifts(self) -> Floats:
        """Return each item's uplift. One that was seldom promoted leans on its family."""
        classes = self._classes
        family = classes.parent(classes.item, classes.family)
        units, ordinary = _summed(family, self.by_promotion).T
        wide = ((units + UPLIFT_DOUBT * USUAL_UPLIFT) / (ordinary + UPLIFT_DOUBT))[family]
        units, ordinary = self.by_promotion.T
        uplift: Floats = np.clip((units + UPLIFT_DOUBT * wide) / (ordinary + UPLIFT_DOUBT), 1, 50)
        return uplift


def _summed(classes: np.ndarray, rows: Floats) -> Floats:
    totals = np.zeros((classes.max(initial=-1) + 1, *rows.shape[1:]))
    np.add.at(totals, classes, rows)
    return totals


def _swings(by_week: Floats) -> Floats:
    """Return the log of each week's sales over the mean of the year around it, or else NaN."""
    units, days = by_week[:, 0], by_week[:, 1]
    known, weeks = days > 0, units.shape[1]
    rate = units / np.maximum(days, 1e-9)
    earliest = np.minimum(known.argmax(1), weeks - YEAR)[:, None]
    first = np.clip(np.arange(weeks) - YEAR // 2, earliest, weeks - YEAR)

    def yearly(values: np.ndarray) -> Floats:
        sums, row = running_totals(values), np.arange(len(values))[:, None]
        total: Floats = sums[row, first + YEAR] - sums[row, first]
        return total

    mean = yearly(rate) / np.maximum(yearly(known), 1)
    return np.where(
        known & (mean > 0), np.log(np.maximum(rate / np.maximum(mean, 1e-12), 0.05)), np.nan
    )


def _repeating(swings: Floats) -> Floats:
    """Return each week's mean swing, as far as one year's swings have foretold the next one's."""
    earlier, later = swings[:, :-YEAR], swings[:, YEAR:]
    both = ~np.isnan(earlier + later)
    repeats = both.sum(1)
    earlier, later = np.where(both, earlier, 0), np.where(both, later, 0)
    size = np.maximum((earlier**2).sum(1) + (later**2).sum(1), 1e-12) / 2
    likeness = (earlier * later).sum(1) / size
    # Neighbouring weeks are alike, so chance alone gives more likeness than it would seem to.
    likeness -= 2 * (1 - likeness**2) / np.sqrt(np.maximum(repeats, 1))
    likeness = np.where(repeats >= FEWEST_REPEATS, np.clip(likeness, 0, 1), 0)[:, None]
    years = swings.reshape(len(swings), SEASON_YEARS, YEAR)
    seen = (~np.isnan(years)).sum(1)
    expected: Floats = (
        np.nansum(years, axis=1) * likeness / np.maximum(1 + (seen - 1) * likeness, 1e-9)
    )
    return expected
