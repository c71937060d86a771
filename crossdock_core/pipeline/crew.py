"""A crew is the batches that are planned together. All take a step before any takes the next."""

from collections.abc import Callable
from typing import Concatenate, Protocol, TypeVar

from crossdock_core.pipeline.batch import Batch, Surroundings
from crossdock_core.progress import P

Report = TypeVar("Report")
Step = Callable[Concatenate[Batch, P], Report | None]


class Crew(Protocol):
    partitions: list[list[int]]  # of each batch

    def each(self, step: Step[P, Report], /, *args: P.args, **kwargs: P.kwargs) -> list[Report]:
        """Take a step in every batch, and give the reports of those that have one."""

    def later(self, step: Step[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """The same for a step with no report, which may wait for the next `each`."""


class OneBatch:
    """A crew that needs neither disk nor other threads."""

    def __init__(self, partitions: list[int], here: Surroundings) -> None:
        self.partitions, self._batch = [partitions], Batch(partitions, here)

    def each(self, step: Step[P, Report], /, *args: P.args, **kwargs: P.kwargs) -> list[Report]:
        report = step(self._batch, *args, **kwargs)
        return [] if report is None else [report]

    def later(self, step: Step[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        step(self._batch, *args, **kwargs)
