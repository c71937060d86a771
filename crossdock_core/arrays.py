"""This module names the array types, and adds the few operations that NumPy lacks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossdock_core.compiled import compiled

Floats = NDArray[np.float64]
Reals = NDArray[np.floating[Any]]  # of single or double precision
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
NO_LIMIT = np.iinfo(np.int64).max


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return the ranges with these starts and lengths, laid end to end.

    >>> ranges(np.array([5, 0]), np.array([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    offsets = np.cumsum(lengths) - lengths
    values: Ints = np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())
    return values


def where(is_wanted: Bools) -> Ints | slice:
    """Return an index of the wanted rows, which copies nothing if all are wanted."""
    return slice(None) if is_wanted.all() else np.flatnonzero(is_wanted)


def in_blocks(rows: Ints, most: int) -> list[Ints]:
    """Cut rows into even blocks, so that wide work on each stays small. There is always one.

    >>> [block.tolist() for block in in_blocks(np.arange(5), 3)]
    [[0, 1, 2], [3, 4]]
    """
    return np.array_split(rows, max(-(-len(rows) // most), 1))


def sum_by(index: Ints, values: NDArray[Any], size: int) -> NDArray[Any]:
    """Return the total of `values` at each index. Unlike `bincount`, this keeps integers exact."""
    totals = np.zeros(size, values.dtype)
    np.add.at(totals, index, values)
    return totals


@compiled
def float_sum_by(index: Ints, values: NDArray[Any], size: int) -> Floats:
    """Return the very totals of `bincount`, but sooner, above all if equal indexes lie together.

    >>> float_sum_by(np.array([1, 1, 0, 1]), np.array([1, 2, 4, 8]), 3).tolist()
    [4.0, 11.0, 0.0]
    """
    totals, last, total = np.zeros(size), 0, 0.0
    for row in range(len(index)):
        if index[row] != last:
            totals[last] = total
            last, total = index[row], totals[index[row]]
        total += values[row]
    totals[last : last + 1] = total
    return totals


def least_by(index: Ints, values: Ints) -> Ints:
    """Return the least of the `values` at each index up to the largest.

    >>> least_by(np.array([1, 0, 1]), np.array([7, 5, 3])).tolist()
    [5, 3]
    """
    least = np.full(index.max(initial=-1) + 1, NO_LIMIT)
    np.minimum.at(least, index, values)
    return least


def most_by(index: Ints, values: Ints) -> Ints:
    return -least_by(index, -values)


def running_totals(rows: NDArray[Any]) -> NDArray[Any]:
    """Return each row's cumulative sums, after a first column of zeros."""
    totals = np.cumsum(rows, axis=1)
    return np.concatenate([np.zeros((len(rows), 1), totals.dtype), totals], axis=1)


def ceil_div(amount: Ints, step: Ints) -> Ints:
    return -(-amount // step)


@compiled
def positions(keys: Ints, wanted: Ints) -> Ints:
    """Find where each of `wanted` is among the sorted `keys`, or give -1.

    Each search starts from the last, which is quick for keys that come in long sorted runs.

    >>> positions(np.array([1, 4, 7]), np.array([7, 5, 1])).tolist()
    [2, -1, 0]
    """
    found, low = np.full(len(wanted), -1), 0
    for row in range(len(wanted) if len(keys) else 0):
        key, step = wanted[row], 1
        while low > 0 and keys[low] > key:
            low, step = max(low - step, 0), step * 2
        high, step = low + 1, 1
        while high < len(keys) and keys[high] <= key:
            low, high, step = high, min(high + step, len(keys)), step * 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if keys[middle] <= key else (low, middle)
        if keys[low] == key:
            found[row] = low
    return found
