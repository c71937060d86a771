"""`solve` with a horizon, and nights chained through `previous`."""

import pickle

import pandera.errors
import polars as pl
import pytest

from crossdock_core import CrossdockError, schemas, solve
from crossdock_core.pipeline import schedule_stages as stages
from support.chains import counts, day, paper, random_chain, tiny, two_families
from support.seeds import sample
from support.site import assert_same_nights, lines, messages


@pytest.mark.parametrize("seed", sample(range(3), 1))
def test_chained_nights_equal_the_databases_with_counts_and_changes_in_between(site, seed):
    tables = random_chain(seed + 10)
    settings = {"horizon_days": 5, "release_fence_days": seed % 2, "fill_rate": seed * 0.45}
    recount = tables["stock"].with_columns(as_of=day(3), on_hand=pl.col("on_hand") // 2)
    item = {"item_id": "A", "order_cost": 1.0, "unit_cost": 9.0, "supplier_id": "V0"}
    changes = {
        0: tables,
        4: {"stock": recount},
        6: {"items": pl.concat([tables["items"], pl.DataFrame([item])], how="diagonal")},
        8: {"demand": tables["demand"].with_columns(pl.col("annual_demand") * 1.6)},
        12: {"stock": recount.with_columns(as_of=day(12))},
    }
    first = {
        "by": ("family", "region", "warehouse")[seed],
        "policy": ("common", "tailored")[seed % 2],
    }
    nights = [0, 1, 1, 2, 4, 5, 6, 8, 9, 12, 13]
    assert_same_nights(
        site, [(n, changes.get(n, {}), settings | ({} if n else first)) for n in nights]
    )


def test_holds_regrouping_and_a_night_without_orders_are_remembered_as_in_the_database(site):
    tables, usual = two_families(), {"horizon_days": 9}
    broken = tables["stores"].with_columns(order_cost=pl.Series([-1, *[10] * 9]))
    tripled = tables["demand"].with_columns(pl.col("annual_demand") * 3)
    moved = tables["items"].with_columns(
        family=pl.Series([*"BAAAAAAAAA", *"B" * 10]), pack_size=pl.Series([1, 0, *[1] * 18])
    )
    assert_same_nights(
        site,
        [
            (0, tables, usual | {"by": "region"}),
            (1, {"stores": broken}, usual),
            (4, {}, usual),
            (5, {"stores": tables["stores"]}, {"horizon_days": 0}),
            (6, {}, usual | {"by": "family"}),
            (7, {"demand": tripled}, usual),
            (8, {"demand": tables["demand"]}, usual),
        ],
    )
    before = solve(tables, plan_date=day(0), **usual)
    after = solve(tables | {"items": moved}, plan_date=day(1), previous=before, **usual)
    assert set(after.transfer_order_lines["group_id"]) == {"CW/B"}


def test_previous_is_never_changed_and_survives_pickling():
    first = solve(tiny(), plan_date=day(0), horizon_days=1)
    again = (first, first, pickle.loads(pickle.dumps(first)))
    seconds = [solve(tiny(), plan_date=day(2), horizon_days=1, previous=p) for p in again]
    assert [s.transfer_order_lines["quantity"].to_list() for s in seconds] == [[20]] * 3
    assert all(s.purchase_order_lines.is_empty() for s in seconds)
    with pytest.raises(CrossdockError, match="Pass an earlier one"):
        solve(tiny(), plan_date=day(1), previous=seconds[0])


def test_without_a_horizon_there_are_no_orders():
    solution = solve(paper())
    assert (lines(solution), solution.shortages.height) == ([], 0)


def test_an_unknown_table_is_left_out_with_a_warning():
    solution = solve(tiny() | {"weather": object()})
    assert solution.findings["table_name"].to_list() == ["weather"]
    assert "left out" in messages(solution) and solution.policies.height == 1


def test_a_feed_can_check_itself():
    tables = tiny(stock=counts(S=1))
    for name, rows in tables.items():
        assert schemas[name].validate(rows).height == 1
    stores = pl.DataFrame({"store_id": ["S", "S"], "order_cost": [1, -1], "lead_days": [2.9, 1]})
    with pytest.raises(pandera.errors.SchemaErrors) as failure:
        schemas["stores"].validate(stores, lazy=True)
    assert len(failure.value.schema_errors) == 4  # the key, the cost, the days, no holding cost
    assert {"-1.0", "2.9"} <= set(failure.value.failure_cases["failure_case"])


def test_panderas_own_switches_do_not_turn_our_checks_off():
    from pandera.config import config_context

    with config_context(validation_enabled=False):
        assert solve(tiny(item={"order_cost": -1})).held_groups == ["W/(none)"]


def test_a_result_that_breaks_its_schema_is_not_published_and_names_its_stage(site, monkeypatch):
    site.load(tiny()).plan()
    before, optimum = site.tables(), stages.with_optimum
    monkeypatch.setattr(
        stages,
        "with_optimum",
        lambda plan: optimum(plan).with_group_columns(warehouse_order_size=pl.lit(-1.0)),
    )
    with pytest.raises(CrossdockError, match="warehouse_order_size"):
        site.plan()
    assert site.tables() == before
    assert site.value("select message from crossdock.runs where run_id = 2").endswith(
        "stage write_schedules."
    )
