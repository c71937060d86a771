"""These sections show how the last weeks went, and what a supplier should expect of the next."""

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.results import DEMAND, MEAN_ERROR, Results
from crossdock_core.report.sections import Section, share_of, units_of, whole_of
from crossdock_core.report.terminal import Columns, amount_of
from crossdock_core.report.words import Row, count


def weeks(results: Results) -> Section:
    columns: Columns = {
        "Week of": lambda row: (
            f"{row['week']}" + f" ({count(row['days'], 'day')})" * (row["days"] < 7)
        ),
        "Sold,\nunits": whole_of("sales"),
        "Lost, units\n(estimate)": whole_of("estimated_lost_sales"),
        "Lost, cost\n(estimate)": whole_of("estimated_lost_sales_cost"),
        "Avail-\nability": share_of("availability"),
        "Stock\nvalue": whole_of("stock_value"),
        "Waste\nvalue": whole_of("waste_value"),
        "Store\ndeliveries": whole_of("deliveries"),
        "Forecast\nerror": share_of("forecast_error", 0),
        "Lines\nedited": whole_of("lines_edited"),
    }
    note = (
        "Stock is the mean of the planned mornings, by the books, at unit cost. Availability is "
        "sold ÷ (sold + lost). Forecast error adds up each item's miss, for a forecast made before "
        "the week."
    )
    return Section("How the weeks went", _trend(results.weeks), results.weeks, columns, 1, note)


def _trend(weeks: pl.DataFrame) -> str:
    """Compare the later half of the whole weeks with the earlier half."""
    whole = weeks.filter(pl.col("stock_value").is_not_null(), days=7)
    if (half := whole.height // 2) == 0:
        return "A trend needs two whole weeks of plans."
    sold, lost = pl.sum("sales"), pl.sum("estimated_lost_sales")
    before, after = (
        rows.select(
            (sold / (sold + lost)).fill_nan(1),
            pl.mean("stock_value"),
            pl.col("waste_value").fill_null(0).mean(),
        ).row(0)
        for rows in (whole.slice(whole.height - 2 * half, half), whole.tail(half))
    )
    waste = (
        f", and waste from {before[2]:,.0f} to {after[2]:,.0f} a week"
        if before[2] or after[2]
        else ""
    )
    span = "whole week against the one" if half == 1 else f"{half} whole weeks against the {half}"
    return (
        f"The last {span} before: availability went from {before[0]:.1%} to {after[0]:.1%}, "
        f"stock from {before[1]:,.0f} to {after[1]:,.0f}{waste}."
    ) + "".join(
        f" This week so far, it is {share:.1%}."
        for share in weeks.filter(pl.col("days") < 7)["availability"].drop_nulls()
    )


def _item_or_store(row: Row) -> object:
    return row["item_id"] or f"Store {row['store_id']}"


def losses(plan: Published, results: Results) -> Section:
    columns: Columns = {
        "Item or store": _item_or_store,
        "Lost, units\n(estimate)": whole_of("lost"),
        "Sold": whole_of("sold"),
        "Worst\nweek": "{week}",
    }
    lead = (
        "The five items and the three stores that lost most."
        if results.losses.height
        else "None is known."
    )
    return Section("Where sales were lost", lead, plan.named(results.losses), columns)


def biases(plan: Published, results: Results) -> Section:
    judged = results.weeks.drop_nulls("forecast_error")
    lead = "No whole week has had a forecast yet."
    if judged.height:
        error, bias = judged.select(MEAN_ERROR, pl.sum("forecast") / DEMAND.sum() - 1).row(0)
        leaning = "No item or store leans one way yet."
        if results.biases.height:
            leaning = f"Forecasts that lean one way: {results.biases.height:,}."
        lead = (
            f"Over {count(judged.height, 'week')}, an item's week was missed by {error:.0%} on "
            f"average, and the total was {abs(bias):.1%} too {'high' if bias > 0 else 'low'}. "
            f"{leaning}"
        )
    columns: Columns = {
        "Item or store": _item_or_store,
        "Is": lambda row: "too high" if row["forecast"] > row["demand"] else "too low",
        "In weeks": "{weeks_that_way} of {weeks}",
        "Forecast": whole_of("forecast"),
        "Sold + lost": whole_of("demand"),
    }
    return Section("How good the forecast was", lead, plan.named(results.biases), columns, 2)


def suppliers(plan: Published, rows: pl.DataFrame) -> Section:
    columns: Columns = {
        "Supplier": "{supplier_id}",
        "Lines": whole_of("lines"),
        "Late": share_of("late_share", 0),
        "By days": amount_of("mean_delay_days", 1),
        "Delivered\nof ordered": share_of("delivered_share"),
    }
    lead = (
        "By finished lines, of up to a year. One late truck can be many. Ranked by weeks late "
        "plus the share missing."
        if rows.height
        else "No receipt or row of deliveries is known yet."
    )
    return Section("How suppliers delivered", lead, plan.named(rows), columns)


def edits(plan: Published, rows: pl.DataFrame) -> Section:
    gain, lead = rows["gain"].drop_nulls(), "No edited line has been released in these weeks."
    if rows.height:
        lead = (
            f"Of {count(rows.height, 'edit')}, {int((gain > 0).sum())} helped, "
            f"{int((gain < 0).sum())} did not, and "
            f"{rows.height - len(gain)} cannot be judged yet. Together they "
            f"{'gained' if gain.sum() >= 0 else 'cost'} about {abs(float(gain.sum())):,.2f}."
        )
    columns: Columns = {
        "Item": "{item_id}",
        "Supplier or store": "{partner_id}",
        "Reason": lambda row: row["reason"] or "",
        "Planned": units_of("planned_quantity"),
        "Edited": units_of("quantity"),
        "Was to\nlast until": "{until}",
        "Sold\nby then": whole_of("sold"),
        "Sales\nsaved": whole_of("saved"),
        "Gain": amount_of("gain"),
    }
    note = (
        "An estimate: the sales that the change saved or lost in the line's own days, less "
        "holding what it left over."
    )
    return Section("Whether edits helped", lead, plan.named(rows), columns, 3, note)


def supplier_weeks(name: str, rows: pl.DataFrame) -> list[Section]:
    """Give one supplier's forecast by week, and by item."""
    sums = pl.sum("quantity", "value")
    money: Columns = {"Units": whole_of("quantity"), "Value": whole_of("value")}
    lead = (
        f"In the next 13 weeks: {float(rows['quantity'].sum()):,.0f} units, worth "
        f"{float(rows['value'].sum()):,.0f}."
    )
    note = (
        "By the week of ordering. `crossdock export` writes each item's weeks as "
        "supplier_forecast, to send on."
    )
    by_item = rows.group_by("item_id").agg(sums).sort("value", "item_id", descending=[True, False])
    return [
        Section(
            f"What {name} should expect",
            lead,
            rows.group_by("week").agg(sums).sort("week"),
            {"Week of": "{week}", **money},
        ),
        Section("By item", "The dearest first.", by_item, {"Item": "{item_id}", **money}, 1, note),
    ]
