"""A purchase below its supplier's `min_order_value` either waits or is filled up.

Filler is taken from the transfers that are planned beyond the purchase's own days, so it will sell.
"""

from collections.abc import Iterator

import numpy as np

from crossdock_core.arrays import Floats, Ints, ceil_div
from crossdock_core.fixed_point import to_units
from crossdock_core.model.knapsack import SLACK, cheapest_fill
from crossdock_core.model.optimum import DAYS_PER_YEAR
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.orders.warehouse import Warehouse


class Minimums:
    """A `shipment` is given by all the group items that could be on it."""

    def __init__(self, inputs: OrderInputs, warehouse: Warehouse) -> None:
        self._warehouse, self._lanes, self._items = warehouse, inputs.inbound, inputs.items
        self._policy = inputs.policy
        self._minimum = self._of("min_order_value")
        self.price = self._of("unit_cost").copy()  # of each item's latest line
        self._may_fill = np.ones(len(self.price), bool)
        if quotes := inputs.quotes:
            self._may_fill[quotes.group_item[quotes.is_limited]] = False
        self._in_a_case: Ints = inputs.policy.item_case // warehouse.pack
        a_year = to_units(warehouse.pack) * self._of("warehouse_unit_holding")
        self._holding: Floats = a_year / DAYS_PER_YEAR  # of a pack, for a day
        # Each is a lane, a day, and the most that its purchase could be worth.
        self.unmet: list[tuple[int, int, float]] = []

    @property
    def _value(self) -> Floats:
        """Give what a pack of each item is worth."""
        return to_units(self._warehouse.pack) * self.price

    def _of(self, column: str) -> Floats:
        return self._items[column].to_numpy()

    def shortfalls(self, day: int, due: Ints, packs: Ints) -> Iterator[tuple[Ints, float]]:
        """Yield each of today's shipments that is worth too little, with the value it lacks."""
        warehouse, lanes = self._warehouse, self._lanes
        if not (due := due[self._minimum[due] > 0]).size:
            return
        truck = lanes.truck[warehouse.lane]
        value = np.bincount(truck, packs * self._value)[truck[due]]
        booked = lanes.booked(warehouse.lane[due], day, "value")
        has_lines = np.bincount(truck, packs)[truck[due]] > 0
        is_short = (has_lines | (booked > 0)) & ((value + booked) * SLACK < self._minimum[due])
        gaps = (self._minimum[due] - value - booked)[is_short]
        may_join = lanes.is_free(warehouse.lane, day) & (day <= warehouse.last_arrival)
        by_truck = dict(zip(truck[due[is_short]].tolist(), gaps.tolist(), strict=True))
        for number, gap in by_truck.items():
            yield np.flatnonzero((truck == number) & may_join), gap

    def can_wait(self, day: int, lines: Ints, packs: Ints, safety: Ints, until: Ints) -> bool:
        """Say whether demand is certain, and the warehouse needs no line before `until`."""
        warehouse, days = self._warehouse, np.arange(self._warehouse.days)
        without = warehouse.balance(warehouse.sku[lines]) - (packs * warehouse.pack)[lines, None]
        return bool(lines.size) and not (
            ((without < 0) & (days >= day) & (days < until[:, None])).any()
            or (safety[lines] > 0).any()
            or (np.bincount(warehouse.sku)[warehouse.sku[lines]] > 1).any()  # others count on it
            or self._policy.is_item_uncertain(lines).any()
            or (until > warehouse.final_arrival[lines]).any()
            or self._lanes.booked(warehouse.lane[lines], day, "value").any()
        )

    def filler(
        self, day: int, shipment: Ints, packs: Ints, committed: Ints, gap: float
    ) -> Ints | None:
        """Give the cheapest packs that close the `gap`, or None if too little would sell."""
        warehouse, wait = self._warehouse, np.arange(self._warehouse.days) - day
        in_a_case, is_new = self._in_a_case[shipment], packs[shipment] == 0
        case, value = self._policy.item_case[shipment], self._value[shipment] * in_a_case
        later = warehouse.shipped[shipment] * (wait + day >= committed[shipment, None])
        lacking = (later.cumsum(axis=1) - warehouse.balance(warehouse.sku[shipment])) * (wait >= 0)
        needed = np.maximum.accumulate(ceil_div(lacking.clip(0), case[:, None]), axis=1)
        fresh = self._of("max_cycle_days") - self._of("store_days")
        latest = np.minimum(fresh, self._of("fill_days") - 1)[shipment]
        needed = np.diff(needed, prepend=0) * (wait <= latest[:, None])
        least = ceil_div(self._policy.item_minimum[shipment], case) * is_new
        needed *= ((needed.sum(axis=1) >= least) & (value > 0) & self._may_fill[shipment])[:, None]

        line, when = np.nonzero(needed)
        count = needed[line, when]
        if (reach := float(count @ value[line])) * SLACK >= gap:
            cost = (self._holding[shipment] * in_a_case)[line] * wait[when]
            fixed = self._of("order_cost")[shipment] * is_new
            return cheapest_fill(cost, count, line, value, fixed, least, gap) * in_a_case
        most = self._minimum[shipment[0]] - gap + reach
        self.unmet += [(lane, day, most) for lane in set(warehouse.lane[shipment].tolist())]
        return None

    def pays(self, day: int, shipment: Ints, packs: Ints, filler: Ints, committed: Ints) -> bool:
        """Say whether the purchase gains more than it costs to hold its filler.

        The next scheduled purchase would need filler too, so holding counts only until that day. A
        purchase that is not weighed in money must go.
        """
        warehouse, lines = self._warehouse, shipment[packs[shipment] > 0]
        gain = np.where(warehouse.supplied_from[lines] == day, warehouse.gain[lines], 0)
        if not (lines.size and gain.all()):
            return True
        return bool(filler @ self._holding[shipment] * (committed[lines].min() - day) < gain.max())
