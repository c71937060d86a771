"""Laws that need a database, whatever is switched on. `LAWS=200` tries that many random chains."""

import os

import numpy as np
import pytest

from crossdock_core.desk.edits import edit
from support.combined import combined_chain
from support.seeds import sample
from support.site import assert_same_nights

SEEDS = range(int(os.environ.get("LAWS", 0))) or sample([0, 4, 7, 1, 2, 3, 5, 6], 2)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_laws_hold_in_the_database(site, seed):
    chain, rng = combined_chain(seed), np.random.default_rng(seed)
    settings, last = chain.settings | {"horizon_days": 6}, chain.nights[1]
    nights = [(number, chain.on(number), settings) for number in chain.nights]
    assert_same_nights(site, nights, batch_pairs=int(rng.choice([1, 400_000])))

    if planned := site.lines("status = 'planned'") if seed % 2 else None:
        order_id, item_id, _, _, quantity, _ = planned[rng.integers(len(planned))]
        # More on a transfer is rightly refused if the warehouse lacks it.
        factor = seed % 3 if order_id.startswith("P") else seed % 3 % 2
        edit(site.settings(), order_id, item_id, float(quantity) * factor, "A reason.")
    else:
        site.sql("update retail.demand set annual_demand = annual_demand * 4 where item_id = 'I0'")
        site.sql("update retail.sales set quantity = quantity * 4 where item_id = 'I0'")
    site.plan(last, changed=True, **settings)
    changed = site.lines()
    site.plan(last, **settings)
    assert site.lines() == changed, "--changed equals a full plan"

    site.sql(
        "select erp.receive(order_id, item_id, quantity, due_date) "
        "from crossdock.order_lines where status = 'released'"
    )
    site.plan(45, keep_days=1, **settings)  # which prunes once it has planned
    planned = site.lines("status = 'planned'")
    site.plan(45, keep_days=1, **settings)
    assert site.lines("status = 'planned'") == planned, "pruning changes no quantity"
