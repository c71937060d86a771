"""What a night remembers of earlier ones: in Postgres for `plan`, in a Solution for `solve`."""

from typing import Protocol

import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.schedule.plan import Previous
from crossdock_core.stock.ledger import Ledger


class Memory(Protocol):
    def changed_partitions(self, partitions: list[int], rows: PairTables) -> dict[int, int]:
        """Those of `partitions` that need a new plan, each with a fingerprint of its rows."""

    def previous(self, group_ids: list[str]) -> Previous: ...

    def learnt(self, partition_ids: list[str]) -> Learnt | None: ...

    def ledger(self, partitions: list[int], counts: pl.DataFrame, references: list[str]) -> Ledger:
        """The partitions' stock and released orders, as far back as tonight's counts need, and the
        lines of those that `references` name."""

    def standing_moves(self, partitions: list[int], held: pl.DataFrame) -> pl.DataFrame:
        """What the planned orders of some `held` groups do to these partitions' warehouses."""

    def booked(self, partitions: list[int], standing: pl.DataFrame) -> pl.DataFrame:
        """What is on the trucks: released orders, and the `standing` groups' planned ones."""
