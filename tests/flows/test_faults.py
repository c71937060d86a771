"""Faults in the plan flow, with Prefect around it. `make faults` is the long version."""

import os
import random
import signal

from crossdock_core.db.embedded import throwaway_postgres
from support.chains import ROOT, day, two_families
from support.site import Site, eventually

FAULTS = int(os.environ.get("FLOW_FAULTS", "1"))
KINDS = ("crowd", "lose_prefect", "restart", "kill", "cut")
CALLS_BEFORE_THE_FLOW = 3


def state(site):
    return site.tables(), site.sql("select order_id, status from crossdock.orders order by 1")


def test_after_any_fault_the_tables_hold_one_whole_plan_and_the_next_run_is_undisturbed(
    site, prefect_url, tmp_path
):
    rng = random.Random(FAULTS)
    with throwaway_postgres() as server:
        disturbed = Site(server.url, tmp_path)
        disturbed.environment |= {
            "PREFECT_API_URL": prefect_url,
            "CROSSDOCK_AUTO_RELEASE": "true",
            "CROSSDOCK_BATCH_PAIRS": "1",
        }

        def start(fault, at, night):
            script = ROOT / "tests/support/faulty_planner.py"
            arguments = (script, fault, at, server.home, "plan", "--date", day(night))
            return disturbed.start(*arguments, program="python")

        for each in (site, disturbed):
            each.load(two_families())
        site.plan(auto_release=True)
        calls = int(start("nothing", 0, 0).communicate()[1].split()[-1])
        # One point from each equal stretch of a run, so that every stage gets its share.
        span = (calls - CALLS_BEFORE_THE_FLOW) / FAULTS
        points = [CALLS_BEFORE_THE_FLOW + 1 + int((n + rng.random()) * span) for n in range(FAULTS)]
        rng.shuffle(points)

        for night, point in enumerate(points, start=1):
            kind, factor = KINDS[(night - 1) % len(KINDS)], rng.uniform(0.9, 1.11)
            for each in (site, disturbed):
                each.sql("update retail.demand set annual_demand = annual_demand * %s", factor)
            old = state(site)
            site.plan(night, auto_release=True)
            new = state(site)
            assert old != new

            faults = ["kill", "nothing", "nothing"] if kind == "crowd" else [kind]
            for fault, process in [(fault, start(fault, point, night)) for fault in faults]:
                errors = process.communicate(timeout=200)[1]
                assert "fault" in errors and "Traceback" not in errors, errors
                assert process.returncode == (-signal.SIGKILL if fault == "kill" else 0), errors
            assert state(disturbed) in ((old, new) if kind == "kill" else (new,)), (kind, point)
            eventually(
                lambda: not disturbed.sql("select from crossdock.runs where status = 'running'")
            )

            disturbed.plan(night, auto_release=True)
            assert state(disturbed) == new, (kind, point)
            assert disturbed.value("select count(distinct run_id) from crossdock.projections") == 1
        assert disturbed.sql("select from crossdock.runs where status = 'failed'")
