"""Batches on a real Dask cluster, and what a cluster can lack."""

from contextlib import contextmanager

import httpx
import polars as pl
import psycopg
import pytest
from distributed import Client

from crossdock_core.errors import UsageError
from crossdock_flows.cluster import refuse_unreachable_prefect
from support.chains import day, paper
from support.seeds import sample
from support.site import eventually

IMPATIENT = """
import sys, crossdock_flows.prefect_server as server; server.quieten()
from crossdock_flows import cli, cluster, tasks
cluster.PATIENCE_SECONDS, tasks.RETRY_SECONDS = 1, [0]
{}
sys.argv[1:] = ["plan", "--date", "2026-01-05"]
cli.main()"""


@contextmanager
def cluster(site):
    """Yields the scheduler's address, a function that starts a worker, and all the processes."""
    file = site.folder / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    loopback += ("--scheduler-file", file)
    processes = [site.start("scheduler", "--port", 0, *loopback, program="dask")]

    def start_worker(url, threads=1):
        options = ("--no-nanny", "--nthreads", threads, *loopback)
        processes.append(site.start("worker", *options, program="dask", CROSSDOCK_DATABASE_URL=url))

    try:
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        yield pl.read_json(file.read_bytes())["address"][0], start_worker, processes
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def test_a_cluster_that_lacks_something_is_named_and_one_with_many_threads_is_held_back(online):
    def plan(status=1, change="", **environment):
        environment |= {"CROSSDOCK_DASK_ADDRESS": address, "CROSSDOCK_BATCH_PAIRS": "1"}
        script = IMPATIENT.format(change)
        return online.cli("-c", script, program="python", status=status, **environment).stderr

    online.load(
        paper(family=pl.col("item_id").str.slice(-1), fleet=pl.col("item_id").str.slice(-1))
    )
    online.sql("create role few login connection limit 8 in role crossdock")
    few = online.url.replace("crossdock@", "few@")
    with cluster(online) as (address, start_worker, processes):
        assert "has no worker" in plan() and not online.sql("select from crossdock.runs")
        start_worker(few, threads=8)
        patient = "cluster.PATIENCE_SECONDS = 60"
        assert "another version" in plan(
            change=f"{patient}; cluster.blake2b = __import__('hashlib').blake2s"
        )
        (online.folder / "mapped.toml").write_text('[inputs.demand]\ntable = "retail.demand"')
        mapped = {"CROSSDOCK_CONFIG": "mapped.toml", "CROSSDOCK_SOURCE_URL": online.url}
        assert "worker has no CROSSDOCK_SOURCE_URL" in plan(change=patient, **mapped)
        plan(0, f"{patient}; tasks.RETRY_SECONDS = []", CROSSDOCK_DATABASE_URL=few)
        processes[0].kill()
        assert "check dask_address" in plan()


def test_a_remote_scheduler_needs_a_prefect_that_its_workers_can_reach():
    refuse_unreachable_prefect("tcp://localhost:8786", "http://127.0.0.1:4200/api")
    refuse_unreachable_prefect("tls://dask.example:8786", "https://prefect.example/api")
    with pytest.raises(UsageError, match="PREFECT_API_URL"):
        refuse_unreachable_prefect("tls://dask.example:8786", "http://127.0.0.1:4200/api")


@pytest.mark.parametrize("fleet", sample(["ambient", None], 1))
def test_dask_gives_the_tables_of_a_local_run_even_if_a_worker_is_killed(
    online, new_site, prefect_url, fleet
):
    tables = paper(family=pl.col("item_id").str.slice(-1).cast(int) % 4, fleet=pl.lit(fleet, str))
    local = new_site().load(tables)
    local.plan()
    online.load(tables)

    with cluster(online) as (address, start_worker, processes):
        for name in "ab":
            start_worker(f"{online.url}&application_name=worker-{name}")
        with Client(address) as client:
            client.wait_for_workers(2)
        # The workers are stopped in the middle of staging, so that the kill surely lands there.
        with psycopg.connect(online.url) as blocker:
            blocker.execute("lock crossdock.planned_orders in share mode")
            settings = {"CROSSDOCK_DASK_ADDRESS": address, "CROSSDOCK_BATCH_PAIRS": "1"}
            processes.append(plan := online.start("plan", "--date", day(0), **settings))
            waiting = (
                "select from pg_stat_activity where application_name = 'worker-a' "
                "and wait_event_type = 'Lock'"
            )
            eventually(lambda: online.sql(waiting) or plan.poll() is not None)
            processes[1].kill()
        output = "".join(plan.communicate(timeout=200))
        assert plan.returncode == 0 and "Traceback" not in output, output
    assert online.tables() == local.tables()
    assert online.sql("select status from crossdock.runs") == [("published",)]
    run = {
        "flow_runs": {"id": {"any_": [online.value("select prefect_run_id from crossdock.runs")]}}
    }
    eventually(
        lambda: (
            httpx.post(f"{prefect_url}/task_runs/filter", json=run).text.count('"place_orders: ')
            >= 4
        )
    )
