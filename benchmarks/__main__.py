"""python -m benchmarks [SCENARIO...]   By default: usual, plain, slow and peer, RUNS=3 times."""

import os
import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from benchmarks.against_peer import forecasters
from benchmarks.chain import FIRST_NIGHT, Shape
from benchmarks.rig import Bench, Measure, Rig, fastest
from crossdock_core.inputs import template
from crossdock_flows.prefect_server import started_server

TENTH = Shape(items=1000, families=5)
EVERY_FEATURE = Shape(20, 5, 5, offered=0.1, is_troubled=True, has_capacities=True)
DEFAULT = ["usual", "plain", "slow", "peer"]
RUNS = int(os.environ.get("RUNS", "3"))
RATIO = "{:.2f} s: ratio {:.2f}"
DEPENDENCIES = "numba, numpy, pandera.polars, polars, pydantic, rich.console, typer"
OUR_BYTES = (
    "select sum(pg_total_relation_size(oid)) from pg_class "
    "where relnamespace = 'crossdock'::regnamespace and relkind = 'r'"
)


def full_run(
    bench: Bench, rig: Rig, title: str, night: int, *flags: str, **settings: str
) -> Measure:
    run = rig.plan(night, *flags, **settings)
    lines = int(rig.sql("select sum(cardinality(packs)) from crossdock.orders"))
    bench.say(title, "{:.1f} s, {:.2f} GB, {:,.0f} order lines", run.seconds, run.gigabytes, lines)
    say_stages(bench, title, run)
    return run


def say_stages(bench: Bench, title: str, run: Measure) -> None:
    stages = dict(sorted(run.stages.items()))
    bench.say(f"{title}, stages", " {:.1f}, ".join([*stages, ""]), *stages.values())


def two_nights(bench: Bench, rig: Rig, title: str = "", with_floor: bool = False) -> list[Measure]:
    runs = []
    for night, name in enumerate(("first night", "later night")):
        if night and rig.chain.shape.sales_days:
            rig.add(rig.chain.sales(0))
        runs.append(full_run(bench, rig, title + name, night))
        if with_floor:
            floor = rig.floor(night)
            bench.say(f"{name}, the floor", RATIO, floor, runs[-1].seconds / floor)
    return runs


def changed(
    bench: Bench, rig: Rig, title: str, change: Callable[[], object], full: Measure
) -> None:
    idle = min(rig.plan(1, "--changed").seconds for _ in range(2))
    change()
    seconds = rig.plan(1, "--changed").seconds
    share = (seconds - idle) / (full.seconds - idle)
    bench.say(title, "{:.1f} s, start-up {:.1f} s: {:.0%} of a run", seconds, idle, share)


def usual(bench: Bench) -> None:
    with bench.rig(Shape(offered=0.1, is_troubled=True)) as rig:
        two_nights(bench, rig, with_floor=True)


def slow(bench: Bench) -> None:
    with bench.rig(Shape(is_slow=True)) as rig:
        two_nights(bench, rig, with_floor=True)


def plain(bench: Bench) -> None:
    with bench.rig(TENTH) as rig:
        tenth = two_nights(bench, rig, "a tenth, ")
        again = rig.chain.sales(0).filter(store_id="S0000")
        rig.sql(
            f"delete from retail.sales where store_id = 'S0000' and sale_date = '{FIRST_NIGHT}'"
        )
        changed(bench, rig, "a tenth, --changed, one store's day", lambda: rig.add(again), tenth[1])
    with bench.rig(Shape()) as rig:
        runs = two_nights(bench, rig, with_floor=True)
    for name, small, large in zip(("first", "later"), tenth, runs, strict=True):
        time, memory = large.seconds / small.seconds, large.gigabytes / small.gigabytes
        bench.say(f"ten times the pairs, {name} night", "time {:.1f}, memory {:.2f}", time, memory)


def demand(bench: Bench) -> None:
    with bench.rig(Shape(sales_days=0)) as rig:
        update = (
            "update retail.demand set annual_demand = annual_demand * 1.1 "
            "where item_id in (select item_id from retail.items where family = 'F7')"
        )
        later = two_nights(bench, rig, with_floor=True)[1]
        changed(bench, rig, "--changed, one family", lambda: rig.sql(update), later)


def one_group(bench: Bench) -> None:
    with bench.rig(Shape(families=1)) as rig:
        two_nights(bench, rig)
        with rig.dask(workers=2) as (address, workers):
            full_run(bench, rig, "later night, on Dask", 1, dask_address=address)
            for number, usage in enumerate(workers(), start=1):
                bench.say(f"worker {number}", "{:.0f} s and {:.2f} GB", *usage)


def tailored(bench: Bench) -> None:
    with bench.rig(Shape()) as rig:
        full_run(bench, rig, "first night", 0, "--policy", "tailored")


def offers(bench: Bench) -> None:
    seconds = []
    for offered, title in enumerate(("no offers, ", "three each, ")):
        with bench.rig(Shape(offered=offered)) as rig:
            seconds.append([run.seconds for run in two_nights(bench, rig, title)])
    first, later = (b / a for a, b in zip(*seconds, strict=True))
    bench.say("three offers for every item", "first night {:.2f}, later {:.2f}", first, later)


def small_groups(bench: Bench) -> None:
    with bench.rig(Shape(20_000, 10, 10_000, sales_days=0)) as rig:
        two_nights(bench, rig)


def capacities(bench: Bench) -> None:
    with bench.rig(replace(TENTH, has_capacities=True)) as rig:
        full_run(bench, rig, "a tenth, first night", 0)


def history(bench: Bench) -> None:
    seconds = []
    for days in (56, 728):
        with bench.rig(replace(TENTH, sales_days=days)) as rig:
            seconds.append(two_nights(bench, rig, f"a tenth, {days} days, ")[1].seconds)
    bench.say("thirteen times the history", "later night {:.2f}", seconds[1] / seconds[0])


def peer(bench: Bench) -> None:
    ours = None
    for name, seconds, by_day, in_all in forecasters():
        ours = ours or seconds
        bench.say(name, RATIO + ", errors {:.3f}, {:.2f}", seconds, seconds / ours, by_day, in_all)


def start_up(bench: Bench) -> None:
    example = Path(template.__file__).with_name("example")
    solving, importing = fastest(
        ["-m", "crossdock_flows", "solve", example], ["-c", f"import {DEPENDENCIES}"]
    )
    bench.say("solve, against its imports", RATIO, solving, solving / importing)


def nights(bench: Bench) -> None:
    """Every order is released, and closed by a stand-in for the ERP once it is due."""
    with bench.rig(TENTH) as rig:
        runs = []
        for night in range(28):
            runs.append(rig.plan(night, keep_days="7"))
            rig.sql(
                "alter table crossdock.released_orders disable trigger guard_rows",
                "update crossdock.released_orders set status = 'received' "
                f"where status = 'released' and due_date <= date '{FIRST_NIGHT}' + {night}",
                "alter table crossdock.released_orders enable trigger guard_rows",
            )
            rig.add(rig.chain.sales(night))
            if night % 7 == 6:
                seconds = statistics.median(run.seconds for run in runs[-7:])
                peak, stored = max(run.gigabytes for run in runs[-7:]), int(rig.sql(OUR_BYTES))
                figures = seconds, peak, stored >> 20
                bench.say(f"week {night // 7 + 1}", "{:.1f} s, {:.2f} GB, {:.0f} MB", *figures)
    say_stages(bench, "second night", runs[1])
    say_stages(bench, "twentieth night", runs[19])
    second, twentieth = runs[1].seconds, runs[19].seconds
    bench.say("twentieth night, against the second", RATIO, twentieth, twentieth / second)


def watching(bench: Bench) -> None:
    """A user's COPY of 2 million rows, with our triggers and without, in turns."""
    for table, items in (("demand", 4000), ("sales", 1000)):
        with bench.rig(Shape(items, sales_days=56 * (table == "sales"))) as rig:
            file, seconds = rig.server.home / "rows", {"enable": [], "disable": []}
            rig.sql(rf"\copy retail.{table} to {file} csv")
            for switch in list(seconds) * 5:
                rig.sql(
                    f"truncate retail.{table}", f"alter table retail.{table} {switch} trigger user"
                )
                seconds[switch].append(rig.timed_sql(rf"\copy retail.{table} from {file} csv"))
        watched, plain = map(statistics.median, seconds.values())
        bench.say(f"COPY into {table}", RATIO, watched, watched / plain)


SCENARIOS: dict[str, Callable[[Bench], None]] = {
    scenario.__name__: scenario
    for scenario in (
        usual,
        plain,
        slow,
        peer,
        demand,
        one_group,
        tailored,
        offers,
        small_groups,
        capacities,
        history,
        start_up,
        nights,
        watching,
    )
}

if __name__ == "__main__":
    names = list(SCENARIOS) if sys.argv[1:] == ["all"] else sys.argv[1:] or DEFAULT
    if set(names) - SCENARIOS.keys():
        sys.exit(f"Choose from: all, {', '.join(SCENARIOS)}")
    with tempfile.TemporaryDirectory() as home, started_server(Path(home), lasting_port=0) as url:
        with Bench(url, Path(home)).rig(EVERY_FEATURE) as rig:
            rig.plan(0)  # so that no timed run has to compile the loops
        for name in names:
            with tempfile.TemporaryDirectory() as folder:
                bench = Bench(url, Path(folder))
                for run in range(RUNS):
                    print(f"{name}, run {run + 1} of {RUNS}", flush=True)
                    SCENARIOS[name](bench)
                print(f"{name}, medians")
                bench.say_medians()
