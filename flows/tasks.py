"""A run becomes Prefect tasks, one for each stage of `crossdock_core/pipeline/stages.py`.

Tasks read passwords from their own settings, and hand Prefect only ids and summaries.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from threading import Lock
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.snapshot import Databases
from crossdock_core.db.run.archive import finish
from crossdock_core.db.run.outcome import Outcome
from crossdock_core.db.run.request import Job, Request
from crossdock_core.db.run.run import Run, open_run
from crossdock_core.db.run.workers import Reply, Task, Worker, plan_batches
from crossdock_core.errors import TransientError, UsageError, reason_of
from crossdock_core.inputs.settings import Settings, load_settings
from crossdock_core.progress import P, Rows, StageRunner, StageSummary, progress

T = TypeVar("T")
RETRY_SECONDS = [2.0, 10.0, 30.0, 60.0]
_lock = Lock()
_latest: dict[tuple[object, ...], Worker] = {}  # a Dask process's own, for one run at a time


def retried(work: Callable[[], T]) -> T:
    for seconds in RETRY_SECONDS:
        try:
            return work()
        except TransientError as error:
            progress(f"Trying again: {error}")
            get_run_logger().warning("Trying again in %g s: %s", seconds, reason_of(error))
            time.sleep(seconds)
    return work()


def plan_and_publish(settings: Settings, request: Request) -> Outcome:
    """Prepare, run the pipeline on each batch, and publish them all in one transaction."""
    with open_run(settings, request, StagesAsTasks()) as run:
        if sum(map(len, run.batches[1])) == 1 and not settings.dask_address:
            return finish(run, plan_batches(run))  # the UI then shows every stage at once
        with _task_runner(settings) as runner:
            return finish(run, plan_batches(run, partial(_submit, run, runner)))


def _submit(
    run: Run, runner: TaskRunner[Any], worker: Worker, tasks: Sequence[Task]
) -> Iterator[Reply]:
    # Threads share this process's worker. One on Dask is made there, and keeps its own batches.
    is_remote, futures = bool(run.settings.dask_address), []
    for each in tasks:
        with _same_worker(runner, each.number) if is_remote and each.report else nullcontext():
            # A function hides its contents, as Prefect and Dask both take collections apart.
            work = partial(_do, each, None if is_remote else worker)
            futures.append(runner.submit(plan_batch, {"number": each.number, "work": work}))
    _ = run.context.strays  # looked for while the batches work
    return (future.result() for future in futures)


@task(
    name="plan-batch", task_run_name="batch {number}", cache_policy=NO_CACHE, persist_result=False
)
def plan_batch(number: int, work: Callable[[], Reply]) -> Reply:
    """Take one batch through its next stages."""
    return work()


def _do(task: Task, worker: Worker | None) -> Reply:
    job, settings = task.job, load_settings()
    own = Database.of(settings) if settings.database_url else Database(job.database_address)
    settings = settings.model_copy(update={"inputs": job.snapshot.mappings})
    databases = Databases(own, Database.source_of(settings))
    return (worker or _worker_here(job)).do(task, databases, StagesAsTasks())


class StagesAsTasks(StageRunner):
    """A stage's frames stay in this process. Its task gets the last summary, and gives its own."""

    def __call__(self, stage: Callable[P, Rows], /, *args: P.args, **kwargs: P.kwargs) -> Rows:
        # Prefect keeps a task alive, so the frames pass through lists that are emptied.
        calls, results = [partial(super().__call__, stage, *args, **kwargs)], []
        name = stage.__name__

        @task(
            name=name,
            task_run_name=name,
            description=stage.__doc__,
            cache_policy=NO_CACHE,
            persist_result=False,
        )
        def run_stage(after: list[StageSummary]) -> StageSummary:
            results.append(calls.pop()())
            summary = self.summaries[-1]
            label = f"{name}: {summary.rows:,} {'row' if summary.rows == 1 else 'rows'}"
            get_run_logger().info("%s in %.2f s.", label, summary.seconds)
            if context := TaskRunContext.get():
                context.task_run.name = label
            return summary

        run_stage(self.summaries[-1:])
        return results.pop()


def _task_runner(settings: Settings) -> TaskRunner[Any]:
    if not settings.dask_address:
        return ThreadPoolTaskRunner(max_workers=settings.parallel_batches)
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise UsageError("dask_address needs Crossdock's `dask` extra. Install it.") from None
    return DaskTaskRunner(address=settings.dask_address)


def _same_worker(runner: Any, batch: int) -> AbstractContextManager[None]:
    """Send a batch's steps to one worker while that lasts, as any other would start it again."""
    from dask.base import annotate

    threads = [
        name for name, count in sorted(runner.client.nthreads().items()) for _ in range(count)
    ]
    chosen = threads[batch % len(threads) :][:1] if threads else None
    return annotate(workers=chosen, allow_other_workers=bool(chosen))


def _worker_here(job: Job) -> Worker:
    run = job.database_address, job.run_id, job.snapshot.own_id
    with _lock:
        if run not in _latest:
            _latest.clear()
            _latest[run] = Worker(None)
        return _latest[run]
