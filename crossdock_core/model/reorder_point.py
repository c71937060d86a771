"""The stock below which one more pack is wanted, for demand that is gamma distributed.

A gamma is as skewed as the negative binomial of the same mean and variance, and scales: so one
table, of shape, pack and target, serves every pair.
"""

from functools import cache
from itertools import product

import numpy as np

from crossdock_core.arrays import Floats

# In logs. Quantities are in units of √(shape + 1), which keeps the table flat.
_AXES = (np.linspace(-7, 9, 49), np.linspace(-4.5, 6, 22), np.linspace(-15, 3, 73))


def paying_point(mean: Floats, variance: Floats, pack: Floats, chance: Floats) -> Floats:
    """The stock at which a further pack's units sell with this `chance`, on average.
    At 0 or below, not even the first pack's do."""
    scale = variance / mean
    return scale * _look_up(1, mean / scale, pack / scale, chance)


def fill_point(mean: Floats, variance: Floats, pack: Floats, shortfall: Floats) -> Floats:
    """The stock from which, with up to a pack more, demand is expected to be `shortfall` short."""
    scale = variance / mean
    shape = mean / scale
    return scale * _look_up(2, shape, pack / scale, shortfall / scale / np.sqrt(shape + 1))


def shortfall(mean: Floats, variance: Floats, stock: Floats) -> Floats:
    """E max(demand − stock, 0)."""
    scale = np.maximum(variance, 1e-9 * mean**2 + 1e-18) / np.maximum(mean, 1e-12)
    return scale * _losses(np.maximum(mean, 1e-12) / scale, stock / scale)[0]


def capped(mean: Floats, variance: Floats, stock: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of min(demand, stock), which is what sells."""
    mean, variance = mean.copy(), variance.copy()
    rows = np.flatnonzero((variance > 0) & (stock < mean + 10 * np.sqrt(variance)))
    usual, top = mean[rows], stock[rows]
    scale = variance[rows] / usual
    beyond, squared = _losses(usual / scale, top / scale)
    beyond, squared = beyond * scale, squared * scale**2
    mean[rows] = np.clip(usual - beyond, 0, top)
    variance[rows] = np.maximum(
        variance[rows] + usual**2 - 2 * squared - 2 * top * beyond - mean[rows] ** 2, 0
    )
    return mean, variance


def quantile(mean: Floats, variance: Floats, share: float) -> Floats:
    """The least whole number of units that a negative binomial stays within, `share` of the
    time."""
    from scipy.stats import nbinom

    mean = np.maximum(mean, 1e-9)
    excess = np.maximum(variance / mean - 1, 1e-3)
    units: Floats = nbinom.ppf(share, mean / excess, 1 / (1 + excess))
    return units


def _losses(shape: Floats | float, x: Floats) -> tuple[Floats, Floats]:
    """E max(X − x, 0), and half of E max(X − x, 0)², for a gamma of scale 1."""
    from scipy.special import (  # slow to import, and certain demand does without it
        gammaincc,
        gammaln,
        xlogy,
    )

    top = np.maximum(x, 0)
    tail, step = [gammaincc(shape, top)], np.exp(xlogy(shape, top) - top - gammaln(shape + 1))
    tail += [tail[0] + step, tail[0] + step * (1 + top / (shape + 1))]  # of the next two shapes
    first = shape * tail[1] - x * tail[0]
    second = (shape * ((shape + 1) * tail[2] - x * tail[1]) - x * first) / 2
    return np.maximum(first, 0), np.maximum(second, 0)


@cache
def _table(order: int) -> Floats:
    shapes, packs, targets = _AXES
    table = np.empty([len(axis) for axis in _AXES])
    for row, shape in enumerate(np.exp(shapes)):
        unit = np.sqrt(shape + 1)
        low = max(shape - 6 * unit, 0)
        x = low + (shape + 20 * unit - low) * np.linspace(0, 1, 500) ** 2
        x = np.concatenate([low - unit * np.geomspace(500, 1e-3, 80), x])
        loss = _losses(shape, x)[order - 1] + 1e-300
        for column, pack in enumerate(np.exp(packs) * unit):
            beyond = np.exp(np.interp(x + pack, x, np.log(loss), right=-np.inf))
            beyond[x + pack < low] = _losses(shape, x[x + pack < low] + pack)[order - 1]
            mean = np.log(np.maximum(loss - beyond, 1e-300) / pack / unit ** (order - 1))
            table[row, column] = (
                np.interp(-targets, np.maximum.accumulate(-mean), x) - shape
            ) / unit
    return table


def _look_up(order: int, shape: Floats, pack: Floats, target: Floats) -> Floats:
    table, unit = _table(order), np.sqrt(shape + 1)
    cell, shares = np.zeros(len(shape), np.int64), []
    for axis, value in zip(_AXES, (shape, pack / unit, target), strict=True):
        place = np.clip(
            (np.log(value + 1e-300) - axis[0]) / (axis[1] - axis[0]), 0, len(axis) - 1.001
        )
        below = place.astype(np.int64)
        cell = cell * len(axis) + below
        shares.append(place - below)
    corners = [
        table.take(cell + np.ravel_multi_index(at, table.shape)) for at in product((0, 1), repeat=3)
    ]
    for share in reversed(shares):
        corners = [a + (b - a) * share for a, b in zip(corners[::2], corners[1::2], strict=True)]
    point: Floats = shape + corners[0] * unit
    return point
