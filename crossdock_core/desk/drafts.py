"""A stored order is read here as a draft, changed in memory, and stored again."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

from crossdock_core.db.connection import Transaction
from crossdock_core.orders.documents import REASONS


class Line(NamedTuple):
    code: int  # of its row in `item_packs`, which has the item, its pack size and its price
    pack_size: float
    packs: int
    reasons: bytes

    @property
    def quantity(self) -> float:
        return round(self.packs * self.pack_size, 6)


@dataclass
class Draft:
    order_id: str
    status: str
    run_id: int | None  # None if its day has passed, or its group has no orders
    header_json: str
    lines: dict[str, Line]  # by item
    edits: dict[str, dict[str, Any]]  # those in force, by item

    @cached_property
    def header(self) -> dict[str, Any]:
        header: dict[str, Any] = json.loads(self.header_json)
        return header | {
            name: date.fromisoformat(header[name]) for name in ("start_date", "due_date")
        }

    @property
    def quantities(self) -> dict[str, float]:
        return {item_id: line.quantity for item_id, line in self.lines.items()}

    def quantity_of(self, item_id: str) -> float:
        return self.lines[item_id].quantity if item_id in self.lines else 0

    def save(self, transaction: Transaction) -> None:
        lines = [line for line in self.lines.values() if line.packs]
        transaction.run(
            "replace_planned_order",
            order_id=self.order_id,
            run_id=self.run_id,
            header=self.header_json,
            item_codes=[line.code for line in lines],
            packs=[line.packs for line in lines],
            reasons=b"".join(line.reasons for line in lines),
        )


def read_drafts(transaction: Transaction, order_ids: Collection[str]) -> dict[str, Draft]:
    orders = transaction.run("orders_to_edit", order_ids=list(order_ids)).all()
    codes = list({code for order in orders for code in order.item_codes})
    known = {row.code: row for row in transaction.run("packs_of_codes", codes=codes)}
    drafts, size = {}, REASONS.itemsize
    for order in orders:
        lines = {
            known[code].item_id: Line(
                code, known[code].pack_size, packs, order.reasons[at * size : (at + 1) * size]
            )
            for at, (code, packs) in enumerate(zip(order.item_codes, order.packs, strict=True))
        }
        drafts[order.order_id] = Draft(
            order.order_id, order.status, order.run_id, order.header, lines, {}
        )
    for edit in transaction.run("edits_of_orders", order_ids=list(drafts)).mappings():
        drafts[edit["order_id"]].edits[edit["item_id"]] = dict(edit)
    return drafts


@dataclass(frozen=True)
class Change:
    draft: Draft
    item_id: str
    quantity: float | None  # None undoes the line's edit
    reason: str | None = None
    review: str | None = None
    origin: str = ""  # where it was asked for, to start a message with
