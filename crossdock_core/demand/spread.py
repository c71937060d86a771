"""This module says how far demand over a span of days may stray from its forecast."""

import math
from typing import NamedTuple

import numpy as np

from crossdock_core.arrays import Floats, Ints, Reals
from crossdock_core.compiled import compiled

_WEEK = 7
_LEAST_SCORE, _MOST_SCORE = -4, 12


class Spread(NamedTuple):
    """This holds each pair's uncertainty. With no `score`, its days scatter independently."""

    scatter: Floats  # variance / mean of a day's sales
    sales_days: Floats  # how many days that mean rests on
    score: Floats  # what its own traits add to the regression in `errors.py`, or NaN
    pace: Floats  # units a day in the weeks when it sells
    partition: Ints
    slopes: Floats  # per partition, for the `span_traits`


def span_traits(mean: Reals, days: Reals, promoted: Reals) -> Reals:
    """Return a span's weekly volume, promoted share and length, as `variance_of` has them too."""
    volume, length = np.log1p(mean * _WEEK / days), np.log(days / _WEEK)
    return np.array([volume, promoted, length, length * volume])


def excess_variance(score: Reals) -> Reals:
    excess: Reals = np.exp(np.clip(score, _LEAST_SCORE, _MOST_SCORE))
    return excess


@compiled
def variance_of(spread: Spread, pairs: Ints, means: Floats, plains: Floats, spans: Ints) -> Floats:
    """Return the variance over `spans` of days that sell `means`, or `plains` if unpromoted."""
    variances = np.empty(len(pairs))
    days, length = 0, 0.0
    for row, pair in enumerate(pairs):
        if days != max(spans[row], 1):
            days = max(spans[row], 1)
            length = math.log(days / _WEEK)
        mean, scatter, partition = means[row], spread.scatter[pair], spread.partition[pair]
        if not spread.slopes.size or math.isnan(spread.score[pair]):
            # A mean is itself an estimate, and its error adds up over the span.
            variances[row] = mean * (scatter * (1 + days / spread.sales_days[pair]))
            continue
        promoted = min(max(1 - plains[row] / max(mean, 1e-9), 0), 1)
        volume = math.log(1 + mean * _WEEK / days)
        score = spread.score[pair] + (
            spread.slopes[partition, 0] * volume
            + spread.slopes[partition, 1] * promoted
            + spread.slopes[partition, 2] * length
            + spread.slopes[partition, 3] * (length * volume)
        )
        excess = math.exp(min(max(score, _LEAST_SCORE), _MOST_SCORE))
        # No surprise is much larger than selling at its pace throughout.
        most = 2 * max(spread.pace[pair] * days / max(1 - promoted, 0.1), mean) + 3 * scatter
        variances[row] = mean * (1 + min(excess, most))
    return variances
