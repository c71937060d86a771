"""A file's kind is told by its content, and its sheets are listed."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath

import polars as pl

from crossdock_core.inputs.files.delimited import read_delimited
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.sheet import (
    LINE,
    MOST_BYTES,
    MOST_ROWS,
    Log,
    Sheet,
    UnreadableError,
    check_width,
)
from crossdock_core.inputs.files.workbook import open_workbook
from crossdock_core.inputs.settings import FileOptions

WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".parquet", *WORKBOOKS)
MOST_MEMBERS = 10_000
# By name, with "" for a file that is one sheet: how to read it, and the log of its problems.
Sheets = dict[str, tuple[Callable[[Layout], Sheet], Log]]


def is_data(name: str) -> bool:
    return name.lower().endswith(SUFFIXES) and not name.startswith((".", "~$"))


def _kind(path: Path) -> str:
    if path.stat().st_size > MOST_BYTES:
        raise UnreadableError(f"is larger than {MOST_BYTES >> 30} GiB. Split it, and use --append.")
    with path.open("rb") as file:
        magic, suffix = file.read(4), path.suffix.lower()
    if magic == b"\xd0\xcf\x11\xe0":
        return "other workbook"
    if magic == b"PAR1" or suffix == ".parquet":
        return "parquet"
    if magic != b"PK\x03\x04":
        return "xlsx" if suffix in (".xlsx", ".xlsm") else "text"
    if suffix == ".zip":
        return "zip"
    return "other workbook" if suffix in (".ods", ".xlsb") else "xlsx"


def sheets_of(path: Path, options: FileOptions, log: Log) -> Sheets:
    kind = _kind(path)
    if kind == "text":
        return {"": (partial(read_delimited, path, options, log), log)}
    if kind == "parquet":
        return {"": (lambda _: _read_parquet(path), log.about(log.origin, "row"))}
    if kind == "zip":
        raise UnreadableError("is an archive inside an archive. Unpack it.")
    book = open_workbook(path, kind == "xlsx")
    logs = {name: log.about(f"{log.origin}, sheet {name}", "row") for name in book.sheet_names}
    return {name: (partial(book.read, name, its_log), its_log) for name, its_log in logs.items()}


@contextmanager
def unpacked(path: Path) -> Iterator[dict[str, Path]]:
    """Yield a zip's data files by their names in it. Any other file yields itself, named ""."""
    if _kind(path) != "zip":
        yield {"": path}
        return
    with tempfile.TemporaryDirectory() as folder:
        files = {}
        try:
            with zipfile.ZipFile(path) as archive:
                members = [
                    m for m in archive.infolist() if is_data(PureWindowsPath(m.filename).name)
                ]
                if sum(m.file_size for m in members) > MOST_BYTES or len(members) > MOST_MEMBERS:
                    raise UnreadableError(
                        f"unpacks to more than {MOST_BYTES >> 30} GiB or {MOST_MEMBERS:,} files. "
                        "Split it, and use --append."
                    )
                for number, member in enumerate(members):
                    # Its own name could lead anywhere.
                    target = Path(folder, f"{number}{PurePosixPath(member.filename).suffix}")
                    with archive.open(member) as packed, target.open("wb") as file:
                        shutil.copyfileobj(packed, file)
                    files[member.filename.replace("\\", "/")] = target
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError):
            raise UnreadableError("is a damaged or locked zip file. Pack it again.") from None
        yield files


def typed_sheet(frame: pl.DataFrame) -> Sheet:
    cells = frame.rename({name: str(index) for index, name in enumerate(frame.columns)})
    return Sheet(frame.columns, cells.with_columns(pl.int_range(1, pl.len() + 1).alias(LINE)))


def _read_parquet(path: Path) -> Sheet:
    try:
        scan = pl.scan_parquet(path, glob=False)
        check_width(len(scan.collect_schema()))
        if scan.select(pl.len()).collect().item() > MOST_ROWS:
            raise UnreadableError(f"has more than {MOST_ROWS:,} rows. Split it, and use --append.")
        return typed_sheet(scan.collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise UnreadableError("is not a readable Parquet file. Export it again.") from None
