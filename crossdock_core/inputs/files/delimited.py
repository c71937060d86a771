"""CSV and TSV are read plain or gzipped, in any encoding and with any usual delimiter."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import polars as pl

from crossdock_core.inputs.files.header import Layout, headers_among
from crossdock_core.inputs.files.sheet import (
    HEADER_ROWS,
    LINE,
    MOST_BYTES,
    NOT_INERT,
    Log,
    Sheet,
    UnreadableError,
    check_width,
    text_frame,
)
from crossdock_core.inputs.settings import FileOptions

DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_BLOCK = 1 << 20
_ROWS_PER_BLOCK = 100_000


def read_delimited(path: Path, options: FileOptions, log: Log, layout: Layout) -> Sheet:
    content = _as_utf8(_unpacked(path), layout.options(options).encoding, log).rstrip(b"\x1a")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content or content.isspace():
        raise UnreadableError("is empty. It needs at least a header.")
    if b"\0" in content or re.match(rb"(?i)\s*<(\?xml|!doctype|html|table)", content):
        raise UnreadableError("is not text in columns. Save it as CSV, xlsx or Parquet.")

    start = content[:_BLOCK]
    heads = {d: list(islice(_records(start, d, strict=False), HEADER_ROWS)) for d in DELIMITERS}
    headers = {d: headers_among([row for _, _, row in heads[d]]) for d in DELIMITERS}
    scores = {d: layout.header_score(headers[d]) for d in DELIMITERS}
    delimiter = max(DELIMITERS, key=lambda d: scores[d][:2])
    at = scores[delimiter][2]
    header_end, header = heads[delimiter][at][1], headers[delimiter][at]
    check_width(len(header))
    while len(header) > 1 and not header[-1].strip() and not layout.is_matrix(header):
        header.pop()

    body = b"".join(content.split(b"\n", header_end)[header_end:])
    del content
    width = len(header) + 1  # one more, to see rows that have spilled over
    if b'"' not in body or (delimiter == "\t" and _quotes_nothing(body, len(header))):
        cells = _split(body, delimiter, width)
    else:
        cells = _parse(body, delimiter, width, header_end)
        _name_swallowed_rows(cells, delimiter, header_end, log)
    cells = cells.with_columns(pl.col(LINE) + header_end)
    extra = str(len(header))
    spilled = cells.filter(pl.col(extra).str.strip_chars() != "")
    message = f"is beyond the header. Put values that hold a {delimiter!r} in quotes."
    log.refuse_cells(f"column {width}", spilled[LINE], spilled[extra], message)
    if re.search(rb"'[=+@-]", body):
        cells = cells.with_columns(NOT_INERT)
    return Sheet(header, cells.drop(extra), is_plain_csv=delimiter == ",")


def _quotes_nothing(body: bytes, width: int) -> bool:
    """Say whether every line is a whole row, and has quotes that no writer of CSV would make."""
    lines = [line for line in body.split(b"\n") if line]
    cells = (cell for line in lines if b'"' in line for cell in line.split(b"\t"))
    return all(line.count(b"\t") == width - 1 for line in lines) and any(
        cell.startswith(b'"') and not re.fullmatch(rb'"([^"]|"")*"', cell) for cell in cells
    )


def _name_swallowed_rows(cells: pl.DataFrame, delimiter: str, lines_before: int, log: Log) -> None:
    gaps, text = cells.width - 3, pl.col(pl.String)
    holds_a_row = text.str.contains("\n", literal=True) & (
        text.str.count_matches(delimiter, literal=True) >= max(gaps, 2)
    )
    for line in cells.filter(pl.any_horizontal(holds_a_row))[LINE].head(3):
        log.note(
            f"line {line + lines_before} has a quoted value that spans lines and may hold whole "
            "rows, which are then not read. If so, take its quote away."
        )


def _split(body: bytes, delimiter: str, width: int) -> pl.DataFrame:
    """Split text into cells the fast way, when no quote can hide a delimiter or a line break."""
    ruler = (delimiter * (width - 1) + "\n").encode()
    cells = pl.read_csv(
        ruler + body,
        has_header=False,
        separator=delimiter,
        quote_char=None,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    cells.columns = [str(index) for index in range(width)]
    return cells.with_columns(pl.int_range(pl.len()).alias(LINE)).slice(1)


def _parse(body: bytes, delimiter: str, width: int, lines_before: int) -> pl.DataFrame:
    records = _records(body, delimiter, strict=True, lines_before=lines_before)
    blocks = [text_frame([], [], width)]
    while block := list(islice(records, _ROWS_PER_BLOCK)):
        blocks.append(text_frame([list(r[2]) for r in block], [r[0] for r in block], width))
    return pl.concat(blocks)


def _records(
    content: bytes, delimiter: str, strict: bool, lines_before: int = 0
) -> Iterator[tuple[int, int, list[str]]]:
    """Yield the first line, the last line and the cells of each record."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", "ignore", newline="")
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, reader.line_num, row
            line = reader.line_num + 1
    except csv.Error:
        if strict or b"\n" not in content:
            raise UnreadableError(
                f"line {line + lines_before} has a quote that is not closed, or a value that is "
                'too long. Close the quote, and write a quote inside a value as "".'
            ) from None
        yield line, line, []


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path.read_bytes()
    try:
        with gzip.open(path) as packed:  # measured first, so that a huge one takes no memory
            if packed.seek(MOST_BYTES + 1) > MOST_BYTES:
                raise UnreadableError(
                    f"unpacks to more than {MOST_BYTES >> 30} GiB. Split it, and use --append."
                )
            packed.seek(0)
            return packed.read()
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise UnreadableError("is a damaged or unfinished gzip file. Copy it again.") from None


def _as_utf8(content: bytes, encoding: str | None, log: Log) -> bytes:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) // 3:
        is_little_endian = content[1:200:2].count(0) > content[:200:2].count(0)
        encoding = "utf-16-le" if is_little_endian else "utf-16-be"
    if encoding is None and content.isascii():
        return content
    try:
        return content.decode(encoding or "utf-8").encode()
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    # Western text has an accent here and there. Whole words of them are another script, and a
    # valid UTF-8 sequence means that two encodings are mixed.
    foreign = rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]"
    if encoding or re.search(foreign, content):
        raise UnreadableError(
            f"line {line} is not {encoding or 'UTF-8'} text. Save the file as UTF-8, or name its "
            "code page with --encoding, such as --encoding cp1251."
        )
    text = content.decode("cp1252")
    word = re.findall(r"\w*[^\x00-\x7f]\w*", text.split("\n", line)[line - 1])[0]
    log.note(f"read as Windows-1252, so line {line} has {word!r}. If wrong, pass --encoding.")
    return text.encode()
