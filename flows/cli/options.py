"""Several commands take these options, and a flag overrides the setting of its name."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

if TYPE_CHECKING:
    from crossdock_core.inputs.settings import Settings


def _day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise BadParameter("write the date as YYYY-MM-DD") from None
    if not 1980 <= day.year <= 2200:
        raise BadParameter("the year must be from 1980 to 2200")
    return day


def date_option(flag: str, help_text: str) -> Any:
    return Option(flag, parser=_day, metavar="YYYY-MM-DD", help=help_text)


Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Yes = Annotated[
    bool, Option("--yes", help="Do not ask at a terminal before a large loss or a wild quantity.")
]
By = Annotated[str | None, Option(help="family (default), region, family,region or warehouse.")]
PlanDate = Annotated[date | None, date_option("--date", "Default: today at each warehouse.")]
RunId = Annotated[int | None, Option("--run", help="A run id. Default: the current plan.")]
Groups = Annotated[
    list[str] | None,
    Option("--group", help="A group id, or a warehouse, family or region. Repeatable."),
]
Decimal = Annotated[str | None, Option(help="point or comma, where a file leaves it open.")]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd, where a file leaves it open.")]
Encoding = Annotated[str | None, Option(help="The code page of files that are not Unicode.")]
SalesPeriod = Annotated[
    str | None, Option(help="day, week or month: what a row of sales is the total of.")
]


def settings_with(*folders: Path, **flags: object) -> "Settings":
    from crossdock_core.inputs.settings import load_settings

    return load_settings(*folders, **flags)
