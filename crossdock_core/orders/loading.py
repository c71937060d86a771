"""What a day's transfers get of what they ask: as far as the trucks and the warehouse allow."""

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints, sum_by
from crossdock_core.model.rationing import share_out
from crossdock_core.orders.limits.trucks import Trucks
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.stock.supply import Shelves

MOST_LOADINGS = 4


class Loading:
    def __init__(
        self, group_item: Ints, shelves: Shelves, warehouse: Warehouse, trucks: Trucks | None
    ) -> None:
        self._group_item, self._shelves = group_item, shelves
        self._warehouse, self._trucks = warehouse, trucks

    def load(
        self, day: int, asking: Ints, stock: Ints, wanted: Ints, daily: Floats
    ) -> tuple[Ints, Ints]:
        """The packs that were offered to the trucks, and those that go. The trucks choose first,
        as earlier nights have bought for their choice. If the warehouse lacks some of it, they
        choose again."""
        if not self._trucks:
            return wanted, self._grant(day, asking, wanted, daily)
        for _ in range(MOST_LOADINGS):
            fitting = self._trucks.fit(day, asking, stock, wanted)
            packs = self._grant(day, asking, fitting, daily)
            if (packs == fitting).all():
                break
            wanted = np.where(packs < fitting, packs, wanted)
        return wanted, packs

    def _grant(self, day: int, asking: Ints, wanted: Ints, daily: Floats) -> Ints:
        """What the warehouse can give. Until a new purchase arrives, that may be less."""
        warehouse = self._warehouse
        if day >= warehouse.limited_until:
            return wanted
        group_item = self._group_item[asking]
        claims = np.flatnonzero(warehouse.is_limited(day)[group_item])
        skus = warehouse.sku[group_item[claims]]
        available = warehouse.available(day)
        is_short: Bools = sum_by(skus, wanted[claims], len(available)) > available
        packs = wanted.copy()
        packs[claims[is_short[skus]]] = 0
        claims = claims[(is_short & (available > 0))[skus]]
        if claims.size:
            daily = np.maximum(daily[claims], 1)
            packs[claims] = share_out(
                warehouse.sku[group_item[claims]],
                available,
                wanted[claims],
                self._shelves.stock[asking[claims]] / daily,
                warehouse.pack[group_item[claims]] / daily,
            )
        return packs
