"""This module tells what an export of sales holds from its headers and its dates."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs.files.cells import Cells
from crossdock_core.inputs.files.formats import sheets_of, unpacked
from crossdock_core.inputs.files.header import Layout, Row
from crossdock_core.inputs.files.periods import date_columns, period_of
from crossdock_core.inputs.files.read import chosen_sheet, refusing
from crossdock_core.inputs.files.sheet import LINE, Log, Sheet, UnreadableError, simplified
from crossdock_core.inputs.files.typed import typed
from crossdock_core.inputs.settings import Mapping, Settings
from crossdock_core.inputs.tables import ITEMS, SALES

_ID, _NAME = "(id|no|nr|num|nbr|number|nummer|code|key)", "(name|description|desc)"
_ITEM = "(item|sku|article|artikel|articulo|product|produkt|produit|producto|material|part|stock)"
_STORE = "(store|shop|branch|location|site|outlet|filiale|magasin|tienda|sucursal)"
_FAMILY = "(product|item)?(family|category|department|dept|class|group|warengruppe|famille)"
_SUPPLIER = "(supplier|vendor|lieferant|fournisseur|proveedor)"
_UNITS = "(qty|quantity|units|pieces|pcs|bottles|items|menge|anzahl|quantite|qte|cantidad|unidades)"
# For each of our columns, the headers that mean it, surest first.
MEANINGS = {
    "item_id": (f"{_ITEM}{_ID}", f"(?!stock){_ITEM}", "(upc|ean|gtin|plu|barcode)", _ITEM + _NAME),
    "store_id": (f"{_STORE}{_ID}", _STORE, _STORE + _NAME),
    "sale_date": (
        "(sales?|business|trading|trans|transaction|txn|trx|invoice|bill|billing|posting)?"
        "(date|datum|fecha)(ofsale|time)?",
        "(order|receipt)?(date|day|tag)|soldat|soldon|timestamp",
        r"(week|month|period|yearmonth|yearweek)(start\w*|end\w*|comm\w*|of)?(date)?",
    ),
    "quantity": (f"(sales?|sold|net)?{_UNITS}(sold|sales|vendue)?", "sold|absatz|demand|sales"),
    "family": (_FAMILY + _NAME, _FAMILY, _FAMILY + _ID),
    "supplier_id": (_SUPPLIER + _ID, _SUPPLIER, _SUPPLIER + _NAME),
    "pack_size": ("(case)?pack(size)?|casesize|unitsper(pack|case)",),
    "unit_cost": (r"\w*(unit|bottle|item|piece)cost|cost(price|perunit)|purchaseprice",),
    "unit_price": (
        r"\w*(unit|bottle|item|piece)(price|retail)|(sell|selling|sales?|retail)?price",
    ),
}
FLAGS = {"item_id": "item", "store_id": "store", "sale_date": "date", "quantity": "quantity"}
ONLY_STORE = "STORE"


@dataclass(frozen=True)
class Export:
    mapping: Mapping  # without its file
    sales: pl.DataFrame
    items: pl.DataFrame  # with what the export knows of them
    findings: list[str]

    @property
    def next_day(self) -> date:
        last: date = self.sales.select(
            (pl.col("sale_date") + pl.duration(days="days")).max()
        ).item()
        return last


class _Guess(Layout):
    def positions(self, header: Row) -> dict[str, list[int]]:
        names = [unicodedata.normalize("NFKD", cell or "") for cell in header]
        spellings = [
            [simplified(name) for name in names],
            [simplified(re.sub(r"[(\[].*", "", name)) for name in names],
        ]
        found = {}
        for column, patterns in MEANINGS.items():
            if wanted := self.mapping.columns.get(column):
                patterns = (re.escape(simplified(unicodedata.normalize("NFKD", wanted))),)
            matches = (
                [at for at, name in enumerate(spelled) if re.fullmatch(pattern, name)]
                for pattern in patterns
                for spelled in spellings
            )
            if at := next(filter(None, matches), None):
                found[column] = at
        return found


def recognise(
    path: Path, settings: Settings, columns: dict[str, str], sheet_name: str | None
) -> Export:
    """Return an export's mapping, sales and items. `columns` are those that the user has named."""
    if not path.is_file():
        raise UsageError(f"There is no file {path}.")
    log, export = Log(str(path)), None
    with refusing(log), unpacked(path) as members:
        if len(members) != 1:
            raise UnreadableError(f"holds {len(members)} files. Unpack it, and name one.")
        sheets = sheets_of(next(iter(members.values())), settings, log)
        guess = _Guess(SALES, Mapping(columns=columns, sheet=sheet_name))
        try:
            name = chosen_sheet(sheets, guess)
        except UnreadableError:
            raise UnreadableError(
                f"has the sheets {', '.join(sheets)}. Name one with --sheet."
            ) from None
        read, its_log = sheets[name]
        export = _export(read(guess), guess, name if len(sheets) > 1 else None, settings, its_log)
    if log.problems or export is None:
        raise CrossdockError("\n".join(["Nothing was written.", *log.problems]))
    return export


def _export(
    sheet: Sheet, guess: Layout, sheet_name: str | None, settings: Settings, log: Log
) -> Export | None:
    found, header = guess.positions(sheet.header), sheet.header
    dates = {} if "sale_date" in found else date_columns(header, settings.sales_period)
    others = set(range(len(header))) - {at for some in found.values() for at in some} - set(dates)
    asked = guess.mapping.columns.get("store_id", "")
    has_one_store = "store_id" not in found and (asked.lower() == "none" or not (asked or others))
    needed = [n for n in FLAGS if not (dates and n in ("sale_date", "quantity"))]
    needed = [n for n in needed if not (has_one_store and n == "store_id")]
    for name in (name for name in needed if len(found.get(name, ())) != 1):
        titles = [header[at] for at in found.get(name, sorted(others))][:30]
        single = ", or none if there is one store" * (name == "store_id")
        log.refuse(
            f"cannot tell which column has the {FLAGS[name]}. Pass --{FLAGS[name]}-column with "
            f"one of: {', '.join(titles)}{single}."
        )
    if log.problems:
        return None

    mapping = Mapping(
        **dict(guess.options(settings)),
        sheet=sheet_name,
        columns={name: header[found[name][0]] for name in needed},
        constants={"store_id": ONLY_STORE} if has_one_store else {},
    )
    sales = typed(sheet, Layout(SALES, mapping), settings, log)
    if sales.is_empty():
        log.refuse("has no sales. Export it again.")
    if log.problems:
        return None
    if (
        "days" not in sales
        and not mapping.sales_period
        and (period := period_of(sales["sale_date"])) != "day"
    ):
        mapping = mapping.model_copy(update={"sales_period": period})
        sales = typed(sheet, Layout(SALES, mapping), settings, Log())
    sales = sales.with_columns(days=pl.col("days").fill_null(1) if "days" in sales else 1)
    longest = sales.select(pl.max("days")).item()
    period_name = {1: "day", 7: "week"}.get(longest, "month" if longest >= 28 else "period")
    items, known = _items(
        sheet, {n: at[0] for n, at in found.items() if len(at) == 1}, mapping, sales
    )
    first, last = sales.select(pl.min("sale_date"), last=pl.max("sale_date")).row(0)
    findings = [
        *(f"{name}: {title}" for name, title in (mapping.columns | known).items()),
        *[f"No column of stores, so all sales are at one, {ONLY_STORE}"] * has_one_store,
        f"{'A column' if dates else 'Rows'} by {period_name}, from {first} to {last}",
        f"{sales['quantity'].sum():,.0f} units of {items.height:,} items at "
        f"{sales['store_id'].n_unique():,} stores",
        *log.notes,
    ]
    return Export(mapping, sales, items, findings)


def _items(
    sheet: Sheet, found: dict[str, int], mapping: Mapping, sales: pl.DataFrame
) -> tuple[pl.DataFrame, dict[str, str]]:
    """Return each item's most frequent value in the columns that can be read, and their headers."""
    columns, titles = {}, {}
    for name, at in found.items():
        if name in ITEMS.kinds and not (
            name != "item_id" and re.search(r"[(\[]\w", sheet.header[at])
        ):
            log, values = Log(), sheet.cells[str(at)]
            kind, title, lines = ITEMS.kinds[name], sheet.header[at], sheet.cells[LINE]
            parsed = Cells(
                name, kind, False, title, values, lines, mapping, None, sheet.is_plain_csv, log
            ).parsed()
            if name == "item_id" or not log.problems:
                columns[name], titles[name] = parsed, sheet.header[at]
    rows = pl.DataFrame(columns).with_columns(
        pl.when(pl.col(pl.Float64).is_between(1e-6, 1e9)).then(pl.col(pl.Float64))
    )
    rows = rows.group_by("item_id").agg(pl.all().drop_nulls().mode().min())
    items = sales.select("item_id").unique().join(rows, on="item_id", how="left")
    return items.sort("item_id"), titles
