"""Demand as a matrix, items down and stores across, becomes one row per pair."""

import re

import numpy as np
import polars as pl

from crossdock_core.inputs.files.sheet import EXACT, LINE, Log, Sheet, simplified

_TOTAL = re.compile(r"(grand|row|column)?(totals?|sum)(demand|result)?|di|dj|σ|summe|gesamt")


def unpivoted(sheet: Sheet, log: Log) -> Sheet | None:
    """None if the sheet does not look like a matrix after all."""
    used = [i for i, name in enumerate(sheet.header) if name or sheet.cells[str(i)].count()]
    if len(used) < 2 or sheet.cells.is_empty():
        return None
    labels = sheet.cells[str(used[0])].cast(pl.String).str.strip_chars(EXACT + " ")
    stores = {str(index): sheet.header[index].strip() for index in used[1:]}
    first = sheet.cells[str(used[1])].cast(pl.String).drop_nulls()
    if labels.n_unique() * 2 <= len(labels) or first.str.contains(r"^\s*[A-Za-z]").all():
        return None

    is_total = pl.Series([_is_total(label) for label in labels])
    is_total[-1] |= not labels[-1]  # the line under the last item often has no label
    last = str(used[-1])
    totals = [key for key, name in stores.items() if _is_total(name) or (key == last and not name)]
    if not totals and not is_total.any() and _ends_in_sums(sheet.cells.select(stores.keys())):
        totals, is_total[-1] = [last], True
    columns = [key for key in stores if key not in totals]
    rows = sheet.cells.filter(~is_total).select(
        LINE, pl.col(columns).cast(pl.String), item=pl.col(str(used[0]))
    )
    pairs = rows.unpivot(columns, index=[LINE, "item"]).filter(
        pl.col("value").str.strip_chars() != ""
    )
    left_out = ", without its totals" if totals or is_total.any() else ""
    log.note(f"read as a matrix of {rows.height} items and {len(columns)} stores{left_out}.")
    store = pl.col("variable").replace_strict(stores, return_dtype=pl.String)
    cells = pairs.sort(LINE, maintain_order=True).select(
        LINE, pl.col("item").alias("0"), store.alias("1"), pl.col("value").alias("2")
    )
    return Sheet(["item_id", "store_id", "annual_demand"], cells, sheet.is_plain_csv)


def _is_total(label: str | None) -> bool:
    """A word for it, or the paper's symbols D_i. and D_.j, which the ids DI and DJ are not."""
    simple = simplified(label or "")
    return bool(_TOTAL.fullmatch(simple)) and not (
        simple in ("di", "dj") and (label or "").isupper()
    )


def _ends_in_sums(cells: pl.DataFrame) -> bool:
    """Whether the last row and the last column add up the others, whatever they are called."""
    digits = pl.all().cast(pl.String).str.strip_chars(EXACT + " ")
    numbers = cells.select(digits.cast(pl.Float64, strict=False).fill_null(0)).to_numpy()
    return (
        min(numbers.shape) > 2
        and numbers[-1, -1] > 0
        and all(np.allclose(side[:-1].sum(axis=0), side[-1]) for side in (numbers, numbers.T))
    )
