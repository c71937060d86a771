"""Demand as a matrix, items down and stores across, becomes one row per pair."""

import numpy as np
import polars as pl

from crossdock_core.inputs.files.sheet import EXACT, LINE, Log, Sheet, is_total_label, simplified


def one_row_per_pair(sheet: Sheet, log: Log) -> Sheet | None:
    """Return a row for each pair, or None if the sheet does not look like a matrix after all."""
    names = {
        str(index): name.strip()
        for index, name in enumerate(sheet.header)
        if name or sheet.column(index).count()
    }
    if len(names) < 2 or sheet.cells.is_empty():
        return None
    named = (key for key, name in names.items() if simplified(name) in ("item", "itemid", "sku"))
    item = next(named, next(iter(names)))
    labels = sheet.cells[item].cast(pl.String).str.strip_chars(EXACT + " ")
    wordy = [key for key in names if key != item and _holds_words(sheet.cells[key])]
    stores = {key: name for key, name in names.items() if key not in (item, *wordy)}
    # Repeated items, or a single column of numbers beside one of words, make a misnamed list.
    if labels.n_unique() * 2 <= len(labels) or len(stores) <= bool(wordy):
        return None
    if wordy:
        log.note(f"columns not used: {', '.join(names[key] for key in wordy)}.")

    is_total = pl.Series([is_total_label(label) for label in labels])
    is_total[-1] |= not labels[-1]  # the line under the last item often has no label
    last = list(stores)[-1]
    totals = [
        key for key, name in stores.items() if is_total_label(name) or (key == last and not name)
    ]
    if not totals and not is_total.any() and _ends_in_sums(sheet.cells.select(stores.keys())):
        totals, is_total[-1] = [last], True
    columns = [key for key in stores if key not in totals]
    rows = sheet.cells.filter(~is_total).select(LINE, pl.col(columns).cast(pl.String), item=item)
    pairs = rows.unpivot(columns, index=[LINE, "item"]).filter(
        pl.col("value").str.strip_chars() != ""
    )
    left_out = ", without its totals" if totals or is_total.any() else ""
    log.note(f"read as a matrix of {rows.height} items and {len(columns)} stores{left_out}.")
    store = pl.col("variable").replace_strict(stores, return_dtype=pl.String)
    cells = pairs.sort(LINE, maintain_order=True).select(
        pl.format("{}, store {}", LINE, store).alias(LINE),
        pl.col("item").alias("0"),
        store.alias("1"),
        pl.col("value").alias("2"),
    )
    return Sheet(["item_id", "store_id", "annual_demand"], cells, sheet.is_plain_csv)


def _holds_words(cells: pl.Series) -> bool:
    filled = cells.cast(pl.String).str.strip_chars().replace("", None).drop_nulls()
    return len(filled) > 0 and filled.str.contains(r"^\p{L}").all()


def _ends_in_sums(cells: pl.DataFrame) -> bool:
    """Say whether the last row and the last column add up the others, whatever they are called."""
    digits = pl.all().cast(pl.String).str.strip_chars(EXACT + " ")
    numbers = cells.select(digits.cast(pl.Float64, strict=False).fill_null(0)).to_numpy()
    return (
        min(numbers.shape) > 2
        and numbers[-1, -1] > 0
        and all(np.allclose(side[:-1].sum(axis=0), side[-1]) for side in (numbers, numbers.T))
    )
