"""The morning's list is short when all is well, and has each real problem near its top."""

import openpyxl
import polars as pl

from crossdock_core.db.published import published
from crossdock_core.desk.to_do import MOST_ENTRIES, morning
from crossdock_core.inputs.grocery import grocery_chain
from support.chains import day
from support.planted import problems, rank

CHAIN = grocery_chain(day(1))
PROBLEMS = problems(CHAIN, day(1), "1011", "S3", "DC")


def to_do(site):
    with published(site.settings()) as plan:
        return morning(plan, site.settings()).to_do


def first_night(site):
    before = {
        "sales": CHAIN["sales"].filter(pl.col("sale_date") < day(0)),
        "stock": CHAIN["stock"].with_columns(as_of=day(0)),
    }
    site.load(CHAIN | before).plan()
    return site


def test_each_planted_problem_is_among_the_first_five(site, new_site):
    healthy, original = to_do(first_night(site)), site.value("select current_database()")
    assert healthy.height <= 5
    for name, (changed, words) in PROBLEMS.items():
        assert not rank(healthy, words), name
        (copy := new_site(original)).load(CHAIN | changed).plan(1)
        assert rank(to_do(copy), words) in range(1, 6), name


def test_like_cases_are_one_entry_and_the_terminal_and_the_workbook_have_the_same_list(site):
    items = CHAIN["items"].with_columns(
        pl.col("unit_cost", "unit_price") * 100, name="=1+1 <b>" + pl.col("name")
    )
    first_night(site).load(CHAIN | {"items": items}).plan(1)
    entries = to_do(site)
    assert entries.filter(what="jump in items.unit_cost")["count"].to_list() == [15]
    assert entries.height <= MOST_ENTRIES and entries["at_stake"].is_sorted(descending=True)
    shown = " ".join(site.cli("review").stdout.split())
    book = openpyxl.load_workbook(site.folder / "crossdock-review.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert "=1+1 <b>Ground coffee" in [cell.value for cell in cells]
    sheet = [value for row in book["Attention"].values for value in row]
    for example in entries["example"]:
        assert example in shown and example in sheet
