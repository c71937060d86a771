"""The report shows a published run as one HTML file, with no outside reference."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from hashlib import sha256
from pathlib import Path
from typing import Any

import jinja2
import polars as pl

from crossdock_core.analysis.outlook import Outlook
from crossdock_core.analysis.sensitivity import FACTORS, scenarios, sensitivity
from crossdock_core.db.published import Published
from crossdock_core.desk.changes import changed_lines
from crossdock_core.desk.items import days_of, summed_days
from crossdock_core.desk.outlooks import Pair, if_readable, outlooks
from crossdock_core.desk.results import edit_outcomes, results, slow_stock
from crossdock_core.desk.revisit import Revisit, Revisited, shipments
from crossdock_core.desk.to_do import morning
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import Settings
from crossdock_core.progress import progress
from crossdock_core.report import desk_tables, result_tables, words
from crossdock_core.report.charts import charts_of, load_charts, outlook_chart, service_chart
from crossdock_core.report.export import replacing
from crossdock_core.report.findings import digest
from crossdock_core.report.page_items import MOST_CHARTED, ranked_items, searchable

MOST_DETAILED = 25
MOST_LISTED = 2000
MOST_MEMBERS = 50
MOST_NOTICES = 10
MOST_ROWS = 100
MOST_WEEKS = 8
PARAMETER_NAMES = {
    "demand": "Demand",
    "warehouse_ordering_cost": "Supplier order cost",
    "store_ordering_cost": "Store delivery cost",
    "warehouse_holding_cost": "Warehouse holding cost",
    "store_holding_cost": "Store holding cost",
}


def write_report(
    plan: Published, settings: Settings, path: Path, pairs: Sequence[Pair] = ()
) -> None:
    """Write the page to `path`. Each of `pairs` gets a chart of its own forecast."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("crossdock_core.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["amount"] = words.amount
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = environment.get_template("items.js").render()
    page = environment.get_template("report.html").render(
        _content(plan, settings, pairs),
        words=words,
        script=script,
        script_hash=b64encode(sha256(script.encode()).digest()).decode(),
    )
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


@dataclass(frozen=True)
class _Live:
    """No plan stores these parts of the page, so they are worked out from today's inputs."""

    outlooks: dict[str, list[Outlook]] = field(default_factory=dict)
    curves: dict[str, pl.DataFrame] = field(default_factory=dict)
    loads: list[pl.DataFrame] = field(default_factory=list)  # by warehouse
    item_days: pl.DataFrame = field(default_factory=pl.DataFrame)
    edits: pl.DataFrame | None = None


def _live(
    now: Revisit, detailed: pl.DataFrame, item_ids: list[str], pairs: Sequence[Pair]
) -> _Live:
    group_ids, days = detailed["group_id"].to_list(), []
    charted = now.plan.solution.item_schedules.filter(pl.col("item_id").is_in(item_ids))

    def parts() -> Iterator[Revisited]:  # one pass serves the items and the groups
        for part in now.batches(sorted({*group_ids, *charted["group_id"]})):
            if (rows := days_of(now, part, item_ids)) is not None:
                days.append(rows)
            yield part

    ahead, curves = outlooks(now, parts(), group_ids, pairs)
    loads = shipments(now, detailed["warehouse_id"].unique().to_list())
    return _Live(
        ahead,
        curves,
        loads.partition_by("warehouse_id"),
        summed_days(pl.concat(days)) if days else pl.DataFrame(),
        edit_outcomes(now, MOST_WEEKS),
    )


def _desk(plan: Published, settings: Settings, edits: pl.DataFrame | None) -> dict[str, Any]:
    today, past = morning(plan, settings), results(plan, MOST_WEEKS)
    return {
        "release": desk_tables.release_sentence(today),
        "to_do": desk_tables.to_do_entries(today.to_do),
        "stock": [
            desk_tables.shortages(plan, plan.shortages()),
            desk_tables.excess(plan, plan.excess()),
            desk_tables.slow_stock(plan, slow_stock(plan)),
            desk_tables.changes(plan, changed_lines(plan)),
        ],
        "results": [
            result_tables.weeks(past),
            result_tables.losses(plan, past),
            result_tables.biases(plan, past),
            result_tables.suppliers(plan, past.suppliers),
            *([] if edits is None else [result_tables.edits(plan, edits)]),
        ],
    }


def _content(plan: Published, settings: Settings, pairs: Sequence[Pair]) -> dict[str, Any]:
    policies = plan.solution.overview.sort(-pl.col("scheduled_annual_cost"), "group_id")
    detailed, items, live = policies.head(MOST_DETAILED), ranked_items(plan), _Live()
    if plan.run["is_current"] and detailed.height:
        charted = items["item_id"].head(MOST_CHARTED).to_list()
        live = if_readable(settings, lambda now: _live(now, detailed, charted, pairs), plan) or live
    bounded = policies.drop_nulls("lower_bound")
    common = bounded.filter(policy="common")
    expecting = policies.drop_nulls("expected_fill_rate")
    filled = pl.col("expected_fill_rate").dot("annual_demand") / pl.sum("annual_demand")
    # A plan from schema 4 has only the paper's costs.
    plain = pl.col("scheduled_annual_cost") - pl.col("tailored_annual_cost")
    is_old = pl.col("expected_stock_value").is_null()
    saving = pl.when(is_old).then(plain).otherwise("other_policy_saving")
    savings = common.select(saving).to_series()
    warnings = plan.findings.filter(
        pl.col("severity") == "warning", ~pl.col("message").str.starts_with("Projected shortage")
    )
    return {
        "run": plan.run,
        "rules": plan.rules,
        "total": policies.select(pl.col(pl.Float64).sum()).row(0, named=True),
        "bounded": bounded.select(
            pl.sum("scheduled_annual_cost", "lower_bound"), groups=pl.len()
        ).row(0, named=True),
        "saving": savings.sum() if savings.count() else None,
        "fill_rate": expecting.select(filled).item() if expecting.height else 1,
        "held": plan.held().to_dicts(),
        "desk": _desk(plan, settings, live.edits) if plan.run["is_current"] else None,
        "items": searchable(items, live.item_days),
        "changes": _changes(plan),
        "warnings": digest(warnings),
        "policies": policies.head(MOST_LISTED).to_dicts(),
        "group_count": policies.height,
        "details": list(_details(plan, detailed, live)),
        "warehouses": {
            rows["warehouse_id"][0]: load_charts(rows, plan.run["plan_date"]) for rows in live.loads
        },
        "most": {
            "notices": MOST_NOTICES,
            "members": MOST_MEMBERS,
            "weeks": MOST_WEEKS,
            "rows": MOST_ROWS,
            "charted": MOST_CHARTED,
        },
        "factors": FACTORS,
        "parameter_names": PARAMETER_NAMES,
    }


def _changes(plan: Published) -> list[dict[str, Any]] | None:
    """Return the groups that differ from the previous run, or None if there is no such run."""
    if plan.run["previous_run_id"] is None:
        return None
    try:
        return plan.changes_since(plan.run["previous_run_id"]).to_dicts()
    except CrossdockError:  # it has been pruned
        return None


def _details(plan: Published, policies: pl.DataFrame, live: _Live) -> Iterator[dict[str, Any]]:
    solution, volume = plan.solution, plan.current("daily_volume", policies["group_id"].to_list())
    slopes, cases = sensitivity(policies), scenarios(policies)
    for policy in policies.to_dicts():
        group_id = policy["group_id"]
        progress(f"Drawing {group_id}")
        is_its = pl.col("group_id") == group_id
        members = {}
        for noun, rows in (("store", solution.store_schedules), ("item", solution.item_schedules)):
            rows = rows.filter(is_its).sort(-pl.col("annual_demand"), f"{noun}_id")
            members[noun] = rows.head(MOST_MEMBERS).sort(f"{noun}_id").to_dicts(), rows.height
        yield {
            "policy": policy,
            "charts": charts_of(policy),
            "outlooks": [outlook_chart(each) for each in live.outlooks.get(group_id, ())],
            "service": [service_chart(live.curves[group_id])] if group_id in live.curves else [],
            "members": members,
            "slopes": {row["parameter"]: row for row in slopes.filter(is_its).to_dicts()},
            "cases": {(c["parameter"], c["factor"]): c for c in cases.filter(is_its).to_dicts()},
            "orders_until": plan.groups.filter(is_its)["orders_until"].item(),
            "weeks": _weeks(volume.filter(is_its), plan.run["plan_date"]),
        }


def _weeks(volume: pl.DataFrame, first: date) -> list[list[dict[str, Any]]]:
    """Lay the units in and out of a warehouse on a calendar, with a row for each week."""
    units = {(kind, day): amount for _, kind, day, amount in volume.rows() if day >= first}
    monday = first - timedelta(first.weekday())
    weeks = max(((day - monday).days // 7 + 1 for _, day in units), default=0)
    days = [monday + timedelta(offset) for offset in range(7 * weeks)]
    cells = [
        {"date": d, "inbound": units.get(("purchase", d)), "outbound": units.get(("transfer", d))}
        for d in days
    ]
    return [cells[start : start + 7] for start in range(0, len(cells), 7)]
