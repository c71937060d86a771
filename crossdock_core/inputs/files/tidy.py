"""Rows that are no data are left out: blanks, totals, footers and unwanted ones."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.sheet import (
    EXACT,
    LINE,
    Log,
    Sheet,
    UnreadableError,
    is_opaque,
    is_total_label,
    trimmed,
)

_ONLY_A_TOTAL = r"(?i)^(grand |sub-? ?)?totals?:?$"
_NAMES_A_TOTAL = r"(?i)\b(sub-?)?totals?\b|\bsum\b|summe|gesamt|ergebnis|σ"
_FOOTER = (
    r"(?i)(printed|exported|generated|created|source|notes?|report|end of|confidential)\b.*[: ]"
    r"|page \d|©|\(?\d+ (rows?|records?)\b|[-=*_`]{3}"
)
MOST_FOOTER_ROWS = 20


def without_blank_rows(sheet: Sheet) -> Sheet:
    cells = sheet.cells.drop(LINE)
    if any(column.dtype != pl.String and not column.has_nulls() for column in cells):
        return sheet
    filled = [
        (pl.col(name).str.strip_chars() != "") if dtype == pl.String else pl.col(name).is_not_null()
        for name, dtype in cells.schema.items()
    ]
    return replace(sheet, cells=sheet.cells.filter(pl.any_horizontal(filled))) if filled else sheet


def only_wanted(sheet: Sheet, layout: Layout, log: Log) -> Sheet:
    """Return the sheet with only the rows that the mapping's `where` and `unless` keep."""
    cells = sheet.cells
    for title, values, stay in layout.mapping.conditions:
        at = sheet.position(layout.mapping.columns.get(title, title))
        text = cells.select(trimmed(at)).to_series()
        cells = cells.filter(text.str.to_lowercase().is_in([v.lower() for v in values]) == stay)
        if stay and len(text) and cells.is_empty():
            seen = ", ".join(map(repr, text.unique().sort().head(8)))
            raise UnreadableError(
                f"has no row whose {title} is {' or '.join(values)}, only {seen}. Check its "
                "`where`."
            )
    if left_out := sheet.cells.height - cells.height:
        key = "where" if layout.mapping.where else "unless"
        log.note(f"`{key}` leaves out {left_out:,} of {sheet.cells.height:,} rows.")
    return replace(sheet, cells=cells)


def without_totals(sheet: Sheet, layout: Layout, positions: dict[str, int], log: Log) -> Sheet:
    """Return the sheet without its totals, its footers and any header that comes again.

    A real record names all that its table requires. A row that does not is left out if it says that
    it is a total, or names nothing at all.
    """
    table, cells = layout.table, sheet.cells
    named = {name: positions[name] for name in table.of_kind("text", "date") if name in positions}
    ids = [at for name, at in named.items() if name in layout.required]
    values = cells.drop(LINE)
    texts = [int(name) for name, dtype in values.schema.items() if dtype == pl.String]
    if cells.height < 2 or not ids or not texts or any(is_opaque(sheet.column(at)) for at in ids):
        return sheet
    end, least_end = cells.height, max(cells.height - MOST_FOOTER_ROWS, 1)
    while end > least_end and _is_footer(values, end - 1, layout, [*named.values()]):
        end -= 1

    def is_header(at: int) -> pl.Expr:
        return trimmed(at) == sheet.header[at].strip()

    def names_a_total(at: int) -> pl.Expr:
        return trimmed(at).str.contains(_NAMES_A_TOTAL)

    def is_odd(at: int) -> pl.Expr:
        """Mark the ids that are blank, a total or the header, testing each distinct id once."""
        distinct = cells.select(pl.col(str(at)).unique())
        odd = (trimmed(at) == "") | names_a_total(at) | is_header(at)
        return pl.col(str(at)).is_in(distinct.filter(odd).to_series().implode(), nulls_equal=True)

    doubtful = cells.with_row_index("row").head(end).filter(pl.any_horizontal(map(is_odd, ids)))
    is_empty = [trimmed(at) == "" for at in ids]
    is_bare = pl.all_horizontal(trimmed(at) == "" for at in named.values())
    dates = [positions[name] for name in table.of_kind("date") if name in positions]
    totals = doubtful.filter(
        pl.any_horizontal(trimmed(at).str.contains(_ONLY_A_TOTAL) for at in ids)
        | pl.any_horizontal(False, *map(names_a_total, dates))
        | (pl.any_horizontal(map(names_a_total, texts)) & pl.any_horizontal(is_empty))
        | (is_bare & (len(ids) > 1) & (pl.col("row") > 0))  # the first row may give units
        | pl.all_horizontal(map(is_header, positions.values()))
    )
    rows = [*totals["row"], *range(end, cells.height)]
    if layout.has_our_ids:
        is_whole = cells.select(~pl.any_horizontal(is_empty)).to_series()
        rows = [row for row in rows if not is_whole[row] or len(ids) == 1]
    if not rows:
        return sheet
    lines = ", ".join(map(str, cells[LINE].gather(rows[:8])))
    more = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    log.note(f"left out as totals or footers: {log.unit} {lines}{more}.")
    return replace(sheet, cells=cells.filter(~pl.int_range(pl.len()).is_in(rows)))


def may_have_totals(frame: pl.DataFrame, texts: pl.Series, layout: Layout) -> bool:
    """Say whether `without_totals` could drop a row of a frame that has our column names.

    `texts` are the distinct values of its text columns, and none may be blank or padded.
    """
    ours = layout.table.of_kind("text", "date")
    named = [at for at, name in enumerate(frame.columns) if name in ours]
    return frame.height > 1 and (
        texts.str.contains(f"{_NAMES_A_TOTAL}|^({'|'.join(ours)})$").any()
        or _is_footer(frame, frame.height - 1, layout, named)
    )


def _is_footer(cells: pl.DataFrame, number: int, layout: Layout, named: list[int]) -> bool:
    row = ["" if value is None else str(value).strip(EXACT + " ") for value in cells.row(number)]
    filled = [text for text in row if text] or [""]
    labels = {row[at] for at in (0, *named)} - {""}
    if not labels:
        return any(_adds_up(cells[:number, at], text) for at, text in enumerate(row) if text)
    return (
        (len(labels) == 1 and is_total_label(labels.pop()))
        or (len(filled) == 1 and " " in filled[0] and len(layout.required) > 1)
        or bool(re.match(_FOOTER, filled[0]) and len(filled) * 2 <= max(len(row), 2))
    )


def _adds_up(above: pl.Series, total: str) -> bool:
    if len(above) < 2 or is_opaque(above):
        return False
    digits = above.cast(pl.String).append(pl.Series([total])).str.replace_all(r"[^\d.,-]", "")
    readings = (
        digits.str.replace_all(",", ""),
        digits.str.replace_all(r"\.", "").str.replace(",", "."),
    )
    numbers = (each.cast(pl.Float64, strict=False).to_numpy() for each in readings)
    return any(n[-1] and abs(np.nansum(n[:-1]) / n[-1] - 1) < 1e-6 for n in numbers)
