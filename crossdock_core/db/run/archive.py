"""In Postgres, publishing points the views at a run's rows, in the transaction with the lock."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from crossdock_core.db.connection import Transaction
from crossdock_core.db.published import releasable, release
from crossdock_core.db.run.catalogue import update_catalogue
from crossdock_core.db.run.outcome import Outcome, outcome_of
from crossdock_core.db.run.run import Run
from crossdock_core.findings import found, note
from crossdock_core.inputs.checks import is_listed
from crossdock_core.inputs.settings import OLDER_RULES
from crossdock_core.pipeline.publish import NewPlan, conclude, publish
from crossdock_core.pipeline.results import Result
from crossdock_core.progress import progress
from crossdock_core.schedule.fleets import sharing_saving
from crossdock_core.stock.ledger import REPLAYED_DAYS
from crossdock_core.stock.suppliers import RECORD_DAYS, supplier_performance

LATE_SECONDS = 6 * 3600
MEMBER_DAYS = 98  # for which the weeks of single items and stores are kept


def finish(run: Run, results: Sequence[Result]) -> Outcome:
    """Publish, unless this is a dry run. The commit comes when the run's block ends."""
    new = conclude(run.context, results, _warnings(run, results))
    outcome = outcome_of(run, new)
    if run.lock is not None:
        progress("Publishing")
        archive = PostgresArchive(run, run.lock, outcome)
        run.stages(publish, run.context, new, archive)
        outcome = archive.outcome
    return outcome


def _warnings(run: Run, results: Sequence[Result]) -> Iterator[pl.DataFrame]:
    if run.emptiness:
        planned = run.groups.drop_nulls("old_policy_run_id")
        yield found(planned, "error", "demand", None, f"{run.emptiness} The last plan stands.")
    recorded = [json.loads(each) for each in run.own.frame("published_run")["settings"]]
    unchosen = OLDER_RULES.keys() - run.settings.model_fields_set
    new = {name for name in unchosen for settings in recorded if name not in settings}
    if "forecast" in new:
        message = (
            "This database keeps the average forecast that it has planned with. To forecast "
            'from sales, with safety stock, set forecast = "auto"; try it with --dry-run first.'
        )
        yield note("warning", "settings", "forecast", message)
    if (
        "share_trucks" in new
        and results
        and (saving := round(sharing_saving(pl.concat(r.policies for r in results))))
    ):
        message = (
            "This database goes on planning each family as if it paid for its own truck. If they "
            f"ride together, share_trucks = true would save about {saving:,} a year."
        )
        yield note("warning", "settings", "share_trucks", message)
    if run.job.rules.receipts == "optional":
        overdue = pl.format(
            "Was due on {} and has no receipt, though most purchases get one. It is taken to have "
            'come. If it has not, redate or cancel it, or set receipts = "expected".',
            "due_date",
        )
        rows = run.own.frame("purchases_without_receipt", plan_date=run.context.master.plan_date)
        yield found(rows, "warning", "purchase_orders", "due_date", overdue, ["order_id"])


def _may_auto_release(run: Run) -> list[str]:
    """Give the groups whose plan date has come, unless their scheduled night was missed."""
    if not run.settings.auto_release:
        return []
    warehouses = run.context.master.warehouses
    allowed = []
    for name, zone, day in warehouses.select("warehouse_id", "timezone", "plan_date").rows():
        now = datetime.now(ZoneInfo(zone or run.settings.timezone))
        when = run.job.when
        is_missed = isinstance(when, datetime) and (now - when).total_seconds() > LATE_SECONDS
        if day == now.date() or (day < now.date() and not is_missed):
            allowed.append(name)
    return run.groups.filter(is_listed("warehouse_id", allowed))["group_id"].to_list()


class PostgresArchive:
    """`Archive` describes the methods. `outcome` gains the numbers of released and due orders."""

    def __init__(self, run: Run, lock: Transaction, outcome: Outcome) -> None:
        self._run, self._lock, self.outcome = run, lock, outcome
        self._run_id, self.is_regrouping = outcome.run_id, run.job.is_regrouping
        # Only what the snapshot has seen is consumed. Later changes wait for the next run.
        self._change_ids = run.own.frame("pending_changes")["change_id"].to_list()
        self._old_plans = lock.frame("order_plans")

    def refuse(self, new: NewPlan) -> None:
        with self._run.databases.own.transaction() as transaction:
            self._record_findings(transaction)

    def replace_schedules(self, new: NewPlan) -> None:
        lock, outcome, run_id = self._lock, self.outcome, self._run_id
        published = lock.run("published_run").first()
        columns = ("group_id", "outcome", "plan_date", "policy_run_id", "jumped_to")
        groups = outcome.groups.select(
            *columns, master_mark="master_fingerprint", data_mark="data_fingerprint", run_id=run_id
        )
        lock.copy_in("crossdock.run_groups", groups)
        self._record_findings(lock)
        if published:
            lock.run("repeat_findings", run_id=run_id, published_run_id=published.run_id)
        lock.run("clear_supplier_performance")
        performance = supplier_performance(self._run.context.master)
        lock.copy_in("crossdock.supplier_performance", performance)
        self._take_in_results()
        lock.run("consume_changes", run_id=run_id, change_ids=self._change_ids)
        lock.run("date_run", run_id=run_id, plan_date=outcome.plan_date)
        lock.run("finish_run", run_id=run_id, status=outcome.status, message=None)
        lock.run("prefer_indexes")

    def replace_orders(self, new: NewPlan) -> None:
        lock, run_id = self._lock, self._run_id
        corrections = self._run.own.frame("pending_corrections").to_series().to_list()
        lock.run("keep_superseded_orders", run_id=run_id, plan_date=self.outcome.plan_date)
        lock.run("publish_order_plans", run_id=run_id, horizon_days=self.outcome.rules.horizon_days)
        lock.run("retire_projections", run_id=run_id, correction_ids=corrections)

    def withdraw_overtaken(self, new: NewPlan) -> None:
        self._lock.run("withdraw_overtaken_plans", run_id=self._run_id)

    def release_due(self, fence_days: int) -> None:
        lock, released = self._lock, 0
        if group_ids := _may_auto_release(self._run):
            chosen = releasable(lock, fence_days, group_ids)
            release(lock, chosen)
            released = chosen.height
        self.outcome = replace(self.outcome, released=released, due=releasable(lock, 0).height)

    def prune(self) -> None:
        lock, run_id, keep_days = self._lock, self._run_id, self._run.settings.keep_days
        if (horizon := self.outcome.rules.horizon_days) or self._change_ids:
            lock.run("mark_order_plans", is_stale=not horizon)
        if horizon:
            run_ids, group_ids = (column.to_list() for column in self._old_plans)
            lock.run("sweep_orders", run_ids=run_ids, group_ids=group_ids)
        lock.run("sweep_listings", run_id=run_id)
        lock.run("sweep_failed_runs")
        lock.run("sweep_projection_files")
        partition_ids = self._run.context.grouping.partitions["partition_id"].to_list()
        lock.run("sweep_learnt", partition_ids=partition_ids)
        # A plan made for a far date by mistake must not prune the present.
        before = min(self.outcome.plan_date, date.today()) - timedelta(keep_days)
        days = {"keep_days": keep_days, "replayed_days": REPLAYED_DAYS, "record_days": RECORD_DAYS}
        for step in ("prune_run_groups", "prune_policies", "prune_runs", "prune_orders"):
            lock.run(step, run_id=run_id, before=before, **days)

    def _take_in_results(self) -> None:
        today, master = self.outcome.plan_date, self._run.context.master
        update_catalogue(self._lock, self._run.own.frame("catalogue"), master, today)
        night = {"run_id": self._run_id, "plan_date": today, "weekday": today.isoweekday()}
        for step in ("merge_member_weeks", "merge_group_weeks", "add_waste", "close_weeks"):
            self._lock.run(step, **night)
        self._lock.run("sweep_results", days=MEMBER_DAYS, **night)

    def _record_findings(self, transaction: Transaction) -> None:
        findings = self.outcome.findings.with_columns(run_id=self._run_id)
        transaction.copy_in("crossdock.findings", findings)
