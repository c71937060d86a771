"""These commands write, load and check the inputs, and look after the database."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option, Typer

from crossdock_core.errors import CrossdockError, UsageError
from crossdock_core.report import words
from crossdock_core.report.terminal import say, table

from .options import (
    By,
    DateOrder,
    Decimal,
    Encoding,
    Json,
    PlanDate,
    SalesPeriod,
    Yes,
    settings_with,
)
from .output import HELD, confirmed, exit_with_json, remark, working

if TYPE_CHECKING:
    from crossdock_core.inputs.settings import Settings

WORKBOOK = Path("crossdock-inputs.xlsx")
db = Typer(help="Reach, back up or stop the embedded database.", no_args_is_help=True)


def init(json: Json = False) -> None:
    """Create or migrate the tables."""
    from crossdock_core.db.connection import Database
    from crossdock_core.db.migrate import migrate

    applied = migrate(Database.of(settings_with()))
    if json:
        exit_with_json({"applied": applied})
    print(f"Applied {', '.join(applied)}." if applied else "The tables are up to date.")


def load(
    paths: Annotated[list[Path] | None, Argument(help="Files, workbooks or folders.")] = None,
    table_name: Annotated[
        str | None, Option("--table", help="The table, if files are named otherwise.")
    ] = None,
    append: Annotated[
        bool, Option("--append", help="Upsert by key; for sales, replace each store's day.")
    ] = False,
    merge: Annotated[
        bool, Option("--merge", help="The same, but replace only the file's own items.")
    ] = False,
    undo: Annotated[bool, Option("--undo", help="Bring back what the last load replaced.")] = False,
    yes: Yes = False,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    sales_period: SalesPeriod = None,
    json: Json = False,
) -> None:
    """Put files into the input tables, all or nothing."""
    from crossdock_core.db.connection import Database
    from crossdock_core.db.inputs.load import load_tables
    from crossdock_core.inputs.files.read import read_files

    if undo:
        if paths or table_name or append or merge:
            raise UsageError("--undo takes back the whole of the last load. Give it alone.")
        _undo_load(yes, json)
        return
    if not paths:
        raise UsageError("Name the files to load, or give --undo.")
    settings = settings_with(
        *paths, decimal=decimal, date_order=date_order, encoding=encoding, sales_period=sales_period
    )
    with working():
        files = read_files(paths, settings, table_name)
        database = Database.of(settings)
    removals, warnings = confirmed(
        lambda warn: load_tables(database, files.frames, append, merge, warn),
        yes,
        "If that is a slip, run `crossdock load --undo` first: the next load makes it final.",
    )
    notes = [*files.notes, *removals] + [
        f"{name} is mapped to a table or query, so plans will not use what was loaded."
        for name in settings.mapped_inputs
        if name in files.frames
    ]
    rows = {name: frame.height for name, frame in files.frames.items()}
    if json:
        exit_with_json({"rows": rows, "notes": notes, "warnings": warnings})
    for note in notes:
        say(f"Note: {note}", "yellow")
    header = ["Appended to" if append or merge else "Replaced", "Rows"]
    table(header, ((name, f"{count:,}") for name, count in rows.items()))


def _undo_load(yes: bool, as_json: bool) -> None:
    from crossdock_core.db.connection import Database
    from crossdock_core.db.inputs.undo import undo_load

    with working():
        rows, warnings = undo_load(Database.of(settings_with()), despite_changes=yes)
    for warning in warnings:
        remark(f"Warning: {warning}")
    if as_json:
        exit_with_json({"rows": rows, "notes": [], "warnings": warnings})
    say("The last load is undone.")
    table(["Table", "Rows brought back"], ((name, f"{count:,}") for name, count in rows.items()))


def check(by: By = None, date: PlanDate = None, json: Json = False) -> None:
    """Validate the inputs and write nothing."""
    from crossdock_core.db.run.request import Request
    from crossdock_core.db.run.workers import run_here
    from crossdock_core.report.findings import show_findings

    with working():
        outcome = run_here(settings_with(by=by), Request(date, dry_run=True))
    status = HELD if outcome.held else 0
    if json:
        exit_with_json({"held": outcome.held, "findings": outcome.findings}, status)
    held = f", and {words.some(outcome.held)} would be held" * bool(outcome.held)
    say(f"{words.count(len(outcome.having('planned')), 'group')} can be planned{held}.")
    show_findings(outcome.findings)
    raise Exit(status)


def _column(what: str) -> Any:
    return Option(metavar="HEADER", help=f"With --from: the column of {what}.")


def template(
    path: Annotated[
        Path | None,
        Argument(help=f"An .xlsx file or a folder. Default: {WORKBOOK}; with --from, this folder."),
    ] = None,
    exports: Annotated[
        list[Path] | None,
        Option(
            "--from",
            help="Exports of sales, stock, prices or purchases: a file or a folder. Repeatable.",
        ),
    ] = None,
    item_column: Annotated[str | None, _column("items")] = None,
    store_column: Annotated[str | None, _column("stores, or none for a single store")] = None,
    date_column: Annotated[str | None, _column("dates")] = None,
    quantity_column: Annotated[str | None, _column("units sold")] = None,
    sheet: Annotated[str | None, Option(help="With --from: the sheet of sales.")] = None,
    decimal: Decimal = None,
    date_order: DateOrder = None,
    encoding: Encoding = None,
    sales_period: SalesPeriod = None,
    json: Json = False,
) -> None:
    """Write input files to fill in: the paper's example, or a start from your own exports."""
    from crossdock_core.inputs.template import column_guide, template_tables
    from crossdock_core.report.export import write_folder, write_workbook

    named = {"item_id": item_column, "store_id": store_column}
    named |= {"sale_date": date_column, "quantity": quantity_column}
    columns = {name: title for name, title in named.items() if title}
    if exports:
        settings = settings_with(
            decimal=decimal, date_order=date_order, encoding=encoding, sales_period=sales_period
        )
        _start_from(exports, path or Path(), settings, columns, sheet, json)
        return
    if columns or sheet:
        raise UsageError("Columns and sheets can be named only with --from.")
    path = path or WORKBOOK
    if path.is_file() or (path.is_dir() and any(path.iterdir())):
        raise CrossdockError(f"{path} already exists, and is left as it is. Choose another name.")
    if path.suffix.lower() == ".xlsx":
        written = write_workbook({"about": column_guide()} | template_tables(), path)
    else:
        written = write_folder(template_tables(), path, "csv")
    if json:
        exit_with_json({"files": [str(file) for file in written]})
    print(f"Wrote {path}. Put your data in place of the example, then run: crossdock load {path}")


def _start_from(
    exports: list[Path],
    folder: Path,
    settings: "Settings",
    columns: dict[str, str],
    sheet: str | None,
    as_json: bool,
) -> None:
    from crossdock_core.inputs.exports.recognise import recognise
    from crossdock_core.inputs.exports.starter import settings_text, starter_tables
    from crossdock_core.inputs.settings import CONFIG_NAME
    from crossdock_core.report.export import replacing, write_folder

    if folder.suffix.lower() == ".xlsx" or folder.is_file():
        raise UsageError("With --from, PATH must be a folder.")
    with working():
        export = recognise(exports, settings, columns, sheet)
    tables, assumed = starter_tables(export)
    toml = folder / CONFIG_NAME
    for file in filter(Path.exists, (toml, *(folder / f"{name}.csv" for name in tables))):
        raise CrossdockError(f"{file} already exists, and is left as it is. Name another folder.")
    written = write_folder(tables, folder, "csv")
    with replacing(toml) as draft:
        draft.write_text(settings_text(export, folder), encoding="utf-8")
    files = [str(file) for file in (*written, toml)]
    if as_json:
        found = [
            line for each in export.readings.values() for line in (*each.lines, *each.cautions)
        ]
        exit_with_json(
            {"files": files, "recognised": found, "assumed": assumed, "skipped": export.skipped}
        )
    for heading, reading in export.readings.items():
        say(f"Recognised {heading}:", "bold")
        for line in reading.lines:
            say(f"  {line}")
        for line in reading.cautions:
            say(f"  {line}", "yellow")
        say()
    for line in export.skipped:
        say(f"Not used: {line}\n", "yellow")
    say("Assumed, and marked so in the column `assumed` until you change them:", "bold")
    say("\n".join(f"  {line}" for line in assumed), "yellow")
    say(f"\nWrote {', '.join(files)}. For first orders, run:")
    say(f"  crossdock load {shlex.quote(str(folder))}")
    say(f"  crossdock plan --date {export.sales.next_day}")
    say("Correct what is assumed before you release one.")


@db.command()
def url(json: Json = False) -> None:
    """Start the embedded database if need be, and print its URL."""
    from crossdock_core.db.embedded import EmbeddedPostgres

    settings = settings_with()
    if settings.database_url:
        raise CrossdockError("CROSSDOCK_DATABASE_URL is set, so the embedded database is not used.")
    address = EmbeddedPostgres(settings.home).start()
    if json:
        exit_with_json({"url": address})
    print(address)


@db.command()
def dump(
    file: Annotated[Path, Argument(help="The SQL file to write.")], json: Json = False
) -> None:
    """Back the embedded database up."""
    from crossdock_core.db.embedded import EmbeddedPostgres
    from crossdock_core.report.export import replacing

    settings = settings_with()
    if settings.database_url:
        raise CrossdockError("CROSSDOCK_DATABASE_URL is set. Use that server's own pg_dump.")
    with working(), replacing(file) as draft:
        EmbeddedPostgres(settings.home).dump(draft)
    if json:
        exit_with_json({"file": str(file)})
    print(f"Wrote {file}")


@db.command()
def stop(json: Json = False) -> None:
    """Stop the embedded database. Its data stays."""
    from crossdock_core.db.embedded import EmbeddedPostgres

    was_running = EmbeddedPostgres(settings_with().home).stop()
    if json:
        exit_with_json({"stopped": was_running})
    print("Stopped." if was_running else "The embedded database is not running.")
