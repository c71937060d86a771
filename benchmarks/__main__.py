"""python -m benchmarks [SCENARIO...]   By default: usual, plain, slow and peer."""

import statistics
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from benchmarks.against_peer import forecasters
from benchmarks.chain import FIRST_NIGHT, Shape
from benchmarks.rig import Measure, Rig, fastest, rig_with
from crossdock_core.inputs import template
from crossdock_flows.prefect_server import started_server

TENTH = Shape(items=1000, families=5)
DEFAULT = ["usual", "plain", "slow", "peer"]
DEPENDENCIES = "numba, numpy, pandera.polars, polars, pydantic, rich.console, typer"
OUR_BYTES = (
    "select sum(pg_total_relation_size(oid)) from pg_class "
    "where relnamespace = 'crossdock'::regnamespace and relkind = 'r'"
)


def say(title: str, text: object) -> None:
    print(f"  {title:<38}{text}", flush=True)


def full_run(rig: Rig, title: str, night: int, *flags: str, **settings: str) -> Measure:
    run = rig.plan(night, *flags, **settings)
    lines = int(rig.sql("select sum(cardinality(packs)) from crossdock.orders"))
    say(title, f"{run}, {lines:,} order lines")
    say("", ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.stages.items()))
    return run


def two_nights(rig: Rig, title: str = "", with_floor: bool = False) -> list[Measure]:
    runs = []
    for night, name in enumerate(("first night", "later night")):
        if night and rig.chain.shape.sales_days:
            rig.add(rig.chain.sales(0))
        runs.append(full_run(rig, title + name, night))
        if with_floor:
            floor = rig.floor()
            say("  the floor", f"{floor:.1f} s: ratio {runs[-1].seconds / floor:.2f}")
    return runs


def changed(rig: Rig, title: str, change: Callable[[], object], full: Measure) -> None:
    idle = min(rig.plan(1, "--changed").seconds for _ in range(2))
    change()
    seconds = rig.plan(1, "--changed").seconds
    share = (seconds - idle) / (full.seconds - idle)
    say(f"--changed, {title}", f"{seconds:.1f} s, start-up {idle:.1f} s: {share:.0%} of a run")


def usual(prefect_url: str) -> None:
    with rig_with(Shape(offered=0.1, is_troubled=True), prefect_url) as rig:
        two_nights(rig, with_floor=True)


def slow(prefect_url: str) -> None:
    with rig_with(Shape(is_slow=True), prefect_url) as rig:
        two_nights(rig, with_floor=True)


def plain(prefect_url: str) -> None:
    with rig_with(TENTH, prefect_url) as rig:
        tenth = two_nights(rig, "a tenth, ")
    with rig_with(Shape(), prefect_url) as rig:
        runs = two_nights(rig, with_floor=True)
        for name, small, large in zip(("first", "later"), tenth, runs, strict=True):
            time, memory = large.seconds / small.seconds, large.gigabytes / small.gigabytes
            say(f"ten times the pairs, {name} night", f"time {time:.1f}, memory {memory:.2f}")
        again = rig.chain.sales(0).filter(store_id="S0000")
        rig.sql(
            f"delete from retail.sales where store_id = 'S0000' and sale_date = '{FIRST_NIGHT}'"
        )
        changed(rig, "one store's day", lambda: rig.add(again), runs[1])


def demand(prefect_url: str) -> None:
    with rig_with(Shape(sales_days=0), prefect_url) as rig:
        update = (
            "update retail.demand set annual_demand = annual_demand * 1.1 "
            "where item_id in (select item_id from retail.items where family = 'F7')"
        )
        changed(rig, "one family", lambda: rig.sql(update), two_nights(rig, with_floor=True)[1])


def one_group(prefect_url: str) -> None:
    with rig_with(Shape(families=1), prefect_url) as rig:
        two_nights(rig)
        with rig.dask(workers=2) as (address, workers):
            full_run(rig, "later night, on Dask", 1, dask_address=address)
            say("  its workers", ", ".join(workers()))


def tailored(prefect_url: str) -> None:
    with rig_with(Shape(), prefect_url) as rig:
        full_run(rig, "first night", 0, "--policy", "tailored")


def offers(prefect_url: str) -> None:
    seconds = []
    for offered, title in enumerate(("no offers, ", "three each, ")):
        with rig_with(Shape(offered=offered), prefect_url) as rig:
            seconds.append([run.seconds for run in two_nights(rig, title)])
    first, later = (b / a for a, b in zip(*seconds, strict=True))
    say("three offers for every item", f"first night {first:.2f}, later night {later:.2f}")


def small_groups(prefect_url: str) -> None:
    with rig_with(Shape(20_000, 10, 10_000, sales_days=0), prefect_url) as rig:
        two_nights(rig)


def capacities(prefect_url: str) -> None:
    with rig_with(replace(TENTH, has_capacities=True), prefect_url) as rig:
        full_run(rig, "a tenth, first night", 0)


def history(prefect_url: str) -> None:
    seconds = []
    for days in (56, 728):
        with rig_with(replace(TENTH, sales_days=days), prefect_url) as rig:
            seconds.append(two_nights(rig, f"a tenth, {days} days, ")[1].seconds)
    say("thirteen times the history", f"later night {seconds[1] / seconds[0]:.2f}")


def peer(_: str) -> None:
    ours = None
    for name, seconds, by_day, in_all in forecasters():
        ours = ours or seconds
        say(name, f"{seconds:.2f} s: ratio {seconds / ours:.1f}, errors {by_day:.3f}, {in_all:.2f}")


def start_up(_: str) -> None:
    example = Path(template.__file__).with_name("example")
    solving, importing = fastest(
        ["-m", "crossdock_flows", "solve", example], ["-c", f"import {DEPENDENCIES}"]
    )
    say("solve", f"{solving:.2f} s against {importing:.2f} s: ratio {solving / importing:.2f}")


def nights(prefect_url: str) -> None:
    """Every order is released, and closed by a stand-in for the ERP once it is due."""
    with rig_with(TENTH, prefect_url) as rig:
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
                say(f"week {night // 7 + 1}", f"{seconds:.1f} s, {peak:.2f} GB, {stored >> 20} MB")
        say("twentieth night against the second", f"{runs[19].seconds / runs[1].seconds:.2f}")


def watching(prefect_url: str) -> None:
    """A user's COPY of 2 million rows, with our triggers and without, in turns."""
    for table, items in (("demand", 4000), ("sales", 1000)):
        with rig_with(Shape(items, sales_days=56 * (table == "sales")), prefect_url) as rig:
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
        with rig_with(Shape(20, 5, 5, offered=0.1, is_troubled=True), url) as rig:
            rig.plan(0)  # so that no timed run has to compile the loops
        for name in names:
            print(name, flush=True)
            SCENARIOS[name](url)
