"""One written date is parsed here, whatever its order, separators and language."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta

from crossdock_core.inputs.files.sheet import EXACT

TIME = r"[T, ]\s*\d{1,2}:\d{2}.*$"
IN_UTC = r"(?i)\d\s*(Z|UTC|GMT|\+00(:?00)?)$"
_SEPARATED = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
ORDERS = tuple(_SEPARATED)
_CLEAR = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_EXCEL_EPOCH = date(1899, 12, 30)
# How months start in other languages, without accents, as `strptime` knows only English.
_MONTHS = {
    "jan": "ene gen янв sty",
    "feb": "fev фев lut",
    "mar": "mrz mrt maa мар",
    "apr": "avr abr апр kwi",
    "may": "mai mag mei maj маи мая",
    "jun": "juin giu июн cze",
    "jul": "juil lug июл lip",
    "aug": "aou ago авг sie agu",
    "sep": "set сен wrz",
    "oct": "okt out ott окт paz",
    "nov": "ноя lis",
    "dec": "dez dic дек gru",
}
_ENGLISH = {start: month for month, starts in _MONTHS.items() for start in starts.split()}
_FILLERS = ("de", "del", "of", "\u0433", "года", "年", "月", "日", "년", "월", "일")


def parse_date(text: str, order: str) -> date | None:
    """Read a date that has no time. `order`, one of `ORDERS`, settles one such as 03/04/26."""
    if serial := re.fullmatch(EXACT + r"(\d{5})(\.\d*)?", text):
        return _EXCEL_EPOCH + timedelta(int(serial[1]))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text.removeprefix(EXACT).lower())
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    return first_fit(date_words(text), (*_CLEAR, *_SEPARATED[order]))


def first_fit(words: list[str], patterns: Iterable[str]) -> date | None:
    """Read a date's words by the first of these `strptime` patterns that fits."""
    for pattern in patterns:
        with suppress(ValueError):
            return datetime.strptime(" ".join(words), pattern).date()
    return None


def date_words(text: str) -> list[str]:
    """Give a date's numbers, and its words cut to three letters.

    >>> date_words("5 de Março de 2026"), date_words("Июнь 2025")
    (['5', 'mar', '2026'], ['jun', '2025'])
    """
    text = text if text.isascii() else without_accents(text)
    words = (word for word in re.findall(r"\d+|[^\W\d_]+", text.lower()) if word not in _FILLERS)
    return [w if w.isdigit() else _ENGLISH.get(w[:4]) or _ENGLISH.get(w[:3], w[:3]) for w in words]


def without_accents(text: str) -> str:
    letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return unicodedata.normalize("NFC", letters)
