"""Business rules on a chain to check on paper: 10 a day, sent every 2 days, bought every 8."""

from datetime import UTC, date, datetime
from decimal import Decimal

import polars as pl
import pytest

from crossdock_core.desk.explain import explain
from support.chains import counts, day, paper, tiny
from support.site import messages


def test_the_papers_example_over_a_year(site):
    site.load(paper(pack_size=0.001)).plan(horizon_days=364)
    per_partner = "select distinct count(*) from erp.{} group by {}"
    assert site.sql(per_partner.format("purchase_orders", "supplier_id")) == [(13,)]
    assert site.sql(per_partner.format("transfer_orders", "store_id")) == [(91,)]
    result = site.replay().groups.row(0, named=True)
    assert (result["shortage"], result["lowest_warehouse_stock"]) == (0, 0)
    assert result["annual_cost"] == pytest.approx(62_148.83, rel=1e-4)


@pytest.mark.parametrize(
    ("daily", "pack", "expected"),
    [
        (2.55, 0.1, [(51, "5.1")] * 4),
        (3, 6, [(1, "6")] * 4),
        (3, 10, [(1, "10")] * 3),  # the spare 4 and then 8 make the third delivery needless
    ],
)
def test_needs_are_rounded_up_to_whole_packs_exactly(site, daily, pack, expected):
    site.load(tiny(daily, item={"pack_size": pack})).plan(horizon_days=8)
    lines = site.lines("kind = 'transfer'")
    assert [(packs, quantity) for *_, quantity, packs in lines] == [
        (n, Decimal(q)) for n, q in expected
    ]


def test_stock_and_open_orders_are_netted_on_their_days(site):
    outside = [{"location_id": "W", "item_id": "I", "quantity": 500, "due_date": day(5)}]
    site.load(tiny(stock=counts(day(-1), S=35, W=10), open_orders=outside)).plan(horizon_days=9)
    assert site.flow("transfer") == [(2, 15), (4, 20), (6, 20), (8, 20)]
    assert site.flow("purchase") == [(0, 25)]


def test_a_purchase_meets_the_minimum_and_its_surplus_carries_on(site):
    site.load(tiny(item={"min_order_quantity": 195, "pack_size": 10})).plan(horizon_days=24)
    assert site.flow("purchase") == [(0, 200), (16, 200)]
    line = explain(site.settings(), site.order_id("purchase", 16), "I").row(0, named=True)
    assert [line[name] for name in ("demand", "stock", "need", "is_minimum")] == [80, 40, 40, True]


def test_negative_stock_is_planned_as_zero(site):
    outcome = site.load(tiny(stock=counts(S=-8, W=0))).plan(horizon_days=1)
    assert site.flow("transfer") == [(0, 20)]
    assert messages(outcome) == "Is -8, and is planned as 0. Count it again."


def test_a_delivery_on_a_closed_day_moves_and_the_one_before_covers_the_gap(site):
    site.load(tiny(closures=[{"closed_date": day(2), "location_id": "S"}])).plan(horizon_days=5)
    assert site.flow("transfer") == [(0, 30), (3, 10), (4, 20)]
    assert site.replay().shortages.is_empty()


def test_a_closure_announced_after_release_brings_a_delivery_forward(site):
    site.load(tiny(stock=counts(W=999))).plan(auto_release=True)
    site.load({"closures": [{"closed_date": day(2), "location_id": "S"}]}).plan(1, horizon_days=4)
    assert site.flow("transfer") == [(0, 20), (1, 10), (3, 10), (4, 20)]


def test_orders_arrive_on_their_weekdays_after_their_lead_times(site):
    store, supplier = (
        {"delivery_days": "Fri", "lead_days": 2},
        {"delivery_days": "Wed", "lead_days": 5},
    )
    site.load(tiny(store=store, supplier=supplier)).plan(horizon_days=40)
    dates = "select distinct to_char(due_date, 'Dy'), due_date - start_date from crossdock.orders"
    assert sorted(site.sql(dates)) == [("Fri", 2), ("Wed", 5)]


def test_a_short_warehouse_shares_by_days_of_cover_and_reports_the_dates(site):
    tables = tiny(
        supplier={"lead_days": 4},
        stores={"store_id": ["S", "T"], "order_cost": 0.44, "holding_cost": 5},
        demand={"item_id": "I", "store_id": ["S", "T"], "annual_demand": [3650, 10_950]},
        stock=counts(W=50, S=10, T=0),
    )
    outcome = site.load(tables).plan(horizon_days=5)
    first_day = (
        "select partner_id, quantity from crossdock.order_lines where due_date = %s order by 1"
    )
    assert site.sql(first_day, day(0)) == [("S", 5), ("T", 45)]  # a day and a half each
    shortages = "select store_id, first_date, last_date, quantity from crossdock.current_shortages"
    assert sorted(site.sql(shortages)) == [("S", day(1), day(3), 25), ("T", day(1), day(3), 75)]
    assert f"100 units from {day(1)} to {day(3)}" in messages(outcome)
    assert explain(site.settings(), site.lines("partner_id = 'S'")[0][0], None)["is_cut"].all()


def test_groups_that_share_a_warehouses_item_count_its_stock_once(site):
    tables = tiny(stock=counts(W=100))
    tables["stores"] = pl.concat(
        tables["stores"].with_columns(store_id=pl.lit(s), region=pl.lit(s)) for s in "ST"
    )
    tables["demand"] = pl.concat(tables["demand"].with_columns(store_id=pl.lit(s)) for s in "ST")
    site.load(tables).plan(by="region", horizon_days=8)
    assert site.flow("purchase") == [(0, 160 - 100)]


def test_allocations_are_what_leaves_on_the_day_it_arrives(site):
    site.load(paper()).plan(horizon_days=5)
    allocated = "select transfer_order_id, item_id, quantity from erp.allocations order by 1, 2"
    first_day = site.lines(f"kind = 'transfer' and start_date = '{day(0)}'")
    assert site.sql(allocated) == [
        (order, item, quantity) for order, item, _, _, quantity, _ in first_day
    ]


def test_a_small_arrival_is_allocated_only_as_far_as_it_goes(site):
    site.load(tiny(stock=counts(W=75))).plan(horizon_days=1)
    assert site.sql("select store_id, quantity from erp.allocations") == [("S", 5)]


def test_inactive_items_and_stores_get_nothing(site):
    tables = paper(active=pl.col("item_id") != "I01")
    tables["stores"] = tables["stores"].with_columns(active=pl.col("store_id") != "S01")
    site.load(tables).plan()
    assert site.lines()
    assert not site.lines("item_id = 'I01' or partner_id = 'S01'")


def test_the_plan_date_is_the_warehouses_own(site):
    warehouses = [{"warehouse_id": "W", "holding_cost": 1, "timezone": "America/Los_Angeles"}]
    site.load(tiny(warehouses=warehouses)).plan(datetime(2026, 3, 10, 2, tzinfo=UTC))
    assert site.value("select plan_date from crossdock.current_policies") == date(2026, 3, 9)
    assert site.value("select min(order_date) from erp.purchase_orders") == date(2026, 3, 9)


def test_quantities_beyond_exact_arithmetic_hold_the_group(site):
    assert "larger unit" in messages(site.load(tiny(1e10)).plan(), "error")
    assert site.plan(horizon_days=0).status == "published"
