"""A run is followed by its artifact, notifications and the report. None of these can fail it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import UUID

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.blocks.core import Block
from prefect.client.orchestration import get_client
from prefect.exceptions import MissingContextError, ObjectNotFound
from prefect.states import Crashed

from crossdock_core.db.connection import Database
from crossdock_core.db.published import published
from crossdock_core.db.run.outcome import Outcome
from crossdock_core.db.run.request import Request
from crossdock_core.desk.to_do import morning
from crossdock_core.errors import reason_of
from crossdock_core.inputs.settings import load_settings
from crossdock_core.progress import log
from crossdock_core.report import words
from crossdock_core.report.desk_tables import release_sentence, to_do_entries
from crossdock_core.report.findings import digest

ARTIFACT_KEY = "crossdock-plan"
MOST_GROUPS = 50


def of_outcome(outcome: Outcome, request: Request) -> None:
    findings = [
        f"{finding['severity']}: {words.place(finding)}: {finding['message']}"
        for finding in digest(outcome.findings)
    ]
    with _at_best("leave a summary in Prefect"):
        summary = _summary(outcome, findings)
        create_markdown_artifact(summary, ARTIFACT_KEY, _inert(outcome.headline))
    # What stays to be done is announced again each night, but not after every update.
    if outcome.newly_held or not request.is_triggered:
        errors, to_do = [line for line in findings if line.startswith("error")], []
        with _at_best("list what is to be done"):
            to_do = _to_do()
        if outcome.held or to_do:
            subject = "Crossdock holds some groups" if outcome.held else "Crossdock needs you today"
            _notify(subject, "\n".join([outcome.headline, *errors, *to_do]))
    with _at_best("mark dead runs in Prefect"):
        _mark_dead_runs(request.prefect_run_id)
    with _at_best("write the report"):
        settings = load_settings()
        if settings.report_path and not request.is_triggered:
            from crossdock_core.report.page import write_report

            with published(settings) as plan:
                write_report(plan, settings, settings.report_path)


def _to_do() -> list[str]:
    if not (settings := load_settings()).notification_block:
        return []
    with published(settings) as plan:
        today = morning(plan, settings)
    if today.orders.is_empty() and today.to_do.is_empty():
        return []
    entries = map(" ".join, to_do_entries(today.to_do.remove(what="held group")))
    return [f"{release_sentence(today)} Run `crossdock review`.", *entries]


def of_failure(error: Exception) -> None:
    reason = reason_of(error)
    with _at_best("leave a summary in Prefect"):
        create_markdown_artifact(f"**The run failed.** {_inert(reason)}", ARTIFACT_KEY)
    _notify("Crossdock failed", f"{reason} The last published plan stands.")


def of_crash(flow: object, flow_run: object, state: object) -> None:
    """Prefect calls this from the process that started the run, so it outlives a kill."""
    _notify(
        "Crossdock crashed",
        "The run's process died, perhaps for want of memory. It publishes whole or not at all, "
        "and `crossdock status` says which plan stands.",
    )


def _notify(subject: str, body: str) -> None:
    with _at_best("notify through notification_block"):
        if name := load_settings().notification_block:
            block: Any = Block.load(name)
            with block.raise_on_failure():  # or one that is built on Apprise fails in silence
                block.notify(body, subject=subject)


def _mark_dead_runs(own_id: str | None) -> None:
    """Mark killed runs as crashed, since Prefect would show them as running for ever."""
    with Database.of(load_settings()).transaction() as transaction:
        ids = transaction.run("recently_died").scalars().all()
    with get_client(sync_client=True) as client:
        for flow_run_id in {UUID(found) for found in ids if found != own_id}:
            try:
                state = client.read_flow_run(flow_run_id).state
            except ObjectNotFound:
                continue
            if state and state.is_running():
                client.set_flow_run_state(flow_run_id, Crashed(message="The process died."))


def _summary(outcome: Outcome, findings: list[str]) -> str:
    lines = [f"**{_inert(outcome.headline)}**", ""]
    if outcome.policies.height:
        lines += ["| Group | a* | T* days | K* | Schedule's cost |", "|---|--:|--:|--:|--:|"]
        for policy in outcome.policies.head(MOST_GROUPS).to_dicts():
            figures = ("t_star_days", "annual_cost", "scheduled_annual_cost")
            cells = [_inert(policy["group_id"]), str(policy["a_star"])]
            cells += [words.amount(policy[name]) for name in figures]
            lines.append(f"| {' | '.join(cells)} |")
    if outcome.policies.height > MOST_GROUPS:
        lines += ["", f"The first {MOST_GROUPS} groups are listed; see `crossdock show`."]
    return "\n".join([*lines, "", *(f"- {_inert(finding)}" for finding in findings)])


def _inert(text: str) -> str:
    """Escape text so that users' names are not read as Markdown."""
    return re.sub(r"[\\`*|<>\[\]&\n]|(?<!\w)_", lambda match: f"&#{ord(match[0])};", text)


@contextmanager
def _at_best(action: str) -> Iterator[None]:
    """Turn any failure of the block into a warning."""
    try:
        yield
    except Exception as error:
        log.warning("Could not %s: %s", action, reason_of(error))
        with suppress(MissingContextError):
            get_run_logger().warning("Could not %s: %s", action, reason_of(error))
