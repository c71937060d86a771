import math

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from crossdock_core import CrossdockError, solve
from support.chains import MONDAY, paper, random_chain, tiny, two_families
from support.seeds import sample
from support.site import messages


def changed(tables, name, row, **values):
    rows = tables[name].to_dicts()
    rows[row] |= values
    return tables | {name: pl.DataFrame(rows, infer_schema_length=None)}


@pytest.mark.parametrize("by", ["family", "region", "family,region", "warehouse"])
@pytest.mark.parametrize("seed", sample(range(3), 1))
def test_totals_agree_with_plain_sums_over_the_rows(seed, by):
    tables = random_chain(seed)
    items, stores, suppliers = (
        {row[key]: row for row in tables[name].to_dicts()}
        for name, key in (
            ("items", "item_id"),
            ("stores", "store_id"),
            ("suppliers", "supplier_id"),
        )
    )
    policies = solve(tables, by=by).policies
    assert policies["annual_demand"].sum() == pytest.approx(tables["demand"]["annual_demand"].sum())
    for policy in policies.to_dicts():
        pairs = [
            (items[item], stores[store], demand)
            for item, store, demand in tables["demand"].rows()
            if policy["family"] in (None, items[item]["family"])
            and policy["region"] in (None, stores[store]["region"])
        ]
        inbound = {i["item_id"]: i["order_cost"] for i, _, _ in pairs}
        inbound |= {
            i["supplier_id"]: suppliers[i["supplier_id"]]["order_cost"] for i, _, _ in pairs
        }
        expected = {
            "inbound_cost": sum(inbound.values()),
            "delivery_cost": sum({s["store_id"]: s["order_cost"] for _, s, _ in pairs}.values()),
            "store_holding": sum(s["holding_rate"] * i["unit_cost"] * d for i, s, d in pairs) / 2,
            "warehouse_holding": sum(0.15 * i["unit_cost"] * d for i, _, d in pairs) / 2,
        }
        assert {name: policy[name] for name in expected} == pytest.approx(expected)


def test_shuffled_rows_give_the_same_bits():
    tables = random_chain(4)
    shuffled = {
        name: rows.sample(fraction=1, shuffle=True, seed=1) for name, rows in tables.items()
    }
    for ours, theirs in zip(*(vars(solve(t)).values() for t in (tables, shuffled)), strict=True):
        assert_frame_equal(ours, theirs, check_exact=True)


def test_idle_and_inactive_members_add_no_order_cost():
    tables = changed(paper(), "items", 0, active=False)
    idle = pl.DataFrame({"store_id": ["S99"], "order_cost": 1e6, "holding_cost": 1.0})
    tables["stores"] = pl.concat([tables["stores"], idle], how="diagonal")
    assert solve(tables).policies.select("inbound_cost", "delivery_cost").row(0) == (1591 - 71, 127)


def test_weekly_stores_get_a_weekly_schedule():
    solution = solve(changed(paper(), "stores", 3, delivery_days="Wed"))
    assert solution.overview.select("store_days", "supplier_days").row(0) == ("7", "28")
    assert round(solution.policies["scheduled_annual_cost"][0], 2) == 65_146.03


def test_shelf_life_caps_the_schedule_but_not_the_optimum():
    solution = solve(
        changed(paper(), "items", 0, max_cycle_days=10, pack_size=500, min_order_quantity=900)
    )
    assert solution.item_schedules["cycle_days"].max() <= 10
    assert solution.policies["a_star"][0] == 7
    assert set(solution.findings["column_name"]) == {"pack_size", "min_order_quantity"}


def test_a_shelf_life_that_no_weekday_can_meet_holds_the_group():
    solution = solve(tiny(item={"max_cycle_days": 3}, store={"delivery_days": "Mon"}))
    assert solution.findings.select("row_key", "column_name").rows() == [
        ("item_id=I", "max_cycle_days")
    ]
    assert solution.held_groups == ["W/(none)"]


@pytest.mark.parametrize("value", [-1.0, math.nan, math.inf, -math.inf, None])
def test_one_bad_demand_holds_its_group_alone(value):
    solution = solve(changed(two_families(), "demand", 0, annual_demand=value), by="family,region")
    assert solution.findings.drop("message").rows() == [
        ("error", "CW/A@N", "demand", "item_id=I01, store_id=S01", "annual_demand")
    ]
    assert solution.policies["group_id"].to_list() == ["CW/A@S", "CW/B@N", "CW/B@S"]


@pytest.mark.parametrize(
    ("table", "values", "held"),
    [
        ("items", {"pack_size": 0}, ["CW/A@N", "CW/A@S"]),
        ("items", {"order_cost": None}, ["CW/A@N", "CW/A@S"]),
        ("items", {"item_id": "I02"}, ["CW/A@N", "CW/A@S"]),
        ("stores", {"holding_cost": None}, ["CW/A@N", "CW/B@N"]),
        ("stores", {"delivery_days": "Moon"}, ["CW/A@N", "CW/B@N"]),
        ("stores", {"lead_days": -1}, ["CW/A@N", "CW/B@N"]),
        ("stores", {"warehouse_id": "X"}, ["X/A@N", "X/B@N"]),
        ("warehouses", {"timezone": "Mars"}, ["CW/A@N", "CW/A@S", "CW/B@N", "CW/B@S"]),
        ("warehouses", {"holding_cost": 0}, ["CW/A@N", "CW/A@S", "CW/B@N", "CW/B@S"]),
    ],
)
def test_a_bad_row_holds_the_groups_that_use_it(table, values, held):
    solution = solve(changed(two_families(), table, 0, **values), by="family,region")
    assert solution.held_groups == held
    errors = solution.findings.filter(severity="error")
    assert set(errors.select("table_name", "column_name").rows()) == {(table, *values)}
    assert not set(held) & set(solution.policies["group_id"])


def test_all_findings_come_at_once_and_unknown_rows_are_set_aside():
    tables = changed(two_families(), "demand", 0, item_id="nope")
    tables = changed(
        changed(tables, "demand", 1, store_id="nowhere"), "demand", 2, annual_demand=-1
    )
    solution = solve(changed(tables, "items", 1, unit_cost=math.nan))
    assert solution.findings.select("severity", "column_name").sort(pl.all()).rows() == [
        ("error", "annual_demand"),
        ("error", "unit_cost"),
        ("warning", "item_id"),
        ("warning", "store_id"),
    ]
    assert solution.policies["family"].to_list() == ["B"]


def test_a_bad_row_that_no_group_uses_is_only_a_warning():
    solution = solve(changed(paper(), "items", 0, active=False, order_cost=-1))
    assert "No planned group uses this row" in messages(solution)
    assert solution.policies.height == 1


def test_a_family_that_never_sold_has_no_policy_and_no_error():
    tables = two_families()
    tables["demand"] = tables["demand"].filter(pl.col("item_id") <= "I10")
    solution = solve(tables)
    assert (solution.policies["family"].to_list(), solution.findings.height) == (["A"], 0)


def test_a_rate_that_looks_like_a_percentage_is_a_warning():
    def warnings(rate):
        return messages(solve(tiny(item={"unit_cost": 1}, store={"holding_rate": rate})))

    assert "If you meant 25%, enter 0.25" in warnings(25) and not warnings(0.25)


def test_a_feed_of_bad_rows_is_summed_up():
    stores = [f"S{n}" for n in range(1500)]
    tables = tiny(
        stores={"store_id": stores, "order_cost": 1, "holding_cost": 5},
        demand={"item_id": "I", "store_id": stores, "annual_demand": -np.ones(1500)},
    )
    solution = solve(tables)
    assert solution.findings.height == 1000
    assert "500 more rows" in messages(solution, "error")


def test_group_ids_never_collide():
    names = [None, "(none)", "a/b", "a%2Fb", "a@b"] * 4
    policies = solve(paper(family=pl.Series(names)), plan_date=MONDAY).policies
    assert policies["group_id"].n_unique() == 5
    assert set(policies["family"]) == set(names)


def test_an_items_own_supplier_is_not_a_real_one_of_the_same_name():
    tables = tiny(item={"supplier_id": None}, supplier={"supplier_id": "I", "order_cost": 1000})
    solution = solve(tables)
    assert solution.item_schedules["supplier_id"].to_list() == ["item:I"]
    assert solution.policies["inbound_cost"][0] < 1000


@pytest.mark.parametrize(
    ("inputs", "options", "text"),
    [
        ({}, {}, "warehouses table is empty"),
        ({}, {"previous": 1}, "previous must be"),
        ({}, {"by": "x"}, "by:"),
    ],
)
def test_the_api_refuses_in_words(inputs, options, text):
    with pytest.raises(CrossdockError, match=text):
        solve(inputs, **options)
