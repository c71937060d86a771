"""Some files become mappings: which holds the sales, what the others add, and how to read each."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import polars as pl

from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs.exports.columns import AnyLayout, Column, columns_of
from crossdock_core.inputs.exports.companions import Companion, item_facts
from crossdock_core.inputs.exports.sales import Sales, file_options, read_sales
from crossdock_core.inputs.exports.traps import Reading, without_wild_prices
from crossdock_core.inputs.exports.words import meanings
from crossdock_core.inputs.files.formats import is_data, sheets_of, unpacked
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.join import DATED, updated
from crossdock_core.inputs.files.periods import date_columns, stacked_dates
from crossdock_core.inputs.files.read import refusing
from crossdock_core.inputs.files.shape import numbered
from crossdock_core.inputs.files.sheet import LINE, Log, Sheet, UnreadableError, simplified
from crossdock_core.inputs.files.tidy import without_blank_rows
from crossdock_core.inputs.files.typed import typed
from crossdock_core.inputs.settings import Mapping, Settings
from crossdock_core.inputs.tables import ITEMS, SALES, TABLES


@dataclass(frozen=True, eq=False)
class _Source:
    path: Path
    sheet_name: str | None  # if the file has several
    sheet: Sheet
    log: Log

    @cached_property
    def columns(self) -> list[Column]:
        return columns_of(self.sheet)

    @property
    def name(self) -> str:
        return f"{self.path.stem} {self.sheet_name or ''}"

    @property
    def as_sales(self) -> tuple[bool, float, int]:
        """Sales have many dates, and no name or column that says otherwise."""
        across = len(date_columns(self.sheet.header, None)) + 2 * len(
            stacked_dates(self.sheet.header)
        )
        words = meanings(self.name)
        evidence = ("sold" in words) - bool(words & {"stock", "price", "cost", "open"})
        has_stock = any(c.says("stock") and c.says("quantity") for c in self.columns)
        days = max([across, *(len(c.dates) for c in self.columns)])
        return days > 1, evidence - (("item" in words) + has_stock) / 2, self.sheet.cells.height


@dataclass
class Export:
    sales: Sales
    items: pl.DataFrame  # with what the files know of them
    stores: pl.Series
    warehouse: str
    mappings: dict[str, tuple[list[Path], Mapping]] = field(
        default_factory=dict
    )  # its `file` aside
    readings: dict[str, Reading] = field(default_factory=dict)  # by heading
    skipped: list[str] = field(default_factory=list)

    def add(self, table: str, sources: list[_Source], mapping: Mapping, reading: Reading) -> None:
        first = sources[0]
        self.mappings[table] = (
            [s.path for s in sources],
            mapping.model_copy(update={"sheet": first.sheet_name}),
        )
        more = f" and {len(sources) - 1} more" * (len(sources) > 1)
        self.readings[f"{table}, in {first.log.origin}{more}"] = reading


def recognise(
    paths: Sequence[Path], settings: Settings, columns: dict[str, str], sheet_name: str | None
) -> Export:
    """`columns` and `sheet_name` are those of the sales that the user has named."""
    skipped: list[str] = []
    sources = list(_sources(paths, settings, skipped))
    named = [
        s
        for s in sources
        if not sheet_name or simplified(s.sheet_name or sheet_name) == simplified(sheet_name)
    ]
    if not named:
        sheets = ", ".join(filter(None, (s.sheet_name for s in sources)))
        reasons = skipped or [
            f"There is no sheet {sheet_name}, only {sheets}."
            if sheets
            else "There is no file of data."
        ]
        raise CrossdockError("\n".join(["Nothing was written.", *reasons]))
    main = max(named, key=lambda source: source.as_sales)
    alike = [s for s in sources if s.sheet.header == main.sheet.header and s is not main]
    if not sheet_name and any(s.path == main.path for s in alike):
        sheets = ", ".join(str(s.sheet_name) for s in (main, *alike))
        raise CrossdockError(
            f"Nothing was written.\n{main.path}: has the sheets {sheets}. Name one with --sheet."
        )
    parts = [main, *(s for s in alike if s.path != main.path and s.sheet_name == main.sheet_name)]
    others = [s for s in sources if s is not main and s not in alike]
    cells = pl.concat([s.sheet.cells for s in parts], how="vertical_relaxed")
    whole = Sheet(main.sheet.header, cells, main.sheet.is_plain_csv, main.sheet.shows_formats)
    with refusing(main.log):
        sales = read_sales(
            whole, columns, [c for s in others for c in s.columns], settings, main.log
        )
    if main.log.problems:
        raise CrossdockError("\n".join(["Nothing was written.", *main.log.problems]))

    stores, warehouse = sales.rows["store_id"].unique().sort(), "DC"
    while warehouse in stores:
        warehouse += "1"
    export = Export(sales, _items(whole, sales, settings), stores, warehouse, skipped=skipped)
    sales.reading.lines += _summary(sales.rows)
    sales.reading.cautions += _notes(main.log)
    export.add(SALES.name, parts, sales.mapping, sales.reading)
    for source in sorted(others, key=lambda source: source.path.stat().st_mtime, reverse=True):
        _add_companion(export, source, settings)
    export.items = without_wild_prices(export.items, sales.reading)
    return export


def _sources(paths: Sequence[Path], settings: Settings, skipped: list[str]) -> Iterator[_Source]:
    files = []
    for path in paths:
        if not path.exists():
            raise UsageError(f"There is no file {path}.")
        files += (
            [f for f in sorted(path.iterdir()) if is_data(f.name) and f.is_file()]
            if path.is_dir()
            else [path]
        )
    for path in dict.fromkeys(files):
        log = Log(str(path), problems=skipped)
        with refusing(log), unpacked(path) as members:
            if len(members) != 1:
                raise UnreadableError(f"holds {len(members)} files. Unpack it.")
            sheets = sheets_of(next(iter(members.values())), settings, own := Log(str(path)))
            for name, (read, its_log) in sheets.items():
                sheet = numbered(without_blank_rows(read(AnyLayout(SALES, Mapping()))))
                its_log = Log(its_log.origin, its_log.unit, own.problems[:], own.notes[:])
                yield _Source(path, name if len(sheets) > 1 else None, sheet, its_log)


def _notes(log: Log) -> list[str]:
    """Give the reader's notes, but for the one that a caution has explained."""
    notes = (note.removeprefix(f"{log.origin}: ") for note in log.notes)
    return [note for note in notes if not note.startswith("`unless`")][:8]


def _summary(rows: pl.DataFrame) -> list[str]:
    first, last, longest = rows.select(
        pl.min("sale_date"), last=pl.max("sale_date"), days=pl.max("days")
    ).row(0)
    period = {1: "day", 7: "week"}.get(longest, "month" if longest >= 28 else "period")
    return [
        f"Rows by {period}, from {first} to {last}",
        f"{rows['quantity'].sum():,.0f} units of {rows['item_id'].n_unique():,} items at "
        f"{rows['store_id'].n_unique():,} stores",
    ]


def _items(sheet: Sheet, sales: Sales, settings: Settings) -> pl.DataFrame:
    """Give each item its most frequent value in the columns that describe it."""
    items, mapping, roles = (
        sales.rows.select("item_id").unique().sort("item_id"),
        sales.mapping,
        sales.roles,
    )
    titles = mapping.columns.get("item_id", "")
    if not (
        item := next((c for c in roles.columns if c.title == titles.partition(" + ")[0]), None)
    ):
        return items
    free = [
        c for c in roles.columns if c.title not in (*mapping.columns.values(), *titles.split(" + "))
    ]
    facts = item_facts(free, item, is_list=False)
    for units, price, _ in roles.products:
        if units.title == mapping.columns.get("quantity") and price not in facts.values():
            facts.setdefault("unit_price", price)
    for name, column in facts.items():
        own = mapping.model_copy(
            update={
                "columns": {"item_id": titles},
                "constants": {},
                "negative": False,
                "updates": True,
            }
        )
        own.columns[name], log = column.title, Log()
        with refusing(log):
            rows = typed(sheet, Layout(ITEMS, own), settings, log)
        if not log.problems:
            sales.reading.lines.append(f"{name}: {column.title} ({column.examples})")
            known = (
                pl.col(name).filter(pl.col(name) > 1e-6)
                if rows[name].dtype.is_float()
                else pl.col(name).drop_nulls()
            )
            items = items.join(
                rows.group_by("item_id").agg(known.mode().min()),
                on="item_id",
                how="left",
                maintain_order="left",
            )
    return items


def _add_companion(export: Export, source: _Source, settings: Settings) -> None:
    companion = Companion(source.sheet, source.columns, source.name, export.sales, export.warehouse)
    problems, is_used = list(source.log.problems), False
    for table, reading in () if problems else companion.readings():
        if table in export.mappings:
            problems.append(
                f"{source.log.origin}: also looks like {table}, for which a newer file is used."
            )
            continue
        dated = [c for c in source.columns if c.dates and c.title in reading.columns.values()]
        options = file_options(source.columns, dated, settings)
        if dated and export.sales.mapping.date_order:  # one program has written both
            options.setdefault("date_order", export.sales.mapping.date_order)
        reading.keys |= options | {"latest": bool(DATED.search(source.path.name))}
        mapping, log = reading.mapping, Log(source.log.origin, source.log.unit)
        with refusing(log):
            rows = typed(source.sheet, Layout(TABLES[table], mapping), settings, log)
        if log.problems:
            problems += log.problems[:3]
            continue
        if table == ITEMS.name:
            export.items = updated(export.items, rows, ITEMS, log)
            reading.cautions.append("At each load, its values replace those of items.csv.")
        else:
            _name_the_places(export, rows.drop(LINE), reading)
        reading.cautions += _notes(log)
        export.add(table, [source], mapping, reading)
        is_used = True
    if not (is_used or problems):
        problems = [
            f"{source.log.origin}: has no stock, prices or purchases of the items that were sold."
        ]
    export.skipped += problems


def _name_the_places(export: Export, rows: pl.DataFrame, reading: Reading) -> None:
    """One place that sells nothing is the warehouse."""
    others = sorted(set(rows["location_id"]) - {*export.stores, export.warehouse})
    if len(others) == 1 and export.warehouse == "DC" and "DC" not in rows["location_id"]:
        for _, mapping in export.mappings.values():
            if mapping.constants.get("location_id") == export.warehouse:
                mapping.constants["location_id"] = others[0]
        export.warehouse = others[0]
        reading.cautions.append(f"{others[0]} has no sales, so it is taken to be the warehouse.")
    elif others:
        reading.cautions.append(
            f"These places have no sales, and their rows are not used: {', '.join(others[:8])}."
        )


def pattern_of(name: str) -> str:
    """Give the pattern that tomorrow's export of this name will match too.

    >>> pattern_of("till [1] 2026-12-18.csv")
    'till [[]1] [0-9]*.csv'
    """
    return DATED.sub("[0-9]*", glob.escape(name))
