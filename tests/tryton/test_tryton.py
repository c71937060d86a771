"""Nights against a real Tryton, whose buyer meddles, with the connector killed at random points.

`make tryton` runs thirty. Tryton has an environment of its own, which `make test` builds.
"""

import io
import json
import os
import shutil
import subprocess

import polars as pl
import pytest

from crossdock_core.fixed_point import FIXED_PER_UNIT
from support.chains import ROOT, day

NIGHTS = int(os.environ.get("NIGHTS", "4"))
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


@pytest.fixture
def tryton(site, tmp_path):
    if not (TRYTON / "company.sqlite").exists() and not os.environ.get("CI"):
        pytest.skip("needs `make build/tryton/company.sqlite`")
    site.sql((ROOT / "deployments/roles.sql").read_text())
    site.sql("create role connector login in role crossdock_erp, crossdock_loader")
    url = site.url.replace("crossdock@", "connector@")
    database = shutil.copy(TRYTON / "company.sqlite", tmp_path)
    command = [TRYTON / "bin/python", ROOT / "tests/tryton/company.py", database, url]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as company:

        def ask(name, night):
            print(name, day(night), file=company.stdin, flush=True)
            return json.loads(company.stdout.readline())

        yield ask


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
        stock = tryton("connect", night)["stock"]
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

        state = tryton("connect", night)
        ours = site.sql(
            "select order_id from crossdock.released_orders where erp_reference is not null"
        )
        assert sorted(state["references"]) == sorted(order_id for (order_id,) in ours)
        assert not site.lines("status = 'released'")
        if tryton("work", night)["own_order_came"]:
            trusted = None  # only a count tells of the arrival of an order that is not ours
    print(state["done"], len(ours), "orders")
    expected = ("kill", "cut", "add") + ("redate", "cancel", "drop", "part", "late", "own") * (
        NIGHTS >= 30
    )
    assert all(state["done"].get(what) for what in expected)
