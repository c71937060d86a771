"""Long work says where it is through a logger, and runs as named stages."""

import logging
import time
from collections.abc import Callable, Sized
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

log = logging.getLogger("crossdock.progress")
progress = log.info

P = ParamSpec("P")
Rows = TypeVar("Rows")


@dataclass(frozen=True)
class StageSummary:
    stage: str
    rows: int  # of its result
    seconds: float


class StageRunner:
    """This calls a stage, notes its rows and time, and names it if it fails.

    The flows put a Prefect task around each call.
    """

    def __init__(self) -> None:
        self.summaries: list[StageSummary] = []

    def __call__(self, stage: Callable[P, Rows], /, *args: P.args, **kwargs: P.kwargs) -> Rows:
        start = time.perf_counter()
        try:
            result = stage(*args, **kwargs)
        except Exception as error:
            error.add_note(f"It failed in the stage {stage.__name__}.")
            raise
        seconds = time.perf_counter() - start
        rows = len(result) if isinstance(result, Sized) else 0
        self.summaries.append(StageSummary(stage.__name__, rows, seconds))
        return result
