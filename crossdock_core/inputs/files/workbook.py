"""An xlsx is read by openpyxl, which alone shows formats and formulas; others by calamine."""

import json
import math
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
import polars as pl
from openpyxl.utils import range_boundaries
from openpyxl.utils.escape import unescape

from crossdock_core.inputs.files.header import Layout, headers_among
from crossdock_core.inputs.files.sheet import (
    EXACT,
    HEADER_ROWS,
    MOST_WORKBOOK_BYTES,
    Log,
    Sheet,
    UnreadableError,
    check_width,
    text_frame,
)

MOST_CELLS = 20_000_000
MOST_SECONDS = 120
_STREAMED_FROM_BYTES = 20 * 1024**2
_UNCALCULATED = "#formula never calculated"


class Xlsx:
    """A large one is streamed. One with formulas is opened twice, to see those with no value."""

    def __init__(self, path: Path) -> None:
        with _as_unreadable():
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
                if size > MOST_WORKBOOK_BYTES:
                    raise UnreadableError(
                        f"unpacks to more than {MOST_WORKBOOK_BYTES >> 20} MiB. Save it as CSV."
                    )
                has_formulas, self._merged = False, {}
                for name in (name for name in archive.namelist() if "worksheets/" in name):
                    sheet = archive.read(name)
                    self._merged[name] = re.findall(rb'mergeCell ref="(\w+:\w+)"', sheet)
                    has_formulas |= b"<f>" in sheet or b"<f " in sheet
                    # A sheet need not state its size, and reading one this large takes minutes.
                    _check_cells(sum(map(sheet.count, (b"<c ", b"<c>", b"<c/", b":c ", b":c>"))))
                # Libraries that cannot calculate store a 0, and ask for this.
                self._is_stale = re.search(
                    rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")
                )
            self._is_streamed = size > _STREAMED_FROM_BYTES
            self._values = openpyxl.load_workbook(path, self._is_streamed, data_only=True)
            self._formulas = (
                openpyxl.load_workbook(path, self._is_streamed) if has_formulas else None
            )

    @property
    def sheet_names(self) -> list[str]:
        """List the sheets that hold anything."""
        return [sheet.title for sheet in self._values.worksheets if self._holds_anything(sheet)]

    def _holds_anything(self, sheet: Any) -> bool:
        if (sheet.max_row or 2) > 1 or (sheet.max_column or 2) > 1:
            return True
        if not self._is_streamed:
            return False
        with _as_unreadable():
            sheet.reset_dimensions()  # some programs state every sheet's size as A1
            return sum(map(len, islice(sheet.iter_rows(), 2))) > 1

    def read(self, name: str, log: Log, layout: Layout) -> Sheet:
        with _as_unreadable():
            rows = self._rows(name) or [[]]
        return _as_sheet(rows, layout)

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
            if self._is_streamed:
                self._formulas[name].reset_dimensions()
            for texts, cells, formulas in zip(
                rows, sheet.iter_rows(), self._formulas[name].iter_rows(), strict=False
            ):
                for index, (cell, formula) in enumerate(zip(cells, formulas, strict=False)):
                    is_blank = cell.value is None or (self._is_stale and cell.value == 0)
                    if formula.data_type == "f" and is_blank and cell.data_type == "n":
                        texts[index] = _UNCALCULATED
        if self._is_streamed:
            merged = [range_boundaries(ref.decode()) for ref in self._merged[sheet._worksheet_path]]
        else:
            merged = [each.bounds for each in sheet.merged_cells.ranges]
        return _unmerged(rows, merged)


class OtherWorkbook:
    """This reads xls, xlsb or ods in a process, as a damaged file can make calamine abort."""

    def __init__(self, path: Path) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name("calamine_process.py"))]
        with _as_unreadable("xls or ods"), path.open("rb") as file:
            done = subprocess.run(
                command, stdin=file, capture_output=True, check=True, timeout=MOST_SECONDS
            )
            self._sheets, self._merged = json.loads(done.stdout)

    @property
    def sheet_names(self) -> list[str]:
        return [name for name, rows in self._sheets.items() if sum(map(len, rows)) > 1]

    def read(self, name: str, log: Log, layout: Layout) -> Sheet:
        """Formats are lost here, so under a header with a % the values must tell what they are."""
        check_width(max(map(len, self._sheets[name])))
        with _as_unreadable():
            rows = [[_shown(value, "") for value in row] for row in self._sheets[name]]
            rows = _unmerged(rows, self._merged.get(name, []))
        sheet = _as_sheet(rows, layout)
        cells = sheet.cells
        for at in (str(at) for at, title in enumerate(sheet.header) if "%" in title):
            numbers = cells[at].str.extract(f"^{EXACT}(.*)").cast(pl.Float64, strict=False)
            # A cell shown as 25% holds 0.25. Beside a plain 2, though, 0.8 is plain too.
            usual = numbers.filter(numbers > 1).quantile(0.5) or math.inf
            is_share = ((numbers <= 1) & (10 * numbers < usual)).fill_null(False)
            if is_share.any():
                log.note(
                    f"under {sheet.header[int(at)]!r}, {numbers.filter(is_share)[0]:g} is read as "
                    "a share, in which 1 is 100%. If that is wrong, save the file as xlsx."
                )
                cells = cells.with_columns((cells[at] + EXACT).zip_with(is_share, cells[at]))
        return Sheet(sheet.header, cells, shows_formats=False)


def _as_sheet(rows: list[list[str | None]], layout: Layout) -> Sheet:
    width = max(map(len, rows))
    headers = headers_among(rows[:HEADER_ROWS])
    at = layout.header_score(headers)[2]
    header = (headers[at] + [""] * width)[:width]
    return Sheet(header, text_frame(rows[at + 1 :], list(range(at + 2, len(rows) + 1)), width))


def _unmerged(rows: list[list[str | None]], merged: list[Any]) -> list[list[str | None]]:
    """Repeat each label that stands for several rows. The bounds count from 1."""
    for left, top, right, bottom in merged:
        if left == right and top <= len(rows) and left <= len(rows[top - 1]):
            for texts in rows[top:bottom]:
                texts += [None] * (left - len(texts))
                texts[left - 1] = rows[top - 1][left - 1]
    return rows


def open_workbook(path: Path, is_xlsx: bool) -> Xlsx | OtherWorkbook:
    """Open a workbook. Only calamine reads a strict xlsx, or one whose paths have backslashes."""
    if is_xlsx:
        with _as_unreadable(), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            is_xlsx = not any("\\" in name for name in names)
            if is_xlsx and "xl/workbook.xml" in names:
                with archive.open("xl/workbook.xml") as content:
                    is_xlsx = b"purl.oclc.org" not in content.read(2000)
    return Xlsx(path) if is_xlsx else OtherWorkbook(path)


def _check_cells(cells: int) -> None:
    if cells > MOST_CELLS:
        raise UnreadableError(f"spans more than {MOST_CELLS:,} cells. Save it as CSV.")


def _text(cell: Any) -> str | None:
    return None if cell.value is None else _shown(cell.value, cell.number_format)


def _shown(value: object, style: str) -> str | None:
    """Give a cell as text. A number starts with `EXACT`, and a percentage also ends with it."""
    if (
        isinstance(value, datetime)
        and value.day == 1
        and re.fullmatch(r"(?i)[my\W]*y[my\W]*", re.sub(r"\[.*?]", "", style))
    ):
        return f"{value:%Y-%m}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unescape(str(value)) or None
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
