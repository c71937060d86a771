"""How far a span's demand may stray from its forecast."""

from dataclasses import dataclass

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.demand.errors import excess_variance, span_traits
from crossdock_core.demand.interface import Days


@dataclass(frozen=True)
class Spread:
    """Per pair. One with no `score` has days that scatter independently around a mean."""

    scatter: Floats  # variance / mean of a day's sales
    sales_days: Floats  # how many days that mean rests on
    score: Floats  # what its own traits add to the regression in `errors.py`, or NaN
    pace: Floats  # units a day in the weeks when it sells
    pool: Ints
    slopes: Floats  # per pool, for the traits of a span

    def __len__(self) -> int:
        return len(self.scatter)

    def dispersion(self, pairs: Ints, mean: Floats, plain: Floats, days: Days) -> Floats:
        """Variance / mean over `days` that sell `mean`, and would sell `plain` unpromoted."""
        length = np.broadcast_to(np.maximum(days, 1), mean.shape)
        # A mean is itself an estimate, and its error adds up over the span.
        steady: Floats = self.scatter[pairs] * (1 + length / self.sales_days[pairs])
        if not self.slopes.size:
            return steady
        promoted = np.clip(1 - plain / np.maximum(mean, 1e-9), 0, 1)
        traits = span_traits(mean, length, promoted)
        score = self.score[pairs] + (self.slopes[self.pool[pairs]].T * traits).sum(0)
        # No surprise is much larger than selling at its pace throughout.
        most = (
            2 * np.maximum(self.pace[pairs] * length / (1 - promoted).clip(0.1), mean)
            + 3 * self.scatter[pairs]
        )
        return np.where(np.isnan(score), steady, 1 + np.minimum(excess_variance(score), most))
