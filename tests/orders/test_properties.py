"""Random chains, checked by a simulation that knows only the inputs and the `erp` views."""

from collections import Counter, defaultdict
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

from crossdock_core.model.weekdays import parse_weekdays
from crossdock_core.orders.rationing import share_out
from support.chains import day, paper, random_chain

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


@pytest.mark.parametrize("seed", range(36))
def test_units_are_conserved_packs_are_whole_and_reachable_stores_never_run_short(site, seed):
    tables = random_chain(seed, with_stock=seed % 4 > 0)
    assert not site.load(tables).plan(horizon_days=HORIZON, **variant(seed)).held
    items = {row["item_id"]: row for row in tables["items"].to_dicts()}
    partners = {row["store_id"]: row for row in tables["stores"].to_dicts()}
    partners |= {row["supplier_id"]: row for row in tables["suppliers"].to_dicts()}
    daily = {(store, item): demand / 365 for item, store, demand in tables["demand"].rows()}

    moves = defaultdict(Counter)
    for location, item, quantity, due in site.sql(
        "select location_id, item_id, quantity, due_date from retail.open_orders"
    ):
        moves[due][location, item] += quantity
    lines = site.sql(
        "select supplier_id, order_date, due_date, item_id, quantity, packs "
        "from erp.purchase_orders join erp.purchase_order_lines using (order_id) union all "
        "select store_id, ship_date, due_date, item_id, quantity, packs "
        "from erp.transfer_orders join erp.transfer_order_lines using (order_id)"
    )
    for partner, start, due, item, quantity, packs in lines:
        assert packs > 0 and quantity == packs * Decimal(str(items[item]["pack_size"]))
        assert day(0) <= start < day(HORIZON) and can_deliver(tables, partners[partner], start)
        assert due - start == timedelta(partners[partner]["lead_days"])
        if partner.startswith("V"):
            assert quantity >= items[item]["min_order_quantity"]
            moves[due]["W", item] += float(quantity)
        else:
            moves[start]["W", item] -= float(quantity)
            moves[due][partner, item] += float(quantity)

    stock, lost = Counter(), Counter()
    counted = site.sql("select location_id, item_id, on_hand, as_of from retail.stock")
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

    reported = site.value("select coalesce(sum(quantity), 0) from crossdock.current_shortages")
    assert reported == pytest.approx(sum(lost.values()), abs=1e-3)
    assert site.replay().groups["shortage"].sum() == pytest.approx(reported, abs=1e-3)
    # Nothing piles up either: a shelf holds at most its longest gap's demand and a pack.
    for store, item, cycle in site.sql(
        "select store_id, item_id, s.cycle_days from crossdock.current_store_schedules s "
        "join crossdock.current_item_schedules using (group_id)"
    ):
        most = daily.get((store, item), 0) * (cycle + 21) + items[item]["pack_size"]
        assert stock[store, item] <= most + 90 * bool(counted)


@pytest.mark.parametrize(
    ("tables", "nights", "settings"),
    [(paper(pack_size=12), 60, {})]
    + [
        (
            random_chain(seed, seed % 4 > 0),
            24,
            variant(seed) | {"release_fence_days": seed // 3 % 2 * 2},
        )
        for seed in range(100, 106)
    ],
)
def test_nightly_planning_releases_exactly_what_one_long_plan_shows(site, tables, nights, settings):
    fence = settings.get("release_fence_days", 0)
    site.load(tables).plan(horizon_days=nights + fence, **settings)
    expected = site.lines()
    for night in range(nights):
        site.plan(night, auto_release=True, horizon_days=3, **settings)
    assert site.lines("status = 'released'") == expected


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
