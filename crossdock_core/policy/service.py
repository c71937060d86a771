"""What stock is worth under the `auto` forecast: reorder points, and what an order would save.

A pack pays if the sales that it is expected to save are worth more than holding it until the next
order could come instead. A fill rate is a floor under that.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints, where
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.demand.spans import Spans
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData, look_up
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.reorder_point import capped, critical_ratio_point, fill_point, shortfall
from crossdock_core.model.weekdays import WEEK
from crossdock_core.schedule.plan import Plan

USUAL_FILL_RATE = 0.97
# A unit that is left over stays longer the more orders are on their way behind it.
LINGERING = 0.2
# A span is a peak if it sells this much faster than the days after it.
PEAK, AFTER_DAYS, LONGEST_OVERHANG = 1.25, 28, 90
# Of the loss that a fill rate allows. The rest is for the days when the warehouse is short.
STORE_LOSS_SHARE = 0.8
LAST_UNIT = 1e-3  # a level that any whole stock meets, and an empty shelf does not


def follows_forecast(master: MasterData) -> pl.Expr:
    """For a plan's pairs: whether `ServiceModel` sizes the safety stock of their item."""
    has_cost = look_up(master.items, "lost_sale_cost", "item").is_not_null()
    is_off = (look_up(master.items, "fill_rate", "item") == 0).fill_null(False)
    return (has_cost | ~pl.col("is_stated").all().over("group", "item")) & ~is_off


def overhang(variance: Floats, now: Floats, after: Floats) -> Floats:
    """The days that a peak's safety stock stays on, once demand has fallen back."""
    fall = (1 - PEAK * after / now.clip(1e-9)).clip(0)
    days: Floats = np.minimum(2 * np.sqrt(variance) * fall / after.clip(1e-9), LONGEST_OVERHANG)
    return days


@dataclass(frozen=True)
class RiskPeriod:
    """The units that an order, with the stock and orders before it, has to provide."""

    mean: Floats
    variance: Floats
    covered: Floats  # the mean's part from the order's arrival on
    holding: Floats  # what a spare unit costs until the next order
    planned: Floats  # what they come to if every day sells its forecast

    def by_arrival(self, position: Floats) -> Floats:
        """What is lost before the order can arrive is neither saved by it nor taken from stock."""
        return np.maximum(position, self.mean - self.covered)

    def trade(self, position: Floats, units: Floats) -> tuple[Floats, Floats]:
        """The lost sales that more `units` avoid, and the cost of holding those that are left."""
        before, after = (
            shortfall(self.mean, self.variance, x) for x in (position, position + units)
        )
        return before - after, self.holding * (units - before + after)

    def saving(self, position: Floats, units: Floats, lost_sale_cost: Floats) -> Floats:
        sold, holding = self.trade(position, units)
        return lost_sale_cost * sold - holding


class ServiceModel:
    """Rows are those of the plan's `pairs` and `items`, and quantities are in units.
    A `holding_factor` of 2 holds what would pay at twice the holding cost, and allows twice the loss."""

    def __init__(
        self, plan: Plan, demand: Demand, master: MasterData, holding_factor: float = 1
    ) -> None:
        self._holding_factor = holding_factor
        pairs, items, stores = plan.pairs, plan.items, plan.stores
        self.demand = demand.take(pairs["pair"].to_numpy())
        self.item, self.store = plan.positions
        self.lead, self.cycle = (
            stores[n].to_numpy()[self.store] for n in ("lead_days", "cycle_days")
        )
        cost, fill_rate, pack = (
            look_up(master.items, n, "item") for n in ("lost_sale_cost", "fill_rate", "pack_size")
        )
        usual, follows = (
            pl.when(cost.is_null(), ~pl.col("is_stated")).then(USUAL_FILL_RATE),
            pl.col("follows_forecast"),
        )
        columns = pairs.select(
            cost * follows,
            fill_rate.fill_null(usual) * follows,
            pack,
            pl.col("store_unit_holding") / DAYS_PER_YEAR,
        )
        self.lost_sale_cost, self._fill_rate, self.pack, self._holding = (
            c.fill_null(0).to_numpy() for c in columns
        )
        self.is_uncertain: Bools = pairs.select(
            follows & cost.is_not_null()
        ).to_series().to_numpy() | (self._fill_rate > 0)
        self.has_floor: Bools = self._fill_rate > 0  # or else money alone decides
        if "min_stock" in pairs:
            self.has_floor |= pairs["min_stock"].fill_null(0).to_numpy() > 0
        # To weigh an order against its fixed cost, a fill rate needs a price: a shelf that may
        # lose 1 unit in 33 keeps a spare one through about 33 cycles to save a sale.
        cycles = (self._fill_rate > 0) / (1 - self._fill_rate)
        self.worth: Floats = np.maximum(self.lost_sale_cost, self._holding * self.cycle * cycles)
        self.supplier_lead: Ints = items["lead_days"].to_numpy()
        self.warehouse_holding: Floats = items["warehouse_unit_holding"].to_numpy() / DAYS_PER_YEAR

    def mean(self, pairs: Ints, first: Days, end: Days) -> Floats:
        return to_units(self.demand.expected(pairs, first, end))

    def moments(self, pairs: Ints, first: Days, end: Days) -> tuple[Floats, Floats]:
        mean = self.mean(pairs, first, end)
        return mean, self.demand.variance(pairs, first, end, mean)

    def paces(self, pairs: Ints, first: Ints, days: Ints) -> tuple[Floats, Floats]:
        """Units a day over a span, in whole weeks, and over the weeks that follow it."""
        days = -(-days // WEEK) * WEEK
        after = self.mean(pairs, first + days, first + days + AFTER_DAYS)
        return self.mean(pairs, first, first + days) / days.clip(1), after / AFTER_DAYS

    def transfer(self, pairs: Ints, day: Days, cover_days: Ints) -> RiskPeriod:
        """Of transfers shipped on `day`."""
        lead = self.lead[pairs]
        arrival, end = day + lead, day + lead + cover_days
        mean, variance = self.moments(pairs, day, end)
        days = cover_days + LINGERING * lead
        holding = self._holding[pairs] * (
            days + overhang(variance, *self.paces(pairs, arrival, cover_days))
        )
        return RiskPeriod(mean, variance, self.mean(pairs, arrival, end), holding, mean)

    def transfer_today(
        self, pairs: Ints, cover_days: Ints, stock: Floats, coming: Spans
    ) -> tuple[RiskPeriod, Floats]:
        """The same for today, when the `stock` and what is `coming` to each row are known. Demand
        that meets an empty shelf before the arrival is lost, and needs no units. Also give each
        row's stock with all that comes by then."""
        lead, position = self.lead[pairs], stock.copy()
        coming = coming[coming.start <= lead[coming.pair]]
        sold, variance, planned, whole = np.zeros((4, len(pairs)))
        since = np.zeros_like(lead)

        def sell(rows: Ints, until: Days) -> None:
            units, own = self.moments(pairs[rows], since[rows], until)
            span = self.demand.variance(pairs[rows], 0, until)
            # The days' errors go together, but less so once the earlier ones have been cut off.
            linked = (span - whole[rows] - own).clip(0) * np.sqrt(
                variance[rows] / (whole[rows] + 1e-12)
            )
            sold[rows], planned[rows] = sold[rows] + units, planned[rows] + units
            variance[rows], whole[rows], since[rows] = variance[rows] + own + linked, span, until

        def sell_what_is_there(rows: Ints, until: Days) -> None:
            sell(rows, until)
            sold[rows], variance[rows] = capped(sold[rows], variance[rows], position[rows])
            planned[rows] = np.minimum(planned[rows], position[rows])

        for day in np.unique(coming.start).tolist():
            today = coming[coming.start == day]
            sell_what_is_there(np.unique(today.pair), day)
            np.add.at(position, today.pair, today.value)
        rows = np.flatnonzero(since < lead)
        sell_what_is_there(rows, lead[rows])
        sell(np.arange(len(pairs)), lead + cover_days)
        usual = self.transfer(pairs, 0, cover_days)
        return RiskPeriod(sold, variance, usual.covered, usual.holding, planned), position

    def safety_stock(self, pairs: Ints, period: RiskPeriod) -> Floats:
        """Beyond the forecast. It is negative where even that does not pay."""
        level, covered = self.reorder_point(pairs, period), period.covered
        safety = np.maximum(level - period.planned, LAST_UNIT - covered)
        return np.where((level > 0) & (covered > 0), safety, -covered)

    def lost_share(self, pairs: Ints, period: RiskPeriod, safety_stock: Floats) -> Floats:
        """Of the demand that transfers cover, if the warehouse can supply them."""
        level, pack = period.mean + safety_stock, self.pack[pairs]
        # Stock lies anywhere up to a pack above the level; two Gauss points average over that.
        lost = sum(
            shortfall(period.mean, period.variance, level + pack * at) for at in (0.21, 0.79)
        )
        share = (lost / 2 / period.covered.clip(1e-9)).clip(0, 1)
        return (
            np.where(safety_stock + period.covered > 0, share, period.covered > 0)
            * self.is_uncertain[pairs]
        )

    def reorder_point(
        self, pairs: Ints, period: RiskPeriod, loss_share: float = STORE_LOSS_SHARE
    ) -> Floats:
        """A pack pays below it, or the fill rate needs one."""
        mean, variance, holding = period.mean, period.variance, period.holding
        is_random = (variance > 0) & (mean > 0)
        level, cost, fill_rate = (
            np.zeros(len(pairs)),
            self.lost_sale_cost[pairs],
            self._fill_rate[pairs],
        )
        if (is_priced := (cost > 0) & is_random).any():
            rows = where(is_priced)
            chance = holding[rows] / (holding[rows] + cost[rows] / self._holding_factor)
            level[rows] = critical_ratio_point(
                mean[rows], variance[rows], self.pack[pairs[rows]], chance
            )
        if (rows := np.flatnonzero((fill_rate > 0) & is_random)).size:
            allowed = (
                (1 - fill_rate[rows]) * period.covered[rows] * self._holding_factor * loss_share
            )
            floor = fill_point(mean[rows], variance[rows], self.pack[pairs[rows]], allowed)
            level[rows] = np.maximum(level[rows], floor.clip(LAST_UNIT))
        return level
