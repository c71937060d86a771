"""Findings are condensed here for people to read, and printed."""

from typing import Any

import polars as pl

from crossdock_core.findings import KIND
from crossdock_core.inputs.master_rules import ASSUMED
from crossdock_core.report import words
from crossdock_core.report.terminal import say

IS_ASSUMED = pl.col("message").str.starts_with(ASSUMED)


def digest(findings: pl.DataFrame, most_alike: int = 3) -> list[dict[str, Any]]:
    """Return one entry for all the groups of a row, and only the first few entries of a kind.

    The last entry of a kind carries the number of the rest as `more`."""
    alike = ("severity", "table_name", "column_name", "kind")
    position = pl.int_range(1, pl.len() + 1).over(alike)
    return (
        findings.group_by(pl.exclude("group_id"), maintain_order=True)
        .agg(groups=pl.col("group_id").drop_nulls())
        .with_columns(kind=KIND)
        .with_columns(
            position=position, more=(position == most_alike) * (pl.len().over(alike) - position)
        )
        .filter(pl.col("position") <= most_alike)
        .sort(alike, maintain_order=True)
        .to_dicts()
    )


def show_findings(findings: pl.DataFrame) -> None:
    if not findings.is_empty():
        say()
    errors = findings.filter(severity="error")
    warnings = findings.filter(~IS_ASSUMED, severity="warning")
    if places := [words.place(row) for row in findings.filter(IS_ASSUMED).to_dicts()]:
        say(
            f"Warning: assumed values are in use, in {', '.join(places)}. Enter your own before "
            "you release an order.",
            "yellow",
        )
    for finding in [*digest(errors, 20), *digest(warnings, 2)]:
        is_error = finding["severity"] == "error"
        groups = words.some(finding["groups"])
        where = f" ({'holds ' * is_error}{groups})" if groups else ""
        say(
            f"{finding['severity'].title()}: {words.place(finding)}{where}: {finding['message']}",
            "red" if is_error else "yellow",
        )
        if finding["more"]:
            say(f"  ... and {finding['more']:,} more like this; --json has them all.", "dim")
