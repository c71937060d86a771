"""Each of our orders becomes a record in Tryton, and what happens to that is its answer."""

from decimal import Decimal
from typing import Any

import psycopg
from proteus import Model

from .records import MODELS, Arrival, arrivals, one, product, site

Connection = psycopg.Connection[Any]
_LINES = """
    select * from erp.purchase_order_lines where order_id = %(id)s
    union all select * from erp.transfer_order_lines where order_id = %(id)s order by item_id"""


def send(crossdock: Connection, order: Any) -> None:
    """Tryton takes the same reference twice, so only this search keeps an order from doubling."""
    model = Model.get(MODELS[order.kind])
    found = model.find([("reference", "=", order.order_id)], order=[("id", "ASC")])
    record = next((each for each in found if each.number), found[0] if found else None)
    if record is None:
        lines = crossdock.execute(_LINES, {"id": order.order_id}).fetchall()
        record = model(reference=order.order_id)
        (_fill_purchase if order.kind == "purchase" else _fill_shipment)(record, order, lines)
        record.save()  # with its lines, in one transaction
    if record.state == "draft":
        record.click("quote" if order.kind == "purchase" else "wait")
    crossdock.execute("select erp.acknowledge(%s, 'accepted', %s)", (order.order_id, record.number))


def _fill_purchase(purchase: Any, order: Any, lines: list[Any]) -> None:
    purchase.party = one("party.party", "code", order.origin)
    purchase.warehouse, purchase.purchase_date = site(order.destination), order.start_date
    for ours in lines:
        line = purchase.lines.new()  # first, or it would not know its supplier's prices
        line.product = goods = product(ours.item_id)
        each = goods.purchase_uom.factor / goods.default_uom.factor
        if round(float(ours.quantity) / each, 6) % 1:  # no whole number of its purchase unit
            line.unit, each = goods.default_uom, 1
        line.quantity = round(float(ours.quantity) / each, 6)
        # Without a price list, Tryton would repeat the last price, whatever break it was for.
        is_agreed = line.product_supplier and line.product_supplier.prices
        if line.unit_price is None or (ours.unit_cost and not is_agreed):
            cost = (ours.unit_cost or goods.cost_price) * Decimal(each)
            line.unit_price = round(cost * _rate(purchase), 4)
        line.delivery_date_edit, line.delivery_date_store = True, order.due_date


def _rate(purchase: Any) -> Decimal:
    """Give what one of the company's currency is in the purchase's."""
    theirs, ours = purchase.currency, purchase.company.currency
    if theirs == ours:
        return Decimal(1)
    if not (theirs.rate and ours.rate):
        raise LookupError(f"Tryton has no rate between {ours.code} and {theirs.code}")
    return Decimal(theirs.rate / ours.rate)


def _fill_shipment(shipment: Any, order: Any, lines: list[Any]) -> None:
    origin, destination = (
        site(code).storage_location for code in (order.origin, order.destination)
    )
    shipment.from_location, shipment.to_location = origin, destination
    shipment.planned_date = order.due_date
    shipment.planned_start_date = order.start_date
    for ours in lines:
        move = shipment.moves.new(product=product(ours.item_id))
        move.unit, move.quantity = move.product.default_uom, float(ours.quantity)
        move.from_location, move.to_location = origin, destination


def unsettled(live: list[Any]) -> list[Any]:
    """List our accepted orders, and the received ones that Tryton no longer calls so."""
    reopened: set[tuple[str, str]] = set()
    for kind, is_open in (
        ("purchase", ("shipment_state", "!=", "received")),
        ("transfer", ("state", "!=", "done")),
    ):
        numbers = [o.erp_reference for o in live if (o.kind, o.status) == (kind, "received")]
        found = Model.get(MODELS[kind]).find([("number", "in", numbers), is_open])
        reopened |= {(kind, record.number) for record in found}
    return [o for o in live if o.status == "accepted" or (o.kind, o.erp_reference) in reopened]


def answer(crossdock: Connection, order: Any) -> None:
    # People may change a reference, but not a number.
    field, value = (
        ("number", order.erp_reference) if order.erp_reference else ("reference", order.order_id)
    )
    record, is_purchase = one(MODELS[order.kind], field, value), order.kind == "purchase"
    # A killed run's last call may have ended after the next run's search.
    twins = ("reference", "=", order.order_id), ("number", "=", None), ("state", "=", "draft")
    for twin in Model.get(MODELS[order.kind]).find([*twins, ("id", "!=", record.id)]):
        twin.delete()
    # Bound for another warehouse, it is no longer our order, and is listed with the others.
    is_off = record.state == "cancelled" or (
        is_purchase and record.warehouse.code != order.destination
    )
    theirs = [] if is_off else arrivals(order.kind, record)
    is_undecided = is_purchase and not is_off and record.shipment_state == "exception"
    if theirs and not is_undecided:
        _confirm(crossdock, order, theirs)
    _receive(crossdock, order, [each for each in theirs if each.is_done])
    if not (theirs or is_undecided):
        if not (is_off or is_purchase or record.incoming_moves):
            raise LookupError(f"shipment {record.number} has no moves. Cancel it, or add them")
        crossdock.execute("select erp.acknowledge(%s, 'cancelled')", [order.order_id])


def _confirm(crossdock: Connection, order: Any, theirs: list[Arrival]) -> None:
    ours = {line.item_id: line for line in crossdock.execute(_LINES, {"id": order.order_id})}
    for item_id in sorted({*ours, *(each.item_id for each in theirs)}):
        parts, line = [each for each in theirs if each.item_id == item_id], ours.get(item_id)
        quantity = round(sum(each.quantity for each in parts), 6)
        due = max((each.day for each in parts if not each.is_done), default=None)
        known = line and (
            line.quantity if line.confirmed_quantity is None else line.confirmed_quantity
        )
        if (
            not line
            or quantity != float(known or 0)
            or due not in (None, line.confirmed_due_date or order.due_date)
        ):
            arguments = order.order_id, item_id, quantity, due and max(due, order.start_date)
            crossdock.execute("select erp.confirm(%s, %s, %s, %s)", arguments)


def _receive(crossdock: Connection, order: Any, done: list[Arrival]) -> None:
    """Send each day's total so far, also for days whose receipt has been taken back."""
    done = [each._replace(day=max(each.day, order.start_date)) for each in done]
    receipts = "select item_id, received_on from erp.receipts where order_id = %s"
    days = {tuple(row) for row in crossdock.execute(receipts, [order.order_id])}
    for item_id, day in sorted(days | {(each.item_id, each.day) for each in done}):
        total = sum(each.quantity for each in done if each.item_id == item_id and each.day <= day)
        crossdock.execute(
            "select erp.receive(%s, %s, %s, %s)", (order.order_id, item_id, float(total), day)
        )
