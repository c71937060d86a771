"""`crossdock show` prints what has been published."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option

from crossdock_core.errors import UsageError
from crossdock_core.report.terminal import MOST_ROWS, Columns, listing, say

from .options import Groups, Json, RunId, settings_with
from .output import exit_with_json, working

if TYPE_CHECKING:
    from crossdock_core.db.published import Published


def show(
    run: RunId = None,
    group: Groups = None,
    against: Annotated[int | None, Option(help="Compare with this earlier run.")] = None,
    orders: Annotated[bool, Option("--orders", help="List the orders.")] = False,
    runs: Annotated[bool, Option("--runs", help="List the latest runs.")] = False,
    shortages: Annotated[
        bool, Option("--shortages", help="What will run out, and its cost.")
    ] = False,
    excess: Annotated[bool, Option("--excess", help="Stock that will not sell.")] = False,
    changes: Annotated[
        bool, Option("--changes", help="Today's lines against yesterday's plan.")
    ] = False,
    supplier: Annotated[
        str | None, Option(metavar="ID", help="Its record, and its next 13 weeks.")
    ] = None,
    json: Json = False,
) -> None:
    """Show the plan: its schedules, orders, shortages, excess or changes, or one supplier."""
    from crossdock_core.db.published import published
    from crossdock_core.report import order_tables, plan_tables

    lists = {"shortages": shortages, "excess": excess, "changes": changes}
    if sum([*lists.values(), orders, runs, against is not None, supplier is not None]) > 1:
        raise UsageError("Show one thing at a time.")
    if (any(lists.values()) or supplier is not None) and run is not None:
        raise UsageError("That is kept for the current plan only. Leave out --run.")
    if supplier is not None:
        _show_supplier(supplier, group or (), json)
        return
    if runs:
        _show_runs(json)
        return
    with published(settings_with(), run, group or ()) as plan:
        if any(lists.values()):
            _show_list(plan, next(name for name in lists if lists[name]), json)
        elif orders:
            headers = plan.current("order_headers")
            if json:
                exit_with_json({"run": plan.run, "orders": headers})
            say(f"{plan.title}: {order_tables.tally(headers)}.")
            order_tables.show_orders(plan.named(headers))
        elif against is not None:
            differences = plan.changes_since(against)
            if json:
                exit_with_json({"run": plan.run, "against": against, "changes": differences})
            say(f"{plan.title}. Groups that differ from run {against}: {differences.height:,}.")
            if differences.height:
                plan_tables.show_differences(differences)
        else:
            if json:
                exit_with_json({"run": plan.run, **vars(plan.solution)})
            say(f"{plan.title}: {plan.run['status']}.")
            plan_tables.show_solution(plan.named_solution)


def _show_list(plan: "Published", name: str, as_json: bool) -> None:
    from crossdock_core.desk.changes import changed_lines
    from crossdock_core.desk.results import slow_stock
    from crossdock_core.report import desk_tables

    lists: dict[str, object]  # by their JSON keys, which also name their sections
    if name == "excess":
        lists = {name: plan.excess(), "slow_stock": slow_stock(plan)}
    else:
        lists = {name: changed_lines(plan) if name == "changes" else plan.shortages()}
    if as_json:
        exit_with_json({"run": plan.run, **lists})
    say(f"{plan.title}.")
    for each, rows in lists.items():
        getattr(desk_tables, each)(plan, rows).show()


def _show_supplier(supplier_id: str, groups: Sequence[str], as_json: bool) -> None:
    from crossdock_core.desk.outlooks import supplier_weeks
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.report import result_tables

    with revisit(settings_with(), groups=groups) as current:
        with working():
            plan, rows = current.plan, supplier_weeks(current, supplier_id)
        record = plan.current("supplier_performance").filter(supplier_id=supplier_id)
        if as_json:
            exit_with_json({"supplier_forecast": rows, "supplier_performance": record})
        say(f"{plan.title}.")
        rows = plan.named(rows)
        name = rows["supplier_id"][0] if rows.height else supplier_id
        for section in result_tables.supplier_weeks(name, rows):
            section.show()
        result_tables.suppliers(plan, record).show()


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
