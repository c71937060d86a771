"""Each partition learns from its forecast's errors how to blend the means, and how sure to be.

Both are small regressions that start from a prior and are updated once a week. Demand over a span
is negative binomial, and the log of its variance / mean − 1 is linear in a few traits.
"""

import numpy as np

from crossdock_core.arrays import Floats, Ints, Reals
from crossdock_core.compiled import compiled
from crossdock_core.demand.spread import excess_variance
from crossdock_core.model.reorder_point import critical_ratio_point

MEMORY = 0.5 ** (1 / 52)  # a year-old error counts half
# The weights of the last days, weeks and year, the item's trend, the weeks with a sale, and what
# the item and store suggest. The rest of 1 goes to the last months.
BLEND_PRIOR = np.array([0.15, 0.2, 0.15, 0.3, 0.05, 0.0])
BLEND_DOUBT = 50
# For `traits` and then `span_traits`.
SPREAD_PRIOR = np.array([-2.0, 1.1, 1.2, 1.0, 1.3, 0.55, 1.0, 0.8, 0.0])
SPREAD_DOUBT = 3
CHANCES = np.array([[0.1], [0.02], [0.005]])  # of demand above the quantiles that are fitted


class Errors:
    """This holds each partition's two regressions, `blend` and `spread`.

    Each row has the regression's information matrix, and then one more column.
    """

    def __init__(self, partitions: int) -> None:
        self.blend, self.spread = (
            np.zeros((partitions, len(p), len(p) + 1)) for p in (BLEND_PRIOR, SPREAD_PRIOR)
        )

    def weights(self) -> Floats:
        information = self.blend[:, :, :-1] + BLEND_DOUBT * np.eye(len(BLEND_PRIOR))
        target = self.blend[:, :, -1:] + BLEND_DOUBT * BLEND_PRIOR[:, None]
        weights = np.linalg.solve(information, target)[:, :, 0].clip(0)
        scaled: Floats = weights / weights.sum(1, keepdims=True).clip(1)
        return scaled

    def slopes(self) -> Floats:
        slopes: Floats = SPREAD_PRIOR + self.spread[:, :, -1]
        return slopes

    def learn_blend(self, partition: Ints, offsets: Reals, miss: Reals, precision: Reals) -> None:
        """Update the weights of the means with one week's errors.

        `offsets` are the other means and `miss` is the actual rate, each less the last months'
        mean.
        """
        self.blend *= MEMORY
        self.blend += _products(
            len(self.blend), partition, offsets * precision, np.vstack([offsets, miss])
        )

    def learn_spread(self, partition: Ints, traits: Reals, mean: Floats, actual: Reals) -> None:
        """Take one Newton step on the pinball loss of these errors, on top of all earlier ones.

        Only the upper quantiles count, as only they decide an order.
        """
        excess = excess_variance((self.slopes()[partition].T * traits).sum(0))
        units, wider = _quantiles(mean, excess), _quantiles(mean, excess * np.exp(0.25))
        tail = np.maximum((units[-1] - units[0]) / np.log(CHANCES[0] / CHANCES[-1]), 0.5)
        slope = (wider - units) / 0.25 / tail
        score = (slope * ((actual - units).clip(0, 1) - CHANCES)).sum(0)
        curvature = (slope**2 * CHANCES).sum(0)
        sums = _products(
            len(self.spread), partition, traits, np.vstack([traits * curvature, score])
        )
        information = self.spread[:, :, :-1] = self.spread[:, :, :-1] * MEMORY + sums[:, :, :-1]
        step = np.linalg.solve(information + SPREAD_DOUBT * np.eye(len(traits)), sums[:, :, -1:])
        self.spread[:, :, -1] += step[:, :, 0] / (2 * np.abs(step).max(1)).clip(1)


def _quantiles(mean: Floats, excess: Reals) -> Floats:
    variance, ones = mean * (1 + excess), np.ones_like(mean)
    units = [critical_ratio_point(mean, variance, ones, ones * chance) for chance in CHANCES[:, 0]]
    return np.array(units).clip(0)


@compiled
def _products(partitions: int, partition: Ints, left: Reals, right: Reals) -> Floats:
    """Return each partition's left × right transposed. Unlike BLAS, this adds in a fixed order."""
    sums = np.zeros((partitions, len(left), len(right)))
    for row in range(len(partition)):
        for a in range(len(left)):
            for b in range(len(right)):
                sums[partition[row], a, b] += left[a, row] * right[b, row]
    return sums
