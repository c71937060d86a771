"""What Postgres remembers of earlier nights: the last plan, stock, and released orders."""

from collections.abc import Mapping
from datetime import date
from threading import Lock
from typing import Any

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.item_codes import decoded_lines
from crossdock_core.db.queries import rendered
from crossdock_core.db.run.fingerprints import data_fingerprints
from crossdock_core.db.run.learnt import read_learnt
from crossdock_core.db.run.projections import read_projections
from crossdock_core.demand.learnt import Learnt
from crossdock_core.findings import IS_ERROR
from crossdock_core.frames import BOOKED, EDITS, LINES, MOVES
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.orders.documents import order_moves, with_loads
from crossdock_core.orders.edits import LAPSED_FOR
from crossdock_core.schedule.groups import Grouping
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day


class SharedReads:
    """Each query's last result. All batches of a large group need its whole orders."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._last: dict[str, tuple[str, pl.DataFrame]] = {}

    def frame(self, own: ArrowConnection, name: str, **parameters: Any) -> pl.DataFrame:
        sql = rendered(name, **parameters)
        with self._lock:
            if name not in self._last or self._last[name][0] != sql:
                self._last[name] = sql, own.select(sql)
            return self._last[name][1].clone()


class StoredMemory:
    def __init__(
        self,
        own: ArrowConnection,
        grouping: Grouping,
        known_fingerprints: Mapping[int, int],
        receipts_since: date | None,
        reads: SharedReads | None = None,
    ) -> None:
        """Orders due from `receipts_since` on have not arrived until they have a receipt."""
        self._receipts_since, self._reads = receipts_since, reads
        self._own, self._grouping, self._known = own, grouping, known_fingerprints

    def changed_partitions(self, partitions: list[int], rows: PairTables) -> dict[int, int]:
        # A bad row is left out of the fingerprint, so a new one would otherwise go unnoticed.
        errors = self._grouping.master.numbered(rows.findings.filter(IS_ERROR))
        broken = set(errors.select(self._grouping.partition_of()).to_series())
        return {
            partition: now
            for partition, now in data_fingerprints(self._grouping, partitions, rows).rows()
            if partition in broken or self._known.get(partition) != now
        }

    def previous(self, group_ids: list[str]) -> Previous:
        parts = ("groups", "items", "stores")
        return Previous(*(self._own.frame(f"previous_{p}", group_ids=group_ids) for p in parts))

    def learnt(self, partition_ids: list[str]) -> Learnt | None:
        return read_learnt(self._own, partition_ids)

    def ledger(self, partitions: list[int], counts: pl.DataFrame, references: list[str]) -> Ledger:
        own, grouping, master = self._own, self._grouping, self._grouping.master
        groups, is_cut = (
            grouping.in_partitions(partitions),
            not grouping.some_partitions(partitions)["is_whole"].all(),
        )
        reads = (is_cut and self._reads) or SharedReads()
        where: dict[str, Any] = {
            "item_ids": grouping.scope(partitions).item_ids,
            "warehouse_ids": groups["warehouse_id"].unique().to_list(),
        }

        def here(rows: pl.DataFrame) -> pl.DataFrame:
            return grouping.within(rows if "item" in rows else master.numbered(rows), partitions)

        projections = here(read_projections(own, master, **where))
        first_plan_date: date = groups.select(pl.min("plan_date")).item()
        since = first_unabsorbed_day(projections, counts, master, first_plan_date)
        recent = where | {
            "group_ids": own.frame("groups_that_ordered", **where).to_series().to_list(),
            "since": since,
        }
        # Without a receipt an order goes as planned, which is far quicker to work out here.
        unreceived = reads.frame(own, "unreceived_orders", **recent)
        lines = decoded_lines(own, unreceived, master, where["item_ids"])
        assumed = here(order_moves(unreceived, lines, master).filter(pl.col("date") >= since))
        answered = here(own.frame("answered_movements", **recent)).select(MOVES.names())
        doubtful = own.frame(
            "lines_in_doubt",
            references=references,
            receipts_since=self._receipts_since,
            last_plan_date=groups["plan_date"].max(),
            **recent,
        )
        released = reads.frame(
            own, "released_lanes", group_ids=groups["group_id"].to_list(), since=first_plan_date
        )
        if is_cut:
            is_ours = pl.element().is_in(pl.Series(where["item_ids"], dtype=pl.String).implode())
            released = released.with_columns(pl.col("cut_item_ids").list.filter(is_ours))
        return Ledger(
            projections=projections,
            corrections=here(own.frame("corrections", **where)).select(MOVES.names()),
            movements=pl.concat([assumed, answered]),
            released=released,
            doubtful=here(doubtful).select(LINES.names()),
            listings=own.frame("listings", **where),
            edits=own.frame("edits_in_force", since=first_plan_date - LAPSED_FOR, **where)
            .pipe(lambda rows: grouping.within(master.numbered(rows, "warehouse_id"), partitions))
            .select(EDITS.names()),
        )

    def standing_moves(self, partitions: list[int], held: pl.DataFrame) -> pl.DataFrame:
        ids, dates = (held[name].to_list() for name in ("group_id", "plan_date"))
        moves = self._own.frame("standing_movements", group_ids=ids, plan_dates=dates)
        moves = self._grouping.within(self._grouping.master.numbered(moves), partitions)
        return moves.select(MOVES.names())

    def booked(self, partitions: list[int], standing: pl.DataFrame) -> pl.DataFrame:
        grouping, master = self._grouping, self._grouping.master
        bundled = grouping.scheduled_with(partitions)
        orders = self._own.frame(
            "booked_orders",
            group_ids=bundled["group_id"].to_list(),
            standing_ids=standing["group_id"].to_list(),
            since=bundled["plan_date"].min(),
            with_lines=master.has_limits,
        )
        item_ids = (
            grouping.scope(grouping.partitions_of(bundled)).item_ids if master.has_limits else []
        )
        lines = decoded_lines(self._own, orders, master, item_ids)
        return with_loads(orders, lines, master).select(BOOKED.names())
