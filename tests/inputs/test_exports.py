"""Exports and spreadsheets, as people keep them, give the clean result or name the cause."""

import shutil
import zipfile
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest

from crossdock_core import CrossdockError, solve
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.load import load_tables
from crossdock_core.inputs.exports.recognise import recognise
from crossdock_core.inputs.exports.starter import starter_tables
from crossdock_core.inputs.files import workbook
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Settings
from crossdock_core.report.export import write_workbook
from support.chains import ROOT, day, tiny
from support.nights import sales, selling
from support.site import assert_same_nights, messages

HEADER = "item_id,store_id,sale_date,quantity\n"
SAMPLES = ROOT / "tests/inputs/samples"


@pytest.fixture
def read(tmp_path):
    def files(texts=(), **settings):
        for name, text in dict(texts).items():
            (tmp_path / name).write_text(text)
        return read_files([tmp_path], Settings(**settings))

    return files


def test_append_says_what_it_removes_and_merge_keeps_the_other_items(site):
    def load(item, **how):
        return load_tables(
            Database(site.url), {"sales": pl.DataFrame(sales([0], item=item))}, **how
        )

    assert load("A", append=True) == []
    removed, lacking = load("B", append=True)
    assert "1 earlier rows of 10 units" in removed and "now gone: A." in lacking
    assert [len(load("A", merge=True)) for _ in range(2)] == [0, 1]
    assert site.sql("select item_id, quantity from retail.sales order by 1") == [
        ("A", 10),
        ("B", 10),
    ]


def test_a_day_in_two_exports_counts_once_or_is_refused(read):
    def total(second, **mapping):
        texts = {
            "till_1.csv": HEADER + "A,S,2026-01-01,4\nA,S,2026-01-01,4\n",
            "till_2.csv": HEADER + second,
        }
        return (
            read(texts, inputs={"sales": {"file": "till_*"} | mapping})
            .frames["sales"]["quantity"]
            .sum()
        )

    assert total("A,S,2026-01-01,8\nB,S,2026-01-01,1\nA,S,2026-01-02,2\n") == 11
    assert total("A,S,2026-01-01,3\n", sum=True) == 11
    with pytest.raises(CrossdockError, match=r"till_2.csv: line 2 has 3 .*till_1.csv has 8"):
        total("A,S,2026-01-01,3\n")


def test_one_file_feeds_two_tables_and_constants_alone_make_a_row(read):
    both = {"file": "state.csv", "columns": {"location_id": "Shop", "item_id": "SKU"}}
    inputs = {
        "stock": both | {"constants": {"as_of": day(0)}},
        "open_orders": both | {"constants": {"due_date": day(1)}},
        "warehouses": {"constants": {"warehouse_id": "W", "holding_rate": "20%"}},
        "sales": {"file": "states.csv"},
    }
    files = read({"state.csv": "Shop,SKU,On hand,Quantity\nS,A,3,500\n"}, inputs=inputs)
    assert [files.frames[name].row(0)[-2] for name in ("stock", "open_orders")] == [3, 500]
    assert files.frames["warehouses"].rows() == [("W", 0.2)]
    assert (
        "no file matches states.csv, so sales is not read. Did you mean state.csv?"
        in files.notes[-1]
    )


@pytest.mark.parametrize(
    ("name", "title", "value"),
    [
        ("demand", "Annual demand (000s)", 2000),
        ("demand", "annual_demand [millions]", 2e6),
        ("demand", "Annual demand (units per month)", 24),
        ("demand", "Annual demand (units)", 2),
        ("demand", "Annual demand (cases)", None),
        ("demand", "Annual demand ($)", None),
        ("items", "Unit cost (cents)", 0.02),
        ("items", "Unit cost (ct)", 0.02),
        ("items", "Pack size (ct)", 2),
        ("items", "Pack size (cents)", None),
        ("items", "Unit cost ($/doz)", None),
        ("items", "Unit cost (EUR)", 2),
        ("items", "Unit cost (per case)", None),
        ("items", "Pack size (units per case)", 2),
        ("items", "Max cycle days (weeks)", 14),
        ("items", "Max cycle days (working days)", None),
    ],
)
def test_a_unit_in_a_header_is_converted_or_refused(read, name, title, value):
    text = {f"{name}.csv": f"item_id,store_id,order_cost,{title}\nA,S,1,2\n"}
    if value is None:
        with pytest.raises(CrossdockError, match="Convert its values"):
            read(text)
    else:
        assert read(text).frames[name].row(0)[-1] == value


@pytest.mark.parametrize("item", ["A", "Totally Nuts", "Total 0% yoghurt"])
def test_rows_are_filled_from_the_one_above_whatever_else_it_lacks_or_names(read, item):
    rows = [f"{day(0)},S,B,1,x", f"{day(1)},S,{item},2,", ",T,B,3,", ",,Totally Nuts,4,"]
    text = "\n".join(["sale_date,store_id,item_id,quantity,Note", *rows, "Total,,,10,"])
    mapping = {"sales": {"fill_down": ["sale_date", "store_id"]}}
    sold = read({"sales.csv": text}, inputs=mapping).frames["sales"].sort("quantity")
    expected = [(day(0), "S"), (day(1), "S"), (day(1), "T"), (day(1), "T")]
    assert sold["sale_date", "store_id"].rows() == expected


def test_a_column_that_both_adds_and_subtracts_is_refused(read):
    text = f"item_id,store_id,sale_date,A,B,C\nI,S,{day(0)},5,2,1\n"
    with pytest.raises(CrossdockError, match="not both"):
        read({"sales.csv": text}, inputs={"sales": {"columns": {"quantity": "A - B + C"}}})


@pytest.mark.parametrize(("item", "store"), [("123", "007"), ("00123", "7.0")])
def test_ids_that_became_numbers_are_named_and_a_large_loss_holds_the_plan(site, item, store):
    def tables(lost):
        rows = sales(range(-56, 0), 1, "45", "007") + sales(range(-56, 0), lost, item, store)
        return selling(
            rows, items={"item_id": ["00123", "45"], "order_cost": 1}, store={"store_id": "007"}
        )

    error = messages(solve(tables(99), plan_date=day(0)), "error")
    assert ("'00123' is" in error or "'007' is" in error) and "99%" in error
    assert not solve(tables(0.01), plan_date=day(0)).held_groups
    assert_same_nights(site, [(0, tables(99), {"horizon_days": 1})])


def test_families_that_differ_only_in_case_are_named():
    items = {"item_id": ["I", "J"], "family": ["Baking", "BAKING"], "order_cost": 1}
    assert "'BAKING' and 'Baking'" in messages(solve(tiny(items=items)))


def test_sixty_stores_with_gaps_get_one_warning():
    ids = [f"S{n}" for n in range(60)]
    rows = [row for store in ids for row in sales(set(range(-56, 0)) - {-9}, store=store)]
    tables = selling(rows, stores={"store_id": ids, "order_cost": 1, "holding_cost": 5})
    [message] = solve(tables, plan_date=day(0)).findings["message"]
    assert "one of 60 such stores" in message


@pytest.mark.parametrize(
    ("labels", "period", "expected"),
    [
        (("2026-03-02", "2026-03-03"), None, [(2, None), (3, None)]),
        (("2026-W10", "2026-W11"), None, [(2, 7), (9, 7)]),
        (("202610", "202611"), "week", [(2, 7), (9, 7)]),
        (("2026-03-02", "2026-03-09"), "week", [(2, 7), (9, 7)]),
        (("2026-02", "2026-03"), None, [(1, 28), (1, 31)]),
        (("Feb-26", "March 2026"), None, [(1, 28), (1, 31)]),
        (("28/02/2026", "31/03/2026"), "month", [(1, 28), (1, 31)]),
    ],
)
def test_periods_are_read_down_a_column_or_across_the_header(read, labels, period, expected):
    down = HEADER + "".join(f"A,S,{label},5\n" for label in labels)
    across = f"item_id,store_id,{','.join(labels)},Total\nA,S,5,5,10\nTotal,,5,5,10\n"
    for text in (down, across):
        rows = read({"sales.csv": text}, sales_period=period).as_source().frames["sales"]
        assert rows.select(pl.col("sale_date").dt.day(), "days").rows() == expected
        assert rows["quantity"].to_list() == [5, 5]


def test_weekly_columns_are_totals_and_may_be_named_by_their_last_day(read):
    text = "item_id,store_id,W/E 2026-03-08,W/E 2026-03-15\nA,S,70,\n"
    text += "B,S,7,7\n"
    rows = read({"sales.csv": text}).frames["sales"].filter(item_id="A")
    assert rows.rows() == [("A", "S", date(2026, 3, 2), 70, 7)]


def test_lots_are_added_up_with_sum_and_drafts_left_out_with_where(read, site):
    text = "location_id,item_id,status,on_hand,as_of\n"
    text += "".join(
        f"S,I,{status},{units},2026-01-05\n"
        for status, units in (("Done", 3), ("done ", 8), ("Draft", 90))
    )
    with pytest.raises(CrossdockError, match="sum = true"):
        read({"stock.csv": text})
    mapping = {"sum": True, "where": {"Status": ["Done"]}}
    assert read(inputs={"stock": mapping}).frames["stock"]["on_hand"].to_list() == [11]
    with pytest.raises(CrossdockError, match="only 'Done', 'Draft'"):
        read(inputs={"stock": {"where": {"Status": "Final"}}})

    lots = "(values ('Done', 3), ('done ', 8), ('Draft', 90)) as lots (status, on_hand)"
    query = f"select 'S' as location_id, 'I' as item_id, date '2026-01-05' as as_of, * from {lots}"
    site.load(tiny()).plan(inputs={"stock": mapping | {"query": query}})
    assert site.flow("transfer")[0] == (0, 9)


def test_a_mapped_query_of_months_is_read_as_totals(site):
    query = "select 'I' as item_id, 'S' as store_id, d::date as sale_date, 310 as quantity from "
    query += "(values ('2025-12-31')) as months (d)"
    outcome = site.load(tiny(demand=tiny()["demand"].clear())).plan(
        sales_period="month", inputs={"sales": {"query": query}}
    )
    assert outcome.policies["annual_demand"].item() == pytest.approx(3650)


def test_subtotals_repeated_headers_and_footers_are_left_out_with_a_note(read):
    rows = [
        "Colgate Total,S,2026-01-01,1",
        "Colgate Total Total,,,1",
        HEADER.strip(),
        "B,S,2026-01-01,2",
    ]
    rows += ["B,Subtotal,2026-01-01,2", ",,,3", "Printed on 5 Jan 2026", "Page 1 of 1"]
    files = read(
        {"sales.csv": HEADER + "\n".join(rows), "items.csv": "item_id,order_cost\nA,1\nB,2\n,3\n"}
    )
    assert (
        files.frames["sales"]["quantity"].to_list() == [1, 2] and files.frames["items"].height == 2
    )
    assert "line 3, 4, 6, 7, 8, 9" in files.notes[-1]
    with pytest.raises(CrossdockError, match="line 4, item_id: is empty"):
        read({"items.csv": "item_id,order_cost\nA,1\nB,2\n,7\n"})


def test_an_empty_quantity_is_named_by_its_line(read):
    [note] = read({"sales.csv": HEADER + "A,S,2026-01-01,\nA,S,2026-01-02,1\n"}).notes
    assert "line 2, quantity: is empty" in note


def test_sheets_archives_and_old_workbooks_are_read_and_a_stray_file_blocks_nothing(read, tmp_path):
    rows = pl.DataFrame(sales([0]))
    write_workbook(
        {"People": pl.DataFrame({"who": ["x"]}), "A": rows, "B": rows}, tmp_path / "export.xlsx"
    )
    with zipfile.ZipFile(tmp_path / "stores.zip", "w") as archive:
        archive.writestr("../deep/list.csv", "store_id,order_cost,holding_cost\nS,1,1\n")
    shutil.copy(SAMPLES / "items.xls", tmp_path)
    for name in ("notes.ods", "old.xlsx", "photos.zip"):
        (tmp_path / name).write_bytes(b"PK\3\4 damaged")
    with pytest.raises(CrossdockError, match="several sheets"):
        read(inputs={"sales": {"file": "export.xlsx"}})
    frames = read(inputs={"sales": {"file": "export.xlsx", "sheet": "B"}}).frames
    assert frames["sales"].equals(rows) and frames["stores"].height == 1
    ods = read_files([SAMPLES / "items.ods"], Settings()).frames["items"]
    assert (
        frames["items"].rows()
        == ods.rows()
        == [("007", 1.5, 0.95, date(2026, 3, 4)), ("12", 2, 0.9, None)]
    )


def test_what_a_spreadsheet_made_of_a_month_is_a_month_and_of_an_id_is_refused(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER.strip().split(","))
    book.active.append(["A", "S", datetime(2026, 2, 1), 280])
    book.active["C2"].number_format = "mmm-yy"
    book.save(tmp_path / "sales.xlsx")
    assert read().frames["sales"]["days"].item() == 28
    book.active["A2"] = datetime(2026, 1, 2)
    book.save(tmp_path / "sales.xlsx")
    with pytest.raises(CrossdockError, match="turned into a date"):
        read()


def test_a_huge_sheet_is_refused_before_it_is_parsed(read, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_CELLS", 100)
    with zipfile.ZipFile(tmp_path / "sales.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c><v>1</v></c>" * 101)
    with pytest.raises(CrossdockError, match="more than 100 cells"):
        read()


def test_a_tills_export_is_recognised_and_its_missing_shelf_lives_are_said(tmp_path):
    file = tmp_path / "till.csv"
    rows = (f"{n}/03/2026,001,High Street,000101,Milk,26" for n in range(13, 29))
    file.write_text("\n".join(["Trans Date,Branch No,Branch Name,PLU,Description,Qty Sold", *rows]))
    export = recognise([file], Settings(), {}, None)
    tables, assumed = starter_tables(export)
    assert export.sales.rows["quantity"].sum() == 16 * 26
    assert tables["items"]["shelf_life_days"].to_list() == [None] and "for ever" in assumed[-1]


def test_one_export_gives_a_plan_in_two_commands_and_says_what_is_assumed(site):
    lines = [
        f"{day(-7 * n):%d.%m.%Y};Nord;0{item};Tee;2,50;70" for n in range(1, 9) for item in (1, 2)
    ]
    text = "\n".join(["Verkauf 2026", "Datum;Filiale;Artikel-Nr.;Warengruppe;Price;Menge", *lines])
    (site.folder / "Export [1].csv").write_text(text)
    told = site.cli("template", "--from", "Export [1].csv", "start").stdout
    assert "item_id: Artikel-Nr." in told and "Rows by week" in told and "--date 2026-01-05" in told
    solved = site.cli("solve", "start", "--date", day(0)).stdout
    assert "3,650" in solved and "assumed values are in use" in solved


def test_a_mark_lapses_with_its_value_and_an_unclear_column_is_asked_for(tmp_path):
    file = tmp_path / "x.csv"
    file.write_text("SKU,Where,Date,Qty,Units\nA,S,2026-01-04,10,60\n")
    with pytest.raises(
        CrossdockError,
        match=r"--quantity-column with one of: Qty \(10\); Units \(60\)",
    ):
        recognise([file], Settings(), {}, None)
    export = recognise([file], Settings(), {"store_id": "Where", "quantity": "Qty"}, None)
    tables = starter_tables(export)[0] | {"sales": export.sales.rows}

    def assumed():
        findings = solve(tables, plan_date=day(0)).findings.filter(table_name="items")
        return set(findings["column_name"])

    assert assumed() == {"order_cost", "unit_cost", "fleet"}
    tables["items"] = tables["items"].with_columns(unit_cost=3.0)
    assert assumed() == {"order_cost", "fleet"}
