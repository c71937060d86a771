"""Other programs' exports are read with no flag, tomorrow's too, or one question is asked."""

import os
from datetime import date

import numpy as np
import polars as pl
import pytest

from crossdock_core import CrossdockError
from crossdock_core.inputs.exports.recognise import recognise
from crossdock_core.inputs.exports.starter import settings_text, starter_tables
from crossdock_core.inputs.files.read import read_files
from crossdock_core.inputs.settings import Settings, load_settings
from crossdock_core.report.export import write_folder
from support.chains import day

PRICES = {f"T{n}": 1.25 + 0.6 * n for n in range(9)}
RNG = np.random.default_rng(0)
LINES = [
    (day(n), store, item, int(RNG.poisson(2) + 1))
    for n in range(-35, 0)
    for store in ("Quay", "Park")
    for item in PRICES
]
QUAY = [line for line in LINES if line[1] == "Quay"]
PLAIN = "Date,Store,Item,Qty"


def totals(lines):
    rows = pl.DataFrame(lines, ["day", "store_id", "item_id", "quantity"], orient="row")
    return sorted(rows.group_by("store_id", "item_id").agg(pl.sum("quantity")).rows())


class Start:
    def __init__(self, folder):
        self.exports, self.folder = folder / "exports", folder / "start"
        self.exports.mkdir()

    def write(self, header, rows, name="till.csv", separator=","):
        lines = [header, *(separator.join(map(str, row)) for row in rows)]
        (self.exports / name).write_text("\n".join(lines) + "\n")
        return self

    def start(self, **columns):
        export = recognise([self.exports], Settings(), columns, None)
        write_folder(starter_tables(export)[0], self.folder, "csv")
        (self.folder / "crossdock.toml").write_text(settings_text(export, self.folder))
        self.said = "\n".join(
            [*export.skipped, *(c for r in export.readings.values() for c in r.cautions)]
        )
        return self.load()

    def load(self):
        return read_files([self.folder], load_settings(self.folder)).frames

    def sold(self, **columns):
        return totals(
            self.start(**columns)["sales"]["sale_date", "store_id", "item_id", "quantity"].rows()
        )


@pytest.fixture
def user(tmp_path):
    return Start(tmp_path)


def with_totals(n, day, store, item, units):
    return (
        f"R{n // 3}",
        f"{day:%d.%m.%Y}",
        item,
        store,
        f"{PRICES[item]:.2f}",
        units,
        f"{units * PRICES[item]:.2f}",
    )


LAYOUTS = {
    "meaningless headers": ("a,b,c,d", LINES, ""),
    "a price and a total": (
        "a,b,c,d,e,f,g",
        [with_totals(n, *line) for n, line in enumerate(LINES)],
        "",
    ),
    "turkish": ("Tarih,Şube,Ürün,Adet", LINES, ""),
    "japanese": (
        "日付,店舗,商品コード,数量",
        [(f"{d.year}年{d.month}月{d.day}日", *rest) for d, *rest in LINES],
        "",
    ),
    "spanish months": (
        "Fecha,Tienda,Producto,Cantidad",
        [
            (f"{d.day} de {'enero' if d.month == 1 else 'diciembre'} de {d.year}", *rest)
            for d, *rest in LINES
        ],
        "",
    ),
    "statuses": (
        PLAIN + ",State",
        [(*line, state) for line in LINES for state in ("Paid", "Quotation", "Cancelled by buyer")],
        "Quotation",
    ),
    "a void flag": (
        PLAIN + ",Voided",
        [(*line, flag) for line in LINES for flag in ("true", "false")],
        "Voided",
    ),
    "issues below zero": (
        PLAIN,
        [(*line[:3], -line[3]) for line in LINES] + [(day(-9), "Quay", "T1", 500)],
        "negative",
    ),
    "two spellings": (
        PLAIN,
        [(d, s.upper() if d.weekday() == 2 else s, i, q) for d, s, i, q in LINES],
        "'QUAY' is 'Quay'",
    ),
    "postage": (PLAIN, [*LINES, *[(day(-3), "Quay", "", 1)] * 3], "no Item"),
    "grouped by day": (
        PLAIN,
        [("" if n % 18 else d, *rest) for n, (d, *rest) in enumerate(LINES)],
        "row above",
    ),
    "a date in three": (
        "Year,Month,Day,Shop,SKU,Units",
        [(d.year, d.month, d.day, *rest) for d, *rest in LINES],
        "",
    ),
    "a header twice": (
        PLAIN + ",Qty",
        [(*line, "" if n % 40 else 1) for n, line in enumerate(LINES)],
        "",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_sales_and_says_what_changes_their_meaning(user, name):
    header, rows, caution = LAYOUTS[name]
    assert user.write(header, rows).sold() == totals(LINES)
    assert caution in user.said


def test_items_across_leave_out_the_calendar_and_the_sum(user):
    days = {d: [q for on, _, _, q in QUAY if on == d] for d, *_ in QUAY}
    rows = [(d, *units, sum(units), d.month, f"{d:%A}") for d, units in days.items()]
    user.write(",".join(["Date", *PRICES, "Sales", "Month", "Weekday"]), rows)
    assert [row[1:] for row in user.sold()] == [row[1:] for row in totals(QUAY)]


def test_weeks_in_two_columns_and_months_over_two_figures_are_totals(user):
    weeks = [(2025, 51, "A", 7), (2025, 52, "A", 14), (2026, 1, "A", 21), (2026, 1, "B", 1)]
    rows = user.write("Jahr,KW,Artikel,Menge", weeks).start()["sales"]
    assert rows["sale_date", "days"].row(2) == (date(2025, 12, 29), 7)
    header = ",Nov 2025,,Dez 2025,\nArtikel,Umsatz,Menge,Umsatz,Menge"
    rows = user.write(header, [("A", 9.5, 30, 8.5, 62), ("B", 1.5, 3, 2.5, 4)]).start()["sales"]
    assert rows.filter(item_id="A")["quantity", "days"].rows() == [(30, 30), (62, 31)]


def test_sizes_are_items_and_a_wild_price_sets_no_cost(user):
    rows = [(d, "Tea", item, q, PRICES[item]) for d, _, item, q in QUAY] + [
        (day(-2), "Cup", "", 1, 5012345678)
    ]
    items = user.write("Date,Item,Size,Qty,Price", rows).start()["items"]
    assert items.height == 10 and items["unit_cost"].max() < 100 and "Cup has a wild" in user.said


def test_where_nothing_stands_out_one_question_names_the_candidates(user):
    user.write("a,b,c,d", [line for line in LINES if line[2] in ("T1", "T2")])
    with pytest.raises(CrossdockError, match=r"--item-column with one of: .*c \(T1, T2\)") as asked:
        user.start()
    assert "b (Quay, Park)" in str(asked.value)
    assert len(user.sold(item_id="c")) == 4


def test_stock_prices_and_purchases_join_the_sales_today_and_tomorrow(user):
    def export(today, cost):
        lines = [(f"{d + (today - day(0)):%d/%m/%Y}", *rest) for d, *rest in LINES]
        if today > day(0):  # one day's dates cannot settle their order
            lines = lines[-18:]
        user.write(PLAIN, lines, f"till_{today}.csv")
        stock = [
            ("t1", "Quay", 5),
            ("t1", "Quay", 2),
            ("T2", "Park", "not listed"),
            ("T2", "Depot", cost),
        ]
        user.write("Art.,Lager,Bestand", stock, f"bestand_{today}.csv")
        os.utime(user.exports / f"bestand_{today}.csv", (cost, cost))
        user.write(
            "Code;EK;VK",
            [(item, f"{cost},5", 99) for item in PRICES] + [("X", 1, 2)],
            "liste.csv",
            ";",
        )
        orders = [("PO7", "T3", 50, 20, day(3), "Open"), ("PO6", "T4", 9, 0, day(-1), "Cancelled")]
        user.write("Order,SKU,Ordered,Received,Expected,Status", orders, "po.csv")

    export(day(0), 10)
    user.write("Name,Phone", [("a", 1)], "staff.csv").start()
    assert "staff.csv: has no stock" in user.said and "Depot has no sales" in user.said
    export(day(1), 20)
    tables = user.load()
    assert tables["sales"]["sale_date"].max() == day(0)
    assert tables["items"]["unit_cost", "unit_price"].unique().rows() == [(20.5, 99)]
    assert tables["warehouses"]["warehouse_id"].to_list() == ["Depot"]
    assert tables["stock"].drop_nulls()["location_id", "item_id", "on_hand", "as_of"].rows() == [
        ("Quay", "T1", 7, day(1)),
        ("Depot", "T2", 20, day(1)),
    ]
    assert tables["open_orders"]["location_id", "item_id", "quantity"].rows() == [
        ("Depot", "T3", 30)
    ]
    with pytest.raises(CrossdockError, match="only updates items"):
        read_files([user.exports / "liste.csv"], load_settings(user.folder))


def test_a_named_file_may_have_a_date_in_its_name(user):
    for n in (1, 2):
        user.write(
            "item_id,store_id,sale_date,quantity", [("A", "S", day(n), n)], f"sales_{day(n)}.csv"
        )
    assert read_files(sorted(user.exports.iterdir()), Settings()).frames["sales"].height == 2


def test_a_customer_is_no_cost_and_neither_is_a_stock_lines_value(user):
    user.write(PLAIN, LINES, "customer orders.csv")
    user.write("SKU,Due,Qty", [("T1", day(n), 5) for n in range(1, 700)], "purchases.csv")
    tables = user.write(
        "SKU,Stock,X,Y", [("T1", 9, 27.5, 40.5), ("T2", 3, 6.5, 9.5)], "stock.csv"
    ).start()
    assert tables["sales"].height == len(LINES) and set(tables["items"]["unit_cost"]) == {10}


def test_the_spelling_of_a_store_never_renames_an_item(user):
    renamed = {"Quay": "1", "Park": "2", "T0": "001"}
    user.write(PLAIN, [(d, renamed[s], renamed.get(i, i), q) for d, s, i, q in LINES])
    rows = [(store, renamed.get(item, item), 5) for store in ("001", "002") for item in PRICES]
    stock = user.write("Store,Item,On hand", rows, "stock.csv").start()["stock"]
    assert "001" in stock["item_id"] and "2" in stock["location_id"]
