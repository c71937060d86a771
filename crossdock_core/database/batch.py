"""One batch of a run: extract → validate → aggregate → solve → schedule → order → stage.

A batch may run on another machine. It is given ids and returns a summary.
"""

from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import partial
from threading import Lock

import polars as pl

from crossdock_core.database.frames import Frames
from crossdock_core.database.ledger import our_references, read_ledger
from crossdock_core.database.snapshot import Databases, Snapshot
from crossdock_core.database.stage import stage
from crossdock_core.findings import IS_ERROR, capped, combine
from crossdock_core.inputs.pairs import Checked
from crossdock_core.inputs.source import Source
from crossdock_core.orders.planner import Orders, plan_orders
from crossdock_core.orders.supply import Supply, read_supply
from crossdock_core.planning.aggregate import Plan
from crossdock_core.planning.holds import assign_groups, held_groups
from crossdock_core.planning.marks import data_marks
from crossdock_core.planning.previous import Previous
from crossdock_core.planning.solve import Inputs, Solution, as_solution, solve_pools
from crossdock_core.progress import Stopwatch
from crossdock_core.settings import Rules

OUTCOMES = pl.Schema(
    {
        "group_id": pl.String,
        "outcome": pl.String,
        "data_mark": pl.Int64,
        "jumped_to": pl.Float64,
        "purchases": pl.Int64,
        "transfers": pl.Int64,
    }
)


@dataclass(frozen=True)
class Job:
    """What the batches of a run share. It holds no password."""

    run_id: int | None  # None to write nothing
    rules: Rules
    when: date | datetime
    snapshot: Snapshot
    is_regrouping: bool
    database_address: str


@dataclass(frozen=True)
class Batch:
    number: int
    pools: list[int]
    # Pools that need no new plan if their rows still have this mark.
    known_marks: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Summary:
    outcomes: pl.DataFrame
    policies: pl.DataFrame | None
    findings: pl.DataFrame
    seconds: dict[str, float]


_latest_inputs: list[tuple[Job, Inputs]] = []
_latest_inputs_lock = Lock()


def inputs_of(job: Job, own: Frames, source: Source) -> Inputs:
    """The small tables are read and checked once per run and process."""
    with _latest_inputs_lock:
        if not _latest_inputs or _latest_inputs[0][0] != job:
            planned = None
            if not job.is_regrouping:
                planned = own.frame("published_groups").drop_nulls("policy_run_id")
            _latest_inputs[:] = [(job, Inputs.read(source, job.rules, job.when, planned))]
        return replace(_latest_inputs[0][1], source=source)


def run_batch(databases: Databases, job: Job, batch: Batch) -> Summary:
    watch, with_orders = Stopwatch(), job.rules.horizon_days > 0
    with job.snapshot.open(databases) as (own, _, source):
        with watch.timing("extract and validate"):
            inputs = inputs_of(job, own, source)
            catalogue, chain = inputs.catalogue, inputs.catalogue.chain
            demand, supply = inputs.demand(batch.pools), Supply()
            if with_orders:
                scope = catalogue.scope(batch.pools)
                supply = read_supply(source, chain, scope, partial(our_references, own))
            demand = Checked(demand.rows, combine([demand.findings, supply.findings]))
            rows = [demand.rows, supply.counts, supply.outside_orders]
            marks = data_marks(catalogue, batch.pools, rows)
            pools = _changed_pools(batch, marks, demand.findings, inputs)
        if not pools:
            return Summary(OUTCOMES.to_frame(), None, combine([]), watch.seconds)

        with watch.timing("aggregate and solve"):
            previous = _previous(own, inputs, pools)
            plan, findings = solve_pools(inputs, pools, demand, previous, with_orders)
        del demand, rows
        with watch.timing("order"):
            orders = (
                _orders(own, inputs, pools, plan, supply, findings) if with_orders else Orders()
            )
    solution = as_solution(plan, combine([findings, orders.findings]))
    outcomes = _outcomes(catalogue.in_pools(pools).join(marks, on="pool"), solution, orders)
    del plan, supply
    if job.run_id is not None:
        with watch.timing("stage"):
            stage(databases.own, job.run_id, batch.number, solution, orders, chain)
    return Summary(outcomes, solution.policies, capped(solution.findings), watch.seconds)


def _changed_pools(
    batch: Batch, marks: pl.DataFrame, findings: pl.DataFrame, inputs: Inputs
) -> list[int]:
    catalogue = inputs.catalogue
    # A bad row is left out of the mark, so a new one would otherwise go unnoticed.
    errors = catalogue.chain.numbered(findings.filter(IS_ERROR))
    broken = set(errors.select(catalogue.pool_of()).to_series())
    return [
        pool for pool, mark in marks.rows() if pool in broken or batch.known_marks.get(pool) != mark
    ]


def _previous(own: Frames, inputs: Inputs, pools: list[int]) -> Previous:
    ids = inputs.catalogue.in_pools(pools)["group_id"].to_list()
    parts = ("groups", "items", "stores")
    return Previous(*(own.frame(f"previous_{part}", group_ids=ids) for part in parts))


def _orders(
    own: Frames,
    inputs: Inputs,
    pools: list[int],
    plan: Plan,
    supply: Supply,
    findings: pl.DataFrame,
) -> Orders:
    catalogue, chain = inputs.catalogue, inputs.catalogue.chain
    is_held = pl.col("group").is_in(held_groups(findings, catalogue).implode())
    groups = catalogue.in_pools(pools)
    live_pools = groups.filter(~is_held)["pool"].unique().to_list()
    if not live_pools:
        return Orders()
    held = groups.filter(is_held, pl.col("pool").is_in(live_pools))
    ledger, warnings = read_ledger(own, catalogue, live_pools, supply, held)
    frozen = None
    if not held.is_empty():
        store = pl.when(pl.col("location") < chain.stores.height).then("location")
        frozen = catalogue.group_of("item", store).is_in(held["group"].implode()).fill_null(False)
    orders = plan_orders(plan, chain, ledger, inputs.rules.horizon_days, frozen)
    warnings = assign_groups(warnings, plan, Previous(), catalogue)
    return replace(orders, findings=combine([orders.findings, warnings]))


def _outcomes(groups: pl.DataFrame, solution: Solution, orders: Orders) -> pl.DataFrame:
    def is_among(ids: pl.Series) -> pl.Expr:
        return pl.col("group_id").is_in(ids.implode())

    errors = solution.findings.filter(IS_ERROR)
    jumps = pl.concat([OUTCOMES.to_frame(), errors], how="diagonal").drop_nulls("jumped_to")
    kind = pl.col("kind")
    counts = orders.orders.group_by("group_id").agg(
        purchases=(kind == "purchase").sum(), transfers=(kind == "transfer").sum()
    )
    return (
        groups.join(jumps.select("group_id", "jumped_to"), on="group_id", how="left")
        .join(counts, on="group_id", how="left")
        .with_columns(
            outcome=pl.when(is_among(errors["group_id"]))
            .then(pl.lit("held"))
            .when(is_among(solution.policies["group_id"]))
            .then(pl.lit("planned"))
            .otherwise(pl.lit("idle"))
        )
        .select(OUTCOMES.names())
        .cast(OUTCOMES)
    )
