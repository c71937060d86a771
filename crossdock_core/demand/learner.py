"""The learner finds each pair's level from its sales, one day after another.

A pair keeps four running means of its sales, with the shared patterns divided out, and its level
is a blend of them. All that it has learnt by a week's start can be stored and taken up again.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossdock_core.arrays import Floats, Ints, Reals
from crossdock_core.compiled import read_only
from crossdock_core.demand.day import Day, Sums, add_day, for_season, for_weekdays
from crossdock_core.demand.errors import Errors
from crossdock_core.demand.gather import Evidence
from crossdock_core.demand.patterns import Classes, Patterns
from crossdock_core.demand.selling_seasons import Runs
from crossdock_core.demand.spans import Spans
from crossdock_core.demand.spread import excess_variance, span_traits
from crossdock_core.model.weekdays import WEEK, weekday_of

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

DECAY = (0.5 ** (1 / HALF_LIVES)).astype(np.float32)
ONE_OFF_DAYS = 8  # a surge that lasts longer is a real shift
PROMOTED_DAYS = 30  # after this many, an item's uplift is half trusted
LONG_WEEKS = 4  # errors are also measured over this span
BORROWED_SALES = 3  # the evidence that a pair's item and store are worth
NEW_ITEM_DAYS = 3  # for which the only sale of a new item is believed
MOST_TESTS = 5000  # pairs of a partition whose errors are learnt from each week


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
        """Start with nothing learnt. Weeks count from `origin`, the first day of the history."""
        self.classes, self.origin, self.day = classes, origin, origin
        self.state = np.zeros((OLD_TRAITS.stop, len(classes)), np.float32)
        self.patterns = Patterns(classes, events)
        self.errors = Errors(classes.count(classes.partition))
        self.runs = Runs(classes.count(classes.item), origin)

    def season_pace(self, day: int) -> Floats:
        """Give what each pair sold a day in its item's latest run of sales."""
        item, own = self.classes.item, self.state[PACE_UNITS]
        share = own / self.classes.total(item, own).clip(1e-9)[item]
        pace: Floats = share * self.runs.seasons(day).pace[item]
        return pace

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
        weights = self.errors.weights().astype(np.float32).T.take(classes.partition, 1)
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
        """Return what each pair's item sells in an average store, times its own store's size.

        Both are measured within the partition.
        """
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


class _Week:
    """This learns from one week's days, each held against what was expected at its start."""

    def __init__(self, learner: Learner, evidence: Evidence, end: int) -> None:
        state, classes, patterns = learner.state, learner.classes, learner.patterns
        self._state, self._classes, self._patterns = state, classes, patterns
        self.levels, self._origin = learner.levels(), learner.origin
        first, size = learner.day, len(classes)
        self._learner = learner
        sales = self._without_special_orders(evidence.sales_during(first, end), evidence)
        self._evidence = replace(evidence, sales=sales)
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
        *own, self.peak = np.zeros((5, size), np.float32)
        self.sold, self.left_out, self.days, self.plain_days = own
        self._sums = Sums(state[UNITS], state[EXPOSURE], state[SQUARES], state[EXPECTED], *own)
        self.by_family = np.zeros((classes.count(classes.family), 2))
        self.is_tested = state[EXPOSURE][YEAR] >= WEEK - 1

        # A pair with no past is held against the week's other days.
        most = np.zeros(size)
        np.maximum.at(most, sales.pair, sales.value)
        others = (np.bincount(sales.pair, sales.value, size) - most).astype(np.float32)
        self._usual = np.where(self.is_tested, self.levels.usual, np.where(others > 0, others, 1e9))
        is_monthly = sales.end - sales.start > WEEK
        self.is_tested[sales.pair[is_monthly]] = False  # one total is no test of four weeks

    def _without_special_orders(self, sales: Spans, evidence: Evidence) -> Spans:
        """Count a pair's first sale as one unit if it is alone in its week, in a store with a past.

        Nothing yet says that the store carries the item.
        """
        classes, days = self._classes, self._state[EXPOSURE][YEAR]
        rows = np.flatnonzero(days[sales.pair] == 0)
        if not rows.size:
            return sales
        first, pair = sales[rows], sales.pair[rows]
        of_store, of_item = (classes.total(c, days)[c[pair]] for c in (classes.store, classes.item))
        is_special = (np.bincount(pair)[pair] == 1) & (first.end - first.start == 1)
        is_special &= (of_store > 0) & (evidence.listed_on[pair] == 0)
        is_special &= (of_item > 0) | (first.start < evidence.end - NEW_ITEM_DAYS)
        units = sales.value.copy()
        units[rows[is_special]] = np.minimum(first.value[is_special], 1)
        return replace(sales, value=units)

    def learn(self, day: int) -> None:
        evidence, total = self._evidence, self._classes.total
        state, classes, patterns = self._state, self._classes, self._patterns
        level, event = self.levels.level, evidence.events.get(day)
        weekday = int(weekday_of(np.array(day)))
        sales = evidence.sales_during(day, day + 1)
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

        selling = np.flatnonzero(sold > 0)
        self._open(day, sold, selling)
        self._open_seasons(day, sold)
        on_sale = (state[LAST_SALE] > 0) | ((evidence.listed_on > 0) & (evidence.listed_on <= day))
        on_sale[self._absent.during(day, day + 1).pair] = False
        empty = self._empty.during(day, day + 1).pair
        on_sale[empty] = False
        on_sale[selling] = True
        if (empty := empty[sold[empty] > 0]).size:
            scatter = self.levels.scatter[empty]
            sold[empty] = _at_least(sold[empty], expected[empty], scatter, period[empty])
        is_special = np.full(len(sold), event is not None)
        is_special[promotions.pair] = True
        counted, is_one_off = self._without_one_offs(selling, sold, shape, is_special)
        today = Day(sold, counted, level, shape, self._season, uplift, period, on_sale, is_one_off)
        today = read_only(today)  # its `on_sale` is a view, and so follows the changes below

        if event is not None:
            sums = [
                total(classes.family, v * on_sale) for v in (counted, level * ordinary * uplift)
            ]
            patterns.by_event[:, :, event] += np.array([*sums, sums[1] > 0]).T
        else:
            sums = [total(classes.store, each) for each in for_weekdays(today)]
            patterns.by_weekday[:, :, weekday] += np.array(sums).T
        on_sale &= ~patterns.is_cut_off(evidence.silent.get(day), evidence.location, expected)
        promoted = promotions.pair[(on_sale & self.is_tested)[promotions.pair]]
        unpromoted = expected[promoted] / uplift[promoted].clip(1e-6)
        for column, values in enumerate((counted[promoted], unpromoted)):
            np.add.at(
                patterns.by_promotion[:, column], classes.item[promoted], values.astype(float)
            )

        weight = on_sale / uplift.clip(1) * np.float32(1 if event is None else 0.2)
        weight[promotions.pair] *= self._trust[classes.item[promotions.pair]]
        add_day(self._sums, today, weight, DECAY)
        self.by_family += np.array([total(classes.family, each) for each in for_season(today)]).T

    def _open(self, day: int, sold: Reals, selling: Ints) -> None:
        """Start each pair at its first sale. A small sale was probably some days in coming."""
        state = self._state
        if (new := selling[state[EXPOSURE][YEAR][selling] == 0]).size:
            waited = np.minimum(2 * WEEK / np.maximum(sold[new], 1) ** 2, day - self._origin)
            state[EXPOSURE][:, new] += np.minimum(waited, HALF_LIVES[:, None])
        state[LAST_SALE][selling] = day

    def _open_seasons(self, day: int, sold: Reals) -> None:
        """Start an item's new season at the pace of its last, and forget the silence between."""
        item, state = self._classes.item, self._state
        if (begins := self._learner.runs.note(day, self._classes.total(item, sold))).any():
            pairs = np.flatnonzero(begins[item] & (state[LAST_SALE] > 0))
            state[EXPOSURE][:, pairs] = WEEK * self._season[pairs]
            state[UNITS][:, pairs] = WEEK * self._learner.season_pace(day)[pairs]

    def _without_one_offs(
        self, selling: Ints, sold: Reals, shape: Reals, is_special: np.ndarray
    ) -> tuple[Reals, np.ndarray]:
        """Return the units that count, and which pairs are in a surge that may yet pass.

        A surge's first day is cut to what is no surprise. If it outlasts ONE_OFF_DAYS, the pair's
        past is mostly forgotten.
        """
        state, rows = self._state, selling[sold[selling] > 2]
        usual = self._usual[rows] * shape[rows]
        limit = 1.5 * usual + 4 * np.sqrt(self.levels.scatter[rows].clip(1) * (usual + 1.5))
        limit = np.where(is_special[rows], 10 * limit, limit)
        is_first = state[SURGE][rows] < 1
        is_high = sold[rows] > np.where(is_first, np.maximum(limit, state[PEAK][rows]), limit)
        high, limit, is_first = rows[is_high], limit[is_high], is_first[is_high]
        surge = state[SURGE, high] + 1
        state[SURGE] *= 0.7
        state[SURGE, high] = surge

        counted, is_one_off = sold.copy(), np.zeros(len(sold), bool)
        if not high.size:
            return counted, is_one_off
        counted[high] = np.minimum(sold[high], limit * np.where(is_first, 1, surge))
        absurd = high[is_first & (sold[high] > 10 * limit)]
        counted[absurd] = self.levels.level[absurd] * shape[absurd]
        self.peak[high] = np.maximum(
            self.peak[high], np.minimum(1.2 * sold[high], 4 * limit) * is_first
        )
        is_one_off[high] = ~is_first & (surge <= ONE_OFF_DAYS)
        shifted = high[(surge > ONE_OFF_DAYS) & (surge <= ONE_OFF_DAYS + 1)]
        state[UNITS][WEEKS:, shifted] = state[UNITS][DAYS, shifted]
        state[EXPOSURE][WEEKS:, shifted] = state[EXPOSURE][DAYS, shifted]
        return counted, is_one_off


def _at_least(sold: Reals, expected: Reals, scatter: Reals, period: Reals) -> Floats:
    """Return demand's expected value, given that it was no less than what sold."""
    deviation = np.sqrt(scatter * (expected + 1e-3) / period)
    z = (sold - 0.5 / period - expected) / deviation
    demand: Floats = np.maximum(expected + deviation * (z + np.sqrt(z**2 + 2.5)) / 2, sold)
    return demand


def _sample(partition: Ints) -> Ints:
    """Pick about `MOST_TESTS` rows at most, evenly over each partition, however it is batched."""
    order, size = np.argsort(partition, kind="stable"), np.bincount(partition)
    rank = np.arange(len(partition)) - (np.cumsum(size) - size)[partition[order]]
    return np.sort(order[rank * MOST_TESTS % size[partition[order]] < MOST_TESTS])
