"""Long work says where it is through a logger, and times its stages."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger("crossdock.progress")
progress = log.info


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.add({stage: time.perf_counter() - start})

    def add(self, seconds: dict[str, float]) -> None:
        for stage, spent in seconds.items():
            self.seconds[stage] = self.seconds.get(stage, 0) + spent
