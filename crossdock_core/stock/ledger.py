"""The ledger is what is known of stock and of released orders when a plan begins."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from crossdock_core.arrays import Ints
from crossdock_core.dates import epoch_date, epoch_day, epoch_days
from crossdock_core.fixed_point import to_fixed
from crossdock_core.frames import (
    BELIEFS,
    COUNTS,
    DATED_LOTS,
    EDITS,
    FINDINGS,
    LINES,
    LISTINGS,
    MOVES,
    NET_SALES,
    PROJECTIONS,
    RELEASED,
    SPANS,
)
from crossdock_core.inputs.master import MasterData

REPLAYED_DAYS = 14  # a sale that is late or corrected within these still corrects the stock
_MOVES = ("corrections", "outside_orders", "promised", "movements", "amendments")


@dataclass(frozen=True)
class Ledger:
    """`Memory.ledger` fills this from earlier nights, and the stage `recall` adds the rest."""

    counts: pl.DataFrame = field(default_factory=COUNTS.empty)
    lots: pl.DataFrame = field(default_factory=DATED_LOTS.empty)
    # Stock as the last plan saw it, so that history need not be replayed or kept.
    projections: pl.DataFrame = field(default_factory=PROJECTIONS.empty)
    # Our released orders move stock so, if each goes as the ERP last said.
    movements: pl.DataFrame = field(default_factory=MOVES.empty)
    # The ERP has since changed these moves, on days that the projections already include.
    corrections: pl.DataFrame = field(default_factory=MOVES.empty)
    # Our lines that await a receipt or are named in open_orders, and what that table said of them.
    doubtful: pl.DataFrame = field(default_factory=LINES.empty)
    listings: pl.DataFrame = field(default_factory=LISTINGS.empty)
    # What `arrivals.py` infers about the doubtful lines, as moves on top of `movements`.
    amendments: pl.DataFrame = field(default_factory=MOVES.empty)
    # Orders raised elsewhere arrive so, and their transfers take the `promised` warehouse stock.
    outside_orders: pl.DataFrame = field(default_factory=MOVES.empty)
    promised: pl.DataFrame = field(default_factory=MOVES.empty)
    edits: pl.DataFrame = field(default_factory=EDITS.empty)  # a planner's, to planned orders
    released: pl.DataFrame = field(default_factory=RELEASED.empty)
    pruned_until: date | None = None  # orders that moved stock up to this day may be gone
    sales: pl.DataFrame = field(default_factory=NET_SALES.empty)
    sold_until: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # by store; 0 if never
    empty_shelves: pl.DataFrame = field(default_factory=SPANS.empty)
    beliefs: pl.DataFrame = field(default_factory=BELIEFS.empty)
    findings: pl.DataFrame = field(default_factory=FINDINGS.empty)

    @property
    def firm_moves(self) -> pl.DataFrame:
        leaving = self.promised.with_columns(-pl.col("quantity"))
        return pl.concat([self.movements, self.outside_orders, leaving, self.amendments])

    def with_moves(self, firm: pl.DataFrame) -> "Ledger":
        return replace(self, movements=pl.concat([self.movements, firm]))

    def only(self, wanted: pl.Expr) -> "Ledger":
        names = ("counts", "lots", "projections", "beliefs", *_MOVES)
        return replace(self, **{name: getattr(self, name).filter(wanted) for name in names})

    def without_old_sales(self, plan_date: date) -> "Ledger":
        """Leave out the sales from before any stock starts or moves."""
        days = [self.counts["as_of"], self.projections["as_of"]]
        days += [getattr(self, name)["date"] for name in _MOVES]
        first = epoch_day(plan_date) - REPLAYED_DAYS
        first = min(int(epoch_days(each).min(initial=first)) for each in days)
        return replace(self, sales=self.sales.filter(pl.col("end") > first))


def first_unabsorbed_day(
    projections: pl.DataFrame, counts: pl.DataFrame, master: MasterData, plan_date: date
) -> date:
    """Give the first day whose movements the stored projections do not include yet."""
    as_of = projections["as_of"].to_numpy()
    today = epoch_days(master.locations["plan_date"])[projections["location"].to_numpy()]
    if projections.is_empty() or (as_of > today).any():
        return epoch_date(0)
    first = min(epoch_day(plan_date), int(as_of.min()))
    if "has_lots" in counts:  # their dates are rolled forward anew each night
        first = int(epoch_days(counts.filter("has_lots")["as_of"]).min(initial=first))
    older = counts.filter(pl.col("as_of") < plan_date)
    if older.is_empty():
        return epoch_date(max(first, 0))
    quantity = to_fixed(older["on_hand"].clip(0).to_numpy())
    fingerprints = older.select(
        "item", "location", pl.col("as_of").cast(pl.Int32), quantity=quantity
    ).hash_rows()
    absorbed = projections.select("item", "location", "counted_on", "counted").hash_rows()
    is_all_known = fingerprints.sum() == absorbed.sum()  # the usual night, told without a join
    new = older.clear() if is_all_known else older.filter(~fingerprints.is_in(absorbed.implode()))
    return epoch_date(max(int(epoch_days(new["as_of"]).min(initial=first)), 0))
