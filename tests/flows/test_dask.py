import httpx
import polars as pl
import psycopg
import pytest

from support.chains import day, paper
from support.site import eventually


@pytest.mark.parametrize("fleet", [None, "ambient"])
def test_dask_gives_the_tables_of_a_local_run_even_if_a_worker_is_killed(
    online, new_site, prefect_url, fleet
):
    tables = paper(family=pl.col("item_id").str.slice(-1).cast(int) % 4, fleet=pl.lit(fleet, str))
    local = new_site().load(tables)
    local.plan()
    online.load(tables)

    file = online.folder / "scheduler.json"
    loopback = (
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    )
    processes = [online.start("scheduler", "--port", 0, *loopback, program="dask")]
    try:
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        for name in "ab":
            url = f"{online.url}&application_name=worker-{name}"
            options = ("--no-nanny", "--nthreads", 1, *loopback)
            processes.append(
                online.start("worker", *options, program="dask", CROSSDOCK_DATABASE_URL=url)
            )
        address = pl.read_json(file.read_bytes())["address"][0]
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
    finally:
        for process in processes:
            process.kill()
            process.communicate()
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
