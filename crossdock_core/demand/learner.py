"""Each pair's level, learnt from its sales one day after another.

A pair keeps four running means of its sales, with the shared patterns divided out, and its level
is a blend of them. All that it has learnt by a week's start can be stored and taken up again.
"""

import numpy as np

from crossdock_core.arrays import Ints
from crossdock_core.demand.errors import Errors
from crossdock_core.demand.evidence import Classes, Evidence, Reals
from crossdock_core.demand.patterns import Patterns
from crossdock_core.demand.spread import excess_variance, span_traits
from crossdock_core.demand.state import (
    DAYS,
    EXPECTED,
    EXPOSURE,
    LAST_SALE,
    LONG_DAYS,
    LONG_PLAIN,
    LONG_SOLD,
    MONTHS,
    OLD_LEVEL,
    OLD_TRAITS,
    PACE_DAYS,
    PACE_UNITS,
    PEAK,
    SQUARES,
    UNITS,
    WEEKS,
    YEAR,
    Levels,
)
from crossdock_core.demand.week import Week
from crossdock_core.model.weekdays import WEEK

LONG_WEEKS = 4  # errors are also measured over this span
BORROWED_SALES = 3  # the evidence that a pair's item and store are worth
MOST_TESTS = 5000  # pairs of a partition whose errors are learnt from each week


class Learner:
    def __init__(self, classes: Classes, events: int, origin: int) -> None:
        """Weeks count from the day `origin`, on which the history starts."""
        self.classes, self.origin, self.day = classes, origin, origin
        self.state = np.zeros((OLD_TRAITS.stop, len(classes)), np.float32)
        self.patterns, self.errors = (
            Patterns(classes, events),
            Errors(classes.count(classes.partition)),
        )

    @property
    def last_sale(self) -> Ints:
        return np.asarray(self.state[LAST_SALE], np.int64)

    def levels(self) -> Levels:
        state, classes = self.state, self.classes
        units, days = state[UNITS], state[EXPOSURE]
        squares, expected = (classes.total(classes.item, state[r]) for r in (SQUARES, EXPECTED))
        of_item = ((squares + 3) / (expected + 2)).astype(np.float32)[classes.item]
        scatter = (state[SQUARES] + 40 * of_item) / (state[EXPECTED] + 40)
        prior = BORROWED_SALES * scatter.clip(1)  # in units
        borrowed = self._borrowed(units[YEAR], days[YEAR])
        means = np.empty_like(units)
        means[YEAR] = (units[YEAR] + prior) * borrowed / (days[YEAR] * borrowed + prior)
        for span in (MONTHS, WEEKS, DAYS):  # with few days of its own, each leans on the next
            means[span] = (units[span] + 0.5 * means[span + 1]) / (days[span] + 0.5)
        lately, before = (
            classes.total(classes.item, means[s] * (days[YEAR] > 0)) + 0.1 for s in (DAYS, MONTHS)
        )
        trend = means[MONTHS] * (lately / before).astype(np.float32)[classes.item]
        # Its pace is that of the weeks with a sale.
        pace = (state[PACE_UNITS] + means[MONTHS]) / (state[PACE_DAYS] + 1)
        offsets = (
            np.array([means[DAYS], means[WEEKS], means[YEAR], trend, pace, borrowed])
            - means[MONTHS]
        )
        weights = self.errors.weights().astype(np.float32)[classes.partition].T
        level = np.maximum(means[MONTHS] + (weights * offsets).sum(0), 0)

        pace = np.maximum(pace, level)
        traits = [
            np.ones_like(level),
            np.log(scatter + 0.1),
            np.log((pace + 0.05) / (level + 0.05)),  # it has sold faster, and may again
            np.abs(np.log((means[WEEKS] + 0.2) / (means[MONTHS] + 0.2))),  # it is on the move
            np.log1p(WEEK / (days[MONTHS] + 1)),  # little is known of it
        ]
        return Levels(level, means, offsets, pace, scatter, np.array(traits))

    def _borrowed(self, units: Reals, days: Reals) -> Reals:
        """What the item sells in an average store, times this store's size in the partition."""
        classes, total = self.classes, self.classes.total
        of_item = (total(classes.item, units) / total(classes.item, days).clip(1e-9))[classes.item]
        size = (total(classes.store, units) + 1) / (total(classes.store, of_item * days) + 1)
        borrowed: Reals = (of_item * size[classes.store]).astype(np.float32)
        return borrowed

    def advance(self, evidence: Evidence, end: int) -> None:
        """Learn from the days before `end`. Only a whole week can be followed by another."""
        while self.day < end:
            self._week(evidence, min(self.day + WEEK, end))

    def _week(self, evidence: Evidence, end: int) -> None:
        week = Week(
            self.state,
            self.levels(),
            self.classes,
            self.patterns,
            evidence,
            range(self.day, end),
            self.origin,
        )
        for day in range(self.day, end):
            week.learn(day)
        if end == self.day + WEEK:
            self._learn_from_errors(week)
            self.patterns.next_week()
            self.patterns.by_week = np.dstack([self.patterns.by_week[:, :, 1:], week.by_family])
        self.day = end

    def _learn_from_errors(self, week: Week) -> None:
        state, partition, then = self.state, self.classes.partition, week.levels
        sold, days, plain = week.sold, week.days, week.plain_days
        pace = state[PACE_UNITS : PACE_DAYS + 1]
        pace += (sold > 0) * (np.array([sold * plain / days.clip(1e-6), plain]) - pace / 26)
        state[PEAK] = np.maximum(state[PEAK] * 0.97, week.peak)

        number = (self.day - self.origin) // WEEK % LONG_WEEKS
        if number == 0:
            state[OLD_LEVEL], state[OLD_TRAITS] = then.level * week.is_tested, then.traits
            state[LONG_SOLD : LONG_PLAIN + 1] = 0
        state[LONG_SOLD : LONG_PLAIN + 1] += sold + week.left_out, days, plain
        tests = [(then.level * week.is_tested, then.traits, sold + week.left_out, days, plain)]
        if number == LONG_WEEKS - 1:
            so_far = (state[row] for row in (LONG_SOLD, LONG_DAYS, LONG_PLAIN))
            tests.append((state[OLD_LEVEL], state[OLD_TRAITS], *so_far))  # type: ignore[arg-type]
        parts = []
        for level, traits, actual, exposure, length in tests:
            rows = np.flatnonzero((level * exposure > 0.01) & (length > 2))
            rows = rows[_sample(partition[rows])]
            mean = (level * exposure)[rows]
            span = span_traits(
                mean, length[rows], 1 - (length / exposure.clip(1e-6))[rows].clip(0, 1)
            )
            parts.append((rows, np.vstack([traits[:, rows], span]), mean, actual[rows]))

        # One-offs are surprises like any other, but say nothing of which mean to trust.
        rows, traits, mean, _ = parts[0]
        actual = sold[rows]
        excess = excess_variance((self.errors.slopes()[partition[rows]].T * traits).sum(0))
        variance = (mean + 0.5) * (1 + excess)
        precision = days[rows] ** 2 / variance / (1 + (actual - mean) ** 2 / variance / 50)
        miss = actual / days[rows] - then.means[MONTHS, rows]
        self.errors.learn_blend(partition[rows], then.offsets[:, rows], miss, precision)
        rows, traits, mean, actual = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        self.errors.learn_spread(partition[rows], traits, mean.astype(float), actual)


def _sample(partition: Ints) -> Ints:
    """Rows evenly spread over each partition, however the partitions are batched."""
    order, size = np.argsort(partition, kind="stable"), np.bincount(partition)
    rank = np.arange(len(partition)) - (np.cumsum(size) - size)[partition[order]]
    return np.sort(order[rank * MOST_TESTS % size[partition[order]] < MOST_TESTS])
