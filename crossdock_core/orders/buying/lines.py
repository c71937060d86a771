"""A regular purchase of an item that has offers takes the break that pays. What its supplier cannot
bring, for its capacity or as its offer has ended, goes to the next."""

import numpy as np

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_units
from crossdock_core.orders.adjustments import OVERFLOW
from crossdock_core.orders.buying.needs import Needs, last_sale_day
from crossdock_core.orders.buying.quotes import Extra, Quotes, cheapest
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.stock.supply import NEVER

UNMET = 10  # times its usual price: what a unit costs that a line leaves to another supplier's


class OfferedLines:
    """The arguments `need`, `safety` and `until` are per group item."""

    def __init__(self, inputs: OrderInputs, quotes: Quotes) -> None:
        self.quotes, self._items, self._needs = quotes, inputs.items, Needs(inputs)
        self.has_offers: Bools = np.bincount(quotes.group_item, minlength=inputs.items.height) > 0

    def regular(self, day: int, need: Ints, safety: Ints, until: Ints) -> tuple[Ints, Ints]:
        """Give the regular supplier's quotes that best meet the needs, and their quantities."""
        quotes = self.quotes
        quote = np.flatnonzero(quotes.is_regular & (need[quotes.group_item] > 0))
        days, need = np.full(len(quote), day), need[quotes.group_item[quote]]
        chosen, _, quantity = self._best(quote, days, need, safety, until, is_alone=False)
        return chosen, quantity

    def overflow(self, day: int, needs: Ints, safety: Ints, until: Ints) -> list[Extra]:
        """Buy the rest from others: ordered with the regular line, or sooner to come with it.

        `needs` has a column for each day of arrival, as firm goods may come before a late line.
        """
        quotes, lanes, needs, extras = self.quotes, self.quotes.lanes, needs.copy(), []
        quote = np.flatnonzero(~quotes.is_regular & (needs[quotes.group_item, day] > 0))
        while quote.size:
            lane, row = quotes.lane[quote], quotes.group_item[quote]
            ordered = lanes.order_day(self._items["lane"].to_numpy()[row], day)
            soonest = lanes.soonest_arrival(lane)
            arrival = lanes.last_free(
                lane, np.minimum(lanes.arrival(lane, ordered), day).clip(soonest)
            )
            # Today's transfers are decided, so nothing more may come for them.
            arrival = np.where((arrival == 0) & (day > 0), lanes.next_free(lane, 0), arrival)
            in_time = arrival < until[row]
            late = np.maximum(arrival - day, 0) / (until[row] - day)
            need = needs[row[in_time], arrival[in_time].clip(day)]
            chosen, arrival, quantity = self._best(
                quote[in_time], arrival[in_time], need, safety, until, True, late[in_time]
            )
            if not chosen.size:
                break
            row = quotes.group_item[chosen]
            extras.append(quotes.extra(chosen, arrival, quantity, until[row], OVERFLOW))
            needs[row] -= quantity[:, None]
            lines = quotes.group_item * len(lanes.all) + quotes.lane
            quote = quote[
                (needs[quotes.group_item[quote], day] > 0) & ~np.isin(lines[quote], lines[chosen])
            ]
        return extras

    def _best(
        self,
        quote: Ints,
        day: Ints,
        need: Ints,
        safety: Ints,
        until: Ints,
        is_alone: bool,
        late_share: Floats | float = 0,
    ) -> tuple[Ints, Ints, Ints]:
        """Give one quote for each group item, its day and its quantity. The `need` is per quote."""
        quotes, row = self.quotes, self.quotes.group_item[quote]
        quantity = quotes.quantities(quote, day, need, is_alone)
        surplus = quantity - need
        met = to_units(np.minimum(quantity, need))
        of_surplus = quotes.surplus_cost(quote, surplus, day, until[row])
        cost = met * quotes.price[quote] + of_surplus
        unmet = to_units(need) - met * (1 - late_share)
        # Of several others, each takes what it can, and so the cheapest goes first.
        if is_alone:
            cost += quotes.line_cost[quote] + quotes.supplier_cost[quote]
            cost, unmet = cost / met.clip(1e-9), late_share + 0 * met
            # A large minimum must cost less than the sales that it saves, now and while it lasts.
            saved = need - safety[row] + surplus * quotes.lacking_share[quote]
            pays = of_surplus <= saved / FIXED_PER_UNIT * quotes.sale_worth[quote]
            quantity *= pays | (surplus <= need + quotes.case[quote])
        cost += (unmet + quotes.is_last_resort[quote]) * UNMET * quotes.regular_price[quote]
        # A break, or another supplier's minimum, is not taken on more than will sell in time.
        is_large = (surplus >= quotes.case[quote]) & (quotes.is_break[quote] | is_alone)
        if (rows := np.flatnonzero(is_large)).size:
            sold = self._sold_later(row[rows], day[rows], until[row[rows]])
            quantity[rows] *= surplus[rows] + safety[row[rows]].clip(0) <= sold
        best = cheapest(row, np.where(quantity > 0, cost, np.inf))
        return quote[best], day[best], quantity[best]

    def _sold_later(self, row: Ints, day: Ints, until: Ints) -> Ints:
        """Give what each group item will sell from `until` on, while goods of this `day` last."""
        needs, sku = self._needs, self._items["sku"].to_numpy()[row]
        first, end = np.zeros(needs.size, np.int64), np.full(needs.size, NEVER)
        first[sku] = until
        np.minimum.at(end, sku, last_sale_day(self._items[row], day))
        sold: Ints = needs.sold(needs.pairs_of(sku), first, end)[sku]
        return sold
