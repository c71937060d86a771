"""The morning's workbook lists what needs a person, then today's orders and counts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import openpyxl
import polars as pl
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation

from crossdock_core.desk.review import COUNTS, SHEET, Review
from crossdock_core.errors import CrossdockError
from crossdock_core.report.desk_tables import release_sentence
from crossdock_core.report.export import MOST_SHEET_ROWS, replacing, sheet_cell
from crossdock_core.report.order_tables import remark
from crossdock_core.report.words import amount, count

_YOURS = ("quantity", "approve", "comment", "counted", "counted_on")
_WIDTHS = {"message": 120, "reason": 70, "comment": 24, "approve": 11}
_FORMATS = dict.fromkeys(("worth", "value", "at_stake"), "#,##0.00")
_FORMATS |= dict.fromkeys(("stock", "forecast", "expected_on_hand"), "#,##0.0")
_OF_COUNTS = (
    f"The sheet {COUNTS} has the shelves worth counting. Enter what is there before the day's "
    "sales and deliveries; for a count after closing, move counted_on a day on."
)
_TEXT = Alignment("left", indent=1)
_HEADER, _EDITABLE = (PatternFill("solid", fgColor=colour) for colour in ("DDE6EE", "FFF8D6"))


def write_review(review: Review, path: Path) -> None:
    lines = review.lines
    if lines.height > MOST_SHEET_ROWS:
        raise CrossdockError("Today has more lines than a sheet can hold. Choose a --group.")
    book = openpyxl.Workbook(write_only=True)
    to_do = review.morning.to_do
    notes = [
        review.title,
        release_sentence(review.morning),
        "Below is what needs a person, with its dearest case. The sheet Cases has more of them."
        if to_do.height
        else "Nothing else needs a person.",
        f"On the sheet {SHEET}, change the yellow cells and save. Then run: crossdock review "
        f"--apply {path.name}",
        "A quantity of 0 drops a line, and a new row adds one. Yes on any of an order's rows "
        "releases the whole order.",
        *[_OF_COUNTS] * bool(review.counts.height),
        "",
    ]
    _fill(book.create_sheet("Attention"), to_do, notes)
    rows = lines.select(
        "order_id",
        "item_id",
        "quantity",
        approve=pl.lit(None, pl.String),
        comment=pl.lit(None, pl.String),
        item_name="item_name",
        kind="kind",
        partner="partner_id",
        partner_name="partner_name",
        due="due_date",
        planned="quantity",
        pack="pack_size",
        value="value",
        stock="stock",
        forecast="demand",
        reason=pl.Series(list(map(_reason, lines.iter_rows(named=True))), dtype=pl.String),
        version="version",
    )
    sheet = book.create_sheet(SHEET)
    choice = DataValidation("list", '"yes,no"', allow_blank=True)
    choice.add(f"D2:D{rows.height + 100}")
    sheet.data_validations.append(choice)
    _fill(sheet, rows)
    if review.counts.height:
        _fill(book.create_sheet(COUNTS), review.counts.head(MOST_SHEET_ROWS))
    if review.attention.height:
        cases = review.attention.select(pl.exclude("in_all", "message"), "message")
        _fill(book.create_sheet("Cases"), cases)
    with replacing(path) as draft:
        book.save(draft)


def _reason(line: dict[str, Any]) -> str:
    safety = f", and {amount(line['safety_stock'], 1)} of safety stock" * (line["safety_stock"] > 0)
    covers = f"Covers {count(line['cover_days'], 'day')}{safety}" * (line["cover_days"] > 0)
    return "; ".join(filter(None, (covers, remark(line))))


def _fill(sheet: Any, rows: pl.DataFrame, notes: Sequence[str] = ()) -> None:
    """Write the notes, and below them the rows, without any column of names that is empty."""
    rows = rows.drop(c.name for c in rows if c.name.endswith("_name") and not c.count())
    header = len(notes) + 1
    sheet.freeze_panes = f"A{header + 1}" if notes else "C2"
    sheet.auto_filter.ref = f"A{header}:{get_column_letter(rows.width)}{header + rows.height}"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    for index, column in enumerate(rows.head(500), start=1):
        texts = (f"{v:,.2f}" if isinstance(v, float) else str(v) for v in column)
        widest = max([len(column.name) + 4, *map(len, texts)])
        dimension = sheet.column_dimensions[get_column_letter(index)]
        dimension.width = _WIDTHS.get(column.name, min(widest * 1.15 + 3, 60))
        if column.name.endswith("_id"):
            dimension.number_format = "@"  # so that an id typed as 007 keeps its zeros
    for number, note in enumerate(notes):
        cell = sheet_cell(sheet, note)
        cell.font = Font("Calibri", 11, bold=number < 2)
        sheet.append([cell])
    titles = [sheet_cell(sheet, name) for name in rows.columns]
    for cell, dtype in zip(titles, rows.dtypes, strict=True):
        cell.font, cell.fill = Font("Calibri", 11, bold=True), _HEADER
        cell.alignment = _TEXT if dtype == pl.String else Alignment("right", indent=2)
    sheet.append(titles)
    for row in rows.iter_rows(named=True):
        cells = {name: sheet_cell(sheet, value) for name, value in row.items()}
        for name, cell in cells.items():
            if name in _YOURS:
                cell.fill = _EDITABLE
            elif name in _FORMATS:
                cell.number_format = _FORMATS[name]
            if cell.data_type == "s":
                cell.alignment = _TEXT
        sheet.append(list(cells.values()))
