"""Crossdock plays by running the whole pipeline each morning on what the world has shown it."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from typing import Self

import numpy as np
import polars as pl

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.world import Decision, Morning, Score, play
from crossdock_core.arrays import Bools, Ints
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.master import look_up
from crossdock_core.inputs.settings import Rules
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import DELIVERIES, OPEN_ORDERS, SALES, STOCK, STOCKOUTS
from crossdock_core.pipeline.solution import Solution, solve_source
from crossdock_core.progress import progress

_THREADS = "POLARS_MAX_THREADS"  # on a night's small frames, more threads only cost time
_board: MutableSequence[int]  # in a worker: each play's day, and last, whether to give up


def plan_on(
    chain: Chain, day: int, source: FrameSource, rules: Rules, previous: Solution | None = None
) -> Solution:
    """Plan one day of the chain, and raise if a group is held."""
    plan = solve_source(source, rules, today := chain.date_of(day), previous)
    for group_id in plan.held_groups:
        raise CrossdockError(
            f"{group_id} is held on {today}. See why with `crossdock check --date {today}` or "
            "`crossdock solve`, and mend it first."
        )
    return plan


class Nightly:
    """This planner releases each night's own orders, as `auto_release` does."""

    def __init__(self, chain: Chain, rules: Rules) -> None:
        self._chain, self._rules, self._tables = chain, rules, dict(chain.tables)
        self._previous: Solution | None = None
        self._order_ids: dict[int, pl.Series] = {}  # of each day's purchase lines
        self._pairs = chain.shelves.select("item_id", "store_id")
        skus = chain.lines.select("item_id", location_id="warehouse_id", sku=chain.sku)
        shelves = self._pairs.rename({"store_id": "location_id"})
        self._places = pl.concat([shelves, skus.unique("sku").sort("sku").drop("sku")])

    def __call__(self, now: Morning) -> Decision:
        chain, today = self._chain, self._chain.date_of(now.day)
        if now.day:
            self._report_yesterday(now)
        on_hand = np.concatenate([now.shelves.on_hand, now.skus.on_hand]).round(6)
        counted_on = np.concatenate([now.counted_on, np.full(chain.skus, now.day)])
        counts = self._places.with_columns(
            on_hand=on_hand, as_of=today, counted_on=np.datetime64(chain.start) + counted_on
        )
        news = {STOCK.name: counts.select(STOCK.dtypes.names())}
        if chain.suppliers and self._previous:
            news[OPEN_ORDERS.name] = self._astray(now, self._previous.transfer_order_lines)
        plan = self._previous = self._plan(now.day, FrameSource(self._tables | news))
        bought = _aligned(plan.purchase_order_lines, chain.lines, "group_id", "item_id")
        shipped = _aligned(plan.transfer_order_lines, self._pairs, "store_id", "item_id")
        counted = None
        if chain.records:
            asked = _aligned(plan.count_requests, self._pairs, "store_id", "item_id")
            counted = asked["value"].is_not_null().to_numpy()
        self._order_ids[now.day] = bought["order_id"]
        to_buy, to_ship = (rows["quantity"].fill_null(0).to_numpy() for rows in (bought, shipped))
        return Decision(to_buy, to_ship, counted)

    def _plan(self, day: int, source: FrameSource) -> Solution:
        return plan_on(self._chain, day, source, self._rules, self._previous)

    def _astray(self, now: Morning, transfers: pl.DataFrame) -> pl.DataFrame:
        """List the purchases that are overdue, and yesterday's transfers that the dock has cut."""
        left = transfers.join(self._pairs.with_columns(left=now.shipped), on=self._pairs.columns)
        cut = left.filter(pl.col("left") < pl.col("quantity") - 1e-6).select(
            "item_id", "due_date", location_id="store_id", quantity="left", reference="order_id"
        )
        overdue = self._bought(now, lambda due, arrives: (due < now.day) & (arrives >= now.day))
        rows = pl.concat([OPEN_ORDERS.empty(), cut, *overdue], how="diagonal")
        return rows.select(OPEN_ORDERS.dtypes.names())

    def _bought(
        self, now: Morning, chosen: Callable[[Ints, Ints], Bools]
    ) -> Iterator[pl.DataFrame]:
        """Yield some purchase lines, in the columns of both `deliveries` and `open_orders`."""
        chain, start = self._chain, np.datetime64(self._chain.start)
        for day, line, ordered, arrives, comes in now.purchases:
            if (is_chosen := chosen(due := day + chain.supplier_lead[line], arrives)).any():
                rows = chain.lines[line].select(
                    "supplier_id",
                    look_up(chain.master.items, "item_id", "item"),
                    location_id="warehouse_id",
                    reference=self._order_ids[day][line],
                    order_date=chain.date_of(day),
                    due_date=start + due,
                    quantity=ordered,
                    ordered_quantity=ordered,
                    received_on=start + arrives,
                    received_quantity=comes,
                )
                yield rows.filter(is_chosen)

    def _report_yesterday(self, now: Morning) -> None:
        day = self._chain.date_of(now.day - 1)
        sales = self._pairs.with_columns(sale_date=day, quantity=now.sold).filter(now.sold > 0)
        empty = self._pairs.filter(now.shelves.on_hand + now.wasted <= 1e-6)
        news = {SALES.name: sales, STOCKOUTS.name: empty.with_columns(start_date=day, end_date=day)}
        if came := list(self._bought(now, lambda _, arrives: arrives == now.day - 1)):
            news[DELIVERIES.name] = pl.concat(came).select(DELIVERIES.dtypes.names())
        for name, rows in news.items():
            self._tables[name] = pl.concat([self._tables[name], rows], how="diagonal").rechunk()


def _aligned(rows: pl.DataFrame, places: pl.DataFrame, *keys: str) -> pl.DataFrame:
    return places.select(keys).join(rows, on=keys, how="left", maintain_order="left")


class NightlyPlays:
    """Crossdock's nights take nearly all of a backtest's time, so each policy gets a process."""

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
    parent, nightly = os.getppid(), Nightly(chain, rules)

    def watched(now: Morning) -> Decision:
        _board[number] = now.day
        if os.getppid() != parent:
            os._exit(1)  # it was killed, and nobody is left to end this process
        if _board[-1]:
            raise CrossdockError("The backtest was given up.")
        return nightly(now)

    return play(chain, watched)
