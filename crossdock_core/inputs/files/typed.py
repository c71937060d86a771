"""A sheet becomes a frame with our columns and types, and each row's `LINE`."""

import re
from collections.abc import Iterator

import polars as pl

from crossdock_core.inputs.files import periods, shape
from crossdock_core.inputs.files.cells import Cells, is_tidy_text, is_whole
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.matrix import one_row_per_pair
from crossdock_core.inputs.files.price_list import one_row_per_offer
from crossdock_core.inputs.files.sheet import LINE, Log, Sheet, UnreadableError
from crossdock_core.inputs.files.tidy import (
    may_have_totals,
    only_wanted,
    without_blank_rows,
    without_totals,
)
from crossdock_core.inputs.files.units import factor_of
from crossdock_core.inputs.settings import FileOptions, Period, Settings
from crossdock_core.inputs.tables import FORECASTS, OFFERS, SALES

EXPORT_DAY = "export"  # as the constant `as_of`, this has `join.dated` find the day
FEW_ROWS = 1000  # up to here, checking every text is quicker than finding the distinct ones
_FIRST_DAY = {SALES: "sale_date", FORECASTS: "start_date"}  # of the tables that have totals


def typed(sheet: Sheet, layout: Layout, settings: Settings, log: Log) -> pl.DataFrame:
    """Bring a sheet into the shape of a list, and parse its cells. What is wrong is logged."""
    table, options = layout.table, layout.options(settings)
    period, first_day = options.sales_period if table is SALES else None, _FIRST_DAY.get(table)
    sheet, layout = _as_mapped(sheet, layout, options, log)
    wide_header = ""  # of a sheet that has a column for each date
    if layout.is_matrix(sheet.header) and (pairs := one_row_per_pair(sheet, log)):
        sheet, layout = pairs, layout.with_our_names()
    elif across := layout.mapping.across:
        sheet = shape.one_row_per_heading(sheet, layout, across, log)
        layout = layout.with_our_names()
    elif table is OFFERS:
        sheet, layout = one_row_per_offer(sheet, layout, log)
    elif first_day and (dates := _dates_across(sheet, layout, period)):
        wide_header = " ".join(sheet.header)
        sheet = shape.one_row_per_date(sheet, layout, dates, first_day, log)
        layout = layout.with_our_names()
    mapping, positions = layout.mapping, layout.require_columns(sheet.header)
    sheet = without_totals(sheet, layout, positions, log)
    if not (mapping.columns or mapping.where):
        used = positions.values()
        log.note_unused([name for at, name in enumerate(sheet.header) if name and at not in used])

    timezone = settings.timezone if "timezone" in settings.model_fields_set else None
    columns, days = {LINE: sheet.cells[LINE]}, None
    for name, title, values in _our_columns(sheet, layout, positions):
        if name == first_day and (spans := periods.from_labels(values, period)):
            values, days = spans
            what = "weeks" if days.max() == 7 else "months"
            log.note(f"{title} is read as {what}, from {values.min()!s} on.")
        kind, is_required = table.kinds[name], name in layout.required
        columns[name] = _parsed(
            Cells(sheet, title, values, name, kind, options, log, is_required, timezone)
        )

    if first_day and days is None:
        if wide_header and not period:
            period = periods.period_of(columns[first_day])
            if period != "day":
                log.note(f"each column is read as a {period}'s total.")
        if not (period or sheet.shows_formats) and table is SALES:
            period = _if_months(columns[first_day], log)
        if period and period != "day":
            title = sheet.header[positions[first_day]] if first_day in positions else ""
            is_last_day = bool(re.search(periods.ENDS_ITS_WEEK, wide_header or title))
            columns[first_day], days = periods.as_totals(columns[first_day], period, is_last_day)
    if days is not None:
        columns["days"] = columns["days"].fill_null(days) if "days" in columns else days
    rows = pl.DataFrame(columns)
    if mapping.spellings:
        rows = rows.with_columns(pl.col("^.*_id$").replace(mapping.spellings))
    if mapping.negative:
        rows = rows.filter(pl.col("quantity") < 0).with_columns(-pl.col("quantity"))
    return rows


def _as_mapped(
    sheet: Sheet, layout: Layout, options: FileOptions, log: Log
) -> tuple[Sheet, Layout]:
    """Give the rows that the mapping wants, with the columns that it fills, joins or picks."""
    mapping = layout.mapping
    named = (*mapping.columns.values(), *mapping.where, *mapping.unless, *mapping.fill_down)
    if any(re.search(r" #\d", title) for title in named):
        sheet = shape.numbered(sheet)
    sheet = shape.filled_down(without_blank_rows(sheet), mapping.fill_down)
    sheet = shape.with_joint_columns(only_wanted(sheet, layout, log), layout, options, log)
    return shape.one_figure_per_date(sheet, layout)


def _dates_across(sheet: Sheet, layout: Layout, period: Period | None) -> dict[int, str]:
    """Return the headers that are dates, by position, unless the sheet has a column of dates."""
    if _FIRST_DAY[layout.table] in {*layout.positions(sheet.header), *layout.mapping.constants}:
        return {}
    return periods.date_columns(sheet.header, period)


def _our_columns(
    sheet: Sheet, layout: Layout, positions: dict[str, int]
) -> Iterator[tuple[str, str, pl.Series]]:
    """Yield our name, their title and the cells of each column that the sheet or a constant has."""
    constants = layout.mapping.constants
    for name in layout.table.kinds:
        if name in positions:
            yield name, sheet.header[positions[name]].strip(), sheet.column(positions[name])
        elif name in constants and (name, constants[name]) != ("as_of", EXPORT_DAY):
            values = pl.Series([constants[name]]).new_from_index(0, sheet.cells.height)
            yield name, f"the constant {name}", values


def _parsed(cells: Cells) -> pl.Series:
    """Parse a column into our unit, and name its empty cells if it is required."""
    title, name, log = cells.title, cells.name, cells.log
    factor = factor_of(title, name) if cells.kind in ("number", "integer") else 1
    if factor != 1:
        log.note(f"{title!r} is multiplied by {factor:,g} to give {name}.")
    problems_before = len(log.problems)
    values = cells.parsed(factor)
    if cells.is_required and len(log.problems) == problems_before and name != "on_hand":
        # An empty number holds only the groups that use it.
        into = log if cells.kind in ("text", "date") else log.as_notes()
        empty, message = values.is_null(), "is empty. Fill it in, or remove the row."
        into.refuse_cells(
            title, cells.sheet.cells[LINE].filter(empty), values.filter(empty), message
        )
    return values


def _if_months(dates: pl.Series, log: Log) -> Period | None:
    """Tell months by their dates, in a file whose formats do not show them as months."""
    if not dates.count() or (dates.dt.day() != 1).any():
        return None
    if dates.n_unique() > 1:
        log.note("every date is a month's first, so each row is read as that month's total.")
        return "month"
    log.note("its one date is read as a day. If it stands for a month, pass --sales-period month.")
    return None


def already_typed(frame: pl.DataFrame, layout: Layout, log: Log) -> pl.DataFrame | None:
    """Return our columns of a frame that `typed` would neither change nor refuse, or else None."""
    try:
        table, positions = layout.table, layout.require_columns(frame.columns)
    except UnreadableError:  # it may yet be a matrix, or have a column for each date
        return None
    if table is OFFERS and len(positions) < frame.width:  # the others may be breaks
        return None
    columns, texts = [], pl.Series(dtype=pl.String)
    for name in (name for name in table.kinds if name in positions):
        values, kind = frame.to_series(positions[name]), table.kinds[name]
        if values.dtype.is_integer() and kind in ("number", "integer"):
            values = values.cast(pl.Float64)
        if (
            values.name != name
            or values.dtype != table.dtypes[name]
            or (values.has_nulls() and name in layout.required)
            or (kind == "integer" and not is_whole(values).all())
        ):
            return None
        columns.append(values)
        if kind == "text":
            texts.append(values.unique() if len(values) > FEW_ROWS else values)
    if not is_tidy_text(texts) or may_have_totals(frame, texts, layout):
        return None
    log.note_unused([name for name in frame.columns if name and name not in positions])
    return pl.DataFrame(columns)
