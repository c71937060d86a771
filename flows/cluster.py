"""A Dask cluster is checked before a run takes its lock, and watched while it has the batches."""

import ipaddress
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from hashlib import blake2b
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from prefect.settings import get_current_settings

import crossdock_core
from crossdock_core.errors import CrossdockError, TransientError, UsageError

PATIENCE_SECONDS = 20.0  # for the scheduler to answer, and for it to have a worker


@cache
def code_version() -> str:
    """Give a digest of the code that plans, which differs even if a version's number does not."""
    files = sorted(Path(crossdock_core.__file__).parent.rglob("*.py"))
    return blake2b(b"".join(file.read_bytes() for file in files), digest_size=8).hexdigest()


def is_loopback(address: str) -> bool:
    host = urlsplit(address if "//" in address else f"//{address}").hostname or "localhost"
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def refuse_unreachable_prefect(address: str, prefect_url: str) -> None:
    if is_loopback(prefect_url) and not is_loopback(address):
        raise UsageError(
            "dask_address is on another host, whose workers cannot reach a Prefect on loopback. "
            "Set PREFECT_API_URL to an address that they can reach."
        )


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yield a task runner whose scheduler has workers, all with this very Crossdock."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise UsageError("dask_address needs Crossdock's `dask` extra. Install it.") from None
    refuse_unreachable_prefect(address, get_current_settings().api.url or "")
    with DaskTaskRunner(address=address, client_kwargs={"timeout": PATIENCE_SECONDS}) as runner:
        _await_workers(runner)
        versions = runner.client.run(code_version, on_error="return")
        for worker in (name for name, theirs in versions.items() if theirs != code_version()):
            raise other_version(f"The Dask worker at {worker}")
        yield runner


def other_version(who: str) -> CrossdockError:
    return CrossdockError(f"{who} has another version of Crossdock. Install the planner's there.")


def _await_workers(runner: Any) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    try:
        while not runner.client.nthreads():
            if time.monotonic() > deadline:
                raise TransientError(
                    "The Dask scheduler has no worker. Start one, or unset dask_address."
                )
            time.sleep(0.2)
    except (OSError, RuntimeError):
        raise _lost() from None


def _lost() -> TransientError:
    return TransientError("The Dask scheduler does not answer. Start it, or check dask_address.")


def replies(
    runner: Any, submits: Sequence[tuple[int, Callable[[], Any]]], most: int
) -> Iterator[Any]:
    """Yield the replies of some batches in order, with no more than `most` in progress.

    `submits` has each batch's number and the function that submits it. A batch's steps go to the
    same worker for as long as that lives, since any other would have to start the batch again.
    """
    from dask.base import annotate

    running: deque[Any] = deque()
    for batch, submit in submits:
        if len(running) == most:
            yield _reply(runner, running.popleft())
        _await_workers(runner)
        threads = [
            name for name, count in sorted(runner.client.nthreads().items()) for _ in range(count)
        ]
        with annotate(
            workers=threads[batch % max(len(threads), 1) :][:1], allow_other_workers=True
        ):
            running.append(submit())
    while running:
        yield _reply(runner, running.popleft())


def _reply(runner: Any, future: Any) -> Any:
    while not future.wrapped_future.done():
        future.wait(2)
        _await_workers(runner)
    if future.wrapped_future.cancelled():
        raise _lost()
    return future.result()
