"""This script prints the workbook on standard input as JSON, in bounded memory.

It gives each sheet's rows, and the left, top, right and bottom of its merged cells, from 1.
"""

import io
import json
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

MOST_BYTES = 2 * 1024**3
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def merged_in_ods(sheet: ElementTree.Element) -> Iterator[tuple[int, int, int, int]]:
    def number(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{TABLE}number-{what}", 1))

    top = 1
    for row in sheet.iter(f"{TABLE}table-row"):
        left = 1
        for cell in row:
            if (rows := number(cell, "rows-spanned")) > 1:
                yield left, top, left + number(cell, "columns-spanned") - 1, top + rows - 1
            left += number(cell, "columns-repeated")
        top += number(row, "rows-repeated")


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    content = sys.stdin.buffer.read()
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    merged = {
        name: [(a[1] + 1, a[0] + 1, b[1] + 1, b[0] + 1) for a, b in sheet.merged_cell_ranges or ()]
        for name, sheet in sheets.items()
    }
    with suppress(zipfile.BadZipFile, KeyError):  # calamine does not list those of an ods
        root = ElementTree.fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
        merged = {
            t.get(f"{TABLE}name", ""): [*merged_in_ods(t)] for t in root.iter(f"{TABLE}table")
        }
    rows = {name: sheet.to_python(skip_empty_area=False) for name, sheet in sheets.items()}
    print(json.dumps([rows, merged], default=str))
