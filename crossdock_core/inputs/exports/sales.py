"""A sheet is read as sales: a list, or a table with a column for each date or each item."""

import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from crossdock_core.inputs.exports import traps
from crossdock_core.inputs.exports.columns import MOSTLY, Column, columns_of, follows
from crossdock_core.inputs.exports.roles import Choice, Roles
from crossdock_core.inputs.exports.traps import Reading
from crossdock_core.inputs.exports.words import meanings
from crossdock_core.inputs.files import shape
from crossdock_core.inputs.files.cells import IN_UTC
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.periods import date_columns, period_of, stacked_dates
from crossdock_core.inputs.files.sheet import Log, Sheet, UnreadableError, simplified
from crossdock_core.inputs.files.tidy import without_blank_rows
from crossdock_core.inputs.files.typed import typed
from crossdock_core.inputs.settings import Mapping, Settings
from crossdock_core.inputs.tables import SALES

FLAGS = {"item_id": "item", "store_id": "store", "sale_date": "date", "quantity": "quantity"}
_NO_ITEM = ("year", "month", "week", "day", "hour", "sold", "money", "document")
ONLY_STORE = "STORE"


@dataclass(frozen=True)
class Sales:
    mapping: Mapping  # without its file
    rows: pl.DataFrame
    reading: Reading
    roles: Roles
    is_in_utc: bool

    @property
    def next_day(self) -> date:
        ends = pl.col("sale_date") + pl.duration(days="days")
        last: date = self.rows.select(ends.max()).item()
        return last


def file_options(columns: list[Column], dated: list[Column], settings: Settings) -> dict[str, str]:
    """Note what today's values settle, as tomorrow's may leave it open."""
    options = settings.model_dump(include={"decimal", "date_order", "encoding"}, exclude_none=True)
    readings = [c.readings for c in columns if c.numbers is not None]
    point, comma = (
        sum(int((r[n].is_not_null() & r[1 - n].is_null()).sum()) for r in readings) for n in (0, 1)
    )
    if bool(point) != bool(comma):
        options.setdefault("decimal", "point" if point else "comma")
    for orders in (c.date_readings for c in dated):
        # Two-digit years could stand first, but hardly ever do.
        if len(likely := [order for order in orders if order != "ymd"] or list(orders)) == 1:
            options.setdefault("date_order", likely[0])
    return options


def read_sales(
    sheet: Sheet, asked: dict[str, str], elsewhere: list[Column], settings: Settings, log: Log
) -> Sales:
    """`asked` has the columns that the user has named."""
    sheet, reading = without_blank_rows(sheet), Reading()
    if sheet.cells.is_empty():
        raise UnreadableError("has no sales. Export it again.")
    across = {*date_columns(sheet.header, settings.sales_period)}
    across |= {at for dates in stacked_dates(sheet.header).values() for at in dates}
    columns = columns_of(sheet)
    if any(c.dates and date_columns([c.title], None) for c in columns):
        raise UnreadableError("has no header. Add a first row that names its columns.")
    if "sale_date" in asked or (len(across) < 2 and any(c.dates for c in columns)):
        across = set()
    wide = [sheet.header[at].strip() for at in across]
    roles = Roles(
        [c for c in _as_filled(sheet, columns, reading) if c.title not in wide], elsewhere
    )
    found = _find_roles(roles, sheet, asked, bool(across), reading)

    others = [c for c in roles.columns if c not in found.values()]
    traps.statuses(reading, sheet, others, found.get("quantity"))
    if "quantity" in found:
        traps.signs(reading, found["quantity"], others)
    if "item_id" in found:
        traps.variations(reading, found["item_id"], others)
    traps.gaps(reading, sheet, [*found.values()])
    dated = [found["sale_date"]] if "sale_date" in found else []
    reading.keys = {"sales_period": settings.sales_period} | reading.keys
    reading.keys |= file_options(columns, dated, settings)
    if dated and "date_order" not in reading.keys:
        _by_their_spacing(reading, dated[0])
    if (
        is_in_utc := any(c.values.str.contains(IN_UTC).any() for c in dated)
        and "timezone" not in settings.model_fields_set
    ):
        settings = settings.model_copy(update={"timezone": "UTC"})
        reading.cautions.append(
            "Its times are in UTC, and so are the days. Set your own `timezone`."
        )

    def read(into: Log) -> tuple[Mapping, pl.DataFrame]:
        mapping = reading.mapping
        return mapping, typed(sheet, Layout(SALES, mapping), settings, into)

    mapping, rows = read(log)
    if not log.problems:
        if rows.is_empty():
            raise UnreadableError("has no sales. Export it again.")
        if (
            "days" not in rows
            and not mapping.sales_period
            and (period := period_of(rows["sale_date"])) != "day"
        ):
            reading.keys["sales_period"] = period
        traps.spellings(reading, rows["store_id"], "Stores")
        traps.spellings(reading, rows["item_id"], "Items")
        if reading.mapping != mapping:
            mapping, rows = read(Log())
        reading.cautions += traps.wild_quantities(rows)
    days = pl.col("days").fill_null(1) if "days" in rows else 1
    return Sales(mapping, rows.with_columns(days=days), reading, roles, is_in_utc)


def _as_filled(sheet: Sheet, columns: list[Column], reading: Reading) -> list[Column]:
    """A grouped report has a date, or a store, on each group's first row only."""
    titles = [
        c.title
        for c in columns
        if c.filled < MOSTLY
        and c.cells[0] is not None
        and (
            (c.dates and not any(d.dates and d.filled >= MOSTLY for d in columns))
            or (c.says("store") and c is columns[0])
        )
    ]
    for title in titles:
        reading.fill_down(title)
    return columns_of(shape.filled_down(sheet, titles)) if titles else columns


def _find_roles(
    roles: Roles, sheet: Sheet, asked: dict[str, str], has_dates_across: bool, reading: Reading
) -> dict[str, Column]:
    """Settle each role, or raise one question about all that are open."""
    found: dict[str, Column] = {}
    unclear: dict[str, list[str]] = {}

    def settle(name: str, choice: Choice) -> None:
        if name in asked:
            named = [c for c in roles.columns if simplified(c.title) == simplified(asked[name])]
            named = [c for c in named if c.title == asked[name]] or named
            choice = Choice(named[0], []) if len(named) == 1 else Choice(None, [])
        if choice.column and choice.column not in found.values():
            found[name] = choice.column
            reading.take(name, choice.column)
            if choice.rivals:
                rivals = " or ".join(c.title for c in choice.rivals[:3])
                reading.cautions.append(
                    f"The {FLAGS[name]} could also be {rivals}: --{FLAGS[name]}-column decides."
                )
        else:
            rest = choice.rivals or [c for c in roles.columns if c not in found.values()]
            unclear[name] = [f"{c.title} ({c.examples})" for c in rest]

    if has_dates_across:
        _stacked_figure(sheet, asked, reading, unclear)
    elif "sale_date" in asked or not _date_in_parts(roles, reading):
        settle("sale_date", roles.date)
    if (
        not has_dates_across
        and not asked.keys() & {"item_id", "quantity"}
        and _has_items_across(roles)
    ):
        reading.keys["across"] = "item_id"
        figures = [c for c in roles.columns if c.numbers is not None and c is not roles.date.column]
        reading.keys["skip"] = [c.title for c in figures if c.says(*_NO_ITEM)]
        items = [c.title for c in figures if not c.says(*_NO_ITEM)]
        reading.lines.append(f"item_id: {len(items):,} headers ({', '.join(items[:12])})")
        store = next((c for c in roles.columns if c.says("store") and c.numbers is None), None)
        stores = Choice(store, [])
    else:
        if not has_dates_across:
            settle("quantity", roles.quantity)
        parts = re.split(r" \+ ", reading.columns.get("sale_date", ""))
        taken: list[Column | None] = [
            *found.values(),
            *(c for c in roles.columns if c.title in parts),
        ]
        store = next((c for c in roles.columns if c.title == asked.get("store_id")), None)
        settle("item_id", roles.item([*taken, store]))
        stores = roles.store(taken, found.get("item_id"))
    item = found.get("item_id")
    is_named = item and item.says("item", "name")
    is_open = any(c.says("store") or not (is_named or meanings(c.title)) for c in stores.rivals)
    if asked.get("store_id", "").lower() != "none" and (
        "store_id" in asked or stores.column or is_open
    ):
        settle("store_id", stores)
        if (
            item
            and stores.column
            and not (asked or item.says("item") or stores.column.says("store"))
        ):
            reading.cautions.append(
                f"No header says so, and {item.title} and {stores.column.title} could be the "
                "other way round: --item-column decides."
            )
    else:
        reading.keys["constants"] = {"store_id": ONLY_STORE}
        rivals = " or ".join(
            c.title for c in stores.rivals[:4] if "store_id" not in asked and c.distinct <= 500
        )
        reading.cautions.append(
            f"No column of stores, so all sales are at one, {ONLY_STORE}."
            + f" If {rivals} is the store, pass --store-column." * bool(rivals)
        )
    if unclear:
        raise UnreadableError(
            "cannot tell which column is which. Pass"
            + "".join(
                f"\n  --{FLAGS[name]}-column with one of: "
                f"{'; '.join(titles[:12]) or 'nothing fits'}"
                + ", or none if there is one store"
                * (name == "store_id")
                for name, titles in unclear.items()
            )
        )
    return found


def _stacked_figure(
    sheet: Sheet, asked: dict[str, str], reading: Reading, unclear: dict[str, list[str]]
) -> None:
    if figures := list(stacked_dates(sheet.header)):
        units = [f for f in figures if f == asked.get("quantity")] or [
            f for f in figures if "quantity" in meanings(f)
        ]
        if len(units or figures) == 1:
            reading.columns["quantity"] = (units or figures)[0]
            reading.lines.append(f"quantity: {reading.columns['quantity']}, under each date")
        else:
            unclear["quantity"] = figures


def _date_in_parts(roles: Roles, reading: Reading) -> bool:
    """Where no column is a date, join a year with a week, or with a month and perhaps a day."""
    if roles.date.column:
        return False

    def part(name: str, low: int, high: int) -> Column | None:
        fits = (
            c for c in roles.columns if c.numbers is None or c.numbers.is_between(low, high).all()
        )
        return next((c for c in fits if c.says(name) and not c.says("quantity")), None)

    year, week, month, day = (
        part("year", 1980, 2100),
        part("week", 1, 53),
        part("month", 1, 12),
        part("day", 1, 31),
    )
    parts = [year, month, day] if month and day and day.is_whole else [year, week or month]
    if not all(parts):
        return False
    reading.columns["sale_date"] = " + ".join(c.title for c in parts if c)
    reading.lines.append(f"sale_date: {reading.columns['sale_date']}")
    if parts[1] is week:
        reading.keys["sales_period"] = "week"
        reading.cautions.append("Weeks are ISO weeks, which begin on Monday.")
    return True


def _has_items_across(roles: Roles) -> bool:
    """Say whether each row is a day, and most other columns are numbers of no known meaning."""
    day, known = roles.date.column, ("item", "quantity", "price", "cost", "sold")
    if not day or any(c.says(*known) for c in roles.columns if c is not day and c.numbers is None):
        return False
    stores = [c.codes for c in roles.columns if c.says("store") and c.numbers is None]
    figures = [c for c in roles.columns if c.numbers is not None and c is not day]
    is_one_each = pl.DataFrame([day.codes, *stores]).n_unique() == len(day.cells) > 2
    unknown = [c for c in figures if not c.says(*known, "money", "store")]
    words = [
        c
        for c in roles.columns
        if c.numbers is None
        and c is not day
        and not c.says("store")
        and c.distinct > 7
        and follows(c.codes, day.day_codes) < 1
    ]
    return is_one_each and len(unknown) > max(len(figures) / 2, 1) and not words


def _by_their_spacing(reading: Reading, dates: Column) -> None:
    """Settle the order if one reading has days in a row, and the other the 11th of each month."""
    days = {
        order: set(filter(None, dates.date_readings.get(order, ()))) for order in ("dmy", "mdy")
    }
    for order, other in (("dmy", "mdy"), ("mdy", "dmy")):
        of_month = {day.day for day in days[other]}
        if len(days[order]) > 2 and len(of_month) == 1 and of_month != {1}:
            reading.keys["date_order"] = order
            reading.cautions.append(
                f"Dates are read as {order}, or each would be in another month: --date-order "
                "decides."
            )
