"""These loops do one day's arithmetic over all pairs, in the learner's single precision."""

from typing import NamedTuple

import numpy as np

from crossdock_core.arrays import Bools, Reals
from crossdock_core.compiled import compiled, compiled_in_place

_ZERO, _ONE, _TWO, _TINY = np.array([0, 1, 2, 1e-6], np.float32)
_ERROR_DAYS = np.float32(130)  # the memory of the squared errors


class Day(NamedTuple):
    """This holds what each pair sold on one day, and what was expected of it."""

    sold: Reals
    counted: Reals  # what is left of that without one-offs
    level: Reals
    shape: Reals  # all that multiplies the level today, which includes the next two
    season: Reals
    uplift: Reals
    period: Reals  # the days that its row of sales is a total of
    on_sale: Bools
    is_one_off: Bools


class Sums(NamedTuple):
    """A day adds to these sums: four are rows of the learner's state, and four the week's own."""

    units: Reals
    exposure: Reals
    squares: Reals
    expected: Reals
    sold: Reals
    left_out: Reals
    days: Reals
    plain_days: Reals


@compiled
def for_weekdays(day: Day) -> Reals:
    """Return each pair's units and its day on sale, as far as today's weekday learns from them."""
    parts = np.empty((2, len(day.sold)), np.float32)
    for pair in range(len(day.sold)):
        counts = day.on_sale[pair] & ~day.is_one_off[pair] & (day.period[pair] == 1)
        units = day.counted[pair] / day.uplift[pair] / day.season[pair]
        parts[0, pair], parts[1, pair] = units if counts else _ZERO, counts
    return parts


@compiled
def for_season(day: Day) -> Reals:
    """Return each pair's units and its days on sale, from which the season is learnt."""
    parts = np.empty((2, len(day.sold)), np.float32)
    for pair in range(len(day.sold)):
        uplift, counts = max(day.uplift[pair], _ONE), day.on_sale[pair]
        units, days = day.counted[pair] / uplift, day.shape[pair] / uplift / day.season[pair]
        parts[0, pair], parts[1, pair] = units if counts else _ZERO, days if counts else _ZERO
    return parts


@compiled_in_place
def add_day(sums: Sums, day: Day, weights: Reals, decay: Reals) -> None:
    """Add a day's sales to the running means and the other sums.

    The first of the means follows a surge at once. The others wait to see whether it lasts.
    """
    for span in range(len(decay)):
        units, exposure, kept = sums.units[span], sums.exposure[span], decay[span]
        for pair in range(len(weights)):
            weight = _ZERO if day.is_one_off[pair] & (span > 0) else weights[pair]
            units[pair] = units[pair] * kept + day.counted[pair] * weight
            exposure[pair] = exposure[pair] * kept + day.shape[pair] * weight
    # Each loop writes few arrays and has no branch, so that the processor takes many pairs at once.
    for pair in range(len(weights)):
        counted, expected = day.counted[pair], day.level[pair] * day.shape[pair]
        tested = weights[pair] * np.float32((day.level[pair] > 0) & ~day.is_one_off[pair])
        square = (counted - expected) * (counted - expected) * day.period[pair]
        sums.squares[pair] += square * tested - sums.squares[pair] / _ERROR_DAYS
        middle = (counted + expected) / _TWO
        sums.expected[pair] += middle * tested - sums.expected[pair] / _ERROR_DAYS
    for pair in range(len(weights)):
        counted, expected = day.counted[pair], day.level[pair] * day.shape[pair]
        sums.left_out[pair] += day.sold[pair] - (expected if day.is_one_off[pair] else counted)
    for pair in range(len(weights)):
        lasts = np.float32(day.on_sale[pair] & ~day.is_one_off[pair])
        sums.sold[pair] += day.counted[pair] * lasts
        sums.days[pair] += day.shape[pair] * lasts
        sums.plain_days[pair] += day.shape[pair] / max(day.uplift[pair], _TINY) * lasts
