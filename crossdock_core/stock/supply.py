"""Store stock through time. Demand that cannot be met is lost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Bools, Ints
from crossdock_core.demand.interface import Demand

NEVER = 2**30


@dataclass(frozen=True)
class Moves:
    """Quantities that reach (or, if negative, leave) a place at the start of a day."""

    place: Ints
    day: Ints
    quantity: Ints

    def __getitem__(self, rows: Bools | Ints) -> "Moves":
        return Moves(self.place[rows], self.day[rows], self.quantity[rows])

    def by_day(self) -> Iterator[tuple[int, "Moves"]]:
        order = np.argsort(self.day, kind="stable")
        days, starts = np.unique(self.day[order], return_index=True)
        for day, rows in zip(days.tolist(), np.split(order, starts[1:]), strict=False):
            yield day, self[rows]


class Shelves:
    """Each shelf has its own clock, so a day costs only as much as the shelves that it touches."""

    def __init__(self, stock: Ints, demand: Demand, today: Ints) -> None:
        self.stock, self.demand, self.today = stock, demand, today
        self.lost = np.zeros_like(stock)
        self.first_short = np.full(len(stock), NEVER, np.int32)
        self.last_short = np.full(len(stock), -NEVER, np.int32)

    def advance(self, shelves: Ints, day: int | Ints) -> Ints:
        """Sell until the start of `day`, and return what is left."""
        stock, since = self.stock[shelves], self.today[shelves]
        left = stock - self.demand.expected(shelves, since, day)
        self.today[shelves] = day
        if (rows := np.flatnonzero(left < 0)).size:
            short = shelves[rows]
            self.lost[short] -= left[rows]
            runs_out = self.demand.runs_out(short, since[rows], stock[rows])
            self.first_short[short] = np.minimum(self.first_short[short], runs_out)
            self.last_short[short] = self.today[short] - 1
            left[rows] = 0
        self.stock[shelves] = left
        return left

    def receive(self, day: int, moves: Moves) -> None:
        self.advance(moves.place, day)  # a shelf named twice gets the same values twice
        np.add.at(self.stock, moves.place, moves.quantity)
