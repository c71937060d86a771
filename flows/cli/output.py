"""Commands share these ways to print JSON, remarks, failures and progress."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

from rich.console import Console
from rich.text import Text

from crossdock_core.errors import CrossdockError, reason_of
from crossdock_core.progress import log

HELD = 3
_LOG_EVERY_SECONDS = 20
Result = TypeVar("Result")


def exit_with_json(document: object, status: int = 0) -> NoReturn:
    def plain(value: Any) -> object:
        return value.to_dicts() if hasattr(value, "to_dicts") else value.isoformat()

    print(json.dumps(document, default=plain, allow_nan=False))
    sys.exit(status)


def remark(text: str) -> None:
    """Print to standard error, where the text stays out of JSON and pipes."""
    print(text, file=sys.stderr, flush=True)


def fail(error: CrossdockError, as_json: bool) -> NoReturn:
    remark(reason_of(error))
    if as_json:
        exit_with_json({"error": reason_of(error)}, error.exit_status)
    sys.exit(error.exit_status)


@contextmanager
def working() -> Iterator[None]:
    """Show progress: as a spinner on a terminal, and otherwise as an occasional line."""
    console = Console(stderr=True)

    class Handler(logging.Handler):
        last_line = time.monotonic()

        def emit(self, record: logging.LogRecord) -> None:
            status.update(Text(record.getMessage()))
            is_due = time.monotonic() > self.last_line + _LOG_EVERY_SECONDS
            if record.levelno > logging.INFO or (is_due and not console.is_terminal):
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


class _UnconfirmedError(Exception):
    """This rolls the work back, so that no lock is held while a person thinks."""


def confirmed(
    work: Callable[[Callable[[list[str]], None]], Result], yes: bool, way_back: str
) -> tuple[Result, list[str]]:
    """Run `work`, which may warn before it commits. Print its warnings, and return them too.

    At a terminal and without `yes`, a warning rolls the work back, and the user is asked whether
    to do it again. `way_back` is printed after the warnings, and says how to undo the work."""
    warnings: list[str] = []
    must_ask = not yes and all(stream and stream.isatty() for stream in (sys.stdin, sys.stderr))

    def warn(more: list[str]) -> None:
        if more and must_ask:
            raise _UnconfirmedError(*more)
        warnings.extend(more)

    try:
        with working():
            result = work(warn)
    except _UnconfirmedError as doubts:
        print(*doubts.args, "Go on? [y/N] ", sep="\n", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise CrossdockError("Nothing was changed.") from None
        return confirmed(work, True, way_back)
    if warnings:
        remark("".join(f"Warning: {warning}\n" for warning in warnings) + way_back)
    return result, warnings
