"""Price lists load as suppliers send them."""

import pytest

from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Settings

BREAKS = [("A", "V", 1, 2.5), ("A", "V", 100, 2.4), ("A", "V", 1000, 2.25), ("B", "V", 1, 7)]


def offers(tmp_path, text, **settings):
    (tmp_path / "offers.csv").write_text(text)
    rows = read_files([tmp_path / "offers.csv"], Settings(**settings)).frames["offers"]
    return sorted(rows["item_id", "supplier_id", "min_quantity", "unit_cost"].fill_null(1).rows())


@pytest.mark.parametrize(
    "titles",
    [
        "1+,100+,1000+",
        '1-99,100-999,"1,000+"',
        "1,100,1000",
        "1+,100+,1k+",
        "<100,Over 99,ab 1000 Stk",
        "unit_cost,from 100,from 1000",
        "Price,Price 100+,Price (1000+)",
        "Unit price,≥ 100 pcs,>999",
        "price_1,price_100,price_1000",
        "Qty 1,Qty 100,1000 or more",
    ],
)
def test_a_column_for_each_break(tmp_path, titles):
    text = f"SKU,Description,Supplier,{titles}\nA,Apples,V,2.50,2.40,2.25\nB,Beans,V,7.00,-,\n"
    assert offers(tmp_path, text) == BREAKS


@pytest.mark.parametrize(
    "text",
    [
        "Item No,Vendor,Min. Qty,Net price (EUR)\nA,V,1,2.5\nA,V,100,2.4\nA,V,1000,2.25\nB,V,1,7\n",
        "item_id,supplier_id,Qty 1,Price 1,Qty 2,Price 2,Qty 3,Price 3\n"
        "A,V,1,2.5,100,2.4,1000,2.25\nB,V,1,7,,,,\n",
        "Preisliste 2026\n\nArtikelnr;Lieferant;Preis;ab 100;ab 1.000\n"
        "A;V;2,50;2,40;2,25\nB;V;7,00;;\n",
    ],
)
def test_other_layouts(tmp_path, text):
    assert offers(tmp_path, text) == BREAKS


@pytest.mark.parametrize(
    ("text", "breaks"),
    [
        ("MOQ,1+,100+\nA,V,24,2.5,2.4", [(24, 2.5), (100, 2.4)]),
        ('MOQ,1+,2000+\nA,V,"1,200.0",2.5,2.4', [(1200, 2.5), (2000, 2.4)]),
        ("min_quantity,unit_cost,100+\nA,V,24,2.5,2.4", [(24, 2.5), (100, 2.4)]),
    ],
)
def test_a_minimum_beside_the_breaks_holds_for_them(tmp_path, text, breaks):
    assert [row[2:] for row in offers(tmp_path, f"item_id,supplier_id,{text}\n")] == breaks


def test_the_prices_unit_holds_for_its_breaks(tmp_path):
    text = "SKU,Vendor,Price (cents),100+,1000+\nA,V,250,240,225\nB,V,700,,\n"
    assert offers(tmp_path, text) == BREAKS


@pytest.mark.parametrize(
    "titles", ["From,To", "Effective Date,Expiry Date", "Gültig ab,Gültig bis"]
)
def test_an_offers_dates_are_found_under_other_names(tmp_path, titles):
    (file := tmp_path / "offers.csv").write_text(
        f"SKU,Vendor,Price,{titles}\nA,V,7,2025-01-01,2025-06-30\n"
    )
    first, last = read_files([file], Settings()).frames["offers"]["start_date", "end_date"].row(0)
    assert (last - first).days == 180


def test_one_suppliers_list_needs_only_its_name(tmp_path):
    text, mapping = (
        "Article,1+,100+,1000+\nA,2.5,2.4,2.25\nB,7,,\n",
        {"constants": {"supplier_id": "V"}},
    )
    assert offers(tmp_path, text, inputs={"offers": mapping}) == BREAKS


@pytest.mark.parametrize(
    ("titles", "words"),
    [
        ("Price 2025,Price 2026", "may be no quantities"),
        ("Price 1,Price 2", "may be no quantities"),
        ("<100,<500", "where a price ends"),
        ("Qty,MOQ", "may each be min_quantity"),
        ("MOQ (000s),100+", "in single units"),
        ("Price (per case),100+", "per case"),
        ("1+,100+", "line 3, 100\\+.*'ask'"),
    ],
)
def test_what_may_be_no_break_or_no_price_is_refused(tmp_path, titles, words):
    with pytest.raises(CrossdockError, match=words):
        offers(tmp_path, f"item_id,supplier_id,{titles}\nA,V,2.5,2.4\nB,V,7,ask\n")
