"""What real sales do to a forecast. Unless a test says otherwise, the item sells 10 a day."""

import numpy as np
import polars as pl
import pytest

from support.chains import counts, day, tiny
from support.nights import daily, night, purchases, sales, selling, transfers
from support.site import messages

WINDOW = range(-56, 0)
TWO_ITEMS = {"items": {"item_id": ["I", "J"], "supplier_id": "V", "order_cost": 0.5}}
TWO_STORES = {"store_id": ["S", "T"], "order_cost": 0.2, "holding_cost": 5}


def about(units, within=0.08):
    return pytest.approx(units, rel=within)


def annual(solution, item="I"):
    return solution.item_schedules.filter(item_id=item)["annual_demand"].item()


def span(first, last, **more):
    return {"item_id": "I", "store_id": "S", "start_date": day(first), "end_date": day(last)} | more


@pytest.mark.parametrize("forecast", ["auto", "average"])
@pytest.mark.parametrize(
    "known_by",
    [{"stock": counts(day(-28), S=0)}, {"stock": counts(S=0)}, {"stockouts": [span(-28, -1)]}],
)
def test_days_with_an_empty_shelf_do_not_count(known_by, forecast):
    tables = selling(sales(range(-56, -28)) + sales(WINDOW, item="J"), **TWO_ITEMS, **known_by)
    solution = night(tables, forecast=forecast)
    assert (annual(solution), daily(solution, item_id="I").mean()) == (3650, about(10))


def test_an_empty_spell_is_remembered_after_the_shelf_is_filled():
    rows, solution = sales(range(-56, -28)) + sales(WINDOW, item="J"), None
    for number in range(3):
        stock = counts(day(number), S=50 * number, W=500)
        solution = night(selling(rows, **TWO_ITEMS, stock=stock), number, solution, 1)
        rows += sales([number]) + sales([number], item="J")
    assert annual(solution) == 3650


def test_a_sold_out_day_is_a_floor():
    def level(sold, is_told=True):
        tables = selling(
            sales(WINDOW, lambda n: sold if n % 4 == 0 else 10),
            stockouts=[span(n, n) for n in WINDOW[::4] if is_told] or [span(-99, -99)],
        )
        return annual(solution := night(tables)) / 365, daily(solution).mean()

    assert level(3) == (10, about(10))
    assert level(18)[0] == 12 and level(18)[1] > level(18, is_told=False)[1]


def test_an_item_that_was_out_for_the_whole_window_comes_back():
    rows = sales(range(-84, -56)) + sales(range(-84, 0), item="J")
    solution = night(selling(rows, **TWO_ITEMS, stock=counts(S=0, W=500)), fill_rate=0)
    assert sum(units for _, units in transfers(solution, item_id="I")) == about(150, 0.15)


def test_a_pair_that_began_a_week_ago():
    rows = sales(range(-7, 0)) + sales(WINDOW, store="T") + sales(WINDOW, item="J")
    tables = selling(rows, **TWO_ITEMS, stores=TWO_STORES)
    assert daily(night(tables), item_id="I", store_id="S").mean() == about(10)
    listed = [{"item_id": "I", "store_id": "S", "listed_on": day(-7)}]
    assert annual(night(tables | {"assortment": listed})) == 2 * 3650


def test_a_pair_is_stocked_only_while_it_is_listed_and_borrows_from_its_item():
    listed = [{"item_id": "I", "store_id": "T", "listed_on": day(4), "delisted_on": day(9)}]
    rows = sales(WINDOW) + sales(WINDOW, item="J") + sales(WINDOW, 20, "J", "T")
    forecast = daily(
        night(selling(rows, **TWO_ITEMS, stores=TWO_STORES, assortment=listed)),
        item_id="I",
        store_id="T",
    )
    assert np.flatnonzero(forecast).tolist() == [4, 5, 6, 7, 8, 9] and 10 < forecast[5] < 20


def test_a_shelf_keeps_its_display_minimum_and_gets_no_more_than_it_holds():
    def sent(**limits):
        return transfers(
            night(tiny(assortment=[{"item_id": "I", "store_id": "S"} | limits]), horizon_days=3)
        )

    assert sent(min_stock=7) == [(0, 27), (2, 20)]
    assert sent(max_stock=15)[0] == (0, 15)


def test_a_new_store_is_warned_of_or_opens_with_its_like_stores_shelves():
    stores = TWO_STORES | {"opened_on": [None, day(3)], "lead_days": 1}
    alone = night(selling(sales(WINDOW), stores=stores))
    assert "like_store" in messages(alone) and not transfers(alone, store_id="T")
    solution = night(selling(sales(WINDOW), stores=stores | {"like_store": [None, "S"]}))
    assert daily(solution, store_id="T")[:5] == about([0, 0, 0, 10, 10])
    assert transfers(solution, store_id="T")[0][0] <= 2
    assert solution.shortages.filter(store_id="T").is_empty()


def test_a_new_store_moves_from_its_like_stores_sales_to_its_own():
    stores = TWO_STORES | {"like_store": [None, "S"]}
    levels = [
        daily(
            night(selling(sales(WINDOW) + sales(range(-days, 0), 30, store="T"), stores=stores)),
            store_id="T",
        ).mean()
        for days in (2, 14, 40)
    ]
    assert levels == about([11.4, 20, 30])


@pytest.mark.parametrize(
    "rate",
    [
        {"sales": sales(WINDOW, item="OLD")},
        {"demand": [{"item_id": "OLD", "store_id": "S", "annual_demand": 3650}]},
    ],
)
def test_a_replaced_items_stock_goes_out_first(rate):
    items = {
        "item_id": ["OLD", "NEW"],
        "supplier_id": "V",
        "order_cost": 0.9,
        "active": [False, True],
        "listed_on": [None, day(0)],
    }
    tables = tiny(items=items, stock=counts(item="OLD", W=300))
    tables = {name: rows for name, rows in tables.items() if name != "demand"} | rate
    warned = messages(night(tables))
    assert "300 units at W stay there" in warned and "The item is new" in warned

    tables["items"] = items | {"replaces": [None, "OLD"]}
    solution = night(tables, horizon_days=50, fill_rate=0)
    old, new = (transfers(solution, item_id=item) for item in ("OLD", "NEW"))
    assert sum(units for _, units in old) == 300 and new[0][0] >= old[-1][0]
    assert sum(units for _, units in new) == about(200)
    assert not purchases(solution, item_id="OLD") and purchases(solution)[0][0] > 20
    assert (solution.policies["annual_demand"].item(), solution.shortages.height) == (3650, 0)


@pytest.mark.parametrize(("until", "bought", "sent"), [(-1, [], 100), (8, [(8, 60)], 160)])
def test_nothing_is_bought_after_buy_until_and_the_stock_goes_out(until, bought, sent):
    solution = night(
        tiny(item={"buy_until": day(until)}, stock=counts(W=100, S=0)), horizon_days=30
    )
    assert purchases(solution) == bought
    assert sum(units for _, units in transfers(solution)) == sent


@pytest.mark.parametrize("when", [-55, -20, -1])
def test_one_huge_sale_is_named_and_not_bought_for(when):
    usual, odd = (
        night(selling(sales(WINDOW) + extra), fill_rate=0.95) for extra in ([], sales([when], 5000))
    )
    assert daily(odd).mean() < 11.5 and purchases(odd)[0][1] < 1.3 * purchases(usual)[0][1]
    assert f"5010 on {day(when)}" in messages(odd)


@pytest.mark.parametrize("told", [{}, {"promotions": [span(-21, -15)]}])
@pytest.mark.parametrize("units", [35, 60])
def test_a_promotion_that_has_ended_is_not_ordered_for(told, units):
    solution = night(selling(sales(WINDOW, lambda n: units if -21 <= n < -14 else 10), **told))
    assert daily(solution).mean() == about(10, 0.1)


@pytest.mark.parametrize(
    ("coming", "units"), [({}, 40), ({"uplift": 2.5}, 25), ({"store_id": None}, 40)]
)
def test_a_planned_promotion_has_its_stated_uplift_or_that_of_past_ones(coming, units):
    rows = sales(WINDOW, lambda n: 40 if -21 <= n < -14 else 10)
    promotions = pl.DataFrame([span(-21, -15, uplift=None), span(3, 5, uplift=None) | coming])
    assert daily(night(selling(rows) | {"promotions": promotions}))[2:7] == about(
        [10, units, units, units, 10], 0.12
    )


@pytest.mark.parametrize("units", [3, 16, 50])
def test_a_real_shift_is_followed(units):
    rows = sales(range(-140, 0), lambda n: units if n >= -28 else 10)
    assert abs(daily(night(selling(rows))).mean() - units) < 0.4 * abs(units - 10)


def test_weekdays_the_season_and_events_are_learnt():
    def true(n):
        season = 1 + 0.5 * np.sin(2 * np.pi * (n - 20) / 364) + 1.5 * (42 <= n % 364 < 49)
        return 20 * season * (1.6 if n % 7 == 5 else 0.9) * (3 if n % 100 == 9 else 1)

    events = [{"event_date": day(n), "name": "Fair"} for n in range(-991, 100, 100)]
    forecast = daily(night(selling(sales(range(-1092, 0), true), events=events), horizon_days=56))
    assert forecast == about([true(n) for n in range(56)], 0.2)


def test_chance_makes_no_season():
    rng = np.random.default_rng(1)
    forecast = daily(
        night(selling(sales(range(-800, 0), lambda _: rng.poisson(3))), horizon_days=140)
    )
    assert np.ptp(forecast.reshape(-1, 7).sum(1)) < 1


@pytest.mark.parametrize(
    "closures", [[], [{"closed_date": day(n), "location_id": "S"} for n in range(-57, 14, 7)]]
)
def test_a_weekday_without_sales_is_learnt_and_not_warned_of(closures):
    tables = selling(sales(n for n in range(-70, 0) if n % 7 != 6), stock=counts(S=9, W=0))
    solution = night(tables | ({"closures": closures} if closures else {}))
    assert (round(annual(solution)), messages(solution)) == (3129, "")
    assert daily(solution)[:7] == about([10] * 6 + [0])


def test_a_dead_feed_stays_a_warning_and_shows_in_status(site):
    from crossdock_core.desk.operations import status

    site.load(selling(sales(range(-90, 0)) + sales(range(-90, -60), store="T"), stores=TWO_STORES))
    assert "no sales in the window" in messages(site.plan())
    assert status(site.settings())["silent_stores"]["row_key"].to_list() == ["store_id=T"]


def test_a_store_that_is_shut_to_customers_gets_nothing_for_those_days():
    shut = [{"closed_date": day(n), "location_id": "S"} for n in range(3, 31)]
    assert "closure of 28 days" in messages(night(tiny(closures=shut)))
    solution = night(tiny(closures=[row | {"no_sales": True} for row in shut]))
    assert sum(units for _, units in transfers(solution)) == 30


@pytest.mark.parametrize(("days", "rows"), [(7, 4), (7, 30), (30, 6)])
@pytest.mark.parametrize("closed", [False, True])
def test_weekly_and_monthly_totals_plan_as_days_do(days, rows, closed):
    starts = range(-days * rows, 0, days)
    closures = (
        {
            "closures": [
                {"closed_date": day(n), "location_id": "S"}
                for n in range(-28, 0)
                if n not in starts
            ]
        }
        if closed
        else {}
    )
    solution = night(selling(sales(starts, 10 * days, days=days), **closures))
    assert (annual(solution), daily(solution)) == (3650, about([10] * 14))
    assert "give their length in days" in messages(
        night(selling(sales(starts, 10 * days), **closures))
    )


def test_a_total_that_runs_past_the_plan_date_is_not_yet_history():
    assert annual(night(selling(sales([-15, -8], 70, days=7) + sales([-1], 999, days=7)))) == 3650


@pytest.mark.parametrize("tables", [tiny(), selling(sales(WINDOW))])
def test_the_users_own_forecast_wins_on_its_days(tables):
    own = [{"item_id": "I", "store_id": "S", "start_date": day(2), "quantity": 90, "days": 3}]
    solution = night(tables | {"forecasts": own}, fill_rate=0)
    assert daily(solution)[:6] == about([10, 10, 30, 30, 30, 10], 0.01)
    assert transfers(solution)[1] == (2, about(60, 0.02)) and annual(solution) == 3650


@pytest.mark.parametrize("forecast", ["auto", "average"])
@pytest.mark.parametrize("days", [7, 30])
def test_a_store_that_sends_totals_beside_one_that_sends_days_is_not_read_as_selling_nothing(
    days, forecast
):
    totals = sales(range(-12 * days - days // 2, -days, days), 10 * days, store="T", days=days)
    solution = night(selling(sales(range(-400, 0)) + totals, stores=TWO_STORES), forecast=forecast)
    assert (annual(solution), daily(solution, store_id="T").mean()) == (7300, about(10))


def test_a_pair_with_only_a_forecast_sells_on_no_other_day():
    own = [{"item_id": "J", "store_id": "S", "start_date": day(60), "quantity": 500}]
    solution = night(tiny(**TWO_ITEMS, forecasts=own), horizon_days=70, fill_rate=0)
    assert [units for _, units in purchases(solution, item_id="J")] == [500]


def test_a_late_purchase_or_dates_of_a_replaced_item_do_not_keep_its_successor_waiting():
    items = {"item_id": ["I", "J"], "supplier_id": "V", "order_cost": 0.9, "replaces": [None, "I"]}
    late = [{"location_id": "W", "item_id": "I", "quantity": 500, "due_date": day(20)}]
    dates = {
        "item_id": ["I", "J"],
        "store_id": "S",
        "delisted_on": [day(9), None],
        "listed_on": [None, day(10)],
    }
    tables = tiny(items=items, stock=counts(S=50), open_orders=late, assortment=dates)
    assert sum(units for _, units in transfers(night(tables), item_id="J")) >= 90


def test_the_average_has_its_promotions_in_it_already():
    tables = selling(sales(WINDOW, 30), promotions=[span(-56, 30, uplift=3)])
    assert [daily(night(tables, forecast=kind)).mean() for kind in ("average", "auto")] == about(
        [30, 30]
    )


def test_a_listed_pair_with_nothing_to_go_by_is_a_warning():
    tables = selling(sales(WINDOW), **TWO_ITEMS, assortment=[{"item_id": "J", "store_id": "S"}])
    assert "Is listed, but has no demand" in messages(night(tables))
