"""Faults in every command that writes. `make faults` is the long version."""

import multiprocessing
import os
import random
import sys
from collections import Counter
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from functools import partial

import openpyxl
import polars as pl
import psycopg

from crossdock_core.db.embedded import throwaway_postgres
from crossdock_core.desk.review import review
from crossdock_core.report.review import write_review
from support import commands
from support.chains import counts, day, deliveries, tiny
from support.site import Site, eventually

FAULTS = int(os.environ.get("FAULTS", "8"))
KINDS = ("kill", "cut", "restart", "fill_disk")
IN_A_ROW = 2 if FAULTS < 100 else 4
RESULTS = ("group_weeks", "member_weeks", "supplier_performance", "current_offers")
NOT_TWICE = ("misload", "undo")  # as an undo goes one load back
INPUTS = ("demand", "sales", "stock", "lots", "deliveries", "offers", "item_codes")
STATE = (
    *(f"select t::text from retail.{table} t" for table in INPUTS),
    *(f"select t::text from crossdock.{table} t" for table in RESULTS),
    "select order_id, item_id, quantity, status from crossdock.order_lines",
    "select order_id, item_id, quantity, ended_at is null from crossdock.edits",
    "select * from crossdock.receipts",
    "select order_id, item_id, quantity from crossdock.confirmations",
)


def state(site):
    def read():
        with suppress(psycopg.OperationalError):  # Postgres may be recovering from a full disk
            return [sorted(site.sql(query)) for query in STATE]

    return eventually(read)


def a_days_inputs(number):
    rng = random.Random(number)  # of its own, so that a day's inputs do not depend on the faults
    units, today = rng.randrange(20, 40), day(number)
    rates = [rng.randrange(3000, 4000), 3650]
    sold_on = [day(past) for past in range(-7, number)]
    return {
        "demand": {"item_id": ["A", "B"], "store_id": "S", "annual_demand": rates},
        "sales": {"item_id": "B", "store_id": "S", "sale_date": sold_on, "quantity": 10},
        "stock": counts(today, "B", S=units),
        "lots": [
            {"location_id": "S", "item_id": "B", "expires_on": day(number + 9), "quantity": units}
        ],
        "deliveries": deliveries(rng.choices([0, 0, 1], k=6), item="B"),
        "offers": [{"item_id": "B", "supplier_id": "V", "unit_cost": 0.9, "min_quantity": units}],
        "item_codes": [{"code": f"case{units}", "item_id": "B", "units": units}],
    }


def a_days_commands(site, number):
    """Each is made only once those before it have run."""
    yield "load", a_days_inputs(number)
    meant = state(site)
    yield "misload", (a_days_inputs(number - 1), number % 2 == 1)  # whole, or appended
    assert state(site) != meant
    yield "undo", None
    assert state(site) == meant
    yield "plan", number
    later = f"status = 'planned' and kind = 'purchase' and start_date > '{day(number)}'"
    # A has no minimum order. Larger edits or counts would pile up stock and end its purchases.
    order_id, item_id, _, _, quantity, _ = site.lines(f"{later} and item_id = 'A'")[0]
    yield "edit", (order_id, item_id, float(quantity) + 1)
    write_review(review(site.settings()), path := site.folder / "review.xlsx")
    book = openpyxl.load_workbook(path)
    if (sheet := book["Orders"])["A2"].value:
        sheet["C2"] = sheet["C2"].value + (1 if sheet["F2"].value == "purchase" else -1)
        sheet["D2"] = "yes"
    book.save(path)
    yield "apply", path
    yield "release", None
    sent = site.lines(f"status = 'released' and start_date < '{day(number)}'")
    answers = [
        {"order_id": order_id, "item_id": item_id, "quantity": float(quantity), "received_on": on}
        for order_id, item_id, _, due, quantity, _ in sent
        for on in (None, due)
    ]
    yield "exchange", answers
    counted = {"store_id": "S", "item_id": "A", "counted": number % 7, "counted_on": day(number)}
    yield "count", [counted]


def test_no_fault_loses_or_doubles_an_order_an_edit_or_an_answer(site, tmp_path, monkeypatch):
    monkeypatch.setenv("POLARS_MAX_THREADS", "1")
    new_worker = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"))
    workers = [new_worker()]
    rng, calls, faults, taken = random.Random(FAULTS), {}, Counter(), Counter()
    with throwaway_postgres() as server:
        disturbed = Site(server.url, tmp_path / "disturbed")

        def attempt(name, argument, fault="nothing", at=0):
            arguments = disturbed, name, argument, fault, at, server.home
            try:
                result = workers[-1].submit(commands.run_with_fault, *arguments).result(120)
            except BrokenExecutor:
                assert fault == "kill"
                result = False, at
                workers.append(new_worker())
            for file in disturbed.folder.glob("out/*"):  # the ERP takes what it finds
                taken[file.stem] += 1
                assert file.read_bytes() == (site.folder / "out" / file.name).read_bytes()
                file.unlink()
            return result

        for each in (site, disturbed):
            items = {"item_id": ["A", "B"], "family": ["A", "B"], "order_cost": [0.2, 0.3]}
            items |= {"unit_cost": 1, "shelf_life_days": [None, 30]}
            each.load(tiny(items=items, store={"order_cost": 0.06}))
            (each.folder / "in").mkdir(parents=True)
        for number in range(FAULTS):
            for name, argument in a_days_commands(site, number):
                if name in ("exchange", "count") and argument:
                    for each in (site, disturbed):
                        pl.DataFrame(argument).write_csv(each.folder / f"in/{name}{number}.csv")
                old = state(site)
                commands.run(site, name, argument)
                new = state(site)
                now = old
                for _ in range(IN_A_ROW if name in calls else 0):
                    kind, at = rng.choice(KINDS), rng.randint(1, calls[name])
                    is_done, made = attempt(name, argument, kind, at)
                    faults[name, kind] += made >= at
                    now = state(disturbed)
                    assert now in ((new,) if is_done else (old, new)), (name, kind, at)
                    if is_done or (now == new and name in NOT_TWICE):
                        break
                if now == new and name in NOT_TWICE:
                    continue
                is_done, made = attempt(name, argument)
                assert is_done and state(disturbed) == new, name
                calls[name] = max(made, calls.get(name, 1) - 1)
            if faults.total() >= FAULTS:
                break
    workers[-1].shutdown()
    assert taken == Counter(file.stem for file in site.folder.glob("out/*")) and taken
    assert not list(disturbed.folder.glob("failed/*"))
    assert [query for query, rows in zip(STATE, state(site), strict=True) if not rows] == []
    print(faults.total(), "faults:", dict(faults), file=sys.stderr)
