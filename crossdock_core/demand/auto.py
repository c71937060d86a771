"""The `auto` forecast carries the learner's levels and patterns into the coming days."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints, Reals, running_totals
from crossdock_core.dates import epoch_days
from crossdock_core.demand.gather import Evidence
from crossdock_core.demand.learner import DAYS, LAST_SALE, TRAITS, Learner, Levels
from crossdock_core.demand.learnt import Learnt, resume, saved, settled_day
from crossdock_core.demand.patterns import YEAR, classes_of
from crossdock_core.demand.selling_seasons import SellingSeasons
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.weekdays import WEEK, weekday_of

DAYS_BEHIND = 28  # of the profiles, for stock that must move where the sales are late
# Beyond the profiles demand is flat. They are as long for any horizon of up to half of this, so
# that today's orders do not depend on it.
DAYS_AHEAD = 196
# Waiting for sales to come back wastes fresh goods, so their level is at most this times the last
# days' mean. That mean rises again while the shelf is empty, and then a pack is tried.
FRESH_RECOVERY = 2
FORGOTTEN_DAYS = 365  # a pair that has not sold for this long has ended


@dataclass(frozen=True)
class Auto:
    """This holds the learner as of the last sale, and the level that it gives each pair."""

    learner: Learner
    levels: Levels
    events: dict[int, int]
    seasons: SellingSeasons

    @property
    def is_resting(self) -> Bools:
        """These pairs are out of season. Their level is that of their last one, as it was sold."""
        return self.seasons.is_resting(self.learner.day)[self.learner.classes.item]

    @property
    def least_rate(self) -> Floats:
        """Give a resting pair's mean over the whole year, in units a day, and the others 0."""
        share = self.seasons.length[self.learner.classes.item] / DAYS_PER_YEAR
        return self.levels.level * share * self.is_resting

    @property
    def is_alive(self) -> Bools:
        last_sale: Reals = self.learner.state[LAST_SALE]
        return last_sale > self.learner.day - FORGOTTEN_DAYS

    def spread(self) -> tuple[Floats, Floats]:
        """Return each pair's score of uncertainty, and each partition's slopes for a span."""
        slopes, partition = self.learner.errors.slopes(), self.learner.classes.partition
        return (slopes[partition, :TRAITS].T * self.levels.traits).sum(0), slopes[:, TRAITS:]

    def factors(self, pairs: Ints, days: Ints, shut_weekdays: np.ndarray) -> dict[str, Floats]:
        """Return the weekday, season and event factors of a few pairs.

        Each pair has its own row of `days` and of `shut_weekdays`.
        """
        learner, patterns = self.learner, self.learner.patterns
        store, family = (of[pairs, None] for of in (learner.classes.store, learner.classes.family))
        weekdays = patterns.weekdays()[store[:, 0]] * ~shut_weekdays
        weekdays /= weekdays.mean(axis=1, keepdims=True)
        this_week = learner.day - (learner.day - learner.origin) % WEEK
        distinct, at = np.unique(days, return_inverse=True)
        event = np.array([self.events.get(day, -1) for day in distinct.tolist()], int)[at]
        events = np.column_stack([patterns.events(), np.ones(len(patterns.by_event))])
        season = patterns.season()[family, ((days - this_week) // WEEK).clip(0) % YEAR]
        return {
            "weekday": np.take_along_axis(weekdays, weekday_of(days), 1),
            "season": np.where(self.is_resting[pairs, None], 1, season),
            "event": events[family, event],
        }

    def profiles(
        self, pairs: Ints, stores: Ints, master: MasterData, history: History, horizon: int
    ) -> tuple[Ints, Floats]:
        """Number the profiles of `pairs`, sold at `stores`, and return their running totals too."""
        kind = 2 * self.learner.classes.family[pairs] + self.is_resting[pairs]
        _, example, profile = np.unique(
            kind * 2**32 + stores, return_index=True, return_inverse=True
        )
        today = epoch_days(master.stores["plan_date"])[stores[example], None]
        days = today + np.arange(-DAYS_BEHIND, max(DAYS_AHEAD, horizon + DAYS_AHEAD // 2))
        weekday, season, event = self.factors(
            pairs[example], days, history.shut_weekdays[stores[example]]
        ).values()
        return profile, running_totals(weekday * season * event)


def learn(
    index: PairIndex,
    pairs: pl.DataFrame,
    earlier: Iterable[tuple[int, Evidence]],
    evidence: Evidence,
    known: Learnt | None,
    partitions: pl.DataFrame,
    history: History,
) -> tuple[Auto, Learnt | None]:
    """Go on from what is `known`, if anything: by the `earlier` evidence, each part up to its day,
    and then by the latest. `pairs` are those of the `index`, each with its `partition`.

    Return the forecast and what is newly settled, which is to be stored.
    """
    master = index.master
    classes, labels = classes_of(pairs, master)
    learner, settled = Learner(classes, master.events["name"].n_unique(), history.origin), None
    if known is not None:
        resume(learner, known, index, labels, partitions, master)
    is_behind = learner.day < settled_day(history)
    for end, part in earlier:
        learner.advance(part.since(learner.day), end)
    evidence = evidence.since(learner.day)
    if is_behind:
        learner.advance(evidence, settled_day(history))
        settled = saved(learner, pairs, labels, partitions, master)
    learner.advance(evidence, history.end)
    levels, seasons = learner.levels(), learner.runs.seasons(learner.day)
    if master.has_fresh:
        most = np.where(master.is_fresh[index.item], FRESH_RECOVERY * levels.means[DAYS], np.inf)
        levels = replace(levels, level=np.minimum(levels.level, most, dtype=np.float32))
    if (is_resting := seasons.is_resting(learner.day)[classes.item]).any():
        pace = learner.season_pace(learner.day).astype(np.float32)
        levels = replace(levels, level=np.where(is_resting, pace, levels.level))
    return Auto(learner, levels, evidence.events, seasons), settled
