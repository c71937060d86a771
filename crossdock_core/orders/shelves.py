"""Store stock through time. Demand is steady, and what cannot be met is lost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Bools, Ints

NEVER = 2**30


@dataclass(frozen=True)
class Moves:
    """Ticks that reach (or, if negative, leave) a place at the start of a day."""

    place: Ints
    day: Ints
    ticks: Ints

    def __getitem__(self, rows: Bools | Ints) -> "Moves":
        return Moves(self.place[rows], self.day[rows], self.ticks[rows])

    def by_day(self) -> Iterator[tuple[int, "Moves"]]:
        order = np.argsort(self.day, kind="stable")
        days, starts = np.unique(self.day[order], return_index=True)
        for day, rows in zip(days.tolist(), np.split(order, starts[1:]), strict=False):
            yield day, self[rows]


class Shelves:
    """Each shelf has its own clock, so a day costs only as much as the shelves that it touches."""

    def __init__(self, stock: Ints, daily: Ints, today: Ints) -> None:
        self.stock, self.daily, self.today = stock, daily, today
        self.lost = np.zeros_like(stock)
        self.first_short = np.full(len(stock), NEVER, np.int32)
        self.last_short = np.full(len(stock), -NEVER, np.int32)

    def advance(self, shelves: Ints, day: int | Ints) -> Ints:
        """Sell until the start of `day`, and return what is left."""
        stock, daily, since = self.stock[shelves], self.daily[shelves], self.today[shelves]
        left = stock - daily * (day - since)
        self.today[shelves] = day
        if (rows := np.flatnonzero(left < 0)).size:
            short = shelves[rows]
            self.lost[short] -= left[rows]
            runs_out = since[rows] + stock[rows] // daily[rows]
            self.first_short[short] = np.minimum(self.first_short[short], runs_out)
            self.last_short[short] = self.today[short] - 1
            left[rows] = 0
        self.stock[shelves] = left
        return left

    def receive(self, day: int, moves: Moves) -> None:
        self.advance(moves.place, day)  # a shelf named twice gets the same values twice
        np.add.at(self.stock, moves.place, moves.ticks)
