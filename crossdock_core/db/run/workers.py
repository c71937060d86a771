"""A run hands its batches to workers, which may be this thread, other threads, or Dask's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any

from crossdock_core.db.inputs.snapshot import Databases
from crossdock_core.db.run.archive import finish
from crossdock_core.db.run.memory import PostgresMemory, SharedReads
from crossdock_core.db.run.outcome import Outcome
from crossdock_core.db.run.request import Job, Request
from crossdock_core.db.run.run import Run, open_run
from crossdock_core.inputs.settings import Settings
from crossdock_core.pipeline.batches import Batches, Step, Waiting, one_batch
from crossdock_core.pipeline.context import Context, prepare
from crossdock_core.pipeline.results import Result
from crossdock_core.pipeline.stages import run_pipeline
from crossdock_core.progress import StageRunner, StageSummary, progress
from crossdock_core.schedule.groups import Batch


@dataclass(frozen=True)
class Task:
    """A batch takes these `steps` and reports. With no `report`, it runs the whole pipeline."""

    job: Job
    number: int
    partitions: list[int]
    steps: tuple[Step, ...] = ()
    report: Step | None = None


# A task's report and stages. The reader empties the list, as Prefect keeps a task's result alive.
Reply = tuple[list[Any], list[StageSummary]]


class Worker:
    """One process keeps the small tables and its waiting batches between the tasks of a run."""

    def __init__(self, context: Context | None) -> None:
        """A worker on another machine has no `context` yet, and reads its own."""
        self._context, self._reads, self.waiting = context, SharedReads(), Waiting(on_disk=True)

    def do(self, task: Task, databases: Databases, run: StageRunner) -> Reply:
        job = task.job
        with job.snapshot.open(databases) as source:
            reads = self._reads if task.report else None
            memory = PostgresMemory(source.own, databases.own, job, reads)
            if self._context is None:
                self._context = run(prepare, source, memory, job.rules, job.when)
            context = self._context.reading(source, memory)
            batch = Batch(context.grouping, task.partitions, task.number)
            if task.report is None:
                report = run_pipeline(context, one_batch(context, batch, run), run)
            else:
                if batch.number in self.waiting.kept:
                    self._reads = SharedReads()  # only the first stages read orders
                report = self.waiting.advance(context, batch, task.steps, task.report, run)
        return [report], run.summaries


# Has each task done by some worker, and yields their replies in order.
Execute = Callable[[Worker, Sequence[Task]], Iterable[Reply]]


def plan_batches(run: Run, execute: Execute | None = None) -> list[Result]:
    """Run the pipeline on every batch. Without `execute`, this thread does it all."""
    (job, all_linked), worker, numbers = run.batches, Worker(run.context), count()
    linked = [[Task(job, next(numbers), batch) for batch in batches] for batches in all_linked]

    def here(worker: Worker, tasks: Sequence[Task]) -> Iterator[Reply]:
        return (worker.do(task, run.databases, type(run.stages)()) for task in tasks)

    def reports(tasks: Sequence[Task]) -> list[Any]:
        replies, found = iter((execute or here)(worker, tasks)), []
        for task in tasks:
            stage = f": {task.steps[-1][0].__name__.replace('_', ' ')}" if task.steps else ""
            progress(f"Planning batch {task.number + 1} of {run.batch_count}{stage}")
            report, stages = next(replies)
            run.stages.summaries += stages
            found.append(report.pop())
        return found

    def advance_all(tasks: list[Task], steps: tuple[Step, ...], report: Step) -> list[Any]:
        return reports([replace(task, steps=steps, report=report) for task in tasks])

    results = reports([tasks[0] for tasks in linked if len(tasks) == 1])
    for tasks in (tasks for tasks in linked if len(tasks) > 1):
        results.append(run_pipeline(run.context, Batches(partial(advance_all, tasks)), run.stages))
        worker.waiting.clear()
    return [result for result in results if result is not None]


def run_here(settings: Settings, request: Request) -> Outcome:
    """Make a whole run in this thread, with no Prefect, as checks and dry runs do."""
    with open_run(settings, request, StageRunner()) as run:
        return finish(run, plan_batches(run))
