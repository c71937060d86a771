"""The inputs are read from Postgres: from our own tables, or the user's through a mapping."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import partial
from typing import Any

import polars as pl
import sqlalchemy as sa

from crossdock_core.dates import is_timezone
from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.mapping import Relation, mapped_relation, own_relation
from crossdock_core.db.inputs.packed import select_by_item
from crossdock_core.db.queries import Value, compiled, quoted, rendered
from crossdock_core.errors import CrossdockError, TransientError
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.settings import Mapping
from crossdock_core.inputs.source import Scope, Window, identifying_columns
from crossdock_core.inputs.tables import DEMAND, MOST_PERIOD, SALES, STOCK, STORES, WAREHOUSES


class PostgresSource:
    """`own` reads our database, and `theirs` the one with the mapped inputs. They may be one."""

    def __init__(
        self,
        own: ArrowConnection,
        theirs: ArrowConnection,
        their_database: Database,
        mappings: dict[str, Mapping],
        timezone: str,
    ) -> None:
        self.own, self.theirs, self._their_database = own, theirs, their_database
        self._mappings = {name: m for name, m in mappings.items() if m.is_in_database}
        self._timezone = timezone
        self._relations: dict[str, Relation] = {}

    def is_mapped(self, table: Table) -> bool:
        return table.name in self._mappings

    def relation(self, table: Table) -> Relation:
        if not self.is_mapped(table):
            return own_relation(table)
        if table.name not in self._relations:
            with self._naming(table):
                mapping = self._mappings[table.name]
                self._relations[table.name] = mapped_relation(
                    table, mapping, self.theirs, self._zone
                )
        return self._relations[table.name]

    def read(self, table: Table, scope: Scope | None = None) -> pl.DataFrame:
        rows = self.relation(table).rows(scope)
        if scope and table in (DEMAND, STOCK):
            return select_by_item(partial(self._select, table), rows, table.dtypes)
        return self._select(table, compiled(sa.select(rows)))

    def has_rows(self, table: Table) -> bool:
        if self.is_mapped(table):
            return bool(self._named(table, "has_rows").item())
        exists = sa.exists().select_from(sa.table(table.name, schema="retail"))
        return bool(self.own.select(compiled(sa.select(exists))).item())

    def item_ids(self, table: Table) -> list[str]:
        name = "item_ids" if self.is_mapped(table) else "item_ids_by_index"
        return self._named(table, name).to_series().to_list()

    def has_incomplete_rows(self, table: Table) -> bool:
        if table.key and not self.is_mapped(table):
            return False
        rows = self.relation(table).rows()
        lacks_one = sa.or_(*(rows.c[name].is_(None) for name in identifying_columns(table)))
        count = sa.select(sa.func.count()).where(lacks_one)
        return bool(self._select(table, compiled(count)).item())

    def stated_stores(self, store_ids: Sequence[str]) -> list[str]:
        return self._named(DEMAND, "stated_stores", store_ids=list(store_ids)).to_series().to_list()

    def last_count(self, up_to: date) -> date | None:
        day: date | None = self._named(STOCK, "last_count", up_to=up_to).item()
        return day

    def longest_period(self) -> int:
        return int(self._named(SALES, "longest_period", most=MOST_PERIOD).item())

    def sales_span(self, before: date, longest: int) -> Window | None:
        first, last = self._named(SALES, "sales_span", before=before, longest=longest).row(0)
        return Window(first, last) if last else None

    def selling_days(self, window: Window, store_ids: Sequence[str]) -> pl.DataFrame:
        name = "selling_days" if self.is_mapped(SALES) else "selling_days_by_index"
        return self._named(SALES, name, store_ids=list(store_ids), **vars(window))

    def sales(self, window: Window, scope: Scope) -> pl.DataFrame:
        rows = self.relation(SALES).rows(scope)
        filled = {"quantity": quoted("NaN", "float8"), "days": quoted(1, "float8")}
        columns = (
            sa.func.coalesce(c, filled[c.name]).label(c.name) if c.name in filled else c
            for c in rows.c
        )
        dated = rows.c.sale_date.between(quoted(window.first, "date"), quoted(window.last, "date"))
        wanted = sa.select(*columns).where(dated).subquery("sales")
        return select_by_item(partial(self._select, SALES), wanted, SALES.dtypes)

    def units_sold(self, window: Window) -> float:
        return float(self._named(SALES, "units_sold", **vars(window)).item())

    def sales_version(self, before: date, scope: Scope) -> pl.DataFrame:
        if self.is_mapped(SALES):
            return self._named(SALES, "sales_version", Scope(scope.item_ids), before=before)
        return self.own.frame("own_sales_version", item_ids=list(scope.item_ids), before=before)

    def fingerprint(self, table: Table) -> tuple[Any, ...]:
        return self._named(table, "fingerprint").row(0)

    def _named(
        self, table: Table, name: str, scope: Scope | None = None, **parameters: object
    ) -> pl.DataFrame:
        return self._select(table, rendered(name, self.relation(table).rows(scope), **parameters))

    def _select(self, table: Table, statement: str) -> pl.DataFrame:
        if not self.is_mapped(table):
            return self.own.select(statement)
        with self._naming(table):
            return self.theirs.select(statement)

    @contextmanager
    def _naming(self, table: Table) -> Iterator[None]:
        try:
            with self._their_database.translated_errors():
                yield
        except CrossdockError as error:
            if isinstance(error, TransientError) or str(error).startswith("inputs."):
                raise
            raise CrossdockError(f"inputs.{table.name}: {error} Check its mapping.") from None

    def _zone(self, location: Value | None) -> Value:
        usual = quoted(_by_place(self._timezone), "text")
        if location is None:
            return usual
        zones = {
            warehouse: _by_place(zone if zone and is_timezone(zone) else self._timezone)
            for warehouse, zone in self.read(WAREHOUSES).select("warehouse_id", "timezone").rows()
        }
        if len(set(zones.values())) == 1:
            return quoted(next(iter(zones.values())), "text")
        stores = self.read(STORES).select("store_id", "warehouse_id").rows()
        by_location = json.dumps(zones | {store: zones.get(home) for store, home in stores})
        return sa.func.coalesce(quoted(by_location, "jsonb").op("->>")(location), usual)


def _by_place(zone: str) -> str:
    """Return a city's zone for a name that Postgres takes as an abbreviation without DST."""
    cities = {"CET": "Brussels", "MET": "Brussels", "EET": "Athens", "WET": "Lisbon"}
    return f"Europe/{cities[zone]}" if zone in cities else zone
