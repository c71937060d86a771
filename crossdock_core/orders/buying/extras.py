"""Two kinds of purchase are decided before the regular ones, which then count on them.

A *bridge* comes from a faster supplier, for sales that would be lost before the regular one can
deliver. *Buying ahead* takes the last day of a price for the purchases that would follow it.
"""

from dataclasses import replace

import numpy as np

from crossdock_core.arrays import Floats, Ints, least_by, positions
from crossdock_core.fixed_point import to_units
from crossdock_core.orders.adjustments import AHEAD, BRIDGE
from crossdock_core.orders.buying.needs import Needs, days_to_sell, last_sale_day
from crossdock_core.orders.buying.quotes import LONGEST_DAYS, Extra, Quotes, cheapest
from crossdock_core.orders.inputs import OrderInputs
from crossdock_core.stock.suppliers import usual_delays
from crossdock_core.stock.supply import NEVER, Moves

FARTHEST_RISE = 90  # days; a later one is left to later plans


def with_extras(inputs: OrderInputs) -> OrderInputs:
    """Decide the bridges and what to buy ahead, and add them to the warehouse's supply."""
    if not (quotes := inputs.quotes):
        return inputs
    # Where regions share a sku, the first buys for all.
    firsts = np.unique(inputs.items["sku"].to_numpy(), return_index=True)[1]
    usable = quotes.of(firsts)
    others = usable[~quotes.is_regular[usable] & ~quotes.is_last_resort[usable]]
    lanes, line = inputs.inbound, quotes.sku * NEVER + quotes.lane
    soonest = lanes.soonest_arrival(quotes.lane)
    while bridge := _bridge(inputs, quotes, others, soonest):
        # One may not be enough, for its capacity or its goods' life. The next comes later.
        inputs = _with(inputs, quotes, bridge)
        others = others[np.isin(quotes.sku[others], quotes.sku[bridge.quote])]
        order = np.argsort(line[bridge.quote])
        at = positions(line[bridge.quote][order], line[others])
        same = others[at >= 0]
        soonest[same] = lanes.next_free(quotes.lane[same], bridge.day[order][at[at >= 0]])
    last = quotes.last[usable]
    is_ending = (last >= 0) & (last < np.minimum(quotes.final_day[usable], FARTHEST_RISE))
    ending = usable[is_ending & quotes.is_regular[usable]]
    while ending.size:  # each sku's rises in the order of their days
        sku, last = quotes.sku[ending], quotes.last[ending]
        is_next = last == least_by(sku, last)[sku]
        if ahead := _ahead(inputs, quotes, ending[is_next]):
            inputs = _with(inputs, quotes, ahead)
        ending = ending[~is_next]
    return inputs


def _with(inputs: OrderInputs, quotes: Quotes, extra: Extra) -> OrderInputs:
    old, life = inputs.skus.coming, inputs.items["shelf_life_days"].to_numpy()
    life = life[quotes.group_item[extra.quote]]
    last_day = np.where(life > 0, extra.day + life - 1, NEVER)
    coming = Moves(
        np.append(old.place, quotes.sku[extra.quote]),
        np.append(old.day, extra.day),
        np.append(old.quantity, extra.quantity),
        None if old.last_day is None else np.append(old.last_day, last_day),
    )
    return replace(inputs, skus=replace(inputs.skus, coming=coming), extras=(*inputs.extras, extra))


def _bridge(inputs: OrderInputs, quotes: Quotes, quote: Ints, soonest: Ints) -> Extra | None:
    """Give each sku the bridge that gains most, if any does. It comes on the day it is needed, or
    else on its quote's `soonest`."""
    lanes, items, needs = inputs.inbound, inputs.items, Needs(inputs)
    own = items["lane"].to_numpy()
    # Releasing that day's order must not lengthen the gap. Tomorrow's plan looks a day further.
    regular = least_by(items["sku"].to_numpy(), lanes.next_open(own, lanes.lead[own] - 1))
    quote = quote[soonest[quote] < regular[quotes.sku[quote]]]
    pairs = needs.pairs_of(quotes.sku[quote])
    if not (pairs := pairs[needs.short(pairs, regular) > 0]).size:
        return None
    lost = _lost_by_day(needs, pairs, regular)
    pairs = pairs[lost[needs.skus_of(pairs), -1] > 0]
    if not (is_stocked := inputs.policy.is_stocked(pairs, 0)).any():
        return None
    if not is_stocked.all():
        lost = _lost_by_day(needs, pairs := pairs[is_stocked], regular)
    # It has to catch a store's truck that leaves before the regular goods come.
    skus, last_truck = needs.skus_of(pairs), np.full(needs.size, -1)
    trucks = inputs.outbound.last_open(inputs.lane[pairs], regular[skus] - 1)
    np.maximum.at(last_truck, skus, trucks)
    delay = usual_delays(inputs.master, quotes.rows["supplier"].to_numpy()[quote])
    in_time = soonest[quote] + delay <= last_truck[quotes.sku[quote]]
    quote, delay = quote[in_time], delay[in_time]
    if not quote.size:
        return None
    sku, lane, row = quotes.sku[quote], quotes.lane[quote], quotes.group_item[quote]
    too_soon = lost[sku, soonest[quote] + delay]
    needed = np.minimum((lost[sku] > too_soon[:, None]).argmax(1) - 1, last_truck[sku])
    day = lanes.last_free(lane, (needed - delay).clip(soonest[quote]))
    until = np.minimum(regular[sku], last_sale_day(items[row], day).clip(day))
    gap, worth = lost[sku, until] - too_soon, np.zeros(needs.size)
    quantity = quotes.quantities(quote, day, gap, is_alone=True)
    worth[needs.skus_of(pairs)] = inputs.policy.sale_worth(pairs)
    own_cost = inputs.master.items["unit_cost"].to_numpy()[items["item"].to_numpy()[row]]
    margin = worth[sku] + own_cost - quotes.price[quote] - quotes.holding[quote] * (until - day) / 2
    gain = to_units(np.minimum(quantity, gap)) * margin - quotes.line_cost[quote]
    gain -= quotes.surplus_cost(quote, quantity - gap, day, until)
    is_fresh = items["shelf_life_days"].to_numpy()[row] > 0
    gain -= to_units(quantity - gap).clip(0) * quotes.price[quote] * is_fresh

    # The lines of one order share its cost. No batch cuts a slice, so none can change that.
    slices = items["slice"].to_numpy()
    order = (lane * NEVER + day) * (slices.max() + 1) + slices[row]
    order, is_wanted = np.unique(order, return_inverse=True)[1], (quantity > 0) & (gain > 0)
    lines = cheapest(order * needs.size + sku, np.where(is_wanted, -gain, np.inf))
    riders = np.bincount(order[lines], minlength=order.max() + 1).clip(1)
    net = gain - quotes.supplier_cost[quote] / riders[order]
    best = lines[cheapest(sku[lines], -net[lines])]
    best = best[
        np.bincount(order[best], gain[best])[order[best]] > quotes.supplier_cost[quote[best]]
    ]
    extra = quotes.extra(quote[best], day[best], quantity[best], until[best], BRIDGE)
    return extra if best.size else None


def _lost_by_day(needs: Needs, pairs: Ints, regular: Ints) -> Ints:
    """Give each sku's sales that are lost before each day, until the `regular` supplier comes."""
    days = range(regular[needs.skus_of(pairs)].max() + 1)
    lacking = np.column_stack([needs.lacking(pairs, np.minimum(day, regular)) for day in days])
    lost: Ints = np.maximum.accumulate(lacking.clip(0), axis=1)
    return lost


def _ahead(inputs: OrderInputs, quotes: Quotes, quote: Ints) -> Extra | None:
    """Buy for each later purchase whose goods cost less to hold than the price will rise."""
    lanes, items = inputs.inbound, inputs.items
    lane, row, last = quotes.lane[quote], quotes.group_item[quote], quotes.last[quote]
    day = lanes.last_open(lane, lanes.last_arrival(lane, last)).clip(0)
    days, saving = _paying_days(quotes, quote)
    is_worth = (days > 0) & (day >= lanes.lead[lane]) & lanes.is_free(lane, day)
    quote, lane, row, day, days, saving = (
        each[is_worth] for each in (quote, lane, row, day, days, saving)
    )

    cycle, too_old = items["cycle_days"].to_numpy()[row], day + days_to_sell(items[row])
    pays_until = np.minimum(day + days, last_sale_day(items[row], day))
    until = np.minimum(lanes.next_scheduled(lane, pays_until, cycle), too_old)
    following = lanes.next_scheduled(lane, day, cycle)
    needs, sku, gaps = Needs(inputs), quotes.sku[quote], np.zeros((3, len(quote)), np.int64)
    waiting = np.arange(len(quote))
    while waiting.size:  # one quote of each sku at a time
        now = waiting[np.unique(sku[waiting], return_index=True)[1]]
        pairs, waiting = needs.pairs_of(sku[now]), np.setdiff1d(waiting, now)
        for gap, end in zip(gaps, (day, following, until), strict=True):
            before = np.zeros(needs.size, np.int64)
            before[sku[now]] = end[now]
            gap[now] = needs.lacking(pairs, before)[sku[now]].clip(0)
    need = gaps[2] - gaps[0]
    quantity = quotes.quantities(quote, day, need, is_alone=True)
    saved = to_units(np.minimum(quantity, need) - (gaps[1] - gaps[0]).clip(0)) * saving
    is_scheduled = lanes.is_scheduled(lane, day, cycle)
    gain = saved - (quotes.line_cost + quotes.supplier_cost)[quote] * ~is_scheduled
    gain -= quotes.surplus_cost(quote, quantity - need, day, until).clip(0)
    is_in_time = (quantity - need < quotes.case[quote]) & (quantity > 0)
    best = cheapest(sku, np.where(is_in_time & (gain > 0), -gain, np.inf))
    extra = quotes.extra(quote[best], day[best], quantity[best], until[best], AHEAD)
    return extra if best.size else None


def _paying_days(quotes: Quotes, quote: Ints) -> tuple[Ints, Floats]:
    """Give for how many days after its last each quote, with the holding until then, beats all that
    is offered for as much. Also give what a unit saves on an average one of those days."""
    held = quotes.holding[quote, None] * np.arange(1, LONGEST_DAYS + 1)
    saving = quotes.prices_after(quote, quotes.last[quote]) - quotes.price[quote, None] - held
    pays = np.logical_and.accumulate(np.isfinite(saving) & (saving >= 0), axis=1)
    return pays.sum(1), saving.sum(1, where=pays) / pays.sum(1).clip(1)
