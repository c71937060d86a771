"""Fresh goods that would expire at the warehouse go today to the stores likeliest to sell them."""

import numpy as np

from crossdock_core.arrays import Ints, sum_by
from crossdock_core.model.rationing import share_out
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.orders.warehouse import Warehouse

LAST_SHIPPING_DAYS = 1  # a lot goes once it has no more than these left, after today's


def about_to_expire(
    inputs: OrderInputs, warehouse: Warehouse, pairs: Ints, packs: Ints, stock: Ints, life: Ints
) -> Ints:
    """Give the packs that some pairs get on top of their `packs`, fewest days of cover first.

    Each has some `stock` on arrival, and the goods then have some `life` left.
    """
    lots, more = inputs.skus.lots, np.zeros_like(packs)
    if (
        not lots
        or not (rows := np.flatnonzero(lots.has(warehouse.sku[inputs.group_item[pairs]]))).size
    ):
        return more
    pairs, group_item = pairs[rows], inputs.group_item[pairs[rows]]
    skus, sku = np.unique(warehouse.sku[group_item], return_inverse=True)
    pack, lane = warehouse.pack[group_item], inputs.lane[pairs]
    # What can wait for the next scheduled transfers, and then still be sold, does so.
    next_arrival = inputs.outbound.next_scheduled(lane, 0) + inputs.outbound.lead[lane]
    before = np.zeros(len(skus), np.int64)
    np.maximum.at(before, sku, next_arrival + LAST_SHIPPING_DAYS + 1)
    ending = lots.unsold(skus, before, lambda which, _: which * 0)
    spare = np.zeros(len(skus), np.int64)
    spare[sku] = (ending - sum_by(sku, packs[rows] * pack, len(skus)))[sku].clip(0) // pack

    days = life[rows].clip(0, 2 * before[sku])
    selling = inputs.policy.demand.expected(pairs, 0, days)
    held = stock[rows] + packs[rows] * pack
    # A pack goes only where it has a chance: at most half of it lies beyond the forecast.
    room = ((selling - held + pack // 2) // pack).clip(0) * (selling > 0)
    room = np.minimum(room, (inputs.policy.shelf_room(pairs, stock[rows]) - packs[rows]).clip(0))
    spare = np.minimum(spare, sum_by(sku, room, len(skus)))
    daily = np.maximum(selling / days.clip(1), 1)
    more[rows] = share_out(sku, spare, room, held / daily, pack / daily)
    return more
