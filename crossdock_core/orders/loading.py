"""A day's transfers get what they ask for, as far as the trucks and the warehouse allow."""

from dataclasses import dataclass, replace

import numpy as np

from crossdock_core.arrays import Bools, Ints, sum_by
from crossdock_core.model.rationing import share_out
from crossdock_core.orders.limits.trucks import Trucks
from crossdock_core.orders.warehouse import Warehouse

MOST_LOADINGS = 4


@dataclass(frozen=True)
class Requests:
    """On one day, some `pairs` ask for packs. Quantities are fixed-point."""

    day: int
    pairs: Ints
    group_item: Ints
    on_shelf: Ints  # when the transfer arrives
    stock: Ints  # the same, with the firm arrivals that come in time
    demand: Ints  # until the next transfer arrives
    safety: Ints
    cover_days: Ints
    life: Ints  # the days that its goods have left on arrival
    is_scheduled: Bools
    wanted: Ints  # the packs that the policy asks for
    offered: Ints  # the packs that the trucks are offered, with those that go early
    packs: Ints  # the packs that go


def load_trucks(
    asked: Requests, offered: Ints, warehouse: Warehouse, trucks: Trucks | None
) -> Requests:
    """Decide which of the `offered` packs go.

    The trucks choose first, as earlier nights have bought for their choice. If the warehouse lacks
    some of it, they choose again.
    """
    if not trucks:
        return replace(asked, offered=offered, packs=_granted(asked, offered, warehouse))
    for _ in range(MOST_LOADINGS):
        fitting = trucks.fit(asked.day, asked.pairs, asked.stock, offered)
        packs = _granted(asked, fitting, warehouse)
        if (packs == fitting).all():
            break
        offered = np.where(packs < fitting, packs, offered)
    return replace(asked, offered=offered, packs=packs)


def _granted(asked: Requests, offered: Ints, warehouse: Warehouse) -> Ints:
    """Give the packs that the warehouse has. Until a new purchase arrives, that may be too few."""
    if not (is_limited := warehouse.is_limited(asked.day)).any():
        return offered
    claims = np.flatnonzero(is_limited[asked.group_item])
    skus = warehouse.sku[asked.group_item[claims]]
    available = warehouse.available(asked.day)
    is_short: Bools = sum_by(skus, offered[claims], len(available)) > available
    packs = offered.copy()
    packs[claims[is_short[skus]]] = 0
    claims = claims[(is_short & (available > 0))[skus]]
    if claims.size:
        group_item = asked.group_item[claims]
        daily = np.maximum(asked.demand[claims] / asked.cover_days[claims], 1)
        packs[claims] = share_out(
            warehouse.sku[group_item],
            available,
            offered[claims],
            asked.on_shelf[claims] / daily,
            warehouse.pack[group_item] / daily,
        )
    return packs
