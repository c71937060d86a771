"""`crossdock show` prints what has been published."""

from typing import Annotated

from typer import Option

from crossdock_core.report.terminal import MOST_ROWS, Columns, listing, say

from .options import Groups, Json, RunId, settings_with
from .output import exit_with_json


def show(
    run: RunId = None,
    group: Groups = None,
    against: Annotated[int | None, Option(help="Compare with this earlier run.")] = None,
    orders: Annotated[bool, Option("--orders", help="List the orders.")] = False,
    runs: Annotated[bool, Option("--runs", help="List the latest runs.")] = False,
    json: Json = False,
) -> None:
    """Show a published run, or compare two."""
    from crossdock_core.db.published import published
    from crossdock_core.report import order_tables, plan_tables

    if runs:
        _show_runs(json)
        return
    with published(settings_with(), run, group or ()) as plan:
        if orders:
            headers = plan.current("order_headers")
            if json:
                exit_with_json({"run": plan.run, "orders": headers})
            say(f"{plan.title}: {order_tables.tally(headers)}.")
            order_tables.show_orders(headers)
        elif against is not None:
            changes = plan.changes_since(against)
            if json:
                exit_with_json({"run": plan.run, "against": against, "changes": changes})
            say(f"{plan.title}. Groups that differ from run {against}: {changes.height:,}.")
            if changes.height:
                plan_tables.show_differences(changes)
        else:
            if json:
                exit_with_json({"run": plan.run, **vars(plan.solution)})
            say(f"{plan.title}: {plan.run['status']}.")
            plan_tables.show_solution(plan.solution)


def _show_runs(as_json: bool) -> None:
    from crossdock_core.db.migrate import current_database

    with current_database(settings_with()).reading() as connection:
        runs = connection.frame("recent_runs", most=MOST_ROWS)
    if as_json:
        exit_with_json({"runs": runs})
    columns: Columns = {
        "Run": "{run_id}",
        "Plan date": "{plan_date}",
        "Status": "{status}",
        "Trigger": "{trigger}",
        "Started (UTC)": "{started_at:%F %T}",
        "": lambda run: run["message"] or "",
    }
    listing(runs, None, columns, text_columns=6)
