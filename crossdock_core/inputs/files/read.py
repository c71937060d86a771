"""Files and folders become the input tables' frames, or one list of all that is wrong."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import polars as pl

from crossdock_core import settings as config
from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs.files.cells import Cells
from crossdock_core.inputs.files.delimited import read_delimited
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.matrix import unpivoted
from crossdock_core.inputs.files.sheet import (
    LINE,
    MOST_BYTES,
    MOST_ROWS,
    Log,
    Sheet,
    UnreadableError,
    check_width,
    is_total_label,
    simplified,
)
from crossdock_core.inputs.files.workbook import Workbook
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import TABLES
from crossdock_core.progress import progress

SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xlsm", ".xls", ".ods")
_BY_SIMPLE_NAME = {simplified(name): table for name, table in TABLES.items()}
_ORIGIN = "\0origin"


@dataclass(frozen=True)
class Files:
    frames: dict[str, pl.DataFrame]  # each with only the columns that its file has
    notes: list[str]

    def as_source(self) -> FrameSource:
        whole = {name: [TABLES[name].empty(), rows] for name, rows in self.frames.items()}
        return FrameSource(
            {name: pl.concat(parts, how="diagonal") for name, parts in whole.items()}
        )


def read_files(paths: Sequence[Path], settings: config.Settings, table: str | None = None) -> Files:
    if table and table not in TABLES:
        raise UsageError(f"There is no table {table!r}. Choose from {', '.join(TABLES)}.")
    reader = _Reader(settings, TABLES[table] if table else None)
    for path, is_named in _listed(paths).items():
        progress(f"Reading {path}")
        log = reader.log.about(str(path))
        try:
            reader.read_file(path, is_named, log)
        except UnreadableError as error:
            log.refuse(str(error))
        except OSError as error:
            log.refuse(f"cannot be read: {error.strerror}.")
    if not reader.parts and not reader.log.problems:
        raise CrossdockError(
            f"No file in {', '.join(map(str, paths))} is named like a table: {', '.join(TABLES)}."
        )
    if not table and any(path.is_dir() for path in paths):
        for name, mapping in settings.inputs.items():
            if mapping.file and name not in reader.parts:
                missing = f"no file matches {mapping.file}, so {name} is not read."
                reader.log.about(f"inputs.{name}").note(missing)
    return reader.result(check_keys=True)


def read_frames(frames: Mapping[str, pl.DataFrame], settings: config.Settings) -> Files:
    reader = _Reader(settings, None)
    for name, frame in frames.items():
        log = reader.log.about(name, "row")
        try:
            reader.take(_typed_sheet(frame), reader.layout(TABLES[name]), log)
        except UnreadableError as error:
            log.refuse(str(error))
    return reader.result(check_keys=False)


def read_one(
    path: Path, table: Table, options: config.FileOptions, sheet: str | None = None
) -> pl.DataFrame:
    """A file that is no input table, with all of `table`'s columns and each row's `line`."""
    settings = config.Settings(
        **{name: getattr(options, name) for name in config.FileOptions.model_fields}
    )
    reader = _Reader(settings, table)
    log = reader.log.about(path.name, "row" if sheet else "line")
    try:
        if sheet is None:
            reader.read_file(path, True, log)
        elif sheet in (workbook := Workbook(path)).sheet_names:
            reader.take(workbook.read(sheet, reader.layout(table)), reader.layout(table), log)
        else:
            log.refuse(f"has no sheet {sheet}. Rename it back.")
    except UnreadableError as error:
        log.refuse(str(error))
    except OSError as error:
        log.refuse(f"cannot be read: {error.strerror}.")
    if log.problems:
        raise CrossdockError("\n".join(log.problems))
    parts = [table.empty(), *(rows for _, rows in reader.parts[table.name])]
    return pl.concat(parts, how="diagonal").rename({LINE: "line"})


def _listed(paths: Sequence[Path]) -> dict[Path, bool]:
    """Each file once, and whether it was named itself and not just found in a folder."""
    files: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        if not path.exists():
            raise UsageError(f"There is no file or folder {path}.")
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            is_data = file.suffix.lower() in SUFFIXES and not file.name.startswith((".", "~$"))
            if file is path or (is_data and file.is_file()):
                files[file.resolve()] = file, file is path
    return dict(files.values())


class _Reader:
    def __init__(self, settings: config.Settings, table: Table | None) -> None:
        self._settings, self._table = settings, table
        self.log = Log()
        self.parts: dict[str, list[tuple[Log, pl.DataFrame]]] = {}

    def layout(self, table: Table) -> Layout:
        mapping = self._settings.inputs.get(table.name, config.Mapping())
        return Layout(table, config.Mapping() if mapping.is_in_database else mapping)

    def read_file(self, path: Path, is_named: bool, log: Log) -> None:
        table = self._table or self._table_named(path.name.partition(".")[0], path.name)
        with path.open("rb") as file:
            magic = file.read(4)
        is_workbook = magic == b"PK\x03\x04" or path.suffix.lower() in (".xlsx", ".xlsm")
        if (table or is_workbook) and path.stat().st_size > MOST_BYTES:
            raise UnreadableError(
                f"is larger than {MOST_BYTES >> 30} GiB. Split it, and use --append."
            )
        if (table or is_named) and (magic == b"\xd0\xcf\x11\xe0" or path.suffix.lower() == ".ods"):
            raise UnreadableError("is an xls, ods or locked workbook. Save it as plain xlsx.")
        if is_workbook and list(self._read_workbook(path, table)):
            return
        if table and (magic == b"PAR1" or path.suffix.lower() == ".parquet"):
            self.take(_read_parquet(path), self.layout(table), log.about(str(path), "row"))
        elif table:
            layout = self.layout(table)
            self.take(
                read_delimited(path, layout, self._options(layout).encoding, log), layout, log
            )
        elif is_named:
            raise UnreadableError(
                f"is not named like a table{', nor is any sheet' * is_workbook}. Rename it or "
                f"pass --table with one of {', '.join(TABLES)}."
            )
        else:
            log.note("skipped, as it is not named like a table.")

    def _read_workbook(self, path: Path, table: Table | None) -> Iterator[str]:
        workbook = Workbook(path)
        tables = {name: self._table_named(name, name) for name in workbook.sheet_names}
        if table and table not in tables.values():
            if len(tables) != 1:
                raise UnreadableError(f"has {len(tables)} sheets with data. Name one {table.name}.")
            tables = dict.fromkeys(tables, table)
        for name, its_table in tables.items():
            log = self.log.about(f"{path}, sheet {name}", "row")
            if its_table and table in (None, its_table):
                yield name
                try:
                    layout = self.layout(its_table)
                    self.take(workbook.read(name, layout), layout, log)
                except UnreadableError as error:
                    log.refuse(str(error))
            elif any(tables.values()) and name != "about":
                log.note("skipped, as it is not named like a table.")

    def _table_named(self, stem: str, name: str) -> Table | None:
        for table, mapping in self._settings.inputs.items():
            if mapping.file and fnmatch(name.lower(), mapping.file.lower()):
                return TABLES[table]
        return _BY_SIMPLE_NAME.get(simplified(stem))

    def _options(self, layout: Layout) -> config.FileOptions:
        names = config.FileOptions.model_fields
        own = {n: getattr(layout.mapping, n) or getattr(self._settings, n) for n in names}
        return config.FileOptions(**own)

    def take(self, sheet: Sheet, layout: Layout, log: Log) -> None:
        table = layout.table
        sheet = _without_blank_rows(sheet)
        if layout.is_matrix(sheet.header) and (pairs := unpivoted(sheet, log)):
            sheet, layout = pairs, Layout(table, layout.mapping.model_copy(update={"columns": {}}))
        positions = layout.require_columns(sheet.header)
        sheet = _without_footer(sheet, table, positions, log)
        unused = [
            name for at, name in enumerate(sheet.header) if name and at not in positions.values()
        ]
        if unused and not layout.mapping.columns:
            log.note(f"columns not used: {', '.join(unused[:12])}{', ...' * (len(unused) > 12)}.")

        cells, lines = sheet.cells, sheet.cells[LINE]
        chosen = self._settings.model_fields_set
        timezone = self._settings.timezone if "timezone" in chosen else None
        columns = {LINE: lines}
        for name, kind in table.kinds.items():
            if name in layout.mapping.constants:
                title = f"the constant {name}"
                values = pl.Series([layout.mapping.constants[name]]).new_from_index(0, len(lines))
            elif name in positions:
                at = positions[name]
                title, values = sheet.header[at].strip(), cells[str(at)]
            else:
                continue
            options, before = self._options(layout), len(log.problems)
            required = table.schema.columns[name].required
            parsed = Cells(
                name,
                kind,
                required,
                title,
                values,
                lines,
                options,
                timezone,
                sheet.is_plain_csv,
                log,
            ).parsed()
            if required and kind in ("text", "date") and len(log.problems) == before:
                empty = parsed.is_null()
                message = "is empty. Fill it in, or remove the row."
                log.refuse_cells(title, lines.filter(empty), parsed.filter(empty), message)
            columns[name] = parsed
        self.parts.setdefault(table.name, []).append((log, pl.DataFrame(columns)))

    def result(self, check_keys: bool) -> Files:
        frames = {}
        for name, parts in self.parts.items():
            table = TABLES[name]
            if len(parts) > 1 and not (self._table or self.layout(table).mapping.file):
                parts[1][0].refuse(
                    f"{parts[0][0].origin} is {name} too. Keep one, or join them by --table."
                )
                continue
            numbered = (
                rows.with_columns(pl.lit(i).alias(_ORIGIN)) for i, (_, rows) in enumerate(parts)
            )
            rows = pl.concat(numbered, how="diagonal_relaxed")
            if check_keys and table.key:
                _refuse_repeats(rows, table, [log for log, _ in parts])
            frames[name] = rows.drop(LINE, _ORIGIN)
        if self.log.problems:
            raise CrossdockError("\n".join(["Nothing was loaded.", *self.log.problems]))
        return Files(frames, self.log.notes)


def _refuse_repeats(rows: pl.DataFrame, table: Table, logs: list[Log]) -> None:
    repeats = rows.drop_nulls(table.key).filter(~pl.struct(table.key).is_first_distinct())
    for (origin,), part in repeats.partition_by(_ORIGIN, as_dict=True).items():
        keys = part.select(pl.concat_str(table.key, separator=", ")).to_series()
        message = "is there more than once. Keep one row."
        logs[origin].refuse_cells(" and ".join(table.key), part[LINE], keys, message)


def _without_blank_rows(sheet: Sheet) -> Sheet:
    cells = sheet.cells.drop(LINE)
    if any(column.dtype != pl.String and not column.has_nulls() for column in cells):
        return sheet
    filled = [
        (pl.col(name).str.strip_chars() != "") if dtype == pl.String else pl.col(name).is_not_null()
        for name, dtype in cells.schema.items()
    ]
    kept = sheet.cells.filter(pl.any_horizontal(filled)) if filled else sheet.cells
    return Sheet(sheet.header, kept, sheet.is_plain_csv)


def _without_footer(sheet: Sheet, table: Table, positions: dict[str, int], log: Log) -> Sheet:
    """A last row that names nothing but "Total" adds up the others."""
    if sheet.cells.height < 2:
        return sheet
    last = sheet.cells.row(-1)
    named = (name for name in table.of_kind("text", "date") if name in positions)
    labels = {str(last[at] or "").strip() for at in (0, *(positions[name] for name in named))} - {
        ""
    }
    if len(labels) != 1 or not (is_total_label(label := labels.pop()) or label == "```"):
        return sheet
    log.note(f"the last row, {label!r}, is left out.")
    return Sheet(sheet.header, sheet.cells.head(-1), sheet.is_plain_csv)


def _typed_sheet(frame: pl.DataFrame) -> Sheet:
    cells = frame.rename({name: str(index) for index, name in enumerate(frame.columns)})
    return Sheet(frame.columns, cells.with_columns(pl.int_range(1, pl.len() + 1).alias(LINE)))


def _read_parquet(path: Path) -> Sheet:
    try:
        scan = pl.scan_parquet(path, glob=False)
        check_width(len(scan.collect_schema()))
        if scan.select(pl.len()).collect().item() > MOST_ROWS:
            raise UnreadableError(f"has more than {MOST_ROWS:,} rows. Split it, and use --append.")
        return _typed_sheet(scan.collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise UnreadableError("is not a readable Parquet file. Export it again.") from None
