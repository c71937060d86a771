"""The header is found among a sheet's first rows, and our columns in it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, zip_longest

from crossdock_core.inputs.files.sheet import EXACT, UnreadableError, simplified
from crossdock_core.inputs.schema import Table
from crossdock_core.inputs.settings import FileOptions, Mapping
from crossdock_core.inputs.tables import DEMAND

Row = Sequence[str | None]
JOINT = r" ([+-]) "  # between the headers of a mapping's column that is made of several


@dataclass(frozen=True)
class Layout:
    """A layout pairs a table with the way that one user's files spell it."""

    table: Table
    mapping: Mapping
    has_our_ids: bool = False  # as in a file that we wrote, so an id such as Total is no sum

    @property
    def required(self) -> list[str]:
        return [name for name, column in self.table.schema.columns.items() if column.required]

    def options(self, usual: FileOptions) -> FileOptions:
        own = {n: getattr(self.mapping, n) or getattr(usual, n) for n in FileOptions.model_fields}
        return FileOptions(**own)

    def with_our_names(self) -> "Layout":
        """Give the layout of a sheet that has been reshaped, and now has our headers."""
        return Layout(self.table, self.mapping.model_copy(update={"columns": {}}))

    def positions(self, header: Row) -> dict[str, list[int]]:
        """Return where each of our columns stands. A unit in brackets may follow its name."""
        names = [simplified(cell or "") for cell in header]
        bare = [simplified(re.sub(r"[(\[].*[)\]]\s*$", "", cell or "")) for cell in header]
        found = {}
        for column in self.table.kinds.keys() - self.mapping.constants.keys():
            wanted = self.mapping.columns.get(column, column)
            for spelled, target in (
                (header, self.mapping.columns.get(column, "\0")),
                (names, simplified(wanted)),
                (bare, simplified(wanted)),
            ):
                if at := [index for index, name in enumerate(spelled) if name == target]:
                    found[column] = at
                    break
        return found

    def is_matrix(self, header: Row) -> bool:
        """Say whether items run down and stores across, and the columns are not just misnamed."""
        return (
            self.table is DEMAND
            and not self.positions(header).keys() - {"item_id"}
            and not self.mapping.constants.keys() | (self.mapping.columns.keys() - {"item_id"})
        )

    def header_score(self, rows: Sequence[Row]) -> tuple[int, int, int]:
        """Return how many of our columns the likeliest header has, its width, and its index."""
        parts = {p for title in self.mapping.columns.values() for p in re.split(JOINT, title)[::2]}
        scores = [
            (
                len(self.positions(row)) + len(parts & {*row}),
                sum(bool(cell and cell.strip()) for cell in row[1:]),
                -index,
            )
            for index, row in enumerate(rows)
        ]
        known, width, index = max(scores, default=(0, 0, 0))
        if self.table is DEMAND and known <= 1:  # a matrix: the first row that is full
            widest = max((score[1] for score in scores), default=0)
            known, width, index = next(
                (s for s in scores if s[1] >= max(widest - 1, min(widest, 2))), (0, 0, 0)
            )
        return known, width, -index

    def require_columns(self, header: Row, but: Sequence[str] = ()) -> dict[str, int]:
        """Return the one position of each of our columns, and refuse a header that lacks any."""
        found, table = self.positions(header), self.table
        if twice := [name for name, at in found.items() if len(at) > 1]:
            raise UnreadableError(f"has more than one column for {twice[0]}. Keep one.")
        given = found.keys() | self.mapping.constants.keys() | set(but)
        needed = table.key if self.mapping.updates else self.required
        wanted = [name for name in table.kinds if name in (*needed, *self.mapping.columns)]
        missing = [self.mapping.columns.get(name, name) for name in wanted if name not in given]
        if table.one_of and not self.mapping.updates and not given & set(table.one_of):
            missing.append(" or ".join(table.one_of))
        if missing:
            seen = ", ".join(repr(cell[:40]) for cell in header[:30] if cell) or "nothing"
            raise UnreadableError(
                f"lacks the column {', '.join(missing)}; its header has {seen}. Rename yours, or "
                f"map them under [inputs.{table.name}.columns] in crossdock.toml."
            )
        return {name: at[0] for name, at in found.items()}


def headers_among(rows: Sequence[Row]) -> list[list[str]]:
    """Give each of a sheet's first rows as a possible header. One in two rows is joined.

    >>> headers_among([["Item", "Stock", ""], ["", "Units", "Value"], ["A", "1", "9"]])[:2]
    [[], ['Item', 'Stock Units', 'Stock Value']]
    """
    found = [[(cell or "").removeprefix(EXACT) for cell in row] for row in rows]
    for at in range(1, len(found) - 1):
        if not found[at]:
            continue
        upper, lower, data = zip(*zip_longest(*found[at - 1 : at + 2], fillvalue=""), strict=True)
        if _are_stacked(upper, lower, data):
            above: Iterable[str] = accumulate(upper, lambda left, cell: cell or left)
            titles = (
                f"{top} {low}" if low else own
                for top, own, low in zip(above, upper, lower, strict=True)
            )
            found[at - 1 : at + 1] = [], [title.strip() for title in titles]
            break
    return found


def _are_stacked(upper: Sequence[str], lower: Sequence[str], data: Sequence[str]) -> bool:
    """Say whether titles in `upper` each span several in `lower`, which has figures below it."""
    spanned = (n for n in range(1, len(lower)) if upper[n - 1] and not upper[n])
    has_gap = any(top and not low for top, low in zip(upper, lower, strict=True))
    return (
        (has_gap or len(set(lower)) < len(lower))
        and sum(map(bool, upper)) > 1
        and any(lower[n - 1] and lower[n] and _is_figure(data[n]) for n in spanned)
        and not any(map(_is_figure, lower))
    )


def _is_figure(cell: str) -> bool:
    return bool(re.fullmatch(r"\W*\d[\d\W]*", cell))
