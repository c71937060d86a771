"""Release, the ERP's answers, and continuity from night to night."""

from datetime import date, timedelta

import polars as pl
import psycopg
import pytest

from crossdock_core import CrossdockError
from crossdock_core.fixed_point import FIXED_PER_UNIT
from support.chains import counts, day, paper, tiny, two_families
from support.site import messages

AUTO = {"auto_release": True, "horizon_days": 9}


def acknowledge(site, order_id, status, due=None):
    for _ in range(2):  # every answer is safe to repeat
        result = site.value("select erp.acknowledge(%s, %s, 'ERP-1', %s)", order_id, status, due)
    return result


def receive(site, order_id, quantity, night):
    for _ in range(2):
        result = site.value("select erp.receive(%s, 'I', %s, %s)", order_id, quantity, day(night))
    return result


@pytest.fixture
def ordered(site):
    """A purchase of 80 is released on day 0 and due on day 3. The store lasts until then."""
    site.load(tiny(supplier={"lead_days": 3}, stock=counts(S=30, W=0))).plan(**AUTO)
    assert site.flow("purchase") == [(0, 80), (8, 80)]
    return site.order_id("purchase", 0)


def test_the_same_night_planned_three_times_gives_the_same_orders(site):
    site.load(paper(pack_size=6)).plan()
    first = site.lines()
    for auto_release in (True, True):
        site.plan(auto_release=auto_release)
        assert site.lines() == first
    assert {len(line[0]) for line in first} == {20}


def test_nothing_is_released_until_someone_says_so(site):
    assert site.load(tiny()).plan().due == 2
    assert not site.lines("status <> 'planned'")
    assert (site.release().height, site.release().height) == (2, 0)
    assert site.release(site.order_id("transfer", 4), site.order_id("transfer", 0)).height == 1
    assert site.release(through=8).height == 4
    with pytest.raises(CrossdockError, match="Nothing was released: X"):
        site.release("X", site.order_id("transfer", 10))


def test_orders_are_not_released_from_inputs_that_have_since_changed(site):
    site.load(tiny()).plan()
    site.load({"stock": counts(S=5000, W=0)})
    with pytest.raises(CrossdockError, match="plan --changed"):
        site.release()
    assert not site.lines("status <> 'planned'")
    assert len(site.json("release", site.order_id("purchase", 0), "--force")["orders"]) == 1
    site.plan(changed=True)
    assert site.release().is_empty()


def test_auto_release_never_acts_for_a_future_date(site):
    assert site.load(tiny()).plan(date.today() + timedelta(3), **AUTO).released == 0


@pytest.mark.parametrize(
    ("forecast", "more"), [("average", [(2, 30)]), ("auto", [(1, 10), (2, 30)])]
)
def test_replanning_leaves_a_released_order_and_further_need_waits_or_follows(site, forecast, more):
    site.load(tiny(stock=counts(W=999))).plan(forecast=forecast, **AUTO)
    site.sql("update retail.demand set annual_demand = annual_demand * 1.5")
    for night in (0, 1):
        site.plan(night, horizon_days=2, switch_saving=1)
    assert site.flow("transfer") == [(0, 20), *more]


@pytest.mark.parametrize(
    "statement",
    [
        "update crossdock.released_orders set packs = '{1}'",
        "update crossdock.released_orders set status = 'cancelled'",
        "delete from crossdock.released_orders",
        "update crossdock.item_packs set pack_size = 2",
        "truncate crossdock.released_orders cascade",
        "update erp.purchase_order_lines set packs = 1",
        "delete from erp.purchase_orders",
    ],
)
def test_the_database_guards_a_released_order(site, ordered, statement):
    before = site.lines()
    with pytest.raises(psycopg.Error):
        site.sql(statement)
    assert site.lines() == before


def test_the_erp_cannot_answer_what_makes_no_sense(site, ordered):
    planned = site.order_id("purchase", 8)
    for call, text in [
        (f"acknowledge('{planned}', 'accepted')", "only planned"),
        (f"receive('{planned}', 'I', 1, '{day(11)}')", "only planned"),
        ("acknowledge('X', 'accepted')", "no order X"),
        (f"acknowledge('{ordered}', 'planned')", "must be accepted"),
        (f"acknowledge('{ordered}', 'accepted', null, '{day(-1)}')", "cannot be due"),
        (f"receive('{ordered}', 'J', 1, '{day(3)}')", "no line"),
        (f"receive('{ordered}', 'I', -1, '{day(3)}')", "total received"),
        (f"receive('{ordered}', 'I', 'NaN', '{day(3)}')", "total received"),
        (f"receive('{ordered}', 'I', 1, '2620-01-08')", "far in the future"),
    ]:
        with pytest.raises(psycopg.Error, match=text):
            site.sql(f"select erp.{call}")
    acknowledge(site, ordered, "rejected")
    with pytest.raises(psycopg.Error, match="is rejected"):
        acknowledge(site, ordered, "accepted")


def test_an_order_moved_three_days_later_is_not_ordered_again(site, ordered):
    acknowledge(site, ordered, "accepted", day(6))
    outcome = site.plan(1, horizon_days=8, forecast="average")
    assert site.flow("purchase") == [(0, 80), (8, 50)]  # three days' sales are lost, not delayed
    assert site.flow("transfer") == [(6, 10), (7, 20)]
    assert f"30 units from {day(3)} to {day(5)}" in messages(outcome)

    # `auto` bridges the gap from the first day that it can, and buys only the 20 that this saves.
    outcome = site.plan(1, horizon_days=8, forecast="auto")
    assert site.flow("purchase") == [(0, 80), (1, 30), (8, 40)]
    assert f"10 units from {day(3)} to {day(3)}" in messages(outcome)


def test_a_released_transfer_that_a_late_purchase_leaves_uncovered_is_reported(site, ordered):
    site.release(through=3)
    acknowledge(site, ordered, "accepted", day(6))
    for forecast, last in (("average", 5), ("auto", 3)):  # `auto` buys for day 4
        outcome = site.plan(1, forecast=forecast)
        assert f"lacks 20 units from {day(3)} to {day(last)}" in messages(outcome)


@pytest.mark.parametrize("status", ["rejected", "cancelled"])
def test_a_dead_orders_need_is_planned_again_at_most_once_a_day(site, ordered, status):
    acknowledge(site, ordered, status)
    site.plan(changed=True, **AUTO)
    again = site.order_id("purchase", 0)
    assert again != ordered
    assert site.flow("purchase", "status = 'released'") == [(0, 80)]
    acknowledge(site, again, status)
    assert site.plan(**AUTO).released == 0
    site.plan(1, **AUTO)
    assert site.flow("purchase", "status = 'released'") == [(1, 70)]


@pytest.mark.parametrize("night_of_receipt", [3, 5])
def test_more_received_than_ordered_leaves_nothing_open(site, ordered, night_of_receipt):
    for night in range(1, night_of_receipt + 1):
        site.plan(night, **AUTO)
    assert receive(site, ordered, 100, 3) == acknowledge(site, ordered, "accepted") == "received"
    site.plan(night_of_receipt, **AUTO)
    assert site.flow("purchase")[1] == (8, 60)


def test_the_rest_of_a_part_delivery_counts_for_a_week_but_is_never_shipped(site, ordered):
    assert receive(site, ordered, 30, 3) == "released"
    for night in range(3, 9):
        outcome = site.plan(night, **AUTO)
    assert site.flow("transfer", "status = 'released'") == [(3, 20), (5, 10)]
    assert "50 units were due" in messages(outcome) and "still count" in messages(outcome)
    assert "no longer count" in messages(site.plan(11, **AUTO))


def test_a_count_includes_only_the_receipts_before_its_date(site, ordered):
    receive(site, ordered, 30, 2)
    receive(site, ordered, 80, 4)
    site.load({"stock": counts(day(4), S=1000, W=30)}).plan(5)
    stock = pl.read_parquet(site.value("select parquet from crossdock.projection_files"))
    assert stock.filter(location_id="W")["stock"].item() == 80 * FIXED_PER_UNIT


def test_an_open_order_row_for_our_own_order_is_not_counted_again(site, ordered):
    acknowledge(site, ordered, "accepted")
    rows = {"location_id": "W", "item_id": "I", "quantity": 80, "due_date": day(3)}
    site.load({"open_orders": rows | {"reference": [ordered, "ERP-1"]}}).plan(1, **AUTO)
    assert site.flow("purchase") == [(0, 80), (8, 80)]


def test_an_outside_order_stays_counted_after_its_row_has_gone(site):
    row = {"location_id": "W", "item_id": "I", "quantity": 100, "due_date": day(0)}
    site.load(tiny(open_orders=[row])).plan(**AUTO)
    site.plan(1, **AUTO)
    site.sql("truncate retail.open_orders")
    site.plan(2, **AUTO)
    assert site.flow("purchase") == [(8, 60)]


def test_a_cancellation_of_a_day_already_projected_corrects_the_stock(site):
    site.load(tiny()).plan(**AUTO)
    site.plan(1, **AUTO)
    acknowledge(site, site.order_id("transfer", 0), "cancelled")
    for _ in range(2):
        site.plan(1, horizon_days=8)
        assert site.flow("transfer")[:2] == [(1, 10), (2, 20)]
        assert site.flow("purchase") == [(0, 80), (8, 70)]


def test_after_missed_nights_orders_catch_up_and_keep_their_phase(site):
    site.load(tiny()).plan(**AUTO)
    site.plan(13, horizon_days=4)
    assert site.flow("transfer", "status = 'planned'") == [(13, 10), (14, 20), (16, 20)]
    assert site.flow("purchase", "status = 'planned'") == [(16, 50)]


def test_a_fall_in_demand_does_not_rewrite_what_was_sold_before(site):
    site.load(tiny())
    for night in range(8):
        site.plan(night, **AUTO)
    site.sql("update retail.demand set annual_demand = annual_demand * 0.6")
    site.plan(8, switch_saving=1, horizon_days=1)
    assert site.flow("transfer")[-1] == (8, 8)  # 12 needed, 4 left from the last day alone


def test_a_schedule_is_kept_until_a_new_one_saves_enough_or_it_is_not_allowed(site):
    cycle = "select distinct cycle_days from crossdock.current_item_schedules"
    site.load(paper()).plan()
    site.sql("update retail.demand set annual_demand = annual_demand * 0.85")
    site.plan()
    assert site.value(cycle) == 28
    site.plan(switch_saving=0)
    assert site.value(cycle) == 30
    site.sql("update retail.items set max_cycle_days = 29")
    site.plan(switch_saving=1)
    assert site.value(cycle) <= 29


@pytest.mark.parametrize(
    "change", [{"by": "region"}, {"policy": "tailored"}, {"costs": 4}, {"costs": 0.2}]
)
def test_a_change_of_schedule_or_grouping_leaves_no_gap_and_no_overlap(site, change):
    site.load(two_families())
    for night in range(3):
        site.plan(night, **AUTO)
    settings = dict(change)
    site.sql("update retail.stores set order_cost = order_cost * %s", settings.pop("costs", 1))
    site.plan(2, horizon_days=90, **settings)
    result = site.replay().groups
    assert result.select(pl.sum("shortage"), pl.min("lowest_warehouse_stock")).row(0) == (0, 0)
    surplus = """
        select max(sum - annual_demand / 365 * (last - %s)) from (
            select partner_id as store_id, item_id, sum(quantity)
            from crossdock.order_lines group by 1, 2
        ) sent join retail.demand using (store_id, item_id) join (
            select partner_id as store_id, max(covers_until) as last
            from crossdock.orders group by 1
        ) ends using (store_id)"""
    assert site.value(surplus, day(0)) < 1


def test_a_held_groups_orders_are_still_released_on_their_day(site):
    site.load(tiny()).plan(auto_release=True, horizon_days=5)
    site.sql("update retail.items set pack_size = 0")
    for night in (1, 2, 5, 6):
        assert site.plan(night, **AUTO).held
    assert site.flow("transfer") == [(0, 20), (2, 20)]  # day 4 was missed, and is not backdated
    site.sql("update retail.items set pack_size = 1")
    site.plan(7, horizon_days=2)
    assert site.flow("transfer", "status = 'planned'") == [(7, 10), (8, 20)]


def test_a_held_region_keeps_its_claim_on_shared_stock(site):
    site.load(two_families() | {"stock": counts(item="I01", CW=300)}).plan(
        by="region", horizon_days=90
    )
    before = site.lines()
    site.sql("update retail.stores set order_cost = -1 where store_id = 'S01'")
    assert site.plan(horizon_days=90).held == ["CW@N"]
    assert site.lines("kind = 'transfer'") == [line for line in before if line[0][0] == "T"]
    site.sql("update retail.stores set order_cost = 5 where store_id = 'S01'")
    assert site.replay().groups["lowest_warehouse_stock"].min() >= 0


def test_a_held_group_does_not_double_an_item_that_has_moved(site):
    site.load(two_families()).plan()
    site.sql("update retail.items set family = 'B' where item_id = 'I01'")
    site.sql("update retail.items set pack_size = 0 where item_id = 'I02'")
    assert site.plan().held == ["CW/A"]
    assert site.sql(
        "select distinct group_id from crossdock.order_lines where item_id = 'I01'"
    ) == [("CW/B",)]


def test_a_horizon_of_zero_leaves_the_orders_alone(site):
    site.load(two_families()).plan()
    before = site.lines()
    site.plan(1, horizon_days=0, by="region", auto_release=True)
    assert site.lines() == before and not site.lines("status <> 'planned'")
    site.plan(1)
    assert site.sql("select distinct group_id from crossdock.orders order by 1") == [
        ("CW@N",),
        ("CW@S",),
    ]
