"""A crew of several batches. Between its steps each waits on disk, so memory holds only a few."""

import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any

from crossdock_core.db.inputs.snapshot import Databases
from crossdock_core.db.run.job import Job, Share, surroundings
from crossdock_core.db.run.memory import SharedReads
from crossdock_core.errors import CrossdockError
from crossdock_core.pipeline.batch import Batch, Surroundings
from crossdock_core.pipeline.context import Context
from crossdock_core.pipeline.crew import Report, Step
from crossdock_core.progress import P, StageRunner, StageSummary

_DOING: dict[Callable[..., Any], str] = {
    Batch.survey: "Forecasting",
    Batch.savings: "Weighing",
    Batch.write: "Ordering",
    Batch.shared_orders: "Joining the orders of",
}


@dataclass(frozen=True)
class Call:
    step: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


@dataclass(frozen=True)
class Reply:
    report: list[Any]  # emptied by its reader, as Prefect keeps a task's result alive
    stages: list[StageSummary]


# Has every share `take_steps` with all the calls so far, wherever it likes.
Spread = Callable[[Sequence[Share], tuple[Call, ...]], list[Reply]]


def position(number: int, crews: Sequence[Sequence[Share]], calls: Sequence[Call] = ()) -> str:
    doing = _DOING.get(calls[-1].step, "Planning") if calls else "Planning"
    return f"{doing} batch {number + 1} of {sum(map(len, crews))}"


class SeveralBatches:
    def __init__(
        self,
        shares: Sequence[Share],
        spread: Spread,
        run: StageRunner,
    ) -> None:
        self.partitions = [share.partitions for share in shares]
        self._shares, self._spread, self._run = shares, spread, run
        self._calls: list[Call] = []

    def later(self, step: Step[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        self._calls.append(Call(step, args, kwargs))

    def each(self, step: Step[P, Report], /, *args: P.args, **kwargs: P.kwargs) -> list[Report]:
        self._calls.append(Call(step, args, kwargs))
        replies = self._spread(self._shares, tuple(self._calls))
        self._run.summaries += [stage for reply in replies for stage in reply.stages]
        reports = [reply.report.pop() for reply in replies]
        return [report for report in reports if report is not None]


class Parking:
    """One process's waiting batches of one run. Their files have no names, so they go with it."""

    def __init__(self, context: Context | None) -> None:
        self.context, self._reads = context, SharedReads()
        self._waiting: dict[int, tuple[int, IO[bytes]]] = {}

    def take_steps(
        self, databases: Databases, job: Job, share: Share, calls: Sequence[Call], run: StageRunner
    ) -> Reply:
        """Go on to the last of the calls. A batch that does not wait here starts again, which
        gives the same, as it reads one snapshot and writes only once."""
        if len(calls) > 1:
            self._reads = SharedReads()  # only the first step reads orders
        with surroundings(databases, job, share, self.context, run, self._reads) as here:
            self.context, batch = here.context, Batch(share.partitions, here)
            taken, file = self._waiting.pop(share.number, (0, None))
            if file and taken < len(calls):
                file.seek(0)
                batch = _Unpickler(file, here).load()
            else:
                taken = 0
            reports = [call.step(batch, *call.args, **call.kwargs) for call in calls[taken:]]
        self._park(share, len(calls), batch, file)
        return Reply(reports[-1:], run.summaries)

    def clear(self) -> None:
        while self._waiting:
            self._waiting.popitem()[1][1].close()

    def _park(self, share: Share, taken: int, batch: Batch, file: IO[bytes] | None) -> None:
        try:
            file = file or tempfile.TemporaryFile()  # noqa: SIM115
            file.seek(0)  # to write over pages is quicker than to get new ones
            _Pickler(file, batch.here).dump(batch)
            file.truncate()
        except OSError as error:
            raise CrossdockError(
                f"Cannot keep a batch in the temporary folder: {error}. Free some space there, "
                "or name another folder in TMPDIR."
            ) from None
        self._waiting[share.number] = taken, file


def _shared(here: Surroundings) -> list[object]:
    return [here, here.context.grouping.master]


class _Pickler(pickle.Pickler):
    def __init__(self, file: IO[bytes], here: Surroundings) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._numbers = {id(each): number for number, each in enumerate(_shared(here))}

    def persistent_id(self, value: object) -> int | None:
        return self._numbers.get(id(value))


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], here: Surroundings) -> None:
        super().__init__(file)
        self._shared = _shared(here)

    def persistent_load(self, number: int) -> object:
        return self._shared[number]
