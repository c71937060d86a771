"""An ERP takes released orders and gives its answers through a folder.

A file and a commit cannot be one step. So an order's file is made ready out of sight, then
recorded, and then moved into `out`; an answer is recorded as it is applied, and then moved away.
Whatever a kill leaves half done, the next exchange finishes.
"""

import os
import re
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import file_digest
from itertools import count
from pathlib import Path
from typing import Any

from crossdock_core.db.connection import Database, Transaction
from crossdock_core.db.migrate import current_database
from crossdock_core.desk.counts import COUNT_SHEET, BadCountError, apply_counts
from crossdock_core.errors import CrossdockError, RefusedError
from crossdock_core.inputs.files.read import read_one
from crossdock_core.inputs.files.sheet import INERT
from crossdock_core.inputs.schema import column, table
from crossdock_core.inputs.settings import Settings

ANSWERS = table(
    "answers",
    "Each row is a call of `erp.acknowledge`, `erp.confirm` or `erp.receive`.",
    order_id=column("text", "", required=True),
    status=column("text", ""),
    erp_reference=column("text", ""),
    due_date=column("date", ""),
    item_id=column("text", ""),
    quantity=column("number", ""),
    received_on=column("date", ""),
)
UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".uploading")
QUIET_SECONDS = 2  # for which a file must stay the same before it is read


@dataclass
class Exchanged:
    written: list[str] = field(default_factory=list)  # order ids
    applied: list[str] = field(default_factory=list)  # file names, as are the next
    repeated: list[str] = field(default_factory=list)
    set_aside: dict[str, str] = field(default_factory=dict)  # with the reason


def exchange(settings: Settings, folder: Path, resend: Sequence[str] = ()) -> Exchanged:
    """Apply the answers in `in`, and then write the new orders and the shelves to count."""
    database, result = current_database(settings), Exchanged()
    try:
        _open(database, folder)
        with database.transaction() as lock:
            lock.run("wait_patiently")
            lock.run("lock_exchange")
            for file in _finished_files(folder / "in"):
                _take(database, settings, file, result)
            result.written = _write_orders(database, folder, resend)
            draft = folder / "counts" / ".counts.tmp"
            lock.frame("count_sheet").with_columns(INERT).write_csv(draft)
            draft.replace(folder / "counts" / "counts.csv")
    except OSError as error:
        raise CrossdockError(
            f"Cannot use {error.filename or folder}: {error.strerror}. Mend that and run the "
            "exchange again, which repeats nothing."
        ) from None
    return result


def _open(database: Database, folder: Path) -> None:
    """Make the folders, unless they were here before: then this is a share that is not mounted."""
    with database.transaction() as transaction:
        is_new = transaction.run(
            "claim_file", name=ascii(str(folder.absolute())), sha256="folder"
        ).rowcount
        if not is_new and not (folder / "out").is_dir():
            raise CrossdockError(
                f"{folder} has been used before, but its folder `out` is gone, so nothing was "
                "written. If it is a share, mount it. To start afresh there, make that folder "
                "yourself."
            )
        for name in ("in", "out", "done", "failed", "counts", ".ready"):
            (folder / name).mkdir(parents=True, exist_ok=True)


def _finished_files(inbox: Path) -> list[Path]:
    """List the files that nobody is still writing, the oldest first."""

    def states() -> dict[Path, tuple[float, int]]:
        found = {}
        for file in inbox.iterdir():
            if not (file.name.startswith((".", "~$")) or file.name.lower().endswith(UNFINISHED)):
                with suppress(FileNotFoundError):
                    if file.is_file():
                        found[file] = file.stat().st_mtime, file.stat().st_size
        return found

    before = states()
    newest = max((written for written, _ in before.values()), default=0)
    time.sleep(min(max(newest + QUIET_SECONDS - time.time(), 0), QUIET_SECONDS))
    same = before.items() & states().items()
    return [file for file, _ in sorted(same, key=lambda each: (each[1][0], each[0]))]


def _write_orders(database: Database, folder: Path, resend: Sequence[str]) -> list[str]:
    ready = folder / ".ready"
    if ready.stat().st_dev != (folder / "out").stat().st_dev:  # only a rename is a single step
        (ready := folder / "out" / ".ready").mkdir(exist_ok=True)
    with database.transaction() as transaction:
        rows = transaction.frame("orders_to_exchange", resend=list(resend))
        orders = {lines["order_id"][0]: lines for lines in rows.partition_by("order_id")}
        if unknown := {*resend} - {*orders}:
            raise CrossdockError(
                f"{min(unknown)} cannot be sent again: only a released order that the ERP has not "
                "answered can. `crossdock show --orders` gives each one's status."
            )
        for order_id, lines in orders.items():
            with (ready / f"{order_id}.csv").open("wb") as file:
                file.write(lines.with_columns(INERT).write_csv().encode())
                file.flush()
                os.fsync(file.fileno())
        transaction.run("record_exchanged_orders", order_ids=list(orders))
        files = {file.stem: file for file in sorted(ready.glob("*.csv"))}
        recorded = set(transaction.run("exchanged_orders", order_ids=list(files)).scalars())
    for order_id, draft in files.items():
        if order_id in recorded:
            draft.replace(folder / "out" / draft.name)
        else:
            draft.unlink()  # its order was answered before it could be recorded
    return sorted(recorded)


def _take(database: Database, settings: Settings, file: Path, result: Exchanged) -> None:
    """Apply a file of answers or counts whole or set it aside, and note which in `result`."""
    has_counts = bool(re.search(r"(?<![a-z])counts?(?![a-z])", file.stem.lower()))
    try:
        rows = read_one(file, COUNT_SHEET if has_counts else ANSWERS, settings)
    except CrossdockError as error:
        return _set_aside(file, str(error), result)
    with file.open("rb") as content:
        digest = file_digest(content, "sha256").hexdigest()
    where = file.name
    try:
        with database.transaction() as transaction:
            is_new = transaction.run("claim_file", name=ascii(file.name), sha256=digest).rowcount
            if is_new and has_counts:
                apply_counts(transaction, settings, rows, file.name)
            elif is_new:
                for row in rows.to_dicts():
                    where = f"{file.name}, line {row.pop('line')}"
                    _answer(transaction, row, in_receipts_file="recei" in file.name.lower())
    except RefusedError as error:
        return _set_aside(file, f"{where}: {error.reason}", result)
    except BadCountError as error:
        return _set_aside(file, str(error), result)
    (result.applied if is_new else result.repeated).append(file.name)
    shutil.move(file, _free_name(file, "done"))
    return None


def _answer(transaction: Transaction, row: dict[str, Any], in_receipts_file: bool) -> None:
    """Call the `erp` functions that one row asks for, or refuse a row that is ambiguous."""
    status, has_line = (row["status"] or "").lower(), row["item_id"] is not None
    if has_line != (row["quantity"] is not None) or (status == "received" and not has_line):
        raise RefusedError("A line needs both its item_id and its quantity.")
    is_receipt = status == "received" or (in_receipts_file and has_line and not status)
    if is_receipt and not row["received_on"]:
        raise RefusedError("A receipt needs its date in received_on.")
    says_of_order = status or row["erp_reference"] or row["due_date"]
    if not has_line and (row["received_on"] or not says_of_order):
        raise RefusedError("Give a status, or an item_id and its quantity.")
    if has_line and status in ("rejected", "cancelled"):
        raise RefusedError(
            f"Only a whole order can be {status}. Leave out the item, or for one line leave out "
            "the status and give a quantity of 0."
        )
    if has_line and status in ("confirmed", "received"):
        status = ""
    if not has_line or status or row["erp_reference"]:
        answer = {"status": status or "accepted", "due_date": None if has_line else row["due_date"]}
        transaction.run("acknowledge", **row | answer)
    if has_line:
        transaction.run("receive" if row["received_on"] else "confirm", **row)


def _set_aside(file: Path, reason: str, result: Exchanged) -> None:
    target = _free_name(file, "failed")
    target.with_name(target.name + ".reason.txt").write_text(reason + "\n", "utf-8", "replace")
    shutil.move(file, target)
    result.set_aside[file.name] = reason


def _free_name(file: Path, subfolder: str) -> Path:
    names = (
        f"{file.stem}.{number}{file.suffix}" if number > 1 else file.name for number in count(1)
    )
    return next(path for name in names if not (path := file.parents[1] / subfolder / name).exists())
