"""These commands study a plan and publish nothing."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from crossdock_core.errors import UsageError

from .options import By, Groups, Json, RunId, settings_with
from .output import exit_with_json, working

PICTURE = Path("crossdock-backtest.png")
Factor = Annotated[float, Option(metavar="FACTOR", help="1.2 is a fifth more.")]


def report(
    output: Annotated[Path, Option(help="The HTML file.")] = Path("crossdock-report.html"),
    run: RunId = None,
    group: Groups = None,
    pair: Annotated[
        list[str] | None, Option(metavar="ITEM@STORE", help="Draw its forecast. Repeatable.")
    ] = None,
    json: Json = False,
) -> None:
    """Write the morning, every item and the results as one HTML page."""
    from crossdock_core.analysis.sensitivity import scenarios, sensitivity
    from crossdock_core.db.published import published
    from crossdock_core.report.page import write_report

    pairs = [text.rpartition("@")[::2] for text in pair or ()]
    settings = settings_with()
    with working(), published(settings, run, group or ()) as plan:
        write_report(plan, settings, output, pairs)
        policies = plan.policies
    if json:
        analysis = {"sensitivity": sensitivity(policies), "scenarios": scenarios(policies)}
        exit_with_json({"file": str(output), **analysis})
    print(f"Wrote {output}")


def what_if(
    demand: Factor = 1,
    warehouse_ordering_cost: Factor = 1,
    store_ordering_cost: Factor = 1,
    warehouse_holding_cost: Factor = 1,
    store_holding_cost: Factor = 1,
    a: Annotated[int | None, Option("--a", help="Force the deliveries per cycle.")] = None,
    cycle_days: Annotated[float | None, Option(help="Force the supplier cycle T.")] = None,
    fill_rate: Annotated[
        float | None, Option(help="Plan for this availability, such as 0.99.")
    ] = None,
    lead_days: Annotated[
        list[str] | None,
        Option(metavar="SUPPLIER=N", help="Plan with this lead time, or with +N more. Repeatable."),
    ] = None,
    run: RunId = None,
    group: Groups = None,
    json: Json = False,
) -> None:
    """Try a change beside today's plan, and publish nothing."""
    from crossdock_core.analysis import sensitivity
    from crossdock_core.db.published import published
    from crossdock_core.report.plan_tables import show_what_if

    factors = {
        "demand": demand,
        "warehouse_ordering_cost": warehouse_ordering_cost,
        "store_ordering_cost": store_ordering_cost,
        "warehouse_holding_cost": warehouse_holding_cost,
        "store_holding_cost": store_holding_cost,
    }
    if fill_rate is not None or lead_days:
        if set(factors.values()) != {1} or (a, cycle_days, run) != (None, None, None):
            raise UsageError("--fill-rate and --lead-days go only with each other and --group.")
        _trial(fill_rate, lead_days or [], group or [], json)
        return
    with published(settings_with(), run, group or ()) as plan:
        result = sensitivity.what_if(plan.require_policies(), **factors, a=a, cycle_days=cycle_days)
    if json:
        exit_with_json({"groups": result})
    show_what_if(result)


def _trial(fill_rate: float | None, lead_days: list[str], groups: list[str], as_json: bool) -> None:
    from crossdock_core.desk.revisit import revisit
    from crossdock_core.desk.trials import trial
    from crossdock_core.report.item_tables import show_trial

    if not all("=" in text for text in lead_days):
        raise UsageError("--lead-days: name the supplier too, as in V01=12 or V01=+7.")
    with working(), revisit(settings_with(), groups=groups) as current:
        figures = trial(current, fill_rate, dict(text.rpartition("=")[::2] for text in lead_days))
    if as_json:
        exit_with_json({"figures": figures})
    show_trial(figures, fill_rate, lead_days)


def backtest(
    folder: Annotated[Path | None, Argument(help="Input files. Default: the database.")] = None,
    days: Annotated[
        int | None, Option(min=1, help="How many of the last days of sales to play.")
    ] = None,
    fill_rate: Annotated[float | None, Option(help="Play with this setting.")] = None,
    by: By = None,
    policy: Annotated[
        str | None, Option(help="Play only common or tailored. Default: both.")
    ] = None,
    trouble: Annotated[
        list[str] | None,
        Option(help="Play with late and short `suppliers`, or wrong stock `records`. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None, Option(help=f"A .png, .svg or .pdf file. Default: {PICTURE}.")
    ] = None,
    json: Json = False,
) -> None:
    """Play past sales against Crossdock, the paper's plain policy and a min/max rule."""
    from crossdock_core.analysis.backtest import compare
    from crossdock_core.analysis.backtest.troubles import TROUBLES
    from crossdock_core.db.inputs.snapshot import read_all
    from crossdock_core.inputs.files.read import read_files
    from crossdock_core.report.backtest import draw_backtest, show_backtest

    if output and output.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise UsageError("--output: name a .png, .svg or .pdf file.")
    if set(trouble or ()) - set(TROUBLES):
        raise UsageError(f"--trouble: choose {' or '.join(TROUBLES)}.")
    settings = settings_with(*filter(None, [folder]), by=by, fill_rate=fill_rate, policy=policy)
    policies = (settings.policy,) if policy else compare.POLICIES
    with working():
        source = read_files([folder], settings).as_source() if folder else read_all(settings)
        result = compare.backtest(source, settings.rules(), days, policies, trouble or ())
    if json:
        if output:
            draw_backtest(result, output)
        exit_with_json(vars(result))
    show_backtest(result)
    draw_backtest(result, output or PICTURE)
    print(f"Wrote {output or PICTURE}")
