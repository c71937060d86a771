"""A planner's changes to planned orders are made and recorded here, under the planner's lock."""

import getpass
from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from crossdock_core.db.connection import Transaction
from crossdock_core.db.migrate import as_planner
from crossdock_core.desk.drafts import Change, Line, read_drafts
from crossdock_core.desk.edit_checks import broken_limits, objection, overdrafts, wild_quantities
from crossdock_core.desk.explain import no_such_order
from crossdock_core.desk.overdrafts import Overdrafts
from crossdock_core.desk.revisit import Revisit, revisit
from crossdock_core.errors import CrossdockError
from crossdock_core.frames import BOUGHT
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.settings import Settings
from crossdock_core.orders.buying.prices import own_costs, prices_of
from crossdock_core.orders.documents import REASONS


def edit(
    settings: Settings,
    order_id: str,
    item_id: str,
    quantity: float | None,
    reason: str | None,
    warn: Callable[[list[str]], None] = lambda warnings: None,
) -> dict[str, Any]:
    """Change one line. `warn` is told if the quantity is wild, and can raise to prevent it."""
    with as_planner(settings) as transaction:
        if not (draft := read_drafts(transaction, [order_id]).get(order_id)):
            raise no_such_order(order_id)
        before = draft.quantity_of(item_id)
        with revisit(settings) as current:
            warn(apply_changes(transaction, current, [Change(draft, item_id, quantity, reason)]))
    after = draft.quantity_of(item_id)
    return {"order_id": order_id, "item_id": item_id, "old_quantity": before, "quantity": after}


def apply_changes(
    transaction: Transaction, current: Revisit, changes: Sequence[Change]
) -> list[str]:
    """Make the changes, and return warnings of wild quantities.

    If anything is wrong, raise with all of it. The caller must then roll back."""
    master, drafts = current.context.master, {c.draft.order_id: c.draft for c in changes}
    group_ids = {draft.header["group_id"] for draft in drafts.values()}
    supply = Overdrafts(current, group_ids, {change.item_id for change in changes})
    old = [change.draft.quantity_of(change.item_id) for change in changes]
    refuse_all([c.origin + why for c in changes if (why := objection(c, master, supply))])
    for change in changes:
        _make(transaction, change, master)
    for draft in drafts.values():
        if draft.run_id is not None:
            draft.save(transaction)
    made = [
        (change, change.draft.quantity_of(change.item_id) - before)
        for change, before in zip(changes, old, strict=True)
        if change.quantity is not None
    ]
    refuse_all([*overdrafts(transaction, supply, made), *broken_limits(transaction, current, made)])
    return list(wild_quantities(current, changes, old))


def refuse_all(problems: list[str]) -> None:
    """Raise one error that lists the `problems`, if there are any."""
    if problems:
        raise CrossdockError("\n".join(["Nothing was changed.", *dict.fromkeys(problems)]))


def _make(transaction: Transaction, change: Change, master: MasterData) -> None:
    """Change the draft's line, and record the edit in place of any earlier one."""
    draft, item_id = change.draft, change.item_id
    earlier = draft.edits.get(item_id)
    planned = earlier["planned_quantity"] if earlier else draft.quantity_of(item_id)
    run_id = earlier["run_id"] if earlier else draft.run_id
    key = {"order_id": draft.order_id, "item_id": item_id, "who": _user()}
    if earlier and (earlier["quantity"], earlier["reason"]) == (change.quantity, change.reason):
        return
    transaction.run("end_edit", **key)
    # What was planned before an earlier run's edit may no longer be right.
    source = "undo" if change.quantity is None and run_id != draft.run_id else "edit"
    transaction.run("announce_change", source=source, item_ids=[item_id])
    quantity = planned if change.quantity is None else change.quantity
    if not (line := _priced(transaction, change, quantity, master)):
        return  # the item is gone, and only its edit was left
    draft.lines[item_id] = line._replace(packs=round(quantity / line.pack_size))
    if change.quantity is not None:
        is_same_review = earlier and earlier["review"] == change.review
        reviewed = earlier["reviewed_quantity"] if earlier and is_same_review else line.quantity
        transaction.run(
            "record_edit",
            **key,
            planned_quantity=planned,
            quantity=quantity,
            reason=change.reason,
            run_id=run_id,
            review=change.review,
            reviewed_quantity=reviewed,
            line_reasons=line.reasons,
            header=draft.header_json,
        )


def _priced(
    transaction: Transaction, change: Change, quantity: float, master: MasterData
) -> Line | None:
    """Give the item's line, or a new one, with the code of the price that `quantity` earns."""
    draft, item_id = change.draft, change.item_id
    line, offered = draft.lines.get(item_id), None
    if draft.header["kind"] == "purchase":
        row = draft.header | {"item_id": item_id, "quantity": float(quantity)}
        offered = prices_of(pl.DataFrame([row], BOUGHT), BOUGHT.empty(), master).item()
    if line and offered is None:
        return line
    items = master.items.select("item_id", "pack_size", own_costs(master)).filter(item_id=item_id)
    if items.is_empty():
        return None
    _, own_pack, own_cost = items.row(0)
    pack, cost = line.pack_size if line else own_pack, offered or own_cost
    transaction.run("add_item_packs", item_ids=[item_id], pack_sizes=[pack], unit_costs=[cost])
    known = transaction.run("item_packs", item_ids=[item_id])
    code = min(
        known, key=lambda row: (row.pack_size != pack, abs((row.unit_cost or 0) - (cost or 0)))
    ).code
    if line:
        return line._replace(code=code)
    earlier = draft.edits.get(item_id)
    return Line(code, pack, 0, earlier["line_reasons"] if earlier else bytes(REASONS.itemsize))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number with no name
        return "unknown"
