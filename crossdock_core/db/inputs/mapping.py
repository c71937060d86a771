"""Any table, view or query is shown under our names and types, by SQLAlchemy Core."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.queries import Value, compiled, identifier, quoted
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.settings import Mapping
from crossdock_core.inputs.source import Scope
from crossdock_core.inputs.tables import SALES, STOCK

_INTEGERS = ("smallint", "integer", "bigint")
_TEXTS = ("text", "character varying", "character")
_UUID = re.compile(r"[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}")
_TYPES: dict[str, Any] = {"text": sa.Text, "date": sa.Date, "boolean": sa.Boolean}


@dataclass(frozen=True)
class Relation:
    """A relation selects the rows of one input, from our own table or from a user's."""

    table: Table
    origin: sa.FromClause | sa.TextClause
    values: dict[str, Value]  # by our column name
    item_column: tuple[Value, str] | None  # and its type in the origin
    wanted: tuple[Value, ...] = ()  # the mapping's `where` and `unless`
    adds_up: bool = False

    def rows(self, scope: Scope | None = None) -> sa.Subquery:
        rows = sa.select(*(v.label(name) for name, v in self.values.items())).where(*self.wanted)
        if scope:
            others = sa.func.all(quoted(list(scope.other_location_ids), "text[]"))
            location = self.values[self.table.location_column]
            is_here: Value = location.bool_op("<>")(others)
            if not self.table.schema.columns[self.table.location_column].required:
                is_here = is_here | location.is_(None)
            elif not scope.other_location_ids:
                is_here = location.is_not(None)
            rows = rows.where(self._has_item(list(scope.item_ids)), is_here)
        rows = rows.select_from(self.origin)
        if self.adds_up:
            parts, key = rows.subquery("parts"), self.table.key
            totals = (
                c
                if c.name in key
                else (sa.func.sum if c.name == self.table.amount else sa.func.max)(c).label(c.name)
                for c in parts.c
            )
            rows = sa.select(*totals).group_by(*(parts.c[name] for name in key))
        return rows.subquery("input")

    def _has_item(self, ids: list[str]) -> Value:
        """Return a test for these items, in the origin's own type if possible, to use its index."""
        column, kind = self.item_column or (self.values["item_id"], "")
        whole = [item for item in ids if re.fullmatch(r"0|-?[1-9]\d{0,17}", item)]
        if kind in _INTEGERS or (kind == "numeric" and len(whole) == len(ids)):
            return column == sa.func.any(quoted(whole, "bigint[]"))
        if kind == "uuid":
            valid = list(filter(_UUID.fullmatch, ids))
            return column == sa.func.any(quoted(valid, "uuid[]"))
        if kind == "character":
            return column == sa.func.any(quoted(ids, "bpchar[]"))
        return self.values["item_id"] == sa.func.any(quoted(ids, "text[]"))


def own_relation(table: Table) -> Relation:
    values = {
        name: _converted(
            sa.column(name), kind if kind in _TYPES else "float8", name, table, sa.null
        )
        for name, kind in table.kinds.items()
    }
    return Relation(table, sa.table(table.name, schema="retail"), values, None)


def mapped_relation(
    table: Table,
    mapping: Mapping,
    connection: ArrowConnection,
    zone_of: Callable[[Value | None], Value],
) -> Relation:
    """Return a user's table or query as ours. `zone_of` gives the time zone of a location's id."""
    origin = _origin(table, mapping, connection)
    types = _column_types(origin, connection)
    values: dict[str, Value] = {}
    item_column = None

    def zone() -> Value:
        return zone_of(values.get(table.location_column) if "item_id" in table.kinds else None)

    def their_name(ours: str) -> str | None:
        wanted = mapping.columns.get(ours, ours)
        alike = [name for name in types if name.lower() == wanted.lower()]
        return wanted if wanted in types else alike[0] if len(alike) == 1 else None

    for ours, column in table.schema.columns.items():
        wanted, theirs = mapping.columns.get(ours, ours), their_name(ours)
        if ours in mapping.constants:
            constant = quoted(str(mapping.constants[ours]), "text")
            values[ours] = _converted(constant, "text", ours, table, zone)
        elif theirs:
            values[ours] = _converted(_column(theirs), types[theirs], ours, table, zone)
            if ours == "item_id":
                item_column = _column(theirs), types[theirs]
        elif column.required or ours in mapping.columns:
            raise CrossdockError(
                f"inputs.{table.name} has no column {wanted!r} for {ours}; it has "
                f"{', '.join(types)}. Name one under columns, or give a value under constants."
            )
        else:
            values[ours] = sa.cast(sa.null(), _TYPES.get(table.kinds[ours], sa.Double))
    conditions = []
    for title, listed, stay in mapping.conditions:
        if not (theirs := their_name(title)):
            raise CrossdockError(
                f"inputs.{table.name} has no column {title!r} for its `where`; it has "
                f"{', '.join(types)}."
            )
        text = sa.func.lower(sa.func.btrim(_column(theirs).cast(sa.Text)))
        # Postgres folds both sides, as what it does to an Ö depends on its locale.
        is_listed = sa.func.coalesce(text, "").in_(
            [sa.func.lower(quoted(v, "text")) for v in listed]
        )
        conditions.append(is_listed if stay else ~is_listed)
    if mapping.sales_period == "week":
        values["days"] = sa.func.coalesce(values["days"], quoted(7, "float8"))
    elif mapping.sales_period == "month":
        first = sa.func.date_trunc("month", values["sale_date"].cast(sa.DateTime))
        last = first + quoted("1 month - 1 day", "interval")
        values["sale_date"] = first.cast(sa.Date)
        values["days"] = sa.func.coalesce(values["days"], sa.func.date_part("day", last))
    adds_up = mapping.sum and bool(table.key)
    return Relation(table, origin, values, item_column, tuple(conditions), adds_up)


def _column(name: str) -> Value:
    return sa.column(sa.quoted_name(name, quote=True))


def _origin(table: Table, mapping: Mapping, connection: ArrowConnection) -> sa.TextClause:
    def verbatim(sql: str) -> sa.TextClause:
        return sa.text(sql.replace(":", r"\:"))  # no colon of the user's starts a parameter

    if mapping.query:
        return verbatim(f"(\n{mapping.query.strip().removesuffix(';')}\n) as origin")
    written = mapping.table or ""
    # The name as it is spelled, or else as SQL would read it.
    spellings = [written] if '"' in written else [identifier(*written.split(".", 1)), written]
    for spelling in filter(lambda text: '"' in text or " " not in text, spellings):
        if name := connection.frame("find_relation", name=spelling).item():
            return verbatim(name)
    raise CrossdockError(
        f"inputs.{table.name}: there is no table or view {written}. Check its name, and source_url."
    )


def _column_types(origin: sa.TextClause, connection: ArrowConnection) -> dict[str, str]:
    no_row = sa.select(sa.text("*")).select_from(origin).limit(0).subquery("nothing")
    one_row = sa.select().subquery("one").outerjoin(no_row, sa.true())
    row = sa.select(sa.text("nothing.*")).select_from(one_row).subquery("r")
    keys = sa.select(sa.func.json_object_keys(sa.func.to_json(row.table_valued())))
    names = connection.select(compiled(keys)).to_series().to_list()
    # COALESCE with an untyped null sees through a domain to its base type.
    types = [
        sa.func.pg_typeof(sa.func.coalesce(_column(n), sa.null())).cast(sa.Text) for n in names
    ]
    listed = sa.select(sa.func.unnest(postgresql.array(types))).select_from(one_row)
    return dict(zip(names, connection.select(compiled(listed)).to_series(), strict=True))


def _converted(
    value: Value, their_type: str, name: str, table: Table, zone: Callable[[], Value]
) -> Value:
    """Return their value as the type of our column `name`."""
    kind, text = table.kinds[name], sa.func.nullif(sa.func.btrim(value.cast(sa.Text)), "")
    if kind == "text":
        if their_type == "numeric":
            return sa.func.trim_scale(value).cast(sa.Text)
        return value.cast(sa.Text) if table.schema.columns[name].required else text
    if kind == "boolean":
        return value if their_type == "boolean" else text.cast(sa.Boolean)
    if kind == "date":
        if their_type == "timestamp with time zone":
            value = sa.func.timezone(zone(), value)
        elif their_type in (*_TEXTS, *_INTEGERS, "numeric"):
            # Postgres would guess at 03/04/2026; make it fail, with the remedy in its message.
            unclear = quoted("not year first, so use to_date in a query: ", "text").concat(text)
            value = sa.case((text.regexp_match("^[0-9]{4}"), text), else_=unclear)
        if table is STOCK and their_type != "date":  # a count from noon on stands for the next day
            value = value.cast(sa.DateTime) + quoted("12 hours", "interval")
        day = value.cast(sa.Date)
        is_possible = day.between(quoted("0001-01-01", "date"), quoted("9999-12-31", "date"))
        return day if table is SALES else sa.case((is_possible, day))
    if their_type in ("real", "money"):
        value = value.cast(sa.Numeric)  # a real 0.1 is 0.1, not 0.100000001
    return (text if their_type in _TEXTS else value).cast(sa.Double)
