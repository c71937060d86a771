"""A unit in a header, such as (000s) or (weeks), is converted or refused."""

import re

from crossdock_core.inputs.files.sheet import UnreadableError

_MONEY = r"[$€£¥₹]|\b(usd|eur|gbp|chf|cad|aud|sek|nok|dkk|pln|jpy|dollars?|euros?|value|revenue)\b"
_BULK = r"\b(case|pack|carton|box|pallet|tray|crate|ctn|cs|karton|colli)(e?s)?\b"
_SCALES = {
    r"(?<![\d,.])(1[,. ']?)?000(?![,. ']?\d)|thousand|tausend|\b(k|tsd|teur|keur|kusd)\b": 1e3,
    r"million|\b(mio|mn|mln|meur|musd)\b|000[,. ']?000": 1e6,
    r"hundred|\b(100|00)s?\b": 100,
    r"\bdoz": 12,
    r"\b(cents?|pence|ct)\b|¢": 0.01,
}
_A_YEAR = {r"\b(day|daily)\b": 365, r"week|\bwk\b": 365 / 7, r"month|\bmo\b": 12, "quarter": 4}
_OF_MONEY = ("_cost", "_price", "_value")
_YEARLY = ("annual_demand", "holding_cost", "holding_rate")


def factor_of(title: str, name: str) -> float:
    """Return what the numbers under `title` are multiplied by, to become our column `name`.

    >>> factor_of("Annual demand (000s)", "annual_demand"), factor_of("Lead [weeks]", "lead_days")
    (1000.0, 7.0)
    """
    found = re.search(r"[(\[](.*)[)\]]\s*$", title)
    unit = found[1].strip().lower() if found else ""

    def refuse_if(pattern: str, wanted: str) -> None:
        if re.search(pattern, unit):
            raise UnreadableError(
                f"column {title!r} is in {unit!r}, but {name} is {wanted}. Convert its values, "
                "and take the unit out of its header."
            )

    if name.endswith("days"):
        refuse_if(r"hour|\b(hrs?|h|mo)\b|month|year|work|business", "in calendar days")
        return 7.0 if re.search(r"week|woche|\b(wks?|w)\b", unit) else 1.0
    if name.endswith(_OF_MONEY):
        refuse_if(r"%|\bm\b|(per|/) *([\d,.]+|hundred|thousand)|\bdoz", "in plain money")
        if name != "order_cost":
            refuse_if(_BULK, "for one unit")
    elif name.endswith("_rate"):
        refuse_if(r"‰|\bbps?\b|basis|mille", "a share or a percentage")
    elif not name.endswith(("volume", "capacity")):
        refuse_if(rf"{_MONEY}|^m$|\b(cents?|pence)\b|¢", "in units")
        if name not in ("pack_size", "case_size"):
            refuse_if(_BULK, "in single units")
    if not name.endswith(_OF_MONEY):
        unit = re.sub(r"\bct\b", "", unit)  # here it is short for count, and not for cents
    factors = _SCALES | (_A_YEAR if name in _YEARLY else {})
    factor = 1.0
    for pattern, multiple in factors.items():
        if re.search(pattern, unit) and not (multiple == 1e3 and re.search(r"000[,. ']?000", unit)):
            factor *= multiple
    return factor
