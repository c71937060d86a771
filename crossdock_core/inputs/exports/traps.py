"""Some things change what an export's rows mean. Each is named, and mapped where that is clear."""

import re

import polars as pl

from crossdock_core.inputs.exports.columns import BLANKS, MOSTLY, Column, follows
from crossdock_core.inputs.exports.reading import Reading
from crossdock_core.inputs.exports.words import plain
from crossdock_core.inputs.files.sheet import Sheet

# Words for a sale that never happened, and for one that was undone later.
_VOID = re.compile(
    r"\b(cancel+(ed|ad[oa]|ation)|void(ed)?|draft|quot(e|ation)|failed|rejected|declined|deleted|"
    r"storn\w+|entwurf|annul+\w+|anulad[oa]|brouillon|borrador|rascunho|geannuleerd|iptal\w*|"
    r"dibatalkan|huy|отмен\w+)\b|取消|취소|キャンセル"
)
_RETURN = re.compile(r"\W*(wc-)?(refund(ed)?|return(ed)?|devol\w+|возврат|退货)\W*")
_YES = ("true", "yes", "y", "1")
MOST_STATES, WILD = 15, 1000


def statuses(
    reading: Reading,
    sheet: Sheet,
    others: list[Column],
    quantity: Column | None,
    counts_as: str = "sold",
) -> None:
    """Leave out drafts and what was cancelled. Returns that are below zero net off, and stay."""
    for column in others:
        is_status = column.says("status")
        if column.distinct > MOST_STATES * (3 if is_status else 1):
            continue
        text = sheet.text(sheet.position(column.title))
        values = text.drop_nulls().unique().sort().to_list()
        undone = _undone(column, values, quantity.numbers if quantity else None)
        counted = [value for value in values if value not in undone]
        if undone and (counted or column.filled < 1):
            first = sheet.text(0)  # an order's status may stand on its first line only
            is_same_order = (first == first.shift()).filter(text.is_null())
            if len(is_same_order) and is_same_order.all() and counted:
                reading.fill_down(column.title)
            reading.leave_out(column.title, undone)
            reading.caution(
                f"Rows whose {column.title} is {' or '.join(undone)} are left out. These count: "
                f"{', '.join(counted) or 'the others'}."
            )
        elif is_status and len(values) > 1 and not (column.says("area") and len(values) > 6):
            reading.caution(
                f"Every {column.title} counts as {counts_as}: {', '.join(values)}. If some are "
                "not, list them under `unless`."
            )


def _undone(column: Column, values: list[str], units: pl.Series | None) -> list[str]:
    """Pick those of a column's `values` that mark a row as no sale."""
    if column.says("item", "name", "family", "other") and not column.says("status"):
        return []  # as in Draft beer
    if _VOID.search(plain(re.sub(r"^[Ii]s|_", " ", column.title))) and column.distinct <= 2:
        return [value for value in values if value.lower() in _YES]  # as under IsCancelled
    return [
        value
        for value in values
        if (_VOID.search(plain(value)) and (column.says("status") or len(value) < 20))
        or (
            _RETURN.fullmatch(plain(value))
            and (units is None or not (units.filter(column.text == value) < 0).any())
        )
    ]


def signs(reading: Reading, quantity: Column, others: list[Column]) -> None:
    """Take negative quantities for returns, or for the sales if most are negative."""
    if quantity.numbers is None or not (below := (is_below := quantity.numbers < 0).sum()):
        return
    share = int(below) / int((quantity.numbers != 0).sum())
    if share <= 0.5:
        reading.caution(
            f"{share:.1%} of {quantity.title} is negative, and counts as returns. If those rows "
            "are the sales, set negative = true."
        )
        return
    reading.keys["negative"] = True
    kinds = [
        f" They are those whose {c.title} is "
        f"{', '.join(c.text.filter(is_below).drop_nulls().unique().sort())}: keep only sales with "
        "`where`."
        for c in others
        if c.distinct <= MOST_STATES
        and follows(is_below.fill_null(False).cast(pl.Int64).to_numpy(), c.codes) > MOSTLY
    ]
    reading.caution(
        f"Most of {quantity.title} is negative, so only those rows count, as "
        f"sales.{''.join(kinds[:1])}"
    )


def variations(reading: Reading, item: Column, others: list[Column]) -> None:
    """Tell apart the sizes and colours of an item that has no code, and name mixed units."""
    for column in (c for c in others if c.says("variation", "unit") and not c.is_numeric):
        pairs = pl.DataFrame({"item": item.text, "kind": column.text}).unique()
        if pairs.height == pairs["item"].n_unique() or column.says("store", "other"):
            continue
        if column.says("variation") and not item.says("id"):
            reading.columns["item_id"] += f" + {column.title}"
            reading.caution(f"Each {column.with_examples} is an item of its own.")
        else:
            reading.caution(
                f"Some items have more than one {column.with_examples}, and their "
                "quantities are added up. To part them, write "
                f'item_id = "{item.title} + {column.title}".'
            )


def gaps(reading: Reading, sheet: Sheet, needed: list[Column]) -> None:
    """Leave out rows that lack what is needed, as tips, postage and fees do."""
    for column in needed:
        text = sheet.text(sheet.position(column.title)).fill_null("")
        blanks = text.filter(text.is_in(BLANKS))
        if len(blanks) and column.title not in reading.keys.get("fill_down", ()):
            reading.leave_out(column.title, blanks.unique().sort().to_list())
            reading.caution(f"Rows with no {column.title} are left out: {len(blanks):,}.")


def spellings(reading: Reading, ids: pl.Series, noun: str) -> None:
    """Take ids that differ only in case or spacing for the most frequent of them."""
    counts = ids.alias("id").value_counts().sort("count", "id", descending=True)
    alike = pl.col("id").str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+", " ")
    rare = counts.select("id", usual=pl.first("id").over(alike)).filter(
        pl.col("id") != pl.col("usual")
    )
    if rare.height:
        reading.keys.setdefault("spellings", {}).update(rare.rows())
        some = "; ".join(f"{odd!r} is {usual!r}" for odd, usual in rare.head(3).rows())
        reading.caution(f"{noun} in two spellings count as one ({rare.height:,}): {some}.")


def wild_quantities(reading: Reading, sales: pl.DataFrame) -> None:
    usual = max(sales["quantity"].abs().quantile(0.9, "lower") or 0, 1)
    wild = sales.filter(pl.col("quantity").abs() > WILD * usual).head(3)
    for item_id, day, units in wild["item_id", "sale_date", "quantity"].rows():
        reading.caution(f"{item_id} has a wild quantity on {day}, {units:,.0f}. Check it.")


def without_wild_prices(items: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    for name in (name for name in ("unit_cost", "unit_price") if name in items):
        is_wild = pl.col(name) > WILD * pl.col(name).quantile(0.75, "lower")
        for item_id, value in items.filter(is_wild)["item_id", name].head(5).rows():
            reading.caution(f"{item_id} has a wild {name}, {value:,.2f}, which is not used.")
        items = items.with_columns(pl.when(~is_wild).then(name))
    return items
