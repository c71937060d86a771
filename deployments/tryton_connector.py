"""Connects Crossdock to Tryton 8.2, as a model for other ERPs. Run it before and after a plan.

    CROSSDOCK_DATABASE_URL=postgresql://... TRYTON_URL=https://user:password@host/database/ \\
        python tryton_connector.py

It needs `proteus` and `psycopg`, and a login in the roles crossdock_erp and crossdock_loader. Our
ids are the codes of Tryton's products, parties and warehouses; a store is a warehouse there too.

It keeps no state, so it is safe to kill. An order is looked for by our id before it is created,
and all that comes back is written in one transaction, by calls that can be repeated.
"""

import os
import sys
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

import psycopg
from proteus import Model, config
from psycopg.rows import namedtuple_row

Connection = psycopg.Connection[Any]
MODELS = {"purchase": "purchase.purchase", "transfer": "stock.shipment.internal"}
OPEN_STATES = ["quotation", "confirmed", "processing", "waiting", "assigned", "packed", "shipped"]
OUR_ORDERS = """
    select order_id, 'purchase' as kind, supplier_id as origin, warehouse_id as destination,
        order_date as start_date, due_date from erp.purchase_orders where status = %(status)s
    union all
    select order_id, 'transfer', warehouse_id, store_id, ship_date, due_date
    from erp.transfer_orders where status = %(status)s order by 1"""
OUR_LINES = """
    select * from erp.purchase_order_lines where order_id = %(id)s
    union all select * from erp.transfer_order_lines where order_id = %(id)s"""
OUR_IDS = """
    select order_id from erp.purchase_orders where order_id = any(%(ids)s)
    union all select order_id from erp.transfer_orders where order_id = any(%(ids)s)"""


class Arrival(NamedTuple):
    item_id: str
    quantity: float
    day: date | None
    is_done: bool


def synchronise(url: str, today: date) -> list[str]:
    """Gives the orders that could not be sent or answered. They block no other."""
    problems = []
    with psycopg.connect(url, autocommit=True, row_factory=namedtuple_row) as crossdock:
        crossdock.execute("select pg_advisory_lock(hashtext('tryton connector'))")
        for order in crossdock.execute(OUR_ORDERS, {"status": "released"}).fetchall():
            try:
                send(crossdock, order)
            except Exception as error:
                problems.append(f"{order.order_id} is not sent: {error}")
        with crossdock.transaction():  # so that no plan sees a count without its receipts
            for order in crossdock.execute(OUR_ORDERS, {"status": "accepted"}).fetchall():
                try:
                    with crossdock.transaction():
                        answer(crossdock, order)
                except (psycopg.errors.RaiseException, LookupError) as error:
                    problems.append(f"{order.order_id} is not answered: {error}")
            replace(crossdock, "stock", "location_id, item_id, on_hand, as_of", [*counts(today)])
            columns = "location_id, item_id, quantity, due_date, reference, source_id"
            replace(crossdock, "open_orders", columns, [*other_orders(crossdock, today)])
    return problems


def one(model: str, field: str, value: str, *more: Any) -> Any:
    found = Model.get(model).find([(field, "=", value), *more])
    if len(found) != 1:
        raise LookupError(f"Tryton has {len(found)} of {model} whose {field} is {value}, not one.")
    return found[0]


def site(code: str) -> Any:
    return one("stock.location", "code", code, ("type", "=", "warehouse"))


def send(crossdock: Connection, order: Any) -> None:
    """Tryton takes the same reference twice, so only this search keeps an order from doubling."""
    model = Model.get(MODELS[order.kind])
    record = next(iter(model.find([("reference", "=", order.order_id)])), None)
    if record is None:
        lines = crossdock.execute(OUR_LINES, {"id": order.order_id}).fetchall()
        record = model(reference=order.order_id)
        (fill_purchase if order.kind == "purchase" else fill_shipment)(record, order, lines)
        record.save()  # with its lines, in one transaction
    if record.state == "draft":
        record.click("quote" if order.kind == "purchase" else "wait")
    crossdock.execute("select erp.acknowledge(%s, 'accepted', %s)", (order.order_id, record.number))


def fill_purchase(purchase: Any, order: Any, lines: list[Any]) -> None:
    purchase.party = one("party.party", "code", order.origin)
    purchase.warehouse, purchase.purchase_date = site(order.destination), order.start_date
    for ours in lines:
        line = purchase.lines.new(product=one("product.product", "code", ours.item_id))
        line.unit, line.quantity = line.product.default_uom, float(ours.quantity)
        line.unit_price = round(ours.unit_cost or line.product.cost_price, 4)
        line.delivery_date_edit, line.delivery_date_store = True, order.due_date


def fill_shipment(shipment: Any, order: Any, lines: list[Any]) -> None:
    origin, destination = (
        site(code).storage_location for code in (order.origin, order.destination)
    )
    shipment.from_location, shipment.to_location = origin, destination
    shipment.planned_date = order.due_date
    shipment.planned_start_date = order.start_date
    for ours in lines:
        move = shipment.moves.new(product=one("product.product", "code", ours.item_id))
        move.unit, move.quantity = move.product.default_uom, float(ours.quantity)
        move.from_location, move.to_location = origin, destination


def arrivals(kind: str, record: Any) -> list[Arrival]:
    """What an order has brought and will bring, in the products' own units."""
    if kind == "purchase" and not record.moves:  # it has none until it is confirmed
        return [
            Arrival(line.product.code, in_units(line), line.delivery_date, False)
            for line in record.lines
            if line.product
        ]
    return [
        Arrival(move.product.code, in_units(move), move.effective_date, True)
        if move.state == "done"
        else Arrival(
            move.product.code,
            in_units(move),
            record.planned_date if kind == "transfer" else move.planned_date,
            False,
        )
        for move in record.moves
        if move.state != "cancelled"
        and (kind == "purchase" or move.to_location == record.to_location)
    ]


def in_units(line: Any) -> float:
    return round(float(line.quantity * line.unit.factor / line.product.default_uom.factor), 6)


def answer(crossdock: Connection, order: Any) -> None:
    record = one(MODELS[order.kind], "reference", order.order_id)
    theirs = arrivals(order.kind, record) if record.state != "cancelled" else []
    if not theirs:
        crossdock.execute("select erp.acknowledge(%s, 'cancelled')", [order.order_id])
        return
    ours = {line.item_id: line for line in crossdock.execute(OUR_LINES, {"id": order.order_id})}
    for item_id in sorted({*ours, *(each.item_id for each in theirs)}):
        parts, line = [each for each in theirs if each.item_id == item_id], ours.get(item_id)
        quantity = sum(each.quantity for each in parts)
        due = max((each.day for each in parts if each.day and not each.is_done), default=None)
        is_as_ordered = (
            line and line.confirmed_quantity is None and quantity == float(line.quantity)
        )
        if not is_as_ordered or due not in (None, order.due_date):
            arguments = order.order_id, item_id, quantity, due
            crossdock.execute("select erp.confirm(%s, %s, %s, %s)", arguments)
    for item_id, day in sorted({(each.item_id, each.day) for each in theirs if each.is_done}):
        total = sum(
            a.quantity for a in theirs if a.item_id == item_id and a.is_done and a.day <= day
        )
        crossdock.execute(
            "select erp.receive(%s, %s, %s, %s)", (order.order_id, item_id, total, day)
        )


def counts(today: date) -> Iterator[tuple[Any, ...]]:
    """A count holds at the start of its day, so it is the stock at the end of the day before."""
    products = Model.get("product.product")
    goods = [
        product.id for product in products.find([("type", "=", "goods"), ("code", "!=", None)])
    ]
    for location in Model.get("stock.location").find(
        [("type", "=", "warehouse"), ("code", "!=", None)]
    ):
        then = {"locations": [location.id], "stock_date_end": today - timedelta(1)}
        for row in products.read(goods, ["code", "quantity"], config.get_config().context | then):
            yield location.code, row["code"], row["quantity"], today


def other_orders(crossdock: Connection, today: date) -> Iterator[tuple[Any, ...]]:
    """Those raised in Tryton. What came today is not in today's count, so it is still listed."""
    for kind, model in MODELS.items():
        is_recent = ["OR", ("state", "in", OPEN_STATES), ("moves.effective_date", ">=", today)]
        records = Model.get(model).find(is_recent)
        found = crossdock.execute(OUR_IDS, {"ids": [record.reference for record in records]})
        ours = {row.order_id for row in found}
        for record in (record for record in records if record.reference not in ours):
            to = record.warehouse if kind == "purchase" else record.to_location.warehouse
            source = None
            if kind == "transfer" and (record.effective_start_date or today) >= today:
                source = record.from_location.warehouse
            for item_id, quantity, day, is_done in (
                arrivals(kind, record) if to and to != source else ()
            ):
                if not is_done or day >= today:
                    yield (
                        to.code,
                        item_id,
                        quantity,
                        day or today,
                        f"{kind} {record.number}",
                        source and source.code,
                    )


def replace(crossdock: Connection, table: str, columns: str, rows: list[tuple[Any, ...]]) -> None:
    """Only if it differs, since every write asks for a new plan."""
    if Counter(map(tuple, crossdock.execute(f"select {columns} from retail.{table}"))) != Counter(
        rows
    ):
        crossdock.execute(f"delete from retail.{table}")
        with crossdock.cursor().copy(f"copy retail.{table} ({columns}) from stdin") as copy:
            for row in rows:
                copy.write_row(row)


if __name__ == "__main__":
    tryton = os.environ["TRYTON_URL"]  # a server's, or a database's to run Tryton in this process
    (config.set_xmlrpc if tryton.startswith("http") else config.set_trytond)(tryton)
    today = date.fromisoformat(sys.argv[1]) if sys.argv[1:] else date.today()
    sys.exit("\n".join(synchronise(os.environ["CROSSDOCK_DATABASE_URL"], today)) or 0)
