"""This runs the plan flow for a person who is waiting, and never keeps them waiting for Prefect."""

import contextvars
import threading
from concurrent.futures import Future, wait
from typing import TYPE_CHECKING, Any

from crossdock_core.errors import CrossdockError, reason_of
from crossdock_core.progress import log

from .prefect_server import abandoned, is_reachable, prefect_server

if TYPE_CHECKING:
    from crossdock_core.db.run.outcome import Outcome

PATIENCE_SECONDS = 3


def run_plan_flow(parameters: dict[str, Any]) -> "Outcome":
    """Run the flow in a thread, which can be left behind if Prefect stops answering."""
    with prefect_server():
        from .plan import on_published, plan

        published: list[Outcome] = []
        on_published.set(published.append)
        ended: Future[object] = Future()

        def run() -> None:
            try:
                ended.set_result(plan(**parameters))
            except BaseException as error:
                ended.set_exception(error)

        threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
        try:
            while wait([ended], PATIENCE_SECONDS).not_done and (not published or is_reachable()):
                pass
        except KeyboardInterrupt:
            abandoned.set()  # the run dies with the process, which undoes it
            raise
        error = ended.exception() if ended.done() else None
        if ended.done() and not error:
            return published[0]
        if error and not published and (isinstance(error, CrossdockError) or is_reachable()):
            raise error
        abandoned.set()
        if not published:
            raise CrossdockError("Prefect went away before the run could publish. Nothing changed.")
        log.warning(
            "The plan is published, but Prefect could not be told (%s), so it may show this run "
            "as running, and may have sent no notification.",
            reason_of(error) if error else "it does not answer",
        )
        return published[0]
