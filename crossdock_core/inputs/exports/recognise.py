"""Some files become mappings: which holds the sales, what the others add, and how to read each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.exports.companions import Companion, item_facts
from crossdock_core.inputs.exports.reading import Reading
from crossdock_core.inputs.exports.sales import Sales, file_options, read_sales
from crossdock_core.inputs.exports.sources import Source, sources_in
from crossdock_core.inputs.exports.traps import without_wild_prices
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.join import DATED, updated
from crossdock_core.inputs.files.sheet import Log, Sheet, simplified
from crossdock_core.inputs.files.typed import typed
from crossdock_core.inputs.settings import Mapping, Settings
from crossdock_core.inputs.tables import ITEMS, SALES, TABLES


@dataclass
class Export:
    """This is all that was recognised in a set of files."""

    sales: Sales
    items: pl.DataFrame  # with what the files know of them
    warehouse: str
    # By table: the files, and their mapping without its `file`.
    mappings: dict[str, tuple[list[Path], Mapping]] = field(default_factory=dict)
    readings: dict[str, Reading] = field(default_factory=dict)  # by heading
    skipped: list[str] = field(default_factory=list)

    @property
    def stores(self) -> pl.Series:
        return self.sales.rows["store_id"].unique().sort()

    def add(self, table: str, sources: list[Source], mapping: Mapping, reading: Reading) -> None:
        first = sources[0]
        mapping = mapping.model_copy(update={"sheet": first.sheet_name})
        self.mappings[table] = [source.path for source in sources], mapping
        more = f" and {len(sources) - 1} more" if len(sources) > 1 else ""
        self.readings[f"{table}, in {first.log.origin}{more}"] = reading


def recognise(
    paths: Sequence[Path], settings: Settings, columns: dict[str, str], sheet_name: str | None
) -> Export:
    """Tell what the files hold. `columns` and `sheet_name` are the user's choices for the sales."""
    skipped: list[str] = []
    sources = list(sources_in(paths, settings, skipped))
    main = _likeliest_sales(sources, sheet_name, skipped)
    alike = [s for s in sources if s.sheet.header == main.sheet.header and s is not main]
    if not sheet_name and any(s.path == main.path for s in alike):
        sheets = ", ".join(str(s.sheet_name) for s in (main, *alike))
        raise _refusal(f"{main.path}: has the sheets {sheets}. Name one with --sheet.")
    parts = [main, *(s for s in alike if s.path != main.path and s.sheet_name == main.sheet_name)]
    others = [s for s in sources if s is not main and s not in alike]
    cells = pl.concat([s.sheet.cells for s in parts], how="vertical_relaxed")
    whole, elsewhere = replace(main.sheet, cells=cells), [c for s in others for c in s.columns]
    with main.log.refusing():
        sales = read_sales(whole, columns, elsewhere, settings, main.log)
    if main.log.problems:
        raise _refusal(*main.log.problems)

    export = Export(sales, _items(whole, sales, settings), "DC", skipped=skipped)
    while export.warehouse in export.stores:
        export.warehouse += "1"
    sales.reading.lines += _summary(sales.rows)
    sales.reading.cautions += _notes(main.log)
    export.add(SALES.name, parts, sales.mapping, sales.reading)
    for source in sorted(others, key=lambda source: source.path.stat().st_mtime, reverse=True):
        _add_companion(export, source, settings)
    export.items = without_wild_prices(export.items, sales.reading)
    return export


def _refusal(*reasons: str) -> CrossdockError:
    return CrossdockError("\n".join(["Nothing was written.", *reasons]))


def _likeliest_sales(sources: list[Source], sheet_name: str | None, skipped: list[str]) -> Source:
    named = sources
    if sheet_name:
        named = [
            s for s in named if simplified(s.sheet_name or sheet_name) == simplified(sheet_name)
        ]
    if named:
        return max(named, key=lambda source: source.rank_as_sales)
    if skipped:
        raise _refusal(*skipped)
    if sheets := ", ".join(filter(None, (s.sheet_name for s in sources))):
        raise _refusal(f"There is no sheet {sheet_name}, only {sheets}.")
    raise _refusal("There is no file of data.")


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
    items, mapping = sales.rows.select("item_id").unique().sort("item_id"), sales.mapping
    titles, columns = mapping.columns.get("item_id", ""), sales.roles.columns
    item = next((c for c in columns if c.title == titles.partition(" + ")[0]), None)
    if not item:
        return items
    free = [c for c in columns if c.title not in (*mapping.columns.values(), *titles.split(" + "))]
    facts = item_facts(free, item, is_list=False)
    for units, price, _ in sales.roles.products:
        if units.title == mapping.columns.get("quantity") and price not in facts.values():
            facts.setdefault("unit_price", price)
    as_items = mapping.model_copy(update={"constants": {}, "negative": False, "updates": True})
    for name, column in facts.items():
        own = as_items.model_copy(update={"columns": {"item_id": titles, name: column.title}})
        with (log := Log()).refusing():
            rows = typed(sheet, Layout(ITEMS, own), settings, log)
        if not log.problems:
            sales.reading.lines.append(f"{name}: {column.with_examples}")
            is_known = (
                pl.col(name) > 1e-6 if rows[name].dtype.is_float() else pl.col(name).is_not_null()
            )
            usual = rows.filter(is_known).group_by("item_id").agg(pl.col(name).mode().min())
            items = items.join(usual, on="item_id", how="left", maintain_order="left")
    return items


def _add_companion(export: Export, source: Source, settings: Settings) -> None:
    """Add the tables that a file beside the sales can feed, or say why it is skipped."""
    companion = Companion(source, export.sales, export.warehouse)
    origin, problems, is_used = source.log.origin, list(source.log.problems), False
    for table, reading in () if problems else companion.readings():
        if table in export.mappings:
            problems.append(f"{origin}: also looks like {table}, for which a newer file is used.")
            continue
        dated = [c for c in source.columns if c.dates and c.title in reading.columns.values()]
        options = file_options(source.columns, dated, settings)
        if dated and export.sales.mapping.date_order:  # one program has written both
            options.setdefault("date_order", export.sales.mapping.date_order)
        reading.keys |= options | {"latest": bool(DATED.search(source.path.name))}
        mapping, log = reading.mapping, Log(origin, source.log.unit)
        with log.refusing():
            rows = typed(source.sheet, Layout(TABLES[table], mapping), settings, log)
        if log.problems:
            problems += log.problems[:3]
            continue
        if table == ITEMS.name:
            export.items = updated(export.items, rows, ITEMS, log)
            reading.caution("At each load, its values replace those of items.csv.")
        else:
            _name_the_places(export, rows["location_id"], reading)
        reading.cautions += _notes(log)
        export.add(table, [source], mapping, reading)
        is_used = True
    if not (is_used or problems):
        problems = [f"{origin}: has no stock, prices or purchases of the items that were sold."]
    export.skipped += problems


def _name_the_places(export: Export, places: pl.Series, reading: Reading) -> None:
    """Take a single place that sells nothing for the warehouse, and name any others."""
    others = sorted(set(places) - {*export.stores, export.warehouse})
    if len(others) == 1 and export.warehouse == "DC" and "DC" not in places:
        for _, mapping in export.mappings.values():
            if mapping.constants.get("location_id") == export.warehouse:
                mapping.constants["location_id"] = others[0]
        export.warehouse = others[0]
        reading.caution(f"{others[0]} has no sales, so it is taken to be the warehouse.")
    elif others:
        reading.caution(
            f"These places have no sales, and their rows are not used: {', '.join(others[:8])}."
        )
