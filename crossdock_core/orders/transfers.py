"""Transfers, day by day: each covers its store's demand until the next one."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Floats, Ints, ranges
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import to_units
from crossdock_core.orders.documents import ADJUSTMENTS, lines_of, with_cuts
from crossdock_core.orders.lanes import Lanes
from crossdock_core.orders.limits.trucks import Trucks
from crossdock_core.orders.loading import Loading
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.policy.interface import OrderRule
from crossdock_core.stock.supply import NEVER, Moves, Shelves


@dataclass(frozen=True)
class Pairs:
    """Item-store pairs, sorted by lane and item."""

    lane: Ints
    item: Ints
    group_item: Ints


@dataclass(frozen=True)
class _Asked:
    """One day's requests, for some `pairs`."""

    pairs: Ints
    stock: Ints
    demand: Ints
    safety: Ints
    cover_days: Ints
    wanted: Ints  # in packs, as are the next two
    allowed: Ints
    packs: Ints
    is_scheduled: Bools


class Transfers:
    """A pair's clock runs its store's lead time ahead, so what ships on a day arrives on it.
    So does the clock of `demand`.

    `released` has the lanes' live orders, with the `pairs` that each left short, and `edited` the
    pairs whose line a planner has fixed on each day. With `any_day`, every pair may ask on its
    first open day, scheduled or not.
    """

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
        released: pl.DataFrame,
        edited: dict[int, list[int]],
        any_day: bool,
    ) -> None:
        self._pairs, self._lanes, self._warehouse = pairs, lanes, warehouse
        self._rule, self._demand, self._trucks, self._edited = rule, demand, trucks, edited
        self._shelves = Shelves(stock, self._demand, -lanes.lead[pairs.lane])
        self._loading = Loading(pairs.group_item, self._shelves, warehouse, trucks)
        shifted = Moves(firm.place, firm.day - lanes.lead[pairs.lane[firm.place]], firm.quantity)
        self._firm = dict(shifted.by_day())
        self._sizes = np.bincount(pairs.lane, minlength=len(lanes.all))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._covered = lanes.covered_until(-1)
        self._needed_until = np.zeros(len(lanes.all), np.int64)
        np.maximum.at(self._needed_until, pairs.lane, warehouse.needed_until[pairs.group_item])
        # Pairs that got less than they asked for ask again on every open day.
        self._is_cut = np.zeros(len(pairs.lane), bool)
        self.lines: list[pl.DataFrame] = []
        self.adjustments = [ADJUSTMENTS.to_frame()]

        self._follow(released.filter(pl.col("day") < 0).sort("day").unique("lane", keep="last"))
        self._is_cut |= any_day
        self._ahead = released.filter(pl.col("day") >= 0).partition_by("day", as_dict=True)
        for day in [day for day in self._firm if day < 0]:
            self._shelves.receive(day, self._firm.pop(day))
        self._today = self._ask(0, is_in_horizon=True)
        self.today = self._weighed(self._today)

    def run(self, horizon: int) -> pl.DataFrame:
        """Plan every day that purchases depend on, and return the shortages within the horizon."""
        for day in range(horizon):
            if asked := self._ask(day, is_in_horizon=True) if day else self._paying(self._today):
                self._send(day, asked)
                self._write(day, asked)
        shortages = self._shortages(horizon)
        for day in range(horizon, self._warehouse.days):
            if asked := self._ask(day, is_in_horizon=False):
                self._send(day, asked)
        return shortages

    def _follow(self, orders: pl.DataFrame) -> None:
        lane = orders["lane"].to_numpy()
        self._covered[lane] = orders["covers_until"].to_numpy()
        self._is_cut[ranges(self._starts[lane], self._sizes[lane])] = False
        self._is_cut[orders["pairs"].explode().drop_nulls().to_numpy()] = True

    def _ask(self, day: int, is_in_horizon: bool) -> _Asked | None:
        lanes, pairs, warehouse = self._lanes, self._pairs, self._warehouse
        if day in self._firm:
            self._shelves.receive(day, self._firm.pop(day))
        if (day,) in self._ahead:
            self._follow(self._ahead[(day,)])
        lane, edited = np.flatnonzero(day < self._needed_until), self._edited.get(day)
        lane = lane[lanes.is_free(lane, day)]
        is_scheduled, may_ask = np.zeros((2, len(lanes.all)), bool)
        is_scheduled[lane] = lanes.next_scheduled(lane, day - 1) == day
        is_due = is_scheduled[lane] | (lanes.next_open(lane, day) > self._covered[lane])
        # A full truck or dock may have left no order on which to note what is still owed.
        due = lane[is_due | self._trucks.capacity.is_limited[lane] if self._trucks else is_due]
        asks = np.zeros(len(lanes.all), bool)
        asks[due], may_ask[lane] = True, True
        asking = np.flatnonzero(
            np.repeat(asks, self._sizes) | (np.repeat(may_ask, self._sizes) & self._is_cut)
        )
        self._is_cut[asking] = False
        if edited:
            asking = np.setdiff1d(asking, edited, assume_unique=True)
        if not is_in_horizon:
            asking = asking[day < warehouse.needed_until[pairs.group_item[asking]]]
        self._covered[due] = lanes.next_scheduled(due, day)
        if not (asking.size or edited):
            return None
        until = np.zeros(len(lanes.all), np.int64)
        until[lane] = lanes.next_free_scheduled(lane, day)

        its_lane = pairs.lane[asking]
        cover_days, is_scheduled = until[its_lane] - day, is_scheduled[its_lane]
        stock = self._shelves.advance(asking, day)
        demand = self._demand.expected(asking, day, day + cover_days)
        safety = self._rule.store_safety_stock(asking, day, cover_days)
        if self._firm:
            stock = stock + self._usable_arrivals(day, asking, cover_days, safety)
        tops_up = is_scheduled if day else is_scheduled | self._rule.is_uncertain[asking]
        allowed = wanted = self._rule.transfer_packs(asking, demand, safety, stock, tops_up)
        if self._trucks:
            allowed = wanted + self._trucks.early(
                day, asking, wanted, lambda some: self._position(some, day)
            )
        rows = np.flatnonzero(allowed)
        asking, stock, demand, safety, cover_days, wanted, allowed = (
            values[rows] for values in (asking, stock, demand, safety, cover_days, wanted, allowed)
        )
        allowed = allowed if day else np.minimum(allowed, self._fair_shares(asking))
        loaded = self._loading.load(day, asking, stock, allowed, demand / cover_days)
        return _Asked(
            asking, stock, demand, safety, cover_days, wanted, *loaded, is_scheduled[rows]
        )

    def _weighed(self, asked: _Asked | None) -> tuple[Ints, int, Floats]:
        """Today's lines, each with its lane and what it saves. Later days will be weighed when
        they come."""
        if not asked:
            return np.zeros(0, np.int64), 0, np.zeros(0)
        sent, saving = np.flatnonzero(asked.packs), np.zeros(len(asked.packs))
        pairs = asked.pairs[sent]
        quantity = asked.packs[sent] * self._warehouse.pack[self._pairs.group_item[pairs]]
        saving[sent] = self._rule.transfer_saving(
            pairs, asked.cover_days[sent], quantity, asked.is_scheduled[sent]
        )
        return (
            self._pairs.lane[asked.pairs],
            0,
            np.where(asked.packs > asked.wanted, np.inf, saving),
        )

    def _paying(self, asked: _Asked | None) -> _Asked | None:
        """Without the shipments that do not pay. What those leave may go to the others."""
        if not asked:
            return None
        pays, allowed, packs = self._lanes.gain(*self.today) > 0, asked.allowed, asked.packs
        if packs[~pays].any():
            daily = asked.demand / asked.cover_days
            allowed, packs = self._loading.load(0, asked.pairs, asked.stock, allowed * pays, daily)
        wanted = asked.wanted * (pays | ~self._rule.is_uncertain[asked.pairs])
        return replace(asked, wanted=wanted, allowed=allowed, packs=packs)

    def _send(self, day: int, asked: _Asked) -> None:
        group_item = self._pairs.group_item[asked.pairs]
        quantity = asked.packs * self._warehouse.pack[group_item]
        self._is_cut[asked.pairs[asked.packs < asked.wanted]] = True
        self._shelves.stock[asked.pairs] += quantity
        self._warehouse.ship(day, group_item, quantity)

    def _write(self, day: int, asked: _Asked) -> None:
        pairs, sent = self._pairs, np.flatnonzero(asked.packs)
        if self._trucks:
            offered = np.minimum(asked.wanted, asked.allowed)
            self.adjustments += self._trucks.adjustments(day, asked.pairs, offered, asked.packs)
        lines = lines_of(
            day,
            pairs.lane[asked.pairs[sent]],
            pairs.item[asked.pairs[sent]],
            asked.packs[sent],
            cover_days=asked.cover_days[sent],
            demand=asked.demand[sent],
            stock=asked.stock[sent],
            safety_stock=asked.safety[sent],
        )
        cut = asked.pairs[asked.packs < asked.wanted]
        self.lines.append(with_cuts(lines, day, pairs.lane[cut], pairs.item[cut]))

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
