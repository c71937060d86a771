"""The frames that the stages hand on have the columns and types that `frames.py` declares."""

import polars as pl
import pytest

from crossdock_core import frames
from crossdock_core.progress import StageRunner
from support.chains import counts, day
from support.nights import night, sales, selling

DECLARED = {
    "validate": lambda s: {"NET_SALES": s.rows.sales},
    "recall": lambda s: {
        "COUNTS": s.ledger.counts,
        "MOVES": s.ledger.movements,
        "RELEASED": s.ledger.released,
        "SPANS": s.sales.empty,
    },
    "forecast": lambda s: {"PLAN_PAIRS": s.pairs, "FINDINGS": s.findings},
    "aggregate": lambda s: {
        "GROUPS": s.batch.groups,
        "GROUP_TOTALS": s.plan.groups,
        "ITEM_TOTALS": s.plan.items,
        "STORE_TOTALS": s.plan.stores,
        "PREVIOUS_GROUPS": s.previous.groups,
        "PREVIOUS_ITEMS": s.previous.items,
        "PREVIOUS_STORES": s.previous.stores,
    },
    "schedule": lambda s: {
        "PLAN_GROUPS": s.plan.groups,
        "PLAN_ITEMS": s.plan.items,
        "PLAN_STORES": s.plan.stores,
    },
    "draft_transfers": lambda s: {"SAVINGS": s.draft.savings()},
    "place_orders": lambda s: {
        name.upper(): rows for name, rows in vars(s).items() if isinstance(rows, pl.DataFrame)
    },
}


@pytest.mark.parametrize("policy", ["common", "tailored"])
@pytest.mark.parametrize("fleet", [None, "ambient"])
@pytest.mark.parametrize("is_stored", [False, True])
def test_each_stage_gives_the_declared_frames(request, monkeypatch, is_stored, fleet, policy):
    tables = selling(sales(range(-60, 0)), item={"fleet": fleet}, stock=counts(S=5, W=0))
    call, seen = StageRunner.__call__, set()

    def checked(self, stage, *arguments):
        result = call(self, stage, *arguments)
        for name, rows in DECLARED.get(stage.__name__, lambda _: {})(result).items():
            assert dict(rows.schema) == dict(getattr(frames, name)), (stage.__name__, name)
            seen.add(stage.__name__)
        return result

    monkeypatch.setattr(StageRunner, "__call__", checked)
    if is_stored:
        site = request.getfixturevalue("site").load(tables)
        for number in (0, 1):
            site.plan(day(number), policy=policy, auto_release=True)
    else:
        night(tables, 1, night(tables, policy=policy))
    assert seen == DECLARED.keys()
