"""Orders, their explanations and their replay, for a terminal."""

import polars as pl

from crossdock_core.analysis.outlook import MEANS
from crossdock_core.analysis.replay import COSTS, Replay
from crossdock_core.findings import units
from crossdock_core.pipeline.solution import Solution
from crossdock_core.report.terminal import MOST_ROWS, say, say_rest, table
from crossdock_core.report.words import Row, amount, count, some


def tally(orders: pl.DataFrame) -> str:
    kinds = (count(orders.filter(kind=kind).height, kind) for kind in ("purchase", "transfer"))
    return " and ".join(kinds)


def show_orders(orders: pl.DataFrame) -> None:
    columns = {
        "order_id": "Order",
        "group_id": "Group",
        "partner_id": "Supplier\nor store",
        "status": "Status",
        "start_date": "Order or\nship on",
        "due_date": "Due",
        "lines": "Lines",
    }
    columns = {name: title for name, title in columns.items() if name in orders}
    titles, shown = list(columns.values()), orders.head(MOST_ROWS)
    rows = shown.select(columns.keys()).rows()
    if "value" in shown and shown["value"].count():
        titles.append("Value")
        rows = [(*row, amount(value)) for row, value in zip(rows, shown["value"], strict=True)]
    table(titles, rows, len(columns) - 1)
    say_rest(orders, "order")


def show_order_lines(solution: Solution) -> None:
    """The orders of `solve`, each summed up from its lines."""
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
    rows = (
        (
            line["item_id"],
            line["cover_days"],
            *(amount(line[name]) for name in ("demand", "safety_stock", "stock", "need")),
            f"{line['packs']:,} × {units(line['pack_size'])}",
            units(line["quantity"]),
            remark(line),
        )
        for line in lines.head(MOST_ROWS).to_dicts()
    )
    table(["Item", "Days", demand, "+ Safety", "− Stock", "= Need", "Packs", "Quantity", ""], rows)
    say_rest(lines, "line")
    if first["left_behind"]:
        say(
            f"Left behind altogether, for want of room: {some(first['left_behind'], 10)}.", "yellow"
        )
    say()
    say(
        f"{demand} and days run until the next {'arrival' if is_purchase else 'delivery'}. Stock "
        "is projected to the due date, and includes other open orders as far as they come in time. "
        "The need is rounded up to whole packs, and the surplus lowers the next order."
        + " Stock and safety stock are the warehouse's; the stores' are in their transfers."
        * is_purchase,
        "dim",
    )


def show_trades(trades: pl.DataFrame) -> None:
    if trades.is_empty():
        return
    say("\nThe trade in money, from today's inputs:", "bold")
    trades = trades.with_columns(gain=pl.col("saved_value") - pl.col("holding_cost"))
    rows = trades.head(MOST_ROWS).rows()
    if trades.height > 1:
        rows.append(("All lines", *trades.drop("item_id").sum().row(0)))
    table(
        ["Item", "Sales saved,\nunits", "Worth", "− Holding\nthe rest", "= Gain"],
        ((item_id, *map(amount, figures)) for item_id, *figures in rows),
    )
    say_rest(trades, "line")
    say()
    say(
        "Both are expected, until the next order. A sale is worth its lost_sale_cost, or what its "
        "fill rate implies. A line that loses is there for a fill rate, min_stock or a minimum.",
        "dim",
    )


def show_forecasts(forecasts: pl.DataFrame) -> None:
    if (forecasts["basis"] == "demand row").all() and (forecasts["other"].round(6) == 1).all():
        return
    say("\nThe forecast for those days, from today's inputs:", "bold")
    factors = {
        "weekday": "× Week-\ndays",
        "season": "× Season",
        "event": "× Events",
        "other": "× Other",
    }
    rows = (
        (
            pair["item_id"],
            pair["store_id"],
            " ".join(f"{pair[name]:,.1f}" for name in MEANS)
            if pair["basis"] == "sales"
            else pair["basis"],
            *(amount(pair[name]) for name in ("level", *factors, "forecast")),
            f"{pair['low']:,.0f}–{pair['high']:,.0f}",
        )
        for pair in forecasts.head(MOST_ROWS).to_dicts()
    )
    titles = ["Item", "Store", "Sold a day: last days,\nweeks, months, year", "Level\na day"]
    table([*titles, *factors.values(), "Forecast", "4 times\nin 5"], rows, 3)
    say_rest(forecasts, "row")
    say()
    say(
        "The level blends those means with what the item sells elsewhere. Other is promotions, "
        "your own forecasts, and days on which it is not on sale.",
        "dim",
    )


def remark(line: Row) -> str:
    if line["edited_by"]:
        reason = f": {line['edit_reason']}" if line["edit_reason"] else ""
        return f"edited from {units(line['planned_quantity'])} by {line['edited_by']}{reason}"
    if packs := line["adjusted_packs"]:
        return (
            f"{count(abs(packs), 'pack')} {'more' if packs > 0 else 'less'}: {line['adjusted_for']}"
        )
    if line["is_cut"]:
        return "cut: warehouse short"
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
    for columns, decimals in ((stock, 0), (costs, 2)):
        rows = groups.head(MOST_ROWS).select("group_id", *columns).rows()
        table(
            ["Group", *columns.values()],
            ((g, *(amount(v, decimals) for v in rest)) for g, *rest in rows),
        )
    say_rest(groups, "group")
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
