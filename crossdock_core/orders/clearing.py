"""Fresh goods do not wait at the warehouse. They go to the stores likeliest to sell them."""

import numpy as np

from crossdock_core.arrays import Ints, ceil_div, sum_by
from crossdock_core.model.rationing import share_out
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.orders.warehouse import Warehouse

SOON = 10  # days; goods with no more than these left on arrival are sent on


def about_to_expire(
    inputs: OrderInputs, warehouse: Warehouse, pairs: Ints, packs: Ints, stock: Ints, life: Ints
) -> Ints:
    """Give the packs that some pairs get today on top of their `packs`, fewest days of cover first.

    Each has some `stock` on arrival, and the goods then have some `life` left.
    """
    lanes, policy, more = inputs.outbound, inputs.policy, np.zeros_like(packs)
    is_scheduled = lanes.next_scheduled(inputs.lane[pairs], -1) == 0
    rows = np.flatnonzero(is_scheduled & (life > 0) & (life <= SOON))
    pairs, packs, stock, life = pairs[rows], packs[rows], stock[rows], life[rows]
    group_item, lane = inputs.group_item[pairs], inputs.lane[pairs]
    sku, pack, available = warehouse.sku[group_item], policy.pack[pairs], warehouse.available(0)
    held = stock + packs * pack

    # Until more arrives, later transfers keep what they will need and can still use.
    supply = warehouse.next_supply()[group_item]
    supply = np.where(supply > 0, supply, warehouse.next_scheduled(group_item, 0))
    first, until = (lanes.next_scheduled(lane, day) for day in (0, np.minimum(supply, life) - 1))
    needed = (policy.demand.expected(pairs, 0, until) - held).clip(0) * (until > first)
    kept = np.ceil(np.bincount(sku, needed / pack, len(available))).astype(np.int64)
    spare = (available - sum_by(sku, packs, len(available)) - kept).clip(0)

    # A pack goes only where a fifth of it should sell.
    selling = policy.demand.expected(pairs, 0, life)
    room = ceil_div(selling - held - pack // 5, pack).clip(0)
    room = np.minimum(room, (policy.shelf_room(pairs, stock) - packs).clip(0))
    spare = np.minimum(spare, sum_by(sku, room, len(available)))
    daily = np.maximum(selling / life, 1)
    more[rows] = share_out(sku, spare, room, (held + pack / 2) / daily, pack / daily)
    return more
