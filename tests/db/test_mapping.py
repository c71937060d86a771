"""Planning from the user's own warehouse."""

import psycopg
import pytest

from crossdock_core import CrossdockError
from support.chains import MONDAY, paper, tiny

MAPPINGS = {
    "warehouses": {"query": "select 'CW' as warehouse_id; ", "constants": {"holding_cost": 5}},
    "stores": {
        "table": "DW.Dim Store",
        "columns": {"store_id": "Store Code", "order_cost": "DropCost", "holding_cost": "hold"},
    },
    "items": {"table": '"DW".product', "columns": {"item_id": "sku", "order_cost": "fee"}},
    "demand": {
        "query": 'select sku, store, qty * 1.0 as qty from "DW".forecast -- 100%, :all',
        "columns": {"item_id": "sku", "store_id": "store", "annual_demand": "QTY"},
    },
}


@pytest.fixture
def theirs(new_site):
    other, tables = new_site("template0"), paper()
    other.sql("""
        create schema "DW";
        create domain code as char(8);
        create table "DW"."Dim Store" ("Store Code" code, "DropCost" money, "HOLD" real,
            active smallint, shape point);
        create table "DW".product (sku integer, fee numeric(10, 2), pack_size real,
            family varchar, listed_on timestamp);
        create table "DW".forecast (sku numeric(12, 1), store char(5), qty bigint);
    """)
    with psycopg.connect(other.url) as connection, connection.cursor() as cursor:
        cursor.executemany(
            'insert into "DW"."Dim Store" values (%s, %s::numeric, %s, 1)',
            tables["stores"].drop("warehouse_id").rows(),
        )
        cursor.executemany(
            """insert into "DW".product values (substr(%s, 2)::int, %s, 0.1, ' ', now())""",
            tables["items"].drop("supplier_id").rows(),
        )
        cursor.executemany(
            'insert into "DW".forecast values (substr(%s, 2)::int, %s, %s)', tables["demand"].rows()
        )
    role = f"reader_{other.value('select current_database()')}"
    other.sql(f"""
        create role {role} login;
        alter role {role} set default_transaction_read_only = on;
        grant usage on schema "DW" to {role};
        grant select on all tables in schema "DW" to {role};
    """)
    other.options = {"source_url": other.url.replace("crossdock@", f"{role}@"), "inputs": MAPPINGS}
    return other


def test_a_second_database_with_foreign_names_and_types_gives_the_papers_plan(site, theirs):
    outcome = site.plan(**theirs.options)
    assert round(outcome.policies["annual_cost"].item(), 2) == 62_098.20
    first_line = (
        "select item_id, partner_id, quantity::text from crossdock.order_lines "
        "where kind = 'transfer' order by 1, 2"
    )
    assert site.sql(first_line)[0][:2] == ("1", "S01") and site.sql(first_line)[0][2] in (
        "6",
        "6.1",
    )
    assert site.plan(changed=True, **theirs.options).status == "unchanged"
    theirs.sql('update "DW".forecast set qty = qty + 1')
    assert site.plan(changed=True, **theirs.options).having("planned") == ["CW/(none)"]
    theirs.sql('insert into "DW".forecast select * from "DW".forecast limit 1')
    assert site.plan(changed=True, **theirs.options).held == ["CW/(none)"]


def test_polling_finds_a_change_in_a_source_that_has_no_trigger(site, theirs, monkeypatch):
    from crossdock_flows.watch import Watcher

    watcher = Watcher(site.settings(poll_seconds=1e-9, settle_seconds=1e9, **theirs.options), print)
    queued = []
    for statement in ("select", "select", 'delete from "DW".forecast where sku = 1'):
        theirs.sql(statement)
        watcher.tick()
        queued.append(site.value("select count(*) from crossdock.changes"))
    assert queued == [1, 1, 2]


@pytest.mark.parametrize(
    ("mapping", "text"),
    [
        ({"table": "nothing"}, "inputs.items: there is no table or view nothing"),
        ({"table": "DW.product"}, "inputs.items has no column 'item_id'.*it has sku, fee"),
        ({"query": "select oops"}, 'inputs.items: .*column "oops" does not exist'),
        ({"query": "select 1 item_id, 'x' order_cost"}, 'inputs.items: .*double precision: "x"'),
        ({"query": "select 1 item_id, 1 order_cost, '03/04/2026' listed_on"}, "not year first"),
    ],
)
def test_a_wrong_mapping_is_named(site, theirs, mapping, text):
    with pytest.raises(CrossdockError, match=text):
        site.plan(**theirs.options | {"inputs": MAPPINGS | {"items": mapping}})


def test_timestamps_become_the_warehouses_local_dates(site):
    tables = tiny(
        warehouses={
            "warehouse_id": ["W", "X"],
            "holding_cost": 1,
            "timezone": ["America/Los_Angeles", "UTC"],
        },
        store={"warehouse_id": "W"},
    )
    del tables["demand"]
    # 02:00 UTC on the plan date is still the day before in Los Angeles, and so is history.
    sales = f"select 'I' item_id, 'S' store_id, timestamptz '{MONDAY} 02:00Z' sale_date, 3 quantity"
    outcome = site.load(tables).plan(inputs={"sales": {"query": sales}})
    assert outcome.policies["annual_demand"].item() == 3 * 365


def test_where_and_unless_match_a_value_as_it_is_spelt_in_any_locale(site):
    rows = "(values ('Ödendi', 100), ('PAID', 20), ('İptal', 3)) as t (status, annual_demand)"
    query = f"select 'I' as item_id, 'S' as store_id, * from {rows}"
    site.load(tiny())
    for rule in ({"where": {"status": ["Ödendi", "Paid"]}}, {"unless": {"status": "İptal"}}):
        outcome = site.plan(inputs={"demand": {"query": query, "sum": True} | rule})
        assert outcome.policies["annual_demand"].item() == 120
