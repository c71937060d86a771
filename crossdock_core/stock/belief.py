"""What a shelf holds is a belief. It follows from the books, the time since the last count, and
the sales that did or did not happen.

Units go missing in step with sales, and now and then a whole pack goes astray. Both rates are
learnt from what counts find. Days count from 1970, and quantities are in units.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints, Reals
from crossdock_core.dates import epoch_days
from crossdock_core.fixed_point import to_units
from crossdock_core.frames import BELIEFS, SPANS
from crossdock_core.inputs.history import History
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pair_index import PairIndex
from crossdock_core.model.reorder_point import capped, chance_above
from crossdock_core.stock.ledger import REPLAYED_DAYS, Ledger
from crossdock_core.stock.starts import moves_of, sold_since, starting_points
from crossdock_core.stock.supply import NEVER, Supply, rolled

# Until counts say otherwise: the units lost for each one sold, and the share of packs that stray.
USUAL_LOSS, USUAL_STRAYS = 0.01, 0.005
PRIOR_UNITS, PRIOR_PACKS = 2000, 400  # the evidence that those two are worth
LOSS_DOUBT = 0.5  # by this share, one shelf's rate of loss may differ from the others'
GROSS_ERROR = 1e-3  # the chance that a book which nobody has checked lately is wholly wrong
LULL = 1e-4  # the chance that a well-stocked item just stops selling
PATTERN_DAYS = 8  # sales come in spells, so their pattern is worth no more days than these


def with_beliefs(
    ledger: Ledger, master: MasterData, history: History, partition: pl.Expr
) -> Ledger:
    """Add the `BELIEFS` about the shelves, and the days on which they were probably empty."""
    arrivals = ledger.firm_moves
    index = PairIndex.of(master, ledger.counts, ledger.projections, arrivals)
    if not index.is_store.any():
        return ledger
    size, today, old = len(index), index.plan_day, ledger.projections
    at, counts = index.find(old), index.find(ledger.counts)
    pack = master.items["pack_size"].to_numpy()[index.item]

    def known(name: str) -> Floats:
        values = np.zeros(size, old[name].to_numpy().dtype)
        values[at] = old[name].to_numpy()
        return values

    came, *others = (
        moves_of(index, rows)
        for rows in (arrivals, ledger.outside_orders, ledger.promised, ledger.amendments)
    )

    # The books, by last night's projection and by tonight's row of `stock`.
    was_on = np.maximum(known("as_of"), known("counted_on")).astype(np.int64)
    was, listed = known("stock").astype(np.int64), ledger.counts["on_hand"].to_numpy()
    starts = starting_points(index, ledger, *others)
    on_hand, as_of = starts.stock, today + np.where(starts.day > -NEVER, starts.day, 0)
    sold = sold_since(np.minimum(as_of, np.where(was_on > 0, was_on, today)) - today, index, ledger)

    def books(stock: Ints, first: Ints, until: Ints) -> Floats:
        days = first - today, np.maximum(first, until) * index.is_store - today
        return to_units(rolled(Supply(stock, came), sold.between, *days, index.is_store)).round(6)

    book = books(on_hand, as_of, today)
    book[counts[listed < 0]] = listed[listed < 0]
    was_checked_on = known("checked_on").astype(np.int64)
    checked_on = was_checked_on.copy()
    checked_on[counts] = np.maximum(
        checked_on[counts],
        np.minimum(epoch_days(ledger.counts["counted_on"], 0), epoch_days(ledger.counts["as_of"])),
    )
    supplied_on = known("supplied_on").astype(np.int64)
    past = came[(came.quantity > 0) & (came.day < 0)]
    np.maximum.at(supplied_on, past.place, past.day + today[past.place])

    store = np.where(index.is_store, index.location, 0)
    habits = _habits(index.numbered(ledger.sales), store, history)
    pace, sold_until = habits.pace, habits.sold_until
    quiet = habits.days_after * (sold_until > checked_on)

    # A new count shows what has gone missing since the last.
    is_lesson = (checked_on > was_checked_on) & (was_checked_on > 0) & (as_of > was_on)
    is_lesson &= as_of <= history.covered_until[store]
    # What a count misses of fresh goods may have been thrown away that night.
    is_lesson &= ~master.is_fresh[index.item]
    gone = (books(was, was_on, as_of * is_lesson) - to_units(on_hand)) * is_lesson
    exposed = pace * (checked_on - was_checked_on) * is_lesson
    gone = gone.clip(-2 * pack - exposed / 4, 2 * pack + exposed / 4)  # a typo teaches little
    is_stray = np.abs(gone) > 0.75 * pack + 2 + exposed / 20
    lessons = {
        name: (known(name) + new * index.is_store).astype(np.float32)
        for name, new in (("gone", gone), ("exposed", exposed), ("strays", is_stray))
    }
    classes = index.pairs.select(partition).to_series().fill_null(-1).to_numpy() + 1

    def rate(events: Reals, exposure: Reals, usual: float, prior: float) -> Floats:
        total, whole = (np.bincount(classes, each)[classes] for each in (events, exposure))
        rates: Floats = ((total + usual * prior) / (whole + prior)).clip(0).round(6)
        return rates

    since = pace * (today - checked_on).clip(0) * (checked_on > 0)  # units sold since its count
    lost = since * rate(lessons["gone"], lessons["exposed"], USUAL_LOSS, PRIOR_UNITS)
    strays = rate(lessons["strays"], lessons["exposed"] / pack, USUAL_STRAYS, PRIOR_PACKS)
    stray = 0.5 * (1 - np.exp(-strays * since / pack))  # as many are found as are lost

    # Goods that came after its last sale, or a count, show that a quiet shelf is not simply bare.
    is_unseen = sold_until > np.maximum(supplied_on, checked_on)
    is_known = index.is_store & (history.covered_until[store] >= today - REPLAYED_DAYS)
    rows = np.flatnonzero(is_known & (book > 0) & ((lost > 0) | (is_unseen & (quiet > 0))))
    empty, missing, variance = np.zeros((3, size))
    odds = _odds_of_empty(book[rows], lost[rows], stray[rows], pack[rows], pace[rows])
    odds += GROSS_ERROR * is_unseen[rows] * (quiet[rows] > 0)
    odds /= _chance_of_quiet(
        (quiet / habits.period)[rows],
        habits.sales[rows],
        (habits.days_before / habits.period)[rows],
    )
    empty[rows] = odds / (1 + odds)
    missing[rows], variance[rows] = capped(lost[rows], _variance(lost[rows]), book[rows])
    variance += stray * pack**2
    # A shelf that may be empty needs no safety stock for that: its silence soon settles it.
    missing += empty * (book - missing).clip(0)
    wrong = 1 - (1 - empty) * np.exp(-lost) * (1 - 2 * stray) * (book >= 0)

    beliefs = index.pairs.with_columns(
        **lessons,
        checked_on=checked_on,
        supplied_on=supplied_on,
        book=book,
        missing=missing.round(3),
        doubt=variance.round(3),
        empty=empty.round(6),
        wrong=wrong.round(6),
        quiet_days=quiet,
    )
    is_empty = (empty > 0.5) & (quiet > 0)
    spans = index.pairs.with_columns(start=sold_until, end=today).filter(is_empty)
    return replace(
        ledger,
        beliefs=BELIEFS.of(beliefs).cast(BELIEFS).filter(index.is_store),
        empty_shelves=pl.concat([ledger.empty_shelves, SPANS.of(spans)]),
    )


def with_doubt(pairs: pl.DataFrame, beliefs: pl.DataFrame) -> pl.DataFrame:
    """Add the `doubt` about each shelf's stock to some `PLAN_PAIRS`, if there is any."""
    if not beliefs["doubt"].sum():
        return pairs
    doubts = beliefs.select("item", "doubt", store="location")
    joined = pairs.join(doubts, on=["item", "store"], how="left", maintain_order="left")
    return joined.with_columns(pl.col("doubt").fill_null(0))


@dataclass(frozen=True)
class _Habits:
    """This is how each shelf has sold in the window, on the days when its store sold anything."""

    sales: Ints  # how many rows it has
    period: Floats  # the days that one of those is a total of
    pace: Floats  # units a day
    sold_until: Ints  # the day after its last sale, or 0
    days_before: Floats  # that day
    days_after: Floats


def _habits(sales: pl.DataFrame, store: Ints, history: History) -> _Habits:
    """Sum up the `sales`, which have their `pair`. Each pair is a shelf of its `store`."""
    pair, units, start, end = (sales[n].to_numpy() for n in ("pair", "quantity", "start", "end"))
    is_sale, size = (units > 0) & (start >= history.first), len(store)
    pair, sold_until, period = pair[is_sale], np.zeros(size, np.int64), np.ones(size)
    np.maximum.at(sold_until, pair, end[is_sale])
    period[pair] = (end - start)[is_sale]
    open_days = np.column_stack([np.zeros(len(history.has_rows)), history.has_rows.cumsum(1)])
    before = open_days[store, (sold_until - history.first).clip(0, open_days.shape[1] - 1)]
    return _Habits(
        sales=np.bincount(pair, minlength=size).astype(np.int64),
        period=period,
        pace=np.bincount(pair, units[is_sale], size).round(6) / before.clip(1),
        sold_until=sold_until,
        days_before=before,
        days_after=open_days[store, -1] - before,
    )


def _variance(lost: Floats) -> Floats:
    return lost + (LOSS_DOUBT * lost) ** 2


def _odds_of_empty(book: Floats, lost: Floats, stray: Floats, pack: Floats, pace: Floats) -> Floats:
    """Give the odds that the last sale took the last unit, before any quiet day is considered."""

    def fewer_missing(units: Floats) -> Floats:
        few, with_pack = (1 - chance_above(lost, _variance(lost), x) for x in (units, units - pack))
        return (1 - stray) * few + stray * with_pack

    some_left = fewer_missing(np.maximum(book - 0.5, book / 2))
    odds: Floats = (fewer_missing(book + 0.5 + pace) - some_left).clip(0) / some_left.clip(1e-6)
    return odds


def _chance_of_quiet(quiet: Floats, selling: Ints, days: Floats) -> Floats:
    """Give the chance of so many `quiet` days in a row on a shelf that has stock, if it has been
    `selling` on some of the `days` before. Its daily chance of a sale is beta distributed."""
    from scipy.special import betaln

    weight = PATTERN_DAYS / np.maximum(selling, PATTERN_DAYS)
    sold, unsold = selling * weight + 0.5, (days - selling).clip(0) * weight + 0.5
    chance: Floats = np.exp(betaln(sold, unsold + quiet) - betaln(sold, unsold)).clip(LULL)
    return chance
