"""python -m benchmarks [SCENARIO...]   By default: usual. `all` takes about half an hour."""

import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks.chain import FIRST_NIGHT, Shape
from benchmarks.rig import AS_PUBLISHED, AS_STORED, Measure, Rig, rig_with
from crossdock_core.inputs.tables import DEMAND
from crossdock_core.pipeline.carried import Carried, CarriedMemory
from crossdock_core.pipeline.setup import prepare
from crossdock_core.pipeline.stages import run_pipeline
from crossdock_core.progress import StageRunner
from crossdock_core.settings import Rules
from crossdock_core.store.snapshot import Databases, Snapshot
from crossdock_flows.prefect_server import started_server


def say(title: str, text: object) -> None:
    print(f"  {title:<30}{text}", flush=True)


def full_run(rig: Rig, title: str, night: int) -> Measure:
    run = rig.plan(night)
    lines = int(rig.sql("select sum(cardinality(packs)) from crossdock.orders"))
    say(title, f"{run}, {lines:,} order lines")
    say("", ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in run.stages.items()))
    return run


def usual(prefect_url: str) -> None:
    with rig_with(Shape(), prefect_url) as rig:
        for title, night in (("first night", 0), ("", 1), ("third night", 2)):
            run = full_run(rig, title or "second night", night)
            for name, written in (
                {"published": AS_PUBLISHED, "stored": AS_STORED}.items() if title else ()
            ):
                floor = rig.floor(written)
                say(f"  floor, rows as {name}", f"{floor:.1f} s: ratio {run.seconds / floor:.2f}")

        idle = min(rig.plan(2, "--changed").seconds for _ in range(2))
        rig.sql(
            "update retail.demand set annual_demand = annual_demand * 1.1 "
            "where item_id in (select item_id from retail.items where family = 'F7')"
        )
        changed = rig.plan(2, "--changed").seconds
        say("--changed, nothing", f"{idle:.1f} s (taken as start-up)")
        say(
            "--changed, one family",
            f"{changed:.1f} s: {(changed - idle) / (run.seconds - idle):.1%}",
        )

        ours, plain = rig.plan(2, "--horizon-days", "0"), rig.python("-m", "benchmarks.baseline")
        agreeing = rig.sql(
            "select count(*) from baseline b join crossdock.current_policies p using (family) "
            "where b.a_star = p.a_star and abs(b.annual_cost / p.annual_cost - 1) < 1e-9 "
            "and abs(b.t_star_years / p.t_star_years - 1) < 1e-9"
        )
        assert int(agreeing) == Shape().families
        say("policies alone", ours)
        say("baseline, same answers", f"{plain}: ratio {plain.seconds / ours.seconds:.2f}")


def scale(prefect_url: str) -> None:
    runs = []
    for times in (1, 10):
        with rig_with(Shape(10_000 * times, 500, 50 * times), prefect_url) as rig:
            runs.append(full_run(rig, f"{times} × the usual size", 0))
    small, large = runs
    say(
        "growth",
        f"time {large.seconds / small.seconds:.1f}, memory {large.gigabytes / small.gigabytes:.2f}",
    )


def shapes(prefect_url: str) -> None:
    for title, shape in {
        "one group": Shape(families=1),
        "10,000 groups": Shape(20_000, 10, 10_000),
    }.items():
        with rig_with(shape, prefect_url) as rig:
            full_run(rig, f"{title}, first night", 0)
            full_run(rig, f"{title}, second night", 1)


def sales(prefect_url: str) -> None:
    with rig_with(Shape(from_sales=True), prefect_url) as rig:
        full_run(rig, f"{int(rig.sql('select count(*) from retail.sales')):,} rows of sales", 0)


def nights(prefect_url: str) -> None:
    """Every order is released, and closed by a stand-in for the ERP once it is due."""
    with rig_with(Shape(1000, 500, 5), prefect_url) as rig:
        seconds, megabytes = [], []
        for night in range(30):
            seconds.append(rig.plan(night, keep_days="7").seconds)
            rig.sql(
                "alter table crossdock.released_orders disable trigger guard_rows",
                "update crossdock.released_orders set status = 'received' "
                f"where status = 'released' and due_date <= date '{FIRST_NIGHT}' + {night}",
                "alter table crossdock.released_orders enable trigger guard_rows",
                "vacuum analyze",  # as autovacuum would in the course of a day
            )
            megabytes.append(int(rig.sql("select pg_database_size(current_database())")) / 1e6)
        for first in range(0, 30, 5):
            median = statistics.median(seconds[first : first + 5])
            say(
                f"nights {first + 1} to {first + 5}",
                f"{median:.1f} s, {megabytes[first + 4]:.0f} MB",
            )


def tailored(prefect_url: str) -> None:
    with (
        rig_with(Shape(families=1), prefect_url) as rig,
        Snapshot({}, "UTC").open(Databases(rig.database)) as (_, _, source),
    ):
        start = time.perf_counter()
        source.read(DEMAND)
        reading = time.perf_counter() - start
        setup, run = (
            prepare(source, Rules(policy="tailored", horizon_days=0), FIRST_NIGHT),
            StageRunner(),
        )
        plan = run_pipeline(source, CarriedMemory(Carried(), setup.grouping), setup, [0], run).plan
        solving = sum(
            s.seconds for s in run.summaries if s.stage in ("aggregate", "solve", "schedule")
        )
    gap = (plan.groups["scheduled_annual_cost"] / plan.groups["lower_bound"]).item() - 1
    say("read demand", f"{reading:.1f} s")
    say(
        "aggregate, bound and solve",
        f"{solving:.1f} s: ratio {solving / reading:.2f}, gap {gap:.2%}",
    )


def watching(prefect_url: str) -> None:
    """A user's COPY of 2 million rows, with our triggers and without, in turns."""
    for table, items in (("demand", 4000), ("sales", 1000)):
        with rig_with(Shape(items, from_sales=table == "sales"), prefect_url) as rig:
            file, seconds = rig.server.home / "rows", {"enable": [], "disable": []}
            rig.sql(rf"\copy retail.{table} to {file} csv")
            for switch in list(seconds) * 5:
                rig.sql(
                    f"truncate retail.{table}", f"alter table retail.{table} {switch} trigger user"
                )
                seconds[switch].append(rig.timed_sql(rf"\copy retail.{table} from {file} csv"))
        watched, plain = map(statistics.median, seconds.values())
        say(
            f"COPY into {table}",
            f"{watched:.2f} s against {plain:.2f} s: {watched / plain - 1:+.1%}",
        )


SCENARIOS: dict[str, Callable[[str], None]] = {
    scenario.__name__: scenario
    for scenario in (usual, shapes, sales, nights, tailored, watching, scale)
}

if __name__ == "__main__":
    names = list(SCENARIOS) if sys.argv[1:] == ["all"] else sys.argv[1:] or ["usual"]
    if set(names) - SCENARIOS.keys():
        sys.exit(f"Choose from: all, {', '.join(SCENARIOS)}")
    with tempfile.TemporaryDirectory() as home, started_server(Path(home), lasting_port=0) as url:
        for name in names:
            print(name, flush=True)
            SCENARIOS[name](url)
