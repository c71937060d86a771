"""Stored lines are read here with the reasons for their quantities."""

import json

import polars as pl

from crossdock_core.db.arrow import ArrowConnection
from crossdock_core.db.migrate import current_database
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Settings
from crossdock_core.orders.adjustments import ALLOWANCES
from crossdock_core.orders.documents import unpacked_reasons
from crossdock_core.schedule.offers import weighed_offers

_LINE = ["order_id", "item_id"]
_ADJUSTMENTS = pl.Schema(
    dict.fromkeys(_LINE, pl.String) | {"adjusted_packs": pl.Int64, "adjusted_for": pl.String}
)


def no_such_order(order_id: str) -> CrossdockError:
    return CrossdockError(
        f"There is no order {order_id}. List them with `crossdock show --orders`."
    )


def explain(settings: Settings, order_id: str, item_id: str | None) -> pl.DataFrame:
    """Give an order's lines, or one item's, with their reasons. Raise with why there is none."""
    with current_database(settings).reading() as connection:
        lines, order, edits = explained_lines(connection, [order_id])
    for edit in edits.filter(quantity=0).to_dicts():
        if order.is_empty() or edit["item_id"] == item_id:
            raise CrossdockError(
                f"{edit['edited_by']} has dropped {edit['item_id']} from order {order_id}. "
                "`crossdock edit --undo` brings it back."
            )
    if order.is_empty():
        raise no_such_order(order_id)
    left_behind = _adjustments(order).join(lines, on=_LINE, how="anti")
    left_behind = left_behind.filter(pl.col("adjusted_packs") < 0)
    if item_id is not None and item_id not in lines["item_id"]:
        why = "it is not needed then, or not planned here"
        if item_id in order["cut_item_ids"].item():
            why = "the warehouse has none to give"
        for _, _, packs, cause in left_behind.filter(item_id=item_id).rows():
            why = f"its {-packs:,} packs were left behind ({cause})"
        raise CrossdockError(f"Order {order_id} has no line for {item_id}: {why}.")
    lines = lines if item_id is None else lines.filter(item_id=item_id)
    return lines.with_columns(left_behind=pl.lit(left_behind["item_id"].implode()).first())


def explained_lines(connection: ArrowConnection, order_ids: list[str]) -> tuple[pl.DataFrame, ...]:
    """Give the lines with their reasons, and the orders and edits that those come from."""
    lines, orders, edits = (
        connection.frame(name, order_ids=order_ids)
        for name in ("explain_orders", "order_reasons", "edits_of_orders")
    )
    noted = edits.select(*_LINE, "planned_quantity", "edited_by", "edited_at", edit_reason="reason")
    allowed = _adjustments(orders, are_allowances=True).select(
        *_LINE, extra_packs="adjusted_packs", extra_for="adjusted_for"
    )
    need = (pl.col("demand") + pl.col("safety_stock") - pl.col("stock")).round_sig_figs(6)
    is_more = pl.col("quantity") - need > pl.col("pack_size") + need * 1e-5
    is_own = pl.col("adjusted_for").is_null() & pl.col("edited_by").is_null()
    lines = (
        lines.hstack(unpacked_reasons(b"".join(orders["reasons"])))
        .join(_adjustments(orders), on=_LINE, how="left", maintain_order="left")
        .join(allowed, on=_LINE, how="left", maintain_order="left")
        .join(noted, on=_LINE, how="left", maintain_order="left")
        .with_columns(need=need, is_minimum=(pl.col("kind") == "purchase") & is_more & is_own)
    )
    return lines, orders, edits


def _adjustments(orders: pl.DataFrame, are_allowances: bool = False) -> pl.DataFrame:
    """Sum each line's packs that limits have added or taken, or else those of its allowances."""
    rows = [
        (order_id, note["item_id"], note["packs"], note["cause"])
        for order_id, notes in orders.select("order_id", "adjustments").drop_nulls().rows()
        for note in json.loads(notes)
        if (note["cause"] in ALLOWANCES) == are_allowances
    ]
    notes = pl.DataFrame(rows, _ADJUSTMENTS, orient="row").group_by(_LINE, maintain_order=True)
    return notes.agg(
        pl.sum("adjusted_packs"), pl.col("adjusted_for").unique(maintain_order=True).str.join("; ")
    )


def offers_behind(settings: Settings, lines: pl.DataFrame) -> pl.DataFrame:
    """Give the offers that were weighed for the lines of one purchase."""
    item_ids = lines.filter(kind="purchase")["item_id"].to_list()
    with current_database(settings).reading() as connection:
        rows = connection.frame("offers_of_order", order_id=lines["order_id"][0], item_ids=item_ids)
    return weighed_offers(rows)
