"""Batches on a real Dask cluster, and what a cluster can lack."""

import hashlib
from contextlib import contextmanager

import httpx
import polars as pl
import psycopg
import pytest
from distributed import Client

from crossdock_core.errors import CrossdockError, TransientError, UsageError
from crossdock_flows import cluster as checks
from crossdock_flows.cluster import refuse_unreachable_prefect
from support.chains import day, paper
from support.seeds import sample
from support.site import eventually

NO_RETRY = """
import sys, crossdock_flows.prefect_server as server; server.quieten()
from crossdock_flows import cli, tasks
tasks.RETRY_SECONDS, sys.argv[1:] = [], ["plan", "--date", "2026-01-05"]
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


def test_a_cluster_that_lacks_something_is_named_and_one_with_many_threads_is_held_back(
    online, monkeypatch
):
    def plan(status, **environment):
        environment |= {"CROSSDOCK_DASK_ADDRESS": address, "CROSSDOCK_BATCH_PAIRS": "1"}
        return online.cli("-c", NO_RETRY, program="python", status=status, **environment).stderr

    def refused(error, words, patience):
        monkeypatch.setattr(checks, "PATIENCE_SECONDS", patience)
        with pytest.raises(error, match=words), checks.connected(address):
            pass

    last_digit = pl.col("item_id").str.slice(-1)
    online.load(paper(family=last_digit, fleet=last_digit))
    online.sql("create role few login connection limit 8 in role crossdock")
    few = online.url.replace("crossdock@", "few@")
    with cluster(online) as (address, start_worker, processes):
        refused(TransientError, "has no worker", 3)
        start_worker(few, threads=8)
        monkeypatch.setattr(checks, "blake2b", hashlib.blake2s)  # as if our code were another
        refused(CrossdockError, "another version", 90)
        checks.code_version.cache_clear()
        (online.folder / "mapped.toml").write_text('[inputs.demand]\ntable = "retail.demand"')
        mapped = {"CROSSDOCK_CONFIG": "mapped.toml", "CROSSDOCK_SOURCE_URL": online.url}
        assert "worker has no CROSSDOCK_SOURCE_URL" in plan(1, **mapped)
        plan(0, CROSSDOCK_DATABASE_URL=few)
        processes[0].kill()
        refused(TransientError, "check dask_address", 1)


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
