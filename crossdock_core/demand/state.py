"""What the learner keeps of each pair, and the levels that follow from it."""

from dataclasses import dataclass

import numpy as np

from crossdock_core.demand.evidence import Reals

HALF_LIVES = np.array([3, 14, 56, 365])  # days
DAYS, WEEKS, MONTHS, YEAR = range(4)
TRAITS = 5
# The rows of the state, which has a column for each pair.
UNITS, EXPOSURE = slice(0, 4), slice(4, 8)  # decayed sums: units sold, and ordinary days on sale
SQUARES, EXPECTED = 8, 9  # of daily errors, and the demand that they were made on
PACE_UNITS, PACE_DAYS = 10, 11  # of the weeks with a sale
PEAK, SURGE, LAST_SALE = 12, 13, 14  # its largest recent lump; days of surging; a day since 1970
# The forecast that the running test over several weeks began with, and what has happened since.
OLD_LEVEL, LONG_SOLD, LONG_DAYS, LONG_PLAIN = range(15, 19)
OLD_TRAITS = slice(19, 19 + TRAITS)


@dataclass(frozen=True)
class Levels:
    level: Reals  # units on an ordinary day
    means: Reals  # over each of HALF_LIVES
    offsets: Reals  # what the blend weighs, less the mean of the last months
    usual: Reals  # the most that it would be no surprise to find it selling a day
    scatter: Reals  # variance / mean of a day's sales around the forecast
    traits: Reals  # what its uncertainty depends on
