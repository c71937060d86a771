"""Random chains, checked by a simulation that knows only the inputs and the order lines."""

from collections import Counter, defaultdict
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

from crossdock_core.model.weekdays import parse_weekdays
from crossdock_core.orders.rationing import share_out
from support.chains import day, paper, random_chain
from support.nights import night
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


@pytest.mark.parametrize("seed", range(36))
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
