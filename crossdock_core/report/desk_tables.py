"""This morning's list, and the sections on stock and orders, for the terminal and the page."""

import polars as pl

from crossdock_core.db.published import Published
from crossdock_core.desk.results import SLOW_WEEKS
from crossdock_core.desk.to_do import Morning
from crossdock_core.report.sections import Section, units_of, whole_of
from crossdock_core.report.terminal import Columns, amount_of, say
from crossdock_core.report.words import amount, count


def release_sentence(morning: Morning) -> str:
    parts = [
        count(orders, kind) + (f" worth {amount(value, 0)}" if value else "")
        for kind, orders, value in morning.orders.rows()
    ]
    shelves = f" Shelves to count: {morning.shelves_to_count:,}." * bool(morning.shelves_to_count)
    if not parts:
        return f"No order waits for release today.{shelves}"
    return f"To release today: {' and '.join(parts)}.{shelves}"


def to_do_entries(to_do: pl.DataFrame) -> list[tuple[str, str]]:
    """Give each entry's heading, and what to do about its dearest case."""
    entries = []
    for what, cases, at_stake, example, message in to_do.rows():
        heading = what[0].upper() + what[1:]
        if cases > 1:
            heading += f", {cases:,} cases"
        if at_stake:
            heading += f", {amount(at_stake, 0)} at stake"
        if example:
            message = f"{'The dearest is ' if cases > 1 else ''}{example}: {message}"
        entries.append((f"{heading}.", message))
    return entries


def show_morning(morning: Morning) -> None:
    say(f"\n{release_sentence(morning)}", "bold")
    if morning.to_do.is_empty():
        say("Nothing else needs a person.")
    for number, (heading, text) in enumerate(to_do_entries(morning.to_do), start=1):
        say(f"{number}. {heading}", "yellow")
        say(f"   {text}")


def _total(rows: pl.DataFrame, name: str) -> str:
    return amount(float(rows[name].sum()), 0)


def shortages(plan: Published, rows: pl.DataFrame) -> Section:
    rows = rows.filter(pl.col("quantity") >= 0.05)
    lead = "No store is expected to run out before supply can reach it."
    if rows.height:
        lead = (
            f"{count(rows['item_id'].n_unique(), 'item')} will run out on {rows.height:,} shelves, "
            f"which loses {_total(rows, 'quantity')} units of sales, at a cost of "
            f"{_total(rows, 'cost')}."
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
    lead = "None, if sales follow the forecast."
    if rows.height:
        total = _total(rows, "value")
        lead = f"{total} at cost sits in stock that no planned demand will use: {parts}."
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
    return Section("Stock beyond the forecast", lead, plan.named(rows), columns, 3, note)


def slow_stock(plan: Published, rows: pl.DataFrame) -> Section:
    lead = "There is none."
    if rows.height:
        lead = (
            f"{_total(rows, 'value')} at cost sits in {count(rows.height, 'item')} whose stock "
            f"would last over {SLOW_WEEKS} weeks at the pace of their last sales."
        )
    columns: Columns = {
        "Item": "{item_id}",
        "Units": whole_of("quantity"),
        "Value": amount_of("value"),
        "Sold": whole_of("sold"),
        "In days": "{days}",
        "Weeks\nof stock": lambda row: amount(row["weeks_of_stock"], 0).replace("–", "no end"),
    }
    note = (
        "At all places together, by the books; `crossdock item` has each store. This goes by "
        "sales, whatever the forecast expects."
    )
    return Section("Stock that is hardly moving", lead, plan.named(rows), columns, 1, note)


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
        "Was": units_of("old_quantity"),
        "Is": units_of("quantity"),
        "Value": lambda row: f"{row['value_change'] or 0:+,.0f}",
    }
    return Section(
        title, lead if parts else "Today's orders are as it had them.", plan.named(rows), columns, 3
    )
