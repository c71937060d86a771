"""This module reads workbooks, xlsx by openpyxl, which alone shows formats, errors and formulas."""

import json
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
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
MOST_SECONDS = 120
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
                has_formulas = False
                for sheet in (archive.read(n) for n in archive.namelist() if "worksheets/" in n):
                    has_formulas |= b"<f>" in sheet or b"<f " in sheet
                    # A sheet need not state its size, and reading one this large takes minutes.
                    _check_cells(sum(map(sheet.count, (b"<c ", b"<c>", b"<c/", b":c ", b":c>"))))
            self._is_streamed = size > _STREAMED_FROM_BYTES
            self._values = openpyxl.load_workbook(path, self._is_streamed, data_only=True)
            self._formulas = (
                openpyxl.load_workbook(path, self._is_streamed) if has_formulas else None
            )

    @property
    def sheet_names(self) -> list[str]:
        """List the sheets that hold anything."""
        sheets = self._values.worksheets
        return [s.title for s in sheets if (s.max_row or 2) > 1 or (s.max_column or 2) > 1]

    def read(self, name: str, layout: Layout) -> Sheet:
        with _as_unreadable():
            rows = self._rows(name)
        rows = rows or [[]]
        width = max(map(len, rows))
        at = layout.header_score(rows[:HEADER_ROWS])[2]
        header = [(cell or "").removeprefix(EXACT) for cell in (rows[at] + [None] * width)[:width]]
        return Sheet(header, text_frame(rows[at + 1 :], list(range(at + 2, len(rows) + 1)), width))

    def _rows(self, name: str) -> list[list[str | None]]:
        sheet = self._values[name]
        check_width(sheet.max_column or 0)
        _check_cells((sheet.max_row or 0) * (sheet.max_column or 0))
        if self._is_streamed:
            sheet.reset_dimensions()  # some programs understate them
        rows, width = [], 1
        for row in sheet.iter_rows():
            rows.append([_text(cell) for cell in row])
            check_width(width := max(width, len(row)))
            _check_cells(len(rows) * width)
        if self._formulas:
            for texts, cells, formulas in zip(
                rows, sheet.iter_rows(), self._formulas[name].iter_rows(), strict=False
            ):
                for index, (cell, formula) in enumerate(zip(cells, formulas, strict=False)):
                    if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                        texts[index] = _UNCALCULATED
        for merged in () if self._is_streamed else sheet.merged_cells.ranges:
            if merged.min_col == merged.max_col:  # a label that stands for several rows
                for texts in rows[merged.min_row : merged.max_row]:
                    texts[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
        return rows


class OtherWorkbook(Workbook):
    """This reads xls, xlsb or ods in a process, as a damaged file can make calamine abort."""

    def __init__(self, path: Path) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_process.py"))]
        with _as_unreadable("xls or ods"), path.open("rb") as file:
            done = subprocess.run(
                command, stdin=file, capture_output=True, check=True, timeout=MOST_SECONDS
            )
            self._sheets: dict[str, list[list[Any]]] = json.loads(done.stdout)

    @property
    def sheet_names(self) -> list[str]:
        return [name for name, rows in self._sheets.items() if sum(map(len, rows)) > 1]

    def _rows(self, name: str) -> list[list[str | None]]:
        check_width(max(map(len, self._sheets[name])))
        # Formats are lost here. Under a header with a %, a number up to 1 is surely a share.
        return [
            [_shown(v, "%" if isinstance(v, float) and v <= 1 else "") for v in row]
            for row in self._sheets[name]
        ]


def _check_cells(cells: int) -> None:
    if cells > MOST_CELLS:
        raise UnreadableError(f"spans more than {MOST_CELLS:,} cells. Save it as CSV.")


def _text(cell: Any) -> str | None:
    return None if cell.value is None else _shown(cell.value, cell.number_format)


def _shown(value: object, style: str) -> str | None:
    if (
        isinstance(value, datetime)
        and value.day == 1
        and re.fullmatch(r"(?i)[my\W]*y[my\W]*", re.sub(r"\[.*?]", "", style))
    ):
        return f"{value:%Y-%m}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value) or None
    if value % 1 == 0 and abs(value) < 1e15:
        # An id such as 007 is often the number 7, shown with three digits.
        digits = len(style) if re.fullmatch("0+", style) else 0
        value = f"{int(value):0{digits}d}"
    return f"{EXACT}{value}" + (EXACT if "%" in style else "")


@contextmanager
def _as_unreadable(kind: str = "xlsx") -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            yield
    except UnreadableError:
        raise
    except Exception:  # a damaged workbook can fail in the zip, XML or openpyxl layer
        raise UnreadableError(
            f"is not a readable {kind} workbook. Save it again as xlsx, with no password."
        ) from None
