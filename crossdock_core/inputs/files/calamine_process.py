"""This script prints the workbook on standard input as JSON rows by sheet, in bounded memory."""

import io
import json
import sys
from contextlib import suppress

from python_calamine import CalamineWorkbook

MOST_BYTES = 2 * 1024**3

if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # not every system has such a limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
    sheets = {
        n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names
    }
    print(json.dumps(sheets, default=str))
