"""These commands review, explain, edit, release, exchange, replay and export orders."""

from datetime import date, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from crossdock_core.errors import UsageError
from crossdock_core.report import words
from crossdock_core.report.terminal import MOST_ROWS, say

from .options import Groups, Json, RunId, Yes, date_option, settings_with
from .output import HELD, confirmed, exit_with_json, remark, working

WORKBOOK = Path("crossdock-review.xlsx")
EXPORT = Path("crossdock-export")


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    xlsx = "xlsx"


def release(
    order_ids: Annotated[list[str] | None, Argument(help="Default: all that are due.")] = None,
    through: Annotated[date | None, date_option("--through", "Default: the fence.")] = None,
    group: Groups = None,
    dry_run: Annotated[bool, Option("--dry-run", help="List them, release none.")] = False,
    force: Annotated[
        bool, Option("--force", help="Even if the inputs have changed since the plan.")
    ] = False,
    json: Json = False,
) -> None:
    """Hand planned orders to the ERP. This cannot be undone."""
    from crossdock_core.db.published import published
    from crossdock_core.desk.operations import release_orders, with_values
    from crossdock_core.report import findings, order_tables

    settings = settings_with()
    with working():
        orders = release_orders(settings, order_ids or (), group or (), through, dry_run, force)
    if json:
        exit_with_json({"dry_run": dry_run, "orders": orders})
    if orders.is_empty():
        is_repeat = order_ids and not through
        nothing = "Released before, so not again." if is_repeat else "No planned order is due."
        say(f"{nothing} `crossdock show --orders` lists every order with its status.")
        return
    say(f"{'Would release' if dry_run else 'Released'} {order_tables.tally(orders)}.", "bold")
    with published(settings) as plan:
        order_tables.show_orders(plan.named(with_values(settings, orders, MOST_ROWS)))
        findings.show_findings(plan.findings.filter(findings.IS_ASSUMED))
    say(
        "\n`crossdock explain ORDER_ID` says why. `crossdock release` cannot be undone."
        if dry_run
        else "\nThey wait for the ERP in the `erp` views. `crossdock exchange FOLDER` writes them "
        "as files."
    )
    if (planned_for := orders["plan_date"][0]) < date.today() - timedelta(1):
        say(f"\nThese orders come from a plan for {planned_for}, which has passed.", "yellow")


def explain(
    order_id: str,
    item_id: Annotated[str | None, Argument(help="Default: every line.")] = None,
    json: Json = False,
) -> None:
    """Say why an order's lines have their quantities."""
    from crossdock_core.db.published import published
    from crossdock_core.desk.explain import explain as explained
    from crossdock_core.desk.explain import offers_behind
    from crossdock_core.desk.outlooks import if_readable, line_reasons
    from crossdock_core.report import order_tables

    settings = settings_with()
    lines = explained(settings, order_id, item_id)
    with working():
        reasons = if_readable(settings, lambda current: line_reasons(current, lines)) or {}
    offers = offers_behind(settings, lines)
    if json:
        exit_with_json(
            {"lines": lines, "offers": offers, "forecasts": None, "trades": None} | reasons
        )
    with published(settings) as plan:
        lines, offers = plan.named(lines), plan.named(offers)
        reasons = {name: plan.named(rows) for name, rows in reasons.items()}
    order_tables.show_explanation(lines)
    order_tables.show_offers(offers)
    if "trades" in reasons:
        order_tables.show_trades(reasons["trades"])
    if "forecasts" in reasons:
        order_tables.show_forecasts(reasons["forecasts"])


def replay(
    group: Groups = None,
    skip_days: Annotated[int, Option(min=0, help="Leave out a start-up period.")] = 0,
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
    output: Annotated[Path, Option(help="A folder, or an .xlsx file.")] = EXPORT,
    file_format: Annotated[
        Format | None, Option("--format", help="Default: xlsx for such a file, else csv.")
    ] = None,
    run: RunId = None,
    group: Groups = None,
    json: Json = False,
) -> None:
    """Write a published run's schedules and orders to CSV, Parquet or xlsx."""
    from crossdock_core.desk.outlooks import forecasts, supplier_weeks
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.report.export import MOST_SHEET_ROWS, write_folder, write_workbook

    with working(), revisit(settings_with(), run, group or ()) as result:
        tables = dict(vars(result.plan.solution))
        tables["pair_schedules"], left_out = result.pair_schedules()
        if result.plan.run["is_current"]:
            tables |= result.plan.order_tables()
            tables["forecasts"] = forecasts(result)
            tables["supplier_forecast"] = supplier_weeks(result)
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


def edit(
    order_id: str,
    item_id: str,
    quantity: Annotated[float | None, Argument(help="Units. 0 drops the line.")] = None,
    reason: Annotated[str | None, Option(help="Kept on record, with who and when.")] = None,
    undo: Annotated[bool, Option("--undo", help="Take the line's edit back.")] = False,
    yes: Yes = False,
    json: Json = False,
) -> None:
    """Change, drop or add a line of a planned order. Every replan keeps it."""
    from crossdock_core.desk import edits
    from crossdock_core.findings import units

    if quantity is None and not undo:
        raise UsageError("Give the line's new quantity, or --undo.")
    wanted = None if undo else quantity
    line, warnings = confirmed(
        lambda warn: edits.edit(settings_with(), order_id, item_id, wanted, reason, warn),
        yes,
        "If that is a slip, edit the line again, or take the edit back with --undo.",
    )
    if json:
        exit_with_json(line | {"warnings": warnings})
    change = f"{units(line['old_quantity'])} → {units(line['quantity'])}"
    say(f"{order_id}, {item_id}: {change}.", "bold")
    say("Other orders follow with the next plan, or with `crossdock plan --changed`.")


def review(
    output: Annotated[Path | None, Option(help=f"An .xlsx file. Default: {WORKBOOK}.")] = None,
    apply: Annotated[
        Path | None, Option(help="Make this workbook's changes, and release what it approves.")
    ] = None,
    group: Groups = None,
    json: Json = False,
) -> None:
    """Write the morning's workbook, or apply it."""
    from crossdock_core.desk import review as reviews
    from crossdock_core.report import order_tables
    from crossdock_core.report.desk_tables import show_morning
    from crossdock_core.report.review import write_review

    if apply:
        if output or group:
            raise UsageError("--apply takes neither --output nor --group.")
        (changed, orders, counts), warnings = confirmed(
            lambda warn: reviews.apply_review(settings_with(), apply, warn),
            yes=True,
            way_back="If that is a slip, mend the workbook and apply it again. Only the ERP can "
            "change an order that it released.",
        )
        if json:
            done = {"changed_lines": changed, "orders": orders, "counts": counts}
            exit_with_json(done | {"warnings": warnings})
        say(f"Changed {words.count(changed, 'line')}, and released {order_tables.tally(orders)}.")
        if counts:
            say(f"The next plan uses {words.count(counts, 'count')}. Post them in the ERP too.")
        return
    if (output := output or WORKBOOK).suffix.lower() != ".xlsx":
        raise UsageError("--output: name an .xlsx file.")
    with working():
        result = reviews.review(settings_with(), group or ())
        write_review(result, output)
    orders_due = result.lines["order_id"].n_unique()
    if json:
        lists = {"attention": result.attention.drop("item_name"), "to_do": result.morning.to_do}
        exit_with_json({"file": str(output), "orders": orders_due} | lists)
    show_morning(result.morning)
    say(f"\nWrote {output}. When you have saved it, run `crossdock review --apply {output}`.")


def exchange(
    folder: Annotated[Path, Argument(help="It gets the folders in, out, done and failed.")],
    resend: Annotated[
        list[str] | None, Option(metavar="ORDER_ID", help="Write a lost file again. Repeatable.")
    ] = None,
    json: Json = False,
) -> None:
    """Write released orders to FOLDER/out, and apply the ERP's answers from FOLDER/in."""
    from crossdock_core.desk.exchange import exchange as run_exchange

    with working():
        result = run_exchange(settings_with(), folder, resend or ())
    status = HELD if result.set_aside else 0
    if json:
        exit_with_json(vars(result), status)
    written = words.count(len(result.written), "order")
    say(f"Wrote {written}, and applied {words.count(len(result.applied), 'file')}.")
    for name in result.repeated:
        say(f"{name} was applied before, so not again.")
    for reason in result.set_aside.values():
        say(f"Set aside in {folder / 'failed'}: {reason}", "red")
    raise Exit(status)
