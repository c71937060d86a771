"""A night that starts from what was stored, against one that starts from the whole history."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

from benchmarks.lumpy import lumpy_chain
from crossdock_core import solve
from crossdock_core.db.inputs.source import PostgresSource
from crossdock_core.demand import old_sales
from crossdock_core.pipeline.solution import carried_by
from support.chains import MONDAY, counts, day
from support.nights import night
from support.site import assert_same_nights, messages

PAST = 100


def chain(items=12, stores=3, days=PAST + 20):
    tables = lumpy_chain(items, stores, days)
    shift = day(-PAST) - tables["sales"]["sale_date"].min()
    tables["sales"] = tables["sales"].with_columns(pl.col("sale_date") + shift)
    tables["items"] = tables["items"].with_columns(
        family=(pl.int_range(pl.len()) % 2).cast(pl.String)
    )
    spans = pl.DataFrame({"start_date": [day(n) for n in (-70, -12, 4)]}).with_columns(
        end_date=pl.col("start_date") + pl.duration(days=9), item_id=pl.lit("I0001")
    )
    events = pl.DataFrame({"event_date": [day(n) for n in (-50, -3, 6)], "name": ["B", "A", "B"]})
    out = spans.head(2).with_columns(item_id=pl.lit("I0002"), store_id=pl.lit("S01"))
    return tables | {"promotions": spans, "stockouts": out, "events": events}


def known_on(tables, number):
    return tables | {"sales": tables["sales"].filter(pl.col("sale_date") < day(number))}


def test_no_sale_from_the_plan_date_on_changes_a_forecast_or_an_order():
    tables, is_later = chain(), pl.col("sale_date") >= MONDAY
    rushed = tables["sales"].with_columns(pl.col("quantity") * (1 + 99 * is_later))
    one, *others = (night(t) for t in (known_on(tables, 0), tables, tables | {"sales": rushed}))
    for other in others:
        for name in ("forecasts", "purchase_order_lines", "transfer_order_lines", "policies"):
            assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@pytest.mark.parametrize(
    "change", ["nothing", "old sale", "recent sale", "old promotion", "family"]
)
def test_stored_learning_gives_the_forecast_of_the_whole_history(change):
    tables, solution = chain(), None
    first_sale = pl.DataFrame(
        [{"item_id": "I0003", "store_id": "S02", "sale_date": day(5), "quantity": 3}]
    )
    tables["sales"] = pl.concat(
        [tables["sales"].join(first_sale, on=["item_id", "store_id"], how="anti"), first_sale]
    )
    for number in (0, 6, 9):
        solution = night(known_on(tables, number), number, solution)
    is_on = (
        {"old sale": day(-80), "recent sale": day(7)}.get(change) == pl.col("sale_date")
        if "sale" in change
        else False
    )
    tables["sales"] = tables["sales"].with_columns(pl.col("quantity") + 2 * is_on)
    tables["promotions"] = tables["promotions"].slice(change == "old promotion")
    if change == "family":
        tables["items"][0, "family"] = "1"
    stored, whole = (night(known_on(tables, 19), 19, previous) for previous in (solution, None))
    assert_frame_equal(stored.forecasts, whole.forecasts, check_exact=True)


@pytest.mark.parametrize("period", [1, 10])
def test_old_sales_that_are_learnt_in_parts_teach_what_they_do_at_once(period, monkeypatch):
    tables = known_on(chain(), 0)
    start = pl.col("sale_date").dt.truncate(f"{period}d")
    totals = tables["sales"].group_by("item_id", "store_id", start).sum()
    is_quiet = (pl.col("item_id") == "I0004") & (pl.col("sale_date") > day(-85))
    tables["sales"] = totals.remove(is_quiet).with_columns(days=period)
    tables["stock"] = pl.DataFrame(counts(item="I0004", S01=0))
    at_once = night(tables, history_days=PAST + period).forecasts
    monkeypatch.setattr(old_sales, "PART_DAYS", 14)
    in_parts = night(tables, history_days=21).forecasts
    assert_frame_equal(in_parts, at_once, check_exact=True)


def test_the_database_agrees_with_frames_and_reads_old_sales_only_when_they_change(
    site, monkeypatch
):
    tables, firsts, read = chain(), [], PostgresSource.sales

    def noting(self, window, scope):
        firsts.append(window.first)
        return read(self, window, scope)

    monkeypatch.setattr(PostgresSource, "sales", noting)
    pairs = tables["sales"].select("item_id", location_id="store_id").unique().sort(pl.all())
    tables["stock"] = pairs.with_columns(on_hand=pl.int_range(pl.len()) % 5, as_of=day(0))
    settings = {"horizon_days": 4}

    def nights():
        yield 0, known_on(tables, 0), settings
        last = 0
        for number in (1, 2, 9, 10, 11):
            is_new = pl.col("sale_date").is_between(day(last), day(number - 1))
            if number == 10:
                is_old = pl.col("sale_date") == day(-70)
                tables["sales"] = tables["sales"].with_columns(pl.col("quantity") + is_old)
                is_new |= is_old
            site.load({"sales": tables["sales"].filter(is_new)}, append=True)
            firsts.clear()
            yield number, {}, settings, known_on(tables, number)
            assert min(firsts) == day(-PAST if number == 10 else number - 56)
            last = number

    assert_same_nights(site, nights(), batch_pairs=1)
    assert site.value("select count(*) from crossdock.learnt") == 2


def test_the_uncertainty_of_slow_lumpy_and_fast_pairs_is_learnt():
    tables = chain(150, 8, PAST + 14)
    carried = carried_by(night(known_on(tables, 0)))
    rates = carried.grouping.master.named(carried.forecast.rates, "store_id")
    later = (
        tables["sales"]
        .filter(pl.col("sale_date") >= MONDAY)
        .group_by("item_id", "store_id")
        .agg(pl.sum("quantity"))
    )
    actual = (
        rates.join(later, on=["item_id", "store_id"], how="left", maintain_order="left")["quantity"]
        .fill_null(0)
        .to_numpy()
    )
    demand, pairs = carried.forecast.demand, rates["pair"].to_numpy()
    mean = demand.expected(pairs, 0, 14) / 365e6
    excess = demand.variance(pairs, 0, 14) / mean - 1
    above, below = (
        stats.nbinom.cdf(units, mean / excess, 1 / (1 + excess)) for units in (actual, actual - 1)
    )
    covered = np.clip((0.9 - below) / np.maximum(above - below, 1e-12), 0, 1)
    assert [covered[rows].mean() for rows in (mean < 7, mean >= 7)] == pytest.approx(
        [0.9, 0.9], abs=0.035
    )


def test_solve_forecasts_only_with_a_horizon_and_an_upgraded_database_says_once_that_it_does_not(
    site,
):
    tables = known_on(chain(), 0)
    costs = [
        solve(tables, plan_date=MONDAY, horizon_days=days).policies["safety_stock_cost"].sum()
        for days in (0, 1)
    ]
    assert costs[0] == 0 < costs[1]
    assert site.load(tables).plan(horizon_days=0).rules.forecast == "auto"
    site.sql("update crossdock.run_log set settings = settings - 'forecast'")
    outcomes = [
        site.plan(horizon_days=0, **chosen) for chosen in ({}, {}, {"forecast": "auto"}, {})
    ]
    assert [outcome.rules.forecast for outcome in outcomes] == [
        "average",
        "average",
        "auto",
        "auto",
    ]
    assert ["keeps the average" in messages(outcome) for outcome in outcomes] == [
        True,
        False,
        False,
        False,
    ]
