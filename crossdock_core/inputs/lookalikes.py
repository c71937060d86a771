"""A lookalike is an id that a program has changed: 00123 to 123 or 123.0, or to another case."""

import polars as pl

from crossdock_core.findings import combine, found, number

LARGE_SHARE = 0.1  # of the units of a family at a warehouse; more than this holds its groups


def meant(column: str, known: pl.Series) -> pl.Expr:
    """Give the known id that each id in `column` looks like, or null."""

    def plain(ids: pl.Expr) -> pl.Expr:
        digits = ids.str.to_lowercase().str.replace(r"[.,]0+\s*$", "")
        return digits.str.replace_all(r"[\s,'’]", "").str.replace(r"^0+(.)", "$1")

    ids = (
        known.sort()
        .to_frame("id")
        .select(plain=plain(pl.col("id")), id="id")
        .unique("plain", keep="first")
    )
    return plain(pl.col(column)).replace_strict(*ids, default=None, return_dtype=pl.String)


def hint(column: str, known: pl.Series) -> pl.Expr:
    return pl.format(" It looks like '{}'.", meant(column, known)).fill_null("")


def lost_units(
    rows: pl.DataFrame, table: str, amount: str, items: pl.DataFrame, stores: pl.DataFrame
) -> pl.DataFrame:
    """Return findings on the `rows` of sales or demand that are set aside for a lookalike id."""

    def resolved(column: str, known: pl.Series) -> pl.Expr:
        return (
            pl.when(pl.col(column).is_in(known.implode()))
            .then(column)
            .otherwise(meant(column, known))
        )

    units = pl.col(amount).filter(pl.col(amount).is_finite()).clip(0).sum()
    is_item_lost = pl.col("item_id") != pl.col("item_meant")
    is_lost = is_item_lost | (pl.col("store_id") != pl.col("store_meant"))
    share = ((pl.col("units") * is_lost).sum() / pl.sum("units")).over("warehouse", "family")
    pairs = (
        rows.group_by("item_id", "store_id")
        .agg(units=units)
        .with_columns(
            item_meant=resolved("item_id", items["item_id"]),
            store_meant=resolved("store_id", stores["store_id"]),
        )
        .join(items.filter("active").select("family", item_meant="item_id"), on="item_meant")
        .join(stores.filter("active").select("warehouse", store_meant="store_id"), on="store_meant")
        .with_columns(share=share.fill_nan(0))
        .filter(is_lost)
    )
    parts = []
    for column, listed, lost in (
        ("item_id", "items", is_item_lost),
        ("store_id", "stores", ~is_item_lost),
    ):
        message = pl.format(
            f"Is not in {listed}, but '{{}}' is. Such rows are set aside, with {{}}% of their "
            "family's units. Write the ids alike: a program may have read them as numbers.",
            column.replace("id", "meant"),
            number(100 * pl.col("share"), 0),
        )
        is_large = pl.col("share") > LARGE_SHARE
        some = pairs.filter(lost)
        parts.append(
            found(some, "error", table, column, message, ["item_id", "store_id"]).with_columns(
                severity=some.select(
                    pl.when(is_large).then(pl.lit("error")).otherwise(pl.lit("warning"))
                ).to_series(),
                item_id=some["item_meant"],
                location_id=some["store_meant"],
            )
        )
    return combine(parts)
