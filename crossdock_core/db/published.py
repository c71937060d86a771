"""A published run is read here, all at one instant."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import cached_property
from typing import Any
from urllib.parse import unquote

import polars as pl

from crossdock_core.analysis.sensitivity import differences
from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Transaction
from crossdock_core.db.migrate import current_database
from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.findings import IS_ERROR, ordered
from crossdock_core.inputs.settings import OLDER_RULES, Rules, Settings
from crossdock_core.pipeline.results import UNSHOWN
from crossdock_core.pipeline.solution import Solution
from crossdock_core.schedule.groups import GROUP_COLUMNS

_ORDER_COLUMNS = {
    "purchase": {"partner_id": "supplier_id", "start_date": "order_date"},
    "transfer": {"partner_id": "store_id", "start_date": "ship_date"},
}
_NAMED = {
    "item_id": "items",
    "store_id": "stores",
    "location_id": "stores",
    "supplier_id": "suppliers",
}


class Published:
    """One run, by default the current plan, with all of its groups or only the named ones."""

    def __init__(
        self, connection: ArrowConnection, run_id: int | None = None, groups: Sequence[str] = ()
    ):
        self.connection = connection
        found = connection.frame("run", run_id=run_id)
        if found.is_empty() and run_id is None:
            raise CrossdockError("No plan has been published yet. Run `crossdock plan`.")
        if found.is_empty():
            raise CrossdockError(
                f"There is no run {run_id}. List them with `crossdock show --runs`."
            )
        self.run: dict[str, Any] = found.row(0, named=True)
        self.run["settings"] = json.loads(self.run["settings"])
        self.groups = self._of_run("run_groups")
        if self.run["status"] in ("running", "failed"):
            reason = self.run["message"] or "It has published nothing."
            raise CrossdockError(f"Run {run_id} is {self.run['status']}. {reason}")
        if self.groups.is_empty() and not self.run["is_current"]:
            raise CrossdockError(f"Run {run_id} has been pruned, or planned no group.")
        if groups:
            self.groups = _matching(self.groups, groups)
        self.group_ids: list[str] = self.groups["group_id"].to_list()
        self._is_narrowed = bool(groups)

    @property
    def rules(self) -> Rules:
        settings = self.run["settings"]
        recorded = {name: settings[name] for name in Rules.model_fields if name in settings}
        return Rules.model_validate(OLDER_RULES | recorded)

    @cached_property
    def policies(self) -> pl.DataFrame:
        return self._chosen(self._of_run("run_policies"))

    @cached_property
    def solution(self) -> Solution:
        def schedules(name: str, key: str) -> pl.DataFrame:
            return (
                self.with_groups(name).drop("run_id", *UNSHOWN, strict=False).sort("group_id", key)
            )

        return Solution(
            self.policies,
            schedules("run_item_schedules", "item_id"),
            schedules("run_store_schedules", "store_id"),
            self.findings,
        )

    @cached_property
    def named_solution(self) -> Solution:
        policies, items, stores, findings = vars(self.solution).values()
        return Solution(policies, self.named(items), self.named(stores), findings)

    def with_groups(self, query_name: str) -> pl.DataFrame:
        """Give a query's rows of this run, each with the columns that describe its group."""
        return self.policies.select(GROUP_COLUMNS).join(self._of_run(query_name), on="group_id")

    def shortages(self) -> pl.DataFrame:
        """Give the projected shortages with their `cost`, the dearest first."""
        worth = (self.figure("items", name, "item_id") for name in ("lost_sale_cost", "unit_cost"))
        rows = self.current("shortages").with_columns(cost=pl.col("quantity") * pl.coalesce(worth))
        return rows.sort(
            -pl.col("cost"), -pl.col("quantity"), "item_id", "store_id", nulls_last=True
        )

    def excess(self) -> pl.DataFrame:
        return self.current("excess").sort(-pl.col("value"), "item_id", "location_id")

    @cached_property
    def findings(self) -> pl.DataFrame:
        return ordered(self._chosen(self._of_run("run_findings")))

    @cached_property
    def catalogue(self) -> pl.DataFrame:
        """These are the names and figures of items, stores and suppliers, as last planned."""
        return self.connection.frame("catalogue")

    def figure(self, table: str, column: str, ids: str) -> pl.Expr:
        """Look up `table.column` in the catalogue for the column `ids`; null if unknown."""
        rows = self.catalogue.filter(table_name=table, column_name=column)
        values = rows["name" if column == "name" else "value"]
        return pl.col(ids).replace_strict(
            rows["id"], values, default=None, return_dtype=values.dtype
        )

    def name_of(self, ids: str) -> pl.Expr:
        """Give the names for a column of ids. A `partner_id` goes by its order's `kind`."""
        if ids == "partner_id":
            supplier, store = (self.figure(table, "name", ids) for table in ("suppliers", "stores"))
            return pl.when(kind="purchase").then(supplier).otherwise(store)
        return self.figure(_NAMED[ids], "name", ids)

    def named(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Put each name behind its id, for people to read."""
        ids = [name for name in (*_NAMED, "partner_id") if name in rows]
        return rows.with_columns(
            pl.concat_str(name, self.name_of(name), separator=" ", ignore_nulls=True).replace(
                "", None
            )
            for name in ids
        )

    @property
    def title(self) -> str:
        return f"Run {self.run['run_id']} for {self.run['plan_date']}, by {self.rules.by}"

    def require_policies(self) -> pl.DataFrame:
        if self.policies.is_empty():
            raise CrossdockError(
                f"Run {self.run['run_id']} has no policy to work from, as its groups are held or "
                "have no demand. See `crossdock show`."
            )
        return self.policies

    def changes_since(self, run_id: int) -> pl.DataFrame:
        old = self._chosen(Published(self.connection, run_id).solution.overview)
        return differences(old, self.solution.overview)

    def held(self) -> pl.DataFrame:
        """Return each held group with its first error, and the last day of its stored orders."""
        reasons = self.findings.filter(IS_ERROR).unique("group_id", keep="first").drop("severity")
        held = self.groups.filter(outcome="held").select("group_id", "orders_until")
        return held.join(reasons, on="group_id", how="left", maintain_order="left")

    def current(self, query_name: str, group_ids: list[str] | None = None) -> pl.DataFrame:
        """Run a query of orders, shortages or the like. Only the current plan has such rows."""
        group_ids = (group_ids or self.group_ids) if self.run["is_current"] else []
        return self.connection.frame(query_name, group_ids=group_ids, since=self.run["plan_date"])

    def due_orders(self, fence_days: int) -> pl.DataFrame:
        return releasable(self.connection, fence_days, self.group_ids)

    def order_tables(self) -> dict[str, pl.DataFrame]:
        """Return the `erp` views by name, for the orders that are not yet in the past."""
        tables, headers = {}, self.current("order_headers").drop("lines")
        for kind, names in _ORDER_COLUMNS.items():
            orders = headers.filter(kind=kind).drop("kind").rename(names)
            ids = orders["order_id"].to_list()
            tables[f"{kind}_orders"] = orders
            lines = self.connection.frame("lines_of_orders", order_ids=ids)
            tables[f"{kind}_order_lines"] = lines.sort("order_id", "item_id")
            if kind == "purchase":
                allocations = self.connection.frame("allocations_of_purchases", order_ids=ids)
                tables["allocations"] = allocations.sort(pl.all())
        others = ("shortages", "excess", "count_requests", "supplier_performance", "offers")
        return tables | {name: self.current(name).sort(pl.all()) for name in others}

    def _of_run(self, query_name: str) -> pl.DataFrame:
        return self.connection.frame(query_name, run_id=self.run["run_id"])

    def _chosen(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col("group_id").is_in(self.group_ids)) if self._is_narrowed else rows


def _matching(groups: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    """Return the groups that are named in full, or by their warehouse, family or region."""
    ids, chosen = groups["group_id"], set()
    spellings = {id_: [id_, *id_.replace("@", "/").split("/")] for id_ in ids}
    for name in names:
        found = {id_ for id_, own in spellings.items() if name in (*own, *map(unquote, own))}
        if not found:
            examples = f" Some that exist: {', '.join(ids.head(3))}." if len(ids) else ""
            raise UsageError(f"There is no group {name!r}.{examples}")
        chosen |= found
    return groups.filter(ids.is_in(list(chosen)))


@contextmanager
def published(
    settings: Settings, run_id: int | None = None, groups: Sequence[str] = ()
) -> Iterator[Published]:
    with current_database(settings).reading() as connection:
        yield Published(connection, run_id, groups)


def releasable(
    connection: Transaction | ArrowConnection,
    fence_days: int,
    group_ids: list[str] | None = None,
    through: date | None = None,
    order_ids: list[str] | None = None,
) -> pl.DataFrame:
    """List the planned orders from the plan date to `through`, or else to the fence."""
    return connection.frame(
        "releasable_orders",
        fence_days=fence_days,
        group_ids=group_ids,
        through=through,
        order_ids=order_ids,
    )


def release(transaction: Transaction, orders: pl.DataFrame) -> None:
    """Hand planned orders to the ERP. The caller holds the planner's lock."""
    transaction.run(
        "release_orders",
        order_ids=orders["order_id"].to_list(),
        plan_dates=orders["plan_date"].to_list(),
    )
