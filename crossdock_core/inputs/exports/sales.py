"""A sheet is read as sales: a list, or a table with a column for each date or each item."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from crossdock_core.inputs.exports import traps
from crossdock_core.inputs.exports.columns import MOSTLY, Column, columns_of, follows
from crossdock_core.inputs.exports.reading import Reading
from crossdock_core.inputs.exports.roles import Choice, Roles
from crossdock_core.inputs.exports.words import meanings
from crossdock_core.inputs.files import shape
from crossdock_core.inputs.files.dates import IN_UTC
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.join import day_after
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
        return day_after(self.rows)


def file_options(columns: list[Column], dated: list[Column], settings: Settings) -> dict[str, str]:
    """Give the decimal mark and date order that today's values settle, as tomorrow's may not."""
    options = settings.model_dump(include={"decimal", "date_order", "encoding"}, exclude_none=True)
    readings = [c.readings for c in columns if c.is_numeric]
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
    """Find out how to read a sheet as sales, and read it. `asked` has the user's own choices."""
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
    found = _Search(roles, asked, reading).settle_all(sheet, has_dates_across=bool(across))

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
    has_zone = "timezone" in settings.model_fields_set
    is_in_utc = not has_zone and any(c.values.str.contains(IN_UTC).any() for c in dated)
    if is_in_utc:
        settings = settings.model_copy(update={"timezone": "UTC"})
        reading.caution("Its times are in UTC, and so are the days. Set your own `timezone`.")

    mapping = reading.mapping
    rows = typed(sheet, Layout(SALES, mapping), settings, log)
    if not log.problems:
        if rows.is_empty():
            raise UnreadableError("has no sales. Export it again.")
        has_period = "days" in rows or mapping.sales_period
        if not has_period and (period := period_of(rows["sale_date"])) != "day":
            reading.keys["sales_period"] = period
        traps.spellings(reading, rows["store_id"], "Stores")
        traps.spellings(reading, rows["item_id"], "Items")
        if reading.mapping != mapping:
            mapping = reading.mapping
            rows = typed(sheet, Layout(SALES, mapping), settings, Log())
        traps.wild_quantities(reading, rows)
    days = pl.col("days").fill_null(1) if "days" in rows else 1
    return Sales(mapping, rows.with_columns(days=days), reading, roles, is_in_utc)


def _as_filled(sheet: Sheet, columns: list[Column], reading: Reading) -> list[Column]:
    """Fill down the date or store that a grouped report has on each group's first row only."""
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


@dataclass
class _Search:
    """A search gives each role its column, and writes what it has settled into the `reading`."""

    roles: Roles
    asked: dict[str, str]
    reading: Reading
    found: dict[str, Column] = field(default_factory=dict)
    unclear: dict[str, list[str]] = field(default_factory=dict)  # with the possible answers

    def settle_all(self, sheet: Sheet, has_dates_across: bool) -> dict[str, Column]:
        """Return the column of each role, or raise one question about all that are open."""
        roles, asked = self.roles, self.asked
        if has_dates_across:
            self._figure_under_each_date(sheet)
            stores = self._item_column()
        else:
            if "sale_date" in asked or not _date_in_parts(roles, self.reading):
                self._settle("sale_date", roles.date)
            if not asked.keys() & {"item_id", "quantity"} and _has_items_across(roles):
                stores = self._items_across()
            else:
                self._settle("quantity", roles.quantity)
                stores = self._item_column()
        self._store(stores)
        if self.unclear:
            questions = (
                f"\n  --{FLAGS[name]}-column with one of: {'; '.join(some[:12]) or 'nothing fits'}"
                + (", or none if there is one store" if name == "store_id" else "")
                for name, some in self.unclear.items()
            )
            raise UnreadableError(f"cannot tell which column is which. Pass{''.join(questions)}")
        return self.found

    def _settle(self, name: str, choice: Choice) -> None:
        columns, flag = self.roles.columns, FLAGS[name]
        if name in self.asked:
            named = [c for c in columns if simplified(c.title) == simplified(self.asked[name])]
            named = [c for c in named if c.title == self.asked[name]] or named
            choice = Choice(named[0] if len(named) == 1 else None, [])
        if choice.column and choice.column not in self.found.values():
            self.found[name] = choice.column
            self.reading.take(name, choice.column)
            if rivals := " or ".join(c.title for c in choice.rivals[:3]):
                self.reading.caution(f"The {flag} could also be {rivals}: --{flag}-column decides.")
        else:
            rest = choice.rivals or [c for c in columns if c not in self.found.values()]
            self.unclear[name] = [c.with_examples for c in rest]

    def _figure_under_each_date(self, sheet: Sheet) -> None:
        """Pick the quantity, if each date has several figures, such as units and value."""
        figures = list(stacked_dates(sheet.header))
        asked = [figure for figure in figures if figure == self.asked.get("quantity")]
        units = asked or [figure for figure in figures if "quantity" in meanings(figure)] or figures
        if len(units) == 1:
            self.reading.columns["quantity"] = units[0]
            self.reading.lines.append(f"quantity: {units[0]}, under each date")
        elif figures:
            self.unclear["quantity"] = figures

    def _item_column(self) -> Choice:
        """Settle the item, and give the choice of store that this leaves."""
        columns, date_parts = self.roles.columns, self.reading.columns.get("sale_date", "")
        taken = [*self.found.values(), *(c for c in columns if c.title in date_parts.split(" + "))]
        store = [c for c in columns if c.title == self.asked.get("store_id")]
        self._settle("item_id", self.roles.item([*taken, *store[:1]]))
        return self.roles.store(taken, self.found.get("item_id"))

    def _items_across(self) -> Choice:
        """Take each column of figures for an item, and give the choice of store."""
        columns, reading = self.roles.columns, self.reading
        figures = [c for c in columns if c.is_numeric and c is not self.roles.date.column]
        items = [c.title for c in figures if not c.says(*_NO_ITEM)]
        reading.keys["across"] = "item_id"
        reading.keys["skip"] = [c.title for c in figures if c.says(*_NO_ITEM)]
        reading.lines.append(f"item_id: {len(items):,} headers ({', '.join(items[:12])})")
        return Choice(next((c for c in columns if c.says("store") and not c.is_numeric), None), [])

    def _store(self, choice: Choice) -> None:
        """Settle the store, or put all sales at one if no column is likely to be it."""
        item, store, asked = self.found.get("item_id"), choice.column, self.asked
        is_named = item and item.says("item", "name")
        is_open = any(c.says("store") or not (is_named or meanings(c.title)) for c in choice.rivals)
        is_declined = asked.get("store_id", "").lower() == "none"
        if not is_declined and ("store_id" in asked or store or is_open):
            self._settle("store_id", choice)
            if item and store and not (asked or item.says("item") or store.says("store")):
                self.reading.caution(
                    f"No header says so, and {item.title} and {store.title} could be the "
                    "other way round: --item-column decides."
                )
            return
        self.reading.keys["constants"] = {"store_id": ONLY_STORE}
        rivals = " or ".join(c.title for c in choice.rivals[:4] if c.distinct <= 500)
        hint = (
            f" If {rivals} is the store, pass --store-column." if rivals and not is_declined else ""
        )
        self.reading.caution(f"No column of stores, so all sales are at one, {ONLY_STORE}.{hint}")


def _date_in_parts(roles: Roles, reading: Reading) -> bool:
    """Where no column is a date, join a year with a week, or with a month and perhaps a day."""
    if roles.date.column:
        return False

    def part(name: str, low: int, high: int) -> Column | None:
        fits = (
            c for c in roles.columns if c.numbers is None or c.numbers.is_between(low, high).all()
        )
        return next((c for c in fits if c.says(name) and not c.says("quantity")), None)

    year, week = part("year", 1980, 2100), part("week", 1, 53)
    month, day = part("month", 1, 12), part("day", 1, 31)
    parts = [year, month, day] if month and day and day.is_whole else [year, week or month]
    if not all(parts):
        return False
    reading.columns["sale_date"] = " + ".join(c.title for c in parts if c)
    reading.lines.append(f"sale_date: {reading.columns['sale_date']}")
    if parts[1] is week:
        reading.keys["sales_period"] = "week"
        reading.caution("Weeks are ISO weeks, which begin on Monday.")
    return True


def _has_items_across(roles: Roles) -> bool:
    """Say whether each row is a day, and most other columns are numbers of no known meaning."""
    day, known = roles.date.column, ("item", "quantity", "price", "cost", "sold")
    texts = [c for c in roles.columns if not c.is_numeric]
    if not day or any(c.says(*known) for c in texts if c is not day):
        return False
    stores = [c.codes for c in texts if c.says("store")]
    figures = [c for c in roles.columns if c.is_numeric and c is not day]
    is_one_each = pl.DataFrame([day.codes, *stores]).n_unique() == len(day.cells) > 2
    unknown = [c for c in figures if not c.says(*known, "money", "store")]
    may_be_items = (c for c in texts if c is not day and not c.says("store") and c.distinct > 7)
    has_items_down = any(follows(c.codes, day.day_codes) < 1 for c in may_be_items)
    return is_one_each and len(unknown) > max(len(figures) / 2, 1) and not has_items_down


def _by_their_spacing(reading: Reading, dates: Column) -> None:
    """Settle the order if one reading has days in a row, and the other the 11th of each month."""
    days = {
        order: set(filter(None, dates.date_readings.get(order, ()))) for order in ("dmy", "mdy")
    }
    for order, other in (("dmy", "mdy"), ("mdy", "dmy")):
        of_month = {day.day for day in days[other]}
        if len(days[order]) > 2 and len(of_month) == 1 and of_month != {1}:
            reading.keys["date_order"] = order
            reading.caution(
                f"Dates are read as {order}, or each would be in another month: --date-order "
                "decides."
            )
