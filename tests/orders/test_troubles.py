"""Late and short suppliers, and books that may be wrong."""

import numpy as np
import polars as pl
import pytest

from crossdock_core.model.reorder_point import chance_above
from crossdock_core.policy.late_supply import LateSupply
from crossdock_core.policy.risk_period import RiskPeriod
from crossdock_core.stock.suppliers import Setbacks
from support.chains import counts, day, deliveries, tiny
from support.nights import daily, night, purchases, sales, selling, transfers
from support.seeds import sample
from support.site import messages

PRICED = {"unit_cost": 50, "lost_sale_cost": 30}


def supplied(rows, **more):
    stock, supplier = counts(W=50, S=70), {"lead_days": 5}
    sold = sales(range(-112, 0))
    return selling(sold, item=PRICED, supplier=supplier, stock=stock, deliveries=rows, **more)


def bought_by(plan, last):
    return sum(units for number, units in purchases(plan) if number <= last)


def test_a_record_counts_lines_and_not_their_parts_nor_old_or_future_ones():
    rows = deliveries([0, 0, 2, 4], [70, 35, 70, 70])
    rest = rows[1] | {"received_quantity": 7, "received_on": rows[1]["due_date"]}
    outside = [
        rows[0] | dict.fromkeys(("order_date", "due_date", "received_on"), day(number))
        for number in (-400, 3)
    ]
    record = night(supplied([*rows, rest, *outside])).supplier_performance
    assert record.rows() == [("V", 4, 0.5, 3, 0.9)]


def test_a_short_line_is_remembered_whatever_the_items_other_supplier_is_called():
    def bought(other):
        rows = deliveries([0] * 24, [0, 0, 70, 70, 70, 70] * 4) + deliveries([0], supplier=other)
        suppliers = pl.DataFrame({"supplier_id": ["V", other], "lead_days": 5})
        return purchases(night(supplied(rows) | {"suppliers": suppliers}, forecast="average"))

    assert bought("A") == bought("Z")


def test_a_bad_row_of_deliveries_is_named_and_holds_nothing():
    rows = deliveries([0, 0, 0])
    rows[0]["received_on"], rows[1]["supplier_id"] = day(-300), "X"
    plan = night(supplied(rows))
    assert not plan.held_groups and plan.supplier_performance["lines"].item() == 1
    assert plan.findings.filter(table_name="deliveries").height == 2


@pytest.mark.parametrize("forecast", ["auto", "average"])
def test_the_worse_the_record_the_sooner_goods_are_bought(forecast):
    records = [0] * 24, [0, 0, 0, 6] * 6, [8] * 24
    plans = [night(supplied(deliveries(r)), horizon_days=28, forecast=forecast) for r in records]
    ahead = [np.mean([bought_by(plan, last) for last in range(28)]) for plan in plans]
    assert ahead[0] < ahead[1] < ahead[2] < ahead[0] + 150


@pytest.mark.parametrize("seed", sample(range(10), 4))
def test_the_buffer_for_setbacks_is_near_that_which_a_search_finds(seed):
    rng = np.random.default_rng(seed)
    mean, variance = rng.uniform(50, 200, 1), rng.uniform(200, 900, 1)
    days, chances = rng.uniform(1, 10, (1, 3)), rng.uniform(0, 0.1, (1, 3))
    late = LateSupply.of(Setbacks(np.zeros(1), days, chances), np.array([10.0]))
    level = mean + 2 * np.sqrt(variance)
    tried = np.linspace(0, 100, 1001)[:, None]
    risks = chance_above(mean, variance, level + tried - late.units.T) @ late.chances
    best = tried[np.abs(risks - chance_above(mean, variance, level)).argmin()]
    period = RiskPeriod(mean, variance, mean, mean, mean)
    assert late.buffer(period, level, 1) == pytest.approx(best, abs=2)


def test_an_overdue_line_is_expected_when_such_lines_come_and_nothing_ships_on_hope():
    row = {"location_id": "W", "item_id": "I", "quantity": 300, "due_date": day(-1)}
    first_days = []
    for delay in (2, 7):
        tables = tiny(supplier={"lead_days": 20}, stock=counts(W=0, S=0), open_orders=[row])
        tables["deliveries"] = pl.DataFrame(deliveries([0, delay] * 12))
        first_days.append(transfers(night(tables, receipts="expected"))[0][0])
    assert first_days == [1, 6]


def quiet(days, counted_on=None, **store):
    """I sold 10 a day until `days` ago, and the books show 150. J keeps the store open."""
    tables = selling(
        sales(range(-112, -days)) + sales(range(-112, 0), item="J"),
        store=store,
        stock=[row | {"counted_on": counted_on} for row in counts(W=300, S=150)],
    )
    items = tables["items"].with_columns(**PRICED)
    return tables | {"items": pl.concat([items, items.with_columns(item_id=pl.lit("J"))])}


def test_a_silent_shelf_is_counted_refilled_and_keeps_its_forecast():
    plan = night(quiet(12))
    [request] = plan.count_requests.to_dicts()
    assert request["on_hand"] == 150 and request["expected_on_hand"] < 30
    assert "no sale for 12 days" in request["reason"]
    assert transfers(plan, item_id="I")[0][0] <= 2 and daily(plan, item_id="I").min() > 8
    assert sum(units for _, units in transfers(plan, item_id="I")) < 200


@pytest.mark.parametrize("tables", [quiet(0), quiet(12, day(0)), quiet(12, count_cost=1e5)])
def test_no_count_is_asked_for_that_would_not_pay(tables):
    assert night(tables).count_requests.is_empty()


def test_a_store_without_a_count_cost_is_asked_for_its_ten_dearest():
    ids = [f"I{n:02}" for n in range(15)]
    sold = [row for item in ids for row in sales(range(-56, -12), item=item)]
    tables = selling(
        sold + sales(range(-56, 0), item="J"),
        items={"item_id": [*ids, "J"], "order_cost": 1, "lost_sale_cost": range(10, 26)},
        stock=[counts(item=item, S=150)[0] for item in ids],
    )
    assert night(tables).count_requests["item_id"].sort().to_list() == ids[5:]
    tables["stores"] = tables["stores"].with_columns(count_cost=0.5)
    assert night(tables).count_requests.height == 15


def test_the_longer_since_a_count_the_sooner_a_shelf_is_served():
    plans = [night(quiet(0, day(-age))) for age in (0, 90, 300)]
    sent = [sum(u * (14 - n) for n, u in transfers(plan, item_id="I")) for plan in plans]
    assert sent[0] < sent[1] < sent[2]


def test_a_line_in_two_parts_arrives_in_two_parts():
    tables = tiny(item={"min_order_quantity": 300}, supplier={"lead_days": 5})
    first = night(tables | {"stock": pl.DataFrame(counts(W=0, S=60))})
    reference = first.purchase_order_lines["order_id"][0]
    line = {"location_id": "W", "item_id": "I", "reference": reference}
    parts = [line | {"quantity": n, "due_date": day(due)} for n, due in ((100, 5), (200, 11))]
    plan = night(tables | {"open_orders": pl.DataFrame(parts)}, 1, first)
    assert not purchases(plan) and transfers(plan)[0][0] == 5 and plan.shortages.is_empty()
    assert "The row counts" in messages(plan)
