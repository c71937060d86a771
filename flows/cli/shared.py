"""Options and output that commands have in common."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer
from rich.console import Console
from rich.text import Text

from crossdock_core.errors import CrossdockError, reason_of
from crossdock_core.progress import log

if TYPE_CHECKING:
    from crossdock_core.inputs.settings import Settings

HELD = 3
_LOG_EVERY_SECONDS = 20


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter("write the date as YYYY-MM-DD") from None
    if not 1980 <= day.year <= 2200:
        raise typer.BadParameter("the year must be from 1980 to 2200")
    return day


def date_option(flag: str, help_text: str) -> Any:
    return typer.Option(flag, parser=_day, metavar="YYYY-MM-DD", help=help_text)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
By = Annotated[
    str | None, typer.Option(help="family (default), region, family,region or warehouse.")
]
PlanDate = Annotated[date | None, date_option("--date", "Default: today at each warehouse.")]
Policy = Annotated[str | None, typer.Option(help="common (default) or tailored.")]
Compare = Annotated[
    bool | None,
    typer.Option("--compare", help="Also record the lower bound and the tailored cost."),
]
RunId = Annotated[int | None, typer.Option("--run", help="A run id. Default: the current plan.")]
Groups = Annotated[
    list[str] | None,
    typer.Option("--group", help="A group id, or a warehouse, family or region. Repeatable."),
]
Decimal = Annotated[str | None, typer.Option(help="point or comma, where a file leaves it open.")]
DateOrder = Annotated[
    str | None, typer.Option(help="dmy, mdy or ymd, where a file leaves it open.")
]
Encoding = Annotated[str | None, typer.Option(help="The code page of files that are not Unicode.")]
SalesPeriod = Annotated[
    str | None, typer.Option(help="day, week or month: what a row of sales is the total of.")
]


def settings_with(*folders: Path, **flags: object) -> "Settings":
    from crossdock_core.inputs.settings import load_settings

    return load_settings(*folders, **flags)


def print_json(document: object) -> None:
    def plain(value: Any) -> object:
        return value.to_dicts() if hasattr(value, "to_dicts") else value.isoformat()

    print(json.dumps(document, default=plain, allow_nan=False))


def exit_with_json(document: object) -> NoReturn:
    print_json(document)
    raise typer.Exit


def remark(text: str) -> None:
    """To standard error, where it stays out of JSON and pipes."""
    print(text, file=sys.stderr, flush=True)


def fail(error: CrossdockError, as_json: bool) -> NoReturn:
    remark(reason_of(error))
    if as_json:
        print_json({"error": reason_of(error)})
    sys.exit(error.exit_status)


@contextmanager
def working() -> Iterator[None]:
    """Show progress: as a spinner on a terminal, and otherwise as an occasional line."""
    console = Console(stderr=True)

    class Handler(logging.Handler):
        last_line = time.monotonic()

        def emit(self, record: logging.LogRecord) -> None:
            status.update(Text(record.getMessage()))
            is_due = (
                not console.is_terminal and time.monotonic() > self.last_line + _LOG_EVERY_SECONDS
            )
            if record.levelno > logging.INFO or is_due:
                console.print(Text(record.getMessage()), soft_wrap=True)
                self.last_line = time.monotonic()

    handler = Handler()
    log.setLevel(logging.INFO)
    log.propagate = False
    log.addHandler(handler)
    try:
        with console.status("Starting") as status:
            yield
    finally:
        log.removeHandler(handler)
