"""However a fleet or a group is cut into batches, its plan is the same."""

import numpy as np
import polars as pl
import pytest

from benchmarks.chain import Chain, Shape
from crossdock_core import CrossdockError
from crossdock_core.db.run import memory
from crossdock_core.desk.edits import edit
from crossdock_core.orders.limits import trucks
from crossdock_core.pipeline import batches, write_stages
from crossdock_core.policy import lost_sales
from crossdock_core.schedule import groups
from support.chains import day
from support.nights import night
from support.seeds import sample
from support.site import assert_same_nights, lines

STORES = 4


def generated(sales_days=21):
    """Twelve items in one fleet. Its three families buy from the same two suppliers."""
    chain = Chain(Shape(12, STORES, 3, sales_days))
    chain._chance = chain._chance * 0 + 0.6
    blocks = list(chain.tables())
    tables = {name: pl.concat(rows for n, rows in blocks if n == name) for name, _ in blocks}
    tables["items"] = tables["items"].with_columns(
        supplier_id=pl.format("V{}", pl.int_range(12) // 6), fleet=pl.lit("ambient")
    )
    tables["stores"] = tables["stores"].with_columns(pl.col("order_cost") / 100)
    tables["suppliers"] = tables["suppliers"].head(2)
    tables["items"] = tables["items"].with_columns(pl.col("order_cost") / 100)
    return chain, {name: rows for name, rows in tables.items() if rows.height}


def with_limit(tables, table, **columns):
    return tables | {table: tables[table].with_columns(**columns)}


def nights(chain, tables, **settings):
    sales = pl.concat([tables["sales"], chain.sales(0), chain.sales(1)])
    settings = {"horizon_days": 10} | settings
    return [(0, tables, settings), (2, {"sales": sales}, settings)]


@pytest.fixture
def small_partitions(monkeypatch):
    monkeypatch.setattr(groups, "MOST_PARTITION_PAIRS", 3 * STORES)
    monkeypatch.setattr(write_stages, "MERGED_LINES", 20)


KINDS = [
    ({}, {}),
    ({}, {"policy": "tailored"}),
    ({}, {"level_days": True}),
    ({"table": "suppliers", "min_order_value": 900}, {}),
    ({"table": "stores", "truck_capacity": 30}, {}),
]


@pytest.mark.parametrize(
    "by, limit, settings",
    sample([(("family", "warehouse")[n % 2], *KINDS[n % 5]) for n in range(10)], 5),
)
def test_batches_of_one_partition_each_plan_as_one_batch_does(
    site, small_partitions, by, limit, settings
):
    chain, tables = generated()
    tables = with_limit(tables, **limit) if limit else tables
    assert_same_nights(site, nights(chain, tables, by=by, **settings), batch_pairs=1)
    assert site.lines("kind = 'purchase'") and site.lines("kind = 'transfer'")


@pytest.mark.parametrize("policy", ["common", "tailored"])
def test_cutting_a_group_into_partitions_changes_nothing_for_stated_demand(request, policy):
    tables = generated(sales_days=0)[1]
    whole = night(tables, by="warehouse", policy=policy)
    request.getfixturevalue("small_partitions")
    cut = night(tables, by="warehouse", policy=policy)
    assert lines(cut) == lines(whole) and lines(whole)
    assert np.allclose(
        *(s.policies.select(pl.col(pl.Float64)) for s in (cut, whole)), equal_nan=True
    )


def test_the_blocks_that_bound_a_batchs_memory_change_no_order(new_site, monkeypatch):
    tables = with_limit(generated()[1], "stores", truck_capacity=10)
    tables = with_limit(tables, "items", shelf_life_days=14)

    def planned():
        site = new_site().load(tables)
        site.plan()
        cuts = "select order_id, cut_item_ids, adjustments from crossdock.orders order by 1"
        return site.lines(), site.sql(cuts)

    whole = planned()
    monkeypatch.setattr(trucks, "LINES_AT_ONCE", 3)
    monkeypatch.setattr(lost_sales, "SHELVES_AT_ONCE", 5)
    monkeypatch.setattr(memory, "_LINES_PER_WRITE", 20)
    assert planned() == whole and "truck full" in str(whole)


def test_a_batch_that_is_lost_between_its_steps_starts_again(site, small_partitions, monkeypatch):
    advance = batches.Waiting.advance

    def forgetful(self, context, batch, *more):
        if batch.number % 2:
            self.kept.pop(batch.number, None)
        return advance(self, context, batch, *more)

    monkeypatch.setattr(batches.Waiting, "advance", forgetful)
    assert_same_nights(site, nights(*generated(), by="warehouse"), batch_pairs=1)


def test_a_bad_row_in_one_batch_holds_the_whole_group(site, small_partitions):
    site.load(generated(sales_days=0)[1]).plan(by="warehouse", batch_pairs=1)
    before = site.tables()
    site.sql("update retail.demand set annual_demand = -1 where item_id = 'I000007'")
    assert site.plan(batch_pairs=1).held == ["W"]
    assert site.tables() == before


def test_an_edit_survives_in_an_order_that_several_batches_share(new_site, small_partitions):
    plans = []
    for batch_pairs in (1, 10**6):
        site = new_site().load(generated()[1])
        site.plan(by="warehouse", batch_pairs=batch_pairs)
        order_id, item_id, _, _, quantity, _ = site.lines("kind = 'purchase'")[0]
        edit(site.settings(), order_id, item_id, 2 * float(quantity), "a fair")
        site.plan(batch_pairs=batch_pairs)
        assert (order_id, item_id, 2 * quantity) in [(*row[:2], row[4]) for row in site.lines()]
        plans.append(site.tables())
    assert plans[0] == plans[1]


def test_a_temporary_folder_that_fails_is_named_and_nothing_is_published(site, monkeypatch):
    site.load(generated()[1])
    monkeypatch.setattr(batches.tempfile, "tempdir", str(site.folder / "gone"))
    with pytest.raises(CrossdockError, match="TMPDIR"):
        site.plan(day(0), batch_pairs=1)
    assert not site.lines()
