"""Workbooks and text as export tools write them, which is not as a spreadsheet would."""

import re
import zipfile
from datetime import date

import openpyxl
import pytest

from crossdock_core import CrossdockError
from crossdock_core.inputs.files import workbook
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Settings

ITEMS = [("item_id", "family", "order_cost"), ("A_x000D_", "Tea", 1), ("B", None, 2)]


def read(path):
    return read_files([path], Settings())


def xlsx(path, rows, change=lambda name, content: (name, content), merge=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        members = [change(name, archive.read(name)) for name in archive.namelist()]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members:
            archive.writestr(name, content)
    return path


def ods(path, rows):
    def cell(value):
        if isinstance(value, tuple):
            return cell(value[0]).replace(">", f' table:number-rows-spanned="{value[1]}">', 1)
        if value is None:
            return "<table:covered-table-cell/>"
        kind = {str: '"string"', date: f'"date" office:date-value="{value}"'}.get(
            type(value), f'"float" office:value="{value}"'
        )
        return (
            "<table:table-cell "
            f"office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"
        )

    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            '<table:table table:name="S">'
            f"{body}</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return path


CHANGES = {
    "a size of A1": lambda name, text: (
        name,
        re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1"', text),
    ),
    "backslashes": lambda name, text: (name.replace("/", "\\"), text),
    "strict": lambda name, text: (
        name,
        text.replace(
            b"schemas.openxmlformats.org/spreadsheetml/2006", b"purl.oclc.org/ooxml/spreadsheetml"
        ),
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_an_odd_or_large_xlsx_is_read_with_its_merged_cells(tmp_path, monkeypatch, name):
    monkeypatch.setattr(workbook, "_STREAMED_FROM_BYTES", 0)
    file = xlsx(tmp_path / "items.xlsx", ITEMS, CHANGES[name], merge="B2:B3")
    assert read(file).frames["items"].rows() == [("A", "Tea", 1), ("B", "Tea", 2)]


def test_a_formulas_stored_zero_is_refused_if_the_workbook_asks_to_be_calculated(tmp_path):
    def stored(is_stale):
        def change(name, text):
            text = re.sub(rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>", text)
            return name, text if is_stale else text.replace(b'fullCalcOnLoad="1"', b"")

        return xlsx(tmp_path / "items.xlsx", [("item_id", "order_cost"), ("A", "=1-1")], change)

    assert read(stored(False)).frames["items"].rows() == [("A", 0)]
    with pytest.raises(CrossdockError, match="never calculated"):
        read(stored(True))


def test_an_ods_gives_the_percentages_months_and_merged_cells_of_an_xlsx(tmp_path):
    rows = [
        ("store_id", "region", "order_cost", "holding_rate (%)"),
        ("A", ("N", 3), 1, 1),
        ("B", None, 1, 0.8),
        ("C", None, 1, 2),
    ]
    stores = read(ods(tmp_path / "stores.ods", rows)).frames["stores"]
    assert stores["region", "holding_rate"].rows() == [("N", 0.01), ("N", 0.008), ("N", 0.02)]
    assert "read as a share" in read(ods(tmp_path / "stores.ods", rows[:3])).notes[0]
    rows = [
        ("item_id", "store_id", "sale_date", "quantity"),
        *(("A", "S", date(2026, n, 1), 9) for n in (1, 2)),
    ]
    assert read(ods(tmp_path / "sales.ods", rows)).frames["sales"]["days"].to_list() == [31, 28]


def test_quotes_in_tab_separated_text_are_plain_and_swallowed_rows_are_named(tmp_path):
    rows = ["item_id,name,order_cost", 'A,"Best,1', 'B,"Best" crisps,1', 'C,pizza 12",1']
    (file := tmp_path / "items.tsv").write_text("\n".join(rows).replace(",", "\t"))
    assert read(file).frames["items"]["name"].to_list() == ['"Best', '"Best" crisps', 'pizza 12"']
    (file := tmp_path / "items.csv").write_text("\n".join([*rows[:2], "B,b,1", rows[3]]))
    assert "line 2 has a quoted value that spans lines" in read(file).notes[0]


def test_a_zip_may_have_backslashes_in_its_paths(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("export\\items.csv", "item_id,order_cost\nA,1\n")
    assert read(tmp_path / "all.zip").frames["items"].height == 1
