"""What a Solution carries, as the pipeline asks for it."""

from dataclasses import dataclass

import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.frames import BOOKED, LINES, PROJECTIONS, RELEASED
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.orders.documents import order_moves, with_loads
from crossdock_core.pipeline.frame_memory import ORDER_LINES, Carried
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day


@dataclass(frozen=True)
class CarriedMemory:
    carried: Carried
    grouping: Grouping

    def changed_partitions(self, partitions: list[int], rows: PairTables) -> dict[int, int]:
        return dict.fromkeys(partitions, 0)

    def previous(self, group_ids: list[str]) -> Previous:
        if self.carried.schedules is None:
            return Previous()
        groups, items, stores = (
            rows.filter(is_listed("group_id", group_ids)) for rows in self.carried.schedules
        )
        return Previous(
            groups.with_columns(accepted_demand=pl.lit(None, pl.Float64)), items, stores
        )

    def learnt(self, partition_ids: list[str]) -> Learnt | None:
        return self.carried.learnt and self.carried.learnt.only(
            is_listed("partition_id", partition_ids)
        )

    def ledger(self, partitions: list[int], counts: pl.DataFrame, references: list[str]) -> Ledger:
        carried, grouping, master = self.carried, self.grouping, self.grouping.master
        projections = grouping.within(master.numbered(carried.projections), partitions)
        projections = projections.select(PROJECTIONS.names())
        since = first_unabsorbed_day(projections, counts, master, master.plan_date)

        doubtful = LINES.to_frame()
        if order_ids := [*references, *carried.listings["order_id"]]:
            named = carried.released.filter(is_listed("order_id", order_ids)).explode(
                ORDER_LINES.keys()
            )
            named = named.with_columns(
                location_id=pl.when(kind="purchase").then("warehouse_id").otherwise("partner_id"),
                date="due_date",
                received=0.0,
                has_receipt=False,
                is_open=True,
                needs_receipt=False,
            )
            named = grouping.within(master.numbered(named), partitions)
            doubtful = pl.concat([doubtful, named], how="diagonal").select(LINES.names())
        recent = carried.released.filter(pl.col("due_date") >= since)
        lanes = carried.released.filter(pl.col("covers_until") >= master.plan_date)
        return Ledger(
            projections=projections,
            movements=self._moves(recent, partitions).filter(pl.col("date") >= since),
            released=lanes.with_columns(planned_due_date="due_date", is_live=True).select(
                RELEASED.names()
            ),
            doubtful=doubtful,
            listings=carried.listings,
        )

    def standing_moves(self, partitions: list[int], held: pl.DataFrame) -> pl.DataFrame:
        orders = self.carried.planned.join(held.select("group_id", "plan_date"), on="group_id")
        moves = self._moves(orders.filter(pl.col("start_date") >= pl.col("plan_date")), partitions)
        return moves.filter(pl.col("location") >= self.grouping.master.stores.height)

    def booked(self, partitions: list[int], standing: pl.DataFrame) -> pl.DataFrame:
        carried, master = self.carried, self.grouping.master
        planned = carried.planned.join(standing, on="group_id", how="semi")
        orders = pl.concat([carried.released, planned])
        orders = orders.filter(pl.col("start_date") >= master.plan_date)
        return with_loads(orders, self._lines(orders), master).select(BOOKED.names())

    def _lines(self, orders: pl.DataFrame) -> pl.DataFrame:
        rows = orders.select(ORDER_LINES.keys()).with_row_index("order").explode(ORDER_LINES.keys())
        return rows.join(self.grouping.master.items.select("item_id", "item"), on="item_id")

    def _moves(self, orders: pl.DataFrame, partitions: list[int]) -> pl.DataFrame:
        moves = order_moves(orders, self._lines(orders), self.grouping.master)
        return self.grouping.within(moves, partitions)
