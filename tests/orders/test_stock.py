"""Stock that follows the sales, and counts that cannot be trusted."""

from datetime import datetime

import polars as pl
import pytest

from support.chains import counts, day, tiny, two_families
from support.nights import night, purchases, sales, selling, transfers
from support.site import messages

STATED = {"demand": [{"item_id": "I", "store_id": "S", "annual_demand": 3650}]}


@pytest.mark.parametrize("forecast", ["auto", "average"])
def test_a_store_that_sold_out_yesterday_is_served_today(forecast):
    tables = selling(sales(range(-56, -1)) + sales([-1], 100), stock=counts(day(-1), S=100, W=500))
    assert transfers(night(tables, horizon_days=1, forecast=forecast, fill_rate=0))[0][1] >= 20


def test_stock_moves_by_the_forecast_until_late_and_corrected_sales_arrive():
    def sent(number, rows, previous):
        tables = selling(sales(range(-56, 0)) + rows, stock=counts(S=90, W=500), **STATED)
        return (solution := night(tables, number, previous, 1)), transfers(solution)

    solution = None
    for number in range(8):
        solution, _ = sent(number, [], solution)
    assert sent(8, [], solution)[1] == [(8, 10)]
    assert sent(8, sales(range(8), 5), solution)[1] == []
    assert sent(8, sales(range(4), 11), solution)[1] == [(8, 14)]
    solution, _ = sent(7, sales(range(7)), solution)
    assert sent(8, sales(range(8)) + sales([1], -6), solution)[1] == [(8, 4)]


def test_a_stated_pair_that_has_no_sales_moves_by_its_rate():
    items = {"item_id": ["I", "J"], "supplier_id": "V", "order_cost": 0.5}
    tables = selling(
        sales(range(-56, 0), item="J"), items=items, stock=counts(day(-5), S=50), **STATED
    )
    assert transfers(night(tables, horizon_days=1), item_id="I")


def test_an_outside_order_stays_in_stock_that_follows_sales_after_its_row_has_gone():
    came = {
        "open_orders": [{"location_id": "S", "item_id": "I", "quantity": 200, "due_date": day(0)}]
    }
    solution = None
    for number, more in ((0, came), (1, came), (2, {}), (4, {})):
        tables = selling(sales(range(-56, number)), stock=counts(S=0, W=500), **STATED, **more)
        assert not transfers(solution := night(tables, number, solution, 1))


@pytest.mark.parametrize(
    ("stock", "text"),
    [
        (counts(day(-400), S=50, W=500), "the oldest 400 days"),
        (counts(S=5e6, W=0), "Check the count and its unit"),
    ],
)
def test_a_count_that_cannot_be_trusted_is_a_warning(stock, text):
    assert text in messages(night(tiny(stock=stock)))


def test_a_counted_pair_that_is_missing_from_the_next_snapshot():
    first, later = (
        night(tiny(stock=counts(S=200, W=500)), horizon_days=1),
        tiny(stock=counts(day(2), W=500)),
    )
    solution = night(later, 2, first, 1)
    assert "missing_stock" in messages(solution) and not transfers(solution)
    solution = night(later, 2, first, 1, missing_stock="zero")
    assert (messages(solution), transfers(solution)) == ("", [(2, 20)])


@pytest.mark.parametrize(
    "as_of",
    ["2026-01-04 22:00", "2026-01-04 10:00 PM", datetime(2026, 1, 4, 22), "2026-01-05 06:00"],
)
def test_an_evening_count_stands_for_the_next_morning(as_of):
    assert transfers(night(tiny(stock=counts(as_of, S=15, W=99)), horizon_days=1)) == [(0, 5)]


def test_so_does_one_in_a_mapped_table(site):
    query = "select 'S' location_id, 'I' item_id, 15 on_hand, timestamp '2026-01-04 22:00' as_of"
    site.load(tiny()).plan(horizon_days=1, inputs={"stock": {"query": query}})
    assert site.flow("transfer") == [(0, 5)]


def test_stock_that_will_outlive_its_shelf_life_is_a_warning():
    def warned(**more):
        return messages(night(tiny(item={"max_cycle_days": 14}, **more)))

    assert "860 units" in warned(stock=counts(S=0, W=1000))
    assert "880 units" in warned(stock=counts(S=0, W=1000), store={"lead_days": 2})
    assert "can be 17 days old" in warned(supplier={"lead_days": 9})
    assert not warned(stock=counts(S=0, W=100))


def test_a_transfer_raised_elsewhere_takes_the_warehouses_stock_once():
    row = {
        "location_id": "T",
        "item_id": "I",
        "quantity": 200,
        "due_date": day(1),
        "source_id": "W",
    }
    stores = {"store_id": ["S", "T"], "order_cost": 0.22, "holding_cost": 5}
    tables = tiny(stores=stores, supplier={"lead_days": 5}, stock=counts(S=0, W=230))
    solution = night(tables | {"open_orders": [row]}, horizon_days=5)
    assert sum(units for _, units in transfers(solution)) == 30 and purchases(solution)[0][0] == 0
    for number, more in ((2, {"open_orders": [row]}), (3, {"open_orders": [row]}), (4, {})):
        solution = night(tables | more, number, solution, 1)
        assert "uncovered" not in messages(solution)
    assert not transfers(solution)


@pytest.mark.parametrize("on_hand", [float("nan"), None])
def test_an_unreadable_count_leaves_only_its_pair_as_it_stood(on_hand):
    tables = two_families() | {
        "stock": counts(item="I01", S01=500.0) + counts(item="I02", S01=500.0)
    }
    first = night(tables, horizon_days=1)
    tables["stock"] = pl.DataFrame(
        counts(day(4), "I01", S01=on_hand) + counts(day(4), "I02", S01=0.0, CW=99.0)
    )
    solution = night(tables, 4, first, 5, missing_stock="zero")
    assert (
        not solution.held_groups and "location_id=S01, item_id=I01" in solution.findings["row_key"]
    )
    assert not transfers(solution, store_id="S01", item_id="I01")
    assert transfers(solution, store_id="S01", item_id="I02")
