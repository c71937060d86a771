"""Each input table is defined only here. Readers, checks, templates and the manual follow it."""

import pandera.polars as pa
import polars as pl

from crossdock_core.dates import is_timezone
from crossdock_core.inputs.schema import between, column, readable_by, row_check, table
from crossdock_core.model.common import LONGEST_CYCLE_DAYS
from crossdock_core.model.weekdays import parse_weekdays

MOST_UNITS = 1e9
MOST_MONEY = 1e15
MOST_LEAD_DAYS = 730
MOST_PERIOD = 366


def _id(meaning: str) -> pa.Column:
    return column("text", meaning, required=True)


def _number(
    meaning: str, low: float = 0, high: float = MOST_MONEY, required: bool = False
) -> pa.Column:
    return column("number", meaning, between(low, high), required=required)


def _days(meaning: str, low: int = 0, high: int = MOST_LEAD_DAYS) -> pa.Column:
    return column("integer", meaning, between(low, high, whole=True))


def _weekdays(meaning: str) -> pa.Column:
    remedy = "Write weekdays as Mon,Thu or Mon-Fri."
    return column("text", meaning, readable_by(parse_weekdays, remedy))


def _in_order(first: str, last: str) -> pa.Check:
    return row_check(
        last, pl.col(first) <= pl.col(last), f"Is less than {first}. Correct one of them."
    )


_FIRST_DAY = column("date", "The first day", required=True)
_LAST_DAY = column("date", "The last day", required=True)
_HOLDING_COST = _number("Cost of holding one unit for a year")
_HOLDING_RATE = _number("The same as a share of `unit_cost`, such as 0.25. The two add up")
_ACTIVE = column("boolean", "False keeps it out of every plan. Default: true")
_ASSUMED = column(
    "text", "Values that are guesses, as `order_cost=40`. Plans warn until they change"
)
_NAME = column("text", "Shown beside its id")
_ITEM, _STORE, _LOCATION = _id("An item"), _id("A store"), _id("A store or a warehouse")

WAREHOUSES = table(
    "warehouses",
    "The cross-docks.",
    key=("warehouse_id",),
    one_of=("holding_cost", "holding_rate"),
    warehouse_id=_id("Must differ from every `store_id`"),
    holding_cost=_HOLDING_COST,
    holding_rate=_HOLDING_RATE,
    timezone=column(
        "text",
        "Such as `America/Chicago`. Default: the `timezone` setting",
        readable_by(is_timezone, "Use a name such as America/Chicago."),
    ),
    daily_capacity=_number("The most `volume` that it ships in a day", 1e-6),
    assumed=_ASSUMED,
)
STORES = table(
    "stores",
    "Each is served by one warehouse.",
    key=("store_id",),
    one_of=("holding_cost", "holding_rate"),
    store_id=_STORE,
    warehouse_id=column("text", "Its warehouse. Needed when there are several"),
    region=column("text", "Used by `--by region`"),
    order_cost=_number("Cost of one delivery, whatever it carries", required=True),
    holding_cost=_HOLDING_COST,
    holding_rate=_HOLDING_RATE,
    lead_days=_days("Calendar days from warehouse to store. Default: 0"),
    delivery_days=_weekdays("Weekdays of arrival: `Mon,Thu`, `Mon-Fri`. Default: all"),
    opened_on=column("date", "Earlier days do not count as sales history"),
    active=_ACTIVE,
    like_store=column("text", "A store of the same warehouse, whose history a new store borrows"),
    truck_capacity=_number("The most `volume` that one delivery carries", 1e-6),
    assumed=_ASSUMED,
    count_cost=_number("Cost of counting one item on request"),
    name=_NAME,
)
ITEMS = table(
    "items",
    "Each row is also the terms of the item's usual supplier.",
    key=("item_id",),
    item_id=_ITEM,
    family=column("text", "Used by `--by family`"),
    supplier_id=column("text", "Default: a supplier of its own, named like the item"),
    order_cost=_number("Cost of having the item on a purchase", required=True),
    unit_cost=_number("The price paid, to which holding rates apply. Default: 0"),
    pack_size=_number("Units in a pack. Default: 1", 1e-6, MOST_UNITS),
    min_order_quantity=_number("Fewest units to purchase", high=MOST_UNITS),
    max_cycle_days=_days(
        "The greatest age that a schedule may let a unit reach",
        1,
        100 * LONGEST_CYCLE_DAYS,
    ),
    fill_rate=_number("Overrides the setting; 0 for none", high=0.9999),
    listed_on=column("date", "Earlier days do not count as sales history"),
    active=_ACTIVE,
    replaces=column("text", "An item whose history it inherits, and whose stock is sold first"),
    buy_until=column("date", "No purchase is placed after this day. Stock still goes out"),
    lost_sale_cost=_number("What one unit of unmet demand costs"),
    unit_price=_number("Without `lost_sale_cost`, that is this less `unit_cost`"),
    fleet=column("text", "Families of one fleet, such as `ambient`, ride on the same trucks"),
    volume=_number("Of one unit, in the measure of the capacities. Default: 1"),
    assumed=_ASSUMED,
    shelf_life_days=_days(
        "Days on which a unit can be sold, from its arrival at the warehouse on",
        1,
        100 * LONGEST_CYCLE_DAYS,
    ),
    lead_days=_days("Overrides its supplier's"),
    case_size=_number(
        "Units in which it is bought, a multiple of `pack_size`. Default: that", 1e-6, MOST_UNITS
    ),
    name=_NAME,
)
SUPPLIERS = table(
    "suppliers",
    "One that is not listed costs nothing and delivers at once.",
    key=("supplier_id",),
    supplier_id=_id("A supplier"),
    order_cost=_number("Cost of one purchase, on top of its items' costs. Default: 0"),
    lead_days=_days("Days from order to arrival. Default: 0"),
    delivery_days=_weekdays("Weekdays of arrival at the warehouse. Default: all"),
    min_order_value=_number("The least that one purchase may be worth, at the prices paid"),
    assumed=_ASSUMED,
    working_days=_weekdays("Lead times count only these, less its `closures`. Default: every day"),
    name=_NAME,
)
OFFERS = table(
    "offers",
    "Price breaks, dated prices and further suppliers.",
    named_by=("item_id", "supplier_id", "min_quantity", "start_date"),
    checks=(_in_order("start_date", "end_date"),),
    item_id=_ITEM,
    supplier_id=_id("A supplier"),
    unit_cost=_number("The price of every unit of the line", 1e-9, required=True),
    min_quantity=_number("Fewest units on the line. Default: the item's", high=MOST_UNITS),
    lead_days=_days("Default: the supplier's, or the item's if that is its supplier"),
    case_size=_number("Default: the item's", 1e-6, MOST_UNITS),
    weekly_capacity=_number("The most units ordered from Monday to Sunday", high=MOST_UNITS),
    start_date=column("date", "The first day of ordering"),
    end_date=column("date", "The last day of ordering"),
)
ITEM_CODES = table(
    "item_codes",
    "Their rows in `sales`, `stock`, `lots` and `open_orders` add to their item's own.",
    key=("code",),
    code=_id("Such as a barcode, or a six-pack's id"),
    item_id=_id("An item, or another code"),
    units=_number("How many of those are in one. Default: 1", 1e-6, MOST_UNITS),
)
DEMAND = table(
    "demand",
    "A steady rate, which wins over the pair's sales.",
    key=("item_id", "store_id"),
    item_id=_ITEM,
    store_id=_STORE,
    annual_demand=_number("Units a year", required=True),
)
SALES = table(
    "sales",
    "Rows of one pair and day add up.",
    named_by=("item_id", "store_id"),
    item_id=_ITEM,
    store_id=_STORE,
    sale_date=column("date", "The warehouse's local date", required=True),
    quantity=_number("Units; negative for returns", -1e12, 1e12, required=True),
    days=_days(
        "The row is a total over this many days from `sale_date`. Default: 1", 1, MOST_PERIOD
    ),
)
STOCK = table(
    "stock",
    "The latest count of each item at each location.",
    key=("location_id", "item_id"),
    location_id=_LOCATION,
    item_id=_ITEM,
    on_hand=_number("Units counted", -MOST_UNITS, MOST_UNITS, required=True),
    as_of=column(
        "date",
        "The count holds at the start of this day. A time from noon on means the next",
        required=True,
    ),
    counted_on=column(
        "date", "The last morning on which somebody checked it. Otherwise it is the books' figure"
    ),
)
LOTS = table(
    "lots",
    "The dates of part or all of a `stock` row, for items with a `shelf_life_days`.",
    named_by=("location_id", "item_id", "expires_on"),
    location_id=_LOCATION,
    item_id=_ITEM,
    expires_on=column("date", "The last day of sale", required=True),
    quantity=_number("Units", high=MOST_UNITS, required=True),
)
OPEN_ORDERS = table(
    "open_orders",
    "Goods on their way. Crossdock's own orders need no row.",
    named_by=("location_id", "item_id", "due_date"),
    location_id=_LOCATION,
    item_id=_ITEM,
    quantity=_number("Units on their way", high=MOST_UNITS, required=True),
    due_date=column("date", "Day of arrival", required=True),
    reference=column("text", "With our `order_id` or `erp_reference`, the row amends that line"),
    source_id=column("text", "The warehouse that this transfer has yet to leave"),
)
DELIVERIES = table(
    "deliveries",
    "Finished purchase lines, from which each supplier's record is learnt.",
    named_by=("supplier_id", "item_id", "order_date"),
    checks=(_in_order("order_date", "due_date"), _in_order("order_date", "received_on")),
    supplier_id=_id("A supplier"),
    item_id=_ITEM,
    order_date=column("date", "The day of the order", required=True),
    due_date=column("date", "The day that was promised", required=True),
    ordered_quantity=_number("Units", high=MOST_UNITS, required=True),
    received_on=column("date", "The day of arrival. Empty if nothing came"),
    received_quantity=_number("Units", high=MOST_UNITS, required=True),
)
CLOSURES = table(
    "closures",
    "Days on which a location or a supplier is shut.",
    named_by=("closed_date", "location_id", "supplier_id"),
    one_of=("location_id", "supplier_id"),
    closed_date=column("date", "A day with no deliveries", required=True),
    location_id=column("text", "A store or a warehouse"),
    supplier_id=column("text", "A supplier"),
    no_sales=column("boolean", "True if the store is shut to customers too"),
)
STOCKOUTS = table(
    "stockouts",
    "The shelf was empty for all or part of these days, so their sales are only a floor.",
    named_by=("item_id", "store_id", "start_date"),
    checks=(_in_order("start_date", "end_date"),),
    item_id=_ITEM,
    store_id=_STORE,
    start_date=_FIRST_DAY,
    end_date=_LAST_DAY,
)
PROMOTIONS = table(
    "promotions",
    "Past and planned.",
    named_by=("item_id", "store_id", "start_date"),
    checks=(_in_order("start_date", "end_date"),),
    item_id=_ITEM,
    start_date=_FIRST_DAY,
    end_date=_LAST_DAY,
    store_id=column("text", "Default: every store"),
    uplift=_number("Sales as a multiple of the usual, such as 2.5. Default: learnt", 0.01, 1000),
)
EVENTS = table(
    "events",
    "Holidays and the like, past and coming.",
    named_by=("event_date", "name"),
    event_date=column("date", "Its day", required=True),
    name=_id("Days of one name behave alike"),
)
FORECASTS = table(
    "forecasts",
    "Your own forecast, which wins on the days that it covers.",
    key=("item_id", "store_id", "start_date"),
    item_id=_ITEM,
    store_id=_STORE,
    start_date=_FIRST_DAY,
    quantity=_number("Units", high=MOST_UNITS, required=True),
    days=_days("The row is a total over this many days. Default: 1", 1, MOST_PERIOD),
)
ASSORTMENT = table(
    "assortment",
    "One pair's dates and limits. A pair needs no row.",
    key=("item_id", "store_id"),
    checks=(_in_order("listed_on", "delisted_on"), _in_order("min_stock", "max_stock")),
    item_id=_ITEM,
    store_id=_STORE,
    listed_on=column("date", "The first day on sale"),
    delisted_on=column("date", "The last day on sale"),
    min_stock=_number("Units to keep on display", high=MOST_UNITS),
    max_stock=_number("Units that the shelf holds", high=MOST_UNITS),
)

# Read a batch of items at a time.
PAIR_TABLES = (
    DEMAND,
    SALES,
    STOCK,
    OPEN_ORDERS,
    STOCKOUTS,
    PROMOTIONS,
    FORECASTS,
    ASSORTMENT,
    LOTS,
)
_MASTER_TABLES = (WAREHOUSES, STORES, ITEMS, SUPPLIERS)
SMALL_TABLES = (*_MASTER_TABLES, CLOSURES, EVENTS, OFFERS, ITEM_CODES)
TABLES = {
    t.name: t
    for t in (*_MASTER_TABLES, *PAIR_TABLES, CLOSURES, EVENTS, DELIVERIES, OFFERS, ITEM_CODES)
}
