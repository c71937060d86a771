"""Goods that expire."""

import numpy as np
import polars as pl
import pytest

from crossdock_core.stock.lots import FRESHEST_ONE_IN, MOST_LOTS, Lots
from support.chains import counts, day, tiny
from support.nights import daily, night, purchases, sales, selling, transfers
from support.seeds import sample
from support.site import lines, messages

PRICED = {"unit_cost": 4, "lost_sale_cost": 3, "order_cost": 0.01}


def lot(location, last_day, quantity):
    return {
        "location_id": location,
        "item_id": "I",
        "expires_on": day(last_day),
        "quantity": quantity,
    }


def excess(plan):
    return sorted(plan.excess.select("location_id", "quantity", "reason").rows())


@pytest.mark.parametrize("seed", sample(range(20), 10))
def test_lots_agree_with_a_list_of_single_units(seed):
    rng, place = np.random.default_rng(seed), np.array([0])
    lots, units = Lots.none(np.array([True])), []
    for today in range(40):
        count, last_day, demand = rng.integers(9), today + rng.integers(MOST_LOTS), rng.integers(14)
        lots.put(place, np.array([count]), np.array([last_day]))
        lots.sell(place, np.array([demand]))
        units = sorted(units + [last_day] * count)
        freshest = demand // FRESHEST_ONE_IN
        units = units[demand - freshest : max(len(units) - freshest, 0)]
        assert lots.expire(place, today + 1) == units.count(today)
        units = [each for each in units if each > today]
        assert np.repeat(lots.last_day[0], lots.units[0]).tolist() == units


def test_lots_say_what_has_expired_and_what_will():
    lots = [lot("S", -1, 7), lot("S", 2, 50), lot("S", 9, 20), lot("W", 3, 100)]
    tables = tiny(item={"shelf_life_days": 12}, stock=counts(S=77, W=100), lots=lots)
    assert excess(night(tables)) == [
        ("S", 7, "has expired"),
        ("S", 20, "will expire"),
        ("W", 100, "will expire"),
    ]


def test_without_lots_ages_follow_from_arrivals_and_expired_stock_is_replaced():
    tables = tiny(item={"shelf_life_days": 6, "pack_size": 100}, stock=counts(S=0, W=0))
    plan = night(tables, horizon_days=9)
    assert transfers(plan) == purchases(plan) == [(0, 100), (6, 100)]
    for number in range(1, 7):
        plan = night(tables, number, plan, 3)
    assert excess(plan) == [("S", 40, "has expired")] and transfers(plan) == [(6, 100)]


def test_a_purchase_that_expires_at_the_warehouse_is_not_shipped():
    tables = tiny(item={"shelf_life_days": 4, "min_order_quantity": 500})
    plan = night(tables, horizon_days=12)
    assert [number for number, _ in purchases(plan)] == [0, 4, 8] and plan.shortages.is_empty()


def test_the_road_comes_off_the_life_and_the_papers_optimum_stays():
    keeps, fresh = (
        night(tiny(item={"shelf_life_days": life}, store={"lead_days": 2})) for life in (None, 5)
    )
    assert (
        fresh.item_schedules["cycle_days"].item() <= 3 < keeps.item_schedules["cycle_days"].item()
    )
    optimum = "a_star", "t_star_days", "annual_cost"
    assert fresh.policies[optimum].equals(keeps.policies[optimum])
    too_far = night(tiny(item={"shelf_life_days": 2}, store={"lead_days": 2}))
    assert not lines(too_far) and "over before it reaches S" in messages(too_far)


@pytest.mark.parametrize("policy", ["common", "tailored"])
def test_cycles_are_shorter_where_waste_is_dear(policy):
    sold = sales(range(-112, 0), lambda n: 3 + 14 * (n * n % 11 < 5))
    cycles = []
    for unit_cost in (0.001, 4):
        item = PRICED | {"shelf_life_days": 8, "unit_cost": unit_cost, "order_cost": 2}
        plan = night(selling(sold, item=item), policy=policy)
        cycles.append(plan.item_schedules["cycle_days"].item())
    assert cycles[1] < cycles[0] and plan.policies["expected_waste_cost"].item() > 0


def test_a_warehouse_sends_what_would_grow_old_to_the_store_that_can_sell_it():
    tables = tiny(
        item={"shelf_life_days": 5, "order_cost": 0.001},
        stores={"store_id": ["S", "T"], "order_cost": 0.001, "holding_cost": 5},
        demand={"item_id": "I", "store_id": ["S", "T"], "annual_demand": [3650, 365]},
        stock=counts(W=15, S=12, T=5),
        lots=[lot("W", 2, 15), lot("S", 4, 12), lot("T", 4, 5)],
    )
    plan = night(tables, horizon_days=1)
    assert transfers(plan, store_id="S") == [(0, 15)] and not transfers(plan, store_id="T")


def test_a_shelf_that_was_emptied_by_waste_had_not_sold_out():
    forecasts = []
    for had in (2, 9):  # and sold 2 of them
        plan = None
        for number in range(2):
            sold = sales(range(-56, number), lambda n: 2 if n == 0 else 6 + 8 * (n % 2))
            stock = counts(day(number), S=had * (number == 0), W=0)
            item, supplier = PRICED | {"shelf_life_days": 2}, {"lead_days": 3}
            plan = night(selling(sold, item=item, supplier=supplier, stock=stock), number, plan)
        forecasts.append(daily(plan).sum())
    assert forecasts[1] < forecasts[0]


def test_lots_that_cannot_be_used_are_named_and_change_no_order():
    tables = tiny(stock=counts(S=40))
    dated = night(
        tables | {"lots": pl.DataFrame([lot("S", 1, 60), lot("W", 1, 5), lot("S", 2, -1)])}
    )
    assert lines(dated) == lines(night(tables)) and not dated.held_groups
    for text in ("Has no shelf_life_days", "Has no row in stock", "The lots add up to 60"):
        assert text in messages(dated)


def test_fresh_goods_are_bought_before_a_weekend_and_refill_the_shelf_after_it():
    tables = tiny(
        item={"shelf_life_days": 2, "unit_cost": 1},
        supplier={"lead_days": 3, "delivery_days": "Mon-Fri"},
        stock=counts(S=0, W=0),
    )
    long = night(tables, forecast="average")
    plan, bought = None, []
    for number in range(14):
        plan = night(tables, number, plan, 1, forecast="average")
        bought += purchases(plan)
    assert bought == purchases(long)
    assert (1, 20) in bought  # it comes on Friday, as its scheduled Saturday is shut
