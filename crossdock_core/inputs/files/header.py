"""This module finds the header among a sheet's first rows, and our columns and units in it."""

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
_MONEY = r"[$€£¥₹]|\b(usd|eur|gbp|chf|cad|aud|sek|nok|dkk|pln|jpy|dollars?|euros?|value|revenue)\b"
_BULK = r"\b(case|pack|carton|box|pallet|tray|crate|ctn|cs|karton|colli)(e?s)?\b"
_SCALES = {
    r"(?<![\d,.])(1[,. ']?)?000(?![,. ']?\d)|thousand|tausend|\b(k|tsd|teur|keur|kusd)\b": 1e3,
    r"million|\b(mio|mn|mln|meur|musd)\b|000[,. ']?000": 1e6,
    r"hundred|\b(100|00)s?\b": 100,
    r"\bdoz": 12,
    r"\b(cents?|pence|ct)\b|¢": 0.01,
}
_A_YEAR = {r"\b(day|daily)\b": 365, r"week|\bwk\b": 365 / 7, r"month|\bmo\b": 12, "quarter": 4}
_YEARLY = ("annual_demand", "holding_cost", "holding_rate")


@dataclass(frozen=True)
class Layout:
    """A layout pairs a table with the way that one user's files spell it."""

    table: Table
    mapping: Mapping
    has_our_ids: bool = False  # as in a file that we wrote, so an id such as Total is no sum

    def options(self, usual: FileOptions) -> FileOptions:
        own = {n: getattr(self.mapping, n) or getattr(usual, n) for n in FileOptions.model_fields}
        return FileOptions(**own)

    def with_our_names(self) -> "Layout":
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
        found, table = self.positions(header), self.table
        if twice := [name for name, at in found.items() if len(at) > 1]:
            raise UnreadableError(f"has more than one column for {twice[0]}. Keep one.")
        given = found.keys() | self.mapping.constants.keys() | set(but)
        needed = (
            table.key if self.mapping.updates else [c.name for c in table.columns if c.required]
        )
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
    """Give each of a sheet's first rows as a header. Two that are stacked become the lower.

    >>> headers_among([["Item", "Stock", ""], ["", "Units", "Value"], ["A", "1", "9"]])[:2]
    [[], ['Item', 'Stock Units', 'Stock Value']]
    """
    found = [[(cell or "").removeprefix(EXACT) for cell in row] for row in rows]
    for at in range(1, len(found) - 1):
        upper, lower, data = (
            zip(*zip_longest(*found[at - 1 : at + 2], fillvalue=""), strict=True)
            if found[at]
            else ((), (), ())
        )
        spanned = [
            n
            for n in range(1, len(lower))
            if upper[n - 1] and not upper[n] and lower[n - 1] and lower[n]
        ]
        needs_upper = len(set(lower)) < len(lower) or any(
            u and not w for u, w in zip(upper, lower, strict=True)
        )
        if (
            needs_upper
            and sum(map(bool, upper)) > 1
            and any(_is_figure(data[n]) for n in spanned)
            and not any(map(_is_figure, lower))
        ):
            above: Iterable[str] = accumulate(upper, lambda left, cell: cell or left)
            titles = (
                f"{top} {low}" if low else own
                for top, own, low in zip(above, upper, lower, strict=True)
            )
            found[at - 1 : at + 1] = [], [title.strip() for title in titles]
            break
    return found


def _is_figure(cell: str) -> bool:
    return bool(re.fullmatch(r"\W*\d[\d\W]*", cell))


def factor_of(title: str, name: str) -> float:
    """Return what the numbers under `title` are multiplied by, to become our column `name`.

    A unit in the title's brackets is converted, or refused.

    >>> factor_of("Annual demand (000s)", "annual_demand"), factor_of("Lead [weeks]", "lead_days")
    (1000.0, 7.0)
    """
    found = re.search(r"[(\[](.*)[)\]]\s*$", title)
    unit = found[1].strip().lower() if found else ""

    def refuse_if(pattern: str, wanted: str) -> None:
        if re.search(pattern, unit):
            raise UnreadableError(
                f"column {title!r} is in {unit!r}, but {name} is {wanted}. Convert its values, "
                "and take the unit out of its header."
            )

    if name.endswith("days"):
        refuse_if(r"hour|\b(hrs?|h|mo)\b|month|year|work|business", "in calendar days")
        return 7.0 if re.search(r"week|woche|\b(wks?|w)\b", unit) else 1.0
    if name.endswith(("_cost", "_price", "_value")):
        refuse_if(r"%|\bm\b|(per|/) *([\d,.]+|dozen|hundred|thousand)", "in plain money")
        if name != "order_cost":
            refuse_if(_BULK, "for one unit")
    elif name.endswith("_rate"):
        refuse_if(r"‰|\bbps?\b|basis|mille", "a share or a percentage")
    elif not name.endswith(("volume", "capacity")):
        refuse_if(rf"{_MONEY}|^m$", "in units")
        if name not in ("pack_size", "case_size"):
            refuse_if(_BULK, "in single units")
    factors = _SCALES | (_A_YEAR if name in _YEARLY else {})
    factor = 1.0
    for pattern, multiple in factors.items():
        if re.search(pattern, unit) and not (multiple == 1e3 and re.search(r"000[,. ']?000", unit)):
            factor *= multiple
    return factor
