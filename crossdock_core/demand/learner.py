"""Each pair's level, learnt from its sales one day after another.

A pair keeps four running means of its sales, with the shared patterns divided out, and its level
is a blend of them. All that it has learnt by a week's start can be stored and taken up again.
"""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.errors import Errors, excess_variance, span_traits
from crossdock_core.demand.evidence import Classes, Evidence, Reals
from crossdock_core.demand.patterns import Patterns
from crossdock_core.model.weekdays import WEEK, weekday_of

HALF_LIVES = np.array([3, 14, 56, 365])  # days
DAYS, WEEKS, MONTHS, YEAR = range(4)
_DECAY = (0.5 ** (1 / HALF_LIVES)).astype(np.float32)[:, None]
ONE_OFF_DAYS = 8  # a surge that lasts longer is a real shift
LONG_WEEKS = 4  # errors are also measured over this span
BORROWED_SALES = 3  # the evidence that a pair's item and store are worth
PROMOTED_DAYS = 30  # after this many, an item's uplift is half trusted
MOST_TESTS = 5000  # pairs of a pool whose errors are learnt from each week
TRAITS = 5
# The rows of `Learner.state`, which has a column for each pair.
_UNITS, _DAYS = slice(0, 4), slice(4, 8)
_SQUARES, _EXPECTED, _PACE_UNITS, _PACE_DAYS, _PEAK, _SURGE, _LAST_SALE = range(8, 15)
_OLD_LEVEL, _LONG_SOLD, _LONG_DAYS, _LONG_PLAIN = range(15, 19)
_OLD_TRAITS = slice(19, 19 + TRAITS)


@dataclass(frozen=True)
class Levels:
    level: Reals  # units on an ordinary day
    means: Reals  # over each of HALF_LIVES
    offsets: Reals  # what the blend weighs, less the mean of the last months
    usual: Reals  # the most that it would be no surprise to find it selling a day
    scatter: Reals  # variance / mean of a day's sales around the forecast
    traits: Reals  # what its uncertainty depends on


class Learner:
    def __init__(self, classes: Classes, events: int, origin: int) -> None:
        """Weeks count from the day `origin`, on which the history starts."""
        self.classes, self.origin, self.day = classes, origin, origin
        self.state = np.zeros((_OLD_TRAITS.stop, len(classes)), np.float32)
        self.patterns, self.errors = Patterns(classes, events), Errors(classes.count(classes.pool))

    @property
    def last_sale(self) -> Ints:
        return np.asarray(self.state[_LAST_SALE], np.int64)

    @property
    def days_seen(self) -> Reals:
        days: Reals = self.state[_DAYS][YEAR]
        return days

    def levels(self) -> Levels:
        state, classes = self.state, self.classes
        units, days = state[_UNITS], state[_DAYS]
        squares, expected = (classes.total(classes.item, state[r]) for r in (_SQUARES, _EXPECTED))
        of_item = ((squares + 3) / (expected + 2)).astype(np.float32)[classes.item]
        scatter = (state[_SQUARES] + 40 * of_item) / (state[_EXPECTED] + 40)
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
        pace = (state[_PACE_UNITS] + means[MONTHS]) / (state[_PACE_DAYS] + 1)
        offsets = (
            np.array([means[DAYS], means[WEEKS], means[YEAR], trend, pace, borrowed])
            - means[MONTHS]
        )
        weights = self.errors.weights().astype(np.float32)[classes.pool].T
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
        """What the item sells in an average store, times this store's size in the pool."""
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
        week = _Week(self, evidence, end)
        for day in range(self.day, end):
            week.learn(day)
        if end == self.day + WEEK:
            self._learn_from_errors(week)
            self.patterns.next_week()
            self.patterns.by_week = np.dstack([self.patterns.by_week[:, :, 1:], week.by_family])
        self.day = end

    def _learn_from_errors(self, week: "_Week") -> None:
        state, pool, then = self.state, self.classes.pool, week.levels
        sold, days, plain = week.sold, week.days, week.plain_days
        pace = state[_PACE_UNITS : _PACE_DAYS + 1]
        pace += (sold > 0) * (np.array([sold * plain / days.clip(1e-6), plain]) - pace / 26)
        state[_PEAK] = np.maximum(state[_PEAK] * 0.97, week.peak)

        number = (self.day - self.origin) // WEEK % LONG_WEEKS
        if number == 0:
            state[_OLD_LEVEL], state[_OLD_TRAITS] = then.level * week.is_tested, then.traits
            state[_LONG_SOLD : _LONG_PLAIN + 1] = 0
        state[_LONG_SOLD : _LONG_PLAIN + 1] += sold + week.left_out, days, plain
        tests = [(then.level * week.is_tested, then.traits, sold + week.left_out, days, plain)]
        if number == LONG_WEEKS - 1:
            so_far = (state[row] for row in (_LONG_SOLD, _LONG_DAYS, _LONG_PLAIN))
            tests.append((state[_OLD_LEVEL], state[_OLD_TRAITS], *so_far))  # type: ignore[arg-type]
        parts = []
        for level, traits, actual, exposure, length in tests:
            rows = np.flatnonzero((level * exposure > 0.01) & (length > 2))
            rows = rows[_sample(pool[rows])]
            mean = (level * exposure)[rows]
            span = span_traits(
                mean, length[rows], 1 - (length / exposure.clip(1e-6))[rows].clip(0, 1)
            )
            parts.append((rows, np.vstack([traits[:, rows], span]), mean, actual[rows]))

        # One-offs are surprises like any other, but say nothing of which mean to trust.
        rows, traits, mean, _ = parts[0]
        actual = sold[rows]
        excess = excess_variance((self.errors.slopes()[pool[rows]].T * traits).sum(0))
        variance = (mean + 0.5) * (1 + excess)
        precision = days[rows] ** 2 / variance / (1 + (actual - mean) ** 2 / variance / 50)
        miss = actual / days[rows] - then.means[MONTHS, rows]
        self.errors.learn_blend(pool[rows], then.offsets[:, rows], miss, precision)
        rows, traits, mean, actual = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        self.errors.learn_spread(pool[rows], traits, mean.astype(float), actual)


def _sample(pool: Ints) -> Ints:
    """Rows evenly spread over each pool, however the pools are batched."""
    order, size = np.argsort(pool, kind="stable"), np.bincount(pool)
    rank = np.arange(len(pool)) - (np.cumsum(size) - size)[pool[order]]
    return np.sort(order[rank * MOST_TESTS % size[pool[order]] < MOST_TESTS])


class _Week:
    """One week's days, each held against what was expected at the week's start."""

    def __init__(self, learner: Learner, evidence: Evidence, end: int) -> None:
        self._learner, self._evidence, first = learner, evidence, learner.day
        classes, patterns, size = learner.classes, learner.patterns, len(learner.classes)
        self.levels = learner.levels()
        self._sales = evidence.sales_during(first, end)
        self._empty, self._absent, self._promotions = (
            spans.during(first, end)
            for spans in (evidence.empty, evidence.absent, evidence.promotions)
        )
        self._weekdays = patterns.weekdays().astype(np.float32).T
        self._season = patterns.season()[:, 0].astype(np.float32)[classes.family]
        self._events, self._uplifts = patterns.events(), patterns.uplifts()
        # A promoted day says little of the level until the uplift is known.
        promoted = patterns.by_promotion[:, 1]
        doubt = PROMOTED_DAYS * classes.total(classes.item, self.levels.level) + 1e-9
        self._trust = (promoted / (promoted + doubt)).clip(0.02)
        self.sold, self.left_out, self.days, self.plain_days, self.peak = np.zeros(
            (5, size), np.float32
        )
        self.by_family = np.zeros((classes.count(classes.family), 2))
        self.is_tested = learner.days_seen >= WEEK - 1

        # A pair with no past is held against the week's other days.
        most = np.zeros(size)
        np.maximum.at(most, self._sales.pair, self._sales.value)
        others = (np.bincount(self._sales.pair, self._sales.value, size) - most).astype(np.float32)
        self._usual = np.where(self.is_tested, self.levels.usual, np.where(others > 0, others, 1e9))
        is_monthly = self._sales.end - self._sales.start > WEEK
        self.is_tested[self._sales.pair[is_monthly]] = False  # one total is no test of four weeks

    def learn(self, day: int) -> None:
        learner, evidence = self._learner, self._evidence
        state, classes, patterns, total = (
            learner.state,
            learner.classes,
            learner.patterns,
            learner.classes.total,
        )
        level, weekday, event = (
            self.levels.level,
            int(weekday_of(np.array(day))),
            evidence.events.get(day),
        )
        sales = self._sales.during(day, day + 1)
        sold, period = np.zeros(len(classes), np.float32), np.ones(len(classes), np.float32)
        np.add.at(sold, sales.pair, sales.value.astype(np.float32))
        sold, period[sales.pair] = sold.clip(0), sales.end - sales.start

        promotions, uplift = self._promotions.during(day, day + 1), np.ones_like(sold)
        learnt = self._uplifts[classes.item[promotions.pair]]
        uplift[promotions.pair] = np.where(np.isnan(promotions.value), learnt, promotions.value)
        ordinary = self._weekdays[weekday][classes.store] * self._season
        shape = ordinary * uplift
        if event is not None:
            shape = shape * self._events[:, event].astype(np.float32)[classes.family]
        expected = level * shape

        self._open(day, sold)
        on_sale = (state[_LAST_SALE] > 0) | ((evidence.listed_on > 0) & (evidence.listed_on <= day))
        on_sale[self._absent.during(day, day + 1).pair] = False
        empty = self._empty.during(day, day + 1).pair
        on_sale[empty] = False
        on_sale |= sold > 0
        empty = empty[sold[empty] > 0]
        sold[empty] = _at_least(
            sold[empty], expected[empty], self.levels.scatter[empty], period[empty]
        )
        is_special = np.full(len(sold), event is not None)
        is_special[promotions.pair] = True
        counted, is_one_off = self._without_one_offs(day, sold, shape, is_special)

        if event is not None:
            sums = [
                total(classes.family, v * on_sale) for v in (counted, level * ordinary * uplift)
            ]
            patterns.by_event[:, :, event] += np.array([*sums, sums[1] > 0]).T
        else:
            weight = on_sale & ~is_one_off & (period == 1)
            sums = [total(classes.store, v * weight) for v in (counted / uplift / self._season, 1)]
            patterns.by_weekday[:, :, weekday] += np.array(sums).T
        on_sale &= ~patterns.is_cut_off(evidence.silent.get(day), evidence.location, expected)
        promoted = promotions.pair[
            (on_sale & self.is_tested)[promotions.pair] if len(promotions.pair) else []
        ]
        for column, values in enumerate((counted, expected / uplift.clip(1e-6))):
            np.add.at(patterns.by_promotion[:, column], classes.item[promoted], values[promoted])

        # The last days follow a surge at once. The longer means wait to see whether it lasts.
        weight = on_sale / uplift.clip(1) * np.float32(1 if event is None else 0.2)
        weight[promotions.pair] *= self._trust[classes.item[promotions.pair]]
        lasting = weight * ~is_one_off
        state[_UNITS] *= _DECAY
        state[_DAYS] *= _DECAY
        state[_UNITS][DAYS] += counted * weight
        state[_DAYS][DAYS] += shape * weight
        state[_UNITS][WEEKS:] += counted * lasting
        state[_DAYS][WEEKS:] += shape * lasting
        lasting *= level > 0
        state[_SQUARES] += (counted - expected) ** 2 * period * lasting - state[_SQUARES] / 130
        state[_EXPECTED] += (counted + expected) / 2 * lasting - state[_EXPECTED] / 130
        lasting = on_sale & ~is_one_off
        self.sold += counted * lasting
        self.left_out += sold - np.where(is_one_off, expected, counted)
        self.days += shape * lasting
        self.plain_days += shape / uplift.clip(1e-6) * lasting
        sums = [
            total(classes.family, v * on_sale)
            for v in (counted / uplift.clip(1), shape / uplift.clip(1) / self._season)
        ]
        self.by_family += np.array(sums).T

    def _open(self, day: int, sold: Reals) -> None:
        """A pair starts with its first sale. A small one has probably been some days in coming."""
        learner, selling = self._learner, np.flatnonzero(sold)
        new = selling[learner.days_seen[selling] == 0]
        waited = np.minimum(2 * WEEK / np.maximum(sold[new], 1) ** 2, day - learner.origin)
        learner.state[_DAYS][:, new] += np.minimum(waited, HALF_LIVES[:, None])
        learner.state[_LAST_SALE, selling] = day

    def _without_one_offs(
        self, day: int, sold: Reals, shape: Reals, is_special: np.ndarray
    ) -> tuple[Reals, np.ndarray]:
        """The units that count, and the pairs in a surge that may yet pass.

        A surge's first day is cut to what is no surprise. If it outlasts ONE_OFF_DAYS, the pair's
        past is mostly forgotten."""
        state, rows = self._learner.state, np.flatnonzero(sold > 2)
        usual = self._usual[rows] * shape[rows]
        limit = 1.5 * usual + 4 * np.sqrt(self.levels.scatter[rows].clip(1) * (usual + 1.5))
        limit = np.where(is_special[rows], 10 * limit, limit)
        is_first = state[_SURGE, rows] < 1
        is_high = sold[rows] > np.where(is_first, np.maximum(limit, state[_PEAK, rows]), limit)
        high, limit, is_first = rows[is_high], limit[is_high], is_first[is_high]
        surge = state[_SURGE, high] + 1
        state[_SURGE] *= 0.7
        state[_SURGE, high] = surge

        counted, is_one_off = sold.copy(), np.zeros(len(sold), bool)
        counted[high] = np.minimum(sold[high], limit * np.where(is_first, 1, surge))
        absurd = high[is_first & (sold[high] > 10 * limit)]
        counted[absurd] = self.levels.level[absurd] * shape[absurd]
        self.peak[high] = np.maximum(
            self.peak[high], np.minimum(1.2 * sold[high], 4 * limit) * is_first
        )
        is_one_off[high] = ~is_first & (surge <= ONE_OFF_DAYS)
        shifted = high[(surge > ONE_OFF_DAYS) & (surge <= ONE_OFF_DAYS + 1)]
        state[_UNITS][WEEKS:, shifted] = state[_UNITS][DAYS, shifted]
        state[_DAYS][WEEKS:, shifted] = state[_DAYS][DAYS, shifted]
        return counted, is_one_off


def _at_least(sold: Reals, expected: Reals, scatter: Reals, period: Reals) -> Floats:
    """Demand's expected value, given that it was no less than what sold."""
    deviation = np.sqrt(scatter * (expected + 1e-3) / period)
    z = (sold - 0.5 / period - expected) / deviation
    demand: Floats = np.maximum(expected + deviation * (z + np.sqrt(z**2 + 2.5)) / 2, sold)
    return demand
