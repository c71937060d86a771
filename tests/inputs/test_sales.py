"""Sales give the same demand on frames and on Postgres, which roll them up separately."""

import math

import polars as pl
import pytest

from crossdock_core import solve
from support.chains import MONDAY, day, tiny
from support.nights import sales
from support.site import messages


@pytest.fixture(params=["frames", "postgres"])
def plan(request):
    def run(rows, fill_rate=0, **more):
        tables = tiny(sales=rows, **more)
        if "demand" not in more:
            del tables["demand"]
        if request.param == "frames":
            return solve(tables, plan_date=MONDAY, fill_rate=fill_rate)
        site = request.getfixturevalue("site")
        return site.load(tables).plan(dry_run=True, horizon_days=0, fill_rate=fill_rate)

    return run


def demand(result):
    return result.policies["annual_demand"].sum()


def test_the_window_ends_on_the_last_sale_before_the_plan_date(plan):
    result = plan(sales(range(-58, -2)) + sales([-59, 0, 1], quantity=999.0))
    assert (demand(result), result.findings.height) == (3650, 0)


def test_a_short_stale_history_with_a_gap_is_used_and_flagged(plan):
    result = plan(sales([-14, -13, -11, -10]))
    assert demand(result) == 40 * 365 / 5
    for text in ("short: 5 days", "stale", f"no sales on {day(-12)}"):
        assert text in messages(result)


def test_returns_beyond_sales_give_no_demand_and_a_warning(plan):
    result = plan(sales([-2], 5.0) + sales([-1], -8.0))
    assert (result.policies.height, messages(result, "error")) == (0, "")
    assert "net -3" in messages(result)


def test_a_new_item_or_store_counts_only_its_own_days(plan):
    rows = sales(range(-6, 0), 70 / 6) + sales([-70], item="other")
    assert demand(plan(rows, item={"listed_on": day(-7)})) == pytest.approx(3650)
    assert demand(plan(rows, store={"opened_on": day(-7)})) == pytest.approx(3650)


def test_a_closed_day_is_neither_a_gap_nor_a_day_without_demand(plan):
    closures = [{"closed_date": day(n), "location_id": "S"} for n in (-9, -8, -8, -7)]
    result = plan(sales(n for n in range(-56, 0) if n not in (-9, -8)), closures=closures)
    assert (demand(result), result.findings.height) == (3650, 0)


def test_a_sale_cancelled_on_the_same_day_moves_neither_demand_nor_safety_stock(plan):
    usual = sales(range(-56, 0, 2), 20.0)
    results = [
        plan(rows, fill_rate=0.99).policies.select("annual_demand", "safety_stock_cost").row(0)
        for rows in (usual, usual + sales([-5], 80_995.0) + sales([-5], -80_995.0))
    ]
    assert results[0] == results[1]
    assert results[0][1] > 0


def test_a_demand_row_wins_over_the_sales_of_its_pair(plan):
    stated = [{"item_id": "I", "store_id": "S", "annual_demand": 77}]
    assert demand(plan(sales([-2]) + sales([-1], math.nan), demand=stated)) == 77


@pytest.mark.parametrize("quantity", [math.nan, math.inf, None])
def test_a_bad_quantity_holds_the_group(plan, quantity):
    good, bad = sales([-2, -1])
    errors = plan([good, bad | {"quantity": quantity}]).findings.filter(severity="error")
    assert errors.select("table_name", "row_key").rows() == [("sales", "item_id=I, store_id=S")]


def test_ids_007_and_7_differ(plan):
    items = pl.DataFrame({"item_id": ["007", "7"], "family": ["007", "7"], "order_cost": 1})
    result = plan(sales([-1], 1.0, "007") + sales([-1], 2.0, "7"), items=items)
    assert result.policies.select("family", "annual_demand").rows() == [("007", 365), ("7", 730)]


def test_the_same_days_sales_appended_twice_count_once(site):
    site.load({"sales": sales([-2, -1]) + sales([-1], store="other")})
    for _ in range(2):
        site.load({"sales": sales([-1, -1, 0], 3.0)}, append=True)
    assert site.sql("select store_id, sum(quantity) from retail.sales group by 1 order by 1") == [
        ("S", 19),
        ("other", 10),
    ]
