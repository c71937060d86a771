"""These commands make plans."""

from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from crossdock_core.errors import CrossdockError, reason_of
from crossdock_core.report import words
from crossdock_core.report.terminal import say

from .options import By, DateOrder, Decimal, Encoding, Json, PlanDate, SalesPeriod, settings_with
from .output import HELD, exit_with_json, remark, working

if TYPE_CHECKING:
    from crossdock_core.db.run.outcome import Outcome

KINDS = ("purchase", "transfer")
Policy = Annotated[str | None, Option(help="common (default) or tailored.")]
Compare = Annotated[
    bool | None, Option("--compare", help="Also record the lower bound and the tailored cost.")
]


def plan(
    by: By = None,
    date: PlanDate = None,
    policy: Policy = None,
    horizon_days: Annotated[
        int | None, Option(help="Days of orders. Default: 14; 0 leaves the orders alone.")
    ] = None,
    changed: Annotated[bool, Option("--changed", help="Only groups with new inputs.")] = False,
    compare: Compare = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Compute, but write nothing.")] = False,
    force: Annotated[bool, Option("--force", help="Replace a plan for a later date.")] = False,
    json: Json = False,
) -> None:
    """Plan from the database, and publish schedules and orders."""
    from crossdock_core.db.connection import Database
    from crossdock_core.db.migrate import migrate
    from crossdock_core.db.run.request import Request
    from crossdock_core.db.run.workers import run_here

    from ..attended import run_plan_flow

    flags = {"by": by, "policy": policy, "horizon_days": horizon_days, "compare": compare}
    settings = settings_with(**flags)
    with working():
        if dry_run:
            outcome = run_here(settings, Request(date, changed, dry_run=True))
        else:
            # A wrong password or address is told at once, not after the flow's retries.
            migrate(Database.of(settings))
            if source := Database.source_of(settings):
                with source.transaction():
                    pass
            outcome = run_plan_flow({"plan_date": date, "changed": changed, "force": force} | flags)
    status = HELD if outcome.held else 0
    if json:
        exit_with_json(_outcome_document(outcome), status)
    _show_outcome(outcome)
    raise Exit(status)


def solve(
    folder: Annotated[Path, Argument(help="A folder of input files, or a workbook.")],
    by: By = None,
    date: PlanDate = None,
    policy: Policy = None,
    horizon_days: Annotated[int, Option(help="Days of orders; by default, none.")] = 0,
    compare: Compare = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    sales_period: SalesPeriod = None,
    json: Json = False,
) -> None:
    """Policies, schedules and orders straight from files, with no database and no Prefect."""
    from crossdock_core.inputs.files.read import read_files
    from crossdock_core.pipeline.solution import ORDER_FRAMES, solve_source
    from crossdock_core.report import order_tables, plan_tables

    settings = settings_with(
        folder,
        sales_period=sales_period,
        by=by,
        policy=policy,
        horizon_days=horizon_days,
        compare=compare,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
    )
    with working():
        files = read_files([folder], settings)
        try:
            rules = settings.rules_without_database(None)
            solution = solve_source(files.as_source(), rules, date or datetime.now(UTC))
        except CrossdockError as error:
            raise type(error)("\n".join([reason_of(error), *files.notes])) from None
    for note in files.notes:
        remark(f"Note: {note}")
    status = HELD if solution.held_groups else 0
    if json:
        orders = {name: getattr(solution, name) for name in ORDER_FRAMES if horizon_days}
        exit_with_json(vars(solution) | orders, status)
    plan_tables.show_solution(solution)
    if horizon_days:
        order_tables.show_order_lines(solution)
    raise Exit(status)


def _show_outcome(outcome: "Outcome") -> None:
    from crossdock_core.report import findings, plan_tables

    say(outcome.headline, "bold")
    if outcome.policies.height:
        plan_tables.show_policies(outcome.policies)
    findings.show_findings(outcome.findings)
    say()
    if outcome.held:
        say(f"Held, with their last good plan if they have one: {words.some(outcome.held, 10)}.")
    if outcome.rules.horizon_days and outcome.policies.height:
        orders = (words.count(int(outcome.groups[f"{kind}s"].sum()), kind) for kind in KINDS)
        days = words.count(outcome.rules.horizon_days, "day")
        say(f"Planned for {days}: {' and '.join(orders)}.")
    if outcome.released:
        say(f"Released {words.count(outcome.released, 'order')}.")
    if outcome.due:
        say(
            f"Due today: {words.count(outcome.due, 'order')}. See them with `crossdock release "
            "--dry-run`, and send them with `crossdock release`."
        )
    if outcome.run_id is None:
        say("Nothing was written.")


def _outcome_document(outcome: "Outcome") -> dict[str, Any]:
    """Return the JSON of `plan`, whose `stage_seconds` sums the `stages` under names of its own."""
    names = dict.fromkeys(("prepare", "extract", "validate"), "extract and validate")
    ordering = ("recall", "project_stock", "draft_purchases", "draft_transfers", "place_orders")
    names |= dict.fromkeys(ordering, "order")
    names |= {"write": "stage", "write_schedules": "stage", "publish": "publish"}
    seconds: Counter[str] = Counter()
    for each in outcome.stages:
        seconds.update({names.get(each.stage, "aggregate and solve"): each.seconds})
    return (
        {name: getattr(outcome, name) for name in ("run_id", "status", "plan_date")}
        | {name: outcome.having(name) for name in ("planned", "unchanged", "held")}
        | {"policies": outcome.policies, "findings": outcome.findings}
        | {f"{kind}s": int(outcome.groups[f"{kind}s"].sum()) for kind in KINDS}
        | {"released": outcome.released, "due": outcome.due}
        | {"stage_seconds": seconds, "stages": [vars(each) for each in outcome.stages]}
    )
