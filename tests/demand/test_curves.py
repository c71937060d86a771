"""A curve's demand over a span agrees with adding up its single days."""

from dataclasses import replace

import numpy as np
import pytest

from crossdock_core.demand.curves import Curve, Curved
from crossdock_core.demand.spans import Spans
from crossdock_core.fixed_point import FIXED_PER_UNIT, to_fixed, to_units
from support.nights import steady

BOTH = np.arange(2)


def test_a_steady_rate_adds_up_exactly_and_a_pair_that_is_not_there_sells_nothing():
    demand = steady(3650, 100)
    parts = demand.expected(BOTH, -3, 4) + demand.expected(BOTH, 4, 362)
    assert to_units(parts).tolist() == [3650, 100]
    assert to_units(demand.take(np.array([-1, 0])).expected(BOTH, 0, 1)).tolist() == [0, 10]
    assert demand.runs_out(BOTH * 0, 5, to_fixed(np.array([20, 19.9]))).tolist() == [7, 6]


def test_a_mean_of_few_days_is_less_sure_over_a_long_span():
    demand = steady(3650, 365, scatter=3, sales_days=56)
    assert demand.variance(BOTH, 0, 14) == pytest.approx([140 * 3 * 1.25, 14 * 3 * 1.25])


@pytest.mark.parametrize("seed", range(8))
def test_profiles_and_exceptions_agree_with_a_table_of_days(seed):
    rng, pairs, days = np.random.default_rng(seed), 6, 40
    level, shape = rng.integers(1, 9, pairs), rng.uniform(0, 2, (3, days))
    profile, shape[0] = rng.integers(0, 3, pairs), 1
    table = level[:, None] * shape[profile]

    def spans(values):
        start = rng.integers(0, 30, 7)
        return Spans(
            rng.integers(0, pairs, 7), start, start + rng.integers(1, 9, 7), rng.choice(values, 7)
        )

    factors, extra, untouched = (
        spans([0, 2.5]),
        spans([1.0, 4]).disjoint(),
        np.ones(table.shape, bool),
    )
    for at in np.lexsort((factors.value, factors.end, factors.start)):  # the first to start holds
        cells = factors.pair[at], slice(factors.start[at], factors.end[at])
        table[cells] *= np.where(untouched[cells], factors.value[at], 1)
        untouched[cells] = False
    for pair, start, end, value in zip(*vars(extra).values(), strict=True):
        table[pair, start:end] += value

    curve = Curve.shaped(
        np.append(level, 0) * FIXED_PER_UNIT,
        np.append(profile, 0),
        np.pad(shape.cumsum(1), ((0, 0), (1, 0))),
        0,
    )
    curve = curve.scaled(factors).scaled(
        replace(extra, value=extra.value * 0 + 1), to_fixed(extra.value)
    )
    every = np.arange(pairs)
    demand = Curved.of(curve, None, steady(*level).spread).take(every, shift=2)
    first, end = rng.integers(0, 15, pairs), rng.integers(15, 38, pairs)
    summed = [table[p, first[p] + 2 : end[p] + 2].sum() for p in every]
    assert to_units(demand.expected(every, first, end)) == pytest.approx(summed, abs=1e-6)
    stock = table[:, 2:20].sum(1) * 0.77 + 0.01
    lasts = (table[:, 2:].cumsum(1) <= stock[:, None]).sum(1)
    assert demand.runs_out(every, 0, to_fixed(stock)).tolist() == lasts.tolist()


@pytest.mark.parametrize("rows", [0, 1, 200])
def test_spans_of_one_day_keep_their_order_when_sorted_by_start(rows):
    rng = np.random.default_rng(rows)
    start = rng.integers(-5, 9, rows)
    spans = Spans(rng.integers(0, 9, rows), start, start + 3, rng.random(rows))
    expected = spans[np.argsort(start, kind="stable")]
    np.testing.assert_equal(vars(spans.by_start()), vars(expected))
