"""These checks refuse an edit that cannot be carried out, and warn of one that may be a slip."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from crossdock_core.dates import epoch_day
from crossdock_core.db.connection import Transaction
from crossdock_core.desk.drafts import Change
from crossdock_core.desk.overdrafts import Overdrafts
from crossdock_core.desk.revisit import Revisit
from crossdock_core.findings import units
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import MasterData
from crossdock_core.inputs.tables import MOST_UNITS
from crossdock_core.model.knapsack import SLACK
from crossdock_core.model.optimum import DAYS_PER_YEAR

# A quantity is wild from this factor off the planned one, or above this many days of demand.
WILD_FACTOR, WILD_DAYS = 10, 180
Made = list[tuple[Change, float]]  # each with the units that it has added, or taken if negative


def objection(change: Change, master: MasterData, supply: Overdrafts) -> str | None:
    """Say what is wrong with one change, as far as can be told before any is made."""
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
        unit, pack = "cases", min(cases, key=lambda case: (not _is_whole(quantity, case), case))
    if not _is_whole(quantity, pack):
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


def _is_whole(quantity: float, pack: float) -> bool:
    return abs(quantity / pack - round(quantity / pack)) * pack <= 1e-7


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


def overdrafts(transaction: Transaction, supply: Overdrafts, made: Made) -> Iterator[str]:
    """Name the changes that have left a warehouse with less than its transfers take."""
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


def broken_limits(transaction: Transaction, current: Revisit, made: Made) -> Iterator[str]:
    """Name the changes that break a supplier's minimum value, or overload a truck or a dock."""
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


def wild_quantities(current: Revisit, changes: Sequence[Change], old: list[float]) -> Iterator[str]:
    """Warn of each quantity that is far from the planned one, or far above its demand."""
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
    pairs = current.pair_demand(
        list({order["group_id"] for *_, order in large}),
        is_listed("item_id", {item_id for _, _, item_id, _ in large}),
    )
    for subject, quantity, item_id, order in large:
        store = {"store_id": order["partner_id"]} if order["kind"] == "transfer" else {}
        rates = pairs.filter(group_id=order["group_id"], item_id=item_id, **store)["annual_demand"]
        if rates.len() and quantity > WILD_DAYS * (daily := float(rates.sum()) / DAYS_PER_YEAR):
            yield f"{subject} " + (
                f"{quantity / daily:,.0f} days of its demand." if daily else "for no demand at all."
            )
