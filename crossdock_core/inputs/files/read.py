"""Files and folders become the input tables' frames, or one list of all that is wrong."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path, PurePosixPath

import polars as pl

from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.inputs import settings as config
from crossdock_core.inputs.files.formats import (
    WORKBOOKS,
    Sheets,
    is_data,
    sheets_of,
    typed_sheet,
    unpacked,
)
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.join import DATED, dated, joined, updated
from crossdock_core.inputs.files.sheet import LINE, Log, Sheet, UnreadableError, simplified
from crossdock_core.inputs.files.typed import EXPORT_DAY, already_typed, typed
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import SALES, TABLES
from crossdock_core.progress import progress

_BY_SIMPLE_NAME = {simplified(name): table for name, table in TABLES.items()}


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
    reader, files = _Reader(settings, TABLES[table] if table else None), _listed(paths, settings)
    for path, is_named in files.items():
        progress(f"Reading {path}")
        reader.read_file(path, is_named)
    if not table and any(path.is_dir() for path in paths):
        reader.complete([path.name for path in files])
    if not (reader.parts or reader.updates or reader.log.problems):
        nothing = (
            f"No file in {', '.join(map(str, paths))} is named like a table: {', '.join(TABLES)}."
        )
        raise CrossdockError("\n".join([nothing, *reader.log.notes]))
    return reader.result(check_keys=True)


def read_frames(frames: Mapping[str, pl.DataFrame], settings: config.Settings) -> Files:
    reader, tidy = _Reader(settings, None), {}
    for name, frame in frames.items():
        table, log = TABLES[name], reader.log.about(name, "row")
        is_as_given = name not in settings.inputs and not (table is SALES and settings.sales_period)
        if is_as_given and (rows := already_typed(frame, reader.layout(table), log)) is not None:
            tidy[name] = rows
        else:
            with log.refusing():
                reader.take(typed_sheet(frame), reader.layout(table), log)
    every = tidy | reader.result(check_keys=False).frames
    return Files({name: every[name] for name in frames}, reader.log.notes)


def read_one(
    path: Path,
    table: Table,
    options: config.FileOptions,
    sheet: str | None = None,
    is_optional: bool = False,
) -> pl.DataFrame:
    """Read a file that is no input table into all of `table`'s columns and each row's `line`.

    A `sheet` that `is_optional` has no rows if it is missing.
    """
    layout = Layout(table, config.Mapping(sheet=sheet), has_our_ids=True)
    settings, log = config.Settings(**dict(layout.options(options))), Log(path.name)
    rows = table.empty()
    with log.refusing():
        sheets = sheets_of(path, settings, log)
        if is_optional and sheet not in sheets:
            return rows
        read, its_log = sheets[_chosen_sheet(sheets, layout)]
        rows = pl.concat([rows, typed(read(layout), layout, settings, its_log)], how="diagonal")
    if log.problems:
        raise CrossdockError("\n".join(log.problems))
    return rows.rename({LINE: "line"})


def _chosen_sheet(sheets: Sheets, layout: Layout) -> str:
    """Name the sheet that the mapping names, or that is named like the table or has its columns."""
    table, wanted = layout.table, layout.mapping.sheet

    def fits(name: str) -> bool:
        try:
            header = sheets[name][0](layout).header
        except UnreadableError:
            return False
        return len(layout.positions(header)) >= min(2, len(layout.required))

    found = [name for name in sheets if simplified(name) == simplified(wanted or table.name)]
    if not (found or wanted):
        found = list(sheets) if len(sheets) == 1 else list(filter(fits, sheets))
    if len(found) != 1:
        raise UnreadableError(
            f"has {'several sheets that could be' if found else 'no sheet'} "
            f"{wanted or table.name}; it has {', '.join(filter(None, sheets)) or 'none'}. Rename "
            f"one, or name it as sheet under [inputs.{table.name}]."
        )
    return found[0]


def _listed(paths: Sequence[Path], settings: config.Settings) -> dict[Path, bool]:
    """Return each file once, and whether it was named itself and not just found in a folder.

    A mapping's path counts from the folder that holds a `crossdock.toml`.
    """
    files: dict[Path, tuple[Path, bool]] = {}
    for path in paths:
        if not path.exists():
            raise UsageError(f"There is no file or folder {path}.")
        found = sorted(path.iterdir()) if path.is_dir() else [path]
        if (path / config.CONFIG_NAME).is_file():
            for mapping in settings.inputs.values():
                patterns = map(Path, mapping.files)
                own = [f for p in patterns for f in sorted((path / p.parent).glob(p.name))]
                by_age = sorted(own, key=lambda f: (f.stat().st_mtime, f.name))
                older = by_age[:-1] if mapping.latest else []
                found = [file for file in (*found, *own) if file not in older]
        for file in found:
            if file is path or (is_data(file.name) and file.is_file()):
                files[file.resolve()] = file, file is path
    return dict(files.values())


class _Reader:
    """A reader collects the rows of each table from any number of files, and then joins them."""

    def __init__(self, settings: config.Settings, table: Table | None) -> None:
        self._settings, self._table = settings, table
        self.log = Log()
        self.parts: dict[str, list[tuple[Log, pl.DataFrame]]] = {}
        self.updates: dict[str, list[tuple[Log, pl.DataFrame]]] = {}

    def layout(self, table: Table, path: Path | None = None) -> Layout:
        """A mapping that only `updates` a table is not for its own file, beside the settings."""
        mapping = self._settings.inputs.get(table.name, config.Mapping())
        is_own_file = (
            path
            and _BY_SIMPLE_NAME.get(simplified(path.stem)) is table
            and (path.parent / config.CONFIG_NAME).is_file()
        )
        is_plain = mapping.is_in_database or (mapping.updates and is_own_file)
        return Layout(table, config.Mapping() if is_plain else mapping)

    def read_file(self, path: Path, is_named: bool) -> None:
        log = self.log.about(str(path))
        tables = [self._table] if self._table else self._tables_named(path.name)
        if is_named and not tables:
            tables = self._tables_named(DATED.sub("", path.name))
        if not (tables or is_named or path.suffix.lower() in (".zip", *WORKBOOKS)):
            log.note("skipped, as it is not named like a table.")
            return
        # A file that nobody has asked for may be anything, and must not block the others.
        if_unreadable, is_used = log if tables or is_named else log.as_notes(), False
        with if_unreadable.refusing(), unpacked(path) as members:
            for name, member in members.items():
                own = [] if self._table else self._tables_named(PurePosixPath(name).name)
                its_log = self.log.about(f"{path}, {name}") if name else log
                with (its_log if own or tables or is_named else its_log.as_notes()).refusing():
                    sheets = sheets_of(member, self._settings, its_log)
                    is_used |= self._read_sheets(path, sheets, own or tables)
            if not is_used and not log.problems:
                remedy = f"Rename it or pass --table with one of {', '.join(TABLES)}."
                if_unreadable.refuse(
                    "is not named like a table, nor is anything in it. "
                    f"{remedy if is_named else 'It is skipped.'}"
                )

    def _read_sheets(self, path: Path, sheets: Sheets, tables: list[Table]) -> bool:
        """Read the sheets named like a table, and one for each of the file's own `tables`.

        Return whether there were any.
        """
        wanted = [
            (name, table)
            for name in sheets
            for table in self._tables_named(name, is_file=False)
            if self._table in (None, table)
            and not (table in tables and self.layout(table, path).mapping.sheet)
        ]
        for table in (t for t in tables if t not in [found for _, found in wanted]):
            wanted.append((_chosen_sheet(sheets, self.layout(table, path)), table))
        for name, table in wanted:
            (read, log), layout = sheets[name], self.layout(table, path)
            with log.refusing():
                self.take(read(layout), layout, log)
        for name, (_, log) in sheets.items():
            if wanted and name not in ("about", *dict(wanted)):
                log.note("skipped, as it is not named like a table.")
        return bool(wanted)

    def _tables_named(self, name: str, is_file: bool = True) -> list[Table]:
        mapped = [
            TABLES[table]
            for table, mapping in self._settings.inputs.items()
            if name
            and any(fnmatch(name.lower(), PurePosixPath(p).name.lower()) for p in mapping.files)
        ]
        own = _BY_SIMPLE_NAME.get(simplified(name.partition(".")[0] if is_file else name))
        return mapped or ([own] if own else [])

    def take(self, sheet: Sheet, layout: Layout, log: Log) -> None:
        rows = typed(sheet, layout, self._settings, log)
        into = self.updates if layout.mapping.updates else self.parts
        into.setdefault(layout.table.name, []).append((log, rows))

    def complete(self, file_names: list[str]) -> None:
        """For each mapping that found no file, add a note or the row that its constants make."""
        for name, mapping in self._settings.inputs.items():
            layout, log = Layout(TABLES[name], mapping), self.log.about(f"inputs.{name}")
            if name in (self.updates if mapping.updates else self.parts) or mapping.is_in_database:
                continue
            if pattern := " or ".join(mapping.files):
                close = difflib.get_close_matches(pattern, file_names, n=1)
                hint = f" Did you mean {close[0]}?" if close and close[0] != pattern else ""
                what = "updated" if mapping.updates else "read"
                log.note(f"no file matches {pattern}, so {name} is not {what}.{hint}")
            elif mapping.constants and mapping.constants.keys() >= set(layout.required):
                with log.refusing():
                    self.take(Sheet([], pl.DataFrame({LINE: [1]})), layout, log)

    def result(self, check_keys: bool) -> Files:
        frames: dict[str, pl.DataFrame] = {}
        for name, parts in sorted(self.parts.items(), key=lambda each: each[0] != SALES.name):
            layout = self.layout(TABLES[name])
            if layout.mapping.constants.get("as_of") == EXPORT_DAY:
                parts = [(log, dated(rows, frames.get(SALES.name), log)) for log, rows in parts]
            are_days = name == SALES.name and all(DATED.search(log.origin) for log, _ in parts)
            if len(parts) > 1 and not (self._table or layout.mapping.file or are_days):
                parts[1][0].refuse(
                    f"{parts[0][0].origin} is {name} too. Keep one, or join them by --table."
                )
            else:
                frames[name] = joined(parts, layout, check_keys)
        for name, parts in self.updates.items():
            for log, rows in parts:
                if name in frames:
                    frames[name] = updated(frames[name], rows, TABLES[name], log)
                else:
                    log.refuse(f"only updates {name}. Load it together with {name}.csv.")
        if self.log.problems:
            raise CrossdockError("\n".join(["Nothing was loaded.", *self.log.problems]))
        return Files(frames, self.log.notes)
