"""Min/max is the rule that ERPs use, and the backtest's rival.

At each review it fills stock and open orders up to a level that a moving average sets. With every
allowance at zero it is the paper's plain policy.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.world import Decision, Morning, Score, play
from crossdock_core.analysis.money import with_published_days
from crossdock_core.arrays import Bools, Floats, Ints, ranges
from crossdock_core.pipeline.solution import Solution

USUAL_CYCLE_DAYS = 7  # of what has no schedule, as it had not sold of late
Cycles = tuple[Ints, Ints]  # the days between reviews, of each shelf and of each line


@dataclass(frozen=True)
class Tuning:
    window_days: int
    store_reviews: float = 1  # per cycle of the schedule, as is the next
    supplier_reviews: float = 1
    store_sigmas: float = 0
    extra_cycles: float = 0  # of demand, on top of that
    least_packs: float = 0  # the lowest that a shelf's level goes
    warehouse_sigmas: float = 0
    warehouse_days: float = 0
    silent_units: float = 0  # a shelf is counted once it has failed to sell so many; 0 is never
    most_of_life: float = 0  # a shelf holds at most this share of a shelf life's sales; 0 is any


CHOICES: dict[str, tuple[float, ...]] = {
    "store_sigmas": (0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10),
    "warehouse_sigmas": (0, 1, 2, 3, 4, 6, 8),
    "store_reviews": (0.5, 0.75, 1, 1.2, 1.5, 2, 3, 4),
    "supplier_reviews": (0.5, 0.65, 0.8, 1, 1.25, 1.5, 2, 2.5, 3, 4),
    "window_days": (14, 28, 56, 91, 182),
    "extra_cycles": (0, 0.3, 0.6, 1, 2, 4),
    "least_packs": (0, 0.01, 0.25, 0.5, 0.75, 1, 2),
    "warehouse_days": (-4, -2, 0, 2, 4, 7, 14),
    "silent_units": (0, 24, 12, 8, 5, 3, 2),
    "most_of_life": (0, 1, 0.75, 0.6, 0.5, 0.4, 0.3, 0.2),
}
# A short memory suits demand that shifts, and a long one with more stock suits promotions.
STARTS = (Tuning(28, 1.5, 1.25, 3, 0.3, 0.5, 3, 0), Tuning(182, 1.2, 1, 6, 0, 0, 2, -2))
FRESH_START = Tuning(14, 4, 4, 2, most_of_life=0.5, least_packs=0.25)


def cycles_of(chain: Chain, plan: Solution) -> Cycles:
    routes = with_published_days(chain.routes, plan.store_schedules, "store_id", USUAL_CYCLE_DAYS)
    lines = with_published_days(chain.lines, plan.item_schedules, "item_id", USUAL_CYCLE_DAYS)
    return routes["cycle_days"].to_numpy()[chain.route], lines["cycle_days"].to_numpy()


def _reviewed(chain: Chain, shelf_days: Ints, line_days: Ints, tuning: Tuning) -> Cycles:
    """Return the tuned cycles. Purchases still arrive on shipping days, to be cross-docked."""
    if tuning.store_reviews == tuning.supplier_reviews == 1:
        return shelf_days, line_days
    shelf_days = np.round(shelf_days / tuning.store_reviews).clip(1).astype(np.int64)
    step = np.ones_like(line_days)
    step[chain.line] = shelf_days
    steps = np.round(line_days / tuning.supplier_reviews / step).clip(1)
    return shelf_days, step * steps.astype(np.int64)


class MinMax:
    """This planner buys on echelon stock, counting the stores' as far as they can use it."""

    def __init__(self, chain: Chain, cycles: Cycles, tuning: Tuning) -> None:
        self._chain, self._tuning = chain, tuning
        self._shelf_days, self._line_days = _reviewed(chain, *cycles, tuning)
        self._reviews = set(self._shelf_days.tolist())
        # The window is a ring of days, with running sums for each shelf and each line.
        self._window = chain.demand(-tuning.window_days, 0).copy()
        self._of_lines = np.array([self._by_line(day) for day in self._window])
        self._sum, self._squares = self._window.sum(axis=0), (self._window**2).sum(axis=0)
        self._unsold = np.zeros_like(self._sum)

    def __call__(self, now: Morning) -> Decision:
        if now.day:
            slot = (now.day - 1) % len(self._window)
            self._sum += now.sold - self._window[slot]
            self._squares += now.sold**2 - self._window[slot] ** 2
            self._window[slot], self._of_lines[slot] = now.sold, self._by_line(now.sold)
        return Decision(*self._orders(now), self._counts(now))

    def _counts(self, now: Morning) -> Bools | None:
        if not self._tuning.silent_units:
            return None
        is_silent = (now.sold == 0) & (now.shelves.on_hand > 0) & (now.counted_on < now.day)
        self._unsold = (self._unsold + self._sum / len(self._window)) * is_silent
        is_due: Bools = self._unsold > self._tuning.silent_units
        return is_due

    def _orders(self, now: Morning) -> tuple[Floats | None, Floats | None]:
        chain, tuning, day = self._chain, self._tuning, now.day
        is_buying = (day + chain.supplier_lead) % self._line_days == 0
        is_shipping = any(day % days == 0 for days in self._reviews)
        if not (is_shipping or is_buying.any()):
            return None, None

        mean = np.maximum(self._sum, 0) / len(self._window)
        variance = np.maximum(self._squares / len(self._window) - mean**2, 0)
        days = chain.store_lead + self._shelf_days
        level = mean * (days + tuning.extra_cycles * self._shelf_days)
        level += tuning.store_sigmas * np.sqrt(variance * days)
        if tuning.most_of_life:
            life = chain.life[chain.source]
            most = mean * (chain.store_lead + tuning.most_of_life * life)
            level = np.where(life > 0, np.minimum(level, most), level)
        level = np.maximum(level, tuning.least_packs * chain.shelf_pack)
        position = now.shelves.on_hand + now.shelves.on_order
        bought = self._buy(now, mean, level, position) * is_buying if is_buying.any() else None
        if not is_shipping:
            return bought, None
        packs = _packs(level - position, chain.shelf_pack) * (day % self._shelf_days == 0)
        there = now.skus.on_hand + now.skus.due(day)
        if bought is not None:
            there += np.bincount(chain.sku, bought * (chain.supplier_lead == 0), chain.skus)
        return bought, self._rationed(packs, there, position, mean) * chain.shelf_pack

    def _buy(self, now: Morning, mean: Floats, level: Floats, position: Floats) -> Floats:
        chain, tuning = self._chain, self._tuning
        days = chain.supplier_lead + self._line_days
        needs = level + mean * (days[chain.line] - self._shelf_days) - position
        pace = self._by_line(mean)
        wanted = self._by_line(np.maximum(needs, -mean * self._shelf_days))
        wanted += pace * tuning.warehouse_days
        wanted += tuning.warehouse_sigmas * self._of_lines.std(axis=0) * np.sqrt(days)
        # A sku that groups share counts for each by its demand.
        share = (pace + 1e-9) / np.bincount(chain.sku, pace + 1e-9)[chain.sku]
        wanted -= (now.skus.on_hand + now.skus.on_order)[chain.sku] * share
        packs = _packs(np.maximum(wanted, chain.minimum), chain.pack) * (wanted > 1e-6)
        units: Floats = packs * chain.pack
        return units

    def _rationed(self, packs: Ints, there: Floats, position: Floats, mean: Floats) -> Ints:
        """Return the packs to ship. A short sku's go to the shelves with fewest days of cover."""
        source, pack = self._chain.source, self._chain.shelf_pack
        available = np.floor(there[source] / pack + 1e-9).astype(np.int64)
        is_short = np.bincount(source, packs)[source] > available
        short = np.flatnonzero(is_short & (packs > 0))
        asked = np.minimum(packs, available)[short]
        shelf = np.repeat(short, asked)
        before = position[shelf] + ranges(asked * 0, asked) * pack[shelf]
        shelf = shelf[np.lexsort((before / (mean[shelf] + 1e-9), source[shelf]))]
        rank = np.arange(len(shelf)) - np.searchsorted(source[shelf], source[shelf])
        granted = np.bincount(shelf[rank < available[shelf]], minlength=len(packs))
        return np.where(is_short, granted, packs)

    def _by_line(self, values: Floats) -> Floats:
        return np.bincount(self._chain.line, values).astype(np.float64, copy=False)


def _packs(units: Floats, pack: Floats) -> Ints:
    return np.ceil(np.maximum(units, 0) / pack - 1e-9).astype(np.int64)


def tuned(
    chain: Chain, cycles: Cycles, badness: Callable[[Score], float], on_try: Callable[[], None]
) -> tuple[Tuning, Score]:
    """Return the best tuning in hindsight, and its score.

    From each start, one setting at a time is moved for as long as that helps."""
    scores: dict[Tuning, Score] = {}
    in_use = {"silent_units": bool(chain.records), "most_of_life": chain.life.any()}
    starts = [*STARTS, FRESH_START] if chain.life.any() else STARTS

    def cost(tuning: Tuning) -> float:
        if tuning not in scores:
            on_try()
            scores[tuning] = play(chain, MinMax(chain, cycles, tuning))
        return badness(scores[tuning])

    def improved(tuning: Tuning) -> Tuning:
        best = tuning
        for name, values in CHOICES.items():
            if not in_use.get(name, True):
                continue
            at = values.index(getattr(best, name))
            for onwards in (values[at + 1 :], values[:at][::-1]):
                for value in onwards:
                    if cost(other := replace(best, **{name: value})) > cost(best):  # type: ignore[arg-type]
                        break
                    best = min(best, other, key=cost)
        return best if best == tuning else improved(best)

    best = min(map(improved, starts), key=cost)
    return best, scores[best]
