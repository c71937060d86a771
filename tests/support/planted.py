"""Problems to plant in a chain's tables on one night, each with the words that must report it."""

from datetime import timedelta

import polars as pl

ITEM, STORE, DATE, QUANTITY = map(pl.col, ("item_id", "store_id", "sale_date", "quantity"))


def problems(tables, today, item, store, warehouse):
    """{name: (changed tables, words)}. The sales reach to the day before `today`."""
    sales, items, stock, suppliers = (tables[n] for n in ("sales", "items", "stock", "suppliers"))
    is_yesterday, is_item = today - timedelta(1) == DATE, item == ITEM
    is_shelf = is_item & (pl.col("location_id") == store)
    supplier = items.filter(is_item)["supplier_id"][0]

    def scaled(rows, column, where, factor):
        return rows.with_columns(pl.when(where).then(pl.col(column) * factor).otherwise(column))

    lately = today - timedelta(7) <= DATE
    best = sales.filter(lately).group_by("item_id").agg(QUANTITY.sum()).top_k(3, by="quantity")
    renamed = pl.when(lately & ITEM.is_in(best["item_id"].to_list())).then("NEW" + ITEM)
    overdue = {"location_id": [warehouse], "item_id": item, "quantity": 600.0}
    return {
        "a dead feed": ({"sales": sales.filter(~is_yesterday)}, "sales"),
        "a silent store": ({"sales": sales.filter(~(lately & (store == STORE)))}, store),
        "a day loaded twice": ({"sales": pl.concat([sales, sales.filter(is_yesterday)])}, "twice"),
        "a barcode as a quantity": (
            {"sales": scaled(sales, "quantity", is_yesterday & is_item, 1e5)},
            "sales",
        ),
        "sales under unknown ids": (
            {"sales": sales.with_columns(renamed.otherwise(ITEM).alias("item_id"))},
            "NEW",
        ),
        "a wild count": (
            {
                "stock": stock.with_columns(
                    on_hand=pl.when(is_shelf).then(90_000).otherwise("on_hand")
                )
            },
            "stock.on_hand",
        ),
        "an overdue purchase": (
            {"open_orders": pl.DataFrame(overdue | {"due_date": today - timedelta(5)})},
            "open_orders",
        ),
        "a slipped price": ({"items": scaled(items, "unit_cost", is_item, 100)}, "unit_cost"),
        "a slipped lead time": (
            {"suppliers": scaled(suppliers, "lead_days", pl.col("supplier_id") == supplier, 10)},
            "lead_days",
        ),
        "a pack of nothing": ({"items": scaled(items, "pack_size", is_item, 0)}, "held group"),
    }


def rank(to_do, words):
    """The place on the list, from 1, of the first entry with these words."""
    texts = (" ".join(map(str, row)) for row in to_do["what", "example", "message"].rows())
    return next((place for place, text in enumerate(texts, start=1) if words in text), None)
