"""These knapsacks choose whole packs: the most value that fits, or the least cost that is enough.

A row stands for `count` packs that are alike. Rows are taken by density. Those near the one where
that stops are then chosen again, from the front of all choices that no other beats (Nemhauser and
Ullmann, 1969). So a small case is solved exactly, and in a large one a pack matters little.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from crossdock_core.arrays import Floats, Ints, sum_by
from crossdock_core.compiled import compiled

SLACK = 1 + 1e-9  # for sums of floats that should be equal
CLOSE_ENOUGH = 0.996  # of the bound that splitting packs gives
CORE = 24  # rows, or lines, that are chosen again
NEAR = np.arange(-16, 17)  # the changes to their packs that are tried
MOST_CHOICES = 1000


class _Choices(NamedTuple):
    price: Floats
    gain: Floats
    packs: Ints  # a column for each of the core's members


def _options(member: int, members: int, packs: Ints, price: Floats, gain: Floats) -> _Choices:
    return _Choices(price, gain, np.outer(packs, np.arange(members) == member))


def _front(parts: Iterable[_Choices], most_price: float, most_gain: float = np.inf) -> _Choices:
    """Return the unbeaten ways to take one choice from each part, cheapest first."""
    front = _Choices(np.zeros(1), np.zeros(1), np.zeros((1, 1), np.int64))
    for part in parts:
        price = np.add.outer(front.price, part.price).ravel()
        gain = np.minimum(np.add.outer(front.gain, part.gain).ravel(), most_gain)
        order = np.flatnonzero(price <= most_price)
        order = order[np.lexsort((-gain[order], price[order]))]
        order = order[np.diff(np.maximum.accumulate(gain[order]), prepend=-1) > 0]
        if len(order) > MOST_CHOICES:
            order = order[np.linspace(0, len(order) - 1, MOST_CHOICES).astype(int)]
        old, new = np.divmod(order, len(part.price))
        front = _Choices(price[order], gain[order], front.packs[old] + part.packs[new])
    return front


@compiled
def first_that_fit(size: Floats, count: Floats | Ints, place: Ints, room: Floats) -> Floats:
    """Return how many packs of each row fit into its place's room, in order and not rounded.

    >>> first_that_fit(np.array([2.0, 4.0]), np.array([3, 5]), np.array([0, 0]), np.array([12.0]))
    array([3. , 1.5])
    """
    fitting, before = np.empty(len(size)), np.zeros(len(room))
    for row, own in enumerate(place):
        fitting[row] = min(max((room[own] - before[own]) / size[row], 0), count[row])
        before[own] += size[row] * count[row]
    return fitting


@compiled
def _topped_up(
    taken: Ints, size: Floats, count: Ints, truck: Ints, free: Floats, in_all: float
) -> Ints:
    """Add, in order, the packs that still fit into what is `free` on each truck and `in_all`."""
    taken, free = taken.copy(), free.copy()
    for row, own in enumerate(truck):
        if taken[row] < count[row] and size[row] <= min(free[own], in_all):
            more = int(min(count[row] - taken[row], min(free[own], in_all) / size[row]))
            taken[row] += more
            free[own] -= more * size[row]
            in_all -= more * size[row]
    return taken


def whole(packs: Floats) -> Ints:
    """Round down, but not a count that misses a whole pack only by rounding."""
    return (packs * SLACK).astype(np.int64)


def best_load(
    value: Floats, size: Floats, count: Ints, truck: Ints, room: Floats, dock: float
) -> Ints:
    """Return each row's packs, for the most value within each truck's `room` and the `dock`'s."""
    order = np.argsort(-value / size, kind="stable")
    value, size, count, truck = value[order], size[order], count[order], truck[order]
    count = count * (size <= np.minimum(room[truck], dock) * SLACK)

    def left(taken: Ints) -> tuple[Floats, float]:
        loads = np.bincount(truck, taken * size, len(room))
        return room * SLACK - loads, dock * SLACK - loads.sum()

    def topped_up(taken: Ints) -> Ints:
        return _topped_up(taken, size, count, truck, *left(taken))

    split = first_that_fit(size, count, truck, room)
    split = first_that_fit(size, split, truck * 0, np.array([dock]))
    taken = topped_up(split.astype(np.int64))
    if value @ taken < value @ split * CLOSE_ENOUGH:
        core = np.union1d(np.flatnonzero(taken)[-CORE:], np.flatnonzero(taken < count)[:CORE])
        rest = taken.copy()
        rest[core] = (taken[core] + NEAR[0]).clip(0)
        free, in_all = left(rest)

        def options(member: int) -> _Choices:
            row = core[member]
            packs = np.unique((taken[row] + NEAR).clip(0, count[row])) - rest[row]
            return _options(member, len(core), packs, packs * size[row], packs * value[row])

        trucks = (
            _front(
                map(options, np.flatnonzero(truck[core] == each).tolist()), min(free[each], in_all)
            )
            for each in np.unique(truck[core])
        )
        rest[core] += _front(trucks, in_all).packs[-1]
        taken = max(taken, topped_up(rest), key=lambda packs: value @ packs)
    return sum_by(order, taken, len(order))


def cheapest_fill(
    cost: Floats, count: Ints, line: Ints, value: Floats, fixed: Floats, least: Ints, gap: float
) -> Ints:
    """Return each line's packs, worth `gap` or more in all, at the least cost.

    The rows must be able to give that much. A line's rows come cheapest first, and have its `least`
    packs or more. A pack is worth its line's `value`, and a line that gets any pays its `fixed`
    cost."""
    useful = np.minimum(sum_by(line, count, len(value)), np.ceil(gap / value.clip(1e-300)))
    order = np.argsort((cost + fixed[line] / useful[line]) / value[line], kind="stable")
    greedy = first_that_fit(value[line[order]], count[order], order * 0, np.array([gap]))
    taken: Ints = sum_by(line[order], np.ceil(greedy / SLACK).astype(np.int64), len(value))
    taken = np.maximum(taken, least * (taken > 0))

    nearest = order[
        np.argsort(np.abs(np.arange(len(order)) - np.count_nonzero(greedy)), kind="stable")
    ]
    core = np.array(list(dict.fromkeys(line[nearest].tolist()))[:CORE])
    gap = gap / SLACK - (value @ taken - value[core] @ taken[core])

    def options(member: int) -> _Choices:
        own = core[member]
        edges, costs = (np.cumsum([0, *each[line == own]]) for each in (count, cost * count))
        spread = np.linspace(0, useful[own], len(NEAR)).astype(np.int64)
        packs = np.append(np.append(taken[own] + NEAR, spread).clip(least[own], edges[-1]), 0)
        price = np.interp(packs, edges, costs) + fixed[own] * (packs > 0)
        return _options(member, len(core), packs, price, packs * value[own])

    taken[core] = _front(map(options, range(len(core))), np.inf, max(gap, 0)).packs[-1]
    return taken
