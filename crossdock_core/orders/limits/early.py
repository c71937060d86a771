"""Goods go early where the coming days' trucks or dock could not carry them all in time.

Today sends only what would not fit even if every later day were full. So the rule needs no memory.
"""

from collections.abc import Callable, Iterator

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints, ceil_div
from crossdock_core.fixed_point import to_units
from crossdock_core.model.knapsack import first_that_fit, whole
from crossdock_core.orders.limits.capacity import Capacity, Limit
from crossdock_core.policy.interface import Policy

LOOK_AHEAD_DAYS = 28
TIGHT = 0.8  # below this share of the room, demand needs no closer look


class EarlyGoods:
    def __init__(self, capacity: Capacity, policy: Policy) -> None:
        self._capacity, self._demand, self._policy = capacity, policy.demand, policy
        self._pairs = np.flatnonzero(capacity.is_limited[capacity.lane] & capacity.fits)
        self._limits = capacity.trucks, capacity.docks
        self._sizes = [self._smallest_and_largest(limit) for limit in self._limits]
        self._known: dict[int, tuple[Ints, Floats, list[Floats]]] = {}

    def packs(self, day: int, position: Callable[[Ints], Ints], wanted: Ints) -> Ints:
        """Give every pair's packs to send early, beyond those `wanted` today.

        `position` gives some pairs' stock with all that is firmly on its way.
        """
        capacity, early = self._capacity, np.zeros_like(wanted)
        figures = [self._day(later) for later in range(day, day + LOOK_AHEAD_DAYS + 1)]
        # Row k is of the shipments up to k days from now, which must last until the next one.
        until = np.array([next_open for next_open, _, _ in figures])
        last = min(until.max(), day + 2 * LOOK_AHEAD_DAYS)
        sold = np.cumsum([0 * figures[0][1], *(self._day(d)[1] for d in range(day, last))], axis=0)
        sold = np.take_along_axis(sold, np.minimum(until, last) - day, axis=0)
        for number, limit in enumerate(self._limits):
            room = np.array([usable[number] for _, _, usable in figures])
            room[0] = 0
            room = room.cumsum(axis=0)
            needed = [np.bincount(limit.of_lane, row, room.shape[1]) for row in sold - sold[0]]
            is_tight: Bools = (needed > TIGHT * room).any(axis=0) & np.isfinite(limit.capacity)
            if not is_tight.any():
                continue
            free = self._free(day, wanted + early)
            on_trucks, on_docks = (
                left[each.of_lane] > 0 for each, left in zip(self._limits, free, strict=True)
            )
            is_tight &= np.bincount(limit.of_lane, on_trucks & on_docks, len(is_tight)) > 0
            if (pairs := self._pairs[is_tight[limit.of_pair[self._pairs]]]).size:
                pairs = pairs[self._policy.is_stocked(pairs, day)]
                stock = position(pairs) + (wanted + early)[pairs] * capacity.pack[pairs]
                early[pairs] += self._ahead(day, limit, pairs, stock, until, room, free)
        return early

    def _free(self, day: int, loaded: Ints) -> list[Floats]:
        """Give the room that these packs of every pair leave on each truck, and on each dock."""
        every, volume = np.arange(len(loaded)), loaded * self._capacity.size
        rooms = zip(self._limits, self._capacity.room(day), strict=True)
        return [room - limit.total(every, volume) for limit, room in rooms]

    def _ahead(
        self,
        day: int,
        limit: Limit,
        pairs: Ints,
        stock: Ints,
        until: Ints,
        room: Floats,
        free: list[Floats],
    ) -> Ints:
        """Give what the later days have no `room` for, in the packs that are needed soonest."""
        capacity = self._capacity
        lane, pack, size = capacity.lane[pairs], capacity.pack[pairs], capacity.size[pairs]

        def needs() -> Iterator[tuple[Ints, Ints]]:
            for ends in until[1:]:
                short = self._demand.expected(pairs, day, ends[lane]) - stock
                yield ends[lane], ceil_div(short, pack).clip(0)

        volumes = np.array([limit.total(pairs, packs * size) for _, packs in needs()])
        # A pack makes room only from the day on which it would have been needed.
        excesses = np.maximum.accumulate((volumes - room[1:])[::-1])[::-1]
        taken = np.zeros_like(stock)
        # Nothing joins a truck early once a part of its load is released.
        lanes = capacity.lanes
        is_closed = np.bincount(lanes.truck, lanes.is_taken(lanes.all, day))[lanes.truck[lane]] > 0
        most = self._policy.shelf_room(pairs, stock) * (lanes.is_free(lane, day) & ~is_closed)
        for (ends, packs), whole_excess in zip(needs(), excesses, strict=True):
            excess = whole_excess - limit.total(pairs, taken * size)
            if not (excess > 1e-9).any():
                break
            more = (np.minimum(packs, most) - taken) * (ends - day <= capacity.life[pairs])
            more = np.ceil(first_that_fit(size, more, limit.of_pair[pairs], excess) - 1e-9)
            for each, left in zip(self._limits, free, strict=True):
                more = whole(first_that_fit(size, more, each.of_pair[pairs], left))
            for each, left in zip(self._limits, free, strict=True):
                left -= each.total(pairs, more * size)
            taken += more
        return taken

    def _day(self, day: int) -> tuple[Ints, Floats, list[Floats]]:
        if day not in self._known:
            self._known[day] = self._figures_of(day)
        return self._known[day]

    def _figures_of(self, day: int) -> tuple[Ints, Floats, list[Floats]]:
        """Give each lane's next open day, the volume that it sells, and the room that can be
        counted on in each truck and dock."""
        capacity, lanes, pairs = self._capacity, self._capacity.lanes, self._pairs
        volume = to_units(self._demand.expected(pairs, day, day + 1)) * capacity.volume[pairs]
        trucks, docks = (
            _usable(room, *sizes)
            for room, sizes in zip(capacity.room(day), self._sizes, strict=True)
        )
        trucks[np.bincount(lanes.truck, lanes.is_free(lanes.all, day)) == 0] = 0
        dock_of = np.zeros(len(trucks), np.int64)
        dock_of[lanes.truck] = capacity.docks.of_lane
        docks = np.minimum(docks, np.bincount(dock_of, trucks, len(docks)))
        sold = np.bincount(capacity.lane[pairs], volume, len(lanes.all)).astype(np.float64)
        return lanes.next_open(lanes.all, day), sold, [trucks, docks]

    def _smallest_and_largest(self, limit: Limit) -> tuple[Floats, Floats]:
        smallest = np.full(len(limit.capacity), np.inf)
        largest = np.full(len(limit.capacity), 1e-12)
        for extreme, sizes in ((np.minimum, smallest), (np.maximum, largest)):
            extreme.at(sizes, limit.of_pair[self._pairs], self._capacity.size[self._pairs])
        return smallest, largest


def _usable(room: Floats, smallest: Floats, largest: Floats) -> Floats:
    """Give the room that whole packs can fill. The gap is known if all are of one size."""
    of_largest = np.floor(room / largest + 1e-9) * largest
    mixed = np.maximum(room - largest, np.minimum(of_largest, largest))
    return np.where(smallest == largest, of_largest, mixed)
