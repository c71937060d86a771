"""These functions print orders, their explanations and their replay on a terminal."""

import polars as pl

from crossdock_core.analysis.outlook import MEANS
from crossdock_core.analysis.replay import COSTS, Replay
from crossdock_core.findings import units
from crossdock_core.orders.adjustments import CLEARED, DOUBT, SETBACKS
from crossdock_core.pipeline.solution import Solution
from crossdock_core.report.sections import units_of
from crossdock_core.report.terminal import MOST_ROWS, Columns, amount_of, listing, say
from crossdock_core.report.words import Row, amount, count, some

_TROUBLES = {
    SETBACKS: "in case this supplier is late or short",
    CLEARED: "they would grow old at the warehouse",
    DOUBT: "the shelf may hold less than the books say",
}


def tally(orders: pl.DataFrame) -> str:
    kinds = (count(orders.filter(kind=kind).height, kind) for kind in ("purchase", "transfer"))
    return " and ".join(kinds)


def show_orders(orders: pl.DataFrame) -> None:
    titles = {
        "order_id": "Order",
        "group_id": "Group",
        "partner_id": "Supplier\nor store",
        "status": "Status",
        "start_date": "Order or\nship on",
        "due_date": "Due",
        "lines": "Lines",
    }
    columns: Columns = {title: f"{{{name}}}" for name, title in titles.items() if name in orders}
    text_columns = len(columns) - 1
    if "value" in orders and orders["value"].head(MOST_ROWS).count():
        columns["Value"] = amount_of("value")
    listing(orders, "order", columns, text_columns)


def show_order_lines(solution: Solution) -> None:
    """Print the orders of a `solve`, each summed up from its lines."""
    orders = pl.concat(
        lines.group_by("order_id", "group_id", "due_date", partner_id=partner, start_date=start)
        .len("lines")
        .with_columns(kind=pl.lit(kind))
        for kind, lines, partner, start in (
            ("purchase", solution.purchase_order_lines, "supplier_id", "order_date"),
            ("transfer", solution.transfer_order_lines, "store_id", "ship_date"),
        )
    )
    say(f"\nPlanned: {tally(orders)}. --json has their lines.", "bold")
    show_orders(orders.sort("start_date", "group_id", "kind", "partner_id"))


def show_explanation(lines: pl.DataFrame) -> None:
    first = lines.row(0, named=True)
    is_purchase = first["kind"] == "purchase"
    ends = (first["partner_id"], first["warehouse_id"])
    say(
        f"{first['order_id']}: a {first['status']} {first['kind']} from {ends[not is_purchase]} to "
        f"{ends[is_purchase]}, {'order' if is_purchase else 'ship'} date {first['start_date']}, "
        f"due {first['due_date']} (group {first['group_id']}, run {first['run_id']}).",
        "bold",
    )
    demand = "Transfers" if is_purchase else "Demand"
    columns: Columns = {
        "Item": "{item_id}",
        "Days": "{cover_days}",
        demand: amount_of("demand"),
        "+ Safety": amount_of("safety_stock"),
        "− Stock": amount_of("stock"),
        "= Need": amount_of("need"),
        "Packs": lambda line: f"{line['packs']:,} × {units(line['pack_size'])}",
        "Quantity": units_of("quantity"),
    }
    if is_purchase and lines["unit_cost"].count():
        columns["Price"] = lambda line: units(line["unit_cost"]) if line["unit_cost"] else ""
    columns[""] = remark
    listing(lines, "line", columns)
    if left_behind := first["left_behind"]:
        say(f"Left behind altogether, for want of room: {some(left_behind, 10)}.", "yellow")
    say()
    say(
        f"{demand} and days run until the next {'arrival' if is_purchase else 'delivery'}. Stock "
        "is projected to the due date, and includes other open orders as far as they come in time. "
        "The need is rounded up to whole packs, and the surplus lowers the next order. Packs "
        "that a remark calls more are within the quantity."
        + " Stock and safety stock are the warehouse's; the stores' are in their transfers."
        * is_purchase,
        "dim",
    )


def show_offers(offers: pl.DataFrame) -> None:
    if offers.is_empty():
        return
    say("\nThe offers that were weighed for the regular supplier, in cost a year:", "bold")
    costs = {"Goods": "purchase", "+ Orders": "ordering", "+ Holding": "holding", "+ Risk": "risk"}
    offers = offers.with_columns(total=pl.sum_horizontal(f"{name}_cost" for name in costs.values()))
    columns: Columns = {
        "Item": "{item_id}",
        "Supplier": "{supplier_id}",
        "Lead\ndays": "{lead_days}",
        "From": units_of("min_quantity"),
        "Price": units_of("unit_cost"),
        "Every\ndays": "{cycle_days}",
        **{title: amount_of(f"{name}_cost") for title, name in costs.items()},
        "= Total": amount_of("total"),
        "": "{verdict}",
    }
    listing(offers, "offer", columns, 2)
    say()
    say(
        "Orders has the item's share of its supplier's order cost. Risk is safety stock, lost "
        "sales and waste. Goods has what exceeds a capacity at the next supplier's price.",
        "dim",
    )


def show_trades(trades: pl.DataFrame) -> None:
    if trades.is_empty():
        return
    say("\nThe trade in money, from today's inputs:", "bold")
    gain = pl.col("saved_value") - pl.col("holding_cost") - pl.col("waste_cost")
    trades = trades.with_columns(gain=gain)
    titles = ["Sales saved,\nunits", "Worth", "− Holding\nthe rest", "− Waste", "= Gain"]
    if not trades["waste_cost"].sum():
        trades = trades.drop("waste_cost")
        titles.remove("− Waste")
    sums = trades.drop("item_id").sum()
    columns = {"Item": "{item_id}", **dict(zip(titles, map(amount_of, sums.columns), strict=True))}
    total = ("All lines", *map(amount, sums.row(0))) if trades.height > 1 else ()
    listing(trades, "line", columns, total=total)
    say()
    say(
        "All are expected, until the next order. A sale is worth its lost_sale_cost, or what its "
        "fill rate implies. A line that loses is there for a fill rate, min_stock or a minimum.",
        "dim",
    )


def show_forecasts(forecasts: pl.DataFrame) -> None:
    if (forecasts["basis"] == "demand row").all() and (forecasts["other"].round(6) == 1).all():
        return
    say("\nThe forecast for those days, from today's inputs:", "bold")
    means = " ".join(f"{{{name}:,.1f}}" for name in MEANS)
    columns: Columns = {
        "Item": "{item_id}",
        "Store": "{store_id}",
        "Sold a day: last days,\nweeks, months, year": lambda pair: (
            means.format_map(pair) if pair["basis"] == "sales" else pair["basis"]
        ),
        "Level\na day": amount_of("level"),
        "× Week-\ndays": amount_of("weekday"),
        "× Season": amount_of("season"),
        "× Events": amount_of("event"),
        "× Other": amount_of("other"),
        "Forecast": amount_of("forecast"),
        "4 times\nin 5": "{low:,.0f}–{high:,.0f}",
    }
    listing(forecasts, "row", columns, 3)
    say()
    say(
        "4 times in 5 is the range in which demand should fall. The level blends those means "
        "with what the item sells elsewhere. Other is promotions, your own forecasts, and days on "
        "which it is not on sale.",
        "dim",
    )


def remark(line: Row) -> str:
    """Say why a line differs from its plain need, if it does."""
    if line["edited_by"]:
        reason = f": {line['edit_reason']}" if line["edit_reason"] else ""
        return f"edited from {units(line['planned_quantity'])} by {line['edited_by']}{reason}"
    if packs := line["adjusted_packs"]:
        change = "more" if packs > 0 else "less"
        return f"{count(abs(packs), 'pack')} {change}: {line['adjusted_for']}"
    if line["is_cut"]:
        return "cut: warehouse short"
    if packs := line["extra_packs"]:
        return f"{count(packs, 'pack')} more: {_TROUBLES[line['extra_for']]}"
    return "minimum order" if line["is_minimum"] else ""


def show_replay(result: Replay) -> None:
    groups = result.groups
    stock = {
        "days": "Days",
        "purchases": "Purchases",
        "transfers": "Transfers",
        "shortage": "Units\nshort",
        "shortage_after_first_delivery": "After first\ndelivery",
        "average_store_stock": "Average\nin stores",
        "average_warehouse_stock": "Average at\nwarehouse",
    }
    titles = ("Supplier\norders", "Warehouse\nholding", "Store\ndeliveries", "Store\nholding")
    costs = dict(zip(COSTS, titles, strict=True))
    costs |= {"annual_cost": "Total\na year", "scheduled_annual_cost": "Schedule's\ncost"}
    for figures, decimals, noun in ((stock, 0, None), (costs, 2, "group")):
        columns = {title: amount_of(name, decimals) for name, title in figures.items()}
        listing(groups, noun, {"Group": "{group_id}", **columns})
    say()
    if result.shortages.is_empty():
        say("No store runs short.")
    else:
        first, last = result.shortages.select(pl.min("first_date"), pl.max("last_date")).row(0)
        pairs = count(result.shortages.height, "item-store pair")
        say(f"Short between {first} and {last}: {pairs}; --json lists them.", "yellow")
    if overdrawn := groups.filter(pl.col("lowest_warehouse_stock") < 0).height:
        say(f"The warehouse ships what it does not have in {count(overdrawn, 'group')}.", "red")
    else:
        say("No warehouse stock goes negative.")
    say("Costs are scaled to a year, so they match the schedule's only over whole cycles.", "dim")
