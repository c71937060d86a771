"""A database that a released Crossdock wrote opens, whole, in this one.

`released/schemaN.sql.gz` is a `pg_dump` after six nights of a small generated chain, with orders
that are released, accepted, redated, rejected, cancelled, received and part-received. The JSON
beside it has what that release showed in every documented relation, and the lines that it planned
on the next night. Schema 4 is commit 862a74e. Add a pair for each release; never change one.
"""

import gzip
import json
import subprocess

import pytest

from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import binaries
from crossdock_core.db.migrate import migrate
from crossdock_core.desk.explain import explain
from support.chains import ROOT, day

RELEASES = sorted((ROOT / "tests/db/released").glob("*.sql.gz"))


@pytest.fixture(params=RELEASES, ids=lambda dump: dump.name)
def upgraded(request, new_site):
    site, dump = new_site("template0"), request.param
    psql = [binaries() / "psql", "-Xq", "-v", "ON_ERROR_STOP=1", site.url]
    subprocess.run(psql, input=gzip.decompress(dump.read_bytes()), check=True, capture_output=True)
    migrate(Database(site.url))
    shown = dump.with_name(dump.name.replace(".sql", ".json"))
    return site, json.loads(gzip.decompress(shown.read_bytes()))


def test_every_documented_row_and_column_is_still_there(upgraded):
    site, shown = upgraded
    for relation, rows in shown["relations"].items():
        now = site.value(f"select json_agg(r) from {relation} r")
        if relation == "erp.allocations":  # these were wrong for late and short purchases
            amended = site.value(
                "select array_agg(order_id) from crossdock.orders "
                "where due_date > planned_due_date or erp_reference = 'PO-1'"
            )
            now, rows = (
                [r for r in some if r["purchase_order_id"] not in amended] for some in (now, rows)
            )
            assert rows
        assert sorted(str([row[name] for name in rows[0]]) for row in now) == sorted(
            str(list(row.values())) for row in rows
        ), relation
    for order_id, lines in shown["explained"].items():
        reasons = explain(site.settings(), order_id, None)
        now = reasons.select("item_id", "cover_days", "demand", "stock", "need").rows()
        assert now == [tuple(line) for line in lines]


def test_the_next_night_has_the_orders_that_the_release_would_have_planned(upgraded):
    site, shown = upgraded
    site.plan(shown["next_night"], auto_release=True)
    assert [[str(value) for value in line] for line in site.lines()] == shown["next_lines"]


def test_a_part_received_order_can_be_completed(upgraded):
    site, _ = upgraded
    statuses = site.sql(
        "select erp.receive(order_id, item_id, quantity::float8, %s) from erp.purchase_order_lines "
        "join erp.purchase_orders using (order_id) where erp_reference = 'PO-1'",
        day(6),
    )
    assert statuses == [("accepted",), ("received",)]
