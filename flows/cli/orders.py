"""Commands on orders."""

from datetime import date, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from .shared import Groups, Json, RunId, date_option, exit_with_json, remark, settings_with, working


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    xlsx = "xlsx"


def release(
    order_ids: Annotated[
        list[str] | None, typer.Argument(help="Default: all that are due.")
    ] = None,
    through: Annotated[date | None, date_option("--through", "Default: the fence.")] = None,
    group: Groups = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List them, release none.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Even if the inputs have changed since the plan.")
    ] = False,
    json: Json = False,
) -> None:
    """Hand planned orders to the ERP. This cannot be undone."""
    from crossdock_core.db.published import published
    from crossdock_core.desk.operations import release_orders, with_values
    from crossdock_core.report import order_tables, terminal

    with working():
        orders = release_orders(
            settings_with(), order_ids or (), group or (), through, dry_run, force
        )
    if json:
        exit_with_json({"dry_run": dry_run, "orders": orders})
    if orders.is_empty():
        nothing = (
            "Released before, so not again."
            if order_ids and not through
            else "No planned order is due."
        )
        terminal.say(f"{nothing} `crossdock show --orders` lists every order with its status.")
        return
    terminal.say(
        f"{'Would release' if dry_run else 'Released'} {order_tables.tally(orders)}.", "bold"
    )
    order_tables.show_orders(with_values(settings_with(), orders, terminal.MOST_ROWS))
    with published(settings_with()) as plan:
        terminal.show_findings(plan.findings.filter(terminal.IS_ASSUMED))
    terminal.say(
        "\n`crossdock explain ORDER_ID` says why. `crossdock release` cannot be undone."
        if dry_run
        else "\nThey wait for the ERP in the `erp` views. `crossdock exchange FOLDER` writes them "
        "as files."
    )
    if (planned_for := orders["plan_date"][0]) < date.today() - timedelta(1):
        terminal.say(
            f"\nThese orders come from a plan for {planned_for}, which has passed.", "yellow"
        )


def explain(
    order_id: str,
    item_id: Annotated[str | None, typer.Argument(help="Default: every line.")] = None,
    json: Json = False,
) -> None:
    """Say why an order's lines have their quantities."""
    from crossdock_core.desk.explain import explain as explained
    from crossdock_core.desk.outlooks import if_readable, line_reasons
    from crossdock_core.report import order_tables

    lines = explained(settings_with(), order_id, item_id)
    with working():
        reasons = if_readable(settings_with(), lambda current: line_reasons(current, lines)) or {}
    if json:
        exit_with_json({"lines": lines, "forecasts": None, "trades": None} | reasons)
    order_tables.show_explanation(lines)
    if "trades" in reasons:
        order_tables.show_trades(reasons["trades"])
    if "forecasts" in reasons:
        order_tables.show_forecasts(reasons["forecasts"])


def replay(
    group: Groups = None,
    skip_days: Annotated[int, typer.Option(min=0, help="Leave out a start-up period.")] = 0,
    json: Json = False,
) -> None:
    """Play the published orders day by day: shortages, stock and costs."""
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.report import order_tables

    with working(), revisit(settings_with(), groups=group or ()) as current:
        result = current.replay(skip_days)
    if json:
        exit_with_json(vars(result))
    order_tables.show_replay(result)


def export(
    output: Annotated[Path, typer.Option(help="A folder, or an .xlsx file.")] = Path(
        "crossdock-export"
    ),
    file_format: Annotated[
        Format | None, typer.Option("--format", help="Default: xlsx for such a file, else csv.")
    ] = None,
    run: RunId = None,
    group: Groups = None,
    json: Json = False,
) -> None:
    """Write a published run's schedules and orders to CSV, Parquet or xlsx."""
    from crossdock_core.desk.outlooks import forecasts
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.report import words
    from crossdock_core.report.export import MOST_SHEET_ROWS, write_folder, write_workbook

    with working(), revisit(settings_with(), run, group or ()) as result:
        tables = dict(vars(result.plan.solution))
        tables["pair_schedules"], left_out = result.pair_schedules()
        if result.plan.run["is_current"]:
            tables |= result.plan.order_tables()
            tables["forecasts"] = forecasts(result)
        else:
            remark("Orders are kept for the current plan only, so none are exported.")
        is_workbook = output.suffix.lower() == ".xlsx"
        if (file_format or (Format.xlsx if is_workbook else Format.csv)) is Format.xlsx:
            if "forecasts" in tables and tables["forecasts"].height > MOST_SHEET_ROWS:
                del tables["forecasts"]
                remark("forecasts is too long for a sheet, and is left out. Use --format csv.")
            files = write_workbook(tables, output if is_workbook else output / "plan.xlsx")
        else:
            files = write_folder(tables, output, file_format or Format.csv)
    if left_out:
        remark(
            f"pair_schedules leaves out {words.some(left_out)}: demand has changed since the run."
        )
    if json:
        exit_with_json({"files": [str(file) for file in files]})
    print("\n".join(f"Wrote {file}" for file in files))
