"""Nights against a real Tryton server, whose buyer meddles, with the connector killed at random.

`make tryton` runs thirty. Tryton has an environment of its own, which `make test` builds.
"""

import io
import json
import os
import random
import shutil
import signal
import subprocess
import time
from urllib.parse import quote

import polars as pl
import pytest
from crossdock_tryton.run import synchronise
from crossdock_tryton.session import logged_in

from crossdock_core.fixed_point import FIXED_PER_UNIT
from support.chains import ROOT, day

NIGHTS = int(os.environ.get("NIGHTS", "2"))
TRYTON = ROOT / "build/tryton"
CHAIN = {
    "warehouses": {"warehouse_id": ["W"], "holding_cost": 1},
    "stores": {"store_id": ["S", "T"], "order_cost": 0.6, "holding_cost": 5, "lead_days": [0, 1]},
    "suppliers": {"supplier_id": ["V1", "V2"], "lead_days": [2, 1]},
    "items": {
        "item_id": ["A", "B", "C"],
        "family": ["F", "F", "G"],
        "supplier_id": ["V1", "V1", "V2"],
        "order_cost": 0.5,
        "unit_cost": 2.5,
        "pack_size": [1, 6, 1],
    },
    "demand": {"item_id": [*"AABBCC"], "store_id": [*"STSTST"], "annual_demand": 3650},
}


class Tryton:
    def __init__(self, site, company):
        self.site, self.company, self.kills, self.seconds = site, company, 0, 3
        self.server, self.rng = json.loads(company.stdout.readline()), random.Random(0)
        self.environment = {
            "CROSSDOCK_DATABASE_URL": site.url.replace("crossdock@", "connector@"),
            "TRYTON_URL": self.server["url"],
            "TRYTON_USER": "crossdock",
            "TRYTON_PASSWORD": self.server["password"],
        }

    def __call__(self, name, night=0):
        print(name, day(night), file=self.company.stdin, flush=True)
        return json.loads(self.company.stdout.readline())

    def run_the_command(self, status=0, **environment):
        options = self.environment | environment
        return self.site.cli(program="crossdock-tryton", status=status, **options).stderr

    def connect(self, *expected):
        """A run in the test's own session, which spares it learning Tryton's models again."""
        problems = synchronise(self.environment["CROSSDOCK_DATABASE_URL"])
        assert len(problems) == len(expected), problems
        assert all(words in problem for words, problem in zip(expected, problems, strict=True))

    def connect_after_a_kill(self, night):
        self("look", night)
        patience = self.rng.uniform(0.05, 0.9) * self.seconds
        if not (child := os.fork()):
            try:
                signal.setitimer(signal.ITIMER_REAL, patience)  # its signal kills
                self.connect()
            finally:
                os._exit(0)
        self.kills += os.waitpid(child, 0)[1] != 0
        began = time.monotonic()
        self.connect()
        self.seconds = max(time.monotonic() - began, 0.8 * self.seconds)
        return self("look", night)


@pytest.fixture
def tryton(site, tmp_path):
    if not (TRYTON / "company.sqlite").exists() and not os.environ.get("CI"):
        pytest.skip("needs `make build/tryton/company.sqlite`")
    site.sql((ROOT / "deployments/roles.sql").read_text())
    if not site.sql("select from pg_roles where rolname = 'connector'"):
        site.sql("create role connector login in role crossdock_erp, crossdock_loader")
    database = shutil.copy(TRYTON / "company.sqlite", tmp_path)
    command = [TRYTON / "bin/python", ROOT / "tests/tryton/company", database, "serve"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as company:
        tryton = Tryton(site, company)
        with logged_in(tryton.environment):
            yield tryton


def our_stock(site):
    files = (
        pl.read_parquet(io.BytesIO(file))
        for (file,) in site.sql("select parquet from crossdock.projection_files")
    )
    rows = pl.concat(files).select("location_id", "item_id", pl.col("stock") / FIXED_PER_UNIT)
    return {f"{place} {item}": units for place, item, units in rows.rows()}


def test_no_order_is_lost_or_doubled_and_our_stock_is_trytons_on_every_day(site, tryton):
    site.load(CHAIN)
    tryton("open_shops", -1)
    trusted = None
    for night in range(NIGHTS):
        stock = tryton.connect_after_a_kill(night)["stock"]
        counts = "select location_id, item_id, on_hand, as_of from retail.stock"
        assert {f"{place} {item}": units for place, item, units, _ in site.sql(counts)} == stock
        # A count every night would prove nothing, so the ledger goes on from an old one.
        trusted = trusted or site.sql(counts)
        site.load(
            {
                "stock": pl.DataFrame(
                    trusted, ["location_id", "item_id", "on_hand", "as_of"], orient="row"
                )
            }
        )
        assert not site.plan(night, auto_release=True, horizon_days=3, receipts="expected").held
        assert our_stock(site) == stock, night

        state = tryton.connect_after_a_kill(night)
        ours = site.sql(
            "select order_id from crossdock.released_orders where erp_reference is not null"
        )
        assert sorted(state["references"]) == sorted(order_id for (order_id,) in ours)
        assert not site.lines("status = 'released'")
        if tryton("work", night)["own_order_came"]:
            trusted = None  # only a count tells of the arrival of an order that is not ours
    print(state["done"], len(ours), "orders", tryton.kills, "kills")
    expected = ("cut", "add") + ("redate", "cancel", "drop", "part", "late", "own") * (NIGHTS >= 30)
    assert tryton.kills and all(state["done"].get(what) for what in expected)


def release(site, tryton, night=0):
    site.load(CHAIN).plan(night, auto_release=True, horizon_days=3, receipts="expected")
    tryton("look", night)


def from_v1(site):
    """Our purchase's status, and its lines as confirmed and as received."""
    return site.sql(
        "select status, array_agg(confirmed_quantity::float8 order by item_id), "
        "sum(received_quantity)::float8 from erp.purchase_orders join erp.purchase_order_lines "
        "using (order_id) where supplier_id = 'V1' and order_date = %s group by 1",
        day(0),
    )[0]


def others(site):
    return site.sql(
        "select location_id, item_id, quantity, due_date - %s, source_id from retail.open_orders "
        "order by 2",
        day(0),
    )


def test_a_purchase_keeps_trytons_terms_and_survives_a_lost_reply_and_all_its_mishaps(site, tryton):
    tryton("agree_terms")
    release(site, tryton)
    tryton("lose_a_reply")
    tryton.connect("is not sent")
    tryton.connect()
    state = tryton("look")
    assert (
        len(state["references"]) == len({*state["references"]}) == 2
        and state["done"]["logins"] == 1
    )
    ours = dict(
        site.sql(
            "select item_id, quantity::float8 from crossdock.order_lines where kind = 'purchase' "
            "and start_date = %s",
            day(0),
        )
    )
    assert sorted(tryton("prices")) == [
        ["EUR", "A", ours["A"], "Unit", 1.9],
        ["EUR", "B", ours["B"] / 6, "Six", 15],
        ["JPY", "C", ours["C"], "Unit", 400],
    ]
    for mishap, status, received in (
        ("meddle", "accepted", None),
        ("receive_all", "received", ours["A"] + ours["B"]),
        ("cancel_the_receipt", "accepted", 0),
        ("recreate_the_moves", "accepted", 0),
    ):
        tryton(mishap)
        tryton.connect()
        now, confirmed, came = from_v1(site)
        assert (now, came, others(site)) == (status, received, []), mishap
        assert confirmed in ([None, None], [ours["A"], ours["B"]]), mishap


def test_a_purchase_that_is_revived_or_moved_counts_once_as_an_outside_order(site, tryton):
    tryton("deactivate_b")
    release(site, tryton)
    tryton.connect()
    assert site.value("select count(*) from retail.stock where item_id = 'B'") == 3
    tryton("cancel_ours")
    tryton.connect()
    assert (from_v1(site)[0], others(site)) == ("cancelled", [])
    tryton("revive_ours")
    tryton.connect()
    assert [row[:2] for row in others(site)] == [("W", "A"), ("W", "B")]

    site.sql("truncate retail.open_orders")
    release(site, tryton, 1)
    tryton.connect()
    tryton("move_ours_to_a_store", 1)
    tryton.connect()
    statuses = (
        "select distinct status from erp.purchase_orders where supplier_id = 'V1' and order_date "
        "<= %s"
    )
    assert site.sql(statuses, day(1)) == [("cancelled",)] and "S" in [
        row[0] for row in others(site)
    ]


def test_shelves_outside_orders_wrong_logins_and_muddled_codes(site, tryton):
    site.load({"stock": {"location_id": "W", "item_id": [*"ABC"], "on_hand": 600, "as_of": day(0)}})
    release(site, tryton)
    before = site.sql("select * from retail.stock")
    assert "TRYTON_COMPANY is Sister" in tryton.run_the_command(status=1, TRYTON_COMPANY="Sister")
    in_url = tryton.server["url"].replace("//", "//crossdock:{}@")
    apart = {"TRYTON_USER": "", "TRYTON_PASSWORD": ""}
    refused = tryton.run_the_command(status=1, TRYTON_URL=in_url.format("sesame"), **apart)
    assert "TRYTON_PASSWORD" in refused and "sesame" not in refused
    assert site.sql("select * from retail.stock") == before

    tryton.run_the_command(
        TRYTON_URL=in_url.format(quote(tryton.server["password"], safe="")), **apart
    )
    order_id = tryton("receive_onto_a_shelf", 1)
    tryton("raise_others", 1)
    tryton("muddle_the_codes", 1)
    tryton.connect("whose code is T, so none is counted")
    assert (
        site.value("select status from erp.transfer_orders where order_id = %s", order_id)
        == "received"
    )
    assert others(site) == [("S", "B", 12, 2, "W"), ("W", "C", 7, -9, None)]
    assert site.sql("select distinct location_id from retail.stock order by 1") == [("S",), ("W",)]
