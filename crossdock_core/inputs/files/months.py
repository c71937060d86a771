"""A date's words are brought to English, as `strptime` knows no other months."""

import re
import unicodedata

_MONTHS = {
    "jan": "ene gen янв sty",
    "feb": "fev фев lut",
    "mar": "mrz mrt maa мар",
    "apr": "avr abr апр kwi",
    "may": "mai mag mei maj май мая",
    "jun": "juin giu июн cze",
    "jul": "juil lug июл lip",
    "aug": "aou ago авг sie agu",
    "sep": "set сен wrz",
    "oct": "okt out ott окт paz",
    "nov": "ноя lis",
    "dec": "dez dic дек gru",
}
_ENGLISH = {
    unicodedata.normalize("NFKD", start).replace("\u0306", ""): month
    for month, starts in _MONTHS.items()
    for start in starts.split()
}
_FILLERS = ("de", "del", "of", "\u0433", "года", "年", "月", "日", "년", "월", "일")


def date_words(text: str) -> list[str]:
    """Give a date's numbers, and its words cut to three letters.

    >>> date_words("5 de Março de 2026"), date_words("Июнь 2025")
    (['5', 'mar', '2026'], ['jun', '2025'])
    """
    if not text.isascii():
        letters = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        text = unicodedata.normalize("NFC", letters)
    words = (word for word in re.findall(r"\d+|[^\W\d_]+", text.lower()) if word not in _FILLERS)
    return [w if w.isdigit() else _ENGLISH.get(w[:4]) or _ENGLISH.get(w[:3], w[:3]) for w in words]
