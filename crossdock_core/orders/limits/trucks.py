"""A full truck or dock leaves behind the packs that are worth least."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints, in_blocks, sum_by
from crossdock_core.fixed_point import to_units
from crossdock_core.model.knapsack import SLACK, best_load
from crossdock_core.orders.adjustments import DOCK_FULL, EARLY, TRUCK_FULL, adjusted
from crossdock_core.orders.limits.capacity import Capacity
from crossdock_core.orders.limits.early import EarlyGoods
from crossdock_core.policy.interface import Policy

STEPS = 16  # a longer line's packs are valued in this many lots
LINES_AT_ONCE = 20_000  # as valuing a lot takes many times the memory of its result
PACE_DAYS = 28
# What can still come on the next delivery day counts this little, and less the later it is needed.
CAN_WAIT = 1e-3


class Trucks:
    def __init__(self, capacity: Capacity, policy: Policy) -> None:
        self.capacity, self._demand, self._policy = capacity, policy.demand, policy
        self._early = EarlyGoods(capacity, policy)

    def early(self, day: int, pairs: Ints, wanted: Ints, position: Callable[[Ints], Ints]) -> Ints:
        """Give the packs to send on top to `pairs`, which are all that can be served today."""
        everyone = np.zeros_like(self.capacity.item)
        everyone[pairs] = wanted
        return self._early.packs(day, position, everyone)[pairs]

    def fit(self, day: int, pairs: Ints, stock: Ints, wanted: Ints) -> Ints:
        """Cut the `wanted` packs to the most valuable load that the trucks and docks can carry."""
        capacity = self.capacity
        truck, dock = capacity.trucks.of_pair[pairs], capacity.docks.of_pair[pairs]
        (on_trucks, on_docks), (trucks, docks) = self._loads(pairs, wanted), capacity.room(day)
        is_dock_full = (on_docks > docks * SLACK)[dock]
        rows = np.flatnonzero((is_dock_full | (on_trucks > trucks * SLACK)[truck]) & (wanted > 0))
        packs = wanted.copy()
        if not rows.size:
            return packs
        # The trucks of a full dock compete with each other. Any other is loaded on its own.
        rivals = np.where(is_dock_full, -1 - dock, truck)
        blocks = in_blocks(rows[np.argsort(rivals[rows], kind="stable")], LINES_AT_ONCE)
        lots_of = (self._lots(day, some, pairs[some], stock[some], wanted[some]) for some in blocks)
        line, count, value = map(np.concatenate, zip(*lots_of, strict=True))
        for first, end in pairwise([0, *np.flatnonzero(np.diff(rivals[line])) + 1, len(line)]):
            lots, room = slice(first, end), docks[dock[line[first]]]
            size, own = capacity.size[pairs[line[lots]]], truck[line[lots]]
            count[lots] = best_load(value[lots], size, count[lots], own, trucks, room)
        packs[rows] = sum_by(line, count, len(pairs))[rows]
        return packs

    def adjustments(self, day: int, pairs: Ints, wanted: Ints, packs: Ints) -> list[pl.DataFrame]:
        """Note the `wanted` packs that a full truck or dock has cut, and those that went early."""
        capacity = self.capacity
        truck, dock = capacity.trucks.of_pair[pairs], capacity.docks.of_pair[pairs]
        (on_trucks, on_docks), (trucks, docks) = self._loads(pairs, wanted), capacity.room(day)
        is_full = (on_trucks > trucks * SLACK)[truck]
        with np.errstate(invalid="ignore"):  # no limit, less its room
            enough = np.where(
                is_full,
                (on_trucks + capacity.trucks.capacity - trucks)[truck],
                (on_docks + capacity.docks.capacity - docks)[dock],
            )
        more, lines = packs - wanted, (day, capacity.lane[pairs], self.capacity.item[pairs])
        cut = more.clip(max=0) * capacity.is_limited[capacity.lane[pairs]]
        return [
            adjusted(*lines, cut * is_full, cause=TRUCK_FULL, enough=enough),
            adjusted(*lines, cut * ~is_full, cause=DOCK_FULL, enough=enough).drop_nans("enough"),
            adjusted(*lines, more.clip(0), cause=EARLY),
        ]

    def _loads(self, pairs: Ints, packs: Ints) -> tuple[Floats, Floats]:
        """Give the volume on each truck, and on each dock."""
        capacity = self.capacity
        volume = packs * capacity.size[pairs]
        return capacity.trucks.total(pairs, volume), capacity.docks.total(pairs, volume)

    def _lots(
        self, day: int, lines: Ints, pairs: Ints, stock: Ints, packs: Ints
    ) -> tuple[Ints, Ints, Floats]:
        """Cut lines into lots of like worth. Give each lot's line, its packs and their worth."""
        capacity, demand = self.capacity, self._demand
        pack, days = capacity.pack[pairs], capacity.lanes.next_open(capacity.lane[pairs], day) - day
        urgent = (demand.expected(pairs, day, day + days) - stock) // pack
        edges = np.column_stack([urgent, urgent + 1, np.outer(packs, range(STEPS + 1)) // STEPS])
        edges = np.sort(edges.clip(0, packs[:, None]), axis=1)
        line, step = np.nonzero(counts := np.diff(edges))
        count, before = counts[line, step], stock[line] + edges[line, step] * pack[line]
        saved = self._policy.sales_saved(pairs, day, days, line, before, count * pack[line]) / count
        pace = demand.expected(pairs, day, day + PACE_DAYS).clip(1)[line] / PACE_DAYS
        later = CAN_WAIT * to_units(pack[line]) / (1 + before / pace)
        return lines[line], count, self._policy.sale_worth(pairs)[line] * (saved + later)
