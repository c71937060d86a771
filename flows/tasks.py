"""A run as Prefect tasks: one for each stage of `crossdock_core/pipeline/stages.py`.

Tasks read passwords from their own settings, and hand Prefect only ids and summaries.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.context import TaskRunContext
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.snapshot import Databases
from crossdock_core.db.run.crew import Call, Parking, Reply, position
from crossdock_core.db.run.job import Job, Share, Summary, run_crew
from crossdock_core.db.run.publish import Outcome
from crossdock_core.db.run.request import Request
from crossdock_core.db.run.run import Run, open_run
from crossdock_core.errors import TransientError, reason_of
from crossdock_core.inputs.settings import Settings, load_settings
from crossdock_core.pipeline.context import Context
from crossdock_core.progress import P, Rows, StageRunner, StageSummary, progress

from .on_dask import dask_runner, same_worker, workers_parking

T = TypeVar("T")
_BATCH = "batch {share.number}"
RETRY_SECONDS = [2.0, 10.0, 30.0, 60.0]


class _Sealed:
    """Prefect and Dask both take collections apart, Prefect's own `quote` included."""

    def __init__(self, inside: tuple[Call, ...]) -> None:
        self.inside = inside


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
        crews = run.crews()
        if sum(map(len, crews)) == 1 and not settings.dask_address:
            # The UI then shows every stage at once.
            return run.finish([plan_batch.fn(run.job, crews[0][0], run.context)])
        with _task_runner(settings) as runner:
            return run.finish(_plan_all(run, crews, runner))


def _plan_all(run: Run, crews: list[list[Share]], runner: TaskRunner[Any]) -> list[Summary]:
    # Threads share the small tables; a Dask worker reads its own from the snapshot.
    is_remote = bool(run.settings.dask_address)
    parking = Parking(run.context)

    def results(futures: dict[int, PrefectFuture[T]], *calls: Call) -> list[T]:
        _ = run.strays  # looked for while the batches work
        found = []
        for number, future in futures.items():
            progress(position(number, crews, calls))
            found.append(future.result())
        return found

    def spread(shares: Sequence[Share], calls: tuple[Call, ...]) -> list[Reply]:
        given = {"job": run.job, "calls": _Sealed(calls), "parking": None if is_remote else parking}
        futures = {}
        for share in shares:
            with same_worker(runner, share.number) if is_remote else nullcontext():
                futures[share.number] = runner.submit(step_batch, given | {"share": share})
        return results(futures, *calls)

    given = {"job": run.job, "context": None if is_remote else quote(run.context)}
    alone = {
        shares[0].number: runner.submit(plan_batch, given | {"share": shares[0]})
        for shares in crews
        if len(shares) == 1
    }
    summaries = results(alone)
    for shares in (shares for shares in crews if len(shares) > 1):
        summaries.append(run.lead(shares, spread, StagesAsTasks()))
        parking.clear()
    return summaries


@task(name="plan-batch", task_run_name=_BATCH, cache_policy=NO_CACHE, persist_result=False)
def plan_batch(job: Job, share: Share, context: Context | None) -> Summary:
    """All the stages, for a batch that shares nothing with the others."""
    return run_crew(_databases(job), job, share, context, StagesAsTasks())


@task(name="step-batch", task_run_name=_BATCH, cache_policy=NO_CACHE, persist_result=False)
def step_batch(job: Job, share: Share, calls: _Sealed, parking: Parking | None) -> Reply:
    """The next stages, for one of several batches that share trucks or a group."""
    parking = parking or workers_parking(job)
    return parking.take_steps(_databases(job), job, share, calls.inside, StagesAsTasks())


def _databases(job: Job) -> Databases:
    settings = load_settings()
    own = Database.of(settings) if settings.database_url else Database(job.database_address)
    settings = settings.model_copy(update={"inputs": job.snapshot.mappings})
    return Databases(own, Database.source_of(settings))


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
    return dask_runner(settings.dask_address)
