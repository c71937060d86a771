"""Capacity says how much each truck and each dock can still take on a day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.knapsack import SLACK
from crossdock_core.orders.lanes import Lanes


@dataclass(frozen=True)
class Limit:
    """Each lane and each pair loads one truck, or one dock, which has a capacity."""

    of_lane: Ints
    of_pair: Ints
    capacity: Floats  # infinite where there is none

    def total(self, pairs: Ints, volume: Floats) -> Floats:
        return np.bincount(self.of_pair[pairs], volume, len(self.capacity)).astype(np.float64)


class Capacity:
    def __init__(
        self, lanes: Lanes, lane: Ints, item: Ints, pack: Ints, master: MasterData
    ) -> None:
        """`lane`, `item` and `pack` are per pair, as are the other arrays."""
        oldest = master.items.select(pl.min_horizontal("max_cycle_days", "shelf_life_days"))
        self.life: Ints = oldest.to_series().to_numpy()[item]
        volume = master.items["volume"].to_numpy()[item]

        def limit_of(of_lane: Ints, column: str) -> Limit:
            capacity = np.full(of_lane.max() + 1, np.inf)
            capacity[of_lane] = lanes.rows[column].fill_null(np.inf).to_numpy()
            return Limit(of_lane, of_lane[lane], capacity)

        self.lanes, self.lane, self.item, self.pack, self.volume = lanes, lane, item, pack, volume
        self.trucks = limit_of(lanes.truck, "truck_capacity")
        self.docks = limit_of(lanes.rows["warehouse"].to_numpy(), "daily_capacity")
        self.size: Floats = (to_units(pack) * volume).clip(1e-12)  # of a pack
        limit = np.minimum(*(each.capacity[each.of_lane] for each in (self.trucks, self.docks)))
        self.is_limited: Bools = np.isfinite(limit)  # per lane
        self.fits: Bools = self.size <= limit[lane] * SLACK

        docks = lanes.rows.unique("warehouse").select("warehouse_id", "warehouse", "plan_date")
        day = (pl.col("start_date") - pl.col("plan_date")).dt.total_days()
        loads = lanes.loads.join(docks, on="warehouse_id").sort("volume")
        self._on_docks = loads.select("warehouse", "volume", day=day)

    def room(self, day: int) -> tuple[Floats, Floats]:
        """Give the room on each truck and each dock, beside the orders that cannot change."""
        on_trucks = np.zeros(len(self.trucks.capacity))
        on_trucks[self.lanes.truck] = self.lanes.booked(self.lanes.all, day, "volume")
        dock, volume, days = (column.to_numpy() for column in self._on_docks)
        on_docks = np.bincount(dock, volume * (days == day), len(self.docks.capacity))
        return (self.trucks.capacity - on_trucks).clip(0), (self.docks.capacity - on_docks).clip(0)
