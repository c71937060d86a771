"""A spare unit of fresh goods may expire. This prices that, beside the sales that it may save."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.reorder_point import shortfall

HALVINGS = 7


@dataclass(frozen=True)
class Spoilage:
    """This is the demand that can take an order's units before they expire."""

    mean: Floats
    variance: Floats
    cycles: Floats  # that their life on the shelf lasts
    cost: Floats  # of a wasted unit; 0 for goods that keep

    def __getitem__(self, rows: Ints) -> "Spoilage":
        return Spoilage(*(values[rows] for values in vars(self).values()))

    def wasted(self, position: Floats, units: Floats) -> Floats:
        """Give how many of the `units` that join a stock `position` should expire."""
        before, after = shortfall(self.mean, self.variance, np.array([position, position + units]))
        wasted: Floats = (units - before + after).clip(0, units)
        return wasted

    def charge(self, position: Floats, units: Floats, a_cycle: Floats) -> Floats:
        """Give the cost of their waste that falls on this cycle, which sells `a_cycle` units.

        A unit that is sure to expire guards the shelf through all the cycles of its life, and they
        share its cost (after Chazan and Gal, 1977). So do the cycles that a pack takes to sell.
        """
        wasted = self.wasted(position, units)
        selling = (units / a_cycle.clip(1e-9)).clip(1, self.cycles)
        cycles = selling + (self.cycles - selling) * wasted / units.clip(1e-9)
        charge: Floats = self.cost * wasted / cycles
        return charge


def last_paying(gain: Callable[[Ints, Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Give the stock between `low` and `high` at which the falling `gain` of some rows reaches
    zero, or 0 if it is not even positive at `low`."""
    level, at_low = np.zeros(len(low)), gain(np.arange(len(low)), low)
    rows = np.flatnonzero(at_low > 0)
    low, high, at_low, at_high = low[rows], high[rows], at_low[rows], np.full(len(rows), np.nan)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        is_up = (at_middle := gain(rows, middle)) > 0
        low, at_low = np.where(is_up, (middle, at_middle), (low, at_low))
        high, at_high = np.where(is_up, (high, at_high), (middle, at_middle))
    top = np.flatnonzero(np.isnan(at_high))  # few get that far, so `high` is priced last
    at_high[top] = gain(rows[top], high[top])
    level[rows] = low + (high - low) * (at_low / (at_low - at_high).clip(1e-12)).clip(0, 1)
    return level
