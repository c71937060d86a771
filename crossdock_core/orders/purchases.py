"""Each purchase keeps its item's stock at the warehouse from going negative until the next one."""

import numpy as np
import polars as pl

from crossdock_core.arrays import NO_LIMIT, Bools, Ints, ceil_div, least_by, most_by, sum_by
from crossdock_core.demand.interface import Days
from crossdock_core.orders.adjustments import (
    ADJUSTMENTS,
    BREAK,
    CASES,
    FILLER,
    SETBACKS,
    adjusted,
    allowed_for,
    noted,
)
from crossdock_core.orders.buying.lines import OfferedLines
from crossdock_core.orders.documents import lines_of
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.orders.limits.minimums import Minimums
from crossdock_core.orders.warehouse import Warehouse
from crossdock_core.stock.supply import NEVER, Moves


class Purchases:
    """This buys for the planned transfers, day by day. Its arrays are per group item.

    Each has reserved the warehouse's stock for its transfers up to its `committed` day, so that
    another region's purchase does not count on the same goods.
    """

    def __init__(self, inputs: OrderInputs, warehouse: Warehouse) -> None:
        group_items, self._edited = inputs.items, inputs.edits.days("purchase")
        self._warehouse, self._policy, self._lanes = warehouse, inputs.policy, inputs.inbound
        self._horizon = inputs.horizon
        self._item, self._everyone = group_items["item"].to_numpy(), np.arange(group_items.height)
        self._is_fresh = group_items["shelf_life_days"].to_numpy() > 0
        self.minimums = Minimums(inputs, warehouse)
        self._upcoming = warehouse.supplied_from.copy()
        self._committed = np.zeros_like(self._upcoming)
        # Of the day in hand: the packs, and the demand, stock and safety stock behind them.
        figures = np.zeros((4, group_items.height), np.int64)
        self._packs, self._demand, self._stock, self._safety = figures
        self._bought: list[Ints] = [np.zeros((3, 0), np.int64)]
        self._offered = OfferedLines(inputs, inputs.quotes) if inputs.quotes else None
        self._quote = np.full(group_items.height, -1)  # of the day's line, if its item has offers
        self._own_price = inputs.master.items["unit_cost"].to_numpy()[self._item]
        self._extras = list(inputs.extras)
        self._lines: list[pl.DataFrame] = []
        self._adjustments: list[pl.DataFrame] = []
        self.short_from = np.full(len(warehouse.change), NEVER)  # each sku's first short day

    @property
    def arrivals(self) -> Moves:
        return Moves(*np.hstack(self._bought))

    def run(self) -> None:
        """Decide every purchase of the horizon, but leave alone the lines that a planner fixed."""
        warehouse, upcoming = self._warehouse, self._upcoming
        own_day = warehouse.next_scheduled(self._everyone, upcoming - 1)
        self._commit(self._everyone, own_day)
        while (waiting := np.flatnonzero(upcoming <= warehouse.last_arrival)).size:
            day = int(upcoming[waiting].min())
            today = waiting[upcoming[waiting] == day]
            self._commit(today, np.full(len(today), day))
            self._packs[:], self._quote[:] = 0, -1
            # Groups that share a sku take turns. One that is off its schedule goes first, so that
            # the scheduled one sees its purchase, as it would if that had been released earlier.
            today = today[np.argsort(own_day[today] == day, kind="stable")]
            due, fixed = today, self._edited.get(day, [])
            while today.size:
                _, firsts = np.unique(warehouse.sku[today], return_index=True)
                turn, today = np.sort(today[firsts]), np.delete(today, firsts)
                until = warehouse.next_scheduled(turn, day)
                self._commit(turn, until)
                is_urgent = (warehouse.gain[turn] > 0) & (day == warehouse.supplied_from[turn])
                tops_up = (own_day[turn] == day) | is_urgent
                again, may_buy = until, np.ones(len(turn), bool)
                if warehouse.expiry:
                    again, is_needed = self._next_look(turn, day, until)
                    may_buy = tops_up | is_needed
                safety, lowest, packs = np.zeros((3, len(turn)), np.int64)
                if may_buy.any():
                    safety[may_buy], lowest[may_buy] = self._weigh(turn[may_buy], day)
                    packs = self._policy.purchase_packs(turn, safety, lowest, tops_up) * may_buy
                if (is_fixed := np.isin(turn, fixed)).any():
                    self._give_up(turn[is_fixed], day, again[is_fixed])
                self._buy_as_offered(turn, day, packs * ~is_fixed, safety - lowest, again)
                upcoming[turn], own_day[turn] = again, until
                if expiry := warehouse.expiry:
                    self._give_up_gaps(turn, day, day + expiry.days_usable[warehouse.sku[turn]])
            self._note_terms(day)
            for shipment, gap in self.minimums.shortfalls(day, due, self._packs):
                if (shipment := np.setdiff1d(shipment, fixed)).size:
                    self._meet_minimum(day, shipment, gap)
            self._write(day)
        # No later purchase will serve the remaining transfers of an item that has ended.
        ended = np.flatnonzero(warehouse.final_arrival <= warehouse.last_arrival)
        since = self._committed[ended]
        self._commit(ended, np.full(len(ended), self._horizon).clip(since))
        self._note_shortage(ended, since, self._horizon)

    def _next_look(self, turn: Ints, day: int, until: Ints) -> tuple[Ints, Bools]:
        """Give the day on which to look at these items again, and say which cannot wait for it.

        Between its scheduled days, a fresh item is bought at the last moment.
        """
        warehouse, days = self._warehouse, np.arange(self._warehouse.days)
        tomorrow = self._lanes.next_free(warehouse.lane[turn], day)
        is_fresh = self._is_fresh[turn] & (tomorrow <= warehouse.final_arrival[turn])
        again = np.where(is_fresh, np.minimum(tomorrow, until), until)
        is_short = warehouse.balance(warehouse.sku[turn]) < 0
        return again, ~is_fresh | (is_short & (days >= day) & (days < again[:, None])).any(1)

    def _weigh(self, turn: Ints, day: int) -> tuple[Ints, Ints]:
        """Note the figures. Give the safety stock, and the lowest stock if none is bought."""
        warehouse, days = self._warehouse, np.arange(self._warehouse.days)
        until, lowest = self._committed[turn], self._lowest_from(turn, day)[:, day]
        demand = (warehouse.shipped[turn] * ((days >= day) & (days < until[:, None]))).sum(axis=1)
        # A purchase that is released ahead brings the safety stock of its own days.
        own = self._lanes.next_scheduled(warehouse.lane[turn], day, warehouse.cycle[turn])
        is_released = self._lanes.is_taken(warehouse.lane[turn], own)
        safety = self._safety_stock(
            turn, day, np.where(is_released, np.minimum(own, until), until) - day
        )
        self._demand[turn], self._stock[turn], self._safety[turn] = demand, lowest + demand, safety
        return safety, lowest

    def _lowest_from(self, turn: Ints, day: int) -> Ints:
        """Give the lowest stock from each day on, among the days that this purchase must serve."""
        warehouse, days = self._warehouse, np.arange(self._warehouse.days)
        skus = warehouse.sku[turn]
        ends = most_by(warehouse.sku, self._committed)[skus]
        if warehouse.expiry:  # it cannot serve the days after its own expiry
            ends = np.minimum(ends, day + warehouse.expiry.days_usable[skus])
        balance = np.where(days < ends[:, None], warehouse.balance(skus), NO_LIMIT // 2)
        return np.minimum.accumulate(balance[:, ::-1], axis=1)[:, ::-1]

    def _buy_as_offered(self, turn: Ints, day: int, packs: Ints, need: Ints, again: Ints) -> None:
        """Buy these `packs`, or for an item that has offers, what meets its `need` best."""
        offered, warehouse = self._offered, self._warehouse
        if not (offered and (is_offered := offered.has_offers[turn] & (packs > 0)).any()):
            self._buy(turn, day, packs)
            return
        quotes, rest = offered.quotes, np.zeros_like(self._packs)
        rest[turn] = need * is_offered
        quote, quantity = offered.regular(day, rest, self._safety, self._committed)
        rows = quotes.group_item[quote]
        self._quote[rows], self.minimums.price[rows] = quote, quotes.price[quote]
        self._buy(turn, day, packs * ~is_offered)
        self._buy(rows, day, quantity // warehouse.pack[rows])
        rest[rows] -= quantity
        if (is_short := rest[turn] > 0).any():
            self._buy_elsewhere(offered, turn[is_short], day, rest[turn[is_short]])
            self._give_up(turn[is_short], day, again[is_short])

    def _buy_elsewhere(self, offered: OfferedLines, short: Ints, day: int, need: Ints) -> None:
        """Buy from other suppliers what the regular one does not bring."""
        warehouse, lowest, lacking = self._warehouse, self._lowest_from(short, day), need[:, None]
        needs = np.zeros_like(warehouse.shipped)
        needs[short] = lacking - (lowest - lowest[:, [day]]).clip(0, lacking)
        for extra in offered.overflow(day, needs, self._safety, self._committed):
            rows = offered.quotes.group_item[extra.quote]
            warehouse.buy(rows, extra.day, extra.quantity // warehouse.pack[rows])
            self._bought.append(np.array([warehouse.sku[rows], extra.day, extra.quantity]))
            self._extras.append(extra)

    def _buy(self, group_item: Ints, day: int, packs: Ints) -> None:
        self._packs[group_item] += packs
        if self._offered and (rows := np.flatnonzero(self._quote[group_item] >= 0)).size:
            quantity = packs[rows] * self._warehouse.pack[group_item[rows]]
            self._offered.quotes.use(self._quote[group_item[rows]], day, quantity)
        self._warehouse.buy(group_item, day, packs)

    def _meet_minimum(self, day: int, shipment: Ints, gap: float) -> None:
        """Deal with a shipment below its minimum: wait a day, fill it up, or buy elsewhere."""
        warehouse, minimums = self._warehouse, self.minimums
        lines = shipment[self._packs[shipment] > 0]
        spare = self._lowest_from(lines, day)[:, day] - self._safety[lines]
        if lines.size and (spare >= (self._packs * warehouse.pack)[lines]).all():
            self._buy(lines, day, -self._packs[lines])  # another region's filler covers them
            return
        tomorrow = self._lanes.next_open(warehouse.lane[lines], day)
        until = np.minimum(tomorrow, self._committed[lines])
        is_unmet = False
        if not minimums.can_wait(day, lines, self._packs, self._safety, until):
            filler = minimums.filler(day, shipment, self._packs, self._committed, gap)
            if filler is not None and minimums.pays(
                day, shipment, self._packs, filler, self._committed
            ):
                self._weigh(shipment[(filler > 0) & (self._packs[shipment] == 0)], day)
                self._buy(shipment, day, filler)
                self._note(day, shipment, filler, FILLER)
                return
            is_unmet = filler is None
            until = until if is_unmet else self._committed[lines]
        self._buy(lines, day, -self._packs[lines])
        if is_unmet and self._offered and (short := lines[self._quote[lines] >= 0]).size:
            need = self._safety[short] - self._lowest_from(short, day)[:, day]
            self._buy_elsewhere(self._offered, short, day, need.clip(0))
        self._upcoming[lines] = until
        self._give_up(lines, day, until)

    def _give_up_gaps(self, turn: Ints, day: int, expiry: Ints) -> None:
        """Give up the days between the `expiry` of today's goods and any group's next purchase."""
        warehouse, upcoming = self._warehouse, self._upcoming
        will_buy = np.where(upcoming <= warehouse.last_arrival, upcoming, NEVER)
        until = np.minimum(upcoming[turn], least_by(warehouse.sku, will_buy)[warehouse.sku[turn]])
        self._give_up(turn[expiry < until], day, until[expiry < until])

    def _give_up(self, lines: Ints, day: int, until: Ints) -> None:
        """Give up the transfers that will go without, so that no later purchase buys for them.

        What comes before `until`, though late, is still sent on.
        """
        warehouse, lacking = self._warehouse, self._note_shortage(lines, day, until)
        in_the_end = lacking[np.arange(len(lines)), until.clip(1, warehouse.days) - 1]
        lacking = np.minimum(np.maximum.accumulate(lacking, axis=1), in_the_end[:, None])
        warehouse.change[warehouse.sku[lines]] += np.diff(lacking, prepend=0)

    def _note_shortage(self, lines: Ints, first: Days, end: Days) -> Ints:
        """Note from when these lines' skus lack something in a span, and give how much by day."""
        days, skus = np.arange(self._warehouse.days), self._warehouse.sku[lines]
        inside = (days >= np.reshape(first, (-1, 1))) & (days < np.reshape(end, (-1, 1)))
        lacking: Ints = (-self._warehouse.balance(skus) * inside).clip(0)
        np.minimum.at(self.short_from, skus, np.where(lacking > 0, days, NEVER).min(axis=1))
        return lacking

    def _commit(self, group_item: Ints, until: Ints) -> None:
        warehouse, days = self._warehouse, np.arange(self._warehouse.days)
        sign = (days < until[:, None]).astype(np.int8) - (days < self._committed[group_item, None])
        np.subtract.at(
            warehouse.change, warehouse.sku[group_item], warehouse.shipped[group_item] * sign
        )
        self._committed[group_item] = until

    def _safety_stock(self, turn: Ints, day: int, cover_days: Ints) -> Ints:
        """Give each sku's safety stock, added up over the groups that share it."""
        sku = self._warehouse.sku
        cover = np.zeros(len(self._warehouse.change), np.int64)
        cover[sku[turn]] = cover_days
        sharing = np.flatnonzero(cover[sku])
        own = self._policy.warehouse_safety_stock(sharing, day, cover[sku[sharing]])
        total: Ints = sum_by(sku[sharing], own, len(cover))[sku[turn]]
        return total

    def _write(self, day: int) -> None:
        warehouse, bought = self._warehouse, np.flatnonzero(self._packs)
        bought = bought[np.argsort(warehouse.lane[bought], kind="stable")]
        packs, pack = self._packs[bought], warehouse.pack[bought]
        days = np.full_like(bought, day)
        self._bought.append(np.array([warehouse.sku[bought], days, packs * pack]))
        if (allowance := self._policy.for_setbacks[bought]).any():
            self._note(
                day, bought, allowed_for(packs, pack, self._need(bought), allowance), SETBACKS
            )
        lines = {
            "day": days,
            "lane": warehouse.lane[bought],
            "item": self._item[bought],
            "packs": packs,
            "cover_days": self._committed[bought] - day,
            "demand": self._demand[bought],
            "stock": self._stock[bought],
            "safety_stock": self._safety[bought],
        }
        self._lines.append(pl.DataFrame(lines))

    def _need(self, lines: Ints) -> Ints:
        return self._demand[lines] + self._safety[lines] - self._stock[lines]

    def _note(self, day: int, lines: Ints, packs: Ints, cause: str) -> None:
        lane, item = self._warehouse.lane[lines], self._item[lines]
        self._adjustments.append(adjusted(day, lane, item, packs, cause=cause))

    def _note_terms(self, day: int) -> None:
        """Note the packs that a price break or a case has added to the day's lines."""
        bought = np.flatnonzero(self._packs)
        pack, case = self._warehouse.pack[bought], self._policy.item_case[bought]
        is_quoted = self._quote[bought] >= 0
        if (case > pack).any() or is_quoted.any():
            more = self._packs[bought] - ceil_div(self._need(bought), pack)
            is_case = more * pack < case
            is_cheaper = is_quoted & (self.minimums.price[bought] < self._own_price[bought])
            self._note(day, bought, more.clip(0) * is_case, CASES)
            self._note(day, bought, more * (is_cheaper & ~is_case), BREAK)

    def finished(self) -> tuple[list[pl.DataFrame], pl.DataFrame]:
        """Give each day's `lines_of` that are ordered within the horizon, and their notes."""
        lines, adjustments = list(self._lines), list(self._adjustments)
        for extra in self._extras:
            lines.append(extra.lines)
            whole = extra.lines.with_columns(cause=pl.lit(extra.cause), enough=None)
            adjustments.append(ADJUSTMENTS.of(whole).cast(ADJUSTMENTS))
        notes = noted(adjustments, self._policy.master)
        if not lines:
            return [], notes
        rows, key = pl.concat(lines, how="diagonal"), ["day", "lane", "item"]
        if self._extras:
            rows = rows.group_by(key).agg(pl.exclude("cover_days").sum(), pl.max("cover_days"))
        ordered = self._lanes.order_day(rows["lane"].to_numpy(), rows["day"].to_numpy())
        days = rows.filter(ordered < self._horizon).sort(key).partition_by("day")
        return [
            lines_of(day["day"][0], **{c.name: c.to_numpy() for c in day.drop("day")})
            for day in days
        ], notes
