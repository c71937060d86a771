"""A warehouse ships its oldest goods first. This finds what expires there all the same."""

import numpy as np

from crossdock_core.arrays import Ints
from crossdock_core.stock.lots import Lots
from crossdock_core.stock.supply import Moves, Supply


class Expiry:
    """The matrices have a row for each sku and a column for each day.

    Goods expire here once they could no longer reach a store in time.
    """

    def __init__(self, skus: Supply, lots: Lots, life: Ints, lead: Ints, days: int) -> None:
        self.days_usable = np.where(life > 0, (life - lead).clip(0), days)
        self._arriving, self._ending = np.zeros((2, len(life), days + 1), np.int64)
        self._arriving[:, 0] = skus.stock.clip(0)
        fresh = np.flatnonzero(life)
        ends = (lots.last_day + 1 - lead[fresh, None]).clip(0, days)
        np.add.at(self._ending, (fresh[:, None], ends), lots.units)
        self.add(skus.coming[skus.coming.quantity > 0])

    def add(self, arrivals: Moves) -> None:
        last, place = self._ending.shape[1] - 1, arrivals.place
        ends = arrivals.day + self.days_usable[place]
        np.add.at(self._arriving, (place, arrivals.day.clip(0, last)), arrivals.quantity)
        np.add.at(self._ending, (place, ends.clip(0, last)), arrivals.quantity)

    def so_far(self, skus: Ints, changes: Ints) -> Ints:
        """Give all that has expired by the start of each day, if the stock `changes` like that."""
        leaving = self._arriving[skus, :-1] - changes
        left_over = np.cumsum(self._ending[skus, :-1] - leaving, axis=1) + leaving
        expired: Ints = np.maximum.accumulate(left_over.clip(0), axis=1)
        return expired
