import gzip
import math
import zipfile
from datetime import date, datetime

import openpyxl
import polars as pl
import pytest

from crossdock_core import CrossdockError, solve
from crossdock_core.inputs.files import delimited, formats, workbook
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Rules, Settings
from crossdock_core.pipeline.solution import solve_source
from crossdock_core.report.export import write_workbook
from support.chains import MONDAY, paper, save


def spelled(rows, number):
    return rows.with_columns(pl.col(pl.Float64).map_elements(number, return_dtype=pl.String))


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "byte-order mark": lambda rows: rows.write_csv().encode("utf-8-sig"),
    "utf-16 with tabs": lambda rows: rows.write_csv(separator="\t").encode("utf-16"),
    "utf-16 with no mark": lambda rows: rows.write_csv().encode("utf-16-be"),
    "windows": lambda rows: (
        rows.with_columns(note=pl.lit("Café")).write_csv(line_terminator="\r\n").encode("cp1252")
    ),
    "decimal commas": lambda rows: spelled(rows, european).write_csv(separator=";").encode(),
    "euros": lambda rows: (
        spelled(rows, lambda v: european(v) + "\xa0€").write_csv(separator=";").encode()
    ),
    "dollars": lambda rows: spelled(rows, lambda v: f" ${v:,.2f}").write_csv().encode(),
    "headers": lambda rows: (
        rows.rename(lambda n: f" {n.replace('_', ' ').title()} ").write_csv().encode()
    ),
    "title and gaps": lambda rows: (
        "Costs, 2026\n\n" + rows.write_csv().replace("\n", "\n\n") + ",,\n"
    ).encode(),
    "quoted": lambda rows: (
        rows.with_columns(note=pl.lit('a,"b"\nc')).write_csv(quote_style="always").encode()
    ),
    "total row": lambda rows: (
        (rows.write_csv() + "Total" + "," * (rows.width - 1) + "9\n").encode()
        if rows.height > 1
        else rows.write_csv().encode()
    ),
    "gzip": lambda rows: gzip.compress(rows.write_csv().encode()),
}


def cost_of(path, **settings):
    settings = Settings(**settings)
    source = read_files([path], settings).as_source()
    solution = solve_source(source, Rules(horizon_days=0), MONDAY)
    assert solution.findings.is_empty()
    return round(solution.policies["annual_cost"].item(), 2)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_csv_gives_the_papers_cost(tmp_path, form):
    for name, rows in paper().items():
        (tmp_path / f"{name}.csv").write_bytes(FORMS[form](rows))
    assert cost_of(tmp_path) == 62_098.20


def test_parquet_workbooks_and_percentages_give_the_papers_cost(tmp_path):
    tables = paper(unit_cost=100.0)
    rate = (pl.col("holding_cost").cast(int).cast(str) + " %").alias("holding_rate")
    tables["stores"] = tables["stores"].with_columns(rate).drop("holding_cost")
    tables["warehouses"] = tables["warehouses"].rename({"holding_cost": "Holding rate (%)"})
    write_workbook({name.title(): rows for name, rows in tables.items()}, tmp_path / "all.xlsx")
    (tmp_path / "parquet").mkdir()
    for name, rows in tables.items():
        rows.write_parquet(tmp_path / f"parquet/{name}.parquet")
        write_workbook({"Sheet1": rows}, tmp_path / f"xlsx/{name}.xlsx")
    assert {cost_of(tmp_path / form) for form in ("all.xlsx", "parquet", "xlsx")} == {62_098.20}


@pytest.mark.parametrize(
    "labels", [("Total", "Total"), ("D_i.", "D_.j"), ("", ""), ("All stores", "All items")]
)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_demand_matrix_loses_its_totals(tmp_path, labels, suffix):
    tables = paper()
    matrix = tables.pop("demand").pivot("store_id", index="item_id").rename({"item_id": "Item"})
    matrix = matrix.with_columns(pl.sum_horizontal(pl.exclude("Item")).alias(labels[0]))
    matrix = pl.concat([matrix, matrix.sum().with_columns(Item=pl.lit(labels[1]))])
    matrix.insert_column(1, pl.Series("Description", ["Goods"] * 20 + [None]))
    save(tables, tmp_path)
    if suffix == "csv":
        (tmp_path / "demand.csv").write_text("Table 3\n" + matrix.write_csv())
    else:
        write_workbook({"Table 3": matrix}, tmp_path / "demand.xlsx")
    assert cost_of(tmp_path) == 62_098.20


def column(tmp_path, name, values, **settings):
    """Return what a column of `sales` or `items` is read as."""
    fixed = {"item_id": "I", "store_id": "S", "sale_date": "2026-01-01", "quantity": "1"}
    rows = pl.DataFrame(fixed | {name: values})
    rows.write_csv(tmp_path / "sales.csv", separator=";")
    return (
        read_files([tmp_path / "sales.csv"], Settings(**settings)).frames["sales"][name].to_list()
    )


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1,234", "5.5"], [1234, 5.5]),
        (["1,234", "5,5"], [1.234, 5.5]),
        (["1.234", "1.234.567"], [1234, 1_234_567]),
        (["0,125", "1 234,5", "1'000"], [0.125, 1234.5, 1000]),
        (["(3)", "4-", "−5", "-$6", "1e3", "EUR 7"], [-3, -4, -5, -6, 1000, 7]),
        (["inf", "n/a"], [math.inf, None]),
    ],
)
def test_numbers_that_their_column_settles(tmp_path, texts, numbers):
    assert column(tmp_path, "quantity", texts) == numbers


@pytest.mark.parametrize(
    "texts",
    [
        ["03/04/2026", "25/04/2026"],
        ["4/3/2026", "4/25/2026"],
        ["4/3/26", "4/25/26"],
        ["03.04.2026", "25.04.2026"],
        ["20260403", "2026/04/25"],
        ["46115", "46137.5"],
        ["3 April 2026", "Apr 25, 2026"],
        ["Friday, April 3rd, 2026", "25-Apr-26"],
        ["2026-04-03 23:30:00", "2026-04-25T23:30:00-07:00"],
    ],
)
def test_dates_that_their_column_settles(tmp_path, texts):
    assert column(tmp_path, "sale_date", texts) == [date(2026, 4, 3), date(2026, 4, 25)]


@pytest.mark.parametrize(
    ("name", "text", "option", "settings", "value"),
    [
        ("quantity", "1,234", "--decimal", {"decimal": "comma"}, 1.234),
        ("quantity", "1.234", "--decimal", {"decimal": "comma"}, 1234),
        ("sale_date", "03/04/2026", "--date-order", {"date_order": "mdy"}, date(2026, 3, 4)),
        (
            "sale_date",
            "2026-03-04T02:00:00Z",
            "CROSSDOCK_TIMEZONE",
            {"timezone": "America/Chicago"},
            date(2026, 3, 3),
        ),
    ],
)
def test_real_ambiguity_is_refused_with_the_option_that_settles_it(
    tmp_path, name, text, option, settings, value
):
    with pytest.raises(CrossdockError, match=f"line 2, {name}: '{text}' is .*ambiguous.*{option}"):
        column(tmp_path, name, [text])
    assert column(tmp_path, name, [text], **settings) == [value]


def test_another_script_needs_its_code_page_named(tmp_path):
    (tmp_path / "items.csv").write_bytes("item_id,order_cost\nБлины,1\n".encode("cp1251"))
    with pytest.raises(CrossdockError, match=r"line 2 .*--encoding"):
        read_files([tmp_path], Settings())
    assert (
        read_files([tmp_path], Settings(encoding="cp1251")).frames["items"]["item_id"][0] == "Блины"
    )


def test_a_refused_load_lists_every_problem_and_changes_nothing(site):
    folder = save(paper(), site.folder / "in")
    site.load(paper(unit_cost=1.0))
    (folder / "items.csv").write_text(
        'Title\nitem_id,order_cost,max_cycle_days\n"a\nb",1,\n\nI2,abc,2.9\n,1,\nI2,1,1,5\n'
    )
    (folder / "stores.csv").write_text("shop,order_cost\nS,1\n")
    problems = site.cli("load", "in", status=1).stderr
    for text in (
        "items.csv, line 6, order_cost: 'abc' is not a number",
        "items.csv, line 6, max_cycle_days: '2.9' is not a whole number",
        "items.csv, line 7, item_id: is empty",
        "items.csv, line 8, column 4: '5' is beyond the header",
        "items.csv, line 8, item_id: 'I2' is there more than once",
        "stores.csv: lacks the column store_id, holding_cost or holding_rate",
    ):
        assert text in problems
    assert site.value("select sum(unit_cost) from retail.items") == 20


def test_append_upserts_only_the_columns_that_the_file_has(site):
    site.load(paper(pack_size=6.0))
    closures = {"closed_date": [MONDAY], "location_id": "S01"}
    opened = {"location_id": ["CW"], "item_id": "I01", "quantity": 1, "due_date": MONDAY}
    for _ in range(2):
        items = {"item_id": ["I01", "new"], "order_cost": 1}
        site.load({"items": items, "closures": closures, "open_orders": opened}, append=True)
    assert site.sql(
        "select item_id, pack_size from retail.items where order_cost = 1 order by 1"
    ) == [("I01", 6), ("new", None)]
    assert (
        site.value(
            "select (select count(*) from retail.closures) + count(*) from retail.open_orders"
        )
        == 2
    )


def test_a_mapping_alone_reads_a_foreign_export(tmp_path):
    (tmp_path / "till_2026.csv").write_text("Date;Shop No.;Price;Sold\n11/20/2026;007;$1.50;6\n")
    columns = {"store_id": "Shop No.", "sale_date": "Date", "quantity": "Sold"}
    mapping = {"file": "till_*", "columns": columns, "constants": {"item_id": 7}}
    sales = read_files([tmp_path], Settings(inputs={"sales": mapping})).frames["sales"]
    assert sales.rows() == [("7", "007", date(2026, 11, 20), 6)]


def test_spreadsheet_cells_mean_what_they_show(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["item_id", "family", "order_cost", "fill_rate (%)", "listed_on"])
    sheet.append([7, "Dairy", 1.234, 0.95, datetime(2026, 3, 4, 12)])
    sheet.append([7.0, None, "2", 90, 46_000])
    sheet["A2"].number_format, sheet["D2"].number_format = "000", "0%"
    sheet.merge_cells("B2:B3")
    book.save(tmp_path / "items.xlsx")
    assert read_files([tmp_path], Settings()).frames["items"].rows() == [
        ("007", "Dairy", 1.234, 0.95, date(2026, 3, 4)),
        ("7", "Dairy", 2, 0.9, date(2025, 12, 9)),
    ]
    sheet["B2"], sheet["C2"] = "#N/A", "=1+1"
    book.save(tmp_path / "items.xlsx")
    with pytest.raises(
        CrossdockError, match=r"(?s)row 2, family: '#N/A'.*row 2, order_cost: '#formula"
    ):
        read_files([tmp_path], Settings())


@pytest.mark.parametrize(
    ("name", "content", "text"),
    [
        ("items.csv", b"", "is empty"),
        ("items.csv", b"\0\1\2" + b"x" * 300, "not text"),
        ("items.csv", b'item_id,order_cost,note\nI,1,"open\nJ,2,\n', "line 2 has a quote"),
        ("items.csv", b"item_id,order_cost,Order Cost\nI,1,2\n", "more than one column"),
        ("items.csv", b"item_id,order_cost" + b",x" * 5000, "5,002 columns"),
        ("items.csv", b"x" * 20_001, "larger than"),
        ("items.csv.gz", gzip.compress(b"x" * 20_001), "unpacks to more"),
        ("items.csv.gz", gzip.compress(b"item_id,order_cost\n")[:-9], "damaged"),
        ("items.parquet", b"PAR1", "not a readable Parquet"),
        ("items.xlsx", b"PK\3\4", "not a readable xlsx"),
        ("items.xls", b"\xd0\xcf\x11\xe0", "not a readable xls"),
        ("demand.csv", b"sku,shop,qty\n1,1,5\n1,2,5\n2,1,5\n2,2,5\n", "lacks the column item_id"),
        ("other.csv", b"a,b\n", "--table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_or_oversized_files_are_refused_in_words(
    tmp_path, monkeypatch, name, content, text
):
    for module in (formats, delimited):
        monkeypatch.setattr(module, "MOST_BYTES", 20_000)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(CrossdockError, match=text):
        read_files([tmp_path / name], Settings())


def test_a_workbook_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_WORKBOOK_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "items.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 1001)
    with pytest.raises(CrossdockError, match="unpacks to more"):
        read_files([tmp_path], Settings())


def test_the_template_folder_solves_and_is_never_overwritten(site):
    site.cli("template", "inputs")
    assert round(solve(site.folder / "inputs").policies["annual_cost"].item(), 2) == 62_098.20
    assert "already exists" in site.cli("template", "inputs", status=1).stderr


def test_a_mapped_file_that_a_folder_lacks_is_named(tmp_path):
    settings = Settings(inputs={"stock": {"file": "counts.csv"}})
    [note] = read_files([save(paper(), tmp_path)], settings).notes
    assert "no file matches counts.csv" in note
