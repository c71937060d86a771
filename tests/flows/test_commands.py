"""The command line, as a whole process."""

import socket
import subprocess
import sys
from functools import partial

import httpx
import openpyxl
import polars as pl
import psycopg
import pytest

from support.chains import EXAMPLE, day, paper, save, tiny, two_families
from support.hook import notifications
from support.nights import sales, selling
from support.site import eventually

STAGES = ["prepare", "extract", "validate", "drop_unchanged", "recall", "forecast", "aggregate"]
STAGES += [
    "choose_offers",
    "solve",
    "schedule",
    "project_stock",
    "draft_purchases",
    "draft_transfers",
]
STAGES += ["place_orders", "write", "write_schedules", "publish"]
DATE = ("--date", day(0))


@pytest.mark.parametrize("arguments", [["--help"], ["solve", EXAMPLE, "--json"]])
def test_help_and_solve_import_neither_prefect_nor_a_database_driver(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "crossdock_flows", *arguments]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports and "prefect" not in imports and "psycopg" not in imports


def test_solve_prints_the_four_lists_and_exits_3_when_a_group_is_held(site):
    tables = two_families()
    tables["demand"][0, "annual_demand"] = float("nan")
    document = site.json("solve", save(tables, site.folder / "in"), status=3)
    assert {key: len(rows) for key, rows in document.items()} == {
        "policies": 1,
        "item_schedules": 10,
        "store_schedules": 10,
        "findings": 1,
    }


def test_solve_with_a_horizon_also_prints_the_orders(site):
    call = ("solve", save(tiny(), site.folder / "in"), *DATE, "--horizon-days", 3)
    document = site.json(*call)
    assert [line["quantity"] for line in document["transfer_order_lines"]] == [20, 20]
    assert (document["purchase_order_lines"][0]["packs"], document["shortages"]) == (80, [])
    assert [row["quantity"] for row in document["forecasts"]] == [10] * 3
    assert "1 purchase and 2 transfers" in site.cli(*call).stdout


def test_explain_and_export_show_the_forecast(site):
    promotion = {"item_id": "I", "start_date": day(0), "end_date": day(0), "uplift": 3}
    site.load(selling(sales(range(-56, 0)), promotions=[promotion])).plan()
    explained = site.json("explain", site.order_id("transfer", 0))
    [line], [forecast] = explained["lines"], explained["forecasts"]
    parts = [forecast[name] for name in ("level", "weekday", "other", "forecast")]
    assert parts == pytest.approx([10, 1, 2, line["demand"]], rel=1e-3)
    assert "10.0 10.0 10.0 10.0" in site.cli("explain", site.order_id("purchase", 0)).stdout
    site.cli("export", "--output", "out")
    assert pl.read_csv(site.folder / "out/forecasts.csv")["quantity"].round(2)[:2].to_list() == [
        30,
        10,
    ]


def test_a_planners_day_from_template_to_export(new_site, prefect_url):
    site = new_site("template0")
    site.environment["PREFECT_API_URL"] = prefect_url
    assert "no Crossdock tables" in site.cli("check", status=1).stderr
    site.cli("template", "inputs.xlsx")
    assert site.json("load", "inputs.xlsx")["rows"]["demand"] == 200
    # A slow run would say now and then where it is.
    quiet = "from crossdock_flows import cli; cli.output._LOG_EVERY_SECONDS = 1e9; cli.main()"
    planned = site.cli(
        "-c", quiet, "plan", *DATE, program="python", CROSSDOCK_REPORT_PATH="report.html"
    )
    assert "62,098.20" in planned.stdout and "`crossdock release`" in planned.stdout
    assert planned.stderr == "" and "62,098.20" in (site.folder / "report.html").read_text()
    assert "122.69" in site.cli("show").stdout
    assert "20 purchases and 10 transfers" in site.cli("release").stdout
    transfer = site.lines("partner_id = 'S01'")[0][0]
    assert "6.01" in site.cli("explain", transfer, "I01").stdout  # 548 a year, for 4 days
    assert "No store runs short" in site.cli("replay").stdout
    site.cli("export", "--output", "out", "--format", "parquet")
    pairs = pl.read_parquet(site.folder / "out/pair_schedules.parquet")
    assert round(pairs.filter(store_id="S01")["order_size"].sum(), 2) == 122.69
    assert pl.read_parquet(site.folder / "out/transfer_order_lines.parquet").height == 4 * 200

    site.sql("update retail.demand set annual_demand = annual_demand * 1.5")
    site.plan()
    assert "100,124 → 150,186" in site.cli("show", "--against", 1).stdout
    assert "Stale" in site.cli("status", status=1).stdout


def test_a_held_group_shows_in_prefect_and_notifies_without_leaking_the_password(
    online, prefect_url
):
    online.load(two_families()).sql("update retail.items set pack_size = 0 where item_id = 'I01'")
    online.environment["CROSSDOCK_DATABASE_URL"] += "&password=sesame"
    with notifications(online) as received:
        assert online.json("plan", *DATE, status=3)["held"] == ["CW/A"]
        refused = online.cli("plan", "--date", day(-1), status=1).stderr
    assert "--force" in refused and "Could not notify" in refused

    assert "items.pack_size, item_id=I01" in received[0] and "--force" in received[1]
    held, failed = (
        run for (run,) in online.sql("select prefect_run_id from crossdock.runs order by run_id")
    )
    states = [
        httpx.get(f"{prefect_url}/flow_runs/{run}").json()["state_name"] for run in (held, failed)
    ]
    assert states == ["GroupsHeld", "Failed"]
    stored = {
        kind: httpx.post(f"{prefect_url}/{kind}/filter", json={"sort": order}).text
        for kind, order in {
            "flow_runs": "START_TIME_DESC",
            "logs": "TIMESTAMP_DESC",
            "artifacts": "CREATED_DESC",
        }.items()
    }
    tasks = {"flow_runs": {"id": {"any_": [held]}}, "sort": "EXPECTED_START_TIME_ASC"}

    def task_names():
        return [
            run["name"] for run in httpx.post(f"{prefect_url}/task_runs/filter", json=tasks).json()
        ]

    eventually(lambda: "publish: 2 rows" in task_names())
    assert [name.partition(":")[0] for name in task_names() if ":" in name] == STAGES
    assert "extract: 200 rows" in task_names()
    assert "| CW/B |" in stored["artifacts"]
    assert "sesame" not in str(stored) + str(online.sql("select * from crossdock.runs"))
    assert online.value("select count(*) from crossdock.runs") == 2  # bad data is not retried


def test_a_run_of_many_batches_logs_their_stages_in_place_of_tasks(online, prefect_url):
    online.load(paper(family=pl.col("item_id").str.slice(-1).cast(int) % 5))
    told = online.json("plan", *DATE, CROSSDOCK_BATCH_PAIRS="1")
    ordering = [s["seconds"] for s in told["stages"] if s["stage"] in ("recall", "place_orders")]
    assert told["stage_seconds"]["order"] > sum(ordering)
    run_ids = {"any_": [online.value("select prefect_run_id from crossdock.runs")]}

    def stored(kind, **wanted):
        return httpx.post(f"{prefect_url}/{kind}/filter", json=wanted).text

    logs = partial(stored, "logs", logs={"flow_run_id": run_ids})
    tasks = partial(stored, "task_runs", flow_runs={"id": run_ids})
    eventually(lambda: logs().count("extract: 40 rows in") == 5 and "publish: 5 rows" in tasks())
    assert '"batch 4, ' in tasks() and '"extract' not in tasks()


def test_a_server_that_is_down_gives_one_line(site):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        url = f"postgresql://me:sesame@{address}/db"
        errors = [
            site.cli("plan", status=1, CROSSDOCK_DATABASE_URL=url).stderr,
            site.cli("plan", status=1, PREFECT_API_URL=f"http://{address}/api").stderr,
        ]
    for error in errors:
        assert error.count("\n") == 1 and address in error and "sesame" not in error


@pytest.mark.parametrize(
    ("row", "said"), [({"annual_demand": -1}, "holds W/"), ({"item_id": "7"}, "007 is not 7")]
)
def test_a_plan_with_no_policy_says_why(site, row, said):
    demand = [{"item_id": "I", "store_id": "S", "annual_demand": 1} | row]
    site.load(tiny(demand=demand)).plan()
    assert site.cli("show").stdout.count(said) == 1
    for command in ("replay", "what-if"):
        assert "has no policy" in site.cli(command, status=1).stderr
    assert site.cli("export").stderr == ""


def test_a_wrong_call_exits_2(site):
    assert "--by" in site.cli("plan", "--by", "colour", status=2).stderr
    assert "YYYY-MM-DD" in site.cli("plan", "--date", "23/05/2016", status=2).stderr


def test_text_that_looks_like_a_formula_stays_text_in_every_export(site):
    tables = tiny(item={"family": "@SUM(A1)", "supplier_id": "=1+1"})
    site.load(tables).plan()
    site.cli("export", "--output", "out")
    site.cli("export", "--output", "out.xlsx")
    assert pl.read_csv(site.folder / "out/purchase_orders.csv")["supplier_id"][0] == "'=1+1"
    cells = [
        cell
        for sheet in openpyxl.load_workbook(site.folder / "out.xlsx")
        for row in sheet
        for cell in row
    ]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "@SUM(A1)")} == {"s"}


def test_a_run_that_is_cancelled_in_prefect_changes_nothing(online, prefect_url):
    online.load(tiny())
    with psycopg.connect(online.url) as blocker:
        blocker.execute("lock crossdock.planned_orders in share mode")
        process = online.start("plan", *DATE, CROSSDOCK_AUTO_RELEASE="true")
        [(run,)] = eventually(lambda: online.sql("select prefect_run_id from crossdock.run_log"))
        httpx.post(
            f"{prefect_url}/flow_runs/{run}/set_state", json={"state": {"type": "CANCELLING"}}
        )
    assert "cancelled in Prefect" in process.communicate(timeout=100)[1] and process.returncode == 1
    assert not online.lines()
    assert httpx.get(f"{prefect_url}/flow_runs/{run}").json()["state_name"] == "Cancelled"
