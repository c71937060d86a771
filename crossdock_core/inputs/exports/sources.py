"""A source is one sheet of an export, read before anything is known of what it holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from crossdock_core.errors import UsageError
from crossdock_core.inputs.exports.columns import AnyLayout, Column, columns_of
from crossdock_core.inputs.exports.words import meanings
from crossdock_core.inputs.files.formats import is_data, sheets_of, unpacked
from crossdock_core.inputs.files.periods import date_columns, stacked_dates
from crossdock_core.inputs.files.shape import numbered
from crossdock_core.inputs.files.sheet import Log, Sheet, UnreadableError
from crossdock_core.inputs.files.tidy import without_blank_rows
from crossdock_core.inputs.settings import Mapping, Settings
from crossdock_core.inputs.tables import SALES


@dataclass(frozen=True, eq=False)
class Source:
    path: Path
    sheet_name: str | None  # if the file has several
    sheet: Sheet
    log: Log

    @cached_property
    def columns(self) -> list[Column]:
        return columns_of(self.sheet)

    @property
    def name(self) -> str:
        return f"{self.path.stem} {self.sheet_name or ''}"

    @property
    def rank_as_sales(self) -> tuple[bool, float, int]:
        """Sales have many dates, no name or column that says otherwise, and the most rows."""
        header = self.sheet.header
        across = len(date_columns(header, None)) + 2 * len(stacked_dates(header))
        words = meanings(self.name)
        evidence = ("sold" in words) - bool(words & {"stock", "price", "cost", "open"})
        has_stock = any(c.says("stock") and c.says("quantity") for c in self.columns)
        days = max([across, *(len(c.dates) for c in self.columns)])
        return days > 1, evidence - (("item" in words) + has_stock) / 2, self.sheet.cells.height


def sources_in(paths: Sequence[Path], settings: Settings, skipped: list[str]) -> Iterator[Source]:
    """Yield each sheet of these files and folders. `skipped` is told of the unreadable ones."""
    files = []
    for path in paths:
        if not path.exists():
            raise UsageError(f"There is no file {path}.")
        if path.is_dir():
            files += [f for f in sorted(path.iterdir()) if is_data(f.name) and f.is_file()]
        else:
            files.append(path)
    for path in dict.fromkeys(files):
        log = Log(str(path), problems=skipped)
        with log.refusing(), unpacked(path) as members:
            if len(members) != 1:
                raise UnreadableError(f"holds {len(members)} files. Unpack it.")
            sheets = sheets_of(next(iter(members.values())), settings, own := Log(str(path)))
            for name, (read, its_log) in sheets.items():
                sheet = numbered(without_blank_rows(read(AnyLayout(SALES, Mapping()))))
                its_log = Log(its_log.origin, its_log.unit, own.problems[:], own.notes[:])
                yield Source(path, name if len(sheets) > 1 else None, sheet, its_log)
