"""Sheets of an xlsx workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl

from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.sheet import (
    EXACT,
    HEADER_ROWS,
    MOST_WORKBOOK_BYTES,
    Sheet,
    UnreadableError,
    check_width,
    text_frame,
)

MOST_CELLS = 20_000_000
_STREAMED_FROM_BYTES = 20 * 1024**2  # streaming saves memory, but cannot see merged cells
_UNCALCULATED = "#formula never calculated"


class Workbook:
    def __init__(self, path: Path) -> None:
        with _as_unreadable():
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
                if size > MOST_WORKBOOK_BYTES:
                    raise UnreadableError(
                        f"unpacks to more than {MOST_WORKBOOK_BYTES >> 20} MiB. Save it as CSV."
                    )
                sheets = (archive.read(n) for n in archive.namelist() if "worksheets/" in n)
                has_formulas = any(re.search(rb"<f[ >]", sheet) for sheet in sheets)
            self._is_streamed = size > _STREAMED_FROM_BYTES
            self._values = openpyxl.load_workbook(path, self._is_streamed, data_only=True)
            self._formulas = (
                openpyxl.load_workbook(path, self._is_streamed) if has_formulas else None
            )

    @property
    def sheet_names(self) -> list[str]:
        """Of the sheets that hold anything."""
        sheets = self._values.worksheets
        return [s.title for s in sheets if (s.max_row or 2) > 1 or (s.max_column or 2) > 1]

    def read(self, name: str, layout: Layout) -> Sheet:
        with _as_unreadable():
            rows = self._rows(name)
        width = max(map(len, rows), default=0)
        at = layout.header_score(rows[:HEADER_ROWS])[2]
        header = [(cell or "").removeprefix(EXACT) for cell in (rows[at] + [None] * width)[:width]]
        return Sheet(header, text_frame(rows[at + 1 :], list(range(at + 2, len(rows) + 1)), width))

    def _rows(self, name: str) -> list[list[str | None]]:
        sheet = self._values[name]
        check_width(sheet.max_column or 0)
        if (sheet.max_row or 0) * (sheet.max_column or 0) > MOST_CELLS:
            raise UnreadableError(f"spans more than {MOST_CELLS:,} cells. Save it as CSV.")
        if self._is_streamed:
            sheet.reset_dimensions()  # some programs understate them
        rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
        if self._formulas:
            for row, cells, formulas in zip(
                rows, sheet.iter_rows(), self._formulas[name].iter_rows(), strict=False
            ):
                for index, (cell, formula) in enumerate(zip(cells, formulas, strict=False)):
                    if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                        row[index] = _UNCALCULATED
        for merged in () if self._is_streamed else sheet.merged_cells.ranges:
            if merged.min_col == merged.max_col:  # a label that stands for several rows
                for row in rows[merged.min_row : merged.max_row]:
                    row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        return rows


def _text(cell: Any) -> str | None:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None if value is None else str(value)
    if value % 1 == 0 and abs(value) < 1e15:
        # An id such as 007 is often the number 7, shown with three digits.
        digits = len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0
        value = f"{int(value):0{digits}d}"
    return f"{EXACT}{value}" + (EXACT if "%" in cell.number_format else "")


@contextmanager
def _as_unreadable() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            yield
    except UnreadableError:
        raise
    except Exception:  # a damaged workbook can fail in the zip, XML or openpyxl layer
        raise UnreadableError(
            "is not a readable xlsx workbook. Save it again as xlsx, with no password."
        ) from None
