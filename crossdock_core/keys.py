"""Sets of whole numbers, quick for those that come in long sorted runs, as pairs' keys do."""

import numpy as np

from crossdock_core.arrays import Ints
from crossdock_core.compiled import compiled


def distinct(*arrays: Ints) -> Ints:
    """Sorted.

    >>> distinct(np.array([4, 4, 7]), np.array([7, 1])).tolist()
    [1, 4, 7]
    """
    return _without_repeats(
        np.sort(np.concatenate([*map(_without_repeats, arrays)]), kind="stable")
    )


def _without_repeats(keys: Ints) -> Ints:
    is_new = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    return keys[is_new]


@compiled
def positions(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` is among the sorted `keys`, or -1. Each search starts from the last.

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
