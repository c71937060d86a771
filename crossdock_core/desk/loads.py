"""The current plan's work at each warehouse, by today's volumes and capacities."""

import polars as pl

from crossdock_core.db.item_codes import decoded_lines
from crossdock_core.desk.revisit import Revisit
from crossdock_core.orders.documents import with_loads


def shipments(current: Revisit, warehouse_ids: list[str]) -> pl.DataFrame:
    """Each shipment's `volume`, its `date` at the warehouse, and the capacities that it meets."""
    master, own, today = (
        current.context.grouping.master,
        current.plan.connection,
        current.plan.run["plan_date"],
    )
    orders = own.frame("shipments", warehouse_ids=warehouse_ids, since=today)
    lines = decoded_lines(own, orders, master, master.items["item_id"].to_list())
    date = pl.when(kind="purchase").then("due_date").otherwise("start_date")
    trucks = master.stores.select("truck_capacity", partner_id="store_id", kind=pl.lit("transfer"))
    return (
        with_loads(orders, lines, master)
        .group_by("warehouse_id", "kind", "partner_id", "shipment_id", date=date)
        .agg(pl.sum("volume"))
        .filter(pl.col("date") >= today)
        .join(trucks, on=["kind", "partner_id"], how="left")
        .join(master.warehouses.select("warehouse_id", "daily_capacity"), on="warehouse_id")
        .sort("warehouse_id", "date", "shipment_id")
    )
