"""Offers reach the ERP at their prices, and stay right through edits, changes and counts."""

import pytest

from crossdock_core.desk.edits import edit
from crossdock_core.errors import CrossdockError
from support.chains import counts, day
from support.nights import sales
from support.offers import BREAK, FAST, chain
from support.site import assert_same_nights

TODAY = (
    "select supplier_id, quantity::float8, unit_cost::float8 from erp.purchase_orders "
    "join erp.purchase_order_lines using (order_id) where order_date = %s order by 1"
)


def test_the_database_counts_released_lines_towards_a_capacity(site):
    tables = chain({"unit_cost": 8, "weekly_capacity": 90}, item={"order_cost": 0.5})
    assert_same_nights(site, [(n, {} if n else tables, {"horizon_days": 8}) for n in range(4)])
    week = "partner_id = 'X' and start_date < '2026-01-12'"
    assert sum(quantity for _, quantity in site.flow("purchase", week)) == 90


def test_an_edited_line_gets_the_price_that_it_earns_and_keeps_it(site):
    site.load(chain(BREAK, item={"case_size": 10}, on_hand=0)).plan()
    order_id = site.order_id("purchase", 0)
    assert site.sql(TODAY, day(0)) == [("V", 1000, 8)]
    with pytest.raises(CrossdockError, match="cases of 10"):
        edit(site.settings(), order_id, "I", 605, None)
    edit(site.settings(), order_id, "I", 600, None)
    assert site.sql(TODAY, day(0)) == [("V", 600, 10)]
    site.plan()
    assert site.sql(TODAY, day(0)) == [("V", 600, 10)]
    edit(site.settings(), order_id, "I", None, None)
    assert site.sql(TODAY, day(0)) == [("V", 1000, 8)]


def test_a_bridge_is_explained_and_can_be_edited(site):
    site.load(chain(FAST, item={"unit_price": 18}, supplier={"lead_days": 12}, on_hand=20)).plan()
    order_id = site.value("select order_id from erp.purchase_orders where supplier_id = 'X'")
    text = " ".join(site.cli("explain", order_id, COLUMNS="200").stdout.split())
    assert "220 packs more: bridges a gap" in text and "chosen" in text and "costs more" in text
    edit(site.settings(), order_id, "I", 300, None)
    site.plan(auto_release=True)
    assert site.sql(TODAY, day(0))[1] == ("X", 300, 12)
    assert site.flow("purchase", "partner_id = 'X'") == [(0, 300)]


def test_a_change_to_an_offer_a_code_or_a_codes_sales_is_planned(site):
    sold = sales(range(-40, 0), 8) + sales(range(-40, 0), 2, item="six")
    codes = [{"code": "six", "item_id": "I", "units": 6}]
    site.load(chain({"unit_cost": 11}, demand=None, sales=sold, item_codes=codes)).plan()
    for change in (
        "update retail.offers set unit_cost = 9",
        "update retail.item_codes set units = 8",
        "update retail.sales set quantity = 3 where item_id = 'six'",
    ):
        before = site.lines()
        site.sql(change)
        site.plan(changed=True)
        changed = site.lines()
        site.plan()
        assert before != changed == site.lines()


def test_a_count_stands_for_all_of_an_items_codes(site):
    stock = counts(W=0, S=40) + counts(item="six", S=10)
    site.load(chain(stock=stock, item_codes=[{"code": "six", "item_id": "I", "units": 6}])).plan()
    before = site.lines()
    assert site.value("select erp.count('S', 'I', 100, %s)", day(0))
    site.plan()
    assert site.lines() == before
