"""SQL that shows any table, view or query under our column names and types."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from crossdock_core.database.frames import Frames
from crossdock_core.database.queries import identifier, literal
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.source import Scope
from crossdock_core.inputs.tables import SALES, Column, Table
from crossdock_core.settings import Mapping

_INTEGERS = ("smallint", "integer", "bigint")
_TEXTS = ("text", "character varying", "character")
_SQL_TYPES = {"text": "text", "date": "date", "boolean": "boolean"}


@dataclass(frozen=True)
class Relation:
    table: Table
    origin: str
    expressions: dict[str, str]  # by our column name
    item_column: tuple[str, str] | None  # its name and type in the origin

    def sql(self, scope: Scope | None = None) -> str:
        columns = ", ".join(f"{value} as {name}" for name, value in self.expressions.items())
        where = ""
        if scope:
            location = self.expressions[self.table.location_column]
            others = f"{literal(list(scope.other_location_ids))}::text[]"
            where = f"where {self._has_item(list(scope.item_ids))} and {location} <> all({others})"
        return f"(select {columns} from {self.origin} {where}) as input"

    def _has_item(self, ids: list[str]) -> str:
        """Compare in the origin's own type where we can, so that its index serves."""
        name, kind = self.item_column or ("", "")
        whole = [item for item in ids if re.fullmatch(r"0|-?[1-9]\d{0,17}", item)]
        if kind in _INTEGERS or (kind == "numeric" and len(whole) == len(ids)):
            return f"{name} = any({literal(whole)}::bigint[])"
        if kind == "character":
            return f"{name} = any({literal(ids)}::bpchar[])"
        return f"{self.expressions['item_id']} = any({literal(ids)}::text[])"


def own_relation(table: Table) -> Relation:
    expressions = {
        c.name: _converted(c.name, _SQL_TYPES.get(c.kind, "float8"), c, table, str)
        for c in table.columns
    }
    return Relation(table, f"retail.{table.name}", expressions, None)


def mapped_relation(
    table: Table, mapping: Mapping, frames: Frames, zone_of: Callable[[str | None], str]
) -> Relation:
    """`zone_of` gives the SQL for the time zone of a location, given the SQL for its id."""
    origin = _origin(table, mapping, frames)
    types = _column_types(origin, frames)
    expressions: dict[str, str] = {}
    item_column = None

    def zone() -> str:
        is_pair = "item_id" in table.schema and table.location_column in table.schema
        return zone_of(expressions.get(table.location_column) if is_pair else None)

    for column in table.columns:
        wanted = mapping.columns.get(column.name, column.name)
        alike = [name for name in types if name.lower() == wanted.lower()]
        theirs = wanted if wanted in types else alike[0] if len(alike) == 1 else None
        if column.name in mapping.constants:
            constant = f"{literal(str(mapping.constants[column.name]))}::text"
            expressions[column.name] = _converted(constant, "text", column, table, zone)
        elif theirs:
            name = identifier(theirs)
            expressions[column.name] = _converted(name, types[theirs], column, table, zone)
            if column.name == "item_id":
                item_column = name, types[theirs]
        elif column.required or column.name in mapping.columns:
            raise CrossdockError(
                f"inputs.{table.name} has no column {wanted!r} for {column.name}; it has "
                f"{', '.join(types)}. Name one under columns, or give a value under constants."
            )
        else:
            expressions[column.name] = f"null::{_SQL_TYPES.get(column.kind, 'float8')}"
    return Relation(table, origin, expressions, item_column)


def _origin(table: Table, mapping: Mapping, frames: Frames) -> str:
    if mapping.query:
        return f"(\n{mapping.query.strip().removesuffix(';')}\n) as origin"
    written = mapping.table or ""
    # The name as it is spelled, or else as SQL would read it.
    spellings = [written] if '"' in written else [identifier(*written.split(".", 1)), written]
    for spelling in filter(lambda text: '"' in text or " " not in text, spellings):
        if name := frames.select(f"select to_regclass({literal(spelling)})::text").item():
            return str(name)
    raise CrossdockError(
        f"inputs.{table.name}: there is no table or view {written}. Check its name, and source_url."
    )


def _column_types(origin: str, frames: Frames) -> dict[str, str]:
    no_row = f"(select) as one left join (select * from {origin} limit 0) as nothing on true"
    keys = f"select json_object_keys(to_json(r)) from (select nothing.* from {no_row}) as r"
    names = frames.select(keys).to_series().to_list()
    # COALESCE with an untyped null sees through a domain to its base type.
    types = (f"pg_typeof(coalesce({identifier(name)}, null))::text" for name in names)
    listed = frames.select(f"select unnest(array[{', '.join(types)}]) from {no_row}")
    return dict(zip(names, listed.to_series(), strict=True))


def _converted(value: str, kind: str, column: Column, table: Table, zone: Callable[[], str]) -> str:
    text = f"nullif(btrim({value}::text), '')"
    if column.kind == "text":
        if kind == "numeric":
            return f"trim_scale({value})::text"
        return f"{value}::text" if column.required else text
    if column.kind == "boolean":
        return value if kind == "boolean" else f"{text}::boolean"
    if column.kind == "date":
        if kind == "timestamp with time zone":
            value = f"({value} at time zone {zone()})"
        elif kind in (*_TEXTS, *_INTEGERS, "numeric"):
            # Postgres would guess at 03/04/2026; make it fail, with the remedy in its message.
            unclear = f"'not year first, so use to_date in a query: ' || {text}"
            value = f"(case when {text} ~ '^[0-9]{{4}}' then {text} else {unclear} end)"
        day = f"{value}::date"
        return (
            day
            if table is SALES
            else f"case when {day} between '0001-01-01' and '9999-12-31' then {day} end"
        )
    if kind in ("real", "money"):
        return f"{value}::numeric::float8"  # a real 0.1 is 0.1, not 0.100000001
    return f"{text if kind in _TEXTS else value}::float8"
