"""When a warehouse is short, each pack goes to the store with the fewest days of cover."""

import numpy as np

from crossdock_core.arrays import Floats, Ints, sum_by

HALVINGS = 45


def share_out(
    source: Ints, available: Ints, wanted: Ints, cover: Floats, pack_days: Floats
) -> Ints:
    """Packs for each claim. `available` is in packs per `source`, and less than is wanted.

    A claim's store has `cover` days in stock, and gains `pack_days` with each pack. Ties go to
    the earlier claim.

    >>> claims = np.array([0, 0]), np.array([4]), np.array([5, 5])
    >>> share_out(*claims, np.array([0.0, 2.0]), np.array([1.0, 1.0])).tolist()
    [3, 1]
    """

    def up_to(level: Floats) -> Ints:
        packs: Ints = np.clip(np.ceil((level[source] - cover) / pack_days), 0, wanted).astype(int)
        return packs

    low, high = np.zeros((2, len(available)))
    np.maximum.at(high, source, cover + pack_days * wanted)
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        fits = sum_by(source, up_to(middle), len(available)) <= available
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)

    # What is left lies between the two levels, where claims tie.
    packs = up_to(low)
    left = available - sum_by(source, packs, len(available))
    tied = np.flatnonzero(more := up_to(high) - packs)
    tied = tied[np.argsort(source[tied], kind="stable")]
    before = np.cumsum(more[tied]) - more[tied]
    before -= before[np.searchsorted(source[tied], source[tied])]
    packs[tied] += np.clip(left[source[tied]] - before, 0, more[tied])
    return packs
