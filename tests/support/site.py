"""One user's database, with the ways to act on it."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import psycopg

from crossdock_core import solve
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.load import load_tables
from crossdock_core.db.run.request import Request
from crossdock_core.db.run.workers import run_here
from crossdock_core.desk.operations import release_orders
from crossdock_core.desk.revisit import revisit
from crossdock_core.inputs.files.read import read_frames
from crossdock_core.inputs.settings import Settings
from support.chains import day

BIN = Path(sys.executable).parent


class Site:
    def __init__(self, url, folder):
        self.url, self.folder = url, folder
        self.environment = {"CROSSDOCK_DATABASE_URL": url}

    def settings(self, **settings):
        return Settings(database_url=self.url, **settings)

    def load(self, tables, append=False):
        frames = read_frames(
            {n: pl.DataFrame(rows) for n, rows in tables.items()}, Settings()
        ).frames
        load_tables(Database(self.url), frames, append)
        return self

    def plan(self, night=0, changed=False, force=False, dry_run=False, **settings):
        """The whole run, without Prefect around it."""
        when = day(night) if isinstance(night, int) else night
        return run_here(self.settings(**settings), Request(when, changed, force, dry_run))

    def release(self, *order_ids, through=None):
        last = None if through is None else day(through)
        return release_orders(self.settings(), order_ids, (), last, dry_run=False)

    def replay(self, skip_days=0):
        with revisit(self.settings()) as current:
            return current.replay(skip_days)

    def sql(self, statement, *parameters):
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(statement, parameters or None)
            return cursor.fetchall() if cursor.description is not None else None

    def value(self, statement, *parameters):
        [(value,)] = self.sql(statement, *parameters)
        return value

    def lines(self, where="true"):
        return self.sql(
            "select order_id, item_id, start_date, due_date, quantity, packs "
            f"from crossdock.order_lines where {where} order by 1, 2"
        )

    def flow(self, kind, where="status not in ('rejected', 'cancelled')"):
        """[(day of ordering or shipping, quantity)], for chains of one item."""
        return self.sql(
            f"select start_date - %s, quantity::float8 from crossdock.order_lines "
            f"where kind = %s and {where} order by 1",
            day(0),
            kind,
        )

    def order_id(self, kind, night):
        return self.value(
            "select order_id from crossdock.orders where kind = %s and start_date = %s "
            "order by attempt desc limit 1",
            kind,
            day(night),
        )

    def policies(self):
        return self.sql(
            "select group_id, a_star, t_star_years, annual_cost, "
            "scheduled_annual_cost, anchor_date "
            "from crossdock.current_policies order by 1"
        )

    def tables(self):
        """The current plan, without run ids."""
        schedules = (
            self.sql(
                f"select group_id, {noun}_id, order_size, cycle_days "
                f"from crossdock.current_{noun}_schedules order by 1, 2"
            )
            for noun in ("item", "store")
        )
        return self.policies(), *schedules, self.lines()

    def start(self, *arguments, program="crossdock", **environment):
        return subprocess.Popen(
            [BIN / program, *map(str, arguments)],
            env=os.environ | self.environment | environment,
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def cli(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=300)
        assert process.returncode == status, out + err
        assert "Traceback" not in out + err
        return subprocess.CompletedProcess(arguments, status, out, err)

    def json(self, *arguments, **options):
        return json.loads(self.cli(*arguments, "--json", **options).stdout)


def eventually(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


def messages(result, severity="warning"):
    return "\n".join(result.findings.filter(severity=severity)["message"])


def lines(solution):
    both = (solution.purchase_order_lines.drop("unit_cost"), solution.transfer_order_lines)
    return [row for rows in both for row in rows.rows()]


def _published(site, night):
    return [
        row
        for kind, ends, start in (
            ("purchase", "supplier_id, warehouse_id", "order_date"),
            ("transfer", "warehouse_id, store_id", "ship_date"),
        )
        for row in site.sql(
            f"select order_id, group_id, {ends}, {start}, due_date, item_id, quantity::float8, "
            f"packs from erp.{kind}_orders join erp.{kind}_order_lines using (order_id) "
            f"where {start} >= %s order by order_id, item_id",
            day(night),
        )
    ]


def assert_same_nights(site, nights, **own_settings):
    """`nights` has each night's number, the tables that change on it, its settings and
    any tables that are loaded already."""
    tables, previous = {}, None
    for night, changes, settings, *loaded in nights:
        tables |= dict(*loaded) | changes
        if changes:
            site.load(changes)
        outcome = site.plan(night, auto_release=True, **settings, **own_settings)
        previous = solve(tables, plan_date=day(night), previous=previous, **settings)
        assert lines(previous) == _published(site, night), night
        assert previous.findings.equals(outcome.findings)
        prices = site.sql(
            "select order_id, item_id, unit_cost::float8 from crossdock.order_lines "
            "where kind = 'purchase' and start_date >= %s order by 1, 2",
            day(night),
        )
        assert previous.purchase_order_lines["order_id", "item_id", "unit_cost"].rows() == prices
        short = site.sql("select * from crossdock.current_shortages order by 1, 2, 3")
        assert previous.shortages.rows() == short
        for name in ("count_requests", "supplier_performance", "offers"):
            rows = site.sql(f"select * from crossdock.current_{name}")
            assert sorted(getattr(previous, name).rows()) == sorted(rows)
