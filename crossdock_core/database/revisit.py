"""Work that needs the current plan together with each pair's demand, which plans do not store."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import polars as pl

from crossdock_core.database.item_codes import decoded_lines
from crossdock_core.database.ledger import our_references, read_ledger
from crossdock_core.database.migrate import require_current
from crossdock_core.database.published import Published
from crossdock_core.database.run import recorded_when
from crossdock_core.database.snapshot import Databases, Snapshot
from crossdock_core.errors import CrossdockError
from crossdock_core.orders.replay import Replay, replay
from crossdock_core.orders.supply import read_supply
from crossdock_core.planning.aggregate import Plan, aggregate, look_up
from crossdock_core.planning.solve import Inputs
from crossdock_core.progress import progress
from crossdock_core.settings import Settings


class Revisit:
    """Today's inputs, read under the rules and the date of the current plan."""

    def __init__(self, plan: Published, inputs: Inputs, batch_pairs: int) -> None:
        self.plan, self._inputs, self._batch_pairs = plan, inputs, batch_pairs

    def pair_schedules(self) -> tuple[pl.DataFrame, list[str]]:
        """D_ij·T/a, and the groups left out because their demand has changed since the plan."""
        chain, solution = self._inputs.catalogue.chain, self.plan.solution
        pairs = pl.concat(
            plan.pairs.select(
                look_up(self._inputs.catalogue.groups, "group_id", "group"),
                look_up(chain.items, "item_id", "item"),
                look_up(chain.stores, "store_id", "store"),
                "annual_demand",
            )
            for _, plan in self._batches()
        )
        changed: set[str] = set()
        for key, sums in (
            ("item_id", solution.item_schedules),
            ("store_id", solution.store_schedules),
        ):
            now = pairs.group_by("group_id", key).agg(now=pl.sum("annual_demand"))
            both = sums.join(now, on=["group_id", key], how="full", coalesce=True)
            same = pl.col("annual_demand").is_close("now").fill_null(False)
            changed |= set(both.filter(~same)["group_id"])
        years = solution.policies.select(
            "group_id", years=pl.col("t_star_years") / pl.col("a_star")
        )
        sized = pairs.join(years.filter(~pl.col("group_id").is_in(changed)), on="group_id")
        sized = sized.with_columns(order_size=pl.col("annual_demand") * pl.col("years"))
        left_out = sorted(changed & set(solution.policies["group_id"]))
        return sized.drop("years").sort("group_id", "store_id", "item_id"), left_out

    def replay(self, skip_days: int = 0) -> Replay:
        catalogue, own = self._inputs.catalogue, self.plan.frames
        scheduled = self.plan.require_policies().select("group_id", "scheduled_annual_cost")
        horizons = self.plan.groups.drop_nulls("orders_until").select("group_id", "orders_until")
        if horizons.is_empty():
            raise CrossdockError("The plan has no orders. Run `crossdock plan --horizon-days 14`.")
        results = []
        for pools, plan in self._batches():
            ours = partial(our_references, own)
            supply = read_supply(self._inputs.source, catalogue.chain, catalogue.scope(pools), ours)
            ledger, _ = read_ledger(own, catalogue, pools, supply, catalogue.groups.clear())
            group_ids = plan.groups["group_id"].to_list()
            orders = own.frame(
                "replayed_lines", group_ids=group_ids, since=self.plan.run["plan_date"]
            )
            lines = decoded_lines(own, orders, catalogue.chain, catalogue.scope(pools).item_ids)
            plan = plan.without(plan.groups.join(horizons, on="group_id", how="anti")["group"])
            results.append(
                replay(plan, catalogue.chain, ledger, orders, lines, horizons, skip_days)
            )
        groups = pl.concat(result.groups for result in results).join(scheduled, on="group_id")
        if groups.is_empty():
            raise CrossdockError("Nothing is left to replay. Skip fewer days, or plan again.")
        shortages = pl.concat(result.shortages for result in results).sort(pl.all())
        return Replay(
            groups.sort("group_id"), shortages.filter(pl.col("group_id").is_in(self.plan.group_ids))
        )

    def _batches(self) -> Iterator[tuple[list[int], Plan]]:
        catalogue = self._inputs.catalogue
        pools = catalogue.groups.filter(pl.col("group_id").is_in(self.plan.group_ids))["pool"]
        batches = list(catalogue.batches(pools.to_list(), self._batch_pairs)) or [[]]
        for number, batch in enumerate(batches, start=1):
            progress(f"Reading batch {number} of {len(batches)}")
            demand = self._inputs.demand(batch).rows.filter(catalogue.pool_of().is_in(batch))
            yield batch, aggregate(demand, catalogue)


@contextmanager
def revisit(
    settings: Settings, run_id: int | None = None, groups: Sequence[str] = ()
) -> Iterator[Revisit]:
    databases = Databases.of(settings)
    require_current(databases.own)
    with Snapshot(settings.inputs, settings.timezone).open(databases) as (own, _, source):
        plan = Published(own, run_id, groups)
        inputs = Inputs.read(source, plan.rules, recorded_when(plan.run["settings"]))
        yield Revisit(plan, inputs, settings.batch_pairs)
