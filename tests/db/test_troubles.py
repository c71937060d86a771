"""Receipts teach a supplier's record, and counts go out and come back."""

import openpyxl
import polars as pl
import pytest

from crossdock_core import CrossdockError
from crossdock_core.desk.exchange import exchange
from crossdock_core.desk.explain import explain
from crossdock_core.desk.review import apply_review, review
from crossdock_core.report.order_tables import remark
from crossdock_core.report.review import write_review
from support.chains import counts, day, deliveries, tiny
from support.nights import sales, selling

RECORD = "select * from crossdock.current_supplier_performance"
SHELF = "select on_hand, as_of, counted_on from retail.stock where location_id = 'S'"


def test_our_receipts_are_learnt_once_and_outlive_their_orders(site):
    site.load(tiny(supplier={"lead_days": 3}, stock=counts(S=30, W=0))).plan(auto_release=True)
    order_id = site.order_id("purchase", 0)
    site.sql("select erp.receive(%s, 'I', 60, %s)", order_id, day(5))
    site.plan(6)
    assert not site.sql(RECORD), "the rest may yet come"
    site.sql("select erp.confirm(%s, 'I', 60)", order_id)
    site.plan(6)
    assert site.sql(RECORD) == [("V", 1, 1, 2, 0.75)]

    same = deliveries([0])[0] | {"order_date": day(0), "due_date": day(3), "received_on": day(5)}
    site.load({"deliveries": [same]}).plan(6, changed=True)
    assert site.sql(RECORD) == [("V", 1, 1, 2, 1)]
    site.sql("delete from retail.deliveries")
    for _ in range(2):
        site.plan(80, keep_days=1)
    assert not site.sql("select from crossdock.orders where order_id = %s", order_id)
    assert site.sql(RECORD) == [("V", 1, 1, 2, 0.75)]


@pytest.fixture
def doubted(site):
    """The books show 150 of I, which has stopped selling. Its supplier is often late."""
    tables = selling(
        sales(range(-56, -12)) + sales(range(-56, 0), item="J"),
        items={"item_id": ["I", "J"], "supplier_id": "V", "order_cost": 1, "lost_sale_cost": 30},
        stock=counts(W=30, S=150),
        deliveries=deliveries([0, 5] * 10),
    )
    site.load(tables).plan()
    return site


def sent_soon(site):
    rows = site.flow("transfer", "item_id = 'I'")
    return sum(units for number, units in rows if number <= 2)


def test_explain_names_the_trouble_behind_a_line(doubted):
    for kind, words in (("transfer", "less than the books say"), ("purchase", "late or short")):
        line = explain(doubted.settings(), doubted.order_id(kind, 0), "I").row(0, named=True)
        assert 0 < line["extra_packs"] <= line["packs"] and words in remark(line)


def test_a_count_in_the_workbook_is_used_by_the_next_plan(doubted):
    site, path = doubted, doubted.folder / "review.xlsx"
    write_review(review(site.settings()), path)
    book = openpyxl.load_workbook(path)
    assert [cell.value for cell in book["Counts"][2][:3]] == ["S", "I", None]
    assert apply_review(site.settings(), path)[2] == 0 and sent_soon(site) > 0

    book["Counts"]["C2"] = -4
    book.save(path)
    with pytest.raises(CrossdockError, match="sheet Counts, row 2: A count must be"):
        apply_review(site.settings(), path)
    book["Counts"]["C2"] = 140
    book.save(path)
    assert apply_review(site.settings(), path)[2] == 1
    site.plan(changed=True)
    assert site.sql(SHELF) == [(140, day(0), day(0))] and sent_soon(site) == 0
    assert not site.sql("select from crossdock.current_count_requests")


def test_counts_go_through_the_exchange_and_an_older_one_changes_nothing(doubted, tmp_path):
    site = doubted
    exchange(site.settings(), tmp_path)
    sheet = pl.read_csv(tmp_path / "counts/counts.csv")
    assert sheet.select("store_id", "item_id", "on_hand").rows() == [("S", "I", 150)]
    sheet.with_columns(counted=3).write_csv(tmp_path / "in/counts.csv")
    sheet.with_columns(counted=9, counted_on=day(-1)).write_csv(tmp_path / "in/old counts.csv")
    sheet.with_columns(counted=9, item_id=pl.lit("X")).write_csv(tmp_path / "in/count-x.csv")
    assert list(exchange(site.settings(), tmp_path).set_aside) == ["count-x.csv"]
    assert site.sql(SHELF) == [(3, day(0), day(0))]
