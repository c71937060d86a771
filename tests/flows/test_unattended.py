"""Deployments on real Prefect servers."""

import signal
import socket
import time
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import psutil
import psycopg
import pytest

from support.chains import ROOT, two_families
from support.hook import notifications
from support.site import Site, eventually

NUDGE = "update retail.demand set annual_demand = annual_demand + 1 where item_id = %s"


@contextmanager
def running(process):
    try:
        yield process
    finally:
        process.send_signal(signal.SIGTERM)
        process.output = "".join(process.communicate(timeout=90))
        print(process.output)


def is_a_run(process):
    with suppress(psutil.Error):
        return "PREFECT__FLOW_RUN_ID" in process.environ()


def is_prefect(process):
    with suppress(psutil.Error):  # a run that has just ended is a zombie
        return "lasting" in process.cmdline()


def replanned(site, after):
    return site.sql(
        "select trigger, array(select group_id from crossdock.run_groups g "
        "where g.run_id = r.run_id and outcome = 'planned' order by 1) "
        "from crossdock.published_runs r where run_id > %s order by run_id",
        after,
    )


def test_serve_replans_after_changes_fires_its_schedule_and_survives_a_restart(site, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    api = f"http://127.0.0.1:{port}/api"
    (proxy := socket.socket()).bind(("127.0.0.1", 0))
    site.environment |= {
        "CROSSDOCK_PREFECT_PORT": str(port),
        "PREFECT_HOME": str(tmp_path / "prefect"),
        # A proxy that refuses: the port is ours, and nothing listens on it.
        "http_proxy": f"http://127.0.0.1:{proxy.getsockname()[1]}",
        **dict.fromkeys(("no_proxy", "NO_PROXY"), ""),
    }
    # Noon there, so that the plan date stays the same throughout.
    zone = site.environment["CROSSDOCK_TIMEZONE"] = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
    site.load(two_families()).plan(datetime.now(UTC), timezone=zone)

    with running(site.start("serve")) as server:
        assert "Serving" in server.stdout.readline()
        assert "<html" in httpx.get(api.removesuffix("api"), follow_redirects=True).text
        start = time.monotonic()
        for _ in range(50):
            site.sql(NUDGE, "I01")
        eventually(lambda: not site.sql("select from crossdock.changes"))
        assert time.monotonic() - start < 60
        assert replanned(site, 1) == [("change", ["CW/A"])]

        # An event announces what no trigger saw.
        site.sql("alter table retail.demand disable trigger note_update")
        site.sql(NUDGE, "I20")
        site.sql("alter table retail.demand enable trigger note_update")
        emit = (
            "from prefect.events import emit_event as e; "
            "[e('crossdock.inputs.changed', {'prefect.resource.id': 'feed'}) for _ in range(20)]"
        )
        site.cli("-c", emit, program="python", PREFECT_API_URL=api, http_proxy="")
        assert eventually(lambda: replanned(site, 2)) == [("change", ["CW/B"])]
    assert server.returncode == 0 and "Traceback" not in server.output

    site.sql(NUDGE, "I01")  # while nobody is watching
    # Prefect's scheduler would otherwise look only once a minute.
    quick = {"PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "2"}
    with running(site.start("serve", CROSSDOCK_NIGHTLY_CRON="* * * * *", **quick)) as server:
        eventually(lambda: not site.sql("select from crossdock.changes"))
        eventually(lambda: ("nightly", ["CW/A", "CW/B"]) in replanned(site, 3))
        eventually(lambda: not any(map(is_a_run, psutil.Process(server.pid).children())))
        [prefect] = filter(is_prefect, psutil.Process(server.pid).children())
        prefect.kill()
        assert server.wait(60) == 1
    assert "Prefect does not answer" in server.output and "Traceback" not in server.output
    assert site.value(
        "select min(settings ->> 'as_of') from crossdock.runs where trigger = 'nightly'"
    ).endswith(":00+00:00")


def test_the_shipped_prefect_yaml_runs_on_a_process_worker(online, prefect_url):
    online.load(two_families())
    (online.folder / "crossdock.toml").write_text('by = "region"')
    online.cli("work-pool", "create", "--type", "process", "crossdock", program="prefect")
    file = ROOT / "deployments/prefect.yaml"
    online.cli("--no-prompt", "deploy", "--all", "--prefect-file", file, program="prefect")
    deployment = httpx.get(f"{prefect_url}/deployments/name/crossdock-nightly/nightly").json()
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": "2026-01-05T02:00:00Z"}}
    create = f"{prefect_url}/deployments/{deployment['id']}/create_flow_run"
    worker = ("worker", "start", "--pool", "crossdock", "--run-once")
    httpx.post(create, json={"state": state})
    online.cli(*worker, program="prefect")
    assert online.sql("select trigger, plan_date, status from crossdock.runs")[0] == (
        "nightly",
        date(2026, 1, 5),
        "published",
    )
    assert online.sql(
        "select settings ->> 'by', settings ->> 'config_file' from crossdock.runs"
    ) == [("region", str(online.folder / "crossdock.toml"))]

    # A run that is killed cannot tell anyone, so its worker does.
    httpx.post(create, json={"state": state})
    with notifications(online) as received, psycopg.connect(online.url) as blocker:
        blocker.execute("lock crossdock.planned_orders in share mode")
        process = online.start(*worker, program="prefect")
        eventually(lambda: len(online.sql("select from crossdock.run_log")) == 2)
        for run in filter(is_a_run, psutil.Process(process.pid).children(recursive=True)):
            run.kill()
        process.communicate(timeout=100)
    assert len(received) == 1 and "process died" in received[0]


def test_a_change_that_is_announced_while_postgres_refuses_is_not_lost(online, postgres):
    online.load(two_families()).plan()
    name = online.value("select current_database()")
    allow = f"alter database {name} allow_connections "
    Site(postgres.url, None).sql(allow + "false")
    script = f"""
import datetime, psycopg, crossdock_flows.plan as flows, crossdock_flows.tasks as tasks
flows.EVENT_WINDOW, tasks.RETRY_SECONDS = datetime.timedelta(0), [0]
tasks.progress = lambda _: psycopg.connect({postgres.url!r}, autocommit=True).execute("{allow}true")
flows.on_change()"""
    online.cli("-c", script, program="python")
    assert [trigger for trigger, _ in replanned(online, 1)] == ["change"]


@pytest.mark.parametrize("cron", ["0 2 * * *", "30 1 * * *", "0 0 * * *"])
def test_clock_changes_neither_skip_nor_double_a_night(cron):
    import asyncio

    from prefect.server.schemas.schedules import CronSchedule

    from crossdock_core.dates import local_date

    for zone in ("America/New_York", "Europe/Berlin", "America/Santiago"):
        start = datetime(2026, 1, 1, tzinfo=ZoneInfo(zone))
        times = asyncio.run(CronSchedule(cron=cron, timezone=zone).get_dates(365, start))
        assert [local_date(t, zone) for t in times] == [
            start.date() + timedelta(n) for n in range(365)
        ]
