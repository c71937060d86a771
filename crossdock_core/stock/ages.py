"""Fresh stock gets its dates from `lots`, or else from last night's and all that has moved since.

The dates never decide how much there is. They are fitted to the stock, and say what has expired.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Ints, ranges, sum_by
from crossdock_core.dates import epoch_days
from crossdock_core.demand.interface import Demand
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed
from crossdock_core.frames import PROJECTIONS
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.schedule.plan import Plan
from crossdock_core.stock.ledger import REPLAYED_DAYS, Ledger
from crossdock_core.stock.lots import MOST_LOTS, NEVER, Lots
from crossdock_core.stock.supply import Moves, Projection, Selling, Supply

FORESEEN_DAYS = 182  # stock that expires later than this is left to the rule for excess
# A place's stored `ages` are one list, whose days count from 1970. This layout is kept for good.
_AGE, _EXPIRED, _EXPIRED_ON = range(3)
_LAST_DAYS, _UNITS = slice(3, 3 + MOST_LOTS), slice(3 + MOST_LOTS, 3 + 2 * MOST_LOTS)


@dataclass(frozen=True)
class Books:
    """This is what is known of each place's stock, leaving aside that some of it expires."""

    first_day: Ints  # from which a place with no dates yet is rolled forward
    start: Ints  # before which its moves are in its stock
    counted_on: Ints
    counted: Ints
    seen_on: Ints  # when somebody last looked at it, or else the day of that count
    moves: Moves  # past and coming
    amended: Moves  # those of them that amend others
    selling: Selling
    stock: Ints  # on the plan date
    missing: Ints  # of that


@dataclass(frozen=True)
class Aged:
    supply: Supply  # without what has expired
    expired: Ints  # by place, as are the next three
    age: Ints  # in days, of what its warehouse ships today
    is_sold_out: Bools  # yesterday left next to nothing, not even to throw away
    stored: pl.Series  # for the next night

    @classmethod
    def of_goods_that_keep(cls, supply: Supply, is_sold_out: Bools) -> "Aged":
        nothing = np.zeros_like(supply.stock)
        stored = pl.repeat(None, len(nothing), dtype=PROJECTIONS["ages"], eager=True)
        return cls(supply, nothing, nothing, is_sold_out, stored)


def aged(books: Books, index: PairIndex, ledger: Ledger, master: MasterData) -> Aged:
    """Date the stock of the plan date, and all that is coming."""
    life = master.items["shelf_life_days"].fill_null(0).to_numpy()[index.item]
    sku = np.unique(index.sku, return_inverse=True)[1]
    lead = np.append(master.stores["lead_days"], [0] * master.warehouses.height)[index.location]
    lots, since, age, is_listed = _last_known(books, index, ledger, life, sku)
    fresh, depots = np.flatnonzero(life), np.flatnonzero(life * ~index.is_store)

    # Play the warehouses' past days, to learn how old the goods of each transfer were as it left.
    moves = _netted(books.moves, books.amended)
    place, leaves = moves.place, moves.day - lead[moves.place]
    is_transfer, is_new = index.is_store[place], (life[place] > 0) & (moves.day >= since[place])
    last_day = leaves + life[place] - 1
    for day in np.unique(leaves[is_new & (leaves < 0)]).tolist():
        lots.expire(depots, day)
        today = moves[is_new & ~is_transfer & (leaves == day)]
        came, left = (sum_by(today.place, (today.quantity * s).clip(0), len(life)) for s in (1, -1))
        busy, drawn = np.flatnonzero(came), np.flatnonzero(left)
        lots.put(busy, came[busy], day + life[busy] - 1)
        newest = day + life[drawn] - 1
        age[sku[drawn]] = newest - lots.mean_last_day(drawn, left[drawn], newest)
        lots.take(drawn, left[drawn])
        last_day -= age[sku[place]] * (is_transfer & (leaves == day) & (moves.day < 0))
    last_day -= age[sku[place]] * (is_transfer & (leaves < 0) & (moves.day >= 0))

    # Play the stores' past days with those dates, and then fit all lots to the books.
    past = replace(moves, last_day=last_day)[is_new & is_transfer & (moves.day < 0)]
    stock = index.spread(fresh, lots.total(fresh), 0)
    shelves = Projection(Supply(stock, past, lots), books.selling, since, index.is_store)
    stores = np.flatnonzero(life * index.is_store)
    shelves.receive(-1)
    shelves.sell(stores, np.maximum(shelves.today[stores], -1))
    before = shelves.stock.copy()
    shelves.sell(stores, 0)
    sold = books.selling(np.arange(len(life)), -1, 0)
    is_sold_out = before - sold < FIXED_PER_UNIT + 2 * books.missing  # twice that is still likely
    # A count of this morning speaks for itself.
    is_sold_out = np.where(life > 0, is_sold_out & (books.seen_on < 0), books.stock == 0)
    lots.expire(fresh, 0)
    _fit(lots, fresh, books.stock[fresh].clip(0), life[fresh])
    # Units that a later count has found were not as old as we thought.
    found = lots.expired * (lots.expired_on < books.seen_on[fresh]) * ~is_listed[fresh]
    lots.expired[:] -= found
    lots.put(fresh, found, found * 0)
    stored = _stored(lots, fresh, age[sku[fresh]], index)

    # Take off what has expired or is missing, and date today's transfers by what is left.
    expired = index.spread(fresh, lots.expired, 0)
    lots.take(fresh, (books.missing - expired)[fresh].clip(0))
    stock = books.stock - np.maximum(books.missing, expired)
    everywhere = np.arange(len(life))
    pace = sum_by(sku, books.selling(everywhere, 0, 1), len(age))[sku[depots]]
    pack = to_fixed(master.items["pack_size"].to_numpy()[index.item[depots]])
    newest, age = life[depots] - 1, np.zeros_like(age)
    age[sku[depots]] = newest - lots.mean_last_day(depots, np.maximum(pace, pack), newest)
    last_day -= age[sku[place]] * (is_transfer & (leaves == 0))
    coming = replace(moves, last_day=last_day)[moves.day >= books.start.clip(0)[place]]
    return Aged(Supply(stock, coming, lots), expired, age[sku], is_sold_out, stored)


def _netted(moves: Moves, amended: Moves) -> Moves:
    """Add up the moves of each place and day that has an amendment, which undoes some of them."""
    keys, of_amended = ((m.place << 32) + m.day for m in (moves, amended))
    is_amended = np.isin(keys, of_amended)
    _, first, which = np.unique(keys[is_amended], return_index=True, return_inverse=True)
    quantity = moves.quantity * ~is_amended
    quantity[np.flatnonzero(is_amended)[first]] = sum_by(
        which, moves.quantity[is_amended], len(first)
    )
    return replace(moves, quantity=quantity)[quantity != 0]


def _last_known(
    books: Books, index: PairIndex, ledger: Ledger, life: Ints, sku: Ints
) -> tuple[Lots, Ints, Ints, Bools]:
    """Give the lots of some earlier day, that day, the age at which each sku then left, and which
    places have their lots from the table."""
    lots, since, age = Lots.none(life > 0), books.first_day.clip(max=0), np.zeros_like(sku)
    listed = index.numbered(ledger.lots).sort("pair", "expires_on", "quantity")
    listed = listed.filter(life[listed["pair"].to_numpy()] > 0)
    is_listed = np.isin(np.arange(len(life)), listed["pair"]) & (books.counted_on > -NEVER)
    since[is_listed] = books.counted_on[is_listed].clip(max=0)

    old = ledger.projections.drop_nulls("ages")
    at = index.find(old)
    then = old["planned_on"].to_numpy() - index.plan_day[at]
    values = _unpacked(old["ages"])
    is_usable = (then <= 0) & (life[at] > 0)
    np.maximum.at(age, sku[at[is_usable]], values[is_usable, _AGE])
    # Lots are read anew while the orders since their count are kept, and after that carried on.
    is_absorbed = old["counted_on"].to_numpy() - index.plan_day[at] == books.counted_on[at]
    is_usable &= ~is_listed[at] | (is_absorbed & (books.counted_on[at] < -REPLAYED_DAYS))
    at, values, today = at[is_usable], values[is_usable], index.plan_day[at[is_usable]]
    rows, since[at] = lots.row[at], then[is_usable]
    lots.expired[rows], lots.expired_on[rows] = values[:, _EXPIRED], values[:, _EXPIRED_ON] - today
    lots.last_day[rows] = values[:, _LAST_DAYS] - today[:, None]
    lots.units[rows] = values[:, _UNITS]

    is_read = is_listed & ~index.spread(at, True, False)
    for turn in listed.with_columns(turn=pl.int_range(pl.len()).over("pair")).partition_by("turn"):
        place = turn["pair"].to_numpy()
        quantity = to_fixed(turn["quantity"].to_numpy()) * is_read[place]
        lots.put(place, quantity, epoch_days(turn["expires_on"]) - index.plan_day[place])
    new = np.setdiff1d(np.flatnonzero(life), at)
    _fit(lots, new, books.counted[new], life[new], since[new])
    return lots, since, age, is_listed


def _fit(lots: Lots, places: Ints, stock: Ints, life: Ints, day: Ints | int = 0) -> None:
    """Make the lots add up to the `stock`. The oldest go, and a surplus has half its life left."""
    rows = lots.row[places]
    surplus = stock - lots.total(places) - lots.expired[rows]
    thrown_away = np.minimum((-surplus).clip(0), lots.expired[rows])
    lots.expired[rows] -= thrown_away
    lots.take(places, (-surplus - thrown_away).clip(0))
    lots.put(places, surplus.clip(0), day + life // 2)


def _stored(lots: Lots, fresh: Ints, age: Ints, index: PairIndex) -> pl.Series:
    """Give each place's `ages` for the next night, or null if its goods keep."""
    today = index.plan_day[fresh]
    dates = lots.expired_on + today, lots.last_day + today[:, None]
    rows = pl.Series(np.column_stack([age, lots.expired, *dates, lots.units])).arr.to_list()
    return rows.gather(pl.Series(lots.row).replace(-1, None))


def _unpacked(stored: pl.Series) -> Ints:
    """Turn stored `ages`, none of them null, into a row for each place."""
    return stored.explode().drop_nulls().to_numpy().reshape(-1, _UNITS.stop)


def already_expired(stored: pl.Series) -> Ints:
    """Give the units that had expired, and were still on the books, when these were stored."""
    return _unpacked(stored)[:, _EXPIRED]


def past_their_date(stored: pl.Series, day: Ints) -> Ints:
    """Give the units of each place's stored lots that cannot be sold on its `day`."""
    values = _unpacked(stored)
    units: Ints = (values[:, _UNITS] * (values[:, _LAST_DAYS] < day[:, None])).sum(axis=1)
    return units


def unsold_in_time(
    supply: Supply, demand: Demand, plan: Plan, shelves: Ints, of_items: Ints
) -> Ints:
    """Give each place's stock that will expire even if the oldest sells first.

    The plan's pairs are the places `shelves`, and its items the places `of_items`.
    """
    unsold, lots = np.zeros_like(supply.stock), supply.lots
    if not lots:
        return unsold
    is_fresh = lots.has(shelves)
    shelves, lead = shelves[is_fresh], plan.stores["lead_days"].to_numpy()[plan.store_of[is_fresh]]
    skus, sku = np.unique(of_items[plan.item_of[is_fresh]], return_inverse=True)
    soon = np.full(len(unsold), FORESEEN_DAYS)
    unsold[shelves] = lots.unsold(
        shelves, soon[shelves], lambda i, day: demand.expected(shelves[i], 0, day)
    )
    will_sell = supply.stock[shelves] - unsold[shelves]
    order, sizes = np.argsort(sku, kind="stable"), np.bincount(sku)

    def drawn(which: Ints, days: Ints) -> Ints:
        each = order[ranges((np.cumsum(sizes) - sizes)[which], sizes[which])]
        lot = np.repeat(np.arange(len(which)), sizes[which])
        wanted = (demand.expected(shelves[each], 0, days[lot]) - will_sell[each]).clip(0)
        return sum_by(lot, wanted * (lead[each] < days[lot]), len(which))

    unsold[skus] = lots.unsold(skus, soon[skus], drawn)
    return unsold
