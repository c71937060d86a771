"""The service model says what stock is worth: it gives reorder points, and what an order saves.

A pack pays if the sales that it is expected to save are worth more than holding it until the next
order could come instead. A fill rate is a floor under that.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints, where
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.model.reorder_point import capped, critical_ratio_point, fill_point
from crossdock_core.model.spoilage import Spoilage, last_paying
from crossdock_core.model.weekdays import WEEK
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.schedule.plan import Plan, longest_age
from crossdock_core.stock.lots import FRESHEST_ONE_IN
from crossdock_core.stock.supply import NEVER, Supply

USUAL_FILL_RATE = 0.97  # of a forecast pair whose item has neither one nor a lost-sale cost
# A unit that is left over stays longer the more orders are on their way behind it.
LINGERING = 0.2
# A span is a peak if it sells this much faster than the days after it.
PEAK, AFTER_DAYS, LONGEST_OVERHANG = 1.25, 28, 90
# Of the loss that a fill rate allows. The rest is for the days when the warehouse is short.
STORE_LOSS_SHARE = 0.8
LAST_UNIT = 1e-3  # a level that any whole stock meets, and an empty shelf does not
# After the next order has come, this share of a shelf's demand still takes the older goods.
OLDER_SHARE = 1 - 1 / FRESHEST_ONE_IN
TRIAL_WORTH = 1.5  # of a sale, for the first pack on an empty shelf of fresh goods
SHORT_LIFE = 20  # days on the shelf, up to which a warehouse keeps no stock to speak of
LONGEST_LIFE = 182  # days; a longer one is priced as if it were this


def shelf_days(plan: Plan, master: MasterData, waits: bool = True) -> Ints | None:
    """Give the days that each pair's goods have left on arrival, after their usual wait at the
    warehouse, or `NEVER` if they keep. Give None if they all keep."""
    life = master.items["shelf_life_days"].fill_null(NEVER).to_numpy()[plan.items["item"]]
    if (life == NEVER).all():
        return None
    life = life[plan.item_of]
    lead, cycle = (plan.stores[n].to_numpy()[plan.store_of] for n in ("lead_days", "cycle_days"))
    wait = (longest_age(plan.items["cycle_days"].to_numpy()[plan.item_of], cycle) - cycle) // 2
    days: Ints = np.where(life < NEVER, life - lead - wait * waits, NEVER)
    return days


def follows_forecast(plan: Plan, master: MasterData) -> Bools:
    """Say which of a plan's pairs get their safety stock from `ServiceModel`."""
    cost, fill_rate = (
        master.items[name].to_numpy()[plan.items["item"].to_numpy()]
        for name in ("lost_sale_cost", "fill_rate")
    )
    is_forecast = np.bincount(plan.item_of, ~plan.pairs["is_stated"].to_numpy(), len(cost)) > 0
    follows: Bools = ((~np.isnan(cost) | is_forecast) & (fill_rate != 0))[plan.item_of]
    return follows


def overhang(variance: Floats, now: Floats, after: Floats) -> Floats:
    """Give the days that a peak's safety stock stays on, once demand has fallen back."""
    fall = (1 - PEAK * after / now.clip(1e-9)).clip(0)
    days: Floats = np.minimum(2 * np.sqrt(variance) * fall / after.clip(1e-9), LONGEST_OVERHANG)
    return days


class ServiceModel:
    """Rows are those of the plan's `pairs` and `items`, and quantities are in units.

    Only the pairs that `follows` marks are priced. A `holding_factor` of 2 holds what would pay at
    twice the holding cost, and allows twice the loss.
    """

    def __init__(
        self,
        plan: Plan,
        demand: Demand,
        master: MasterData,
        follows: Bools,
        holding_factor: float = 1,
    ) -> None:
        self._holding_factor, self.master = holding_factor, master
        pairs, items, stores = plan.pairs, plan.items, plan.stores
        self.demand = demand.take(pairs["pair"].to_numpy())
        self.item = plan.item_of
        self.lead, self.cycle = (
            stores[n].to_numpy()[plan.store_of] for n in ("lead_days", "cycle_days")
        )
        cost, fill_rate, self.pack, self._unit_cost = (
            master.items[name].to_numpy()[pairs["item"].to_numpy()]
            for name in ("lost_sale_cost", "fill_rate", "pack_size", "unit_cost")
        )
        usual = USUAL_FILL_RATE * (np.isnan(cost) & ~pairs["is_stated"].to_numpy())
        self.lost_sale_cost: Floats = np.nan_to_num(cost) * follows
        self._fill_rate: Floats = np.where(np.isnan(fill_rate), usual, fill_rate) * follows
        self.holding: Floats = (pairs["store_unit_holding"] / DAYS_PER_YEAR).to_numpy()
        self.is_uncertain: Bools = (follows & ~np.isnan(cost)) | (self._fill_rate > 0)
        self.has_floor: Bools = self._fill_rate > 0  # or else money alone decides
        if "min_stock" in pairs:
            self.has_floor |= pairs["min_stock"].fill_null(0).to_numpy() > 0
        # To weigh an order against its fixed cost, a fill rate needs a price: a shelf that may
        # lose 1 unit in 33 keeps a spare one through about 33 cycles to save a sale.
        cycles = (self._fill_rate > 0) / (1 - self._fill_rate)
        self.worth: Floats = np.maximum(self.lost_sale_cost, self.holding * self.cycle * cycles)
        # What may be missing from a shelf is as much a risk as what may be sold from it.
        self.doubt: Floats = pairs["doubt"].to_numpy() if "doubt" in pairs else np.zeros(len(cost))
        self.life = shelf_days(plan, master)
        self.is_short_lived = (
            np.zeros(len(cost), bool) if self.life is None else self.life <= SHORT_LIFE
        )
        # These are each item's rows of `master.items` and `master.suppliers`.
        self.master_item, self.supplier = items["item", "supplier"].to_numpy().T
        self.supplier_lead: Ints = items["lead_days"].to_numpy()
        self.supplier_cost, self.line_cost = items["supplier_cost", "order_cost"].to_numpy().T
        self.purchase_cost: Floats = self.supplier_cost + self.line_cost
        self.warehouse_holding: Floats = items["warehouse_unit_holding"].to_numpy() / DAYS_PER_YEAR

    @cached_property
    def is_worth_stocking(self) -> Bools:
        """Say which pairs' goods keep, or would sell well enough from an empty shelf this week."""
        life = np.broadcast_to(NEVER if self.life is None else self.life, len(self.pack))
        is_worth: Bools = (self.has_floor | (life == NEVER)) & (life > 0)
        for day in range(0, WEEK, 2):
            if (rest := np.flatnonzero(~is_worth & (life > 0))).size:
                period = self.transfer(rest, day, self.cycle[rest])
                is_worth[rest] = self.reorder_point(rest, period) > 0
        return is_worth

    def mean(self, pairs: Ints, first: Days, end: Days) -> Floats:
        return to_units(self.demand.expected(pairs, first, end))

    def moments(self, pairs: Ints, first: Days, end: Days) -> tuple[Floats, Floats]:
        mean = self.mean(pairs, first, end)
        return mean, self.demand.variance(pairs, first, end, mean)

    def paces(self, pairs: Ints, first: Ints, days: Ints) -> tuple[Floats, Floats]:
        """Give the units a day over a span, in whole weeks, and over the weeks that follow it."""
        days = -(-days // WEEK) * WEEK
        after = self.mean(pairs, first + days, first + days + AFTER_DAYS)
        return self.mean(pairs, first, first + days) / days.clip(1), after / AFTER_DAYS

    def transfer(
        self, pairs: Ints, day: Days, cover_days: Ints, life: Ints | None = None
    ) -> RiskPeriod:
        """Give the risk period of transfers that ship on `day`, and arrive with `life` left."""
        lead = self.lead[pairs]
        arrival, end = day + lead, day + lead + cover_days
        mean, variance = self.moments(pairs, day, end)
        days = cover_days + LINGERING * lead
        holding = self.holding[pairs] * (
            days + overhang(variance, *self.paces(pairs, arrival, cover_days))
        )
        variance += self.doubt[pairs] * (mean > 0)
        period = RiskPeriod(mean, variance, self.mean(pairs, arrival, end), holding, mean)
        return self._with_spoilage(period, pairs, arrival, cover_days, life)

    def _with_spoilage(
        self, period: RiskPeriod, pairs: Ints, arrival: Ints, cover_days: Ints, life: Ints | None
    ) -> RiskPeriod:
        if self.life is None:
            return period
        is_fresh = self.life[pairs] < NEVER
        days = (self.life[pairs] if life is None else life).clip(cover_days, LONGEST_LIFE)
        days = np.where(is_fresh, np.maximum(days, cover_days), cover_days)
        (mean, variance), (first, of_first) = (
            self.moments(pairs, arrival, arrival + span) for span in (days, cover_days)
        )
        spoilage = Spoilage(
            period.mean + OLDER_SHARE * (mean - first),
            period.variance + OLDER_SHARE**2 * (variance - of_first).clip(0),
            days / cover_days.clip(1),
            self._unit_cost[pairs] * is_fresh,
        )
        return replace(period, spoilage=spoilage)

    def transfer_today(
        self, pairs: Ints, cover_days: Ints, shelves: Supply, life: Ints | None = None
    ) -> tuple[RiskPeriod, Floats]:
        """Give the risk period of today's transfers, and each pair's stock plus earlier arrivals.

        Today the supply on the `shelves` is known. Demand that meets an empty shelf before the
        arrival is lost, and needs no units.
        """
        lead, position = self.lead[pairs], to_units(shelves.stock)
        coming = shelves.coming[shelves.coming.day <= lead[shelves.coming.place]]
        sold, variance, planned, whole = np.zeros((4, len(pairs)))
        since = np.zeros_like(lead)

        def sell(rows: Ints, until: Days) -> None:
            units, own = self.moments(pairs[rows], since[rows], until)
            span = self.demand.variance(pairs[rows], 0, until)
            # Errors of successive days are correlated. An empty shelf caps the earlier days' sales,
            # so the covariance shrinks with what is left of their variance.
            linked = (span - whole[rows] - own).clip(0) * np.sqrt(
                variance[rows] / (whole[rows] + 1e-12)
            )
            sold[rows], planned[rows] = sold[rows] + units, planned[rows] + units
            variance[rows], whole[rows], since[rows] = variance[rows] + own + linked, span, until

        def sell_what_is_there(rows: Ints, until: Days) -> None:
            sell(rows, until)
            sold[rows], variance[rows] = capped(sold[rows], variance[rows], position[rows])
            planned[rows] = np.minimum(planned[rows], position[rows])

        for day, today in coming.by_day():
            sell_what_is_there(np.unique(today.place), day)
            np.add.at(position, today.place, to_units(today.quantity))
        rows = np.flatnonzero(since < lead)
        sell_what_is_there(rows, lead[rows])
        sell(np.arange(len(pairs)), lead + cover_days)
        usual = self.transfer(pairs, 0, cover_days)
        variance += self.doubt[pairs] * (sold > 0)
        period = RiskPeriod(sold, variance, usual.covered, usual.holding, planned)
        return self._with_spoilage(period, pairs, lead, cover_days, life), position

    def safety_stock(self, pairs: Ints, period: RiskPeriod) -> Floats:
        """Give the units to hold beyond the forecast. They are negative if less than that pays."""
        level, covered = self.reorder_point(pairs, period), period.covered
        safety = np.maximum(level - period.planned, LAST_UNIT - covered)
        return np.where((level > 0) & (covered > 0), safety, -covered)

    def lost_share(self, pairs: Ints, period: RiskPeriod, safety_stock: Floats) -> Floats:
        """Give the share of demand that is lost, if the warehouse can supply every transfer."""
        lost = period.lost(period.mean + safety_stock, self.pack[pairs])
        share = (lost / period.covered.clip(1e-9)).clip(0, 1)
        return (
            np.where(safety_stock + period.covered > 0, share, period.covered > 0)
            * self.is_uncertain[pairs]
        )

    def reorder_point(
        self, pairs: Ints, period: RiskPeriod, loss_share: float = STORE_LOSS_SHARE
    ) -> Floats:
        """Give the stock position below which a pack pays, or the fill rate needs one."""
        mean, variance, holding = period.mean, period.variance, period.holding
        is_random = (variance > 0) & (mean > 0)
        level = np.zeros(len(pairs))
        cost = self.lost_sale_cost[pairs]
        fill_rate = self._fill_rate[pairs]
        if (is_priced := (cost > 0) & is_random).any():
            rows = where(is_priced)
            chance = holding[rows] / (holding[rows] + cost[rows] / self._holding_factor)
            level[rows] = critical_ratio_point(
                mean[rows], variance[rows], self.pack[pairs[rows]], chance
            )
        if period.spoilage and (rows := np.flatnonzero(level * period.spoilage.cost > 0)).size:
            level[rows] = self._with_waste(pairs[rows], period[rows], level[rows])
        if (rows := np.flatnonzero((fill_rate > 0) & is_random)).size:
            allowed = (
                (1 - fill_rate[rows]) * period.covered[rows] * self._holding_factor * loss_share
            )
            floor = fill_point(mean[rows], variance[rows], self.pack[pairs[rows]], allowed)
            level[rows] = np.maximum(level[rows], floor.clip(LAST_UNIT))
        return level

    def _with_waste(self, pairs: Ints, period: RiskPeriod, level: Floats) -> Floats:
        """Lower a `level` until the next pack saves more than its holding and its waste."""
        pack, worth = self.pack[pairs], self.lost_sale_cost[pairs] / self._holding_factor
        empty = np.minimum(period.planned - period.covered, level).clip(1e-6)

        def gain(rows: Ints, stock: Floats, weight: float = 1) -> Floats:
            return period[rows].saving(stock, pack[rows], worth[rows] * weight)

        level = last_paying(gain, empty, level)
        # An empty shelf teaches nothing, so its first pack is worth more than its sales.
        rows = np.flatnonzero(level < empty + LAST_UNIT)
        rows = rows[gain(rows, empty[rows], TRIAL_WORTH) > 0]
        level[rows] = empty[rows] + LAST_UNIT
        return level
