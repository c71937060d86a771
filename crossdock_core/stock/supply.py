"""Supply is stock and what is firmly on its way. This is the one projection of it through time.

It sells what is forecast; `ServiceModel.transfer_today` prices the doubt around that. Quantities
are fixed-point, and days count from the plan date, which is day 0.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from crossdock_core.arrays import Bools, Ints, sum_by
from crossdock_core.demand.interface import Days, Demand
from crossdock_core.stock.lots import FRESHEST_ONE_IN, Lots
from crossdock_core.stock.lots import NEVER as NEVER

# Gives what some pairs would sell from the start of one day to the start of another.
Selling = Callable[[Ints, Days, Days], Ints]


@dataclass(frozen=True)
class Moves:
    """Each quantity reaches its place at the start of its day, or leaves it if negative."""

    place: Ints
    day: Ints
    quantity: Ints
    last_day: Ints | None = None  # of sale, where some places have fresh goods

    def __getitem__(self, rows: Bools | Ints) -> "Moves":
        last_day = None if self.last_day is None else self.last_day[rows]
        return Moves(self.place[rows], self.day[rows], self.quantity[rows], last_day)

    def by_day(self) -> Iterator[tuple[int, "Moves"]]:
        order = np.argsort(self.day, kind="stable")
        days, starts = np.unique(self.day[order], return_index=True)
        for day, rows in zip(days.tolist(), np.split(order, starts[1:]), strict=False):
            yield day, self[rows]

    def total(self, places: int, first: Days = -NEVER, end: Days = NEVER) -> Ints:
        """Add up what reaches each place from the day `first` until before `end`."""
        inside = self.between(*(np.broadcast_to(day, places) for day in (first, end)))
        return sum_by(inside.place, inside.quantity, places)

    def between(self, first: Ints, end: Ints) -> "Moves":
        """Keep the moves from their own place's `first` day until before its `end`."""
        return self[(self.day >= first[self.place]) & (self.day < end[self.place])]


@dataclass(frozen=True)
class Supply:
    """Some places, each an item at a store or a warehouse, have stock and goods that will come."""

    stock: Ints  # a warehouse's is negative while it owes goods to released transfers
    coming: Moves
    lots: Lots | None = None  # the dates of the stock, where some of it expires

    def take(self, places: Ints) -> "Supply":
        """Keep these places, renumbered in that order."""
        number, coming = np.full(len(self.stock), -1), self.coming
        number[places] = np.arange(len(places))
        coming = replace(coming, place=number[coming.place])
        lots = self.lots and self.lots.of(places)
        return Supply(self.stock[places], coming[coming.place >= 0], lots)

    def earlier(self, days: Ints) -> "Supply":
        """Give a copy in which each place's calendar runs some days behind."""
        coming, shift = self.coming, days[self.coming.place]
        last_day = None if coming.last_day is None else coming.last_day - shift
        coming = replace(coming, day=coming.day - shift, last_day=last_day)
        return Supply(self.stock, coming, self.lots and self.lots.of(np.arange(len(days)), days))

    def position(self) -> Ints:
        """Give each place's stock, with all that will come or leave."""
        coming: Ints = sum_by(self.coming.place, self.coming.quantity, len(self.stock))
        return self.stock + coming

    def unpromised(self, before: Ints) -> Ints:
        """Give each place's stock with what comes before its day, less all that will leave."""
        coming = self.coming
        is_due = (coming.day < before[coming.place]) | (coming.quantity < 0)
        return Supply(self.stock, coming[is_due]).position()

    def daily_changes(self, days: int, *more: Moves) -> Ints:
        """Give a row for each place and a column for each day, whose running sum is the stock.

        This is the whole projection of a warehouse, as it sells nothing and may owe goods.
        """
        changes = np.zeros((len(self.stock), days), np.int64)
        changes[:, 0] = self.stock
        for moves in (self.coming, *more):
            inside = moves[moves.day < days]
            np.add.at(changes, (inside.place, inside.day), inside.quantity)
        return changes


class Projection:
    """Stock moves forward in time: goods arrive, stores sell, and demand that is not met is lost.

    Each place has its own clock, `today`, so a day costs only as much as the places it touches.
    The supply's `lots`, if any, move with the stock, and what expires leaves it.
    """

    def __init__(self, supply: Supply, selling: Selling, today: Ints, is_store: Bools) -> None:
        self.stock, self.today = supply.stock.copy(), today.copy()
        self.coming = dict(supply.coming.by_day())
        self._selling, self._is_store, self.lots = selling, is_store, supply.lots

    def receive(self, up_to_day: int) -> None:
        """Take in all that comes up to that day. A store first sells until each arrival."""
        for day in [day for day in self.coming if day <= up_to_day]:
            moves = self.coming.pop(day)
            # A store that is named twice gets the same values twice.
            self.sell(moves.place[self._is_store[moves.place]], day)
            self.put(moves.place, moves.quantity, moves.last_day)

    def put(self, places: Ints, quantity: Ints, last_day: Ints | None = None) -> None:
        np.add.at(self.stock, places, quantity)
        if self.lots and last_day is not None:
            rows = np.flatnonzero(self.lots.has(places))
            fresh, first, which = np.unique(places[rows], return_index=True, return_inverse=True)
            units = sum_by(which, quantity[rows], len(fresh))
            self.lots.put(fresh, units.clip(0), last_day[rows[first]])
            self.lots.take(fresh, (-units).clip(0))

    def sell(self, stores: Ints, until: Days) -> Ints:
        """Sell until the start of a day, and give what is left."""
        if lots := self.lots:
            fresh, first = np.unique(stores, return_index=True)
            end = np.broadcast_to(until, len(stores))[first][lots.has(fresh)]
            fresh = fresh[lots.has(fresh)]
            while fresh.size:  # from one day on which something expires to the next
                stop = (lots.first_to_expire(fresh) + 1).clip(self.today[fresh], end)
                lots.sell(fresh, self.stock[fresh] - self._sell(fresh, stop))
                self.stock[fresh] -= lots.expire(fresh, stop)
                fresh, end = fresh[stop < end], end[stop < end]
        return self._sell(stores, until)

    def unsold(self, stores: Ints, before: Ints) -> Ints:
        """Give the stock that will expire before a day, if fresher goods stand beside it."""
        unsold = np.zeros(len(stores), np.int64)
        if self.lots and (rows := np.flatnonzero(self.lots.has(stores))).size:

            def taking(which: Ints, day: Ints) -> Ints:
                places = stores[rows[which]]
                sold = self._selling(places, self.today[places], day)
                return sold - sold // FRESHEST_ONE_IN

            unsold[rows] = self.lots.unsold(stores[rows], before[rows], taking)
        return unsold

    def _sell(self, stores: Ints, until: Days) -> Ints:
        left = self.stock[stores] - self._selling(stores, self.today[stores], until)
        if (rows := np.flatnonzero(left < 0)).size:
            self._note_shortage(stores[rows], -left[rows], np.broadcast_to(until, len(left))[rows])
            left[rows] = 0
        self.stock[stores], self.today[stores] = left, until
        return left

    def _note_shortage(self, stores: Ints, lost: Ints, until: Ints) -> None:
        """Hear of the sales that these stores are about to lose. Only `Shelves` keeps them."""


def rolled(supply: Supply, selling: Selling, first: Ints, until: Ints, is_store: Bools) -> Ints:
    """Give the stock at the start of the days `until`, if the supply's is that of the `first`."""
    past = Supply(supply.stock, supply.coming.between(first, until))
    projection = Projection(past, selling, first, is_store)
    projection.receive(NEVER)
    stores = np.flatnonzero(is_store & (first < until))
    projection.sell(stores, until[stores])
    return projection.stock


class Shelves(Projection):
    """This projection of stores also notes what each loses, and its first and last short day."""

    def __init__(self, supply: Supply, demand: Demand, today: Ints) -> None:
        super().__init__(supply, demand.expected, today, np.ones(len(today), bool))
        self._demand, self.lost = demand, np.zeros_like(supply.stock)
        self.first_short = np.full(len(today), NEVER, np.int32)
        self.last_short = np.full(len(today), -NEVER, np.int32)

    def _note_shortage(self, stores: Ints, lost: Ints, until: Ints) -> None:
        runs_out = self._demand.runs_out(stores, self.today[stores], self.stock[stores])
        self.lost[stores] += lost
        self.first_short[stores] = np.minimum(self.first_short[stores], runs_out)
        self.last_short[stores] = until - 1
