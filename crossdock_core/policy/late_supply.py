"""Late and short deliveries call for stock. This finds how much of it pays, and what it saves.

A setback of some days is as if the stock were lower by those days' demand.
"""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats
from crossdock_core.model.reorder_point import chance_above
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.stock.suppliers import Setbacks

_GRID = np.linspace(0, 1, 7)  # shares of the worst setback, between which the buffer is sought


@dataclass(frozen=True)
class LateSupply:
    """Each item has a column. Its rows are the ways that things can go, and the first is well."""

    usual: Floats  # the units that the supplier's usual delay and shortfall take
    units: Floats  # and what each way takes on top of those
    chances: Floats

    @classmethod
    def of(cls, setbacks: Setbacks, pace: Floats) -> "LateSupply":
        """Turn days into units, for items that sell `pace` a day."""
        chances = np.vstack([1 - setbacks.chances.sum(1), setbacks.chances.T])
        days = np.vstack([np.zeros(len(pace)), setbacks.more_days.T])
        return cls(setbacks.usual_days * pace, days * pace * (chances > 0), chances)

    def buffer(self, period: RiskPeriod, level: Floats, weight: Floats | float) -> Floats:
        """Give the units to add to a `level`, so that the last one is as likely to sell as it would
        be with a perfect supplier.

        The level has counted its holding by some `weight`, as a purchase could come to the rescue.
        A setback already includes that rescue, so its chance counts by the same weight.
        """
        worst = self.units.max(0)
        tried = _GRID[:, None, None] * worst
        tails = chance_above(period.mean, period.variance, level + tried - self.units)
        weights = np.vstack([self.chances[:1], self.chances[1:] * weight])
        gaps = np.log((tails * weights).sum(1) + 1e-12) - np.log(tails[0, 0] + 1e-12)
        # The gaps fall, so each step counts as far as its gap is still above zero.
        steps = (gaps[:-1] / (gaps[:-1] - gaps[1:]).clip(1e-12)).clip(0, 1)
        units: Floats = self.usual + worst * steps.mean(0)
        return units

    def saving(self, period: RiskPeriod, position: Floats, units: Floats, worth: Floats) -> Floats:
        """Give `RiskPeriod.saving`, averaged over the ways that things can go."""
        each = period.saving(position - self.usual - self.units, units, worth)
        saving: Floats = (each * self.chances).sum(0)
        return saving
