"""A report's layout, such as a column for each date or item, becomes a plain list."""

import re
from dataclasses import replace

import polars as pl

from crossdock_core.inputs.files import periods
from crossdock_core.inputs.files.cells import NOTHING, Cells
from crossdock_core.inputs.files.header import JOINT, Layout
from crossdock_core.inputs.files.sheet import (
    EXACT,
    LINE,
    Log,
    Sheet,
    UnreadableError,
    is_total_label,
    trimmed,
)
from crossdock_core.inputs.files.tidy import without_totals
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
    """Fill these columns' empty cells from above. Rows of totals neither give nor take."""
    if not titles:
        return sheet
    positions = list(map(sheet.position, titles))

    def is_sum(cells: pl.Expr) -> pl.Expr:
        names_one = cells.str.contains(r"(?i)^\W*(sub|grand)?\W*totals?\b")
        return pl.any_horizontal(False, names_one).fill_null(False)

    # A row with a value of its own is no total just because its item is called "Total 0%".
    gives = ~pl.any_horizontal(is_sum(trimmed(at)) for at in positions)
    columns = (
        pl.when(is_sum(pl.col(pl.String)) | (trimmed(at) != ""))
        .then(str(at))
        .otherwise(pl.when(trimmed(at) != "", gives).then(str(at)).forward_fill())
        for at in positions
    )
    return replace(sheet, cells=sheet.cells.with_columns(columns))


def with_joint_columns(sheet: Sheet, layout: Layout, options: FileOptions, log: Log) -> Sheet:
    """Add each column that is named "A + B", their texts in a row, or "A - B", a difference."""
    for name, title in layout.mapping.columns.items():
        first, *rest = re.split(JOINT, title)
        if not rest or name in layout.positions(sheet.header):
            continue
        if len(set(rest[::2])) > 1:
            raise UnreadableError(f"has {title!r} for {name}. Use either + or -, and not both.")
        parts = [sheet.position(part) for part in (first, *rest[1::2])]
        if rest[0] == "+":
            joint = pl.concat_str(map(sheet.text, parts), separator=" ", ignore_nulls=True)
            values = pl.select(joint).to_series()
        else:
            cells = (
                Cells(sheet, sheet.header[at], sheet.column(at), name, "number", options, log)
                for at in parts
            )
            whole, *less = map(Cells.parsed, cells)
            values = (whole - sum(each.fill_null(0) for each in less)).clip(0)
        sheet = sheet.with_column(title, values)
    return sheet


def one_figure_per_date(sheet: Sheet, layout: Layout) -> tuple[Sheet, Layout]:
    """Of headers such as "Oct Units" and "Oct Value", keep the mapped quantity's, as "Oct"."""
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


def one_row_per_heading(sheet: Sheet, layout: Layout, name: str, log: Log) -> Sheet:
    """Turn a column for each item or store into rows. A column of words is none of them."""
    kept = layout.require_columns(sheet.header, but=(name, "quantity"))
    headings = {
        at: title.strip().removeprefix(EXACT)
        for at, title in enumerate(sheet.header)
        if at not in kept.values()
        and title.strip() not in ("", *layout.mapping.skip)
        and not is_total_label(title)
        and not sheet.text(at).str.contains(r"\p{L}{2}").all()
    }
    return _unpivoted(sheet, headings, kept, name, log)


def one_row_per_date(
    sheet: Sheet, layout: Layout, dates: dict[int, str], name: str, log: Log
) -> Sheet:
    """Turn the columns that have `dates` for headers into rows, with the date under `name`."""
    kept = layout.require_columns(sheet.header, but=(name, "quantity"))
    kept.pop("quantity", None)
    return _unpivoted(without_totals(sheet, layout, kept, log), dates, kept, name, log)


def _unpivoted(
    sheet: Sheet, labels: dict[int, str], kept: dict[str, int], name: str, log: Log
) -> Sheet:
    """Give a row for each quantity in the columns of `labels`, with its label under `name`."""
    used = {*labels, *kept.values()}
    others = (title for at, title in enumerate(sheet.header) if at not in used)
    log.note_unused([title for title in others if title and not is_total_label(title)])
    noun = "date" if name.endswith("_date") else name.removesuffix("_id")
    log.note(f"read with a column for each of {len(labels):,} {noun}s.")
    names = {str(at): label for at, label in labels.items()}
    index = [LINE, *map(str, kept.values())]
    numbers = (at for at in names if sheet.cells[at].dtype != pl.String)
    rows = (
        sheet.cells.select(*index, *names)
        .with_columns((EXACT + pl.col(at).cast(pl.String)).alias(at) for at in numbers)
        .unpivot(list(names), index=index)
        .filter(~pl.col("value").str.strip_chars().str.to_lowercase().is_in(NOTHING))
    )
    label = pl.col("variable").replace_strict(names)
    columns = [*map(pl.col, index[1:]), label, pl.col("value")]
    cells = rows.select(
        pl.format("{}, column {}", LINE, label).alias(LINE),
        *(column.alias(str(at)) for at, column in enumerate(columns)),
    )
    return Sheet([*kept, name, "quantity"], cells, sheet.is_plain_csv)
