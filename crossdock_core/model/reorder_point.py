"""A reorder point is the stock below which one more pack is wanted. Demand is gamma distributed.

A gamma is as skewed as the negative binomial of the same mean and variance, and scales: so one
table, of shape, pack and target, serves every pair.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from crossdock_core.arrays import Floats
from crossdock_core.compiled import compiled, inlined

# In logs. Quantities are in units of √(shape + 1), which keeps the table flat.
_AXES = (np.linspace(-7, 9, 49), np.linspace(-4.5, 6, 22), np.linspace(-15, 3, 73))
_LONGEST_SERIES = 500  # the largest shape whose tail is summed here
_LANES = 32  # series that are summed side by side, which the processor does in vectors


def critical_ratio_point(mean: Floats, variance: Floats, pack: Floats, chance: Floats) -> Floats:
    """Return the reorder point at which a further pack's units sell with this mean `chance`.

    At 0 or below, not even the first pack's units do."""
    return _look_up(_table(1), mean, variance, pack, chance)


def fill_point(mean: Floats, variance: Floats, pack: Floats, shortfall: Floats) -> Floats:
    """Return the reorder point that, with up to a pack more, leaves this expected `shortfall`."""
    scale = variance / mean
    return _look_up(_table(2), mean, variance, pack, shortfall / scale / np.sqrt(mean / scale + 1))


def shortfall(mean: Floats, variance: Floats, stock: Floats) -> Floats:
    """Return the expected unmet demand, E max(demand − stock, 0), for each row of stocks."""
    shape, scale = _gamma(mean, variance)
    tail, step = _quick_tails(shape, np.maximum(x := stock / scale, 0))
    return scale * np.maximum(shape * (tail + step) - x * tail, 0)


def chance_above(mean: Floats, variance: Floats, stock: Floats) -> Floats:
    """Return the chance that demand exceeds the stock."""
    shape, scale = _gamma(mean, variance)
    return _quick_tails(shape, (stock / scale).clip(0))[0]


def capped(mean: Floats, variance: Floats, stock: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of min(demand, stock), which is what sells."""
    mean, variance = mean.copy(), variance.copy()
    rows = np.flatnonzero((variance > 0) & (stock < mean + 10 * np.sqrt(variance)))
    usual, top = mean[rows], stock[rows]
    scale = variance[rows] / usual
    beyond, squared = _losses(usual / scale, top / scale, _quick_tails)
    beyond, squared = beyond * scale, squared * scale**2
    mean[rows] = np.clip(usual - beyond, 0, top)
    variance[rows] = np.maximum(
        variance[rows] + usual**2 - 2 * squared - 2 * top * beyond - mean[rows] ** 2, 0
    )
    return mean, variance


def quantile(mean: Floats, variance: Floats, share: float) -> Floats:
    """Return the fewest whole units that a negative binomial stays within, `share` of the time."""
    from scipy.stats import nbinom

    mean = np.maximum(mean, 1e-9)
    excess = np.maximum(variance / mean - 1, 1e-3)
    units: Floats = nbinom.ppf(share, mean / excess, 1 / (1 + excess))
    return units


def _gamma(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the shape and the scale."""
    scale = np.maximum(variance, 1e-9 * mean**2 + 1e-18) / np.maximum(mean, 1e-12)
    return np.maximum(mean, 1e-12) / scale, scale


def _exact_tails(shape: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return P(X > x) for a gamma of scale 1, and what one more of shape adds to that."""
    from scipy.special import gammaincc, gammaln, xlogy  # slow to import, and not always needed

    return gammaincc(shape, x), np.exp(xlogy(shape, x) - x - gammaln(shape + 1))


def _quick_tails(shape: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return `_exact_tails` ten times as fast, to 1e-12: too rough for the logs of far tails."""
    shapes, x = np.broadcast_arrays(shape, x)
    own = shape if shape.shape == x.shape[-1:] else shapes.ravel()
    rows = x.reshape(x.size // max(len(own), 1), len(own))
    tail, step = (each.reshape(x.shape) for each in _summed_tails(own, rows))
    if (own > _LONGEST_SERIES).any():
        is_large = shapes > _LONGEST_SERIES
        tail[is_large], step[is_large] = _exact_tails(shapes[is_large], x[is_large])
    return tail, step


@compiled
def _summed_tails(shapes: Floats, rows: Floats) -> tuple[Floats, Floats]:
    tails, steps = np.ones(rows.shape), np.zeros(rows.shape)
    shape, x, term, below = np.zeros(_LANES), np.zeros(_LANES), np.zeros(_LANES), np.zeros(_LANES)
    log_gamma = np.zeros(_LANES)
    for first in range(0, len(shapes), _LANES):
        lanes = min(_LANES, len(shapes) - first)
        for i in range(lanes):
            log_gamma[i] = math.lgamma(shapes[first + i] + 1)
        for row in range(len(rows)):
            for i in range(lanes):
                shape[i], x[i], term[i], below[i] = shapes[first + i], rows[row, first + i], 0, 0
                if x[i] > 0 and shape[i] <= _LONGEST_SERIES:
                    step = math.exp(shape[i] * math.log(x[i]) - x[i] - log_gamma[i])
                    is_all = x[i] > shape[i] and step < 1e-17
                    steps[row, first + i] = step
                    term[i], below[i] = 0 if is_all else step, max(is_all, step)
            unfinished = lanes
            while unfinished:
                unfinished = 0
                for i in range(lanes):
                    goes_on = term[i] > 1e-16 * below[i]
                    shape[i] += 1
                    term[i] = term[i] * (x[i] / shape[i]) if goes_on else 0.0
                    below[i] += term[i]
                    unfinished += goes_on
            for i in range(lanes):
                tails[row, first + i] = max(1 - below[i], 0)
    return tails, steps


def _losses(
    shape: Floats, x: Floats, tails: Callable[[Floats, Floats], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """Return E max(X − x, 0), and half of E max(X − x, 0)², for a gamma of scale 1."""
    top = np.maximum(x, 0)
    own, step = tails(shape, top)
    tail = own, own + step, own + step * (1 + top / (shape + 1))  # and of the next two shapes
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
        loss = _losses(shape, x, _exact_tails)[order - 1] + 1e-300
        for column, pack in enumerate(np.exp(packs) * unit):
            beyond = np.exp(np.interp(x + pack, x, np.log(loss), right=-np.inf))
            beyond[x + pack < low] = _losses(shape, x[x + pack < low] + pack, _exact_tails)[
                order - 1
            ]
            mean = np.log(np.maximum(loss - beyond, 1e-300) / pack / unit ** (order - 1))
            table[row, column] = (
                np.interp(-targets, np.maximum.accumulate(-mean), x) - shape
            ) / unit
    return table


@inlined
def _place(axis: Floats, value: float) -> tuple[int, float]:
    place = (math.log(value + 1e-300) - axis[0]) * (1 / (axis[1] - axis[0]))
    place = min(place, len(axis) - 1.001) if place > 0 else 0
    return int(place), place - int(place)


@inlined
def _mixed(low: float, high: float, share: float) -> float:
    return low + (high - low) * share


@inlined
def _in_plane(table: Floats, i: int, j: int, k: int, b: float, c: float) -> float:
    near = _mixed(table[i, j, k], table[i, j, k + 1], c)
    return _mixed(near, _mixed(table[i, j + 1, k], table[i, j + 1, k + 1], c), b)


@compiled
def _look_up(table: Floats, mean: Floats, variance: Floats, pack: Floats, target: Floats) -> Floats:
    points = np.empty(len(mean))
    for row in range(len(mean)):
        scale = variance[row] / mean[row]
        shape = mean[row] / scale
        unit = math.sqrt(shape + 1)
        i, a = _place(_AXES[0], shape)
        j, b = _place(_AXES[1], pack[row] / scale / unit)
        k, c = _place(_AXES[2], target[row])
        near, far = _in_plane(table, i, j, k, b, c), _in_plane(table, i + 1, j, k, b, c)
        points[row] = scale * (shape + _mixed(near, far, a) * unit)
    return points
