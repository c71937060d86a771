"""The current plan's forecast is made again from today's inputs, for people to look at."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import polars as pl

from crossdock_core.analysis.money import as_published, service_curves, trades
from crossdock_core.analysis.outlook import Outlook, breakdown, outlook
from crossdock_core.db.published import Published
from crossdock_core.demand.forecast import daily_forecasts
from crossdock_core.desk.revisit import Revisit, Revisited, revisit
from crossdock_core.errors import CrossdockError, UsageError, reason_of
from crossdock_core.frames import SUPPLIER_FORECAST
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.master import look_up
from crossdock_core.inputs.settings import Settings
from crossdock_core.pipeline.supplier_forecast import supplier_forecast
from crossdock_core.policy.service import follows_forecast
from crossdock_core.progress import log

Pair = tuple[str, str]  # an item's id and a store's
T = TypeVar("T")


def if_readable(
    settings: Settings, work: Callable[[Revisit], T], plan: Published | None = None
) -> T | None:
    """Do some work on today's inputs, for the groups of a `plan` or else for all. Give None and a
    warning if they are out of reach."""
    try:
        with revisit(settings) as current:
            return work(replace(current, plan=plan or current.plan))
    except UsageError:
        raise
    except CrossdockError as error:
        log.warning("The forecast is left out: %s", reason_of(error))
        return None


def forecasts(current: Revisit) -> pl.DataFrame:
    """Give the `DAILY_FORECASTS` of the plan's groups, over its horizon."""
    grouping, days = current.context.grouping, current.plan.rules.horizon_days
    parts = []
    for _, plan, ahead, _ in current.batches():
        groups = plan.groups.filter(is_listed("group_id", current.plan.group_ids))["group"]
        is_wanted = grouping.group_of("item", "location").is_in(groups.implode())
        parts.append(
            daily_forecasts(ahead.rates.filter(is_wanted), ahead.demand, grouping.master, days)
        )
    return pl.concat(parts)


def supplier_weeks(current: Revisit, supplier_id: str | None = None) -> pl.DataFrame:
    """Give the `SUPPLIER_FORECAST` of one supplier, or of all."""
    plan, grouping = current.plan, current.context.grouping
    schedules, horizon = plan.with_groups("run_item_schedules"), plan.rules.horizon_days
    lines = plan.current("coming_purchases")
    if supplier_id is not None:
        if supplier_id not in (known := grouping.master.suppliers["supplier_id"].unique().sort()):
            raise UsageError(
                f"There is no supplier {supplier_id!r}. Some that exist: "
                f"{', '.join(known.head(5))}."
            )
        schedules, lines = (rows.filter(supplier_id=supplier_id) for rows in (schedules, lines))
    group_ids = sorted({*schedules["group_id"], *lines["group_id"]})
    parts = [
        supplier_forecast(lines, schedules, plan.policies, part.ahead, grouping, horizon)
        for part in (current.batches(group_ids) if group_ids else ())
    ]
    key = SUPPLIER_FORECAST.names()[:3]
    return pl.concat([SUPPLIER_FORECAST.empty(), *parts]).group_by(key).sum().sort(key)


def outlooks(
    current: Revisit, parts: Iterable[Revisited], group_ids: list[str], chosen: Sequence[Pair]
) -> tuple[dict[str, list[Outlook]], dict[str, pl.DataFrame]]:
    """Give each group's forecasts to draw, and its curve of cost against service.

    The forecasts are of the whole group, and of its `chosen` pairs or else its best seller.
    """
    grouping, history = current.context.grouping, current.context.history
    master, found, unknown = grouping.master, {}, set(chosen)
    curves: dict[str, pl.DataFrame] = {}
    for _, plan, ahead, ledger in parts:
        if not plan.groups["group_id"].is_in(group_ids).any():
            continue
        if current.context.policy.weighs_money:
            plan = as_published(plan, current.plan.solution, grouping)
            if follows_forecast(plan, master).any():
                rows = service_curves(plan, ahead.demand, master)
                curves |= {part["group_id"][0]: part for part in rows.partition_by("group_id")}
        if not history.windows:
            continue
        rates = master.named(ahead.rates, "store_id").with_columns(
            group=grouping.group_of("item", "location")
        )
        rates = rates.filter(~master.is_replaced)
        for group, group_id in (
            plan.groups.filter(is_listed("group_id", group_ids)).select("group", "group_id").rows()
        ):
            pairs = rates.filter(group=group)
            picked = [pairs.filter(item_id=item, store_id=store) for item, store in chosen]
            picked = [pair for pair in picked if pair.height]
            if not picked and pairs.height > 1:
                picked = [pairs.top_k(1, by=["annual_level", "pair"])]
            names = [pair.select("item_id", "store_id").row(0) for pair in picked]
            unknown -= set(names)
            titles = ["The whole group", *(f"{item} at {store}" for item, store in names)]
            drawn = (
                outlook(title, rows, ahead, ledger.sales, master, history)
                for title, rows in zip(titles, [pairs, *picked], strict=True)
            )
            found[group_id] = list(filter(None, drawn))
    if unknown:
        item, store = min(unknown)
        raise UsageError(
            f"No group on the page forecasts item {item!r} at store {store!r} from sales. Check "
            "the ids, or choose its group with --group."
        )
    return found, curves


def line_reasons(current: Revisit, lines: pl.DataFrame) -> dict[str, pl.DataFrame]:
    """Give the `forecasts` by store behind one order's lines, and their `trades` in money."""
    order, grouping = lines.row(0, named=True), current.context.grouping
    master = grouping.master
    lines = lines.with_columns(pl.col("cover_days").clip(1))  # a planner's own line has none
    _, plan, ahead, _ = next(current.batches([order["group_id"]]))
    pairs = master.named(ahead.rates, "store_id").join(
        lines.select("item_id", "cover_days"), on="item_id"
    )
    if order["kind"] == "transfer":
        pairs = pairs.filter(store_id=order["partner_id"])
    else:
        group_id = look_up(grouping.groups, "group_id", grouping.group_of("item", "location"))
        pairs = pairs.filter(group_id == order["group_id"])
    today = look_up(master.stores, "plan_date", "location")
    first = pairs.select((order["due_date"] - today).dt.total_days()).to_series().to_numpy()
    days = pairs["cover_days"].to_numpy().astype(np.int64)
    rows = breakdown(pairs, first, days, ahead, master, current.context.history)
    rows = master.named(rows, "store_id").sort("item", "location").drop("item", "location")
    reasons = {"forecasts": rows.select("item_id", "store_id", pl.exclude("item_id", "store_id"))}
    if current.context.policy.weighs_money:
        plan = as_published(plan, current.plan.solution, grouping)
        reasons["trades"] = trades(lines, plan, ahead.demand, master)
    return reasons
