"""Transfers are planned day by day, and each covers its store's demand until the next one."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Ints, positions, ranges
from crossdock_core.fixed_point import to_units
from crossdock_core.orders.adjustments import CLEARED, DOUBT, NOTES, adjusted, allowed_for, noted
from crossdock_core.orders.clearing import about_to_expire
from crossdock_core.orders.documents import lines_of, with_cuts
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.orders.lanes import Lines
from crossdock_core.orders.loading import Requests, load_trucks
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.stock.supply import NEVER, Shelves


class Transfers:
    """This plays the coming days: the stores ask, the warehouse ships, and the shelves sell.

    Each shelf's calendar is shifted by its lead time, so that goods arrive on it on the numbered
    day on which they ship.
    """

    def __init__(self, inputs: OrderInputs, warehouse: Warehouse) -> None:
        self._inputs, self.warehouse, lanes = inputs, warehouse, inputs.outbound
        lead = lanes.lead[inputs.lane]
        self._shelves = Shelves(inputs.shelves.earlier(lead), inputs.policy.demand, -lead)
        self._sizes = np.bincount(inputs.lane, minlength=len(lanes.all))
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._needed_until = np.zeros(len(lanes.all), np.int64)
        np.maximum.at(self._needed_until, inputs.lane, warehouse.needed_until[inputs.group_item])
        self._edited = inputs.edits.days("transfer")
        self._covered = lanes.covered_until(-1)
        # A full truck or dock may leave no order on which to note what is owed, so these ask daily.
        self._is_limited = inputs.trucks.capacity.is_limited if inputs.trucks else lanes.all < 0
        # Pairs that got less than they asked for ask again on every open day.
        self._is_cut = np.full(len(inputs), inputs.any_day)
        if not inputs.any_day:
            self._is_cut[self._cut_pairs(lanes.latest_live(-1))] = True
        self._for_doubt = inputs.missing + inputs.policy.for_doubt  # until its first transfer
        self._cleared = np.zeros_like(self._for_doubt, shape=len(inputs) * bool(warehouse.expiry))
        self.lines: list[pl.DataFrame] = []
        self.notes = [NOTES.empty()]

    def run(self, today: Requests | None, pays: Bools) -> pl.DataFrame:
        """Send those of today's requests whose shipment `pays`, and plan all the later days.

        Purchases depend on days beyond the horizon, so those are played too, but not written.
        Give the shortages within the horizon.
        """
        horizon = self._inputs.horizon
        for day in range(horizon):
            if asked := self.ask(day) if day else today and self._paying(today, pays):
                self._send(asked)
                self._write(asked)
        shortages = self._shortages()
        for day in range(horizon, self.warehouse.needed_until.max()):
            if asked := self.ask(day):
                self._send(asked)
        return shortages

    def ask(self, day: int) -> Requests | None:
        """Move on to this day, and find the packs that each store should get on it."""
        inputs, lanes, policy = self._inputs, self._inputs.outbound, self._inputs.policy
        self._shelves.receive(day)
        pairs, lane = self._who_asks(day)
        if not (pairs.size or day in self._edited):
            return None
        until, is_scheduled = np.zeros_like(lanes.all), np.zeros(len(lanes.all), bool)
        until[lane] = lanes.next_free_scheduled(lane, day)
        is_scheduled[lane] = lanes.is_scheduled(lane, day)
        cover_days, is_scheduled = until[inputs.lane[pairs]] - day, is_scheduled[inputs.lane[pairs]]
        usual = lanes.next_scheduled(lanes.all, day)
        if (usual < until).any():  # a pair that can order on any day need only reach its next one
            usual = usual[inputs.lane[pairs]] - day
            asks_daily = policy.is_uncertain(pairs) | self._is_limited[inputs.lane[pairs]]
            cover_days = np.where(asks_daily, usual, cover_days)

        stock = on_shelf = self._shelves.sell(pairs, day)
        life = np.broadcast_to(NEVER, len(pairs))
        if self._shelves.lots:
            life = self._life_on_arrival(pairs, day)
            cover_days = np.minimum(cover_days, life.clip(1))
            stock = stock - self._shelves.unsold(pairs, day + cover_days)
        demand = inputs.policy.demand.expected(pairs, day, day + cover_days)
        safety = policy.store_safety_stock(pairs, day, cover_days, life)
        if self._shelves.coming and pairs.size:
            stock = stock + self._usable_arrivals(day, pairs, cover_days, safety)
        tops_up = is_scheduled if day else is_scheduled | policy.is_uncertain(pairs)
        wanted = policy.transfer_packs(pairs, demand, safety, stock, tops_up)
        rows = np.flatnonzero(~is_scheduled)
        if (rows := rows[self._is_small(pairs[rows], day)]).size:
            wanted[rows] *= self._runs_low(pairs[rows], day, stock[rows])
        offered = wanted = wanted * (life > 0)
        if inputs.trucks:
            offered = wanted + inputs.trucks.early(day, pairs, wanted, partial(self._position, day))

        if not day and self.warehouse.expiry:
            more = about_to_expire(inputs, self.warehouse, pairs, offered, on_shelf, life)
            self._cleared[pairs], offered = more, offered + more

        rows = np.flatnonzero(offered)
        pairs, offered = pairs[rows], offered[rows]
        offered = offered if day else np.minimum(offered, self._fair_shares(pairs))
        asked = Requests(
            day,
            pairs,
            inputs.group_item[pairs],
            on_shelf[rows],
            stock[rows],
            demand[rows],
            safety[rows],
            cover_days[rows],
            life[rows],
            is_scheduled[rows],
            wanted[rows],
            offered=offered,
            packs=offered,
        )
        return load_trucks(asked, offered, self.warehouse, inputs.trucks)

    def _life_on_arrival(self, pairs: Ints, day: int) -> Ints:
        """Give the days of sale left. Only today's goods have a known age at the warehouse."""
        inputs = self._inputs
        life, age = (
            inputs.items[n].to_numpy()[inputs.group_item[pairs]] for n in ("shelf_life_days", "age")
        )
        return np.where(
            life > 0, life - age * (day == 0) - inputs.outbound.lead[inputs.lane[pairs]], NEVER
        )

    def _who_asks(self, day: int) -> tuple[Ints, Ints]:
        """Give the pairs that ask on this day, and the lanes that are open for an order."""
        inputs, lanes = self._inputs, self._inputs.outbound
        if (released := np.flatnonzero(lanes.live["day"].to_numpy() == day)).size:
            lane, reach = (lanes.live[n].to_numpy()[released] for n in ("lane", "covers_until"))
            self._covered[lane] = reach
            self._is_cut[ranges(self._starts[lane], self._sizes[lane])] = False
            self._is_cut[self._cut_pairs(released)] = True
        lane = np.flatnonzero(day < self._needed_until)
        lane = lane[lanes.is_free(lane, day)]
        is_due = lanes.is_scheduled(lane, day)
        is_due |= lanes.next_open(lane, day) > self._covered[lane]
        due = lane[is_due | self._is_limited[lane]]
        self._covered[due] = lanes.next_scheduled(due, day)
        asks, may_ask = np.zeros((2, len(lanes.all)), bool)
        asks[due], may_ask[lane] = True, True
        asks, may_ask = (np.repeat(each, self._sizes) for each in (asks, may_ask))
        asks |= may_ask & self._is_cut
        self._is_cut &= ~asks
        if inputs.policy.max_stock is not None or self._shelves.lots:
            others = np.flatnonzero(may_ask & ~asks)
            asks[others] = self._is_small(others, day)
        asks[self._edited.get(day, [])] = False
        pairs = np.flatnonzero(asks)
        if day >= inputs.horizon:
            pairs = pairs[day < self.warehouse.needed_until[inputs.group_item[pairs]]]
        return pairs, lane

    def _is_small(self, pairs: Ints, day: int) -> Bools:
        """Say which shelves are too small for their cycle, and so need transfers in between."""
        inputs = self._inputs
        return inputs.policy.is_shelf_small(pairs, day, inputs.outbound.cycle[inputs.lane[pairs]])

    def _runs_low(self, pairs: Ints, day: int, stock: Ints) -> Bools:
        """Say which pairs cannot wait for their next open day."""
        policy = self._inputs.policy
        days = self._inputs.outbound.next_open(self._inputs.lane[pairs], day) - day
        needed = policy.demand.expected(pairs, day, day + days)
        return stock < needed + policy.store_safety_stock(pairs, day, days)

    def weigh(self, today: Requests | None) -> Lines:
        """Find what today's lines save. Later days will be weighed when they come."""
        if not today:
            return np.zeros(0, np.int64), 0, np.zeros(0)
        sent, saving = np.flatnonzero(today.packs), np.zeros(len(today.packs))
        quantity = today.packs[sent] * self.warehouse.pack[today.group_item[sent]]
        saving[sent] = self._inputs.policy.transfer_saving(
            today.pairs[sent],
            today.cover_days[sent],
            quantity,
            today.is_scheduled[sent],
            today.stock[sent],
            today.life[sent],
        )
        saving[today.packs > today.wanted] = np.inf
        return self._inputs.lane[today.pairs], 0, saving

    def _paying(self, asked: Requests, pays: Bools) -> Requests:
        """Drop the shipments that do not pay. What those leave may go to the others."""
        if asked.packs[~pays].any():
            asked = load_trucks(asked, asked.offered * pays, self.warehouse, self._inputs.trucks)
        is_owed = pays | ~self._inputs.policy.is_uncertain(asked.pairs)
        return replace(asked, wanted=asked.wanted * is_owed)

    def _send(self, asked: Requests) -> None:
        quantity = asked.packs * self.warehouse.pack[asked.group_item]
        self._is_cut[asked.pairs[asked.packs < asked.wanted]] = True
        self._shelves.put(asked.pairs, quantity, asked.day + asked.life - 1)
        self.warehouse.ship(asked.day, asked.group_item, quantity)

    def _write(self, asked: Requests) -> None:
        inputs, day, sent = self._inputs, asked.day, np.flatnonzero(asked.packs)
        adjustments = []
        if inputs.trucks:
            offered = np.minimum(asked.wanted, asked.offered)
            adjustments += inputs.trucks.adjustments(day, asked.pairs, offered, asked.packs)
        names = day, inputs.lane[asked.pairs], inputs.item[asked.pairs]
        cleared = np.zeros_like(asked.packs)
        if not day and self._cleared.any():
            cleared = (asked.packs - asked.wanted).clip(0, self._cleared[asked.pairs])
            adjustments.append(adjusted(*names, cleared, cause=CLEARED))
        if (allowance := self._for_doubt[asked.pairs]).any():
            need, pack = asked.demand + asked.safety - asked.stock, inputs.policy.pack[asked.pairs]
            more = allowed_for(asked.packs, pack, need, allowance) * (cleared == 0)
            adjustments.append(adjusted(*names, more, cause=DOUBT))
            self._for_doubt[asked.pairs[sent]] = 0
        self.notes.append(noted(adjustments, inputs.master))
        lines = lines_of(
            day,
            inputs.lane[asked.pairs[sent]],
            inputs.item[asked.pairs[sent]],
            asked.packs[sent],
            cover_days=asked.cover_days[sent],
            demand=asked.demand[sent],
            stock=asked.stock[sent],
            safety_stock=asked.safety[sent],
        )
        cut = asked.pairs[asked.packs < asked.wanted]
        self.lines.append(with_cuts(lines, day, inputs.lane[cut], inputs.item[cut]))

    def _cut_pairs(self, released: Ints) -> Ints:
        """Give the pairs that these rows of the lanes' live orders left short."""
        inputs, orders = self._inputs, self._inputs.outbound.live["lane", "cut_item_ids"][released]
        items = inputs.master.items["item_id", "item"]
        cuts = orders.explode("cut_item_ids").join(
            items, left_on="cut_item_ids", right_on="item_id"
        )
        wanted = cuts["lane"].to_numpy() * items.height + cuts["item"].to_numpy()
        pairs = positions(inputs.lane * items.height + inputs.item, wanted)
        return pairs[pairs >= 0]

    def _usable_arrivals(self, day: int, asking: Ints, cover_days: Ints, safety: Ints) -> Ints:
        """Give the firm arrivals that lower the need. One cannot meet demand from before its
        day."""
        total = np.zeros_like(cover_days)
        usable = np.full_like(cover_days, NO_LIMIT)
        for arrival, moves in self._shelves.coming.items():
            row = np.minimum(np.searchsorted(asking, moves.place), len(asking) - 1)
            inside = (asking[row] == moves.place) & (arrival - day < cover_days[row])
            row = row[inside]
            after = self._inputs.policy.demand.expected(asking[row], arrival, day + cover_days[row])
            usable[row] = np.minimum(usable[row], total[row] + after + safety[row])
            np.add.at(total, row, moves.quantity[inside])
        return np.minimum(usable, total)

    def _fair_shares(self, asking: Ints) -> Ints:
        """Limit each pair's packs, as today's stock must serve all stores until more arrives."""
        inputs, warehouse = self._inputs, self.warehouse
        most, available = np.full(len(inputs.lane), NO_LIMIT), warehouse.available(0)
        source = warehouse.sku[inputs.group_item]
        supply = warehouse.next_supply()[inputs.group_item]
        is_asked = np.bincount(source[asking], minlength=len(available)) > 0
        rows = np.flatnonzero((is_asked & (available > 0))[source] & (supply > 0))
        days = inputs.outbound.next_scheduled(inputs.lane[rows], supply[rows] - 1)
        most[rows] = inputs.policy.fair_shares(rows, source[rows], available, days)
        return most[asking]

    def _position(self, day: int, pairs: Ints) -> Ints:
        coming = np.zeros_like(self._shelves.stock)
        for moves in self._shelves.coming.values():
            np.add.at(coming, moves.place, moves.quantity)
        return self._shelves.sell(pairs, day) + coming[pairs]

    def _shortages(self) -> pl.DataFrame:
        shelves, inputs = self._shelves, self._inputs
        shelves.sell(np.arange(len(inputs)), inputs.horizon)
        short = np.flatnonzero(shelves.first_short < NEVER)
        lead = inputs.outbound.lead[inputs.lane[short]]
        return pl.DataFrame(
            {
                "lane": inputs.lane[short],
                "item": inputs.item[short],
                "first_day": shelves.first_short[short] + lead,
                "last_day": shelves.last_short[short] + lead,
                "quantity": to_units(shelves.lost[short]),
            }
        )
