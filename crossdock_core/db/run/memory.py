"""Postgres remembers earlier nights: the last plan, stock, learning and released orders."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import partial
from threading import Lock
from typing import Any, ClassVar

import polars as pl
import psutil

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Database
from crossdock_core.db.line_codes import Codes, codes_by_item, decoded_lines
from crossdock_core.db.queries import rendered
from crossdock_core.db.run.fingerprints import data_fingerprints
from crossdock_core.db.run.parquet import (
    read_learnt,
    read_projections,
    write_learnt,
    write_projections,
)
from crossdock_core.db.run.request import Job
from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.findings import IS_ERROR
from crossdock_core.frames import BOOKED, BOUGHT, EDITS, LINES, MOVES
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.orders.documents import map_lists, order_moves, with_loads
from crossdock_core.orders.edits import LAPSED_FOR
from crossdock_core.pipeline.results import (
    ITEM_SCHEDULES,
    PLANNED_ORDERS,
    POLICIES,
    PROJECTED_SHORTAGES,
    STORE_SCHEDULES,
    Placed,
    Schedules,
    check_result,
)
from crossdock_core.schedule.groups import Batch
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger, first_unabsorbed_day

_LINES_PER_WRITE = 500_000


class SharedReads:
    """This keeps each query's last result, as a large group's batches all read its orders."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._last: dict[str, tuple[str, pl.DataFrame]] = {}

    def frame(self, own: ArrowConnection, name: str, **parameters: Any) -> pl.DataFrame:
        sql = rendered(name, **parameters)
        with self._lock:
            if name not in self._last or self._last[name][0] != sql:
                self._last[name] = sql, own.select(sql)
            return self._last[name][1].clone()


@dataclass(frozen=True)
class PostgresMemory:
    """`Memory` describes the methods."""

    keeps_results: ClassVar[bool] = True

    own: ArrowConnection  # reads the run's snapshot
    database: Database  # is written to
    job: Job
    reads: SharedReads | None = None

    def last_grouping(self) -> None:
        return None

    def planned_groups(self) -> pl.DataFrame | None:
        if self.job.is_regrouping:
            return None
        return self.own.frame("published_groups").drop_nulls("policy_run_id")

    def receipts(self, silent_since: date) -> pl.DataFrame:
        return self.own.frame("receipts", silent_since=silent_since)

    def fingerprints(
        self, batch: Batch, rows: PairTables, older_sales: Callable[[], pl.DataFrame]
    ) -> tuple[dict[int, int], list[int]]:
        # A bad row is left out of the fingerprint, so a new one would otherwise go unnoticed.
        errors = batch.grouping.master.numbered(rows.findings.filter(IS_ERROR))
        broken = set(errors.select(batch.grouping.partition_of()).to_series())
        now = dict(data_fingerprints(batch, rows, older_sales()).rows())
        same = dict(now.items() & self.job.known_fingerprints.items())
        return now, sorted(same.keys() - broken)

    def previous(self, group_ids: list[str]) -> Previous:
        parts = ("groups", "items", "stores")
        return Previous(*(self.own.frame(f"previous_{p}", group_ids=group_ids) for p in parts))

    def learnt(self, partition_ids: list[str]) -> Learnt | None:
        return read_learnt(self.own, partition_ids)

    def ledger(self, batch: Batch, counts: pl.DataFrame, references: list[str]) -> Ledger:
        own, master, groups = self.own, batch.grouping.master, batch.groups
        is_cut = not batch.rows["is_whole"].all()
        read_once = partial(self.reads.frame, own) if is_cut and self.reads else own.frame
        where: dict[str, Any] = {
            "item_ids": batch.scope.item_ids,
            "warehouse_ids": groups["warehouse_id"].unique().to_list(),
        }

        def here(rows: pl.DataFrame) -> pl.DataFrame:
            return batch.within(rows if "item" in rows else master.numbered(rows))

        projections = here(read_projections(own, master, **where))
        first_plan_date: date = groups.select(pl.min("plan_date")).item()
        since = first_unabsorbed_day(projections, counts, master, first_plan_date)
        recent = where | {
            "group_ids": own.frame("groups_that_ordered", **where).to_series().to_list(),
            "since": since,
        }
        # Without a receipt an order goes as planned, which is far quicker to work out here.
        unreceived = read_once("unreceived_orders", **recent)
        lines = decoded_lines(own, unreceived, master, where["item_ids"])
        assumed = here(order_moves(unreceived, lines, master).filter(pl.col("date") >= since))
        answered = MOVES.of(here(own.frame("answered_movements", **recent)))
        doubtful = own.frame(
            "lines_in_doubt",
            references=references,
            receipts_since=self.job.receipts_since,
            last_plan_date=groups["plan_date"].max(),
            **recent,
        )
        released = read_once(
            "released_lanes", group_ids=groups["group_id"].to_list(), since=first_plan_date
        )
        if is_cut:
            is_ours = pl.element().is_in(pl.Series(where["item_ids"], dtype=pl.String).implode())
            released = released.with_columns(pl.col("cut_item_ids").list.filter(is_ours))
        edits = own.frame("edits_in_force", since=first_plan_date - LAPSED_FOR, **where)
        return Ledger(
            projections=projections,
            corrections=MOVES.of(here(own.frame("corrections", **where))),
            movements=pl.concat([assumed, answered]),
            released=released,
            doubtful=LINES.of(here(doubtful)),
            listings=own.frame("listings", **where),
            pruned_until=own.frame("pruned_until").item(),
            edits=EDITS.of(batch.within(master.numbered(edits, "warehouse_id"))),
        )

    def standing_moves(self, batch: Batch, held: pl.DataFrame) -> pl.DataFrame:
        ids, dates = (held[name].to_list() for name in ("group_id", "plan_date"))
        moves = self.own.frame("standing_movements", group_ids=ids, plan_dates=dates)
        return MOVES.of(batch.within(batch.grouping.master.numbered(moves)))

    def booked(self, batch: Batch, standing: pl.DataFrame) -> pl.DataFrame:
        master, linked = batch.grouping.master, batch.linked_groups
        orders = self.own.frame(
            "booked_orders",
            group_ids=linked["group_id"].to_list(),
            standing_ids=standing["group_id"].to_list(),
            since=linked["plan_date"].min(),
            with_lines=master.has_limits,
        )
        item_ids = batch.grouping.batch(linked).scope.item_ids if master.has_limits else []
        lines = decoded_lines(self.own, orders, master, item_ids)
        return BOOKED.of(with_loads(orders, lines, master))

    def bought(self, batch: Batch, standing: pl.DataFrame, since: date) -> pl.DataFrame:
        ids = {"item_ids": batch.scope.item_ids, "standing_ids": standing["group_id"].to_list()}
        return BOUGHT.of(self.own.frame("bought_lines", since=since, **ids))

    def keep_forecast(self, forecast: Forecast) -> None:
        pass

    def write(self, placed: Placed) -> None:
        if (run_id := self.job.run_id) is None:
            return
        number, master = placed.batch.number, placed.batch.grouping.master
        if master.has_limits and hasattr(psutil, "heap_trim"):  # musl has none
            psutil.heap_trim()  # Polars cannot reuse what NumPy has freed after loading the trucks
        check_result(PLANNED_ORDERS, placed.orders)
        check_result(PROJECTED_SHORTAGES, placed.shortages)
        with self.database.writing() as connection:
            # Every item that is planned has its stock projected.
            codes = codes_by_item(connection, master, placed.projections["item"].unique())
            if connection.execute(rendered("claim_batch", run_id=run_id, batch=number)):
                for part in _coded(placed.orders, codes, master):
                    connection.append("planned_orders", part, run_id=run_id)
                for part in _coded(placed.shortages, codes, master):
                    connection.append("shortages", part, run_id=run_id)
                connection.append("listings", placed.listings, run_id=run_id)
                connection.append("excess", placed.excess, run_id=run_id)
                connection.append("count_requests", placed.count_requests, run_id=run_id)
                connection.append("staged_results", placed.results, run_id=run_id)
                write_projections(connection, placed.projections, master, run_id, number)
                if placed.learnt is not None:
                    write_learnt(connection, placed.learnt, run_id, number)

    def write_schedules(
        self, batch: Batch, schedules: Schedules, shared_orders: Iterable[pl.DataFrame]
    ) -> None:
        if (run_id := self.job.run_id) is None:
            deque(shared_orders, maxlen=0)  # a dry run still counts them
            return
        master = batch.grouping.master
        schemas = POLICIES, ITEM_SCHEDULES, STORE_SCHEDULES
        for schema, rows in zip(schemas, schedules, strict=True):
            check_result(schema, rows)
        with self.database.writing() as connection:
            items = master.items.join(schedules.item_schedules, on="item_id", how="semi")["item"]
            codes = codes_by_item(connection, master, items)
            # Numbers below zero are those of no batch.
            if connection.execute(rendered("claim_batch", run_id=run_id, batch=-1 - batch.number)):
                connection.append("policies", schedules.policies, run_id=run_id)
                for table in ("item_schedules", "store_schedules"):
                    rows = getattr(schedules, table).drop("warehouse_id", "family", "region")
                    connection.append(table, rows, run_id=run_id)
                for orders in shared_orders:
                    check_result(PLANNED_ORDERS, orders)
                    for part in _coded(orders, codes, master):
                        connection.append("planned_orders", part, run_id=run_id)


def _coded(rows: pl.DataFrame, codes: Codes, master: MasterData) -> Iterator[pl.DataFrame]:
    """Yield orders or shortages in parts, with their items named as they are stored."""
    # A full truck's order names many more items as cut than it carries.
    lines = sum(int(rows[name].list.len().sum()) for name in ("items", "cut_items") if name in rows)
    for part in rows.iter_slices(max(rows.height * _LINES_PER_WRITE // max(lines, 1), 1)):
        stored = part.with_columns(item_codes=codes.of(part))
        if "cut_items" in part:
            cut_item_ids = map_lists(part["cut_items"], master.items["item_id"])
            stored = stored.with_columns(cut_item_ids=cut_item_ids).drop("cut_items", "unit_costs")
        yield stored.drop("items")
