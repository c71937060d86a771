"""A run as Prefect tasks. They read passwords from their own settings, never from a parameter."""

from typing import Any

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from crossdock_core.database.batch import Batch, Job, Summary, run_batch
from crossdock_core.database.connection import Database
from crossdock_core.database.publish import Outcome
from crossdock_core.database.run import Request, open_run
from crossdock_core.database.snapshot import Databases
from crossdock_core.errors import PassingError, UsageError
from crossdock_core.progress import progress
from crossdock_core.settings import Settings, load_settings

RETRY_SECONDS = [2.0, 10.0, 30.0, 60.0]


def _is_passing(task: object, task_run: object, state: State[Any]) -> bool:
    error = state.result(raise_on_failure=False)
    if isinstance(error, PassingError):
        progress(f"Trying again: {error}")
    return isinstance(error, PassingError)


@task(
    name="plan-and-publish",
    cache_policy=NO_CACHE,
    persist_result=False,
    # The whole run is retried, as a lost connection takes its lock and its snapshot with it.
    retries=len(RETRY_SECONDS),
    retry_delay_seconds=RETRY_SECONDS,
    retry_condition_fn=_is_passing,
)
def plan_and_publish(flags: dict[str, Any], request: Request) -> Outcome:
    settings = load_settings(**flags)
    with open_run(settings, request) as run:
        batches = run.batches()
        get_run_logger().info("Run %s plans %d batches.", run.job.run_id, len(batches))
        with _task_runner(settings) as runner:
            futures = [
                runner.submit(plan_batch, {"job": run.job, "batch": batch}) for batch in batches
            ]
            _ = run.inputs.strays  # looked for while the batches work
            summaries = []
            for number, future in enumerate(futures, start=1):
                progress(f"Planning batch {number} of {len(futures)}")
                summaries.append(future.result())
        return run.finish(summaries)


@task(name="plan-batch", cache_policy=NO_CACHE, persist_result=False)
def plan_batch(job: Job, batch: Batch) -> Summary:
    settings = load_settings()
    own = Database.of(settings) if settings.database_url else Database(job.database_address)
    settings = settings.model_copy(update={"inputs": job.snapshot.mappings})
    return run_batch(Databases(own, Database.source_of(settings)), job, batch)


def _task_runner(settings: Settings) -> TaskRunner[Any]:
    if not settings.dask_address:
        return ThreadPoolTaskRunner(max_workers=settings.parallel_batches)
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise UsageError("dask_address needs Crossdock's `dask` extra. Install it.") from None
    return DaskTaskRunner(address=settings.dask_address)
