"""A database that a released Crossdock wrote opens, whole, in this one.

`released/schemaN.sql.gz` is a `pg_dump` after six nights or more of a small generated chain, with
orders that are released, accepted, redated, rejected, cancelled, received and part-received. The
JSON beside it has what that release showed in every documented relation, and the lines that it
planned on the next night. Add a pair for each release; never change one.

Schema 4 is commit 862a74e. Schema 9 is commit f2daf91, whose chain is planned from sales under the
`auto` forecast. It also has a fleet, capacities, a supplier's minimum, promotions, confirmed lines,
one of our lines in `open_orders`, and a planner's edit. Schema 16 is that chain two nights on, with
a fresh item and its lot, a supplier's record, a price break, an item code and old counts.
"""

import gzip
import json
import subprocess

import polars as pl
import pytest

from crossdock_core.db.connection import Database
from crossdock_core.db.embedded import binaries
from crossdock_core.db.inputs.undo import undo_load
from crossdock_core.db.migrate import migrate
from crossdock_core.demand.learnt import METHOD
from crossdock_core.desk.explain import explain
from support.chains import ROOT, counts, day, deliveries

RELEASED = ROOT / "tests/db/released"
SCHEMAS = sorted(dump.name.removesuffix(".sql.gz") for dump in RELEASED.glob("*.sql.gz"))


@pytest.fixture(params=SCHEMAS)
def schema(request):
    return request.param


@pytest.fixture
def upgraded(schema, new_site):
    site = new_site("template0")
    dump, shown = (
        gzip.decompress((RELEASED / f"{schema}.{kind}.gz").read_bytes()) for kind in ("sql", "json")
    )
    psql = [binaries() / "psql", "-Xq", "-v", "ON_ERROR_STOP=1", site.url]
    subprocess.run(psql, input=dump, check=True, capture_output=True)
    migrate(Database(site.url))
    return site, json.loads(shown)


def next_lines(site, shown):
    site.plan(shown["next_night"], auto_release=True)
    return [[str(value) for value in line] for line in site.lines()]


def test_every_documented_row_and_column_is_still_there(schema, upgraded):
    site, shown = upgraded
    for relation, rows in shown["relations"].items():
        now = site.value(f"select json_agg(r) from {relation} r")
        if (schema, relation) == ("schema4", "erp.allocations"):
            # These were wrong for late and short purchases.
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
    assert next_lines(site, shown) == shown["next_lines"]


@pytest.mark.parametrize("schema", [schema for schema in SCHEMAS if schema != "schema4"])
@pytest.mark.parametrize("has_file", [True, False])
def test_the_next_night_resumes_from_what_the_release_had_learnt(upgraded, has_file):
    """Sales from before the 56-day window are changed unseen by the triggers, so the lines differ
    only if the forecast reads them again. It must if its method has changed since."""
    site, shown = upgraded
    if shown["polars"] != pl.__version__:
        pytest.skip("another version of Polars learns afresh, as its hashes may differ")
    site.sql(
        "alter table retail.sales disable trigger user; "
        f"update retail.sales set quantity = 3 * quantity where sale_date < '{day(-60)}'"
    )
    if not has_file:
        site.sql("delete from crossdock.learnt")
    resumes = has_file and shown.get("method", 1) == METHOD
    assert (next_lines(site, shown) == shown["next_lines"]) is resumes


def test_a_part_received_order_can_be_completed(upgraded):
    site, _ = upgraded
    statuses = site.sql(
        "select erp.receive(order_id, item_id, quantity::float8, %s) from erp.purchase_order_lines "
        "join erp.purchase_orders using (order_id) where erp_reference = 'PO-1'",
        day(6),
    )
    assert statuses == [("accepted",), ("received",)]


def test_the_new_tables_can_be_loaded_and_the_load_undone(upgraded):
    site, shown = upgraded
    [(item, supplier, store)] = site.sql(
        "select item_id, coalesce(supplier_id, item_id), store_id "
        "from retail.items, retail.stores order by 1, 3 limit 1"
    )
    tables = {
        "stock": counts(item=item, **{store: 999}),
        "lots": [{"location_id": store, "item_id": item, "expires_on": day(30), "quantity": 9}],
        "deliveries": deliveries([3] * 8, item=item, supplier=supplier),
        "offers": [{"item_id": item, "supplier_id": supplier, "unit_cost": 0.01}],
        "item_codes": [{"code": "barcode", "item_id": item}],
    }

    def inputs():
        return [sorted(site.sql(f"select t::text from retail.{name} t")) for name in tables]

    before = inputs()
    site.load(tables)
    assert all(old != new for old, new in zip(before, inputs(), strict=True))
    site.plan(shown["next_night"], dry_run=True)
    undo_load(Database(site.url))
    assert inputs() == before
    assert next_lines(site, shown) == shown["next_lines"]
