"""What fresh goods cost in ordinary weeks: in waste, and for each day of a longer cycle."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.spoilage import Spoilage
from crossdock_core.model.weekdays import WEEK
from crossdock_core.policy.interface import SafetyStock
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.policy.service import OLDER_SHARE, ServiceModel, shelf_days
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.supply import NEVER

# A shelf that gets nothing is still charged this share of a wasted pack in each shelf life.
IDLE_SHARE = 0.1


@dataclass(frozen=True)
class FreshShelves:
    """These are the fresh ones among a plan's pairs, selling at the coming week's mean pace."""

    pairs: Ints
    pace: Floats  # units a day
    scatter: Floats  # a day's variance
    growth: Floats  # the power of the days by which it grows; above 1, errors persist
    life: Ints  # days on the shelf
    pack: Floats
    unit_cost: Floats

    @classmethod
    def of(cls, plan: Plan, demand: Demand, master: MasterData, waits: bool) -> Self | None:
        if (life := shelf_days(plan, master, waits)) is None:
            return None
        pairs = np.flatnonzero(life < NEVER)
        own, item = (plan.pairs[name].to_numpy()[pairs] for name in ("pair", "item"))
        week = to_units(demand.expected(own, 0, WEEK))
        pack, cost = (master.items[n].to_numpy()[item] for n in ("pack_size", "unit_cost"))
        scatter = np.mean([demand.variance(own, day, day + 1) for day in range(WEEK)], axis=0)
        ratio = demand.variance(own, 0, WEEK, week) / scatter.clip(1e-9)
        growth = np.log(ratio.clip(WEEK)) / np.log(WEEK)
        return cls(pairs, week / WEEK, scatter, growth, life[pairs].clip(1), pack, cost)

    def variance(self, days: Floats | Ints) -> Floats:
        variance: Floats = self.scatter * days**self.growth
        return variance

    def spoilage(self, cycle: Ints) -> Spoilage:
        days = np.minimum(cycle, self.life)
        taking = days + OLDER_SHARE * (self.life - days)
        return Spoilage(self.pace * taking, self.variance(taking), self.life / days, self.unit_cost)

    def waste(self, cycle: Ints, level: Floats) -> Floats:
        """Give the units that expire a day, if a pack is sent whenever stock is below `level`."""
        spoilage, nothing = self.spoilage(cycle), np.zeros(len(level))
        stock = (level + self.pack / 2).clip(1e-9)
        of_level = spoilage.wasted(nothing, stock) / self.life
        # A slow shelf gets one pack at a time, and the next when that is sold or has expired.
        whole = Spoilage(self.pace * self.life, self.variance(self.life), nothing, nothing)
        unsold = whole.wasted(nothing, self.pack)
        of_pack = np.minimum(self.pace / (self.pack - unsold).clip(1e-9), 1 / self.life) * unsold
        waste: Floats = np.maximum(of_level, of_pack) * (level > 0) * (self.pace > 0)
        return waste


def waste_costs(plan: Plan, demand: Demand, master: MasterData, safety: SafetyStock) -> Floats:
    """Give each pair's cost of waste in a year."""
    costs = np.zeros(plan.pairs.height)
    if shelves := FreshShelves.of(plan, demand, master, waits=True):
        cycle = plan.stores["cycle_days"].to_numpy()[plan.store_of[shelves.pairs]]
        fixed = safety.in_stores[shelves.pairs] + shelves.pace * np.minimum(cycle, shelves.life)
        follows = safety.follows_forecast[shelves.pairs]
        # Stated demand is taken to be certain, unless it is priced.
        is_certain = plan.pairs["is_stated"].to_numpy()[shelves.pairs] & ~follows
        shelves = replace(shelves, scatter=shelves.scatter * ~is_certain)
        units = shelves.waste(cycle, np.where(follows, safety.level[shelves.pairs], fixed))
        costs[shelves.pairs] = units * shelves.unit_cost * DAYS_PER_YEAR
    return costs


def cycle_waste(service: ServiceModel, plan: Plan, demand: Demand) -> Floats:
    """Give what one more day of its cycle costs each pair in a year, in waste and lost sales."""
    slopes = np.zeros(plan.pairs.height)
    if not (shelves := FreshShelves.of(plan, demand, service.master, waits=False)):
        return slopes
    pairs, pack = shelves.pairs, shelves.pack

    def daily_cost(cycle: Ints) -> Floats:
        mean, variance = shelves.pace * cycle, shelves.variance(cycle)
        holding = service.holding[pairs] * cycle
        period = RiskPeriod(mean, variance, mean, holding, mean, shelves.spoilage(cycle))
        level = service.reorder_point(pairs, period)
        lost = np.where(level > 0, period.lost(level, pack) / cycle, shelves.pace)
        cost: Floats = lost * service.worth[pairs] + shelves.waste(cycle, level) * shelves.unit_cost
        return cost

    long = (shelves.life // 2).clip(2, 2 * WEEK)
    rise = (daily_cost(long) - daily_cost(np.ones_like(long))).clip(0) / (long - 1)
    # A shelf that gets nothing now may sell again, so its item must not drift to a long cycle.
    rise = np.where(
        (rise > 0) | ~service.is_short_lived[pairs],
        rise,
        IDLE_SHARE * pack * shelves.unit_cost / shelves.life,
    )
    slopes[pairs] = rise * DAYS_PER_YEAR * service.is_uncertain[pairs]
    return slopes
