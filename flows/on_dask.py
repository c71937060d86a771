"""Batches can run on Dask workers. One that waits between stages does so on its worker's disk."""

from contextlib import AbstractContextManager
from threading import Lock
from typing import Any

from prefect.task_runners import TaskRunner

from crossdock_core.db.run.request import Job
from crossdock_core.db.run.workers import Worker
from crossdock_core.errors import UsageError

_lock = Lock()
_latest: dict[tuple[object, ...], Worker] = {}  # a worker's own, for one run at a time


def dask_runner(address: str) -> TaskRunner[Any]:
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise UsageError("dask_address needs Crossdock's `dask` extra. Install it.") from None
    return DaskTaskRunner(address=address)


def same_worker(runner: Any, batch: int) -> AbstractContextManager[None]:
    """Send a batch's steps to one worker while that lasts, as any other would start it again."""
    from dask.base import annotate

    threads = [
        name for name, count in sorted(runner.client.nthreads().items()) for _ in range(count)
    ]
    chosen = threads[batch % len(threads) :][:1] if threads else None
    return annotate(workers=chosen, allow_other_workers=bool(chosen))


def worker_here(job: Job) -> Worker:
    run = job.database_address, job.run_id, job.snapshot.own_id
    with _lock:
        if run not in _latest:
            _latest.clear()
            _latest[run] = Worker(None)
        return _latest[run]
