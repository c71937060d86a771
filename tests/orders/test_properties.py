"""Random chains, checked by a simulation that knows only the inputs and the order lines."""

from collections import Counter, defaultdict
from datetime import timedelta
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from crossdock_core.model.rationing import share_out
from crossdock_core.model.weekdays import parse_weekdays
from support.chains import day, paper, random_chain
from support.nights import night
from support.seeds import sample
from support.site import assert_same_nights
from support.site import lines as all_lines

HORIZON = 45


def variant(seed):
    return {
        "by": ("family", "region", "family,region")[seed // 2 % 3],
        "policy": ("common", "tailored")[seed % 2],
    }


def can_deliver(tables, partner, start):
    """Whether an order to or from `partner` may start on that date."""
    name = partner.get("store_id") or partner["supplier_id"]
    due = start + timedelta(partner["lead_days"])
    closed = {(row[0], row[1] or row[2]) for row in tables["closures"].rows()}
    needed = (
        {(due, name), (start, "W")}
        if "store_id" in partner
        else {(due, name), (start, name), (due, "W")}
    )
    return parse_weekdays(partner["delivery_days"]) >> due.weekday() & 1 and not needed & closed


def first_arrival(tables, partner, earliest):
    while not can_deliver(tables, partner, earliest):
        earliest += timedelta(1)
    return earliest + timedelta(partner["lead_days"])


@pytest.mark.parametrize("seed", sample(range(36), 12))
def test_units_are_conserved_packs_are_whole_and_reachable_stores_never_run_short(request, seed):
    tables = random_chain(seed, with_stock=seed % 4 > 0)
    solution = night(tables, horizon_days=HORIZON, **variant(seed))
    assert not solution.held_groups
    items = {row["item_id"]: row for row in tables["items"].to_dicts()}
    partners = {row["store_id"]: row for row in tables["stores"].to_dicts()}
    partners |= {row["supplier_id"]: row for row in tables["suppliers"].to_dicts()}
    daily = {(store, item): demand / 365 for item, store, demand in tables["demand"].rows()}

    moves = defaultdict(Counter)
    counted, outside = (
        tables[name].rows() if name in tables else [] for name in ("stock", "open_orders")
    )
    for location, item, quantity, due in outside:
        moves[due][location, item] += quantity
    for _, _, origin, destination, start, due, item, quantity, packs in all_lines(solution):
        partner = destination if origin == "W" else origin
        assert packs > 0 and Decimal(str(quantity)) == packs * Decimal(
            str(items[item]["pack_size"])
        )
        assert day(0) <= start < day(HORIZON) and can_deliver(tables, partners[partner], start)
        assert due - start == timedelta(partners[partner]["lead_days"])
        if partner.startswith("V"):
            assert quantity >= items[item]["min_order_quantity"]
            moves[due]["W", item] += float(quantity)
        else:
            moves[start]["W", item] -= float(quantity)
            moves[due][partner, item] += float(quantity)

    stock, lost = Counter(), Counter()
    for location, item, on_hand, as_of in counted:
        stock[location, item] = max(
            on_hand - daily.get((location, item), 0) * (day(0) - as_of).days, 0
        )
    for today in map(day, range(HORIZON)):
        stock.update(moves[today])
        assert all(stock["W", item] > -1e-6 for item in items)
        for (store, item), demand in daily.items():
            lost[store, item] += (short := max(demand - stock[store, item], 0))
            stock[store, item] += short - demand
            if short > 1e-5:
                at_warehouse = first_arrival(tables, partners[items[item]["supplier_id"]], day(0))
                assert today < first_arrival(tables, partners[store], at_warehouse)

    reported = solution.shortages["quantity"].sum()
    assert reported == pytest.approx(sum(lost.values()), abs=1e-3)
    if seed % 5 == 0:  # the database has the same lines, and its replay agrees too
        site = request.getfixturevalue("site")
        assert_same_nights(site, [(0, tables, {"horizon_days": HORIZON, **variant(seed)})])
        assert site.replay().groups["shortage"].sum() == pytest.approx(reported, abs=1e-3)
    # Nothing piles up either: a shelf holds at most its longest gap's demand and a pack.
    pairs = solution.store_schedules.join(solution.item_schedules, on="group_id")
    for store, item, cycle in pairs.select("store_id", "item_id", "cycle_days").rows():
        most = daily.get((store, item), 0) * (cycle + 21) + items[item]["pack_size"]
        assert stock[store, item] <= most + 90 * bool(counted)


@pytest.mark.parametrize(
    ("tables", "nights", "settings"),
    [(paper(pack_size=12), 32, {})]
    + [
        (
            random_chain(seed, seed % 4 > 0),
            24,
            variant(seed) | {"release_fence_days": seed // 3 % 2 * 2},
        )
        for seed in range(100, 102)
    ],
)
def test_nightly_planning_releases_exactly_what_one_long_plan_shows(tables, nights, settings):
    fence = settings.get("release_fence_days", 0)
    expected, released, solution = (
        all_lines(night(tables, horizon_days=nights + fence, **settings)),
        set(),
        None,
    )
    for number in range(nights):
        solution = night(tables, number, solution, 3, **settings)
        released |= {line for line in all_lines(solution) if line[4] <= day(number + fence)}
    assert released == set(expected)


def test_sharing_out_equals_handing_out_one_pack_at_a_time():
    rng = np.random.default_rng(0)
    source = rng.integers(0, 60, 300)
    wanted, cover = rng.integers(1, 9, 300), rng.integers(0, 5, 300) / 2
    pack_days = rng.choice([0.25, 1, 3], 300)
    available = (np.bincount(source, wanted) * rng.random(60)).astype(int)
    expected = np.zeros(300, int)
    for bin_, packs in enumerate(available):
        for _ in range(packs):
            days = np.where(
                (source == bin_) & (expected < wanted), cover + expected * pack_days, np.inf
            )
            expected[days.argmin()] += 1
    assert share_out(source, available, wanted, cover, pack_days).tolist() == expected.tolist()


def with_limits(seed):
    rng, tables = np.random.default_rng(seed), random_chain(seed, seed % 4 > 0)
    items = tables["items"].with_columns(volume=rng.choice([0.5, 1, 2], tables["items"].height))
    loads = (
        tables["demand"]
        .join(items, on="item_id")
        .with_columns(daily=pl.col("annual_demand") * pl.col("volume") / 365)
    )
    total = loads["daily"].sum()
    return tables | {
        "items": items.with_columns(fleet=pl.lit("F" if seed % 5 else None, pl.String)),
        "stores": tables["stores"].with_columns(
            truck_capacity=(total * rng.uniform(1, 5, tables["stores"].height)).round()
        ),
        "warehouses": tables["warehouses"].with_columns(
            daily_capacity=pl.lit(round(total * 3) if seed % 3 == 1 else None, pl.Float64)
        ),
        "suppliers": tables["suppliers"].with_columns(
            min_order_value=rng.choice([0, 1500, 4000], 2)
        ),
    }


@pytest.mark.parametrize("seed", sample(range(24), 6))
def test_no_shipment_passes_a_capacity_or_misses_a_minimum_and_units_are_conserved(seed):
    tables = with_limits(seed)
    if seed % 4 == 3:
        tables["items"] = tables["items"].with_columns(lost_sale_cost=4.0, max_cycle_days=30)
    solution = night(tables, horizon_days=HORIZON, **variant(seed))
    groups = solution.policies.select(
        "group_id", truck=pl.struct(pl.coalesce("fleet", "family"), "region")
    )
    bought, sent = (
        rows.join(groups, on="group_id").join(tables["items"].drop("supplier_id"), on="item_id")
        for rows in (solution.purchase_order_lines, solution.transfer_order_lines)
    )
    volume, value = (pl.col("quantity") * pl.col(name) for name in ("volume", "unit_cost"))
    for rows, table, load, is_broken in (
        (
            sent.group_by("truck", "store_id", "ship_date"),
            "stores",
            volume,
            pl.col("load") > pl.col("truck_capacity") + 1e-6,
        ),
        (
            sent.group_by("warehouse_id", "ship_date"),
            "warehouses",
            volume,
            pl.col("load") > pl.col("daily_capacity") + 1e-6,
        ),
        (
            bought.group_by("truck", "supplier_id", "order_date"),
            "suppliers",
            value,
            pl.col("load") < pl.col("min_order_value") - 1e-6,
        ),
    ):
        loads = rows.agg(load=load.sum()).join(tables[table], on=f"{table[:-1]}_id")
        assert loads.filter(is_broken).is_empty()

    moves = [
        bought.select("item_id", "quantity", date="due_date"),
        sent.select("item_id", -pl.col("quantity"), date="ship_date"),
    ]
    for name, quantity, date in (
        ("stock", "on_hand", "as_of"),
        ("open_orders", "quantity", "due_date"),
    ):
        if name in tables:
            rows = tables[name].filter(location_id="W")
            moves.append(
                rows.select("item_id", pl.col(quantity).cast(float).alias("quantity"), date=date)
            )
    days = pl.concat(moves).group_by("item_id", "date").sum().sort("date")
    assert days.select(pl.col("quantity").cum_sum().over("item_id").min()).item() > -1e-6


@pytest.mark.parametrize("seed", sample([201, 204, 207, 202, 203, 205, 206], 3))
def test_with_limits_too_nightly_planning_equals_one_long_plan(seed):
    tables, settings = (
        with_limits(seed),
        variant(seed) | {"forecast": ("auto", "average")[seed // 6 % 2]},
    )
    long = night(tables, horizon_days=20, **settings)
    released, solution = set(), None
    for number in range(20):
        released |= set(all_lines(solution := night(tables, number, solution, 1, **settings)))
    assert released == set(all_lines(long))


def test_with_limits_the_database_has_the_orders_of_solve(site):
    settings = {"horizon_days": 9, "release_fence_days": 1}
    assert_same_nights(site, [(0, with_limits(1), settings), (1, {}, settings), (2, {}, settings)])
