"""Crossdock's nights take nearly all of a backtest's time, so each policy gets a process."""

import multiprocessing
import os
import signal
from collections.abc import MutableSequence, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from typing import Self

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.nightly import Nightly
from crossdock_core.analysis.backtest.world import Score, play
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Rules
from crossdock_core.progress import progress

_THREADS = "POLARS_MAX_THREADS"  # on a night's small frames, more threads only cost time
_board: MutableSequence[int]  # in a worker: each play's day, and last, whether to give up


class NightlyPlays:
    def __init__(self, chain: Chain, rules: Sequence[Rules]) -> None:
        context = multiprocessing.get_context("spawn")  # Polars does not survive a fork
        self._chain, self._board = chain, context.RawArray("i", len(rules) + 1)
        self._executor = ProcessPoolExecutor(len(rules), context, _start, (self._board,))
        is_unset = _THREADS not in os.environ
        os.environ.setdefault(_THREADS, str(max((os.cpu_count() or 1) // 4, 1)))
        self._plays = [self._executor.submit(_play, chain, *each) for each in enumerate(rules)]
        if is_unset:
            del os.environ[_THREADS]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._board[-1] = True
        self._executor.shutdown()

    def show_progress(self) -> None:
        day = min(self._board[:-1])
        progress(f"Playing {self._chain.date_of(day)}, day {day + 1} of {self._chain.days}")

    def scores(self) -> list[Score]:
        while wait(self._plays, timeout=0.2).not_done:
            self.show_progress()
        try:
            return [each.result() for each in self._plays]
        except BrokenExecutor:
            raise CrossdockError(
                "A backtest process died, perhaps for want of memory. Play one --policy, or fewer "
                "items."
            ) from None


def _start(board: MutableSequence[int]) -> None:
    global _board
    _board = board
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and says so


def _play(chain: Chain, number: int, rules: Rules) -> Score:
    parent = os.getppid()

    def on_day(day: int) -> None:
        _board[number] = day
        if os.getppid() != parent:
            os._exit(1)  # it was killed, and nobody is left to end this process
        if _board[-1]:
            raise CrossdockError("The backtest was given up.")

    return play(chain, Nightly(chain, rules, on_day))
