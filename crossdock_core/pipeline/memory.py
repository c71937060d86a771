"""Memory carries one night over to the next: in Postgres for `plan`, in a Solution for `solve`."""

from collections.abc import Iterable
from typing import Protocol

import polars as pl

from crossdock_core.demand.forecast import Forecast
from crossdock_core.demand.learnt import Learnt
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.pipeline.results import Placed, Schedules
from crossdock_core.schedule.groups import Batch, Grouping
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger


class Memory(Protocol):
    """The stages read what earlier nights left, and write new rows where no reader sees them."""

    def last_grouping(self) -> Grouping | None:
        """Give last night's tables and groups if they are at hand, as checking anew takes time."""

    def planned_groups(self) -> pl.DataFrame | None:
        """Give the groups that have a published plan, unless tonight's are cut another way."""

    def changed_partitions(self, batch: Batch, rows: PairTables) -> dict[int, int]:
        """Give the partitions that need a new plan, each with a fingerprint of its rows."""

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

    def keep_forecast(self, forecast: Forecast) -> None:
        """Keep tonight's forecast for people to read. Postgres makes it again when asked."""

    def write(self, placed: Placed) -> None:
        """Store a batch's orders, stock and learning."""

    def write_schedules(
        self, batch: Batch, schedules: Schedules, shared_orders: Iterable[pl.DataFrame]
    ) -> None:
        """Store the schedules, and the orders that several batches have lines on."""
