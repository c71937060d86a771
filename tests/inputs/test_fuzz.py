"""Damaged files give a result or a message, within a cap on memory and time.

Set FUZZ=20000 for the long version.
"""

import gzip
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path

import polars as pl

from crossdock_core import CrossdockError
from crossdock_core.inputs.exports.recognise import recognise
from crossdock_core.inputs.exports.starter import settings_text, starter_tables
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Settings
from crossdock_core.report.export import write_workbook

TEXTS = {
    "sales.csv": b"Title\nitem_id,store_id,sale_date,quantity (000s)\n"
    b'A,S,2026-01-05,"1,5"\nB,S,2026-01-06,2\nTotal,,,3\n',
    "sales.tsv": b"item_id\tstore_id\t2026-W01\tJan 2026\tTotal\nA\tS\t1\t2\t3\nB\tS\t\t4\t4\n",
    "till.csv": b"Report\n,,,Sold,\nDate,Shop,Item,Qty,Value,Status,Size\n"
    b"13/01/2026,N,A,2,5.0,Paid,S\n"
    b",N,B,-1,-3.5,Void,L\n14/01/2026,n,A,3,7.5,Paid,L\n15/01/2026,S,B,2,7.0,Paid,S\n",
    "across.csv": b"Date,A,B,Year\n2026-01-05,1,2,2026\n2026-01-06,3,,2026\n2026-01-07,1,1,2026\n",
    "on hand.csv": b"SKU;Shop;Stock;Cost\nA;N;3;1,5\nB;S;none;2\n",
    "po.csv": b"PO,SKU,Ordered,Received,Due\n1,A,9,2,2026-02-01\n2,B,4,,2026-02-03\n",
    "offers.csv": b"Item,Supplier,1+,100+\nA,V,2.5,2.2\nB,V,3,\n",
    "item_codes.csv": b"code,item_id,units\n401,A,6\n402,B,\n",
    "lots.csv": b"location_id,item_id,expires_on,quantity\nS,A,2026-01-09,4\n",
    "demand.csv": b"Item;S1;S2\nA;1,5;2\nB;3;4\n;4,5;6\n",
    "stock.csv": b"location_id,item_id,on_hand,as_of\nS,A,3,2026-01-05T22:00Z\nS,B,$8,5 Jan 2026\n",
}
PIECES = [
    b'"',
    b",",
    b";",
    b"\n",
    b"\t",
    b"\0",
    b"\xff",
    b"\x01",
    b"9" * 30,
    b"-",
    b"%",
    b"(",
    b"Total",
    b"0",
    b"{}",
    b"e",
    b"\xc3\xa4",
]


def damaged(content, rng):
    for _ in range(rng.randint(1, 4)):
        at, length = rng.randrange(len(content) + 1), rng.choice([0, 0, 1, 1, 5, 30, len(content)])
        piece = rng.choice([*PIECES, b"", content[at // 2 : at], rng.randbytes(2)])
        content = content[:at] + piece + content[at + length :]
    return content


def write_damaged(seed_file, path, rng):
    if zipfile.is_zipfile(seed_file) and rng.random() < 0.8:  # past the checksums, to the content
        with zipfile.ZipFile(seed_file) as old, zipfile.ZipFile(path, "w") as new:
            victim = rng.choice(
                [n for n in old.namelist() if n.endswith(("sheet1.xml", "content.xml", "csv"))]
            )
            for name in old.namelist():
                new.writestr(
                    name, damaged(old.read(name), rng) if name == victim else old.read(name)
                )
    else:
        path.write_bytes(damaged(seed_file.read_bytes(), rng))


def fuzz(folder, rounds):
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 1024**3,) * 2)
    for name, content in TEXTS.items():
        (folder / name).write_bytes(content)
    rows = pl.DataFrame(
        {"item_id": ["A", "B"], "store_id": "S", "sale_date": "2026-01", "quantity": 1.5}
    )
    write_workbook({"sales": rows}, folder / "sales.xlsx")
    rows.write_parquet(folder / "sales.parquet")
    (folder / "sales.csv.gz").write_bytes(gzip.compress(TEXTS["sales.csv"]))
    with zipfile.ZipFile(folder / "sales.zip", "w") as archive:
        archive.writestr("sales.csv", TEXTS["sales.csv"])
    seeds = sorted(folder.iterdir()) * 3 + sorted((Path(__file__).parent / "samples").iterdir())
    (folder / "damaged").mkdir()
    for seed in range(rounds):
        rng = random.Random(seed)
        source = rng.choice(seeds)
        write_damaged(source, path := folder / "damaged" / source.name, rng)
        print(seed, source.name, flush=True)
        signal.alarm(30)
        with suppress(CrossdockError):
            read_files([path], Settings())
        with suppress(CrossdockError):
            export = recognise([path, folder / "sales.csv"][: 1 + seed % 2], Settings(), {}, None)
            starter_tables(export), settings_text(export, folder)


def test_no_damaged_file_gives_a_traceback_or_a_hang():
    rounds = os.environ.get("FUZZ", "50")
    done = subprocess.run([sys.executable, __file__, rounds], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-30:] + done.stderr[-3000:]
    assert len(done.stdout.splitlines()) == int(rounds)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fuzz(Path(scratch), int(sys.argv[1]))
