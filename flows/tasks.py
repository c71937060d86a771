"""A run as Prefect tasks: one for each stage of `crossdock_core/pipeline/stages.py`.

Tasks read passwords from their own settings, and hand Prefect only ids and summaries.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from crossdock_core.errors import TransientError, UsageError, reason_of
from crossdock_core.pipeline.setup import Setup
from crossdock_core.postgres.connection import Database
from crossdock_core.progress import P, Rows, StageRunner, StageSummary, progress
from crossdock_core.settings import Settings, load_settings
from crossdock_core.store.batch import Batch, Job, Summary, run_batch
from crossdock_core.store.publish import Outcome
from crossdock_core.store.run import Request, open_run
from crossdock_core.store.snapshot import Databases

T = TypeVar("T")
RETRY_SECONDS = [2.0, 10.0, 30.0, 60.0]


def plan_and_publish(flags: dict[str, Any], request: Request) -> Outcome:
    """The whole run is retried, as a lost connection takes its lock and its snapshot with it."""
    return retried(lambda: _attempt(load_settings(**flags), request))


def retried(work: Callable[[], T]) -> T:
    for seconds in RETRY_SECONDS:
        try:
            return work()
        except TransientError as error:
            progress(f"Trying again: {error}")
            get_run_logger().warning("Trying again in %g s: %s", seconds, reason_of(error))
            time.sleep(seconds)
    return work()


def _attempt(settings: Settings, request: Request) -> Outcome:
    """Prepare, run the pipeline on each batch, and publish them all in one transaction."""
    with open_run(settings, request, StagesAsTasks()) as run:
        batches = run.batches()
        if len(batches) == 1 and not settings.dask_address:  # the UI then shows every stage at once
            return run.finish([plan_batch.fn(run.job, batches[0], run.setup)])
        # Threads share the small tables; a Dask worker reads its own from the snapshot.
        shared = {"job": run.job, "setup": None if settings.dask_address else quote(run.setup)}
        with _task_runner(settings) as runner:
            futures = [runner.submit(plan_batch, shared | {"batch": batch}) for batch in batches]
            _ = run.strays  # looked for while the batches work
            summaries = []
            for number, future in enumerate(futures, start=1):
                progress(f"Planning batch {number} of {len(futures)}")
                summaries.append(future.result())
        return run.finish(summaries)


@task(
    name="plan-batch",
    task_run_name="batch {batch.number}",
    cache_policy=NO_CACHE,
    persist_result=False,
)
def plan_batch(job: Job, batch: Batch, setup: Setup | None) -> Summary:
    settings = load_settings()
    own = Database.of(settings) if settings.database_url else Database(job.database_address)
    settings = settings.model_copy(update={"inputs": job.snapshot.mappings})
    return run_batch(
        Databases(own, Database.source_of(settings)), job, batch, setup, StagesAsTasks()
    )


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
