"""A risk period prices more units: by the sales that they save, their holding and their waste."""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.reorder_point import shortfall
from crossdock_core.model.spoilage import Spoilage


@dataclass(frozen=True)
class RiskPeriod:
    """An order must last from the day it is placed until the next one arrives. This is the demand
    of those days, in units."""

    mean: Floats
    variance: Floats
    covered: Floats  # the mean's part from the order's arrival on
    holding: Floats  # what a spare unit costs until the next order
    planned: Floats  # the mean, if every day sold exactly its forecast
    spoilage: Spoilage | None = None  # unless all goods keep

    def by_arrival(self, position: Floats) -> Floats:
        """Raise a stock position to the demand before the arrival, as sales lost by then need no
        units."""
        return np.maximum(position, self.mean - self.covered)

    def trade(self, position: Floats, units: Floats) -> tuple[Floats, Floats]:
        """Give the lost sales that more `units` avoid, and the cost of holding what is left."""
        before, after = shortfall(self.mean, self.variance, np.array([position, position + units]))
        return before - after, self.holding * (units - before + after)

    def lost(self, level: Floats, pack: Floats) -> Floats:
        """Give the sales that are lost if a pack is sent whenever stock is below the `level`."""
        # Stock lies anywhere up to a pack above the level; two Gauss points average over that.
        low, high = shortfall(self.mean, self.variance, level + pack * np.array([[0.21], [0.79]]))
        lost: Floats = (low + high) / 2
        return lost

    def waste(self, position: Floats, units: Floats) -> Floats:
        """Give what the chance that more `units` expire costs until the next order."""
        return (
            self.spoilage.charge(position, units, self.covered)
            if self.spoilage
            else np.zeros(len(self.mean))
        )

    def __getitem__(self, rows: Ints) -> "RiskPeriod":
        each = {name: values[rows] for name, values in vars(self).items() if values is not None}
        return RiskPeriod(**each)

    def saving(self, position: Floats, units: Floats, lost_sale_cost: Floats) -> Floats:
        sold, holding = self.trade(position, units)
        return lost_sale_cost * sold - holding - self.waste(position, units)
