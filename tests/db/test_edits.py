"""A planner's edits, one at a time and from the review workbook."""

import openpyxl
import polars as pl
import pytest

from crossdock_core import CrossdockError
from crossdock_core.desk.edits import edit
from crossdock_core.desk.explain import explain
from crossdock_core.desk.review import apply_review, review
from crossdock_core.report.review import write_review
from support.chains import counts, day, tiny
from support.site import messages
from support.terminal import at_terminal

FORMULA = "=1+1"


def change(site, kind, night, quantity, item="I", reason=None, order_id=None):
    return edit(site.settings(), order_id or site.order_id(kind, night), item, quantity, reason)


def test_an_edit_survives_replans_counts_as_supply_and_can_be_undone(site):
    site.load(tiny()).plan(horizon_days=17)
    before = site.lines()
    change(site, "purchase", 8, 130, reason="price rise")
    change(site, "transfer", 2, 50)
    for options in ({"changed": True}, {}, {"by": "warehouse"}, {"by": "family"}):
        site.plan(horizon_days=17, **options)
        assert site.flow("purchase") == [(0, 80), (8, 130), (16, 30)]
        assert site.flow("transfer")[:4] == [(0, 20), (2, 50), (6, 10), (8, 20)]
    line = explain(site.settings(), site.order_id("purchase", 8), "I").row(0, named=True)
    assert (line["planned_quantity"], line["edit_reason"], line["demand"]) == (80, "price rise", 80)
    assert line["edited_by"] and line["edited_at"]
    change(site, "purchase", 8, None), change(site, "transfer", 2, None)
    with pytest.raises(CrossdockError, match="plan --changed"):
        site.release()
    site.plan(changed=True, horizon_days=17)
    assert site.lines() == before and site.value("select count(ended_at) from crossdock.edits") == 2


def test_a_day_whose_only_line_is_edited_is_planned_while_goods_are_on_their_way(site):
    later = [{"location_id": "S", "item_id": "I", "quantity": 5, "due_date": day(6)}]
    site.load(tiny(open_orders=later)).plan()
    change(site, "transfer", 2, 30)
    site.plan()
    assert site.flow("transfer")[:4] == [(0, 20), (2, 30), (4, 10), (6, 15)]


def test_an_edit_is_released_as_it_is_and_counts_once(site):
    site.load(tiny()).plan()
    change(site, "purchase", 0, 100)
    assert site.release().height == 2
    site.plan(changed=True)
    assert site.flow("purchase") == [(0, 100), (8, 60)]
    with pytest.raises(CrossdockError, match="Only the ERP"):
        change(site, "purchase", 0, 5)


def test_a_dropped_purchase_stays_dropped_and_nothing_ships_without_it(site):
    site.load(tiny(stock=counts(W=10))).plan()
    order_id = site.order_id("purchase", 0)
    change(site, "purchase", 0, 0)
    with pytest.raises(CrossdockError, match="too little I"):
        site.release()
    site.plan(changed=True)
    assert site.flow("purchase") == [(8, 80)] and site.flow("transfer")[:2] == [(0, 10), (8, 20)]
    assert change(site, "purchase", 0, 30, order_id=order_id)["quantity"] == 30
    assert "was not released on its day" in messages(site.plan(1))


@pytest.mark.parametrize(
    ("kind", "item", "quantity", "text"),
    [
        ("transfer", "I", 25, "packs of 10, so 25 cannot be ordered. Enter 20 or 30"),
        ("transfer", "I", 90, "would lack 10 units of I"),
        ("transfer", "I", 60, "above the truck_capacity of 50"),
        ("purchase", "I", 30, "minimum order of 40"),
        ("purchase", "I", 40, "worth 80, below the minimum of 100"),
        ("purchase", "I", float("nan"), "must be from 0"),
        ("purchase", "X", 10, "does not plan item X from V"),
        ("purchase", "I", None, "has no edit"),
    ],
)
def test_a_quantity_that_breaks_a_rule_is_refused(site, kind, item, quantity, text):
    limits = {"pack_size": 10, "min_order_quantity": 40, "unit_cost": 2}
    site.load(
        tiny(item=limits, store={"truck_capacity": 50}, supplier={"min_order_value": 100})
    ).plan()
    before = site.lines()
    with pytest.raises(CrossdockError, match=text):
        change(site, kind, 0, quantity, item)
    assert site.lines() == before and not site.sql("select from crossdock.edits")


@pytest.fixture
def workbook(site):
    """The purchase has 007 and a formula for an id; C is in stock, and could be added."""
    ids = ["007", FORMULA, "C"]
    tables = tiny(
        items={"item_id": ids, "supplier_id": "V", "order_cost": 0.877, "unit_cost": [1, 5, 1]},
        store={"order_cost": 0.657, "lead_days": 1},
        demand={"item_id": ids, "store_id": "S", "annual_demand": 3650},
        stock=counts(item="C", S=500, W=0),
    )
    site.load(tables).plan()
    write_review(review(site.settings()), site.folder / "review.xlsx")
    return openpyxl.load_workbook(site.folder / "review.xlsx")


def applied(site, workbook):
    workbook.save(site.folder / "review.xlsx")
    changed, released, _ = apply_review(site.settings(), site.folder / "review.xlsx")
    return changed, released.height


def test_the_workbook_opens_on_the_dearest_trouble_and_keeps_text_as_text(workbook):
    *_, (what, count, at_stake, example, _) = workbook.active.values
    assert (what, count, at_stake, example) == ("shortage", 2, 60, f"{FORMULA} from V")
    header, *rows = workbook["Cases"].values
    assert [(row[0], row[1], row[header.index("item_id")]) for row in rows] == [
        ("shortage", 50, FORMULA),
        ("shortage", 10, "007"),
    ]
    assert not [
        cell for sheet in workbook for row in sheet for cell in row if cell.data_type == "f"
    ]


def test_a_workbook_changes_adds_and_approves_and_can_be_applied_again(site, workbook):
    sheet = workbook["Orders"]
    assert applied(site, workbook) == (0, 0)
    sheet["C2"], sheet["E2"] = 100, "more"
    sheet.append([sheet["A2"].value, "C", 7])
    assert [applied(site, workbook) for _ in range(2)] == [(2, 0), (0, 0)]
    sheet["C2"], sheet["D3"] = 110, "yes"
    assert [applied(site, workbook) for _ in range(2)] == [(1, 1), (0, 0)]
    released = site.lines("status = 'released'")
    assert sorted(line[1::3] for line in released) == [("007", 110), (FORMULA, 80), ("C", 7)]


def test_a_workbook_is_refused_whole_if_one_row_is_wrong_or_its_order_has_changed(site, workbook):
    sheet, before = workbook["Orders"], site.lines()
    sheet["C2"], sheet["D2"], sheet["C4"] = 100, "yes", 999
    with pytest.raises(CrossdockError, match="row 4: Warehouse W would lack"):
        applied(site, workbook)
    assert site.lines() == before and not site.lines("status <> 'planned'")
    sheet["C4"] = sheet["I4"].value
    site.load({"stock": pl.DataFrame(counts(item=FORMULA, W=5))}, append=True).plan()
    with pytest.raises(CrossdockError, match=r"row 2: Order \S+ has changed"):
        applied(site, workbook)


def test_only_a_wild_quantity_warns(site, workbook):
    order_id = workbook["Orders"]["A2"].value
    planned = {
        item: float(units) for _, item, *_, units, _ in site.lines(f"order_id = '{order_id}'")
    }
    for item, quantity, text in (
        ("007", planned["007"] * 100, "100 times the planned"),
        ("007", planned["007"] * 4, ""),
        ("007", 1, "1/"),
        ("007", 0, ""),
        ("C", 7300, "730 days of its demand"),
        ("C", 50, ""),
        ("C", 1000, "20 times the earlier 50"),
        ("C", None, ""),
    ):
        warnings = []
        edit(site.settings(), order_id, item, quantity, None, warnings.extend)
        assert text in "".join(warnings) and bool(warnings) == bool(text), (item, quantity)


def test_a_terminal_is_asked_before_a_wild_edit(site):
    site.load(tiny()).plan()
    command = "edit", site.order_id("purchase", 0), "I", 8000
    status, _, question = at_terminal(site, "\n", *command)
    assert status == 1 and "100 times the planned 80" in question
    assert not site.sql("select from crossdock.edits")
    assert at_terminal(site, "yes\n", *command)[0] == 0 and site.flow("purchase")[0] == (0, 8000)
    status, _, question = at_terminal(site, "\n", *command, "--yes")
    assert status == 0 and not question


def test_a_workbook_with_a_wild_quantity_is_applied_with_a_warning(site, workbook):
    workbook["Orders"]["C2"].value *= 100
    workbook.save(site.folder / "review.xlsx")
    result = site.json("review", "--apply", "review.xlsx")
    assert result["changed_lines"] == 1 and "row 2: " in result["warnings"][0]


def test_an_item_named_total_is_no_sum_in_the_review_workbook(site):
    tables = {
        name: rows.with_columns(pl.col("^item_id$").replace("I", "Total"))
        for name, rows in tiny().items()
    }
    site.load(tables).plan()
    write_review(review(site.settings()), file := site.folder / "review.xlsx")
    book = openpyxl.load_workbook(file)
    book["Orders"]["C2"] = book["Orders"]["C2"].value + 10
    book.save(file)
    assert apply_review(site.settings(), file)[0] == 1
