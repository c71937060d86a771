"""Lead times, cases, codes and offers, on chains small enough to check on paper."""

import numpy as np
import polars as pl
import pytest

from support.chains import counts, day, deliveries
from support.nights import night, purchases, sales, transfers
from support.offers import BREAK, FAST, chain
from support.seeds import sample
from support.site import lines, messages


def bought(solution, **where):
    return sum(quantity for _, quantity in purchases(solution, **where))


def played(tables, nights, **settings):
    """Every night's own purchase lines, and the last solution."""
    rows, previous = [], None
    for number in range(nights):
        previous = night(tables, number, previous, 1, **settings)
        rows.append(previous.purchase_order_lines)
    return pl.concat(rows), previous


@pytest.mark.parametrize(("ordered", "due"), [(0, 3), (2, 7), (4, 9), (5, 9), (6, 9)])
def test_a_lead_time_counts_the_working_days_after_the_order(ordered, due):
    tables = chain(
        supplier={"lead_days": 3, "working_days": "Mon-Fri"}, stock=counts(day(ordered), W=0, S=0)
    )
    first = night(tables, ordered).purchase_order_lines.sort("order_date").row(0, named=True)
    assert (first["order_date"], first["due_date"]) == (day(ordered), day(due))


def test_no_order_is_placed_or_due_in_a_shutdown():
    shut = [{"supplier_id": "V", "closed_date": day(n)} for n in range(7, 12)]
    tables = chain(supplier={"lead_days": 2, "working_days": "Mon-Fri"}, closures=shut)
    plan = night(tables, horizon_days=35)
    for ordered, due in plan.purchase_order_lines["order_date", "due_date"].rows():
        holidays = [row["closed_date"] for row in shut]
        assert np.is_busday([ordered, due], holidays=holidays).all()
        assert np.busday_count(ordered, due, holidays=holidays) == 2
    assert plan.shortages.is_empty()
    assert played(tables, 35)[0].sort("order_id").equals(plan.purchase_order_lines)


def test_items_with_two_lead_times_go_on_two_orders_of_one_day():
    row = {"supplier_id": "V", "order_cost": 6, "unit_cost": 10}
    tables = chain(
        items=[row | {"item_id": "I"}, row | {"item_id": "J", "lead_days": 15}],
        demand=[{"item_id": item, "store_id": "S", "annual_demand": 7300} for item in "IJ"],
        stock=counts(W=0, S=0) + counts(item="J", W=0, S=0),
    )
    first = night(tables, horizon_days=1)
    rows = first.purchase_order_lines.sort("item_id")
    assert rows["item_id", "due_date"].rows() == [("I", day(4)), ("J", day(15))]
    assert rows["order_id"].n_unique() == 2
    assert lines(night(tables, 0, first, 1)) == lines(first)


def test_a_minimum_order_value_is_filled_in_whole_cases():
    tables = chain(item={"pack_size": 4, "case_size": 36}, supplier={"min_order_value": 4000})
    plan = night(tables, horizon_days=60)
    assert {quantity for _, quantity in purchases(plan)} == {432}
    assert any(quantity % 36 for _, quantity in transfers(plan))


def test_a_case_that_is_no_whole_number_of_packs_holds_its_group():
    plan = night(chain(item={"pack_size": 4, "case_size": 30}))
    assert "no whole number of the item's packs of 4" in messages(plan, "error")


def test_codes_add_to_their_item_through_a_chain():
    codes = [
        {"code": "six", "item_id": "I", "units": 6},
        {"code": "case", "item_id": "six", "units": 4},
    ]
    coming = {"location_id": "W", "due_date": day(2)}
    coded = chain(
        demand=None,
        item_codes=codes,
        sales=sales(range(-60, 0), 8) + sales(range(-60, 0), 2, item="six"),
        stock=counts(S=40) + counts(item="six", S=10) + counts(item="case", W=2),
        open_orders=[coming | {"item_id": "case", "quantity": 3}],
    )
    plain = chain(
        demand=None,
        sales=sales(range(-60, 0), 20),
        stock=counts(S=100, W=48),
        open_orders=[coming | {"item_id": "I", "quantity": 72}],
    )
    assert lines(night(coded)) == lines(night(plain))
    assert night(coded).findings.equals(night(plain).findings)


@pytest.mark.parametrize(
    ("codes", "words"),
    [
        ({"I": "I"}, "Is the code itself"),
        ({"a": "nothing"}, "Is not in items"),
        ({"a": "b", "b": "a"}, "round in a circle"),
    ],
)
def test_a_code_that_leads_to_no_item_is_named(codes, words):
    plan = night(chain(item_codes=[{"code": a, "item_id": b} for a, b in codes.items()]))
    found = plan.findings.filter(table_name="item_codes")
    assert found["row_key"].to_list() == [f"code={code}" for code in codes]
    assert all(words in message for message in found["message"])
    assert lines(plan) == lines(night(chain()))


def test_an_offer_that_is_worse_in_every_way_changes_no_order():
    plan = night(chain({"unit_cost": 11, "lead_days": 6}))
    assert lines(plan) == lines(night(chain()))
    assert plan.offers["supplier_id", "verdict"].rows() == [("V", "chosen"), ("X", "costs more")]


def test_holding_is_charged_on_the_price_paid():
    plan, control = night(chain({"unit_cost": 8})), night(chain(item={"unit_cost": 8}))
    costs = ["a_star", "t_star_days", "annual_cost", "purchase_cost", "expected_stock_value"]
    assert plan.policies[costs].row(0) == pytest.approx(control.policies[costs].row(0))


def test_items_move_together_to_a_supplier_that_none_would_pay_for_alone():
    def suppliers(count):
        ids = [f"I{n}" for n in range(count)]
        tables = chain(
            *({"item_id": each, "unit_cost": 9.8} for each in ids),
            other={"order_cost": 200},
            items=[
                {"item_id": each, "supplier_id": "V", "order_cost": 6, "unit_cost": 10}
                for each in ids
            ],
            demand=[{"item_id": each, "store_id": "S", "annual_demand": 7300} for each in ids],
            stock=None,
        )
        return set(night(tables, horizon_days=0).item_schedules["supplier_id"])

    assert (suppliers(1), suppliers(8)) == ({"V"}, {"X"})


def test_a_slightly_cheaper_supplier_loses_for_its_record():
    late = deliveries([0, 12, 0, 9] * 5, supplier="X") + deliveries([0] * 20)
    tables = chain({"unit_cost": 9.98}, item={"unit_price": 20})
    assert night(tables).item_schedules["supplier_id"].item() == "X"
    assert night(tables | {"deliveries": late}).item_schedules["supplier_id"].item() == "V"


@pytest.mark.parametrize("policy", ["common", "tailored"])
def test_the_choice_stays_while_demand_wavers_around_the_tie(policy):
    def plan(number, demand, previous=None):
        rows = [{"item_id": "I", "store_id": "S", "annual_demand": float(demand)}]
        tables = chain({"unit_cost": 9.9}, other={"order_cost": 30}, demand=rows)
        return night(tables, number, previous, 1, policy=policy)

    def supplier(solution):
        return solution.item_schedules["supplier_id"].item()

    tie = next(d for d in range(4000, 20000, 200) if supplier(plan(0, d)) == "X")
    previous, seen = plan(0, tie), set()
    for number in range(1, 6):
        previous = plan(number, tie - 250 * (number % 2), previous)
        seen.add(supplier(previous))
    assert seen == {"X"} and supplier(plan(0, tie - 250)) == "V"


@pytest.mark.parametrize(
    "limit",
    [
        {"item": {"shelf_life_days": 30}},
        {"item": {"max_cycle_days": 30}},
        {"item": {"buy_until": day(20)}},
        {"assortment": [{"item_id": "I", "store_id": "S", "delisted_on": day(30)}]},
    ],
)
def test_no_break_is_taken_on_more_than_will_sell_in_time(limit):
    assert purchases(night(chain(BREAK)))[0][1] >= 1000
    plan = night(chain(BREAK, **limit))
    assert 0 < max(quantity for _, quantity in purchases(plan)) <= 620
    assert set(plan.purchase_order_lines["unit_cost"]) == {10}


def test_a_break_is_kept_night_after_night_on_uneven_sales():
    rng = np.random.default_rng(0)
    sold = pl.DataFrame(sales(range(-90, 110), lambda _: rng.poisson(20)))
    tables = chain(
        BREAK | {"min_quantity": 500}, item={"unit_price": 15}, demand=None, sales=sold.to_dicts()
    )
    rows, _ = played(tables, 60)
    assert rows["quantity"].dot(rows["unit_cost"]) / rows["quantity"].sum() < 8.05
    assert rows["quantity"].sum() < 60 * 20 + 800


@pytest.mark.parametrize(
    "offers",
    [
        [{"supplier_id": "V", "unit_cost": 10.4, "start_date": day(11)}],
        [{"unit_cost": 9.6, "end_date": day(10)}],
    ],
)
def test_before_a_rise_more_is_bought_as_far_as_it_pays(offers):
    tables = chain(*offers)
    plan = night(tables, horizon_days=90)
    # A rise of 0.4 pays for 0.4 / 3 of a year, about 49 days, and the last cycle comes on top.
    ahead = dict(purchases(plan))[10]
    assert 48 * 20 <= ahead <= 62 * 20
    assert not [ordered for ordered, _ in purchases(plan) if 10 < ordered < 55]
    assert plan.shortages.is_empty()
    nightly, _ = played(tables, 12)
    assert nightly.filter(order_date=day(10))["quantity"].item() == ahead
    fresh = night(chain(*offers, item={"shelf_life_days": 20}), horizon_days=30)
    assert max(quantity for _, quantity in purchases(fresh)) <= 400


def test_a_rise_too_small_to_pay_for_an_order_changes_no_quantity():
    offer = {"supplier_id": "V", "unit_cost": 10.001, "start_date": day(12)}
    assert purchases(night(chain(offer))) == purchases(night(chain()))


@pytest.mark.parametrize("forecast", ["auto", "average"])
def test_a_bridge_comes_when_it_is_needed_and_is_bought_once(forecast):
    tables = chain(FAST, item={"unit_price": 18}, supplier={"lead_days": 12}, on_hand=80)
    plan = night(tables, horizon_days=20, forecast=forecast)
    assert purchases(plan, supplier_id="X") == [(3, 160)] and plan.shortages.is_empty()
    nightly, _ = played(tables, 20, forecast=forecast)
    assert nightly.filter(supplier_id="X")["order_date", "quantity", "unit_cost"].rows() == [
        (day(3), 160, 12)
    ]


@pytest.mark.parametrize(
    ("terms", "expected"),
    [({"order_cost": 900}, 160), ({"order_cost": 1000}, 0), ({"min_order_value": 2400}, 200)],
)
def test_a_bridge_must_earn_its_order_and_reach_its_minimum(terms, expected):
    """Its 160 units earn 6 each."""
    tables = chain(
        FAST, item={"unit_price": 18}, supplier={"lead_days": 12}, other=terms, on_hand=80
    )
    assert bought(night(tables), supplier_id="X") == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("lead", "policy"),
    [(1, "common"), (13, "tailored"), *sample([(4, "common"), (4, "tailored")], 0)],
)
def test_a_capacity_is_used_every_week_and_never_exceeded(lead, policy):
    offer = {"unit_cost": 8, "weekly_capacity": 90}
    rows, last = played(chain(offer, supplier={"lead_days": lead}, on_hand=300), 56, policy=policy)
    weeks = (
        rows.filter(supplier_id="X")
        .group_by(pl.col("order_date").dt.week())
        .agg(pl.sum("quantity"))["quantity"]
    )
    assert weeks.max() == 90 and weeks.sum() >= 5 * 90
    assert 56 * 20 - 300 <= rows["quantity"].sum() <= 80 * 20 - 300
    assert last.shortages.is_empty()


def test_a_capacity_on_the_items_own_terms_sends_the_rest_to_a_dearer_supplier():
    own = {"supplier_id": "V", "unit_cost": 10, "weekly_capacity": 100}
    plan = night(chain(own, {"unit_cost": 11}), horizon_days=28)
    assert (bought(plan, supplier_id="V"), plan.shortages.height) == (400, 0)
    assert bought(plan, supplier_id="X") > 0


def test_an_item_without_a_price_or_supplier_is_bought_on_its_offers():
    plan = night(chain({"unit_cost": 9}, items=[{"item_id": "I", "order_cost": 6}]))
    assert set(plan.purchase_order_lines["supplier_id", "unit_cost"].rows()) == {("X", 9)}
    assert plan.findings.filter(table_name="items").is_empty()


@pytest.mark.parametrize(
    ("offers", "words", "price"),
    [
        (
            [{"unit_cost": 9}, {"unit_cost": 9.5}],
            "Is 9.5, but the offer from 0 units has 9 on some",
            9,
        ),
        (
            [{"unit_cost": 9}, {"unit_cost": 9.5, "start_date": day(-3)}],
            "This later one is used",
            9.5,
        ),
        ([{"unit_cost": 9}, {"unit_cost": 9.5, "min_quantity": 10}], "would cost more a unit", 9),
        ([{"unit_cost": 0.9}], "set aside as a slip", 10),
        ([{"unit_cost": 9, "supplier_id": "x"}], "It looks like 'X'", 10),
        ([{"unit_cost": 9, "item_id": "K"}], "Is not in items", 10),
    ],
)
def test_doubtful_offers_are_named(offers, words, price):
    plan = night(chain(*offers))
    [(key, message)] = plan.findings.filter(table_name="offers")["row_key", "message"].rows()
    assert key.startswith("item_id=") and "supplier_id=" in key and words in message
    assert set(plan.purchase_order_lines["unit_cost"]) == {price}


def test_a_broken_offer_or_a_broken_supplier_of_one_holds_the_group():
    for tables in (chain({"unit_cost": -1}), chain({"unit_cost": 9}, other={"lead_days": -1})):
        assert night(tables).held_groups == ["W/(none)"]


@pytest.mark.parametrize(("minimum", "bought"), [(3000, []), (100, [100])])
def test_what_exceeds_a_capacity_for_one_week_is_worth_no_large_minimum(minimum, bought):
    offers = (
        {"supplier_id": "V", "unit_cost": 10, "weekly_capacity": 200},
        {"unit_cost": 12, "min_quantity": minimum},
    )
    lines = night(chain(*offers, item={"lost_sale_cost": 40})).purchase_order_lines
    assert lines.filter(supplier_id="V")["quantity"].max() == 200  # of the 224 that it needs
    assert lines.filter(supplier_id="X")["quantity"].to_list() == bought


def test_an_overflow_that_comes_late_is_sent_on_and_not_counted_twice():
    offers = (
        {"supplier_id": "V", "unit_cost": 10, "weekly_capacity": 130},
        {"unit_cost": 10.2, "lead_days": 6},
    )
    first = night(tables := chain(*offers, on_hand=80), forecast="average")
    assert purchases(first, supplier_id="X") == [(0, 10), (5, 10), (12, 10)]  # of 140 a week
    assert lines(night(tables, 0, first)) == lines(first)


def test_an_overflow_does_not_fill_a_suppliers_minimum_with_goods_that_will_expire():
    offers = ({"supplier_id": "V", "unit_cost": 10, "weekly_capacity": 60}, {"unit_cost": 11})
    item = {"shelf_life_days": 5, "lost_sale_cost": 500}
    for minimum, is_bought in ((550, True), (5500, False)):
        tables = chain(*offers, item=item, other={"min_order_value": minimum})
        bought = [units for _, units in purchases(night(tables), supplier_id="X")]
        assert bool(bought) == is_bought and max(bought, default=0) < 150


def test_before_a_passing_rise_only_its_own_days_are_bought():
    dearer = {"supplier_id": "V", "unit_cost": 14, "start_date": day(11), "end_date": day(30)}
    plan = night(chain(dearer), horizon_days=60)
    assert 20 * 20 <= dict(purchases(plan))[10] <= 34 * 20
    assert set(plan.purchase_order_lines["unit_cost"]) == {10} and plan.shortages.is_empty()


def test_each_of_two_rises_is_bought_ahead_of():
    first = {"supplier_id": "V", "unit_cost": 10.2, "start_date": day(11), "end_date": day(69)}
    second = {"supplier_id": "V", "unit_cost": 11, "start_date": day(70)}
    both, alone = (
        dict(purchases(night(chain(*o), horizon_days=80))) for o in ([first, second], [first])
    )
    assert both[10] == alone[10] >= 24 * 20 and both[69] >= 97 * 20


@pytest.mark.parametrize("least", [None, 1])
def test_a_dated_price_for_any_quantity_holds_over_the_items_own(least):
    rise = {"supplier_id": "V", "unit_cost": 11, "start_date": day(-1), "min_quantity": least}
    assert set(night(chain(rise)).purchase_order_lines["unit_cost"]) == {11}


@pytest.mark.parametrize("lead", [2, 4, 9])
def test_what_cannot_reach_a_cheaper_suppliers_minimum_is_bought_from_the_next(lead):
    tables = chain(
        {"unit_cost": 7},
        item={"max_cycle_days": 30},
        supplier={"lead_days": lead},
        other={"min_order_value": 4150},
        on_hand=300,
    )
    plan = night(tables, horizon_days=30)
    assert bought(plan) >= 300 and plan.shortages.is_empty()
    assert played(tables, 30)[0]["quantity"].sum() == bought(plan)


def test_a_capacity_below_one_case_is_named():
    own = {"supplier_id": "V", "unit_cost": 10, "weekly_capacity": 20}
    plan = night(chain(own, item={"case_size": 24}))
    assert not purchases(plan) and "less than a case or the minimum" in messages(plan)


@pytest.mark.parametrize("column", ["min_order_quantity", "case_size"])
def test_a_purchase_that_must_mostly_expire_is_named(column):
    for least, is_named in ((120, False), (600, True)):
        plan = night(chain(item={"shelf_life_days": 5, column: least}))
        assert ("about 100 sell within the shelf life" in messages(plan)) == is_named


PRICED = {"order_cost": 20, "unit_price": 18}


def test_goods_that_come_late_in_a_cycle_do_not_excuse_the_purchase_before_them():
    rise = {"supplier_id": "V", "unit_cost": 11, "start_date": day(10)}
    coming = [{"location_id": "W", "item_id": "I", "quantity": 2520, "due_date": day(13)}]
    for tables in (
        chain(rise, item=PRICED, on_hand=140),
        chain(item=PRICED, on_hand=140, open_orders=coming),
    ):
        plan = night(tables)
        assert 120 <= dict(purchases(plan))[0] <= 180 and plan.shortages.is_empty()


def test_a_break_is_not_taken_just_before_a_fall():
    fall = {"supplier_id": "V", "unit_cost": 7, "start_date": day(1)}
    offer, item = BREAK | {"unit_cost": 9}, {"order_cost": 20}
    assert purchases(night(chain(offer, item=item)))[0][1] >= 1000
    assert purchases(night(chain(offer, fall, item=item)))[0][1] < 400


def test_buying_ahead_covers_an_ending_items_last_purchase():
    rise = {"supplier_id": "V", "unit_cost": 12, "start_date": day(1)}
    item = {"order_cost": 20, "buy_until": day(20)}
    usual = bought(night(chain(item=item), horizon_days=40))
    assert purchases(night(chain(rise, item=item), horizon_days=40)) == [(0, usual)]


@pytest.mark.parametrize("settings", [{"policy": "tailored"}, {"by": "region"}])
def test_the_cycle_stays_within_a_cheap_suppliers_capacity(settings):
    stores = [{"store_id": s, "region": s, "order_cost": 2, "holding_rate": 0.6} for s in "ST"]
    tables = chain(
        {"unit_cost": 8, "weekly_capacity": 150},
        item={"order_cost": 20},
        stores=stores,
        demand=[{"item_id": "I", "store_id": s, "annual_demand": 3650} for s in "ST"],
        stock=counts(W=0, S=70, T=70),
    )
    plan = night(tables, horizon_days=28, **settings)
    assert set(plan.purchase_order_lines["unit_cost"]) == {8} and plan.shortages.is_empty()


def test_no_bridge_is_bought_that_would_reach_no_shelf_sooner():
    terms = {"item": PRICED, "supplier": {"lead_days": 6}, "on_hand": 20}
    mondays = [{"store_id": "S", "order_cost": 2, "holding_rate": 0.6, "delivery_days": "Mon"}]
    late = deliveries([14] * 20, supplier="X") + deliveries([0] * 20)
    assert bought(night(chain(FAST, **terms)), supplier_id="X") > 0
    for more in ({"stores": mondays}, {"deliveries": late}):
        assert not purchases(night(chain(FAST, **terms, **more)), supplier_id="X")


def test_a_cheaper_supplier_loses_if_it_brings_a_tenth():
    record = deliveries([0] * 20, [7] * 20, supplier="X") + deliveries([0] * 20)
    plan = night(chain({"unit_cost": 9.5}, item=PRICED, deliveries=record))
    assert plan.item_schedules["supplier_id"].item() == "V"
