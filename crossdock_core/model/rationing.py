"""A short warehouse rations its packs by their chance of selling, and by days of cover."""

from collections.abc import Callable

import numpy as np

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, sum_by

HALVINGS = 45
# A warehouse whose last pack would sell less often than the first is not short. Above the second,
# all packs are about as likely to sell.
CHANCES, CHANCE_HALVINGS = (0.01, 0.8), 7


def share_out(
    source: Ints, available: Ints, wanted: Ints, cover: Floats, pack_days: Floats
) -> Ints:
    """Return each claim's packs, giving first to the stores with the fewest days of cover.

    `available` is in packs per `source`, and no more than is wanted. A claim's store has `cover`
    days in stock, and gains `pack_days` with each pack. Ties go to the earlier claim.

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


def likeliest_packs(
    source: Ints, available: Ints, packs_above: Callable[[Ints, Floats], Ints]
) -> Ints:
    """Return each claim's packs, if a `source`'s `available` go where they are likeliest to sell.

    Claims that tie all get theirs, and a source that is not short sets no limit. `packs_above`
    gives the packs that some claims would sell with more than some chance."""
    low, high = np.log(np.full((len(available), 2), CHANCES)).T

    def is_short(claims: Ints, log_chance: Floats) -> Bools:
        packs = packs_above(claims, np.exp(log_chance[source[claims]]))
        is_more: Bools = sum_by(source[claims], packs, len(available)) >= available
        return is_more

    claims = np.flatnonzero(is_short(np.arange(len(source)), low)[source])
    for _ in range(CHANCE_HALVINGS):
        middle = (low + high) / 2
        is_low = is_short(claims, middle)
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    most = np.full(len(source), NO_LIMIT)
    most[claims] = packs_above(claims, np.exp(low[source[claims]]))
    return most
