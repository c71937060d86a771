"""A run becomes Prefect tasks: its batches, and their stages of `pipeline/stages.py`.

Tasks read passwords from their own settings, and hand Prefect only ids and summaries.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from threading import Lock
from typing import Any, TypeVar
from uuid import UUID

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.orchestration import get_client
from prefect.context import TaskRunContext
from prefect.exceptions import ObjectNotFound
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.snapshot import Databases
from crossdock_core.db.run.archive import finish
from crossdock_core.db.run.outcome import Outcome
from crossdock_core.db.run.request import Job, Request
from crossdock_core.db.run.run import Run, open_run
from crossdock_core.db.run.workers import Reply, Task, Worker, plan_batches
from crossdock_core.errors import CancelledError, CrossdockError, TransientError, reason_of
from crossdock_core.inputs.settings import Settings, load_settings
from crossdock_core.progress import P, Rows, StageRunner, StageSummary, progress

from . import cluster
from .prefect_server import is_reachable

T = TypeVar("T")
RETRY_SECONDS = [2.0, 10.0, 30.0, 60.0]
# A task costs Prefect's server a tenth of a second, so a larger run only logs its stages.
MOST_BATCHES_BY_STAGE = 4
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
    with ExitStack() as stack:
        dask = settings.dask_address and stack.enter_context(
            cluster.connected(settings.dask_address)
        )
        run = stack.enter_context(open_run(settings, request, StagesAsTasks()))
        if dask:
            results = plan_batches(run, partial(_on_dask, run, dask))
        elif run.batch_count == 1:
            results = plan_batches(run)  # the UI then shows every stage at once
        else:
            with ThreadPoolTaskRunner[Any](max_workers=settings.parallel_batches) as runner:
                results = plan_batches(run, partial(_in_threads, run, runner))
        _refuse_if_cancelled(request.prefect_run_id)
        return finish(run, results)


def _refuse_if_cancelled(flow_run_id: str | None) -> None:
    """Only a runner stops a cancelled run, and `crossdock plan` has none."""
    if not flow_run_id or not is_reachable():
        return
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        state = client.read_flow_run(UUID(flow_run_id)).state
        if state and (state.is_cancelling() or state.is_cancelled()):
            raise CancelledError("The run was cancelled in Prefect. Nothing changed.")


def _in_threads(
    run: Run, runner: TaskRunner[Any], worker: Worker, tasks: Sequence[Task]
) -> Iterator[Reply]:
    futures = [_submit(run, runner, t, partial(worker.do, t, run.databases)) for t in tasks]
    _ = run.context.strays  # looked for while the batches work
    return (future.result() for future in futures)


def _on_dask(
    run: Run, runner: TaskRunner[Any], _: Worker, tasks: Sequence[Task]
) -> Iterator[Reply]:
    needs = cluster.code_version(), Database.source_of(run.settings) is not None
    submits = [
        (each.number, partial(_submit, run, runner, each, partial(_do_there, each, *needs)))
        for each in tasks
    ]
    most = run.settings.dask_batches or max(run.own.frame("free_connections").item() // 2, 1)
    return cluster.replies(runner, submits, most)


def _submit(
    run: Run, runner: TaskRunner[Any], each: Task, do: Callable[[StageRunner], Reply]
) -> PrefectFuture[Reply]:
    by_stage = run.batch_count <= MOST_BATCHES_BY_STAGE
    # A function hides its contents, as Prefect and Dask both take collections apart.
    parameters = {"number": each.number, "work": do, "by_stage": by_stage}
    future: PrefectFuture[Reply] = runner.submit(plan_batch, parameters)
    return future


@task(
    name="plan-batch", task_run_name="batch {number}", cache_policy=NO_CACHE, persist_result=False
)
def plan_batch(number: int, work: Callable[[StageRunner], Reply], by_stage: bool) -> Reply:
    """Take one batch through its next stages."""
    _, summaries = reply = work(StagesAsTasks() if by_stage else StageRunner())
    if summaries and not by_stage:
        get_run_logger().info("\n".join(map(_described, summaries)))
        if context := TaskRunContext.get():
            context.task_run.name = f"batch {number}, {_named(summaries[-1])}"
    return reply


def _named(summary: StageSummary) -> str:
    return f"{summary.stage}: {summary.rows:,} {'row' if summary.rows == 1 else 'rows'}"


def _described(summary: StageSummary) -> str:
    return f"{_named(summary)} in {summary.seconds:.2f} s."


def _do_there(task: Task, code_version: str, needs_source: bool, run: StageRunner) -> Reply:
    """A Dask process reads its own settings, for the passwords, and keeps its own batches."""
    job, settings = task.job, load_settings()
    if code_version != cluster.code_version():
        raise cluster.other_version("A Dask worker")
    own = Database.of(settings) if settings.database_url else Database(job.database_address)
    source = Database.source_of(settings.model_copy(update={"inputs": job.snapshot.mappings}))
    if needs_source and not source:
        raise CrossdockError("A Dask worker has no CROSSDOCK_SOURCE_URL. Give it the planner's.")
    return _worker_here(job).do(task, Databases(own, source if needs_source else None), run)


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
            get_run_logger().info(_described(summary))
            if context := TaskRunContext.get():
                context.task_run.name = _named(summary)
            return summary

        run_stage(self.summaries[-1:])
        return results.pop()


def _worker_here(job: Job) -> Worker:
    run = job.database_address, job.run_id, job.snapshot.own_id
    with _lock:
        if run not in _latest:
            _latest.clear()
            _latest[run] = Worker(None)
        return _latest[run]
