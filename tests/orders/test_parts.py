"""Calendars, stock, the order rule, transfers and purchases, with no server."""

import numpy as np
import polars as pl
import pytest

from crossdock_core.fixed_point import to_fixed, to_units
from crossdock_core.orders.calendar import Calendar
from crossdock_core.orders.documents import REASONS, lines_of, unpacked_reasons
from crossdock_core.policy.fixed_buffer import FixedBuffer
from crossdock_core.stock.supply import Moves, Shelves, Supply
from support.chains import MONDAY, counts, day, tiny
from support.nights import night, purchases, steady, transfers


def fixed(*units):
    return to_fixed(np.array(units, float))


@pytest.mark.parametrize("seed", range(5))
def test_the_calendar_agrees_with_stepping_through_the_days(seed):
    rng = np.random.default_rng(seed)
    weekdays, lead, closed = int(rng.integers(1, 128)), seed, rng.integers(-5, 30, 8)
    routes = pl.DataFrame({"plan_date": [MONDAY], "days_to_door": lead, "weekdays": weekdays})
    calendar = Calendar(routes, np.zeros(8, int), closed)
    days = np.arange(-2, 120)
    open_days = [d for d in range(-60, 200) if weekdays >> (d + lead) % 7 & 1 and d not in closed]
    route = np.zeros_like(days)
    assert calendar.first_open(route, days).tolist() == [
        min(o for o in open_days if o >= d) for d in days
    ]
    assert calendar.last_open(route, days).tolist() == [
        max(o for o in open_days if o <= d) for d in days
    ]


def test_a_shelf_loses_what_it_cannot_meet_and_notes_the_days():
    demand, one = steady(3650), np.array([0])
    shelves = Shelves(Supply(fixed(25), Moves(one, np.array([4]), fixed(30))), demand, one)
    shelves.receive(4)
    assert to_units(shelves.sell(one, 5)) == 20
    assert (to_units(shelves.lost), shelves.first_short, shelves.last_short) == (15, 2, 3)


@pytest.mark.parametrize(
    ("stock", "is_scheduled", "packs"),
    [(0, True, 5), (19, True, 1), (25, True, 0), (20, False, 0), (18, False, 2)],
)
def test_the_rule_tops_up_on_schedule_and_otherwise_only_what_would_run_out(
    stock, is_scheduled, packs
):
    one, pack, five = np.array([0]), fixed(6), fixed(5)
    of_pairs, of_items = (one, pack, five, 0, None, None, None), (pack, pack, five, 0, fixed(40))
    rule = FixedBuffer(None, steady(3650), *of_pairs, *of_items)
    safety = rule.store_safety_stock(one, 0, np.array([2]))
    assert rule.transfer_packs(one, fixed(20), safety, fixed(stock), is_scheduled) == packs
    assert rule.purchase_packs(one, safety, fixed(stock - 20), is_scheduled) == (packs > 0) * 7


def test_a_line_with_no_figures_of_its_own_stores_zeros_as_its_reasons():
    """A bridge is such a line, on a night that buys nothing else."""
    one = np.array([1])
    np.full(REASONS.itemsize, 255, np.uint8)  # NumPy hands this memory out again
    order = lines_of(0, lane=one, item=one, packs=one, cover_days=one)
    assert unpacked_reasons(order["reasons"][0]).rows() == [(1, 0, 0, 0)]


def test_the_manuals_example():
    tables = tiny(item={"pack_size": 6}, store={"lead_days": 1}, stock=counts(S=25, W=30))
    solution = night(tables, horizon_days=8)
    assert transfers(solution) == [(0, 6), (2, 24), (4, 18), (6, 18)]
    assert purchases(solution) == [(0, 36)]


def test_a_count_is_rolled_forward_and_a_new_one_replaces_the_projection():
    first = night(tiny(stock=counts(day(-2), S=35, W=999)), horizon_days=1)
    assert transfers(first) == [(0, 5)]
    assert transfers(night(tiny(stock=counts(day(-2), S=35, W=999)), 2, first, 1)) == [(2, 20)]
    assert transfers(night(tiny(stock=counts(day(2), S=12, W=999)), 2, first, 1)) == [(2, 8)]


def test_an_arrival_counts_only_from_its_day_on():
    late = [{"location_id": "S", "item_id": "I", "quantity": 100, "due_date": day(1)}]
    assert transfers(night(tiny(open_orders=late), horizon_days=4)) == [(0, 10)]


def test_a_purchase_covers_the_transfers_until_the_next_one_arrives():
    solution = night(tiny(supplier={"lead_days": 3}, stock=counts(S=30, W=5)), horizon_days=9)
    assert purchases(solution) == [(0, 75), (8, 80)]
    assert solution.shortages.is_empty()


def test_what_a_short_warehouse_cut_follows_as_soon_as_goods_arrive():
    tables = tiny(supplier={"lead_days": 3}, stock=counts(S=0, W=5))
    solution = night(tables, horizon_days=4)
    assert transfers(solution) == [(0, 5), (3, 20)]
    assert solution.shortages.select("first_date", "last_date", "quantity").rows() == [
        (day(0), day(2), 25)
    ]
