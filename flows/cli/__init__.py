"""This is `crossdock`. Its commands import heavy libraries as they run, so it starts quickly."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Any

import typer

from crossdock_core.errors import CrossdockError

from .. import collect_rarely
from . import analysis, data, demo, desk, operations, orders, plans, show
from .output import fail

app = typer.Typer(
    help="Tells a retail chain with a cross-dock warehouse what to order and when.",
    epilog="Exit status: 0 done; 1 failed, nothing changed; 2 wrong call; 3 some groups were held.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # its tracebacks would show local variables
)
_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "To start": (demo.demo, data.template, data.load, data.check, plans.plan),
    "For the planner": (
        operations.status,
        analysis.report,
        desk.item,
        show.show,
        desk.results,
        analysis.what_if,
        orders.explain,
        orders.review,
        orders.edit,
        orders.release,
        operations.accept,
        orders.export,
    ),
    "For the analyst": (plans.solve, analysis.backtest, orders.replay),
    "For the data engineer": (
        data.init,
        operations.serve,
        operations.watch,
        operations.trigger,
        orders.exchange,
    ),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.add_typer(data.db, name="db", rich_help_panel="For the data engineer")


@app.callback(invoke_without_command=True)
def _options(version: bool = typer.Option(False, "--version", help="Print the version.")) -> None:
    if version:
        from importlib.metadata import version as installed

        print(f"crossdock {installed('crossdock')}")
        raise typer.Exit


def main() -> None:
    collect_rarely()
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack some name's letters
    try:
        _run()
    except SystemExit as end:
        # Once Prefect is given up, its threads would hold up a normal exit for minutes.
        server = sys.modules.get("crossdock_flows.prefect_server")
        if server and server.abandoned.is_set():
            sys.stdout.flush()
            os._exit(end.code if isinstance(end.code, int) else 0)
        raise


def _run() -> None:
    command: Any = typer.main.get_command(app)
    _plain_flags(command)
    try:
        command(prog_name="crossdock")
    except CrossdockError as error:
        fail(error, as_json="--json" in sys.argv)


def _plain_flags(command: Any) -> None:
    """Hide the `<bool>` that Typer's help would show beside a flag that takes no value."""
    for parameter in [*command.params, command.get_help_option(typer.Context(command))]:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = " "
    for each in getattr(command, "commands", {}).values():
        _plain_flags(each)
