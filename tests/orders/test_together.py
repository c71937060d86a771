"""Features that must work together, and slips that must not pass in silence."""

import polars as pl
import pytest

from support.chains import counts, day, paper, tiny, two_families
from support.nights import night, purchases, sales, selling, transfers
from support.site import assert_same_nights, lines, messages


def released(tables, nights, **settings):
    """The purchases and the transfers that go out, each on its own night."""
    plan, bought, sent = None, [], []
    for number in range(nights):
        plan = night(tables, number, plan, 1, **settings)
        bought += [line for line in purchases(plan) if line[0] == number]
        sent += [line for line in transfers(plan) if line[0] == number]
    return bought, sent


def lost(sent, shelf, days):
    missed = 0
    for number in range(days):
        shelf += sum(units for when, units in sent if when == number) - 10
        missed, shelf = missed + max(-shelf, 0), max(shelf, 0)
    return missed


def succession(new=(), **old):
    tables = tiny(item=old, supplier={"lead_days": 4})
    heir = tables["items"].select(
        "order_cost", "supplier_id", item_id=pl.lit("J"), replaces="item_id"
    )
    heir = heir.with_columns(**dict(new))
    return tables | {"items": pl.concat([tables["items"], heir], how="diagonal")}


@pytest.mark.parametrize("forecast", ["auto", "average"])
def test_a_shelf_too_small_for_its_cycle_is_refilled_only_when_it_runs_low(forecast):
    shelf = [{"item_id": "I", "store_id": "S", "max_stock": 30}]
    tables = tiny(
        store={"order_cost": 20},
        supplier={"lead_days": 3},
        assortment=shelf,
        stock=counts(S=30, W=30),
    )
    _, sent = released(tables, 24, forecast=forecast)
    assert lost(sent, 30, 24) == 0 and len(sent) <= 10 and max(units for _, units in sent) <= 30


def test_orders_released_after_an_evening_count_are_not_bought_again(site):
    morning, evening = tiny(stock=counts(S=10, W=0)), tiny(stock=counts(day(1), S=0, W=0))
    assert released(evening, 10) == released(morning, 10)
    nights = [(0, evening, {}), (0, {}, {}), (1, {}, {}), (1, {}, {}), (3, {}, {})]
    assert_same_nights(site, [(n, changes, {"horizon_days": 9}) for n, changes, _ in nights])


def test_what_is_on_order_of_an_old_item_goes_before_its_successor_is_bought():
    coming = [
        {"location_id": "W", "item_id": "I", "quantity": q, "due_date": day(n)}
        for n, q in ((3, 60), (7, 500))
    ]
    plan = night(succession() | {"stock": counts(S=10, W=0), "open_orders": coming})
    assert not purchases(plan) and sum(units for _, units in transfers(plan, item_id="I")) >= 100


def test_an_items_last_purchase_lasts_until_its_successor_can_come():
    tables = succession({"supplier_id": pl.lit("U")}, buy_until=day(5))
    tables["suppliers"] = pl.DataFrame({"supplier_id": ["V", "U"], "lead_days": [1, 15]})
    assert lost(released(tables | {"stock": counts(S=20, W=0)}, 28)[1], 20, 28) == 0


def test_a_fence_releases_nothing_on_the_hope_of_a_late_purchase():
    tables = tiny(supplier={"lead_days": 6}, stock=counts(S=60, W=0))
    first = night(tables, release_fence_days=3)
    late = first.purchase_order_lines.filter(order_date=day(0))
    tables["open_orders"] = late.select(
        "item_id", "quantity", "due_date", location_id="warehouse_id", reference="order_id"
    )
    assert min(transfers(night(tables, 7, first, release_fence_days=3)))[0] == 11


@pytest.mark.parametrize(
    "tables, words",
    [
        (succession(replaces="J"), "circle"),
        (selling(sales(range(-60, 0)), item={"unit_cost": 5, "unit_price": 4}), "no margin"),
        (selling(sales(range(-60, 0)), item={"lost_sale_cost": 0}), "too little to pay"),
        (selling(sales(range(-60, 0)), item={"active": False}), "as it is inactive"),
        (tiny(item={"buy_until": day(-1)}), "no whole pack is left"),
        (
            tiny(
                item={"pack_size": 6},
                assortment=[{"item_id": "I", "store_id": "S", "max_stock": 5}],
            ),
            "less than a pack",
        ),
        (selling(sales(range(-14, 0)), item={"order_cost": 500}), "14 days of sales"),
    ],
)
def test_what_would_pass_in_silence_is_a_warning(tables, words):
    plan = night(tables)
    assert words in messages(plan)
    assert words not in messages(night(selling(sales(range(-60, 0)))))
    assert purchases(plan) or words != "no margin"


def test_families_share_trucks_unless_told_otherwise_and_keep_their_optimum():
    tables = two_families()
    shared, apart = night(tables), night(tables, share_trucks=False)
    assert shared.policies["a_star", "t_star_days"].equals(apart.policies["a_star", "t_star_days"])
    assert apart.policies["scheduled_annual_cost"].equals(
        night(tables, horizon_days=0).policies["scheduled_annual_cost"]
    )
    assert shared.policies["scheduled_annual_cost"].sum() == pytest.approx(
        night(paper()).policies["scheduled_annual_cost"].item()
    )
    assert night(tables, 1, apart).policies["fleet"].count() == 0


def test_an_older_database_keeps_its_own_trucks_and_is_told_once_what_sharing_would_save(site):
    apart = (
        site.load(two_families()).plan(share_trucks=False).policies["scheduled_annual_cost"].sum()
    )
    site.sql("update crossdock.run_log set settings = settings - 'share_trucks'")
    told, again = site.plan(), site.plan()
    saving = apart - site.plan(share_trucks=True).policies["scheduled_annual_cost"].sum()
    assert told.policies["fleet"].count() == again.policies["fleet"].count() == 0
    assert f"about {saving:,.0f} a year" in messages(told) and "share_trucks" not in messages(again)


def test_excess_is_named_with_its_reason_from_frames_and_in_the_database(site):
    tables = tiny(item={"pack_size": 6, "unit_cost": 2}, stock=counts(S=1900, W=4, X=9))
    shut = tables["stores"].with_columns(store_id=pl.lit("X"), active=False)
    tables["stores"] = pl.concat([tables["stores"], shut], how="diagonal")
    expected = [
        ("S", "I", 80, 160, "more than will sell"),
        ("W", "I", 4, 8, "broken pack"),
        ("X", "I", 9, 18, "store is shut"),
    ]
    assert night(tables).excess.rows() == expected
    site.load(tables).plan(), site.plan()
    assert site.sql("select * from crossdock.current_excess order by 1") == expected
    assert site.value("select count(*) from crossdock.excess") == 3


def receive_purchases(site, where="true"):
    site.sql(
        "select erp.receive(order_id, item_id, quantity::float8, due_date) "
        "from erp.purchase_orders "
        f"join erp.purchase_order_lines using (order_id) where status = 'released' and {where}"
    )


def test_a_count_from_before_the_pruned_orders_corrects_stock_or_is_named(site):
    site.load(tiny(item={"min_order_quantity": 2000}, stock=counts(S=0, W=0))).plan(
        auto_release=True
    )
    receive_purchases(site)
    site.plan(50, keep_days=5)
    assert not site.lines("kind = 'purchase'")
    site.sql("update retail.stock set on_hand = 7 where location_id = 'W'")
    site.plan(50)
    assert not site.lines("kind = 'purchase'")
    assert site.sql("select quantity from crossdock.current_excess") == [(2000 - 20 + 7 - 1820,)]
    site.sql("update retail.stock set as_of = as_of - 1 where location_id = 'W'")
    assert "have been pruned" in messages(site.plan(50)) and not site.lines("kind = 'purchase'")


def test_plan_changed_sees_a_correction_of_sales_from_before_the_window(site):
    site.load(selling(sales(range(-150, 0)))).plan()
    before = site.lines()
    site.sql("update retail.sales set quantity = 3 where sale_date < %s", day(-70))
    site.plan(changed=True)
    changed = site.lines()
    site.plan()
    assert before != changed == site.lines()


def test_a_purchase_without_a_receipt_is_named_only_where_most_get_one(site):
    site.load(paper()).plan(auto_release=True)
    assert "no receipt" not in messages(site.plan(2))
    receive_purchases(site, "supplier_id <> 'V07'")
    named = site.plan(2).findings.filter(table_name="purchase_orders")["row_key"].to_list()
    order_id = site.value("select order_id from erp.purchase_orders where status = 'released'")
    assert named == [f"order_id={order_id}"]


def two_regions(**more):
    """North is served by a purchase every 8 days, and the slower south by one every 25."""
    tables = tiny(supplier={"lead_days": 2}, **more)
    north = tables["stores"].with_columns(region=pl.lit("N"))
    south = north.with_columns(store_id=pl.lit("T"), region=pl.lit("S"))
    slow = tables["demand"].with_columns(
        store_id=pl.lit("T"), annual_demand=pl.col("annual_demand") // 10
    )
    return tables | {
        "stores": pl.concat([north, south]),
        "demand": pl.concat([tables["demand"], slow]),
    }


def test_a_region_that_runs_short_is_served_from_the_next_purchase_of_another():
    settings = {"by": "region", "forecast": "average"}
    first = night(two_regions(stock=counts(S=20, T=2, W=0)), **settings)
    emptied = two_regions(stock=counts(day(8), S=20, T=0, W=0))
    later = night(emptied, 8, first, **settings)
    # The north needs 80 a cycle. The south gets 4 + 6 + 6 before its own purchase comes.
    assert purchases(later) == [(8, 96), (16, 80)]
    assert transfers(later, store_id="T") == [(10, 4), (14, 6), (20, 6)]
    assert lines(night(emptied, 8, later, **settings)) == lines(later)


def test_a_new_item_leaves_the_tailored_cycles_of_the_others():
    tables = paper(supplier_id=pl.lit("V"))
    tables["suppliers"] = pl.DataFrame({"supplier_id": ["V"], "order_cost": [2000]})
    is_new, is_slow = pl.col("item_id") == "I20", pl.col("item_id") > "I10"
    tables["demand"] = tables["demand"].with_columns(pl.col("annual_demand") / (1 + 99 * is_slow))
    first = night(tables | {"demand": tables["demand"].remove(is_new)}, policy="tailored")
    busier = tables["demand"].with_columns(pl.col("annual_demand") * 1.15)
    old, new = (
        plan.item_schedules["item_id", "cycle_days"]
        for plan in (first, night(tables | {"demand": busier}, 1, first))
    )
    assert new.remove(is_new).equals(old)
    assert new.filter(is_new)["cycle_days"].item() % old["cycle_days"].min() == 0


def test_a_corrected_evening_count_orders_nothing_twice():
    first = night(tiny(stock=counts(day(1), S=0, W=0)), horizon_days=3)
    again = night(tiny(stock=counts(day(1), S=1, W=2)), 0, first, 3)
    assert purchases(again) == purchases(first) == [(0, 70)]
    assert (transfers(first), transfers(again)) == ([(0, 10), (2, 20)], [(0, 10), (2, 19)])


def test_a_successors_stock_is_no_excess_while_the_old_item_is_still_bought():
    stock = counts(S=20, W=0) + counts(item="J", W=100)
    assert night(succession(buy_until=day(5)) | {"stock": stock}).excess.is_empty()


@pytest.mark.parametrize(
    "more",
    [
        {"assortment": [{"item_id": "I", "store_id": "S", "listed_on": day(365)}]},
        {
            "forecasts": [
                {"item_id": "I", "store_id": "S", "start_date": day(0), "days": 90, "quantity": 0}
            ]
        },
    ],
)
def test_an_item_that_sells_but_is_expected_nowhere_is_named(more):
    plan = night(selling(sales(range(-60, 0)), **more))
    assert not transfers(plan) and "sold 70 units in the last week" in messages(plan)


def test_days_that_a_weekly_total_has_too_are_named():
    weeks = sales(range(-56, 0, 7), 70, days=7)
    assert "counts twice" not in messages(night(selling(weeks)))
    assert "counts twice" in messages(night(selling(weeks + sales([-3], days=1))))


@pytest.mark.parametrize("active", [(True, False, True), (False, False, True)])
def test_a_line_of_replacements_passes_through_an_inactive_item(active):
    def plan(active):
        tables = selling(sales(range(-60, 0)), stock=counts(W=0, S=0))
        line = {"item_id": list("IJK"), "replaces": [None, "I", "J"], "active": active}
        tables["items"] = pl.DataFrame(line).join(tables["items"].drop("item_id"), how="cross")
        return night(tables)

    assert purchases(plan(active), item_id="K") == purchases(plan([True] * 3)) != []
    assert "circle" not in messages(plan(active))


def test_an_item_may_come_back_in_place_of_its_inactive_successor():
    tables = succession({"active": False}, replaces="J") | {"stock": counts(W=0, S=0)}
    plan = night(tables)
    assert purchases(plan, item_id="I") == purchases(plan) != [] and "circle" not in messages(plan)


def test_old_stock_that_will_expire_does_not_keep_its_successor_waiting():
    tables = succession({"shelf_life_days": pl.lit(10, pl.Int64)}, shelf_life_days=10)
    lots = [{"location_id": "W", "item_id": "I", "quantity": 500, "expires_on": day(7)}]
    assert lost(released(tables | {"stock": counts(S=20, W=500), "lots": lots}, 15)[1], 20, 15) == 0


def test_a_late_order_of_an_old_item_to_a_store_does_not_keep_its_successor_waiting():
    late = [{"location_id": "S", "item_id": "I", "quantity": 300, "due_date": day(12)}]
    stock = counts(S=20, W=0) + counts(item="J", S=0, W=100)
    plan = night(succession() | {"stock": stock, "open_orders": late}, horizon_days=10)
    assert transfers(plan, item_id="J") and plan.shortages.is_empty()


def test_an_items_last_purchase_outlasts_a_closure_of_its_successors_supplier():
    tables = succession({"supplier_id": pl.lit("U")}, buy_until=day(5))
    tables["suppliers"] = pl.DataFrame({"supplier_id": ["V", "U"], "lead_days": [1, 5]})
    tables["closures"] = [{"supplier_id": "U", "closed_date": day(n)} for n in range(17)]
    assert lost(released(tables | {"stock": counts(S=20, W=0)}, 24)[1], 20, 24) == 0


def test_an_item_whose_successor_is_delisted_is_named():
    delisted = [{"item_id": "J", "store_id": "S", "delisted_on": day(-1)}]
    tables = selling(sales(range(-56, 0)), assortment=delisted) | {"items": succession()["items"]}
    assert "no active store lists its successor" in messages(night(tables))


def test_two_regions_do_not_both_fill_a_minimum_with_one_item():
    tables = tiny(item={"unit_cost": 50}, supplier={"lead_days": 2, "min_order_value": 20000})
    both = pl.DataFrame({"store_id": ["S", "T"], "region": ["N", "E"]})
    tables["stores"] = both.join(tables["stores"].drop("store_id"), how="cross")
    tables["demand"] = (
        both["store_id"].to_frame().with_columns(item_id=pl.lit("I"), annual_demand=3650)
    )
    plan = night(tables | {"stock": counts(S=20, T=20, W=40)}, horizon_days=4, by="region")
    assert [units for _, units in purchases(plan)] == [400]
