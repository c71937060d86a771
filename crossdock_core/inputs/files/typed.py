"""A sheet becomes a frame with our columns and types, and each row's `LINE`."""

import re

import polars as pl

from crossdock_core.inputs.files import periods, shape
from crossdock_core.inputs.files.cells import Cells, is_tidy_text, is_whole
from crossdock_core.inputs.files.header import Layout, factor_of
from crossdock_core.inputs.files.matrix import unpivoted
from crossdock_core.inputs.files.price_list import one_row_per_offer
from crossdock_core.inputs.files.sheet import LINE, Log, Sheet, UnreadableError
from crossdock_core.inputs.files.tidy import (
    may_have_totals,
    only_wanted,
    without_blank_rows,
    without_totals,
)
from crossdock_core.inputs.settings import Period, Settings
from crossdock_core.inputs.tables import FORECASTS, OFFERS, SALES

EXPORT_DAY = "export"
FEW_ROWS = 1000  # up to here, checking every text is quicker than finding the distinct ones
_FIRST_DAY = {SALES: "sale_date", FORECASTS: "start_date"}  # of the tables that have totals


def typed(sheet: Sheet, layout: Layout, settings: Settings, log: Log) -> pl.DataFrame:
    table, options = layout.table, layout.options(settings)
    period, first_day = options.sales_period if table is SALES else None, _FIRST_DAY.get(table)
    mapping = layout.mapping
    named = (*mapping.columns.values(), *mapping.where, *mapping.unless, *mapping.fill_down)
    if any(re.search(r" #\d", title) for title in named):
        sheet = shape.numbered(sheet)
    sheet = only_wanted(
        shape.filled_down(without_blank_rows(sheet), mapping.fill_down), layout, log
    )
    sheet = shape.with_joint_columns(sheet, layout, options, log)
    sheet, layout = shape.one_figure_per_date(sheet, layout)
    is_wide, titles = False, " ".join(sheet.header)
    if layout.is_matrix(sheet.header) and (pairs := unpivoted(sheet, log)):
        sheet, layout = pairs, layout.with_our_names()
    elif mapping.across:
        sheet, layout = shape.one_row_per_heading(sheet, layout, mapping.across, log)
    elif table is OFFERS:
        sheet, layout = one_row_per_offer(sheet, layout, log)
    elif first_day and (dates := wide_dates(sheet, layout, period)):
        kept = layout.require_columns(sheet.header, but=(first_day, "quantity"))
        kept = {name: at for name, at in kept.items() if name != "quantity"}
        sheet = periods.unpivoted(
            without_totals(sheet, layout, kept, log), dates, kept, first_day, log
        )
        layout, is_wide = layout.with_our_names(), True
    positions = layout.require_columns(sheet.header)
    sheet = without_totals(sheet, layout, positions, log)
    if not (layout.mapping.columns or layout.mapping.where):
        log.note_unused(
            [n for at, n in enumerate(sheet.header) if n and at not in positions.values()]
        )

    lines = sheet.cells[LINE]
    timezone = settings.timezone if "timezone" in settings.model_fields_set else None
    columns, days = {LINE: lines}, None
    for name, kind in table.kinds.items():
        if name in layout.mapping.constants:
            if name == "as_of" and mapping.constants[name] == EXPORT_DAY:
                continue  # the reader knows the file's name and the other files
            title = f"the constant {name}"
            values = pl.Series([layout.mapping.constants[name]]).new_from_index(0, len(lines))
        elif name in positions:
            title, values = sheet.header[positions[name]].strip(), sheet.cells[str(positions[name])]
        else:
            continue
        if name == first_day and (spans := periods.from_labels(values, period)):
            values, days = spans
            log.note(
                f"{title} is read as {'weeks' if days.max() == 7 else 'months'}, from "
                f"{values.min()!s} on."
            )
        factor = factor_of(title, name) if kind in ("number", "integer") else 1
        if factor != 1:
            log.note(f"{title!r} is multiplied by {factor:,g} to give {name}.")
        required, before = table.schema.columns[name].required, len(log.problems)
        columns[name] = Cells(
            name, kind, required, title, values, lines, options, timezone, sheet.is_plain_csv, log
        ).parsed(factor)
        if required and len(log.problems) == before and name != "on_hand":
            # An empty number holds only the groups that use it.
            into = log if kind in ("text", "date") else log.as_notes()
            empty, message = columns[name].is_null(), "is empty. Fill it in, or remove the row."
            into.refuse_cells(title, lines.filter(empty), columns[name].filter(empty), message)

    if first_day and days is None:
        if is_wide and not period and (period := periods.period_of(columns[first_day])) != "day":
            log.note(f"each column is read as a {period}'s total.")
        if not (period or sheet.shows_formats) and table is SALES:
            period = _if_months(columns[first_day], log)
        if period and period != "day":
            title = sheet.header[positions[first_day]] if first_day in positions else ""
            is_last_day = bool(re.search(periods.ENDS_ITS_WEEK, titles if is_wide else title))
            columns[first_day], days = periods.as_totals(columns[first_day], period, is_last_day)
    if days is not None:
        columns["days"] = columns["days"].fill_null(days) if "days" in columns else days
    rows = pl.DataFrame(columns)
    if mapping.spellings:
        rows = rows.with_columns(pl.col("^.*_id$").replace(mapping.spellings))
    if mapping.negative:
        rows = rows.filter(pl.col("quantity") < 0).with_columns(-pl.col("quantity"))
    return rows


def _if_months(dates: pl.Series, log: Log) -> Period | None:
    """A cell that shows a month holds its first day, and some files hide what is shown."""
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
            or (table.schema.columns[name].required and values.has_nulls())
            or (kind == "integer" and not is_whole(values).all())
        ):
            return None
        columns.append(values)
    for values in (values for values in columns if values.dtype == pl.String):
        texts.append(values.unique() if len(values) > FEW_ROWS else values)
    if not is_tidy_text(texts) or may_have_totals(frame, texts, layout):
        return None
    log.note_unused([name for name in frame.columns if name and name not in positions])
    return pl.DataFrame(columns)


def wide_dates(sheet: Sheet, layout: Layout, period: Period | None) -> dict[int, str]:
    """Return the headers that are dates, by position, unless the sheet has a column of dates."""
    if _FIRST_DAY[layout.table] in {*layout.positions(sheet.header), *layout.mapping.constants}:
        return {}
    return periods.date_columns(sheet.header, period)
