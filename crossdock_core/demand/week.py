"""A week of sales goes into the running means and the shared patterns, one day after another."""

import numpy as np

from crossdock_core.arrays import Floats
from crossdock_core.demand.day import Day, Sums, add_day, by_family, by_store
from crossdock_core.demand.evidence import Classes, Evidence, Reals
from crossdock_core.demand.patterns import Patterns
from crossdock_core.demand.state import (
    DAYS,
    EXPECTED,
    EXPOSURE,
    HALF_LIVES,
    LAST_SALE,
    PEAK,
    SQUARES,
    SURGE,
    UNITS,
    WEEKS,
    YEAR,
    Levels,
)
from crossdock_core.model.weekdays import WEEK, weekday_of

DECAY = (0.5 ** (1 / HALF_LIVES)).astype(np.float32)
ONE_OFF_DAYS = 8  # a surge that lasts longer is a real shift
PROMOTED_DAYS = 30  # after this many, an item's uplift is half trusted


class Week:
    """One week's days, each held against what was expected at the week's start."""

    def __init__(
        self,
        state: Reals,
        levels: Levels,
        classes: Classes,
        patterns: Patterns,
        evidence: Evidence,
        days: range,
        origin: int,
    ) -> None:
        self._state, self._classes, self._patterns = state, classes, patterns
        self.levels, self._evidence, self._origin = levels, evidence, origin
        first, end, size = days.start, days.stop, len(classes)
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
        *own, self.peak = np.zeros((5, size), np.float32)
        self.sold, self.left_out, self.days, self.plain_days = own
        self._sums = Sums(state[UNITS], state[EXPOSURE], state[SQUARES], state[EXPECTED], *own)
        self.by_family = np.zeros((classes.count(classes.family), 2))
        self.is_tested = state[EXPOSURE][YEAR] >= WEEK - 1

        # A pair with no past is held against the week's other days.
        most = np.zeros(size)
        np.maximum.at(most, self._sales.pair, self._sales.value)
        others = (np.bincount(self._sales.pair, self._sales.value, size) - most).astype(np.float32)
        self._usual = np.where(self.is_tested, self.levels.usual, np.where(others > 0, others, 1e9))
        is_monthly = self._sales.end - self._sales.start > WEEK
        self.is_tested[self._sales.pair[is_monthly]] = False  # one total is no test of four weeks

    def learn(self, day: int) -> None:
        evidence, total = self._evidence, self._classes.total
        state, classes, patterns = self._state, self._classes, self._patterns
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
        on_sale = (state[LAST_SALE] > 0) | ((evidence.listed_on > 0) & (evidence.listed_on <= day))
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
        today = Day(sold, counted, level, shape, self._season, uplift, period, on_sale, is_one_off)

        if event is not None:
            sums = [
                total(classes.family, v * on_sale) for v in (counted, level * ordinary * uplift)
            ]
            patterns.by_event[:, :, event] += np.array([*sums, sums[1] > 0]).T
        else:
            stores = len(patterns.by_weekday)
            patterns.by_weekday[:, :, weekday] += by_store(today, classes.store, stores)
        on_sale &= ~patterns.is_cut_off(evidence.silent.get(day), evidence.location, expected)
        promoted = promotions.pair[
            (on_sale & self.is_tested)[promotions.pair] if len(promotions.pair) else []
        ]
        unpromoted = expected[promoted] / uplift[promoted].clip(1e-6)
        for column, values in enumerate((counted[promoted], unpromoted)):
            np.add.at(
                patterns.by_promotion[:, column], classes.item[promoted], values.astype(float)
            )

        weight = on_sale / uplift.clip(1) * np.float32(1 if event is None else 0.2)
        weight[promotions.pair] *= self._trust[classes.item[promotions.pair]]
        add_day(self._sums, today, weight, DECAY)
        self.by_family += by_family(today, classes.family, len(self.by_family))

    def _open(self, day: int, sold: Reals) -> None:
        """A pair starts with its first sale. A small one has probably been some days in coming."""
        state, selling = self._state, np.flatnonzero(sold > 0)
        new = selling[state[EXPOSURE][YEAR][selling] == 0]
        waited = np.minimum(2 * WEEK / np.maximum(sold[new], 1) ** 2, day - self._origin)
        state[EXPOSURE][:, new] += np.minimum(waited, HALF_LIVES[:, None])
        state[LAST_SALE, selling] = day

    def _without_one_offs(
        self, day: int, sold: Reals, shape: Reals, is_special: np.ndarray
    ) -> tuple[Reals, np.ndarray]:
        """The units that count, and the pairs in a surge that may yet pass.

        A surge's first day is cut to what is no surprise. If it outlasts ONE_OFF_DAYS, the pair's
        past is mostly forgotten."""
        state, rows = self._state, np.flatnonzero(sold > 2)
        usual = self._usual[rows] * shape[rows]
        limit = 1.5 * usual + 4 * np.sqrt(self.levels.scatter[rows].clip(1) * (usual + 1.5))
        limit = np.where(is_special[rows], 10 * limit, limit)
        is_first = state[SURGE, rows] < 1
        is_high = sold[rows] > np.where(is_first, np.maximum(limit, state[PEAK, rows]), limit)
        high, limit, is_first = rows[is_high], limit[is_high], is_first[is_high]
        surge = state[SURGE, high] + 1
        state[SURGE] *= 0.7
        state[SURGE, high] = surge

        counted, is_one_off = sold.copy(), np.zeros(len(sold), bool)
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
    """Demand's expected value, given that it was no less than what sold."""
    deviation = np.sqrt(scatter * (expected + 1e-3) / period)
    z = (sold - 0.5 / period - expected) / deviation
    demand: Floats = np.maximum(expected + deviation * (z + np.sqrt(z**2 + 2.5)) / 2, sold)
    return demand
