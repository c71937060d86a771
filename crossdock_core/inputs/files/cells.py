"""Numbers, dates and flags are read as people write them, and ambiguous ones are refused."""

import re
from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from crossdock_core.inputs.files.dates import IN_UTC, ORDERS, TIME, parse_date
from crossdock_core.inputs.files.sheet import EXACT, LINE, Log, Sheet, is_opaque
from crossdock_core.inputs.schema import DTYPES, Kind
from crossdock_core.inputs.settings import FileOptions

NOTHING = ("", "-", "--", "–", "—", "na", "n/a", "null", "none", "\\n")
_MAY_NEED_TIDYING = r"^$|^[ \x01#=N\\]| $|[^ -~]|[Ee]\+|00:00:00$"
CURRENCY = r"(?i)(US|CA|AU|NZ|R)?\p{Sc}|\b(USD|EUR|GBP|CHF|CAD|AUD|SEK|NOK|DKK|PLN|JPY|kr\.?|zł)"
_SPACES = r"[\s'’]"
_SPECIAL = r"(?i)^[+-]?(nan|inf|infinity)$"
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "active"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "inactive"), False),
}


@dataclass(frozen=True)
class Cells:
    """This turns one column of a sheet into one of ours, and logs the cells that it refuses."""

    sheet: Sheet
    title: str  # their name for the column
    values: pl.Series
    name: str  # ours
    kind: Kind
    options: FileOptions
    log: Log
    is_required: bool = False
    timezone: str | None = None

    def parsed(self, factor: float = 1) -> pl.Series:
        values = self._as_written()
        if factor != 1:
            values = (values * factor).round_sig_figs(15)
        if self.kind == "integer":
            rows = (~is_whole(values)).arg_true()
            self._refuse_rows(rows, "is not a whole number of days. Round it.")
        return values

    def _as_written(self) -> pl.Series:
        values, kind = self.values, self.kind
        if is_opaque(values):
            self.log.refuse(f"column {self.title!r} holds {values.dtype}. Store it as {kind}.")
            return pl.Series([None] * len(values), dtype=DTYPES[kind])
        if values.dtype.is_numeric() and kind in ("number", "integer") and "%" not in self.title:
            narrow = values.dtype == pl.Float32  # its 0.1 is 0.1, not 0.100000001
            return (values.cast(pl.String) if narrow else values).cast(pl.Float64)
        if values.dtype == pl.Date and kind == "date":
            return values
        text = as_text(values)
        if kind == "text":
            return self._text(text)
        # Millions of cells hold few distinct texts.
        distinct = text.drop_nulls().unique(maintain_order=True)
        tidy = distinct.str.normalize("NFKC").str.strip_chars()
        is_filled = ~tidy.str.to_lowercase().is_in(NOTHING)
        distinct, tidy = distinct.filter(is_filled), tidy.filter(is_filled)
        reader = {"date": self._dates, "boolean": self._flags}.get(kind, self._numbers)
        meanings = reader(distinct, tidy) if len(distinct) else pl.Series(dtype=DTYPES[kind])
        return text.replace_strict(distinct, meanings, default=None, return_dtype=DTYPES[kind])

    def _refuse(self, texts: pl.Series, message: str, first_only: bool = False) -> None:
        if len(texts):
            rows = as_text(self.values).is_in(texts.implode()).arg_true()
            self._refuse_rows(rows.head(1) if first_only else rows, message)

    def _refuse_rows(self, rows: pl.Series, message: str) -> None:
        self.log.refuse_cells(self.title, self.sheet.cells[LINE][rows], self.values[rows], message)

    def _text(self, raw: pl.Series) -> pl.Series:
        if not raw.unique().str.contains(_MAY_NEED_TIDYING).any():
            return raw
        text = raw.str.strip_chars().replace("", None)
        text = text.str.strip_chars(EXACT + "\u200b\ufeff").str.replace(r'^="(.*)"$', "$1")
        is_error = text.str.contains(r"^#(N/A|[A-Z/0]+[!?]|formula never calculated)$")
        self._refuse(raw.filter(is_error), "is a spreadsheet error. Mend the cell.")
        is_mangled = text.str.contains(r"^\d([.,]\d+)?[Ee]\+\d\d$")
        self._refuse(raw.filter(is_mangled), "has lost its digits. Export the column as text.")
        if self.name.endswith("_id"):
            is_date = text.str.contains(r"^\d{4}-\d\d-\d\d 00:00:00$")
            self._refuse(raw.filter(is_date), "has been turned into a date. Enter it as text.")
        text = text.str.normalize("NFC")
        return text if self.is_required else text.replace(["NULL", "\\N"], [None, None])

    def _flags(self, raw: pl.Series, text: pl.Series) -> pl.Series:
        flags = text.str.strip_chars(EXACT).str.to_lowercase().replace_strict(_FLAGS, default=None)
        self._refuse(raw.filter(flags.is_null()), "is neither true nor false. Write one of those.")
        return flags

    def _numbers(self, raw: pl.Series, text: pl.Series) -> pl.Series:
        is_percent, (point, comma) = text.str.ends_with("%"), both_readings(text)
        decimal = self._decimal(raw, point, comma)
        numbers = comma if decimal == "comma" else point
        if self.name.endswith("_rate"):
            # A spreadsheet's percent cell, marked at both ends, holds the share already.
            is_percent |= ~text.str.ends_with(EXACT) & ("%" in self.title)
            numbers = (numbers / 100).round(15).zip_with(is_percent, numbers)
        else:
            self._refuse(raw.filter(is_percent), "is a percentage, which only a rate can be.")
        mark = f" with a decimal {decimal}" if point.null_count() != comma.null_count() else ""
        is_wrong = numbers.is_null()
        words = raw.filter(is_word := is_wrong & ~text.str.contains(r"[1-9]"))
        if self.name == "on_hand" and len(words) and numbers.count():
            self.log.note(f"in {self.title}, words such as {words[0]!r} are no count.")
            is_wrong &= ~is_word
        self._refuse(raw.filter(is_wrong), f"is not a number{mark}. Correct or empty it.")
        return numbers

    def _decimal(self, raw: pl.Series, point: pl.Series, comma: pl.Series) -> str:
        if self.options.decimal:
            return self.options.decimal
        only_point = (point.is_not_null() & comma.is_null()).sum()
        only_comma = (comma.is_not_null() & point.is_null()).sum()
        if only_point or only_comma:
            return "point" if only_point >= only_comma else "comma"
        unclear = raw.filter(point != comma)
        if self.sheet.is_plain_csv and len(unclear) and not unclear.str.contains(",").any():
            self.log.note(
                f"{unclear[0]!r} in {self.title} has a decimal point, as is usual in CSV."
            )
            return "point"
        message = (
            "is ambiguous: its mark may be a decimal or a thousands separator, and nothing in the "
            "column settles it. Pass --decimal point or --decimal comma."
        )
        self._refuse(unclear, message, first_only=True)
        return "point"

    def _dates(self, raw: pl.Series, text: pl.Series) -> pl.Series:
        text = text.str.replace(r"^([3-6]\d{4}(\.\d+)?)$", EXACT + "$1")  # a spreadsheet's number
        days = text.str.replace(TIME, "")
        distinct = days.unique().to_list()
        orders = [self.options.date_order] if self.options.date_order else ORDERS
        readings = {
            order: days.replace_strict(
                {day: parse_date(day, order) for day in distinct}, return_dtype=pl.Date
            )
            for order in orders
        }
        fewest = min(dates.null_count() for dates in readings.values())
        fitting = [order for order, dates in readings.items() if dates.null_count() == fewest]
        dates = readings[fitting[0]]
        if rivals := [order for order in fitting if not readings[order].equals(dates)]:
            options = " or ".join(f"--date-order {order}" for order in (fitting[0], *rivals))
            message = f"is ambiguous, and no date in the column settles it. Pass {options}."
            differs = readings[rivals[0]].ne_missing(dates)
            self._refuse(raw.filter(differs), message, first_only=True)
        else:
            self._refuse(raw.filter(dates.is_null()), "is not a date. Write it as 2026-12-31.")
        return self._local(raw, text, dates)

    def _local(self, raw: pl.Series, text: pl.Series, dates: pl.Series) -> pl.Series:
        """Return the dates where the warehouse is, as a time in UTC may fall on another day."""
        clock = text.str.extract(r"[T ](\d{2}:\d{2})").str.to_time("%H:%M", strict=False)
        in_utc = (text.str.contains(IN_UTC) & clock.is_not_null()).fill_null(False)
        # A count from noon on stands for the start of the next day.
        later = timedelta(hours=12 * (self.name in ("as_of", "counted_on")))
        hour = text.str.extract(r"[T, ]\s*(\d{1,2}):\d{2}").cast(pl.Int64)
        half = text.str.to_lowercase().str.extract(r"\d\s*([ap])\.?m\b")
        is_late = (half == "p").fill_null(hour >= 12)
        serial = text.str.extract(rf"^{EXACT}\d{{5}}(\.\d+)$").cast(pl.Float64)
        is_late = is_late.fill_null(serial >= 0.5).fill_null(False) & bool(later)
        local = (dates + timedelta(1)).zip_with(is_late, dates)
        if not (clock.filter(in_utc).cast(pl.Int64) > 0).any():
            return local
        if self.timezone is None:
            message = "is in UTC, so its local date is ambiguous. Set CROSSDOCK_TIMEZONE."
            self._refuse(raw.filter(in_utc), message, first_only=True)
            return dates
        instants = pl.select(pl.lit(dates).dt.combine(pl.lit(clock))).to_series()
        there = instants.dt.replace_time_zone("UTC").dt.convert_time_zone(self.timezone)
        return (there.dt.replace_time_zone(None) + later).dt.date().zip_with(in_utc, local)


def both_readings(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Read some texts with a decimal point, and with a decimal comma. What fails is null."""
    is_exact = text.str.starts_with(EXACT) | text.str.contains(_SPECIAL)
    exact = text.str.strip_chars(EXACT).cast(pl.Float64, strict=False)
    digits = text.str.strip_suffix("%").str.replace_all(CURRENCY, "").str.strip_chars()
    digits = digits.str.replace("−", "-").str.replace(r"^\((.*)\)$|^(.*)-$", "-$1$2")
    digits = digits.str.replace(r"^([+-])\s+", "$1").str.strip_chars()
    point, comma = (
        exact.zip_with(is_exact, _number(digits, decimal, thousands))
        for decimal, thousands in ((".", ","), (",", "."))
    )
    return point, comma


def is_whole(numbers: pl.Series) -> pl.Series:
    return (numbers % 1 == 0) & (numbers > -(2**31)) & (numbers < 2**31)


def is_tidy_text(texts: pl.Series) -> bool:
    """Say whether every text column, be it an id or optional, would take these as they are."""
    if not texts.str.contains(_MAY_NEED_TIDYING).any():
        return True
    sheet, log = Sheet([], texts.to_frame(LINE)), Log()
    cells = Cells(sheet, "", texts, "any_id", "text", FileOptions(), log)
    return cells.parsed().equals(texts) and not log.problems


def as_text(values: pl.Series) -> pl.Series:
    """Give a column of any type as text, with its fractional numbers marked as `EXACT`."""
    if values.dtype.is_float() or values.dtype.is_decimal():
        values = values.fill_nan(None) if values.dtype.is_float() else values
        return EXACT + values.cast(pl.String).str.replace(r"\.0+$", "")
    return values.cast(pl.String)


def _number(digits: pl.Series, decimal: str, thousands: str) -> pl.Series:
    """Return each text's value under one convention, or null where it breaks that convention."""
    point, mark = re.escape(decimal), rf"(?:{re.escape(thousands)}|{_SPACES})"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:,\d\d)+{mark}\d{{3}}"
    pattern = rf"^[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?$"
    plain = digits.str.replace_all(mark, "").str.replace(point, ".")
    return plain.cast(pl.Float64, strict=False).set(~digits.str.contains(pattern), None)
