"""A database with a generated chain in it, and the ways to time work on it."""

import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any
from unittest.mock import patch

import polars as pl
import psutil

from benchmarks.chain import FIRST_NIGHT, Chain, Shape
from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import EmbeddedPostgres, binaries, throwaway_postgres
from crossdock_core.db.migrate import migrate
from crossdock_core.inputs.tables import TABLES

ORDER_LINES = ("erp.purchase_order_lines", "erp.transfer_order_lines")


@dataclass(frozen=True)
class Measure:
    seconds: float
    gigabytes: float
    output: str

    @property
    def stages(self) -> dict[str, float]:
        seconds: Counter[str] = Counter()
        for each in json.loads(self.output)["stages"]:
            seconds.update({each["stage"]: each["seconds"]})
        return seconds


class Rig:
    def __init__(
        self, server: EmbeddedPostgres, chain: Chain, prefect_url: str, kept: Path
    ) -> None:
        """`kept` is a folder for what a later run on the same chain need not make again."""
        self.server, self.chain, self.database = server, chain, Database(server.url)
        self._kept = kept
        ours = {"CROSSDOCK_DATABASE_URL": server.url, "CROSSDOCK_CONFIG": os.devnull}
        self._environment = os.environ | ours | {"PREFECT_API_URL": prefect_url}

    def load(self) -> None:
        copy = self._kept / "postgres"
        if not (is_kept := copy.exists()):
            self._fill()
        self.server.stop()
        source, target = (copy, self.server.data) if is_kept else (self.server.data, copy)
        shutil.rmtree(target, ignore_errors=True)
        subprocess.run(["cp", "-a", source, target], check=True)  # which keeps the owner
        os.sync()
        self.database = Database(self.server.start())

    def _fill(self) -> None:
        migrate(self.database)
        of_sales = "from pg_indexes where (schemaname, tablename) = ('retail', 'sales')"
        indexes = self.sql(f"select indexdef {of_sales}").splitlines()
        self.sql(*self.sql(f"select 'drop index retail.' || indexname {of_sales}").splitlines())
        self.sql("alter table retail.sales disable trigger user")  # which needs those indexes
        with self.database.transaction() as transaction:
            for table, rows in self.chain.tables():
                transaction.copy_in(f"retail.{table}", rows)
        self.sql("alter table retail.sales enable trigger user")
        self.sql("set maintenance_work_mem = '1GB'", *indexes, "vacuum analyze")

    def add(self, sales: pl.DataFrame) -> None:
        with self.database.transaction() as transaction:
            transaction.copy_in("retail.sales", sales)
        self.sql("vacuum analyze")  # as autovacuum would in the course of a day

    def sql(self, *statements: str) -> Any:
        commands = [part for statement in statements for part in ("-c", statement)]
        psql = [binaries() / "psql", "-XqAt", "-v", "ON_ERROR_STOP=1", self.server.url, *commands]
        return subprocess.run(psql, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def timed_sql(self, *statements: str) -> float:
        self.sql("checkpoint")
        start = time.perf_counter()
        self.sql(*statements)
        return time.perf_counter() - start

    def python(self, *arguments: str, **settings: str) -> Measure:
        """A whole process. Its peak memory is read from Linux while it runs."""
        self.sql("checkpoint")
        variables = {f"CROSSDOCK_{name.upper()}": value for name, value in settings.items()}
        output, peak = self.server.home / "output", 0.0
        start = time.perf_counter()
        with output.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                env=self._environment | variables,
                stdout=file,
                stderr=file,
            )
            while process.poll() is None:
                peak = max(peak, _peak_gigabytes(process.pid))
                time.sleep(0.02)
        seconds = time.perf_counter() - start
        assert process.returncode == 0, output.read_text()[-3000:]
        return Measure(seconds, peak, ("\n" + output.read_text()).splitlines()[-1])

    def plan(self, night: int, *flags: str, **settings: str) -> Measure:
        day = str(FIRST_NIGHT + timedelta(night))
        command = ("-m", "crossdock_flows", "plan", "--json", "--date", day, *flags)
        return self.python(*command, auto_release="true", **settings)

    def floor(self, night: int) -> float:
        """Binary COPY of the inputs to nowhere, and of the order lines into bare tables."""
        seconds = self.timed_sql(
            *(rf"\copy retail.{name} to {os.devnull} binary" for name in TABLES)
        )
        for relation in ORDER_LINES:
            self.sql(f"create table floor (like {relation} including storage)")
            if not (file := self._kept / f"{relation}.{night}").exists():
                self.sql(rf"\copy (select * from {relation}) to {file} binary")
                os.sync()
            seconds += self.timed_sql(rf"\copy floor from {file} binary")
            self.sql("drop table floor")
        return seconds

    @contextmanager
    def dask(self, workers: int) -> Iterator[tuple[str, Callable[[], list[tuple[float, float]]]]]:
        """A cluster's address, and a way to ask what seconds and gigabytes each worker has used."""
        from distributed import LocalCluster

        local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
        with (
            patch.dict(os.environ),  # Dask puts its workers' malloc settings in ours too
            LocalCluster(
                n_workers=workers, threads_per_worker=1, env=self._environment, **local
            ) as cluster,
        ):
            pids = [worker.pid for worker in cluster.workers.values()]
            yield (
                cluster.scheduler_address,
                lambda: list(map(_usage, pids)),
            )


def _usage(pid: int) -> tuple[float, float]:
    return psutil.Process(pid).cpu_times().user, _peak_gigabytes(pid)


def _peak_gigabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return max(map(int, re.findall(r"VmHWM:\s+(\d+)", status)), default=0) * 1024 / 1e9


def fastest(*commands: list[Any], turns: int = 7) -> list[float]:
    """The least seconds that Python takes with each of these arguments, run in turns."""

    def seconds(arguments: list[Any]) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    return list(map(min, zip(*([*map(seconds, commands)] for _ in range(turns)), strict=True)))


class Bench:
    """The runs of one scenario. It says each figure at once, and keeps it for the medians."""

    def __init__(self, prefect_url: str, folder: Path) -> None:
        self._prefect_url, self._folder = prefect_url, folder
        self._figures: dict[tuple[str, str], list[tuple[float, ...]]] = {}

    @contextmanager
    def rig(self, shape: Shape) -> Iterator[Rig]:
        (kept := self._folder / str(hash(shape))).mkdir(exist_ok=True)
        with throwaway_postgres() as server:
            rig = Rig(server, Chain(shape), self._prefect_url, kept)
            rig.load()
            yield rig

    def say(self, title: str, template: str, *figures: float) -> None:
        self._figures.setdefault((title, template), []).append(figures)
        _print(title, template, figures)

    def say_medians(self) -> None:
        for (title, template), runs in self._figures.items():
            _print(title, template, map(statistics.median, zip(*runs, strict=True)))


def _print(title: str, template: str, figures: Iterable[float]) -> None:
    print(f"  {title:<38}{template.format(*figures)}", flush=True)
