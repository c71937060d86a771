"""These functions print one item's story, and a trial."""

from datetime import date, timedelta

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.items import Item
from crossdock_core.findings import units
from crossdock_core.report.sections import Section, units_of
from crossdock_core.report.terminal import Cell, Columns, say, table
from crossdock_core.report.words import Row, amount, every

PAST_DAYS = 14
_TRIAL = {
    "scheduled_annual_cost": "Ordering and holding, a year",
    "pack_surplus_cost": "Holding for whole packs",
    "safety_stock_cost": "Holding safety stock",
    "expected_lost_sales_cost": "Lost sales",
    "expected_waste_cost": "Waste",
    "total_cost": "Total cost a year",
    "expected_stock_value": "Average value of stock",
    "expected_fill_rate": "Availability",
    "units_short": "Units short before supply can come",
    "purchases_today": "Purchases today",
    "value_of_purchases_today": "  their value",
    "transfers_today": "Transfers today",
    "value_of_transfers_today": "  their value",
}


def _rounded(name: str, decimals: int = 0, zero: str = "0") -> Cell:
    def cell(row: Row) -> str:
        if (value := row[name]) is None:
            return ""
        return f"{value:z,.{decimals}f}" if round(value, decimals) else zero

    return cell


def show_item(plan: Published, item: Item) -> None:
    today: date = plan.run["plan_date"]
    one_row = pl.DataFrame([item.about], schema_overrides={"store_id": pl.String})
    about = plan.named(one_row).row(0, named=True)
    say(about["item_id"] + f", at {about['store_id']}" * bool(about["store_id"]), "bold")
    say(
        f"Bought from {about['supplier_id']} {every(str(about['cycle_days']))} at "
        f"{amount(about['unit_cost'])}, and sent in packs of {units(about['pack_size'])}."
    )
    week = (pl.col("date") - today).dt.total_days() // 7
    weeks = item.days.group_by(week.alias("week"), maintain_order=True).agg(
        pl.when(pl.col(name).count() == 7).then(pl.sum(name)) for name in ("sold", "forecast")
    )
    for name, text in (
        ("sold", "Sold a week, up to yesterday"),
        ("forecast", "Forecast a week, from today"),
    ):
        if totals := weeks[name].drop_nulls().to_list():
            say(f"{text}: {', '.join(f'{total:,.0f}' for total in totals)}.")

    first, end = today - timedelta(PAST_DAYS), today + timedelta(max(plan.rules.horizon_days, 7))
    is_shown = pl.col("date").is_between(first, end, closed="left")
    columns: Columns = {
        "Date": "{date:%a %F}",
        "Sold": _rounded("sold"),
        "Forecast": _rounded("forecast", 1),
        "4 days\nin 5": lambda day: (
            "" if day["low"] is None else f"{day['low']:,.0f}–{day['high']:,.0f}"
        ),
        "Stock in\nstores": _rounded("in_stores"),
        **(
            {"Stock at\nwarehouse": _rounded("at_warehouse")} if "at_warehouse" in item.days else {}
        ),
        "Arrives": _rounded("arrives", zero=""),
        "Short": _rounded("short", 1, ""),
        "Expires": _rounded("expires", zero=""),
    }
    lead = (
        "Stock is that of the morning, before arrivals, as it is believed to be and if the plan "
        "is followed."
    )
    Section("Day by day", lead, item.days.filter(is_shown), columns).show(400)
    columns = {
        "Store": "{store_id}",
        "Sold in\n4 weeks": _rounded("sold_in_four_weeks"),
        "Forecast,\n4 weeks": _rounded("forecast_for_four_weeks"),
        "Stock": _rounded("stock"),
        "Arriving": _rounded("arriving"),
        "Short": _rounded("short", 1, ""),
        "Runs out": lambda store: store["runs_out_on"] or "",
    }
    if item.about["store_id"] is None:
        lead = f"Over the plan's {plan.rules.horizon_days} days. `--store` gives one store's."
        Section("Store by store", lead, plan.named(item.stores), columns).show()
    columns = {
        "Order": "{order_id}",
        "Kind": "{kind}",
        "Supplier or store": "{partner_id}",
        "Status": "{status}",
        "Order or\nship on": "{start_date}",
        "Due": "{due_date}",
        "Units": units_of("quantity"),
    }
    lead = (
        "`crossdock explain ORDER_ID ITEM_ID` says why."
        if item.orders.height
        else "None is planned or on its way."
    )
    Section("Orders", lead, plan.named(item.orders), columns, 6).show()


def show_trial(figures: pl.DataFrame, fill_rate: float | None, lead_days: list[str]) -> None:
    if fill_rate is not None:
        say(
            f"With at least {100 * fill_rate:g}% on every shelf, which lifts those below it, and "
            "so the whole.",
            "bold",
        )
    if lead_days:
        say(
            f"With lead times of {', '.join(lead_days)} days. Today's purchases may rise once, to "
            "cover the longer wait.",
            "bold",
        )
    rows = []
    for name, title in _TRIAL.items():
        _, now, then = figures.row(by_predicate=pl.col("figure") == name)
        if name == "expected_fill_rate" and now is not None:
            rows.append((title, f"{now:.2%}", f"{then:.2%}", f"{100 * (then - now):+z.2f} points"))
        elif now or then:
            rows.append((title, f"{now:,.0f}", f"{then:,.0f}", f"{then - now:+z,.0f}"))
    table(["", "Now", "Then", "Change"], rows)
    say(
        "\nBoth are planned from today's inputs, and nothing is published. Availability and lost "
        "sales are expected ones, with suppliers that deliver.",
        "dim",
    )
