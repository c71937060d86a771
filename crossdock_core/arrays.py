"""Array types, and the few array operations that NumPy lacks."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
NO_LIMIT = np.iinfo(np.int64).max


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Many `arange`s end to end.

    >>> ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    offsets = np.cumsum(lengths) - lengths
    values: Ints = np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())
    return values


def where(is_wanted: Bools) -> Ints | slice:
    """An index that copies nothing if it wants every row."""
    return slice(None) if is_wanted.all() else np.flatnonzero(is_wanted)


def sum_by(index: Ints, values: NDArray[Any], size: int) -> NDArray[Any]:
    """Totals per index. Unlike `bincount`, it keeps integers exact."""
    totals = np.zeros(size, values.dtype)
    np.add.at(totals, index, values)
    return totals


def ceil_div(amount: Ints, step: Ints) -> Ints:
    return -(-amount // step)


_EPOCH = date(1970, 1, 1)


def epoch_days(dates: pl.Series, missing: int = 0) -> Ints:
    """Days since 1970, in which arrays hold dates."""
    return dates.cast(pl.Int64).fill_null(missing).to_numpy()


def epoch_day(day: date) -> int:
    return (day - _EPOCH).days


def epoch_date(day: int) -> date:
    return _EPOCH + timedelta(day)
