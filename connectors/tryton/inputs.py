"""Tryton's stock, and the orders that were raised there, replace `stock` and `open_orders`."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import date, timedelta
from typing import Any

from proteus import Model, config

from .orders import Connection
from .records import ACTIVE_OR_NOT, MODELS, arrivals

Row = tuple[Any, ...]
PRODUCTS_A_CALL = 1000
OPEN_STATES = ["confirmed", "processing", "waiting", "assigned", "packed", "shipped"]


def counts(today: date, problems: list[str]) -> Iterator[Row]:
    """A count holds at the start of its day, so it is the stock at the end of the day before."""
    goods = _coded("product.product", problems, ("type", "=", "goods"), ACTIVE_OR_NOT)
    ids = list(goods)
    for location, code in _coded("stock.location", problems, ("type", "=", "warehouse")).items():
        then = {"locations": [location], "stock_date_end": today - timedelta(1)}
        context = config.get_config().context | then
        for at in range(0, len(ids), PRODUCTS_A_CALL):
            for row in Model.get("product.product").read(
                ids[at : at + PRODUCTS_A_CALL], ["quantity"], context
            ):
                yield code, goods[row["id"]], row["quantity"], today


def _coded(model: str, problems: list[str], *domain: Any) -> dict[int, str]:
    """Give the codes of some records by their ids. A code that several have stands for none."""
    domain_, context = [*domain, ("code", "!=", None)], config.get_config().context
    rows = Model.get(model).search_read(domain_, 0, None, None, ["code", "active"], context)
    active = {row["code"] for row in rows if row["active"]}
    rows = [row for row in rows if row["active"] or row["code"] not in active]
    uses = Counter(row["code"] for row in rows)
    problems += (
        f"Tryton has {n} of {model} whose code is {code}, so none is counted."
        for code, n in uses.items()
        if n > 1
    )
    return {row["id"]: row["code"] for row in rows if uses[row["code"]] == 1}


def other_orders(
    ours: Collection[tuple[str, str]], today: date, problems: list[str]
) -> Iterator[Row]:
    """List those raised in Tryton. `ours` has the kinds and numbers, or ids, of our live orders.

    What came today is not in today's count, so it is still listed."""
    for kind, model in MODELS.items():
        is_recent = ["OR", ("state", "in", OPEN_STATES), ("moves.effective_date", ">=", today)]
        for record in Model.get(model).find([is_recent, ("state", "!=", "cancelled")]):
            if (kind, record.number) in ours or (kind, record.reference) in ours:
                continue
            try:
                yield from [*_open_lines(kind, record, today)]
            except LookupError as error:
                problems.append(f"The {kind} {record.number} is not listed: {error}.")


def _open_lines(kind: str, record: Any, today: date) -> Iterator[Row]:
    to, origin = (
        (record.warehouse, None) if kind == "purchase" else (record.to_warehouse, record.warehouse)
    )
    if not to or not to.code or to == origin:
        return
    has_left = not origin or (record.effective_start_date or today) < today
    for item_id, quantity, day, is_done in arrivals(kind, record):
        if not is_done or day >= today:
            source = None if has_left or not origin else origin.code
            yield to.code, item_id, quantity, day or today, f"{kind} {record.number}", source


def replace(crossdock: Connection, table: str, columns: str, rows: list[Row]) -> None:
    """Write only if it differs, since every write asks for a new plan."""
    old = crossdock.execute(f"select {columns} from retail.{table}")
    if Counter(map(tuple, old)) != Counter(rows):
        crossdock.execute(f"delete from retail.{table}")
        with crossdock.cursor().copy(f"copy retail.{table} ({columns}) from stdin") as copy:
            for row in rows:
                copy.write_row(row)
