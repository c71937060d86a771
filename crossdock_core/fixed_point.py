"""Quantities are fixed-point integers, so nothing drifts and every night agrees with the last."""

import numpy as np

from crossdock_core.arrays import Floats, Ints
from crossdock_core.model.optimum import DAYS_PER_YEAR

MILLION = 1_000_000
# With this size, a day's share of any annual demand of up to six decimals is whole.
FIXED_PER_UNIT = DAYS_PER_YEAR * MILLION


def to_fixed(units: Floats) -> Ints:
    return np.rint(units * MILLION).astype(np.int64) * DAYS_PER_YEAR


def daily_fixed(annual_demand: Floats) -> Ints:
    """Return a day's demand, rounded down so that a need of exactly one pack never becomes two.

    It is never 0, so it can be divided by.
    """
    return np.maximum(annual_demand * MILLION * (1 + 1e-15), 1).astype(np.int64)


def to_units(quantity: Ints) -> Floats:
    return quantity / FIXED_PER_UNIT
