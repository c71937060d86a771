"""The packs to cut and to add are checked against trying every choice."""

import numpy as np
import pytest

from crossdock_core.model.knapsack import best_load, cheapest_fill


def every_choice(count):
    return np.indices(count + 1).reshape(len(count), -1).T


@pytest.mark.parametrize("seed", range(25))
def test_a_load_is_within_a_percent_of_the_best(seed):
    rng = np.random.default_rng(seed)
    size, count, truck = rng.uniform(1, 9, 7).round(1), rng.integers(1, 4, 7), rng.integers(0, 2, 7)
    value = size * rng.uniform(0.5, 2, 7)
    room, dock = rng.choice([8, 20, np.inf], 2), rng.choice([15, 25])
    choices = every_choice(count)
    loads = (choices * size) @ np.eye(2)[truck]
    allowed = choices[(loads <= room + 1e-9).all(1) & (loads.sum(1) <= dock + 1e-9)]
    taken = best_load(value, size, count, truck, room, dock)
    assert (allowed == taken).all(1).any()
    assert value @ taken >= 0.99 * (allowed @ value).max()


@pytest.mark.parametrize("seed", range(25))
def test_a_filler_is_within_a_percent_of_the_cheapest(seed):
    rng = np.random.default_rng(seed)
    line, value = np.arange(8) % 4, rng.uniform(1, 9, 4)
    cost, count = np.sort(rng.uniform(0, 3, 8)), rng.integers(1, 4, 8)
    fixed, least = rng.choice([0, 2.0], 4), rng.choice([0, 2], 4)
    gap, choices = rng.uniform(0.1, 0.9) * (count @ value[line]), every_choice(count)
    packs = choices @ np.eye(4)[line]
    is_allowed = (packs @ value >= gap) & ((packs == 0) | (packs >= least)).all(1)
    costs = np.where(is_allowed, choices @ cost + (packs > 0) @ fixed, np.inf)
    taken = cheapest_fill(cost, count, line, value, fixed, least, gap)
    assert costs[(packs == taken).all(1)].min() <= 1.01 * costs.min()
