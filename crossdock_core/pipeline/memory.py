"""What a night remembers of earlier ones: in Postgres for `plan`, in a Solution for `solve`."""

from collections.abc import Collection
from typing import Protocol

import polars as pl

from crossdock_core.demand.learnt import Learnt
from crossdock_core.inputs.pairs import PairTables
from crossdock_core.orders.ledger import Ledger
from crossdock_core.planning.previous import Previous


class Memory(Protocol):
    def our_references(self, references: list[str]) -> Collection[str]:
        """Those of `references` that name one of our released orders."""

    def changed_pools(self, pools: list[int], rows: PairTables) -> list[int]:
        """Those of `pools` that need a new plan, now that their rows are known."""

    def previous(self, group_ids: list[str]) -> Previous: ...

    def ledger(self, pools: list[int], counts: pl.DataFrame) -> Ledger:
        """The pools' stock and released orders, as far back as tonight's counts need."""

    def learnt(self, pool_ids: list[str]) -> Learnt | None: ...
