"""What a night remembers of earlier ones: in Postgres for `plan`, in a Solution for `solve`."""

from typing import Protocol

import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.orders.ledger import Ledger
from crossdock_core.planning.previous import Previous


class Memory(Protocol):
    def changed_pools(self, pools: list[int], rows: PairTables) -> dict[int, int]:
        """Those of `pools` that need a new plan, each with a fingerprint of its rows."""

    def previous(self, group_ids: list[str]) -> Previous: ...

    def learnt(self, pool_ids: list[str]) -> Learnt | None: ...

    def ledger(self, pools: list[int], counts: pl.DataFrame, references: list[str]) -> Ledger:
        """The pools' stock and released orders, as far back as tonight's counts need, and the
        lines of those that `references` name."""

    def standing_moves(self, pools: list[int], held: pl.DataFrame) -> pl.DataFrame:
        """What the planned orders of some `held` groups do to these pools' warehouses."""

    def booked(self, pools: list[int], standing: pl.DataFrame) -> pl.DataFrame:
        """What is on the trucks: released orders, and the `standing` groups' planned ones."""
