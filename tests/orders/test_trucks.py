"""Fleets, capacities, minimums and level days, on cases small enough for paper."""

import numpy as np
import polars as pl
import pytest

from benchmarks.lumpy import lumpy_chain
from crossdock_core import CrossdockError
from crossdock_core.desk.explain import explain
from support.chains import counts, day, paper, tiny, two_families
from support.nights import night, purchases, transfers
from support.site import lines, messages


def fleet(**columns):
    tables = two_families()
    return tables | {"items": tables["items"].with_columns(fleet=pl.lit("ambient"), **columns)}


def two_items(dear=(), cheap=(), **more):
    item = {"supplier_id": "V", "order_cost": 0.4, "unit_cost": 1}
    items = [item | {"item_id": "DEAR"} | dict(dear), item | {"item_id": "CHEAP"} | dict(cheap)]
    demand = {"item_id": ["DEAR", "CHEAP"], "store_id": "S", "annual_demand": 3650}
    return tiny(items=items, demand=demand, **more)


def quantities(solution):
    return sorted(line[2:] for line in lines(solution))


@pytest.mark.parametrize("policy", ["common", "tailored"])
def test_a_fleet_orders_and_costs_as_one_group_and_each_family_keeps_its_optimum(policy):
    shared = night(fleet(), horizon_days=60, policy=policy)
    whole = night(two_families(), horizon_days=60, policy=policy, by="warehouse")
    assert (
        quantities(shared)
        == quantities(whole)
        == quantities(night(fleet(), 0, None, 60, policy=policy, by="warehouse"))
    )
    apart = night(two_families(), share_trucks=False)
    costs = [s.policies["scheduled_annual_cost"].sum() for s in (shared, whole, apart)]
    assert costs[0] == pytest.approx(costs[1]) and costs[0] < costs[2]
    optimum = ("group_id", "a_star", "t_star_years", "annual_cost")
    assert shared.policies.select(optimum).equals(apart.policies.select(optimum))


def test_orders_that_travel_together_share_an_id_and_replay_pays_each_truck_once(site):
    site.load(fleet()).plan(horizon_days=56)
    assert site.sql(
        "select distinct count(*), count(distinct (store_id, ship_date)), min(length(shipment_id)) "
        "from erp.transfer_orders group by shipment_id"
    ) == [(2, 1, 20)]
    replayed = site.replay().groups
    packs = site.value("select sum(pack_surplus_cost) from crossdock.current_policies")
    assert replayed["annual_cost"].sum() == pytest.approx(62148.83 + packs, rel=0.005)
    assert replayed["store_ordering_cost"].sum() == pytest.approx(127 * 365 / 4)
    site.load(paper()).plan()
    assert site.value("select bool_and(shipment_id = order_id) from erp.purchase_orders")


@pytest.mark.parametrize("policy", ["common", "tailored"])
def test_a_family_that_is_held_disturbs_no_other(site, policy):
    site.load(fleet()).plan(policy=policy, horizon_days=30)
    cycles = (
        "select group_id, store_id, cycle_days from crossdock.current_store_schedules order by 1, 2"
    )
    before = site.lines("group_id = 'CW/B'"), site.sql(cycles)
    site.sql("update retail.demand set annual_demand = -1 where item_id <= 'I10'")
    assert site.plan(horizon_days=30).having("planned") == ["CW/B"]
    assert (site.lines("group_id = 'CW/B'"), site.sql(cycles)) == before
    assert site.value("select count(distinct anchor_date) from crossdock.current_policies") == 1


@pytest.mark.parametrize("batch_pairs", [1, 400_000])
@pytest.mark.parametrize(("factor", "replanned"), [(1.02, ["CW/A"]), (1.9, ["CW/A", "CW/B"])])
def test_a_change_reaches_the_families_whose_days_it_moves(site, batch_pairs, factor, replanned):
    site.load(two_families()).plan()
    site.sql(
        f"update retail.demand set annual_demand = annual_demand * {factor} where item_id <= 'I10'"
    )
    assert site.plan(changed=True, batch_pairs=batch_pairs).having("planned") == replanned
    tables = site.tables()
    assert site.plan(changed=True, batch_pairs=batch_pairs).status == "unchanged"
    site.plan()
    assert site.tables() == tables


def test_a_held_family_keeps_its_room_on_the_truck(site):
    tables = two_items(
        {"family": "A", "fleet": "F"}, {"family": "B", "fleet": "F"}, store={"truck_capacity": 25}
    )
    site.load(tables).plan()
    site.sql("update retail.demand set annual_demand = 7000 where item_id = 'DEAR'")
    site.sql("update retail.demand set annual_demand = -1 where item_id <> 'DEAR'")
    assert site.plan(changed=True).held == ["W/B"]
    assert (
        20
        < site.value(
            "select max(units) from (select sum(quantity) as units from erp.transfer_orders "
            "join erp.transfer_order_lines using (order_id) group by shipment_id) loads"
        )
        <= 25
    )


def test_a_family_that_no_schedule_suits_is_held_alone():
    tables = two_items(
        {"family": "A", "fleet": "F", "max_cycle_days": 3},
        {"family": "B", "fleet": "F"},
        store={"delivery_days": "Mon"},
    )
    solution = night(tables)
    assert solution.held_groups == ["W/A"] and transfers(solution) == [(0, 70), (7, 70)]


def test_a_full_truck_leaves_what_is_worth_least_and_says_so(site):
    tables = two_items({"unit_cost": 9}, store={"delivery_days": "Mon", "truck_capacity": 100})
    outcome = site.load(tables).plan(horizon_days=7)
    assert [line[1::3] for line in site.lines("kind = 'transfer'")] == [("CHEAP", 30), ("DEAR", 70)]
    assert site.sql("select item_id, quantity from crossdock.current_shortages") == [("CHEAP", 40)]
    assert "Up to 40 units stay behind" in messages(outcome) and "needs 140" in messages(outcome)
    order_id = site.order_id("transfer", 0)
    line = explain(site.settings(), order_id, "CHEAP")
    assert line.select("adjusted_packs", "adjusted_for").row(0) == (-40, "truck full")
    site.sql("update retail.stores set truck_capacity = 70")
    site.plan(horizon_days=7)
    with pytest.raises(CrossdockError, match="70 packs were left behind"):
        explain(site.settings(), order_id, "CHEAP")


def test_what_can_wait_follows_on_the_next_truck_and_nothing_runs_short():
    solution = night(two_items({"unit_cost": 9}, store={"truck_capacity": 25, "order_cost": 2}))
    loads = solution.transfer_order_lines.group_by("ship_date").agg(pl.sum("quantity"))
    assert loads["quantity"].max() == 25 and solution.shortages.is_empty()


@pytest.mark.parametrize("limit", ["truck_capacity", "daily_capacity"])
def test_goods_go_early_for_a_peak_that_no_truck_could_carry(limit):
    peak = [{"item_id": "I", "store_id": "S", "start_date": day(14), "quantity": 170, "days": 7}]
    tables = tiny(store={"delivery_days": "Mon"}, forecasts=peak)
    place = "stores" if limit == "truck_capacity" else "warehouses"
    tables[place] = tables[place].with_columns(pl.lit(110).alias(limit))
    solution = night(tables, horizon_days=28)
    assert transfers(solution) == [(0, 90), (7, 110), (14, 110), (21, 70)]
    assert solution.shortages.is_empty()


def test_a_pack_larger_than_the_truck_is_named_with_what_would_do():
    solution = night(two_items({"pack_size": 12, "volume": 5}, store={"truck_capacity": 50}))
    assert "a pack of DEAR never ships. Raise it to 60" in messages(solution)
    assert set(solution.transfer_order_lines["item_id"]) == {"CHEAP"}
    assert set(solution.shortages["item_id"]) == {"DEAR"}


def test_a_tailored_cycle_fits_the_truck():
    def cycle(**store):
        tables = tiny(store={"order_cost": 9} | store)
        return night(tables, policy="tailored").store_schedules["cycle_days"].item()

    assert cycle(truck_capacity=55) == 5 < cycle()


def test_a_small_purchase_is_filled_and_the_next_waits_until_it_is_needed():
    tables = tiny(item={"unit_cost": 2}, supplier={"min_order_value": 400})
    solution = night(tables, horizon_days=45)
    assert purchases(solution) == [(0, 200), (20, 200), (40, 200)] and solution.shortages.is_empty()


def test_the_filler_is_what_is_needed_soonest_and_never_what_would_expire():
    def bought(cheap=(), **stock):
        tables = two_items(
            cheap=cheap, supplier={"min_order_value": 300}, stock=counts(item="CHEAP", **stock)
        )
        rows = night(tables, horizon_days=1).purchase_order_lines
        return dict(rows.select("item_id", "quantity").rows())

    assert all(140 <= units <= 160 for units in bought(W=0).values())
    assert bought(W=900) == {"DEAR": 300}
    assert bought({"max_cycle_days": 9}, W=0) == {"CHEAP": 90, "DEAR": 210}


def test_a_minimum_that_only_waste_could_meet_is_not_bought_and_is_named():
    tables = tiny(
        item={"unit_cost": 1, "max_cycle_days": 12},
        supplier={"min_order_value": 500},
        stock=counts(W=40),
    )
    solution = night(tables)
    assert purchases(solution) == [] and sum(units for _, units in transfers(solution)) == 40
    assert solution.shortages["quantity"].sum() == 100
    assert "Is 500, and all that would sell in time is worth" in messages(solution)


@pytest.mark.parametrize(("lost_sale_cost", "is_bought"), [(0.05, False), (3, True)])
def test_under_a_lost_sale_cost_a_purchase_waits_if_filling_it_is_dearer(lost_sale_cost, is_bought):
    def bought(minimum):
        item = {"unit_cost": 1, "lost_sale_cost": lost_sale_cost}
        return purchases(
            night(tiny(item=item, supplier={"min_order_value": minimum}), horizon_days=1)
        )

    assert bought(0) and bought(1500) == [(0, 1500)] * is_bought


def test_a_minimum_without_unit_costs_holds_the_group():
    solution = night(tiny(supplier={"min_order_value": 5}))
    assert "min_order_value cannot be counted" in messages(solution, "error")


@pytest.mark.parametrize("policy", ["common", "tailored"])
def test_level_days_flatten_the_dock_cost_what_they_say_and_stay_put(site, policy):
    tables = lumpy_chain(items=30, stores=60, days=28)
    rates = (
        tables.pop("sales")
        .group_by("item_id", "store_id")
        .agg(annual_demand=pl.sum("quantity") * 300)
    )
    tables["demand"] = rates.sort("item_id", "store_id")
    tables["items"] = tables["items"].with_columns(pack_size=1)

    def peak(solution):
        days = solution.transfer_order_lines.filter(pl.col("ship_date") >= day(40))
        return (
            days.group_by("ship_date").agg(pl.sum("quantity"))["quantity"].max()
            * 84
            / days["quantity"].sum()
        )

    settings = {"policy": policy, "by": "warehouse"}
    plain, level = (night(tables, 0, None, 124, level_days=on, **settings) for on in (False, True))
    assert peak(level) < 1.25 and peak(plain) > 2
    extra = level.policies["levelling_cost"].item()
    assert level.policies["scheduled_annual_cost"].item() == pytest.approx(
        plain.policies["scheduled_annual_cost"].item() + extra
    )

    noise = np.random.default_rng(0).uniform(0.97, 1.03, rates.height)
    moved = tables | {"demand": tables["demand"].with_columns(pl.col("annual_demand") * noise)}
    later = night(moved, 3, level, 1, level_days=True)
    assert later.store_schedules["phase_days"].equals(level.store_schedules["phase_days"])

    if policy == "common":
        cycle = level.item_schedules["cycle_days"][0]
        site.load(tables).plan(horizon_days=6 * cycle, level_days=True, **settings)
        replayed = site.replay(skip_days=3 * cycle).groups.row(0, named=True)
        assert replayed["annual_cost"] == pytest.approx(replayed["scheduled_annual_cost"], rel=0.01)
