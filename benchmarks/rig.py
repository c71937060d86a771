"""A database with a generated chain in it, and the ways to time work on it."""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import polars as pl

from benchmarks.chain import FIRST_NIGHT, Chain, Shape
from crossdock_core.inputs.tables import TABLES
from crossdock_core.postgres.connection import Database
from crossdock_core.postgres.embedded import EmbeddedPostgres, binaries, throwaway_postgres
from crossdock_core.postgres.migrate import migrate

_PLAN = [f"crossdock.current_{name}" for name in ("policies", "item_schedules", "store_schedules")]
AS_PUBLISHED = _PLAN + [
    f"erp.{kind}_{part}" for kind in ("purchase", "transfer") for part in ("orders", "order_lines")
]
AS_STORED = [
    *_PLAN,
    "crossdock.planned_orders",
    "crossdock.shortages",
    "crossdock.projection_files",
]


@dataclass(frozen=True)
class Measure:
    seconds: float
    gigabytes: float
    output: str

    @property
    def stages(self) -> dict[str, float]:
        stages: dict[str, float] = json.loads(self.output)["stage_seconds"]
        return stages

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


class Rig:
    def __init__(self, server: EmbeddedPostgres, chain: Chain, prefect_url: str) -> None:
        self.server, self.chain, self.database = server, chain, Database(server.url)
        ours = {"CROSSDOCK_DATABASE_URL": server.url, "CROSSDOCK_CONFIG": os.devnull}
        self._environment = os.environ | ours | {"PREFECT_API_URL": prefect_url}

    def load(self) -> None:
        migrate(self.database)
        of_sales = "from pg_indexes where (schemaname, tablename) = ('retail', 'sales')"
        indexes = self.sql(f"select indexdef {of_sales}").splitlines()
        self.sql(*self.sql(f"select 'drop index retail.' || indexname {of_sales}").splitlines())
        with self.database.transaction() as transaction:
            for table, rows in self.chain.tables():
                transaction.copy_in(f"retail.{table}", rows)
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
        output, peak = self.server.home / "output", 0
        start = time.perf_counter()
        with output.open("w") as file:
            process = subprocess.Popen(
                [sys.executable, *arguments],
                env=self._environment | variables,
                stdout=file,
                stderr=file,
            )
            while process.poll() is None:
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = max([peak, *map(int, re.findall(r"VmHWM:\s+(\d+)", status))])
                time.sleep(0.02)
        seconds = time.perf_counter() - start
        assert process.returncode == 0, output.read_text()[-3000:]
        return Measure(seconds, peak * 1024 / 1e9, ("\n" + output.read_text()).splitlines()[-1])

    def plan(self, night: int, *flags: str, **settings: str) -> Measure:
        day = str(FIRST_NIGHT + timedelta(night))
        command = ("-m", "crossdock_flows", "plan", "--json", "--date", day, *flags)
        return self.python(*command, auto_release="true", **settings)

    def floor(self, written: list[str]) -> float:
        """Binary COPY of the inputs out to nowhere, and of `written` into tables with no index."""
        seconds = self.timed_sql(
            *(rf"\copy retail.{name} to {os.devnull} binary" for name in TABLES)
        )
        file = self.server.home / "rows"
        for relation in written:
            self.sql(f"create table floor (like {relation} including storage)")
            self.sql(rf"\copy (select * from {relation}) to {file} binary")
            seconds += self.timed_sql(rf"\copy floor from {file} binary")
            self.sql("drop table floor")
        return seconds


@contextmanager
def rig_with(shape: Shape, prefect_url: str) -> Iterator[Rig]:
    with throwaway_postgres() as server:
        rig = Rig(server, Chain(shape), prefect_url)
        rig.load()
        yield rig
