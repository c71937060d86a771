"""The context is what a run knows before it reads any pair. Every stage is given it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import ClassVar, Protocol

import polars as pl

from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.inputs import tables
from crossdock_core.inputs.history import History, read_history
from crossdock_core.inputs.item_codes import with_codes
from crossdock_core.inputs.master import MasterData, read_master_data
from crossdock_core.inputs.pairs import PairTables, stray_findings, unknown_items
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import Source
from crossdock_core.pipeline.results import Placed, Schedules
from crossdock_core.policy.fixed_buffer import FixedBuffer
from crossdock_core.policy.interface import Policy
from crossdock_core.policy.lost_sales import LostSalesTrade
from crossdock_core.schedule.groups import Batch, Grouping, build_grouping
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.arrivals import GRACE_DAYS
from crossdock_core.stock.ledger import Ledger
from crossdock_core.stock.suppliers import finished_lines, with_records


class Memory(Protocol):
    """Memory carries one night to the next: in Postgres for `plan`, in a Solution for `solve`.

    The stages read what earlier nights left, and write new rows where no reader sees them.
    """

    keeps_results: ClassVar[bool]  # the weeks' sales, losses and stock

    def last_grouping(self) -> Grouping | None:
        """Give last night's tables and groups if they are at hand, as checking anew takes time."""

    def planned_groups(self) -> pl.DataFrame | None:
        """Give the groups that have a published plan, unless tonight's are cut another way."""

    def receipts(self, silent_since: date) -> pl.DataFrame:
        """Give our own finished purchase lines, in the columns of `deliveries`. A line that lacks
        something is finished if its order is closed, or has been silent since that day."""

    def fingerprints(
        self, batch: Batch, rows: PairTables, older_sales: Callable[[], pl.DataFrame]
    ) -> tuple[dict[int, int], list[int]]:
        """Give each partition a fingerprint of its rows, and list those that have not changed.

        `older_sales` gives each `item_id` a `version` of its sales before the window.
        """

    def previous(self, group_ids: list[str]) -> Previous:
        """Give the published schedules of these groups."""

    def learnt(self, partition_ids: list[str]) -> Learnt | None:
        """Give what the forecast has learnt of these partitions."""

    def ledger(self, batch: Batch, counts: pl.DataFrame, references: list[str]) -> Ledger:
        """Give a batch's stock and released orders, as far back as tonight's `counts` need, with
        the lines of the orders that `references` name."""

    def standing_moves(self, batch: Batch, held: pl.DataFrame) -> pl.DataFrame:
        """Give the `MOVES` that the planned orders of the `held` groups make at the warehouse."""

    def booked(self, batch: Batch, standing: pl.DataFrame) -> pl.DataFrame:
        """Give the `BOOKED` loads: released orders, and the `standing` groups' planned ones."""

    def bought(self, batch: Batch, standing: pl.DataFrame, since: date) -> pl.DataFrame:
        """Give the `BOUGHT` lines of a batch's items on those orders, from that order date on."""

    def keep_forecast(self, forecast: Forecast) -> None:
        """Keep tonight's forecast for people to read. Postgres makes it again when asked."""

    def write(self, placed: Placed) -> None:
        """Store a batch's orders, stock and learning."""

    def write_schedules(
        self, batch: Batch, schedules: Schedules, shared_orders: Iterable[pl.DataFrame]
    ) -> None:
        """Store the schedules, and the orders that several batches have lines on."""


@dataclass(frozen=True)
class Context:
    source: Source
    memory: Memory
    rules: Rules
    policy: type[Policy]
    grouping: Grouping
    history: History
    snapshot_date: date | None  # of the stock table, if a missing row means zero
    unknown_items: dict[str, pl.DataFrame]  # of demand and of sales
    unused_deliveries: pl.DataFrame  # warnings

    @property
    def master(self) -> MasterData:
        return self.grouping.master

    def reading(self, source: Source, memory: Memory) -> "Context":
        """Give the same context over other connections."""
        return replace(self, source=with_codes(source, self.master.item_codes), memory=memory)

    @property
    def lookalikes(self) -> dict[str, str]:
        return {
            wrong: meant
            for rows in self.unknown_items.values()
            for wrong, meant in rows.rows()
            if meant is not None
        }

    @cached_property
    def strays(self) -> pl.DataFrame:
        """These warnings are about rows that no batch reads, as their item is unknown."""
        return stray_findings(self.source, self.master, self.history, self.unknown_items)

    @property
    def needs_stock(self) -> bool:
        """Stock is read for orders, or to know on which days of the sales a shelf was empty."""
        return bool(self.rules.horizon_days or self.history.windows)

    def __len__(self) -> int:
        return self.master.items.height + self.master.locations.height

    def why_empty(self) -> str | None:
        """Say which table lacks the rows to plan from, if any does."""
        source = self.source
        for table in (tables.WAREHOUSES, tables.STORES, tables.ITEMS):
            if not source.has_rows(table):
                return f"The {table.name} table is empty. Load it."
        if any(map(source.has_rows, (tables.DEMAND, tables.FORECASTS))) or self.history.windows:
            return None
        if source.has_rows(tables.SALES):
            return "There is no demand, and no sale before the plan date. Choose a later --date."
        return "The demand and sales tables are both empty. Load one of them."


def prepare(source: Source, memory: Memory, rules: Rules, when: date | datetime) -> Context:
    """Read and check the small tables, cut them into groups, and choose the policy."""
    known = memory.last_grouping()
    master = read_master_data(source, rules, known.master if known else None).on(when)
    source = with_codes(source, master.item_codes)
    receipts = memory.receipts(master.plan_date - timedelta(GRACE_DAYS))
    lines, unused = finished_lines(source.read(tables.DELIVERIES), receipts, master)
    master = with_records(master, lines)
    is_zero = rules.missing_stock == "zero"
    return Context(
        source,
        memory,
        rules,
        policy=LostSalesTrade if rules.forecast == "auto" else FixedBuffer,
        grouping=build_grouping(master, rules.by, memory.planned_groups(), known),
        history=read_history(source, master, rules.history_days),
        snapshot_date=source.last_count(master.plan_date) if is_zero else None,
        unknown_items={
            t.name: unknown_items(source, master, t) for t in (tables.DEMAND, tables.SALES)
        },
        unused_deliveries=unused,
    )
