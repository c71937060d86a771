"""A supplier's price list has headers of its own, and may have a column for each break."""

import re

import polars as pl

from crossdock_core.inputs.files.cells import NOTHING
from crossdock_core.inputs.files.header import Layout
from crossdock_core.inputs.files.sheet import EXACT, LINE, Log, Sheet, UnreadableError, simplified

_PRICE = "(unit|net)?(price|cost|preis|prix|precio)"
_QUANTITY = "(qty|quantity|units|pcs|menge|stk)"
_HEADERS = {
    "item_id": "(item|sku|article|artikel|product|part)(id|no|nr|number|code)?",
    "supplier_id": "(supplier|vendor|lieferant)(id|no|nr|number|code|name)?",
    "unit_cost": f"{_PRICE}(each|perunit)?",
    "min_quantity": f"(min|minimum|from|ab|break)(order)?{_QUANTITY}|{_QUANTITY}(from|break)?|moq"
    "|min(imum)?(order)?",
    "lead_days": "leadtime(days)?",
    "start_date": "(valid|effective)?from|(start|effective)(date)?|g(ü|u|ue)ltigab",
    "end_date": "(valid|effective)?(to|until|till|through|thru)|(end|expiry|expiration)(date)?"
    "|expires|g(ü|u|ue)ltigbis",
}
# Such as "100+", "100-499", "1k+", "from 1,000 pcs" or "Price ≥ 500".
_BREAK = re.compile(
    rf"(?:{_PRICE}[\W_]*?)?(?P<mark>from|ab|at|for|min\.?|{_QUANTITY}|@|>=?|≥|over|above"
    r"|(?P<below><=?|≤|under|below|up to))?[\W_]*?"
    r"(?P<least>\d{1,3}(?:[,.' ]\d{3})+|\d+)(?P<k>k)?\s*"
    rf"(?P<more>\+|(?:[-–]|to)\s*[\d,.' ]+|{_QUANTITY}?\s*(?:and up|or more))?\s*{_QUANTITY}?\+?\)?"
)
# Such as "Qty 2" beside "Price 2".
_NUMBERED = re.compile(
    rf"(?:break|tier)?(?P<first>\d?)(?:(?P<price>{_PRICE})|"
    rf"(?:min|break)?{_QUANTITY}|break)(?P<n>\d?)"
)


def one_row_per_offer(sheet: Sheet, layout: Layout, log: Log) -> tuple[Sheet, Layout]:
    """Give the sheet with our headers and a row for each break, and the layout to read it by."""
    ours = {name: at[0] for name, at in layout.positions(sheet.header).items()}
    titles = {
        at: title.removeprefix(EXACT).strip()
        for at, title in enumerate(sheet.header)
        if at not in ours.values()
    }
    numbered = _numbered_breaks(titles)
    breaks = numbered or _titled_breaks(titles)
    header = list(sheet.header)
    bare = {at: re.sub(r"[(\[].*", "", title) for at, title in titles.items() if at not in breaks}
    settled = {*ours, *layout.mapping.constants, *layout.mapping.columns}
    for name, pattern in _HEADERS.items():
        found = [at for at, title in bare.items() if re.fullmatch(pattern, simplified(title))]
        if len(found) > 1 and name not in settled:
            raise UnreadableError(
                f"has {' and '.join(repr(titles[at]) for at in found)}, which may each be {name}. "
                f"Call the right one {name}."
            )
        if found and name not in settled:
            at = ours[name] = found[0]
            header[at] = name + titles[at].removeprefix(bare[at])  # with its unit
            log.note(f"{titles[at]!r} is read as {name}.")
    # Beside a price and its quantity, a lone "Price 2" is no break, but a lone "100+" is.
    is_stray = len(breaks) == 1 and not (numbered or _is_marked(titles[min(breaks)]))
    if not breaks or (is_stray and "unit_cost" in ours and "min_quantity" in ours):
        return Sheet(header, sheet.cells, sheet.is_plain_csv), layout

    shown = ", ".join(titles[at] for at in breaks)
    log.note(f"read with a column for each price break: {shown}.")
    log.note_unused([t for at, t in titles.items() if t and at not in {*breaks, *ours.values()}])
    least = ours.pop("min_quantity", None)
    price_unit = _unit(header[ours["unit_cost"]]) if "unit_cost" in ours else ""
    if least is not None:
        if not re.fullmatch(f"{_QUANTITY}?", simplified(_unit(header[least]))):
            raise UnreadableError(
                f"has {sheet.header[least]!r} beside columns of price breaks. Give all their "
                "quantities in single units."
            )
        breaks = {at: _at_least(quantity, _cell(least)) for at, quantity in breaks.items()}
    if "unit_cost" in ours:
        breaks = {ours.pop("unit_cost"): _cell(least)} | breaks
    kept = [pl.col(str(at)).alias(str(number)) for number, at in enumerate(ours.values(), start=2)]
    parts = [
        sheet.cells.select(
            pl.format("{}, {}", LINE, pl.lit(sheet.header[at].removeprefix(EXACT))).alias(LINE),
            _cell(at).alias("0"),
            quantity.alias("1"),
            *kept,
        ).filter(~pl.col("0").str.strip_chars().str.to_lowercase().is_in(NOTHING))
        for at, quantity in breaks.items()
    ]
    names = [name + _unit(header[at]) for name, at in ours.items()]
    names = [f"unit_cost{price_unit}", "min_quantity", *names]
    offers = Sheet(names, pl.concat(parts), sheet.is_plain_csv)
    return offers, layout.with_our_names()


def _unit(title: str) -> str:
    return "".join(re.findall(r"\s*[(\[].*", title))


def _cell(at: int | None) -> pl.Expr:
    return (pl.lit(None) if at is None else pl.col(str(at))).cast(pl.String)


def _at_least(quantity: pl.Expr, least: pl.Expr) -> pl.Expr:
    """Raise a break to its row's minimum. Both are still text, in the file's own notation."""
    units = [
        text.str.replace_all(r"[,.' ](\d{3})\b", "$1").str.extract(r"\d+", 0).cast(pl.Float64)
        for text in (quantity, least)
    ]
    return pl.when(units[1] > units[0].fill_null(0)).then(least).otherwise(quantity)


def _is_marked(title: str) -> bool:
    found = _BREAK.fullmatch(title.lower())
    return bool(found and (found["mark"] or found["more"]))


def _numbered_breaks(titles: dict[int, str]) -> dict[int, pl.Expr]:
    """Give each column of prices that has its quantities in a column of the same number."""
    prices: dict[str, int] = {}
    quantities: dict[str, int] = {}
    for at, title in titles.items():
        found = _NUMBERED.fullmatch(simplified(title))
        if found and (number := found["first"] + found["n"]):
            (prices if found["price"] else quantities)[number] = at
    if not quantities or not prices:
        return {}
    if lacking := prices.keys() - quantities.keys() - {min(prices)}:
        raise UnreadableError(
            f"has {titles[prices[min(lacking)]]!r} but no quantity for it. Add one."
        )
    return {at: _cell(quantities.get(number)) for number, at in prices.items()}


def _titled_breaks(titles: dict[int, str]) -> dict[int, pl.Expr]:
    """Give each column of prices whose header says from which quantity they hold."""
    found = {at: m for at, title in titles.items() if (m := _BREAK.fullmatch(title.lower()))}
    least = {at: _first_unit(match) for at, match in found.items()}
    if len(below := [at for at, match in found.items() if match["below"]]) > 1:
        raise UnreadableError(
            f"has {titles[below[1]]!r}, where a price ends. Say where each starts, as 100+."
        )
    unmarked = sorted(least[at] for at in found if not _is_marked(titles[at]))
    if unmarked[:2] == [1, 2] or any(2000 < n < 2100 for n in unmarked):  # a count, or a year
        raise UnreadableError(
            f"has the columns {', '.join(repr(titles[at]) for at in found)}, whose numbers may be "
            "no quantities. If they are, write them as 100+. If not, keep one as unit_cost."
        )
    return {at: pl.lit(str(quantity)) for at, quantity in least.items()}


def _first_unit(title: re.Match[str]) -> int:
    if title["below"]:
        return 1
    number = int(re.sub(r"\D", "", title["least"])) * (1000 if title["k"] else 1)
    return number + (title["mark"] in (">", "over", "above"))
