"""Reads a large input with one row per item, each column packed into a single value.

Both Postgres and the Arrow driver spend more on a row than on its contents, so this takes about
half the time of a plain select.
"""

from collections.abc import Callable

import numpy as np
import polars as pl

_SEPARATOR = "\x1f"
_POSTGRES_EPOCH_DAYS = 10_957  # 2000-01-01
_PACKERS: dict[type, str] = {
    pl.String: f"string_agg({{}}, chr({ord(_SEPARATOR)}))",
    pl.Float64: "string_agg(float8send({}), '')",
    pl.Date: "string_agg(date_send({}), '')",
}


def select_by_item(
    select: Callable[[str], pl.DataFrame], rows: str, schema: pl.Schema
) -> pl.DataFrame:
    """The same as `select * from rows`, in some order."""
    others = {name: dtype for name, dtype in schema.items() if name != "item_id"}
    packed = (f"{_PACKERS[type(dtype)].format(name)} as {name}" for name, dtype in others.items())
    items = select(f"select item_id, count(*), {', '.join(packed)} from {rows} group by item_id")
    counts = items["count"].to_numpy()
    columns = [_unpacked(items[name].drop_nulls(), dtype) for name, dtype in others.items()]
    # A null shortens a column and a separator in an id lengthens it. Either is rare.
    if any(len(column) != counts.sum() for column in columns):
        return select(f"select * from {rows}")
    item_ids = items["item_id"].gather(np.repeat(np.arange(items.height), counts))
    return pl.DataFrame([item_ids, *columns]).select(schema.names())


def _unpacked(packed: pl.Series, dtype: pl.DataType) -> pl.Series:
    if dtype == pl.String:
        return packed.str.split(_SEPARATOR).explode()
    content = b"".join(packed)
    if dtype == pl.Float64:
        return pl.Series(packed.name, np.frombuffer(content, ">f8").astype(np.float64))
    return pl.Series(packed.name, np.frombuffer(content, ">i4") + _POSTGRES_EPOCH_DAYS).cast(
        pl.Date
    )
