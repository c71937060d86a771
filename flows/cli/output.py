"""Commands share these ways to print JSON, remarks, failures and progress."""

import json
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from rich.console import Console
from rich.text import Text

from crossdock_core.errors import CrossdockError, reason_of
from crossdock_core.progress import log

HELD = 3
_LOG_EVERY_SECONDS = 20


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
