"""Whether a warehouse can supply its transfers, once a planner has edited some orders."""

from collections.abc import Collection
from functools import cached_property

import polars as pl

from crossdock_core.db.connection import Transaction
from crossdock_core.desk.revisit import Revisit
from crossdock_core.fixed_point import to_units
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import look_up
from crossdock_core.orders.opening import FOLLOWS_SALES
from crossdock_core.stock.opening import open_stock

_MOVES = pl.Schema(
    {"warehouse_id": pl.String, "item_id": pl.String, "date": pl.Date, "quantity": pl.Float64}
)
_PLANNED = pl.Schema(_MOVES | {"order_id": pl.String, "kind": pl.String, "is_edited": pl.Boolean})


class Supply:
    """Of some items, in the partitions of some groups."""

    def __init__(
        self, current: Revisit, group_ids: Collection[str], item_ids: Collection[str]
    ) -> None:
        self._current, self._group_ids, self._item_ids = current, list(group_ids), list(item_ids)

    @cached_property
    def _read(self) -> tuple[pl.DataFrame, pl.DataFrame]:
        grouping = self._current.context.grouping
        master, firm, pairs = grouping.master, [], []
        is_wanted = is_listed("item_id", self._item_ids)
        for _, plan, ahead, past in self._current.batches(self._group_ids):
            shelves = plan.pairs.select("group", "item", "pair", FOLLOWS_SALES, location="store")
            warehouse = look_up(master.stores, "warehouse", "location") + master.stores.height
            skus = shelves.select("item", location=warehouse).unique()
            opening = open_stock(master, past.ledger, shelves, ahead.demand, past.sold, skus)
            nodes, coming = opening.nodes, opening.coming
            places = pl.DataFrame(
                {"item": nodes.item, "location": nodes.location, "date": nodes.plan_day}
            )
            moves = [
                places.with_columns(quantity=to_units(opening.stock)),
                places[coming.place].with_columns(
                    pl.col("date") + pl.Series(coming.day), quantity=to_units(coming.quantity)
                ),
            ]
            at_warehouse = pl.concat(moves).filter(pl.col("location") >= master.stores.height)
            firm.append(master.named(at_warehouse, "warehouse_id").filter(is_wanted))
            named = master.named(shelves, "store_id").filter(is_wanted)
            pairs.append(
                named.select(look_up(grouping.groups, "group_id", "group"), "item_id", "store_id")
            )
        return pl.concat(firm).select(_MOVES.names()).cast(_MOVES), pl.concat(pairs)

    @property
    def pairs(self) -> pl.DataFrame:
        """The `group_id`, `item_id` and `store_id` of those that are planned."""
        return self._read[1]

    def planned(self, transaction: Transaction) -> pl.DataFrame:
        lines = transaction.frame(
            "planned_lines", group_ids=self._current.plan.group_ids, item_ids=self._item_ids
        )
        return lines.select(_PLANNED.names()).cast(_PLANNED)

    def overdraft(self, planned: pl.DataFrame, line: pl.DataFrame, is_firm: pl.Expr) -> float:
        """The most units that the warehouse lacks of the item of `line`, from its date on. Planned
        transfers count if they are edited or `is_firm`: a new plan can cut the others."""
        sku, is_purchase = ["warehouse_id", "item_id"], pl.col("kind") == "purchase"
        counted = planned.filter(is_purchase | pl.col("is_edited") | is_firm).with_columns(
            pl.col("quantity") * pl.when(is_purchase).then(1).otherwise(-1)
        )
        moves = [
            self._read[0],
            counted.select(_MOVES.names()),
            line.select(*sku, "date", quantity=0.0),
        ]
        days = (
            pl.concat(moves).join(line, on=sku, how="semi").group_by("date").agg(pl.sum("quantity"))
        )
        balance = days.sort("date").with_columns(pl.col("quantity").cum_sum())
        lowest: float = (
            balance.filter(pl.col("date") >= line["date"][0]).select(pl.min("quantity")).item()
        )
        return max(round(-lowest, 5), 0)
