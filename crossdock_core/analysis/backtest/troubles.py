"""What goes wrong in a backtest is drawn beforehand, so that every strategy meets the same.

The rates here are assumed, and serve only the simulated world. No planner is told them.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from crossdock_core.arrays import Floats, Ints
from crossdock_core.inputs.master import MasterData
from crossdock_core.model.weekdays import WEEK
from crossdock_core.stock.suppliers import SHARE_STEPS, finished_lines, with_records

TROUBLES = ("suppliers", "records")
# For a chain without deliveries: the chance of each day of delay, and that none, half or all of a
# line is missing. Half of the time, an item's week is like its last.
DELAYS = np.array([0.9, 0.04, 0.02, 0.01, 0.01, 0.01, 0.01])
SHORTFALLS, STAYS_SHORT = np.array([0.95, 0.025, 0.025]), 0.5
LOSS = 0.015  # of the units demanded, which vanish unrecorded
STRAYS = 0.01  # of the lines shipped, which lose a pack on the way
COUNT_DAYS = 182  # between an item's routine counts


@dataclass(frozen=True)
class SupplierTrouble:
    """The arrays are by week of ordering and line. A supplier's lines are late together."""

    delay: Ints
    share: Floats  # that comes
    is_own: bool  # drawn from the chain's own record


@dataclass(frozen=True)
class RecordTrouble:
    loss: Floats  # by day and shelf, as is the next
    strays: Floats
    count_day: Ints  # by shelf


def supplier_trouble(
    master: MasterData, deliveries: pl.DataFrame, last: date, lines: pl.DataFrame, days: int
) -> SupplierTrouble:
    """Draw from the record of the year that ends on the `last` day, or with the last delivery."""
    master = master.on(max(last, deliveries.select(pl.max("received_on")).item() or last))
    finished, _ = finished_lines(deliveries, deliveries.clear(), master)
    record, supplier = with_records(master, finished).suppliers, lines["supplier"].to_numpy()
    delays, shortfalls, stays_short = DELAYS, SHORTFALLS, STAYS_SHORT
    if is_own := "delays" in record:
        delays, shortfalls = (record[n].to_numpy()[supplier] for n in ("delays", "shortfalls"))
        stays_short = record["stays_short"][0]
    rng, weeks = np.random.default_rng(1), days // WEEK + 1
    luck = rng.random((weeks, len(supplier)))
    for week in range(1, weeks):
        luck[week] = np.where(rng.random(len(supplier)) < stays_short, luck[week - 1], luck[week])
    steps = SHARE_STEPS if is_own else len(SHORTFALLS) - 1
    delay = _drawn(delays, rng.random((weeks, record.height))[:, supplier])
    return SupplierTrouble(delay, 1 - _drawn(shortfalls, luck) / steps, is_own)


def _drawn(chances: Floats, luck: Floats) -> Ints:
    value: Ints = (chances.cumsum(-1)[..., :-1] < luck[..., None]).sum(-1)
    return value


def record_trouble(demand: Floats, item: Ints) -> RecordTrouble:
    rng = np.random.default_rng(2)
    return RecordTrouble(
        rng.poisson(demand.mean(axis=0) * LOSS, demand.shape).astype(np.float64),
        (rng.random(demand.shape) < STRAYS).astype(np.float64),
        rng.integers(COUNT_DAYS, size=item.max() + 1)[item],
    )
