"""A load warns of a large loss, and the last one can be undone."""

import json

import polars as pl
import psycopg
import pytest

from crossdock_core import CrossdockError
from crossdock_core.db.connection import Database
from crossdock_core.db.inputs.load import load_tables
from crossdock_core.db.inputs.undo import undo_load
from crossdock_core.inputs.tables import TABLES
from support.chains import ROOT, counts, day, tiny
from support.site import Site
from support.terminal import at_terminal

ODD = 'a "b", (c) \\ :d %s'


def sales(days, items="I", store="S", quantity=1 / 3):
    return pl.DataFrame(
        {"item_id": item, "store_id": store, "sale_date": day(n), "quantity": quantity}
        for n in days
        for item in items
    )


def items(numbers, **more):
    return pl.DataFrame({"item_id": [f"I{n}" for n in numbers]} | more)


def orders(numbers):
    return items(numbers, location_id="W", quantity=1.0, due_date=day(1))


def load(site, how="replace", **frames):
    warnings = []
    load_tables(Database(site.url), frames, how == "append", how == "merge", warnings.extend)
    return "\n".join(warnings)


def undo(site, **options):
    return undo_load(Database(site.url), **options)


def inputs(site):
    return {name: site.sql(f"select t::text from retail.{name} t order by 1") for name in TABLES}


@pytest.mark.parametrize("how", ["replace", "append", "merge"])
def test_an_undo_restores_every_table_exactly_and_only_once(site, how):
    first = items(range(4), family=[ODD, "", None, "x"], unit_cost=[0.1, float("nan"), None, -0.0])
    twice = pl.concat([sales(range(9), "AB")] * 2)
    load(site, items=first, sales=twice, open_orders=orders([1, 2]))
    before = inputs(site)
    load(
        site,
        how,
        items=items([0, 1, 7], unit_cost=9.0),
        sales=sales([8, 9], "AC", quantity=5.0),
        open_orders=orders([2, 3]),
        stock=pl.DataFrame(counts(S=1)),
    )
    site.sql("delete from crossdock.changes")
    restored, warnings = undo(site)
    assert inputs(site) == before and not warnings
    assert restored["sales"] == {"replace": 36, "append": 4, "merge": 2}[how]
    assert {*site.sql("select source from crossdock.changes")} == {(name,) for name in restored}
    with pytest.raises(CrossdockError, match="no load to undo"):
        undo(site)
    assert inputs(site) == before


def test_a_nightly_append_copies_nothing_and_does_not_wait_for_a_backup(site):
    for _ in range(2):
        load(site, sales=sales(range(50)))
    with psycopg.connect(site.url) as backup:
        backup.execute("lock table crossdock.replaced_rows in access share mode")
        load(site, "append", sales=sales([50]))
    assert not site.sql("select from crossdock.replaced_rows")


def test_a_failed_load_leaves_the_one_before_it_to_be_undone(site):
    before = inputs(site)
    load(site, items=items([1]))
    with pytest.raises(CrossdockError, match="duplicate key"):
        load(site, items=items([2, 2]))
    undo(site)
    assert inputs(site) == before


@pytest.mark.parametrize("how", ["replace", "append"])
def test_columns_added_before_or_after_the_load_keep_their_values(site, how):
    load(site, items=items([1, 2]), sales=sales([0, 1]))
    for name in ("items", "sales"):
        site.sql(f"alter table retail.{name} add own text; update retail.{name} set own = 'x'")
    load(site, how, items=items([2, 3]), sales=sales([1, 2]))
    for name in ("items", "sales"):
        site.sql(f"alter table retail.{name} add later integer not null default 7")
    site.sql("vacuum (full, freeze)")
    undo(site)
    for name in ("items", "sales"):
        assert site.sql(f"select own, later from retail.{name}") == [("x", 7)] * 2
    before = inputs(site)
    load(site, how, items=items([2, 3]), sales=sales([1, 2]))
    undo(site)
    assert inputs(site) == before


def test_rows_written_by_sql_since_are_never_lost(site):
    load(site, items=items([1, 2]), sales=sales(range(5)))
    load(site, items=items([2, 3]), sales=sales([4]))
    site.sql("insert into retail.sales values ('I', 'S', %s, 9), ('I', 'S', %s, 9)", day(0), day(9))
    site.sql("update retail.items set unit_cost = 5")
    for text, remedy in (
        ("1 rows of retail.items.*I2", "delete from retail.items where item_id = 'I2'"),
        ("1 rows of retail.sales", f"delete from retail.sales where sale_date = '{day(0)}'"),
        ("items: 2 of the load's 2 rows were changed", "select"),
    ):
        before = inputs(site)
        with pytest.raises(CrossdockError, match=text):
            undo(site, despite_changes=remedy != "select")
        assert inputs(site) == before
        site.sql(remedy)
    assert len(undo(site, despite_changes=True)[1]) == 3
    assert site.value("select count(*) from retail.sales") == 6
    costs = site.sql("select item_id, unit_cost from retail.items order by 1")
    assert costs == [("I1", None), ("I2", None), ("I3", 5)]


@pytest.mark.parametrize(
    ("how", "frames", "text"),
    [
        ("replace", {"sales": sales([30], "AB")}, "drops 60 of the 60 rows from 2026-01-05"),
        ("replace", {"sales": sales(range(30), "AB", store="T")}, "drops 60 of"),
        ("replace", {"sales": sales(range(7, 37), "AB")}, ""),
        ("replace", {"items": items(range(4))}, "drops 16 of the 20"),
        ("replace", {"items": items(range(20, 40))}, "drops 20 of the 20"),
        ("replace", {"items": items([0]).clear()}, "drops 20 of the 20"),
        ("replace", {"items": items(range(3, 21))}, ""),
        ("replace", {"open_orders": orders([1])}, "drops 19 of the 20"),
        ("replace", {"open_orders": orders(range(30, 40))}, ""),
        ("append", {"sales": sales(range(30), "A")}, "use --merge"),
        ("append", {"sales": sales(range(27, 31), "A")}, ""),
        ("append", {"sales": sales(range(30), "AB")}, ""),
        ("merge", {"sales": sales(range(30), "A")}, ""),
    ],
)
def test_only_a_large_loss_warns(site, how, frames, text):
    full = {"sales": sales(range(30), "AB"), "items": items(range(20))}
    assert not load(site, **full, open_orders=orders(range(20)))
    warning = load(site, how, **frames)
    assert text in warning and bool(warning) == bool(text)


def test_a_loader_can_undo_and_one_with_old_grants_is_told_what_to_do(site):
    roles = (ROOT / "deployments/roles.sql").read_text()
    site.sql(roles + "create role undoer login in role crossdock_loader")
    site.sql("revoke all on crossdock.last_load, crossdock.replaced_rows from crossdock_loader")
    loader = Site(site.url.replace("crossdock@", "undoer@"), site.folder)
    for act in (lambda: loader.load(tiny()), lambda: undo(loader)):
        with pytest.raises(CrossdockError, match=r"roles\.sql"):
            act()
    site.sql(roles)
    before = inputs(loader.load(tiny()))
    for append in (False, True):
        undo(loader.load(tiny(daily=20), append))
        assert inputs(site) == before


def test_a_terminal_is_asked_and_a_script_is_warned(site):
    load(site, sales=sales(range(30)))
    before = inputs(site)
    sales([29]).write_csv(site.folder / "sales.csv")
    for answer in ("n\n", "\x04"):
        status, _, question = at_terminal(site, answer, "load", "sales.csv")
        assert status == 1 and "29 of the 30" in question and inputs(site) == before
    for flags in ([], ["--yes"]):
        status, out, question = at_terminal(site, "y\n", "load", "sales.csv", "--json", *flags)
        assert status == 0 and json.loads(out)["warnings"] and bool(question) != bool(flags)
        assert undo(site)[0] == {"sales": 30}
    warning = site.cli("load", "sales.csv").stderr
    assert "--append" in warning and "load --undo" in warning
    site.cli("load", "--undo", "sales.csv", status=2)
    assert site.json("load", "--undo")["rows"] == {"sales": 30} and inputs(site) == before


@pytest.mark.parametrize("name", [name for name, table in TABLES.items() if not table.key])
def test_rows_without_a_key_can_be_appended_twice_and_are_there_once(site, name):
    values = {"text": "A", "date": day(0), "number": 1.0, "integer": 1, "boolean": True}
    row = pl.DataFrame([{column: values[kind] for column, kind in TABLES[name].kinds.items()}])
    other = row.with_columns(pl.col(pl.String) + "2")
    for rows in (row, other, row):
        load(site, "append", **{name: rows})
    assert len(inputs(site)[name]) == 2
    undo(site)
    assert len(inputs(site)[name]) == 2
