"""`crossdock show`: what has been published."""

from typing import TYPE_CHECKING, Annotated

import typer

from .shared import Groups, Json, RunId, exit_with_json, settings_with

if TYPE_CHECKING:
    from crossdock_core.db.published import Published


def show(
    run: RunId = None,
    group: Groups = None,
    against: Annotated[int | None, typer.Option(help="Compare with this earlier run.")] = None,
    orders: Annotated[bool, typer.Option("--orders", help="List the orders.")] = False,
    runs: Annotated[bool, typer.Option("--runs", help="List the latest runs.")] = False,
    json: Json = False,
) -> None:
    """Show a published run, or compare two."""
    from crossdock_core.db.published import published

    if runs:
        _show_runs(json)
        return
    with published(settings_with(), run, group or ()) as result:
        if orders:
            _show_orders(result, json)
        elif against is not None:
            _show_changes(result, against, json)
        else:
            _show_plan(result, json)


def _show_plan(plan: "Published", as_json: bool) -> None:
    from crossdock_core.report import terminal

    if as_json:
        exit_with_json({"run": plan.run, **vars(plan.solution)})
    terminal.say(f"{plan.title}: {plan.run['status']}.")
    terminal.show_solution(plan.solution)


def _show_orders(plan: "Published", as_json: bool) -> None:
    from crossdock_core.report import order_tables, terminal

    headers = plan.current("order_headers")
    if as_json:
        exit_with_json({"run": plan.run, "orders": headers})
    terminal.say(f"{plan.title}: {order_tables.tally(headers)}.")
    order_tables.show_orders(headers)


def _show_changes(plan: "Published", against: int, as_json: bool) -> None:
    from crossdock_core.report import terminal

    changes = plan.changes_since(against)
    if as_json:
        exit_with_json({"run": plan.run, "against": against, "changes": changes})
    terminal.say(f"{plan.title}. Groups that differ from run {against}: {changes.height:,}.")
    if changes.height:
        terminal.show_differences(changes)


def _show_runs(as_json: bool) -> None:
    from crossdock_core.db.connection import Database
    from crossdock_core.db.migrate import require_current
    from crossdock_core.report import terminal

    with require_current(Database.of(settings_with())).reading() as connection:
        runs = connection.frame("recent_runs", most=terminal.MOST_ROWS)
    if as_json:
        exit_with_json({"runs": runs})
    rows = (
        (
            r["run_id"],
            r["plan_date"],
            r["status"],
            r["trigger"],
            f"{r['started_at']:%F %T}",
            r["message"] or "",
        )
        for r in runs.to_dicts()
    )
    terminal.table(["Run", "Plan date", "Status", "Trigger", "Started (UTC)", ""], rows, 6)
