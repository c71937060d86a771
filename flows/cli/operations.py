"""These commands run Crossdock unattended, and say how it is doing."""

import signal
import threading
from datetime import date, datetime, timedelta
from typing import Annotated

from typer import Argument, Exit

from crossdock_core.errors import UsageError
from crossdock_core.report import words
from crossdock_core.report.terminal import MOST_ROWS, say, say_rest, table

from .options import Json, settings_with
from .output import HELD, exit_with_json


def _log(line: str) -> None:
    print(f"{datetime.now():%F %T} {line}", flush=True)


def serve() -> None:
    """Run the nightly and on-change deployments on this host, until stopped."""
    from crossdock_core.db.connection import Database
    from crossdock_core.db.migrate import migrate

    from ..prefect_server import prefect_server

    settings = settings_with()
    migrate(Database.of(settings))
    with prefect_server(settings.prefect_port) as url:
        from ..serve import serve as serve_deployments

        ready = (
            f"Serving: nightly at '{settings.nightly_cron}' ({settings.timezone}) and after "
            f"changes. Prefect is at {url.rpartition('@')[2].removesuffix('/api')}. Ctrl-C stops."
        )
        serve_deployments(settings, _log, ready)
    _log("Stopped.")


def watch() -> None:
    """Only watch for changes, where a Prefect worker runs the deployments."""
    from ..prefect_server import quieten

    quieten()
    from prefect.settings import get_current_settings

    from ..watch import Watcher

    if not get_current_settings().api.url:
        raise UsageError("Set PREFECT_API_URL, or use `crossdock serve`, which starts Prefect.")
    watcher = Watcher(settings_with(), _log)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _log("Watching for changes.")
    try:
        watcher.run(threading.Event())
    except KeyboardInterrupt:
        _log("Stopped.")


def trigger(json: Json = False) -> None:
    """Announce that the inputs have changed."""
    from crossdock_core.db.migrate import current_database
    from crossdock_core.desk.operations import announce

    announce(current_database(settings_with()), "trigger")
    if json:
        exit_with_json({"announced": True})
    print("Announced. `crossdock serve` replans what has changed, as does `plan --changed`.")


def accept(
    groups: Annotated[list[str] | None, Argument(help="Default: all such groups.")] = None,
    json: Json = False,
) -> None:
    """Let a held jump or drop in demand through."""
    from crossdock_core.desk.operations import accept_jumps

    accepted = accept_jumps(settings_with(), groups or ())
    if json:
        exit_with_json({"accepted": accepted})
    table(["Accepted", "Demand a year"], ((g, words.amount(d)) for g, d in accepted.rows()))
    say("\n`crossdock serve` now replans them; otherwise run `crossdock plan --changed`.")


def status(json: Json = False) -> None:
    """Say what needs you today. Exits 1 if the plan is stale, and 3 if groups are held."""
    from crossdock_core.desk import operations
    from crossdock_core.desk.to_do import Morning
    from crossdock_core.report.desk_tables import show_morning

    state = operations.status(settings_with())
    exit_status = 1 if state["is_stale"] else HELD if state["held"].height else 0
    if json:
        exit_with_json(state, exit_status)
    held, latest = state["held"], state["latest_run"]
    say(
        f"{'Stale' if state['is_stale'] else 'Fresh'}: run {state['run_id']} for "
        f"{state['plan_date']} was published {state['age_hours']:,.1f} hours ago, with "
        f"{words.count(state['groups'], 'group')}.",
        "bold",
    )
    for reason in state["stale_because"]:
        say(f"{reason} Run `crossdock plan`, and check that `crossdock serve` is up.", "red")
    if state["plan_date"] > date.today() + timedelta(1):
        say(
            "Its date lies ahead, so nightly runs are skipped until then or `plan --force`.",
            "yellow",
        )
    if latest["run_id"] != state["run_id"]:
        say(f"Since then, run {latest['run_id']}: {latest['status']}. {latest['message'] or ''}")
    if state["changes_waiting"]:
        since = state["changes_waiting_since"]
        say(f"Changes to the inputs have waited for a run since {since:%F %T} UTC.")
    for group in held.head(MOST_ROWS).to_dicts():
        until = group["orders_until"]
        orders = f"Its orders run out after {until}" if until else "It has no orders"
        say(f"Held: {group['group_id']}. {orders}. {words.place(group)}: {group['message']}", "red")
    say_rest(held, "held group")
    show_morning(
        Morning(*(state[key] for key in ("to_release", "shelves_to_count", "to_do", "attention")))
    )
    say("\n`crossdock review` writes these as a workbook, and `crossdock report` as a page.", "dim")
    raise Exit(exit_status)
