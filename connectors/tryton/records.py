"""Tryton's records are found by our ids, and read as goods that have come or will come."""

from datetime import date
from typing import Any, NamedTuple

from proteus import Model

MODELS = {"purchase": "purchase.purchase", "transfer": "stock.shipment.internal"}
ACTIVE_OR_NOT = ("active", "in", [True, False])


class Arrival(NamedTuple):
    item_id: str
    quantity: float  # in the product's own unit
    day: date
    is_done: bool


def one(model: str, field: str, value: str, *more: Any) -> Any:
    found = Model.get(model).find([(field, "=", value), *more])
    if len(found) != 1:
        raise LookupError(f"Tryton has {len(found)} of {model} whose {field} is {value}, not one")
    return found[0]


def site(code: str) -> Any:
    return one("stock.location", "code", code, ("type", "=", "warehouse"))


def product(code: str) -> Any:
    active = Model.get("product.product").find([("code", "=", code)])
    return active[0] if len(active) == 1 else one("product.product", "code", code, ACTIVE_OR_NOT)


def arrivals(kind: str, record: Any) -> list[Arrival]:
    """List the goods that come in. Services and returns are none."""
    if kind == "transfer":
        return [
            _arrival(
                move, record.planned_date or record.planned_start_date or record.create_date.date()
            )
            for move in record.incoming_moves
            if move.state != "cancelled"
        ]
    found = []
    for line in record.lines:
        if line.product and line.product.type == "goods" and line.quantity > 0:
            # A late back order's moves have no date, and must still show as late.
            first_due = line.delivery_date_store or record.delivery_date or record.purchase_date
            live = (move for move in line.moves if move.state != "cancelled")
            found += [_arrival(move, move.planned_date or first_due) for move in live]
            if not line.moves:  # it has none until it is confirmed
                found.append(_arrival(line, line.delivery_date or first_due))
    return found


def _arrival(line: Any, due: date) -> Arrival:
    goods, is_done = line.product, getattr(line, "state", None) == "done"
    if not goods.code:
        raise LookupError(f"the product {goods.rec_name} has no code")
    units = round(float(line.quantity * line.unit.factor / goods.default_uom.factor), 6)
    return Arrival(goods.code, units, line.effective_date if is_done else due, is_done)
