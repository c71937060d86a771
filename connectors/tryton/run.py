"""A run sends the released orders, and brings back the answers, the stock and the other orders."""

from datetime import date
from typing import Any

import psycopg
from proteus import Model, config
from psycopg.rows import namedtuple_row

from . import inputs, orders
from .session import reason_of

_ORDERS = """
    select * from (
        select order_id, 'purchase' as kind, supplier_id as origin, warehouse_id as destination,
            order_date as start_date, due_date, erp_reference, status
        from erp.purchase_orders
        union all
        select order_id, 'transfer', warehouse_id, store_id, ship_date, due_date, erp_reference,
            status
        from erp.transfer_orders
    ) o where status in ('released', 'accepted', 'received') order by order_id"""


def synchronise(url: str, today: date | None = None) -> list[str]:
    """Give the problems of single records. They block no other."""
    today = today or Model.get("ir.date").today(config.get_config().context)
    problems: list[str] = []
    with psycopg.connect(url, autocommit=True, row_factory=namedtuple_row) as crossdock:

        def live() -> list[Any]:
            return crossdock.execute(_ORDERS).fetchall()

        crossdock.execute("select pg_advisory_lock(hashtext('tryton connector'))")
        for order in (order for order in live() if order.status == "released"):
            try:
                orders.send(crossdock, order)
            except Exception as error:  # Tryton may refuse it in any way, or its reply be lost
                problems.append(f"{order.order_id} is not sent: {reason_of(error)}.")
        with crossdock.transaction():  # so that no plan sees a count without its receipts
            for order in orders.unsettled(live()):
                try:
                    with crossdock.transaction():
                        orders.answer(crossdock, order)
                except (psycopg.errors.RaiseException, LookupError) as error:
                    problems.append(f"{order.order_id} is not answered: {reason_of(error)}.")
            ours = {(order.kind, order.erp_reference or order.order_id) for order in live()}
            stock, others = (
                inputs.counts(today, problems),
                inputs.other_orders(ours, today, problems),
            )
            inputs.replace(crossdock, "stock", "location_id, item_id, on_hand, as_of", [*stock])
            columns = "location_id, item_id, quantity, due_date, reference, source_id"
            inputs.replace(crossdock, "open_orders", columns, [*others])
    return problems
