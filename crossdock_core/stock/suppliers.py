"""A supplier's record says how late and how short its deliveries have been.

It is learnt from finished purchase lines, and kept as columns of the master data.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from crossdock_core.arrays import Bools, Floats, Ints
from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.findings import combine
from crossdock_core.frames import SUPPLIER_PERFORMANCE
from crossdock_core.inputs.checks import broken_rules, findings_of, is_listed, set_aside
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.tables import DELIVERIES

RECORD_DAYS = 365  # older lines are forgotten
LONGEST_DELAY = 60  # days; a later line counts as this late
SHARE_STEPS = 20  # delivered shares are rounded to a twentieth
ENOUGH = 12  # with fewer deliveries than this, the other suppliers' make up the number
SHORT, NOTHING = 0.9, 0.25  # of the usual share: a line below these is short, or brought nothing
SHORTAGE_DAYS = 21  # for which an item's short line says that its next may be short too
# Unusual delays are priced at these quantiles, each of which stands for this share of them.
LATE_QUANTILES, LATE_WEIGHTS = np.array([0.25, 0.7, 0.95]), np.array([0.5, 0.35, 0.15])
_LINE = ["supplier_id", "item_id", "order_date"]
_RECORD = (*SUPPLIER_PERFORMANCE.names()[1:], "delays", "shortfalls", "stays_short")


def finished_lines(
    listed: pl.DataFrame, received: pl.DataFrame, master: MasterData
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Give the lines that have finished in the last year, and warnings on rows that are left out.

    `listed` has the rows of `deliveries`, and `received` our own receipts in the same columns.
    """
    if listed.is_empty() and received.is_empty():
        return listed, combine([])
    known = is_listed("supplier_id", master.suppliers["supplier_id"])
    rules = [replace(rule, severity="warning") for rule in broken_rules(listed, DELIVERIES)]
    rules.append(set_aside("supplier_id", known, "suppliers or items"))
    sound = listed.filter(rule.holds for rule in rules)
    findings = findings_of(listed, DELIVERIES, rules * (sound.height < listed.height))
    if received.height:
        sound = with_own_lines(sound, received.filter(known))
    ended = pl.coalesce("received_on", "due_date")
    age = (master.plan_date - pl.col("ended")).dt.total_days()
    lines = (  # the parts of one line add up
        sound.group_by(*_LINE, "due_date", "ordered_quantity")
        .agg(pl.sum("received_quantity").round(6), ended=ended.max())
        .filter(age.is_between(0, RECORD_DAYS), pl.col("ordered_quantity") > 0)
    )
    return lines.sort(*_LINE, "due_date", "ordered_quantity"), findings


def with_own_lines(listed: pl.DataFrame, received: pl.DataFrame) -> pl.DataFrame:
    """Add our own receipts to the rows of `deliveries`. A line that is in both counts once."""
    return pl.concat([listed, received.join(listed, on=_LINE, how="anti")])


def with_records(master: MasterData, lines: pl.DataFrame) -> MasterData:
    """Give each supplier its performance and its chances of each delay and delivered share, and
    say of each item whether its latest line from any one supplier was short."""
    size = master.suppliers.height
    if lines.is_empty():
        suppliers = master.suppliers.drop(_RECORD, strict=False)
        return replace(master, suppliers=suppliers)
    supplier = (
        master.suppliers["supplier_id"].search_sorted(lines["supplier_id"], "left").to_numpy()
    )
    ordered, got = (lines[f"{name}_quantity"].to_numpy() for name in ("ordered", "received"))
    due, ended, placed = (epoch_days(lines[name]) for name in ("due_date", "ended", "order_date"))
    delay, share, came = (ended - due).clip(0), np.minimum(got / ordered, 1), got > 0

    def ratio(part: Floats | Bools, whole: Floats | Bools) -> Floats:
        parts, wholes = (np.bincount(supplier, each, size) for each in (part, whole))
        return np.round(parts / np.where(wholes > 0, wholes, 1), 6)

    # The lines of one order come on one truck, so together they are one piece of evidence.
    _, truck, riders = np.unique(
        (supplier.astype(np.int64) << 32) + placed, return_inverse=True, return_counts=True
    )
    delays = _chances(supplier, delay.clip(0, LONGEST_DELAY), came / riders[truck], size)
    missing = np.round((1 - share) * SHARE_STEPS).astype(np.int64)
    shortfalls = _chances(supplier, missing, np.ones(len(share)), size)

    is_short = share < SHORT * _usual_share(shortfalls)[supplier]
    is_same_item = (lines["item_id"] == lines["item_id"].shift()).fill_null(False).to_numpy()
    is_sequel = is_same_item & (supplier == np.roll(supplier, 1))  # of the line before
    follows_short = is_sequel & np.roll(is_short, 1)
    is_recent = ended >= epoch_day(master.plan_date) - SHORTAGE_DAYS
    is_latest = ~np.roll(is_sequel, -1)
    short_items = lines["item_id"].filter(is_short & is_recent & is_latest)
    records = pl.select(
        lines=np.bincount(supplier, minlength=size),
        late_share=ratio(came & (delay > 0), came),
        mean_delay_days=ratio(came * delay, came & (delay > 0)),
        delivered_share=ratio(np.minimum(got, ordered), ordered),
        delays=pl.Series(delays),
        shortfalls=pl.Series(shortfalls),
        stays_short=round((is_short & follows_short).sum() / (follows_short.sum() + 1), 6),
    )
    ids = master.suppliers["supplier_id"]  # all of a supplier's lead times share its record
    suppliers = master.suppliers.with_columns(*records[ids.search_sorted(ids, "left")])
    items = master.items.with_columns(was_short=is_listed("item_id", short_items))
    return replace(master, suppliers=suppliers, items=items)


def _chances(supplier: Ints, value: Ints, weight: Floats, size: int) -> Floats:
    """Give each supplier's chance of each whole `value`, of which 0 is the best."""
    seen = np.zeros((size, value.max() + 1))
    np.add.at(seen, (supplier, value), weight)
    usual = seen.sum(0)
    usual[0] += max(ENOUGH / 2 - usual.sum(), 0)  # a few bad lines prove nothing yet
    seen += (ENOUGH - seen.sum(1, keepdims=True)).clip(0) * usual / usual.sum()
    chances: Floats = (seen / seen.sum(1, keepdims=True)).round(6)
    return chances


def _quantile(chances: Floats, share: Floats | float) -> Ints:
    """Give each row's least value that is not exceeded that `share` of the time."""
    value: Ints = (chances.cumsum(1) < np.reshape(share, (-1, 1)) - 1e-4).sum(1)
    return value


def _usual_share(shortfalls: Floats) -> Floats:
    return (1 - _quantile(shortfalls, 0.5) / SHARE_STEPS).clip(0.5)


def supplier_performance(master: MasterData) -> pl.DataFrame:
    """Give the `SUPPLIER_PERFORMANCE` of the suppliers that have a record."""
    if "lines" not in master.suppliers:
        return SUPPLIER_PERFORMANCE.empty()
    return SUPPLIER_PERFORMANCE.of(
        master.suppliers.filter(pl.col("lines") > 0, pl.col("own_lead_days").is_null())
    )


def usual_delays(master: MasterData, supplier: Ints) -> Ints:
    if "delays" not in master.suppliers:
        return np.zeros_like(supplier)
    return _quantile(master.suppliers["delays"].to_numpy()[supplier], 0.5)


def unmet_shares(master: MasterData, supplier: Ints) -> Floats:
    """Give the share of demand that a supplier usually fails, even when it is asked for more."""
    if "shortfalls" not in master.suppliers:
        return np.zeros(len(supplier))
    shortfalls = master.suppliers["shortfalls"].to_numpy()[supplier]
    return 1 - (1 - _quantile(shortfalls, 0.5) / SHARE_STEPS) / _usual_share(shortfalls)


def expected_delay(master: MasterData, lines: pl.DataFrame, at_least: Ints) -> Ints:
    """Give the usual delay of some purchase lines, among those that were `at_least` so late.

    One without a `partner_id` is taken to come from its `item`'s own supplier.
    """
    if "delays" not in master.suppliers:
        return at_least
    supplier = master.items["supplier"][lines["item"]]
    if "partner_id" in lines:
        usual = master.suppliers.unique("supplier_id")["supplier_id", "supplier"]
        supplier = lines["partner_id"].replace_strict(*usual, default=None).fill_null(supplier)
    delays = master.suppliers["delays"].to_numpy()[supplier.to_numpy()]
    delays = delays * (np.arange(delays.shape[1]) >= at_least[:, None])
    return np.maximum(_quantile(delays, delays.sum(1) / 2), at_least)


@dataclass(frozen=True)
class Setbacks:
    """A late or short purchase leaves stock to last for longer. Each item has a row of the ways in
    which that can happen."""

    usual_days: Floats  # by which it must outlast its cycle, if the supplier does as usual
    more_days: Floats  # on top of those
    chances: Floats

    @property
    def mean_days(self) -> Floats:
        days: Floats = self.usual_days + (self.more_days * self.chances).sum(1)
        return days


def setbacks(master: MasterData, item: Ints, supplier: Ints, cycle_days: Ints) -> Setbacks | None:
    """Give what may befall purchases that each cover `cycle_days`, or None if nothing ever has."""
    if "delays" not in master.suppliers:
        return None
    delays, shortfalls, lead, stays_short = (
        master.suppliers[name].to_numpy()[supplier]
        for name in ("delays", "shortfalls", "lead_days", "stays_short")
    )
    if delays.shape[1] == shortfalls.shape[1] == 1:
        return None
    usual_delay, usual_share = usual_delays(master, supplier), _usual_share(shortfalls)
    late = (delays * (np.arange(delays.shape[1]) > usual_delay[:, None])).sum(1)
    # A late truck is seen to have come only on the next morning.
    days = [_quantile(delays, 1 - late * (1 - q)) - usual_delay + 1 for q in LATE_QUANTILES]
    chances = [late * weight for weight in LATE_WEIGHTS]

    shares = (1 - np.arange(shortfalls.shape[1]) / SHARE_STEPS) / usual_share[:, None]
    nothing, short = ((shortfalls * (shares < limit)).sum(1) for limit in (NOTHING, SHORT))
    in_part = (shortfalls * shares * (shares >= NOTHING) * (shares < SHORT)).sum(1)
    in_part /= (short - nothing).clip(1e-9)
    was_short = master.items["was_short"].to_numpy()[item]
    likelier = np.where(was_short, (stays_short / short.clip(1e-9)).clip(1), 1)
    # What is missing can be bought again, the morning after. That may bring nothing too.
    until_more = np.minimum(lead + usual_delay + 1, cycle_days)
    again = stays_short * nothing / short.clip(1e-9)
    days += [(until_more - in_part * cycle_days).clip(0), until_more, 2 * until_more]
    chances += [likelier * c for c in (short - nothing, nothing * (1 - again), nothing * again)]

    # Every purchase that is on its way lacks the usual part.
    usually_missing = (1 / usual_share - 1) * cycle_days * (1 + lead // cycle_days.clip(1))
    chance = np.column_stack(chances)
    chance /= chance.sum(1, keepdims=True).clip(1)
    return Setbacks(usual_delay + usually_missing, np.column_stack(days).astype(float), chance)
