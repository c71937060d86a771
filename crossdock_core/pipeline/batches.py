"""`Batches` runs the stages on each batch: in this thread, in several, or on Dask workers."""

import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any, Concatenate, Generic, TypeVar

from crossdock_core.errors import CrossdockError
from crossdock_core.pipeline.context import Context
from crossdock_core.progress import P, StageRunner
from crossdock_core.schedule.groups import Batch

State = TypeVar("State", covariant=True)
Next = TypeVar("Next")


@dataclass(frozen=True)
class Step:
    """A step calls `function(context, state, *arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]


@dataclass(frozen=True)
class Batches(Generic[State]):
    """Each of some batches is at a `State`. A stage that gives None ends its batch.

    Stages wait until `gather` needs them, so that a batch takes as many as it can in one go.
    """

    partitions: list[list[int]]  # of each batch
    advance_all: Callable[[tuple[Step, ...], Step], list[Any]]  # calls `advance` for every batch
    steps: tuple[Step, ...] = ()

    def map(
        self,
        stage: Callable[Concatenate[Context, State, P], Next | None],
        /,
        *arguments: P.args,
        **_: P.kwargs,
    ) -> "Batches[Next]":
        """Take every batch through one more stage."""
        return Batches(self.partitions, self.advance_all, (*self.steps, Step(stage, arguments)))

    def gather(
        self,
        report: Callable[Concatenate[Context, State, P], Next],
        /,
        *arguments: P.args,
        **_: P.kwargs,
    ) -> list[Next]:
        """Wait until every batch has come this far, and give what each reports."""
        reports = self.advance_all(self.steps, Step(report, arguments))
        return [each for each in reports if each is not None]


class Waiting:
    """Between one `gather` and the next, each batch's state waits here, in memory."""

    def __init__(self) -> None:
        self._kept: dict[int, tuple[int, Any]] = {}

    def __contains__(self, batch: Batch) -> bool:
        return batch.number in self._kept

    def advance(
        self,
        context: Context,
        batch: Batch,
        steps: Sequence[Step],
        report: Step,
        run: StageRunner,
    ) -> Any:
        """Take a batch through the steps that it has not taken yet, and give its report.

        A batch that does not wait here starts again. That gives the same result, as it reads one
        snapshot and writes only once.
        """
        is_waiting = batch in self and self._kept[batch.number][0] <= len(steps)
        taken, state = self._take(batch) if is_waiting else (0, batch)
        for step in steps[taken:]:
            if state is not None:
                state = run(step.function, context, state, *step.arguments)
        self._keep(batch, len(steps), state)
        return None if state is None else report.function(context, state, *report.arguments)

    def _take(self, batch: Batch) -> tuple[int, Any]:
        return self._kept.pop(batch.number)

    def _keep(self, batch: Batch, taken: int, state: Any) -> None:
        self._kept[batch.number] = taken, state


class WaitingOnDisk(Waiting):
    """Memory then holds only the batches at work. The files have no names, so none is left over."""

    def clear(self) -> None:
        while self._kept:
            self._kept.popitem()[1][1].close()

    def _take(self, batch: Batch) -> tuple[int, Any]:
        taken, file = self._kept[batch.number]
        file.seek(0)
        return taken, _Unpickler(file, batch).load()

    def _keep(self, batch: Batch, taken: int, state: Any) -> None:
        if self._kept.get(batch.number, (-1,))[0] == taken:
            return  # it has only reported
        try:
            file = self._kept.pop(batch.number, (0, None))[1] or tempfile.TemporaryFile()  # noqa: SIM115
            file.seek(0)  # to write over pages is quicker than to get new ones
            _Pickler(file, batch).dump(state)
            file.truncate()
        except OSError as error:
            raise CrossdockError(
                f"Cannot keep a batch in the temporary folder: {error}. Free some space there, "
                "or name another folder in TMPDIR."
            ) from None
        self._kept[batch.number] = taken, file


def _shared(batch: Batch) -> list[object]:
    """List what all batches have in common, which stays in memory."""
    return [batch.grouping, batch.grouping.master]


class _Pickler(pickle.Pickler):
    def __init__(self, file: IO[bytes], batch: Batch) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._numbers = {id(each): number for number, each in enumerate(_shared(batch))}

    def persistent_id(self, value: object) -> int | None:
        return self._numbers.get(id(value))


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], batch: Batch) -> None:
        super().__init__(file)
        self._shared = _shared(batch)

    def persistent_load(self, number: int) -> object:
        return self._shared[number]


def one_batch(context: Context, batch: Batch, run: StageRunner) -> Batches[Batch]:
    """Drive a batch that shares nothing with others, and so needs neither disk nor threads."""
    waiting = Waiting()
    return Batches(
        [batch.partitions],
        lambda steps, report: [waiting.advance(context, batch, steps, report, run)],
    )
