"""These functions put the planner's desk into tables, for the terminal and for the page alike."""

from dataclasses import dataclass

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.results import Results
from crossdock_core.desk.to_do import Morning
from crossdock_core.findings import units
from crossdock_core.report.terminal import MOST_ROWS, Cell, Columns, amount_of, listing, say
from crossdock_core.report.words import Row, amount, count


@dataclass(frozen=True)
class Section:
    """A section is a sentence, and a table of which the first `text_columns` are no numbers."""

    title: str
    lead: str
    rows: pl.DataFrame
    columns: Columns
    text_columns: int = 1
    note: str = ""

    def cells(self, most: int) -> list[list[object]]:
        return [
            [
                cell(row) if callable(cell) else cell.format_map(row)
                for cell in self.columns.values()
            ]
            for row in self.rows.head(most).to_dicts()
        ]

    def show(self, most: int = MOST_ROWS) -> None:
        say(f"\n{self.title}", "bold")
        say(self.lead)
        if self.rows.height:
            listing(self.rows.head(most), None, self.columns, self.text_columns)
            if self.rows.height > most:
                say(f"... and {self.rows.height - most:,} more; --json has them all.", "dim")
            if self.note:
                say(f"\n{self.note}", "dim")


def _share(name: str, decimals: int = 1) -> Cell:
    return lambda row: "–" if row[name] is None else f"{row[name]:.{decimals}%}"


def _whole(name: str) -> Cell:
    return lambda row: "–" if row[name] is None else f"{row[name]:z,.0f}"


def release_sentence(morning: Morning) -> str:
    parts = [
        count(orders, kind) + (f" worth {amount(value, 0)}" if value else "")
        for kind, orders, value in morning.orders.rows()
    ]
    shelves = f" Shelves to count: {morning.shelves_to_count:,}." * bool(morning.shelves_to_count)
    return (
        f"To release today: {' and '.join(parts)}."
        if parts
        else "No order waits for release today."
    ) + shelves


def to_do_entries(to_do: pl.DataFrame) -> list[tuple[str, str]]:
    """Give each entry's heading, and what to do about its dearest case."""

    def entry(row: Row) -> tuple[str, str]:
        cases = f", {row['count']:,} cases" * (row["count"] > 1)
        stake = f", {amount(row['at_stake'], 0)} at stake" if row["at_stake"] else ""
        example = f"{'The dearest is ' * (row['count'] > 1)}{row['example']}: " * bool(
            row["example"]
        )
        return f"{row['what'][0].upper()}{row['what'][1:]}{cases}{stake}.", example + row["message"]

    return list(map(entry, to_do.to_dicts()))


def show_morning(morning: Morning) -> None:
    say(f"\n{release_sentence(morning)}", "bold")
    if morning.to_do.is_empty():
        say("Nothing else needs a person.")
    for number, (heading, text) in enumerate(to_do_entries(morning.to_do), start=1):
        say(f"{number}. {heading}", "yellow")
        say(f"   {text}")


def shortages(plan: Published, rows: pl.DataFrame) -> Section:
    rows = rows.filter(pl.col("quantity") >= 0.05)
    lead = "No store is expected to run out before supply can reach it."
    if rows.height:
        lead = (
            f"{count(rows['item_id'].n_unique(), 'item')} will run out on {rows.height:,} shelves, "
            f"which loses {amount(float(rows['quantity'].sum()), 0)} units of sales, at a cost of "
            f"{amount(float(rows['cost'].sum()), 0)}."
        )
    columns: Columns = {
        "Item": "{item_id}",
        "Store": "{store_id}",
        "From": "{first_date}",
        "To": "{last_date}",
        "Units": amount_of("quantity", 1),
        "Cost": amount_of("cost"),
    }
    note = (
        "If sales follow the forecast, within the plan's days. A lost sale costs its "
        "lost_sale_cost, or else its unit_cost."
    )
    return Section("What will run out", lead, plan.named(rows), columns, 4, note)


def excess(plan: Published, rows: pl.DataFrame) -> Section:
    by_reason = (
        rows.group_by("reason").agg(pl.sum("value")).sort("value", "reason", descending=True)
    )
    parts = "; ".join(f"{reason}, {amount(value, 0)}" for reason, value in by_reason.rows())
    lead = (
        f"{amount(float(rows['value'].sum()), 0)} at cost sits in stock that no planned demand "
        "will use: "
        f"{parts}."
    )
    columns: Columns = {
        "Item": "{item_id}",
        "Where": "{location_id}",
        "Why": "{reason}",
        "Units": amount_of("quantity", 0),
        "Value": amount_of("value"),
    }
    note = (
        "At unit cost. More than will sell means beyond half a year's demand, or the item's "
        "cycle if that is longer."
    )
    return Section(
        "Stock beyond the forecast",
        lead if rows.height else "None, if sales follow the forecast.",
        plan.named(rows),
        columns,
        3,
        note,
    )


def slow_stock(plan: Published, rows: pl.DataFrame) -> Section:
    lead = (
        f"{amount(float(rows['value'].sum()), 0)} at cost sits in {count(rows.height, 'item')} "
        "whose "
        "stock would last over 13 weeks at the pace of their last sales."
    )
    columns: Columns = {
        "Item": "{item_id}",
        "Units": _whole("quantity"),
        "Value": amount_of("value"),
        "Sold": _whole("sold"),
        "In days": "{days}",
        "Weeks\nof stock": lambda row: amount(row["weeks_of_stock"], 0).replace("–", "no end"),
    }
    note = (
        "At all places together, by the books; `crossdock item` has each store. This goes by "
        "sales, whatever the forecast expects."
    )
    return Section(
        "Stock that is hardly moving",
        lead if rows.height else "There is none.",
        plan.named(rows),
        columns,
        1,
        note,
    )


def changes(plan: Published, rows: pl.DataFrame | None) -> Section:
    title = "What changed since the last day's plan"
    if rows is None:
        return Section(title, "No plan of an earlier day reached today.", pl.DataFrame(), {})
    parts = [
        f"{count(some.height, f'{kind} line')} by {float(some['value_change'].sum()):+,.0f} in "
        "value"
        for (kind,), some in rows.sort("kind").group_by("kind", maintain_order=True)
    ]
    lead = f"Against what it had for today, these differ: {' and '.join(parts)}."
    columns: Columns = {
        "Item": "{item_id}",
        "Supplier or store": "{partner_id}",
        "Why": "{why}",
        "Was": lambda row: units(row["old_quantity"]),
        "Is": lambda row: units(row["quantity"]),
        "Value": lambda row: f"{row['value_change'] or 0:+,.0f}",
    }
    return Section(
        title, lead if parts else "Today's orders are as it had them.", plan.named(rows), columns, 3
    )


def weeks(results: Results) -> Section:
    columns: Columns = {
        "Week of": lambda row: (
            f"{row['week']}" + f" ({count(row['days'], 'day')})" * (row["days"] < 7)
        ),
        "Sold,\nunits": _whole("sales"),
        "Lost, units\n(estimate)": _whole("estimated_lost_sales"),
        "Lost, cost\n(estimate)": _whole("estimated_lost_sales_cost"),
        "Avail-\nability": _share("availability"),
        "Stock\nvalue": _whole("stock_value"),
        "Waste\nvalue": _whole("waste_value"),
        "Store\ndeliveries": _whole("deliveries"),
        "Forecast\nerror": _share("forecast_error", 0),
        "Lines\nedited": _whole("lines_edited"),
    }
    note = (
        "Stock is the mean of the planned mornings, by the books, at unit cost. Availability is "
        "sold "
        "÷ (sold + lost). Forecast error adds up each item's miss, for a forecast made before "
        "the week."
    )
    return Section("How the weeks went", _trend(results.weeks), results.weeks, columns, 1, note)


def _trend(weeks: pl.DataFrame) -> str:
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


def losses(plan: Published, results: Results) -> Section:
    columns: Columns = {
        "Item or store": lambda row: row["item_id"] or f"Store {row['store_id']}",
        "Lost, units\n(estimate)": _whole("lost"),
        "Sold": _whole("sold"),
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
        demand = pl.col("sales") + pl.col("estimated_lost_sales").fill_null(0)
        error, bias = judged.select(
            error=pl.col("forecast_error").dot(demand) / demand.sum(),
            bias=pl.sum("forecast") / demand.sum() - 1,
        ).row(0)
        lead = (
            f"Over {count(judged.height, 'week')}, an item's week was missed by {error:.0%} on "
            "average, and "
            f"the total was {abs(bias):.1%} too {'high' if bias > 0 else 'low'}. "
            + (
                f"Forecasts that lean one way: {results.biases.height:,}."
                if results.biases.height
                else "No item or store leans one way yet."
            )
        )
    columns: Columns = {
        "Item or store": lambda row: row["item_id"] or f"Store {row['store_id']}",
        "Is": lambda row: "too high" if row["forecast"] > row["demand"] else "too low",
        "In weeks": "{weeks_that_way} of {weeks}",
        "Forecast": _whole("forecast"),
        "Sold + lost": _whole("demand"),
    }
    return Section("How good the forecast was", lead, plan.named(results.biases), columns, 2)


def suppliers(plan: Published, rows: pl.DataFrame) -> Section:
    columns: Columns = {
        "Supplier": "{supplier_id}",
        "Lines": _whole("lines"),
        "Late": _share("late_share", 0),
        "By days": amount_of("mean_delay_days", 1),
        "Delivered\nof ordered": _share("delivered_share"),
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
        "Planned": lambda row: units(row["planned_quantity"]),
        "Edited": lambda row: units(row["quantity"]),
        "Was to\nlast until": "{until}",
        "Sold\nby then": _whole("sold"),
        "Sales\nsaved": _whole("saved"),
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
    money: Columns = {"Units": _whole("quantity"), "Value": _whole("value")}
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
