"""An edit must not leave a warehouse with less than its transfers take."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from crossdock_core.dates import epoch_day, epoch_days
from crossdock_core.db.connection import Transaction
from crossdock_core.desk.revisit import Revisit
from crossdock_core.fixed_point import to_fixed, to_units
from crossdock_core.frames import DATE, FLAG, ID, TEXT, UNITS, Frame
from crossdock_core.inputs.checks import is_listed
from crossdock_core.stock.opening import open_stock
from crossdock_core.stock.supply import Moves, Supply

_PLANNED = Frame(
    {"warehouse_id": ID, "item_id": ID, "date": DATE, "quantity": UNITS}
    | {"order_id": ID, "kind": TEXT, "is_edited": FLAG}
)


@dataclass(frozen=True)
class Overdrafts:
    """This checks some items at the warehouses of some groups. It reads stock on first use."""

    current: Revisit
    group_ids: Collection[str]
    item_ids: Collection[str]

    @cached_property
    def _read(self) -> tuple[dict[tuple[str, str], tuple[Supply, int]], pl.DataFrame]:
        """Give each warehouse's supply of each item with its plan day, and the planned pairs."""
        master, is_wanted = self.current.context.master, is_listed("item_id", self.item_ids)
        supplies, pairs = {}, []
        for _, plan, ahead, ledger in self.current.batches(list(self.group_ids)):
            opening = open_stock(plan, ahead.demand, master, ledger)
            places = (
                master.named(opening.index.pairs)
                .with_row_index()
                .filter(is_wanted, ~pl.Series(opening.index.is_store))
            )
            for row, *key in places["index", "location_id", "item_id"].rows():
                supplies[tuple(key)] = (
                    opening.supply.take(np.array([row])),
                    opening.index.plan_day[row],
                )
            pairs.append(plan.pair_ids().filter(is_wanted))
        return supplies, pl.concat(pairs)

    @property
    def pairs(self) -> pl.DataFrame:
        """These are the `group_id`, `item_id` and `store_id` of the pairs that are planned."""
        return self._read[1]

    def planned(self, transaction: Transaction) -> pl.DataFrame:
        """Give the items' planned lines, with the edits that this transaction has made."""
        where = {"group_ids": self.current.plan.group_ids, "item_ids": list(self.item_ids)}
        return _PLANNED.of(transaction.frame("planned_lines", **where)).cast(_PLANNED)

    def overdraft(self, planned: pl.DataFrame, line: pl.DataFrame, is_firm: pl.Expr) -> float:
        """Give the most units that the warehouse lacks of the item of `line`, from its date on.

        Planned transfers count if they are edited or `is_firm`, as a new plan can cut the others.
        """
        warehouse_id, item_id, since = line["warehouse_id", "item_id", "date"].row(0)
        nothing = Supply(np.zeros(1, np.int64), Moves(*np.zeros((3, 0), np.int64)))
        supply, today = self._read[0].get((warehouse_id, item_id), (nothing, epoch_day(since)))
        is_purchase = pl.col("kind") == "purchase"
        counted = planned.filter(
            is_purchase | pl.col("is_edited") | is_firm, warehouse_id=warehouse_id, item_id=item_id
        ).with_columns(pl.col("quantity") * pl.when(is_purchase).then(1).otherwise(-1))
        day, first = (epoch_days(counted["date"]) - today).clip(0), max(epoch_day(since) - today, 0)
        moves = Moves(day * 0, day, to_fixed(counted["quantity"].to_numpy()))
        last = max(first, day.max(initial=0), supply.coming.day.max(initial=0))
        balance = supply.daily_changes(last + 1, moves).cumsum(axis=1)[0, first:]
        return max(round(-float(to_units(balance).min()), 5), 0)
