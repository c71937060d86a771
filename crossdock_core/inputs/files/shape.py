"""A report's layout becomes a plain list, as its mapping says."""

import re
from dataclasses import replace

import polars as pl

from crossdock_core.inputs.files import periods
from crossdock_core.inputs.files.cells import Cells
from crossdock_core.inputs.files.header import JOINT, Layout
from crossdock_core.inputs.files.sheet import EXACT, LINE, Log, Sheet, is_total_label
from crossdock_core.inputs.settings import FileOptions


def numbered(sheet: Sheet) -> Sheet:
    """Tell columns of one header apart, as "Units #1" and "Units #2"."""
    header = sheet.header
    titles = [
        f"{title} #{header[: at + 1].count(title)}" if title and header.count(title) > 1 else title
        for at, title in enumerate(header)
    ]
    return replace(sheet, header=titles)


def filled_down(sheet: Sheet, titles: list[str]) -> Sheet:
    """Let a label hold for the rows below it, but for those that are a total."""
    if not titles:
        return sheet
    is_sum = pl.any_horizontal(
        False, pl.col(pl.String).str.contains(r"(?i)^\W*(sub|grand)?\W*total")
    )
    columns = (
        pl.when(is_sum | sheet.text(at).is_not_null())
        .then(str(at))
        .otherwise(pl.when(sheet.text(at).is_not_null() & ~is_sum).then(str(at)).forward_fill())
        for at in map(sheet.position, titles)
    )
    return replace(sheet, cells=sheet.cells.with_columns(columns))


def with_joint_columns(sheet: Sheet, layout: Layout, options: FileOptions, log: Log) -> Sheet:
    """Add each column that is named "A + B", their texts in a row, or "A - B", a difference."""
    for name, title in layout.mapping.columns.items():
        first, *rest = re.split(JOINT, title)
        if not rest or name in layout.positions(sheet.header):
            continue
        parts = [sheet.position(part) for part in (first, *rest[1::2])]
        if rest[0] == "+":
            joint = pl.concat_str(map(sheet.text, parts), separator=" ", ignore_nulls=True)
            values = pl.select(joint).to_series()
        else:
            whole, *less = (
                Cells(
                    name,
                    "number",
                    False,
                    sheet.header[at],
                    sheet.cells[str(at)],
                    sheet.cells[LINE],
                    options,
                    None,
                    sheet.is_plain_csv,
                    log,
                ).parsed()
                for at in parts
            )
            values = (whole - sum(each.fill_null(0) for each in less)).clip(0)
        sheet = sheet.with_column(title, values)
    return sheet


def one_figure_per_date(sheet: Sheet, layout: Layout) -> tuple[Sheet, Layout]:
    """Where each date spans several figures, name the mapping's quantity by its date alone."""
    figure = layout.mapping.columns.get("quantity", "")
    dated = periods.stacked_dates(sheet.header)
    if figure not in dated or "quantity" in layout.positions(sheet.header):
        return sheet, layout
    others = {at for columns in dated.values() for at in columns}
    header = [
        dated[figure].get(at, "" if at in others else title)
        for at, title in enumerate(sheet.header)
    ]
    columns = {name: title for name, title in layout.mapping.columns.items() if name != "quantity"}
    mapping = layout.mapping.model_copy(update={"columns": columns})
    return replace(sheet, header=header), replace(layout, mapping=mapping)


def one_row_per_heading(sheet: Sheet, layout: Layout, name: str, log: Log) -> tuple[Sheet, Layout]:
    """Turn a column for each item or store into rows. A column of words is none of them."""
    kept = layout.require_columns(sheet.header, but=(name, "quantity"))
    headings = {
        at: title.strip().removeprefix(EXACT)
        for at, title in enumerate(sheet.header)
        if at not in kept.values()
        and title.strip() not in layout.mapping.skip
        and title.strip()
        and not is_total_label(title)
        and not sheet.text(at).str.contains(r"\p{L}{2}").all()
    }
    return periods.unpivoted(sheet, headings, kept, name, log), layout.with_our_names()
