"""Transfers, day by day: each covers its store's demand until the next one."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, ranges, sum_by
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.orders.documents import ADJUSTMENTS, lines_of, with_cuts
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.rationing import share_out
from crossdock_core.orders.rule import OrderRule
from crossdock_core.orders.shelves import NEVER, Moves, Shelves
from crossdock_core.orders.trucks import Trucks
from crossdock_core.orders.warehouse import Warehouse

MOST_LOADINGS = 4


@dataclass(frozen=True)
class Pairs:
    """Item-store pairs, sorted by lane and item."""

    lane: Ints
    item: Ints
    group_item: Ints


class Transfers:
    """A pair's clock runs its store's lead time ahead, so what ships on a day arrives on it.
    So does the clock of `demand`."""

    def __init__(
        self,
        pairs: Pairs,
        demand: Demand,
        rule: OrderRule,
        lanes: Lanes,
        warehouse: Warehouse,
        stock: Ints,
        firm: Moves,
        trucks: Trucks | None,
    ) -> None:
        self._pairs, self._lanes, self._warehouse = pairs, lanes, warehouse
        self._rule, self._demand, self._trucks = rule, demand, trucks
        self._shelves = Shelves(stock, self._demand, -lanes.lead[pairs.lane])
        shifted = Moves(firm.place, firm.day - lanes.lead[pairs.lane[firm.place]], firm.quantity)
        self._firm = dict(shifted.by_day())
        self._sizes = np.bincount(pairs.lane, minlength=len(lanes.all))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._covered = lanes.covered_until(-1)
        # Pairs that got less than they asked for ask again on every open day.
        self._is_cut = np.zeros(len(pairs.lane), bool)
        self.lines: list[pl.DataFrame] = []
        self.adjustments = [ADJUSTMENTS.to_frame()]

    def run(
        self, horizon: int, released: pl.DataFrame, edited: dict[int, list[int]], any_day: bool
    ) -> pl.DataFrame:
        """Plan every day that purchases depend on, and return the shortages within the horizon.

        `released` has the lanes' live orders, with the `pairs` that each left short, and `edited`
        the pairs whose line a planner has fixed on each day. With `any_day`,
        every pair may ask on its first open day, scheduled or not.
        """
        lanes, warehouse = self._lanes, self._warehouse
        earlier = released.filter(pl.col("day") < 0).sort("day").unique("lane", keep="last")
        self._follow(earlier)
        self._is_cut |= any_day
        ahead = released.filter(pl.col("day") >= 0).partition_by("day", as_dict=True)
        for day in [day for day in self._firm if day < 0]:
            self._shelves.receive(day, self._firm.pop(day))
        needed_until = np.zeros(len(lanes.all), np.int64)
        np.maximum.at(
            needed_until, self._pairs.lane, warehouse.needed_until[self._pairs.group_item]
        )

        def plan(days: range, keep_lines: bool) -> None:
            for day in days:
                if day in self._firm:
                    self._shelves.receive(day, self._firm.pop(day))
                if (day,) in ahead:
                    self._follow(ahead[(day,)])
                self._plan_day(day, np.flatnonzero(day < needed_until), edited.get(day), keep_lines)

        plan(range(horizon), keep_lines=True)
        shortages = self._shortages(horizon)
        plan(range(horizon, warehouse.days), keep_lines=False)
        return shortages

    def _follow(self, orders: pl.DataFrame) -> None:
        lane = orders["lane"].to_numpy()
        self._covered[lane] = orders["covers_until"].to_numpy()
        self._is_cut[ranges(self._starts[lane], self._sizes[lane])] = False
        self._is_cut[orders["pairs"].explode().drop_nulls().to_numpy()] = True

    def _plan_day(self, day: int, lane: Ints, edited: list[int] | None, keep_lines: bool) -> None:
        lanes, pairs, warehouse = self._lanes, self._pairs, self._warehouse
        lane = lane[lanes.is_free(lane, day)]
        is_scheduled, may_ask = np.zeros((2, len(lanes.all)), bool)
        is_scheduled[lane] = lanes.next_scheduled(lane, day - 1) == day
        is_due = is_scheduled[lane] | (lanes.next_open(lane, day) > self._covered[lane])
        # A full truck or dock may have left no order on which to note what is still owed.
        due = lane[is_due | self._trucks.capacity.is_limited[lane] if self._trucks else is_due]
        asking = ranges(self._starts[due], self._sizes[due])
        if self._is_cut.any():
            may_ask[lane], may_ask[due] = True, False
            cut = np.flatnonzero(self._is_cut)
            asking = np.sort(np.concatenate([asking, cut[may_ask[pairs.lane[cut]]]]), kind="stable")
        self._is_cut[asking] = False
        if edited:
            asking = np.setdiff1d(asking, edited, assume_unique=True)
        if not keep_lines:
            asking = asking[day < warehouse.needed_until[pairs.group_item[asking]]]
        if not (asking.size or edited):
            return
        self._covered[due] = lanes.next_scheduled(due, day)
        until = np.zeros(len(lanes.all), np.int64)
        until[lane] = lanes.next_free_scheduled(lane, day)

        its_lane = pairs.lane[asking]
        cover_days = until[its_lane] - day
        stock = self._shelves.advance(asking, day)
        demand = self._demand.expected(asking, day, day + cover_days)
        safety = self._rule.store_safety_stock(asking, day, cover_days)
        if self._firm:
            stock = stock + self._usable_arrivals(day, asking, cover_days, safety)
        tops_up = is_scheduled[its_lane] | (self._rule.is_uncertain[asking] & (day == 0))
        wanted = self._rule.transfer_packs(asking, demand, safety, stock, tops_up)
        early = np.zeros_like(wanted)
        if self._trucks:
            early = self._trucks.early(day, asking, wanted, lambda some: self._position(some, day))
        rows = np.flatnonzero(wanted + early)
        asking, wanted, early, cover_days, stock, demand, safety = (
            values[rows] for values in (asking, wanted, early, cover_days, stock, demand, safety)
        )
        group_item, its_lane = pairs.group_item[asking], pairs.lane[asking]
        pack, daily = warehouse.pack[group_item], demand / cover_days
        allowed = wanted + early if day else np.minimum(wanted + early, self._fair_shares(asking))
        allowed, packs = self._load(day, asking, stock, allowed, daily)
        if day == 0:  # later days will be weighed when they come
            sent, saving = np.flatnonzero(packs), np.zeros(len(packs))
            saving[sent] = self._rule.transfer_saving(
                asking[sent], cover_days[sent], (packs * pack)[sent], is_scheduled[its_lane[sent]]
            )
            pays = lanes.gain(its_lane, 0, np.where(packs > wanted, np.inf, saving)) > 0
            if not pays[sent].all():  # what those leave may go to the others
                allowed, packs = self._load(day, asking, stock, allowed * pays, daily)
            wanted *= pays | ~self._rule.is_uncertain[asking]
        self._is_cut[asking[packs < wanted]] = True
        self._shelves.stock[asking] += packs * pack
        warehouse.ship(day, group_item, packs * pack)

        if keep_lines and self._trucks:
            notes = self._trucks.adjustments(day, asking, np.minimum(wanted, allowed), packs)
            self.adjustments += notes
        if keep_lines:
            sent = np.flatnonzero(packs)
            lines = lines_of(
                day,
                pairs.lane[asking[sent]],
                pairs.item[asking[sent]],
                packs[sent],
                cover_days=cover_days[sent],
                demand=demand[sent],
                stock=stock[sent],
                safety_stock=safety[sent],
            )
            has_order = np.zeros(len(lanes.all), bool)
            has_order[pairs.lane[asking[sent]]] = True
            cut = asking[(packs < wanted) & has_order[pairs.lane[asking]]]
            self.lines.append(with_cuts(lines, pairs.lane[cut], pairs.item[cut]))

    def _usable_arrivals(self, day: int, asking: Ints, cover_days: Ints, safety: Ints) -> Ints:
        """Firm arrivals count against the need, but not for the days before they come."""
        total = np.zeros_like(cover_days)
        usable = np.full_like(cover_days, NO_LIMIT)
        for arrival, moves in self._firm.items():
            row = np.minimum(np.searchsorted(asking, moves.place), len(asking) - 1)
            inside = (asking[row] == moves.place) & (arrival - day < cover_days[row])
            row = row[inside]
            after = self._demand.expected(asking[row], arrival, day + cover_days[row])
            usable[row] = np.minimum(usable[row], total[row] + after + safety[row])
            np.add.at(total, row, moves.quantity[inside])
        return np.minimum(usable, total)

    def _fair_shares(self, asking: Ints) -> Ints:
        """What the warehouse has today must serve all stores until each can get new stock."""
        pairs, warehouse = self._pairs, self._warehouse
        most, available = np.full(len(pairs.lane), NO_LIMIT), warehouse.available(0)
        source, supply = warehouse.sku[pairs.group_item], warehouse.next_supply()[pairs.group_item]
        is_asked = np.bincount(source[asking], minlength=len(available)) > 0
        rows = np.flatnonzero((is_asked & (available > 0))[source] & (supply > 0))
        days = self._lanes.next_scheduled(pairs.lane[rows], supply[rows] - 1)
        most[rows] = self._rule.fair_shares(rows, source[rows], available, days)
        return most[asking]

    def _position(self, pairs: Ints, day: int) -> Ints:
        coming = np.zeros_like(self._shelves.stock)
        for moves in self._firm.values():
            np.add.at(coming, moves.place, moves.quantity)
        return self._shelves.advance(pairs, day) + coming[pairs]

    def _load(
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
        group_item = self._pairs.group_item[asking]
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

    def _shortages(self, horizon: int) -> pl.DataFrame:
        shelves, pairs = self._shelves, self._pairs
        shelves.advance(np.arange(len(pairs.lane)), horizon)
        short = np.flatnonzero(shelves.first_short < NEVER)
        lead = self._lanes.lead[pairs.lane[short]]
        return pl.DataFrame(
            {
                "lane": pairs.lane[short],
                "item": pairs.item[short],
                "first_day": shelves.first_short[short] + lead,
                "last_day": shelves.last_short[short] + lead,
                "quantity": to_units(shelves.lost[short]),
            }
        )
