"""What all batches of a run have in common: the rules, the small tables and the groups."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from crossdock_core.findings import IS_ERROR, capped, combine, ordered
from crossdock_core.inputs import tables
from crossdock_core.inputs.history import History, read_history
from crossdock_core.inputs.master import MasterData, read_master_data
from crossdock_core.inputs.pairs import stray_findings, unknown_items
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import Source
from crossdock_core.schedule.groups import Grouping, build_grouping


@dataclass(frozen=True)
class Context:
    rules: Rules
    grouping: Grouping
    history: History
    snapshot_date: date | None  # of the stock table, if a missing row means zero
    unknown_items: dict[str, pl.DataFrame]  # of demand and of sales

    @property
    def lookalikes(self) -> dict[str, str]:
        return dict(pl.concat(self.unknown_items.values()).drop_nulls().rows())

    def strays(self, source: Source) -> pl.DataFrame:
        return stray_findings(source, self.grouping.master, self.history, self.unknown_items)

    @property
    def needs_stock(self) -> bool:
        """For orders, or to know on which days of the sales a shelf was empty."""
        return bool(self.rules.horizon_days or self.history.windows)

    def __len__(self) -> int:
        return self.grouping.master.items.height + self.grouping.master.locations.height

    def why_empty(self, source: Source) -> str | None:
        for table in (tables.WAREHOUSES, tables.STORES, tables.ITEMS):
            if not source.has_rows(table):
                return f"The {table.name} table is empty. Load it."
        if any(map(source.has_rows, (tables.DEMAND, tables.FORECASTS))) or self.history.windows:
            return None
        if source.has_rows(tables.SALES):
            return "There is no demand, and no sale before the plan date. Choose a later --date."
        return "The demand and sales tables are both empty. Load one of them."

    def all_findings(
        self, of_batches: Iterable[pl.DataFrame], strays: pl.DataFrame
    ) -> pl.DataFrame:
        """The batches' findings, and those that belong to no group."""
        grouped = combine(of_batches)
        identity = ["table_name", "row_key", "column_name", "message"]
        unused = self.grouping.master.findings.join(
            grouped, on=identity, how="anti", nulls_equal=True
        )
        findings = combine([grouped, capped(combine([unused, strays])), self.history.findings])
        harmless = IS_ERROR & pl.col("group_id").is_null()
        return ordered(
            findings.with_columns(
                severity=pl.when(harmless).then(pl.lit("warning")).otherwise("severity"),
                message=pl.when(harmless)
                .then(pl.col("message") + " No planned group uses this row.")
                .otherwise("message"),
            )
        )


def prepare(
    source: Source,
    rules: Rules,
    when: date | datetime,
    planned: pl.DataFrame | None = None,
    known: MasterData | None = None,
) -> Context:
    """Read and check the small tables, and cut them into groups. The last two arguments are
    last night's groups and tables."""
    master = read_master_data(source, rules, known).on(when)
    history = read_history(source, master, rules.history_days)
    snapshot_date = source.last_count(master.plan_date) if rules.missing_stock == "zero" else None
    unknown = {t.name: unknown_items(source, master, t) for t in (tables.DEMAND, tables.SALES)}
    return Context(
        rules, build_grouping(master, rules.by, planned), history, snapshot_date, unknown
    )
