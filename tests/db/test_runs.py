"""Publishing, holding, the guard, `--changed` and pruning."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import polars as pl
import psycopg
import pytest

from crossdock_core import CrossdockError
from crossdock_core.db.connection import Database
from crossdock_core.db.run import archive
from crossdock_core.db.run.request import Request
from crossdock_core.db.run.run import open_run
from crossdock_core.db.run.workers import plan_batches
from crossdock_core.desk import operations
from crossdock_core.errors import LockedError
from crossdock_core.progress import StageRunner
from support.chains import day, tiny, two_families
from support.site import eventually, messages

SCALE_A = "update retail.demand set annual_demand = annual_demand * %s where item_id <= 'I10'"


@pytest.fixture
def planned(site):
    site.load(two_families()).plan()
    return site


def finish(run):
    return archive.finish(run, plan_batches(run))


@pytest.mark.parametrize("value", ["-1", "NaN", "Infinity"])
def test_a_held_group_keeps_its_last_good_plan(planned, value):
    before = planned.tables()
    planned.sql("update retail.demand set annual_demand = %s where item_id = 'I01'", value)
    outcome = planned.plan()
    assert (outcome.status, outcome.held) == ("partial", ["CW/A"])
    assert planned.tables() == before
    runs = "select group_id, run_id from crossdock.current_policies order by 1"
    assert planned.sql(runs) == [("CW/A", 1), ("CW/B", 2)]
    assert planned.value("select count(*) from crossdock.findings where severity = 'error'") == 10


@pytest.mark.parametrize("table", ["demand", "items", "stores", "warehouses"])
def test_an_empty_source_never_wipes_a_published_plan(planned, table):
    before = planned.tables()
    planned.sql(f"truncate retail.{table}")
    assert planned.plan(jump_factor=0).held == ["CW/A", "CW/B"]
    with pytest.raises(CrossdockError, match="empty"):
        planned.plan(by="region")
    assert planned.tables() == before


def test_another_grouping_replaces_the_plan_only_when_none_of_it_is_held(planned):
    before = planned.tables()
    planned.sql("update retail.stores set lead_days = -1 where store_id = 'S01'")
    with pytest.raises(CrossdockError, match="would hold CW@N"):
        planned.plan(by="region")
    assert planned.tables() == before
    planned.sql("update retail.stores set lead_days = 0")
    planned.plan(by="region", policy="tailored")
    rules = planned.plan().rules
    assert (rules.by, rules.policy) == ("region", "tailored")
    assert planned.value("select count(*) from crossdock.policies where run_id = 2") == 0


def test_batches_of_any_size_give_the_same_tables(new_site):
    sites = [new_site().load(two_families()) for _ in range(2)]
    for site, batch_pairs in zip(sites, (1, 10**6), strict=True):
        site.plan(by="family,region", batch_pairs=batch_pairs)
    assert sites[0].tables() == sites[1].tables()


def test_a_dry_run_writes_nothing(site):
    assert site.load(two_families()).plan(dry_run=True).policies.height == 2
    assert site.sql("select from crossdock.runs union all select from crossdock.policies") == []


def test_an_earlier_date_needs_force(planned):
    planned.plan(5)
    with pytest.raises(CrossdockError, match="--force"):
        planned.plan(4)
    assert planned.plan(4, force=True).plan_date == day(4)


def test_forcing_back_from_a_mistaken_date_loses_no_released_order(site):
    site.load(tiny()).plan(auto_release=True)
    before = site.lines()
    site.plan(300, horizon_days=1, keep_days=1)
    site.plan(0, force=True)
    assert site.lines() == before


@pytest.mark.parametrize("factor", [2.5, 0.4, 0])
def test_a_jump_in_demand_is_held_until_accepted(planned, factor):
    planned.sql(SCALE_A, factor)
    for changed in (False, True):
        outcome = planned.plan(changed=changed)
        assert outcome.held == ["CW/A"] and "crossdock accept" in messages(outcome, "error")
    assert operations.status(planned.settings())["held"]["orders_until"].to_list() == [day(13)]
    operations.accept_jumps(planned.settings(), ["A"])
    assert not planned.plan(changed=True).held
    assert len(planned.policies()) == (2 if factor else 1)
    assert bool(planned.lines("group_id = 'CW/A'")) == bool(factor)


def test_accepting_one_jump_does_not_accept_the_next(planned):
    planned.sql(SCALE_A, 3)
    planned.plan()
    operations.accept_jumps(planned.settings(), [])
    planned.sql(SCALE_A, 3)
    assert planned.plan().held == ["CW/A"]


@pytest.mark.parametrize(
    ("change", "held"),
    [
        ("update retail.items set active = false where item_id < 'I09'", []),
        ("update retail.items set active = false where family = 'A'", []),
        ("update retail.stores set active = false where store_id > 'S02'", []),
        ("update retail.items set family = 'C' where family = 'A'", []),
        ("delete from retail.items where family = 'A'", ["CW/A"]),
    ],
)
def test_deactivation_explains_a_drop_but_deletion_does_not(planned, change, held):
    planned.sql(change)
    assert planned.plan().held == held


@pytest.mark.parametrize(
    ("change", "replanned"),
    [
        ("select", []),
        ("update retail.demand set annual_demand = annual_demand", []),
        ("update retail.demand set annual_demand = 9 where item_id = 'I01'", ["CW/A"]),
        ("delete from retail.demand where item_id = 'I20'", ["CW/B"]),
        ("update retail.items set pack_size = 5 where item_id = 'I20'", ["CW/B"]),
        ("insert into retail.items (item_id, family, order_cost) values ('A0', 'B', 1)", ["CW/B"]),
        ("update retail.items set family = 'B' where item_id = 'I01'", ["CW/A", "CW/B"]),
        ("update retail.items set pack_size = 0 where item_id = 'I01'", []),
        ("update retail.stores set lead_days = 1 where store_id = 'S01'", ["CW/A", "CW/B"]),
        ("insert into retail.suppliers values ('V01', 5, 2)", ["CW/A"]),
        (f"insert into retail.stock values ('S01', 'I01', 50, '{day(0)}')", ["CW/A"]),
        (f"insert into retail.stock values ('S01', 'I01', 'NaN', '{day(0)}')", ["CW/A"]),
        (f"insert into retail.promotions values ('I20', '{day(0)}', '{day(3)}')", ["CW/B"]),
        (f"insert into retail.forecasts values ('I01', 'S01', '{day(0)}', 50)", ["CW/A"]),
        ("insert into retail.assortment values ('I20', 'S01', null, null, 30)", ["CW/B"]),
        (f"insert into retail.stockouts values ('I01', 'S01', '{day(-2)}', '{day(-1)}')", ["CW/A"]),
        (f"insert into retail.events values ('{day(2)}', 'Fair')", ["CW/A", "CW/B"]),
        (f"insert into retail.open_orders values ('CW', 'I20', 50, '{day(0)}')", ["CW/B"]),
        (f"insert into retail.closures values ('{day(0)}', null, 'V20')", ["CW/B"]),
    ],
)
def test_changed_replans_only_what_changed_and_equals_a_full_run(planned, change, replanned):
    planned.sql(change)
    outcome = planned.plan(changed=True)
    assert outcome.having("planned") == replanned
    assert (outcome.status == "unchanged") == (not replanned and not outcome.held)
    tables = planned.tables()
    assert planned.plan().held == outcome.held
    assert planned.tables() == tables


def test_a_new_date_or_setting_changes_every_group_but_a_reload_of_the_same_does_not(planned):
    assert planned.load(two_families()).plan(changed=True).status == "unchanged"
    assert len(planned.plan(1, changed=True).having("planned")) == 2
    assert len(planned.plan(1, changed=True, horizon_days=3).having("planned")) == 2


def test_every_kind_of_write_is_queued_but_none_of_ours(planned):
    waiting = "select count(*) from crossdock.changes"
    planned.plan(auto_release=True)
    planned.sql(
        "select erp.acknowledge(order_id, 'accepted') from erp.purchase_orders "
        "where status = 'released'"
    )
    planned.sql("delete from retail.demand where false")
    assert planned.value(waiting) == 0
    with (
        psycopg.connect(planned.url) as user,
        user.cursor().copy(
            "copy retail.sales (item_id, store_id, sale_date, quantity) from stdin"
        ) as copy,
    ):
        copy.write_row(("I01", "S01", day(-1), 1))
    planned.sql("truncate retail.sales")
    assert planned.sql("select item_ids from crossdock.changes order by change_id") == [
        (["I01"],),
        (None,),
    ]


def test_a_run_reads_one_snapshot_and_loses_no_late_or_mid_run_change(planned):
    before = planned.policies()
    with psycopg.connect(planned.url) as slow_user:
        slow_user.execute(SCALE_A, [1.5])
        with open_run(planned.settings(), Request(day(0)), StageRunner()) as run:
            slow_user.commit()
            planned.sql("update retail.demand set annual_demand = 1 where item_id = 'I20'")
            finish(run)
            assert planned.value("select max(run_id) from crossdock.current_policies") == 1
            assert planned.value("select status from crossdock.runs where run_id = 2") == "running"
    assert planned.policies() == before
    assert planned.plan(changed=True).having("planned") == ["CW/A", "CW/B"]


def test_a_truncate_that_meets_a_run_neither_deadlocks_nor_empties_it(planned):
    with ThreadPoolExecutor() as pool:
        with (
            pytest.raises(LockedError),
            open_run(planned.settings(), Request(day(0)), StageRunner()) as run,
        ):
            truncating = pool.submit(planned.sql, "truncate retail.stock")
            eventually(lambda: planned.sql("select from pg_locks where not granted"))
            finish(run)
        truncating.result(timeout=30)
    assert planned.plan().status == "published"


def test_a_batch_that_runs_twice_writes_once(site):
    site.load(tiny())
    with open_run(site.settings(), Request(day(0)), StageRunner()) as run:
        plan_batches(run)
        finish(run)
    assert site.value("select count(*) from crossdock.current_item_schedules") == 1


def test_a_night_that_is_run_long_after_its_time_releases_nothing(site):
    late = datetime.now(UTC) - timedelta(days=2)
    assert site.load(tiny()).plan(late, auto_release=True).released == 0
    assert site.plan(datetime.now(UTC), auto_release=True).released == 2


def test_pruning_spares_the_current_plan_and_open_orders(planned):
    planned.plan(auto_release=True)
    planned.sql(
        "select erp.acknowledge(order_id, 'cancelled') from erp.purchase_orders "
        "where supplier_id = 'V20'"
    )
    still_open = planned.lines("status = 'released'")
    planned.sql("update retail.items set pack_size = 0 where item_id = 'I01'")
    for night in (20, 40, 60):
        planned.plan(night, keep_days=5)
    assert planned.sql("select run_id from crossdock.runs order by 1") == [(2,), (5,)]
    assert len(planned.policies()) == 2
    assert planned.value("select count(*) from crossdock.item_schedules") == 20
    planned.sql("update retail.items set pack_size = 1")
    for night in (61, 70):
        planned.plan(night, keep_days=5)
    assert planned.lines("status <> 'planned'") == still_open


def test_status_knows_a_fresh_plan_from_a_stale_one(planned):
    assert operations.status(planned.settings())["is_stale"]
    planned.plan(datetime.now(UTC))
    assert not operations.status(planned.settings())["is_stale"]
    assert operations.status(planned.settings(stale_hours=1e-9))["is_stale"]


def test_names_that_look_like_sql_stay_text(site):
    nasty = "x'); drop table retail.items; -- \\ \" {rows} :first %s,{}\x1f."
    tables = tiny(item={"item_id": nasty, "family": nasty, "supplier_id": nasty})
    tables["stores"] = tables["stores"].with_columns(store_id=pl.lit(nasty))
    tables["demand"] = [{"item_id": nasty, "store_id": nasty, "annual_demand": 3650}]
    for night in range(2):
        site.load(tables).plan(night, auto_release=True)
    assert site.sql("select distinct item_id from erp.purchase_order_lines") == [(nasty,)]
    assert site.flow("transfer")[:2] == [(0, 20), (2, 20)]


def test_a_connection_cut_in_mid_stream_is_never_taken_for_the_end(site):
    from crossdock_core.errors import TransientError

    cut = (
        "select n, case when n = 900000 then pg_terminate_backend(pg_backend_pid()) end "
        "from generate_series(1, 1000000) n"
    )
    with pytest.raises(TransientError), Database(site.url).reading() as frames:
        frames.select(cut)


def test_a_change_by_a_replicas_session_is_noted(site):
    site.load(tiny()).plan()
    site.sql(
        "set session_replication_role = replica; update retail.demand set annual_demand = 5000"
    )
    assert site.plan(changed=True).policies["annual_demand"].to_list() == [5000]
    lazy = "select from pg_trigger where tgname ~ '^(note|revise)_' and tgenabled <> 'A'"
    assert not site.sql(lazy)
