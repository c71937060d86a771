"""Crossdock, the paper's plain policy and a min/max rule are played over the same days."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import polars as pl

from crossdock_core.analysis.backtest.chain import Chain
from crossdock_core.analysis.backtest.minmax import MinMax, Tuning, cycles_of, tuned
from crossdock_core.analysis.backtest.nightly import NightlyPlays, plan_on
from crossdock_core.analysis.backtest.troubles import TROUBLES
from crossdock_core.analysis.backtest.world import Score, play
from crossdock_core.inputs.item_codes import decoded
from crossdock_core.inputs.master import read_master_data
from crossdock_core.inputs.settings import Rules, SchedulePolicy
from crossdock_core.inputs.source import FrameSource
from crossdock_core.inputs.tables import ITEMS, SALES, SUPPLIERS
from crossdock_core.model.weekdays import WEEK
from crossdock_core.policy.service import USUAL_FILL_RATE

POLICIES: tuple[SchedulePolicy, ...] = ("common", "tailored")
AVERAGE_FILL_RATE = 0.95  # the `average` forecast has no usual one of its own
RIVAL, OURS = "min/max", " + safety stock"
MISS_WEIGHT = 30  # in the tuning, a point of fill rate below the target adds this many percent


@dataclass(frozen=True)
class Backtest:
    first_date: date
    last_date: date
    target_fill_rate: float  # of the items that have neither their own nor a lost-sale cost
    strategies: pl.DataFrame
    min_max_tuning: dict[str, float]
    pairs: int
    pairs_left_out: int
    uncosted_share: float  # of demand, for which a lost sale has no cost
    weeks: pl.DataFrame  # each strategy's cost in each week
    troubles: tuple[str, ...]
    has_own_record: bool  # the suppliers behave as in `deliveries`, and not as assumed


def backtest(
    source: FrameSource,
    rules: Rules,
    days: int | None = None,
    policies: Sequence[SchedulePolicy] = POLICIES,
    troubles: Sequence[str] = (),
) -> Backtest:
    """Score every strategy. A night sees only the earlier sales that its own stock allowed."""
    is_auto = rules.forecast == "auto"
    target = rules.fill_rate or (USUAL_FILL_RATE if is_auto else AVERAGE_FILL_RATE)
    nightly = {"jump_factor": 0, "compare": False, "horizon_days": 1, "release_fence_days": 0}
    rules = rules.model_copy(update=nightly | ({} if is_auto else {"fill_rate": target}))
    chain = Chain(_on_plain_terms(source, rules), rules, days, troubles)
    paper = rules.model_copy(update={"forecast": "average", "horizon_days": 0})
    cycles, known = {}, FrameSource(chain.tables)
    for policy in {"common", *policies}:
        first = plan_on(chain, 0, known, paper.model_copy(update={"policy": policy}))
        cycles[policy] = cycles_of(chain, first)

    scores: dict[str, Score] = {}
    with NightlyPlays(chain, [rules.model_copy(update={"policy": p}) for p in policies]) as ours:
        tuning, rival = tuned(chain, cycles["common"], _badness(chain, target), ours.show_progress)
        for policy, score in zip(policies, ours.scores(), strict=True):
            plain = MinMax(chain, cycles[policy], Tuning(rules.history_days))
            scores |= {policy: play(chain, plain), policy + OURS: score}
    scores[RIVAL] = rival
    return Backtest(
        chain.date_of(chain.run_in),
        chain.date_of(chain.days - 1),
        target,
        pl.DataFrame({"strategy": name, **score.summary()} for name, score in scores.items()),
        asdict(tuning),
        chain.shelves.height,
        chain.left_out,
        float(rival.demand @ (chain.lost_sale_cost == 0) / max(rival.demand.sum(), 1e-9)),
        pl.concat(_weeks(chain, name, score) for name, score in scores.items()),
        tuple(name for name in TROUBLES if name in troubles),
        bool(chain.suppliers and chain.suppliers.is_own),
    )


def _badness(chain: Chain, usual: float) -> Callable[[Score], float]:
    """Return the rival's objective: cost, raised where it misses Crossdock's target fill rate."""
    target = pl.col("fill_rate").fill_null(pl.col("lost_sale_cost").is_null() * usual)
    targets = chain.master.items.select(target).to_series().to_numpy()[chain.shelves["item"]]

    def badness(score: Score) -> float:
        missed = (score.lost - (1 - targets) * score.demand) @ (targets > 0)
        penalty = MISS_WEIGHT * max(missed, 0) / (score.demand.sum() + 1)
        return score.annual_cost * float(1 + penalty)

    return badness


def _weeks(chain: Chain, strategy: str, score: Score) -> pl.DataFrame:
    firsts = np.arange(0, len(score.costs), WEEK)
    return pl.DataFrame(
        {
            "strategy": strategy,
            "first_date": [chain.date_of(chain.run_in + day) for day in firsts.tolist()],
            "cost": np.add.reduceat(score.costs.sum(axis=1), firsts),
        }
    )


def _on_plain_terms(source: FrameSource, rules: Rules) -> FrameSource:
    """Leave out the buying terms that the rival rule has no answer to, and apply the item codes."""
    codes = read_master_data(source, rules).item_codes
    frames = {n: rows for n, rows in source.frames.items() if n not in ("offers", "item_codes")}
    frames["sales"] = decoded(source.read(SALES), SALES, codes)
    for table, column in ((ITEMS, "case_size"), (SUPPLIERS, "working_days")):
        frames[table.name] = source.read(table).with_columns(pl.when(False).then(column))
    return FrameSource(frames)
