"""A planner's changes to planned orders are checked and made here, under the planner's lock."""

import getpass
import json
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import polars as pl

from crossdock_core.dates import epoch_day
from crossdock_core.db.connection import Transaction
from crossdock_core.db.migrate import as_planner
from crossdock_core.desk.overdrafts import Overdrafts
from crossdock_core.desk.revisit import Revisit, revisit
from crossdock_core.errors import CrossdockError
from crossdock_core.findings import units
from crossdock_core.frames import BOUGHT
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.settings import Settings
from crossdock_core.inputs.tables import MOST_UNITS
from crossdock_core.model.knapsack import SLACK
from crossdock_core.orders.buying.prices import own_costs, prices_of
from crossdock_core.orders.documents import REASONS

# A quantity is wild from this factor off the planned one, or above this many days of demand.
WILD_FACTOR, WILD_DAYS = 10, 180


class Line(NamedTuple):
    code: int
    pack_size: float
    packs: int
    reasons: bytes

    @property
    def quantity(self) -> float:
        return round(self.packs * self.pack_size, 6)


@dataclass
class Draft:
    """A draft is a stored order whose lines can be changed and stored again."""

    order_id: str
    status: str
    run_id: int | None  # None if its day has passed, or its group has no orders
    header_json: str
    lines: dict[str, Line]
    edits: dict[str, dict[str, Any]]  # by item

    @cached_property
    def header(self) -> dict[str, Any]:
        header: dict[str, Any] = json.loads(self.header_json)
        return header | {
            name: date.fromisoformat(header[name]) for name in ("start_date", "due_date")
        }

    @property
    def quantities(self) -> dict[str, float]:
        return {item_id: line.quantity for item_id, line in self.lines.items()}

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
            raise CrossdockError(
                f"There is no order {order_id}. List them with `crossdock show --orders`."
            )
        before = draft.quantities.get(item_id, 0)
        with revisit(settings) as current:
            warn(apply_changes(transaction, current, [Change(draft, item_id, quantity, reason)]))
    after = draft.quantities.get(item_id, 0)
    return {"order_id": order_id, "item_id": item_id, "old_quantity": before, "quantity": after}


def apply_changes(
    transaction: Transaction, current: Revisit, changes: Sequence[Change]
) -> list[str]:
    """Make the changes, and return warnings of wild quantities.

    If anything is wrong, raise with all of it. The caller must then roll back."""
    master, drafts = current.context.master, {c.draft.order_id: c.draft for c in changes}
    group_ids = {draft.header["group_id"] for draft in drafts.values()}
    supply = Overdrafts(current, group_ids, {change.item_id for change in changes})
    old = [change.draft.quantities.get(change.item_id, 0) for change in changes]
    refuse_all([c.origin + why for c in changes if (why := _objection(c, master, supply))])
    for change in changes:
        _make(transaction, change, master)
    for draft in drafts.values():
        if draft.run_id is not None:
            draft.save(transaction)
    made = [
        (change, change.draft.quantities.get(change.item_id, 0) - before)
        for change, before in zip(changes, old, strict=True)
        if change.quantity is not None
    ]
    refuse_all(
        [*_overdrafts(transaction, supply, made), *_broken_limits(transaction, current, made)]
    )
    return list(_wild_quantities(current, changes, old))


def refuse_all(problems: list[str]) -> None:
    """Raise one error that lists the `problems`, if there are any."""
    if problems:
        raise CrossdockError("\n".join(["Nothing was changed.", *dict.fromkeys(problems)]))


def _objection(change: Change, master: MasterData, supply: Overdrafts) -> str | None:
    draft, item_id, quantity = change.draft, change.item_id, change.quantity
    order = draft.header
    if draft.status != "planned":
        return f"Order {draft.order_id} is {draft.status}. Only the ERP can change it now."
    if quantity is None:
        has_edit = item_id in draft.edits
        return None if has_edit else f"Order {draft.order_id} has no edit of {item_id}."
    if draft.run_id is None:
        return f"The day of order {draft.order_id} has passed. Edit another."
    if not 0 <= quantity <= MOST_UNITS:
        return f"The quantity must be from 0 to {MOST_UNITS:,.0f} units."
    items, is_purchase = master.items.filter(item_id=item_id), order["kind"] == "purchase"
    if item_id not in draft.lines:
        pairs = supply.pairs.filter(group_id=order["group_id"], item_id=item_id)
        is_known = (
            _terms(order, item_id, master).height
            if is_purchase
            else order["partner_id"] in pairs["store_id"]
        )
        if pairs.is_empty() or not is_known:
            where = f"{'from' if is_purchase else 'for'} {order['partner_id']}"
            return (
                f"Group {order['group_id']} does not plan item {item_id} {where}. Check the id, "
                "or choose another order."
            )
    pack = draft.lines[item_id].pack_size if item_id in draft.lines else items["pack_size"].item()
    unit, terms = "packs", _terms(order, item_id, master) if is_purchase else items.clear()
    cases = [case for case in terms["case_size"] if case > pack * (1 + 1e-9)]
    if cases and len(cases) == terms.height:
        unit, pack = "cases", min(cases, key=lambda case: (quantity % case > 1e-7, case))
    if abs(quantity / pack - round(quantity / pack)) * pack > 1e-7:
        below = math.floor(quantity / pack) * pack
        return (
            f"{item_id} comes in {unit} of {units(pack)}, so {units(quantity)} cannot be ordered. "
            f"Enter {units(below)} or {units(below + pack)}."
        )
    if terms.height and 0 < quantity < (least := min(terms["min_quantity"])):
        return (
            f"{item_id} has a minimum order of {units(least)}. Enter "
            f"{units(math.ceil(least / pack - 1e-9) * pack)} or more, or 0."
        )
    return None


def _terms(order: dict[str, Any], item_id: str, master: MasterData) -> pl.DataFrame:
    """Give the offers on which an item can be on a purchase, or else its own row if that can."""
    items, day = master.items.filter(item_id=item_id), epoch_day(order["start_date"])
    offers = master.offers.join(items, on="item", how="semi")
    terms = offers.filter(pl.lit(day).is_between("first", "last"))
    if offers.is_empty():
        terms = items.rename({"min_order_quantity": "min_quantity"})
    is_same_lead = pl.col("own_lead_days").eq_missing(pl.lit(order.get("own_lead_days"), pl.Int64))
    supplier = master.suppliers.filter(is_same_lead, supplier_id=order["partner_id"])
    return terms.join(supplier, on="supplier", how="semi")


def _make(transaction: Transaction, change: Change, master: MasterData) -> None:
    draft, item_id = change.draft, change.item_id
    earlier = draft.edits.get(item_id)
    planned = earlier["planned_quantity"] if earlier else draft.quantities.get(item_id, 0)
    run_id = earlier["run_id"] if earlier else draft.run_id
    key = {"order_id": draft.order_id, "item_id": item_id, "who": _user()}
    if earlier and (earlier["quantity"], earlier["reason"]) == (change.quantity, change.reason):
        return
    transaction.run("end_edit", **key)
    # What was planned before an earlier run's edit may no longer be right.
    source = "undo" if change.quantity is None and run_id != draft.run_id else "edit"
    transaction.run("announce_change", source=source, item_ids=[item_id])
    quantity, line = (
        planned if change.quantity is None else change.quantity,
        draft.lines.get(item_id),
    )
    if not (line := _priced(transaction, change, quantity, line, master)):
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
    transaction: Transaction, change: Change, quantity: float, line: Line | None, master: MasterData
) -> Line | None:
    """Give the `line`, or a new one, with the code of the price that this `quantity` earns."""
    order, item_id, offered = change.draft.header, change.item_id, None
    if order["kind"] == "purchase":
        row = order | {"item_id": item_id, "quantity": float(quantity)}
        rows = pl.DataFrame([row], BOUGHT)
        offered = prices_of(rows, BOUGHT.empty(), master).item()
    if line and offered is None:
        return line
    earlier = change.draft.edits.get(item_id)
    items = master.items.select("item_id", "pack_size", own_costs(master)).filter(item_id=item_id)
    for _, pack, cost in items.rows():
        pack, cost = line.pack_size if line else pack, offered or cost
        transaction.run("add_item_packs", item_ids=[item_id], pack_sizes=[pack], unit_costs=[cost])
        known = transaction.run("item_packs", item_ids=[item_id])
        code = min(
            known, key=lambda row: (row.pack_size != pack, abs((row.unit_cost or 0) - (cost or 0)))
        ).code
        if line:
            return line._replace(code=code)
        return Line(code, pack, 0, earlier["line_reasons"] if earlier else bytes(REASONS.itemsize))
    return None


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number with no name
        return "unknown"


def _wild_quantities(
    current: Revisit, changes: Sequence[Change], old: list[float]
) -> Iterator[str]:
    items, large = current.context.master.items, []
    for change, before in zip(changes, old, strict=True):
        draft, item_id, quantity = change.draft, change.item_id, change.quantity
        if not quantity:  # dropping a line, or undoing an edit, is no slip of the finger
            continue
        planned = draft.edits[item_id]["planned_quantity"] if item_id in draft.edits else before
        pack = draft.lines[item_id].pack_size
        subject = f"{change.origin}{units(quantity)} of {item_id} on {draft.order_id} is"
        # An added line has no planned quantity, so a rise is measured from its last edit.
        usual = planned or min(before, quantity)
        low, high = sorted((usual, quantity))
        least = items.filter(item_id=item_id)["min_order_quantity"].sum()
        least = float(least) if draft.header["kind"] == "purchase" else 0
        if high >= WILD_FACTOR * low > 0 and high - low > 20 * min(pack, 1):  # 1 to 12 is no slip
            ratio = f"{high / low:,.0f} times" if quantity > usual else f"1/{high / low:,.0f} of"
            yield f"{subject} {ratio} the {'planned' if planned else 'earlier'} {units(usual)}."
        elif quantity > 3 * max(planned, pack, least):
            large.append((subject, quantity, item_id, draft.header))
    if not large:  # which spares most edits a forecast
        return
    pairs = pl.concat(
        plan.pair_ids()
        .with_columns(plan.pairs["annual_demand"])
        .filter(is_listed("item_id", {item_id for _, _, item_id, _ in large}))
        for _, plan, *_ in current.batches(list({order["group_id"] for *_, order in large}))
    )
    for subject, quantity, item_id, order in large:
        store = {"store_id": order["partner_id"]} if order["kind"] == "transfer" else {}
        rates = pairs.filter(group_id=order["group_id"], item_id=item_id, **store)["annual_demand"]
        if rates.len() and quantity > WILD_DAYS * (daily := float(rates.sum()) / 365):
            yield f"{subject} " + (
                f"{quantity / daily:,.0f} days of its demand." if daily else "for no demand at all."
            )


def _overdrafts(
    transaction: Transaction, supply: Overdrafts, made: list[tuple[Change, float]]
) -> Iterator[str]:
    planned = supply.planned(transaction)
    for change, more in made:
        order = change.draft.header
        is_purchase = order["kind"] == "purchase"
        if (-more if is_purchase else more) <= 0:
            continue
        day = order["due_date" if is_purchase else "start_date"]
        line = pl.DataFrame(
            {"warehouse_id": order["warehouse_id"], "item_id": change.item_id, "date": day}
        )
        is_firm = (pl.col("date") <= day) & (not is_purchase)
        if lacking := supply.overdraft(planned, line, is_firm):
            remedy = (
                "for transfers that are released or edited. Buy that much more, or cut them first."
                if is_purchase
                else "in its stock. Send that much less, or first cut another transfer or buy more."
            )
            yield (
                f"{change.origin}Warehouse {order['warehouse_id']} would lack {units(lacking)} "
                f"units of {change.item_id} from {day} on, {remedy}"
            )


def _broken_limits(
    transaction: Transaction, current: Revisit, made: list[tuple[Change, float]]
) -> Iterator[str]:
    master = current.context.master
    if not (made and master.has_limits):
        return
    dates = list({change.draft.header["start_date"] for change, _ in made})
    lines = transaction.frame("lines_of_days", dates=dates, group_ids=current.plan.group_ids)
    if lines.is_empty():
        return
    lines = lines.join(master.items.select("item_id", "item", "volume", "unit_cost"), on="item_id")
    is_offered = pl.col("item").is_in(master.offers["item"].implode())
    lines = lines.with_columns(unit_cost=pl.when(is_offered).then("paid").otherwise("unit_cost"))

    def total(of: str, **where: object) -> float:
        return float(lines.filter(**where).select(pl.col("quantity").dot(of)).item() or 0)

    for change, more in made:
        order, partner = change.draft.header, change.draft.header["partner_id"]
        shipment = order["shipment_id"] or order["order_id"]
        if order["kind"] == "purchase":
            value = total("unit_cost", shipment_id=shipment)
            least = master.suppliers.filter(supplier_id=partner)["min_order_value"].head(1).sum()
            if 0 < value * SLACK < least:
                yield (
                    f"{change.origin}The purchase would be worth {units(value)}, below the "
                    f"minimum of {units(least)} that {partner} takes. Add to another line first, "
                    "or drop all at once with `crossdock review`."
                )
        elif more > 0:
            warehouse, day = order["warehouse_id"], order["start_date"]
            truck = master.stores.filter(store_id=partner)["truck_capacity"]
            dock = master.warehouses.filter(warehouse_id=warehouse)["daily_capacity"]
            on_truck = total("volume", shipment_id=shipment)
            on_dock = total("volume", kind="transfer", warehouse_id=warehouse, start_date=day)
            for limits, load in ((truck, on_truck), (dock, on_dock)):
                if limits.count() and load > limits[0] * SLACK:
                    yield (
                        f"{change.origin}The load would be {units(load)}, above the {limits.name} "
                        f"of {units(limits[0])}. Cut another line first."
                    )
