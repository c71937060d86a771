"""These functions write frames as CSV, Parquet and xlsx. Text like a formula stays text."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import openpyxl
import polars as pl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.files.sheet import INERT

MOST_SHEET_ROWS = 1_048_575


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft beside `path` and then rename it, so that nobody picks up half a file."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        reason = error.strerror or error
        raise CrossdockError(f"Cannot write {path}: {reason}. Choose another place.") from None


def write_folder(tables: Mapping[str, pl.DataFrame], folder: Path, suffix: str) -> list[Path]:
    paths = [folder / f"{name}.{suffix}" for name in tables]
    for rows, path in zip(tables.values(), paths, strict=True):
        with replacing(path) as draft:
            if suffix == "parquet":
                rows.write_parquet(draft)
            else:
                rows.with_columns(INERT).write_csv(draft, float_scientific=False)
    return paths


def write_workbook(tables: Mapping[str, pl.DataFrame], path: Path) -> list[Path]:
    if too_long := [name for name, rows in tables.items() if rows.height > MOST_SHEET_ROWS]:
        raise CrossdockError(
            f"{too_long[0]} has more rows than a sheet can hold. Use --format csv or parquet, "
            "or choose a --group."
        )
    with replacing(path) as draft:
        workbook = openpyxl.Workbook(write_only=True)
        for name, rows in tables.items():
            _fill(workbook.create_sheet(name), rows)
        workbook.save(draft)
    return [path]


def _fill(sheet: Any, rows: pl.DataFrame) -> None:
    sheet.freeze_panes = "A2"
    for index, column in enumerate(rows.head(200), start=1):
        widest = max(len(str(value)) for value in (column.name, *column))
        dimension = sheet.column_dimensions[get_column_letter(index)]
        dimension.width = min(widest + 3, 80)
        if column.dtype == pl.String:
            dimension.number_format = "@"  # so that an id typed as 007 keeps its zeros

    titles = [sheet_cell(sheet, name) for name in rows.columns]
    for cell in titles:
        cell.font = Font("Calibri", 11, bold=True)
    sheet.append(titles)
    for row in rows.iter_rows():
        sheet.append([sheet_cell(sheet, v) if isinstance(v, str) else v for v in row])


def sheet_cell(sheet: Any, value: object) -> Any:
    if not isinstance(value, str):
        return WriteOnlyCell(sheet, value)
    text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
    text.data_type, text.number_format = "s", "@"
    return text
