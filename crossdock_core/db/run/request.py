"""A request says what a run is asked to do. The run log records it, and a job hands it on."""

import json
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from importlib.metadata import version
from typing import Any

from crossdock_core.dates import local_date
from crossdock_core.db.connection import Transaction
from crossdock_core.db.inputs.snapshot import Snapshot
from crossdock_core.errors import CrossdockError
from crossdock_core.inputs.settings import CONFIG_VARIABLE, Rules, Settings, config_path
from crossdock_core.stock.arrivals import GRACE_DAYS


@dataclass(frozen=True)
class Request:
    when: date | datetime | None = None  # a plan date, or an instant; by default, now
    changed: bool = False
    force: bool = False
    dry_run: bool = False
    trigger: str = "manual"
    prefect_run_id: str | None = None

    @property
    def is_triggered(self) -> bool:
        return self.trigger == "change"


def refuse_lost_mappings(settings: Settings, last: dict[str, Any]) -> None:
    """Refuse a run that has lost its mappings, as our own tables may hold anything."""
    if (
        last.get("config_file")
        and last.get("mapped_inputs")
        and not (settings.inputs or config_path().is_file())
    ):
        raise CrossdockError(
            f"The published plan read {', '.join(last['mapped_inputs'])} through "
            f"{last['config_file']}, and this run has no such file. Name it in {CONFIG_VARIABLE}, "
            "or run `crossdock plan --force` to go on without."
        )


def planned_when(request: Request, last: dict[str, Any]) -> date | datetime:
    now = datetime.now(UTC)
    if request.is_triggered and last:
        # Someone has planned ahead by --date. A change amends that plan while its day lasts.
        planned = recorded_when(last)
        if not isinstance(planned, datetime) and planned > (now - timedelta(hours=12)).date():
            return planned
    return request.when or now


def recorded_when(settings: dict[str, Any]) -> date | datetime:
    text = settings["as_of"]
    return datetime.fromisoformat(text) if "T" in text else date.fromisoformat(text)


def first_expected_receipt(
    rules: Rules, when: date | datetime, last: dict[str, Any]
) -> date | None:
    """Give the first due date that needs a receipt. Older history must not be called missing."""
    if rules.receipts != "expected":
        return None
    first = local_date(when, rules.timezone) - timedelta(2 * GRACE_DAYS)
    return min(recorded_receipts_since(last) or first, first)


def recorded_receipts_since(settings: dict[str, Any]) -> date | None:
    text = settings.get("receipts_since")
    return date.fromisoformat(text) if text else None


def record_start(
    transaction: Transaction,
    lock: Transaction,
    request: Request,
    settings: Settings,
    rules: Rules,
    when: date | datetime,
    receipts_since: date | None,
) -> int:
    recorded = {
        "auto_release": settings.auto_release,
        "config_file": str(config_path().resolve()) if config_path().is_file() else None,
        "mapped_inputs": settings.mapped_inputs,
        **rules.model_dump(),
        # Only under `auto` does 0 differ from none, and readers of other runs expect a number.
        "fill_rate": rules.fill_rate if rules.forecast == "auto" else rules.fill_rate or 0,
        "as_of": when.isoformat(),
        "receipts_since": receipts_since and receipts_since.isoformat(),
    }
    transaction_id = lock.run("transaction_id").scalar_one()
    transaction.run("close_dead_runs")
    run_id: int = transaction.run(
        "start_run",
        plan_date=local_date(when, rules.timezone),
        trigger=request.trigger,
        settings=json.dumps(recorded),
        version=version("crossdock"),
        prefect_run_id=request.prefect_run_id,
        transaction_id=transaction_id,
    ).scalar_one()
    return run_id


@dataclass(frozen=True)
class Job:
    """The batches of a run share this. It holds no password, so it can go to any machine."""

    run_id: int | None  # None to write nothing
    rules: Rules
    when: date | datetime
    snapshot: Snapshot
    is_regrouping: bool
    database_address: str
    receipts_since: date | None  # orders due from then on have not arrived without a receipt
    # These partitions need no new plan if their rows still have this fingerprint.
    known_fingerprints: dict[int, int] = field(default_factory=dict)
