"""`Batches` takes each batch through the stages, and keeps it while it waits for the others."""

import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO, Any, Concatenate, Generic, TypeVar

import numpy as np
import polars as pl

from crossdock_core.errors import CrossdockError
from crossdock_core.pipeline.context import Context
from crossdock_core.progress import P, StageRunner
from crossdock_core.schedule.groups import Batch

State = TypeVar("State", covariant=True)
Next = TypeVar("Next")
Step = tuple[Callable[..., Any], tuple[Any, ...]]  # a function, and its arguments after the state


@dataclass(frozen=True)
class Batches(Generic[State]):
    """Each of some batches is at a `State`. A stage that gives None ends its batch.

    Stages wait until `gather` needs them, so that a batch takes as many as it can in one go.
    """

    advance_all: Callable[[tuple[Step, ...], Step], list[Any]]  # calls `advance` for every batch
    steps: tuple[Step, ...] = ()

    def map(
        self,
        stage: Callable[Concatenate[Context, State, P], Next | None],
        /,
        *arguments: P.args,
        **_: P.kwargs,
    ) -> "Batches[Next]":
        """Take every batch through one more stage. Only positional arguments reach it."""
        return Batches(self.advance_all, (*self.steps, (stage, arguments)))

    def gather(
        self,
        report: Callable[Concatenate[Context, State, P], Next],
        /,
        *arguments: P.args,
        **_: P.kwargs,
    ) -> list[Next]:
        """Wait until every batch has come this far, and give what each reports."""
        reports = self.advance_all(self.steps, (report, arguments))
        return [each for each in reports if each is not None]


def one_batch(context: Context, batch: Batch, run: StageRunner) -> Batches[Batch]:
    """Drive a batch that shares nothing with others, and so needs neither disk nor threads."""
    advance = Waiting(on_disk=False).advance
    return Batches(lambda steps, report: [advance(context, batch, steps, report, run)])


class Waiting:
    """Each batch's state waits here from one `gather` to the next.

    With `on_disk`, memory holds only those at work. The files are unnamed, so none is left over.
    """

    def __init__(self, on_disk: bool) -> None:
        self._on_disk = on_disk
        self.kept: dict[int, tuple[int, Any]] = {}  # the steps taken, and the state or its file

    def advance(
        self, context: Context, batch: Batch, steps: Sequence[Step], report: Step, run: StageRunner
    ) -> Any:
        """Take a batch through the steps that it has not taken yet, and give its report.

        A batch that does not wait here starts again. That gives the same result, as it reads one
        snapshot and writes only once.
        """
        (taken, state), file = self.kept.pop(batch.number, (0, batch)), None
        if taken > len(steps):  # Dask is making a lost worker's earlier report again
            taken, state = 0, batch
        if self._on_disk and taken:
            file = state
            file.seek(0)
            state = _Unpickler(file, batch).load()
        for stage, arguments in steps[taken:]:
            state = None if state is None else run(stage, context, state, *arguments)
        if self._on_disk and taken < len(steps):
            file = _saved(state, batch, file)
        self.kept[batch.number] = len(steps), file or state
        return None if state is None else report[0](context, state, *report[1])

    def clear(self) -> None:
        """Close the files of the batches that wait on disk."""
        while self.kept:
            self.kept.popitem()[1][1].close()


def _saved(state: object, batch: Batch, file: IO[bytes] | None) -> IO[bytes]:
    try:
        file = file or tempfile.TemporaryFile()  # noqa: SIM115
        file.seek(0)  # to write over pages is quicker than to get new ones
        _Pickler(file, batch).dump(state)
        file.truncate()
    except OSError as error:
        raise CrossdockError(
            f"Cannot keep a batch in the temporary folder: {error}. Free some space there, "
            "or name another folder in TMPDIR."
        ) from None
    return file


def _shared(batch: Batch) -> list[object]:
    """List what all batches have in common, which stays in memory."""
    return [batch.grouping, batch.grouping.master]


class _Pickler(pickle.Pickler):
    def __init__(self, file: IO[bytes], batch: Batch) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._numbers = {id(each): number for number, each in enumerate(_shared(batch))}

    def persistent_id(self, value: object) -> int | None:
        return self._numbers.get(id(value))

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, np.dtype) and value.kind in "biuf":
            return np.dtype, (value.str,)  # NumPy's own, as `ufunc.at` is slow on a copy
        if not isinstance(value, pl.DataFrame):
            return NotImplemented
        # This is several times as fast as Polars' own pickling, and takes less disk.
        return pl.read_ipc, (value.write_ipc(None, compression="lz4").getvalue(),)


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes], batch: Batch) -> None:
        super().__init__(file)
        self._shared = _shared(batch)

    def persistent_load(self, number: int) -> object:
        return self._shared[number]
