"""Every frame that passes between rooms is declared here, with the unit of each column.

The input tables are declared in `inputs/tables.py`. Inside the pipeline, `item` and `location`
numbers stand in for their ids. `tests/test_frames.py` holds the stages to these declarations.
"""

from functools import cached_property

import polars as pl

ID = TEXT = pl.String()
NUMBER = pl.Int64()  # a row of `MasterData` or `Grouping`, counted from 0; it lasts for one run
FLAG = pl.Boolean()
DATE = pl.Date()
DAYS = COUNT = PACKS = pl.Int64()
EPOCH_DAY, SHORT_EPOCH_DAY = pl.Int64(), pl.Int32()  # days since 1970
FIXED_POINT = pl.Int64()  # units times `FIXED_PER_UNIT`
UNITS = SQUARE_UNITS = UNITS_A_YEAR = VOLUME = RATIO = YEARS = REAL_DAYS = pl.Float64()
MONEY = MONEY_A_YEAR = MONEY_A_UNIT_YEAR = pl.Float64()


class Frame(pl.Schema):
    """A frame's columns and their types."""

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Keep exactly these columns of `rows`, in this order."""
        return rows[self.names()]

    def empty(self) -> pl.DataFrame:
        return self._no_rows.clear()

    @cached_property
    def _no_rows(self) -> pl.DataFrame:
        return self.to_frame()


def _frame(*first: Frame, **columns: pl.DataType) -> Frame:
    return Frame({name: unit for part in (*first, columns) for name, unit in part.items()})


_PAIR = _frame(item=NUMBER, location=NUMBER)  # stores are numbered first, and then warehouses

# What is wrong or doubtful in the data. Users see the first six columns.
FINDINGS = _frame(
    severity=TEXT,
    group_id=ID,
    table_name=TEXT,
    row_key=TEXT,
    column_name=TEXT,
    message=TEXT,
    item_id=ID,  # this and the next two decide which groups an error holds
    location_id=ID,
    supplier_id=ID,
    rule=TEXT,
)

# ---- From inputs/ and demand/

# The terms on which the items that have offers can be bought, from the `first` day to the `last`.
OFFERS = _frame(
    item=NUMBER,
    supplier=NUMBER,
    unit_cost=MONEY,
    min_quantity=UNITS,
    case_size=UNITS,
    weekly_capacity=UNITS,
    first=EPOCH_DAY,
    last=EPOCH_DAY,
    is_own=FLAG,  # the item's own row
    is_last_resort=FLAG,  # as that row has no price
)
# Days of a pair, from `start` up to but not including `end`.
SPANS = _frame(_PAIR, start=EPOCH_DAY, end=EPOCH_DAY)
NET_SALES = _frame(_PAIR, quantity=UNITS, start=EPOCH_DAY, end=EPOCH_DAY)
# How fast each pair sells.
RATES = _frame(
    _PAIR,
    annual_demand=UNITS_A_YEAR,  # the paper's D_ij
    annual_level=UNITS_A_YEAR,  # of ordinary days, as forecast
    dispersion=RATIO,  # variance / mean of a day's sales in the window
    sales_days=REAL_DAYS,  # how many days that mean rests on
    is_stated=FLAG,  # it has a `demand` row
    has_sales=FLAG,
    learnt_as=NUMBER,  # the learner's number for the pair whose patterns it follows
)
DAILY_FORECASTS = _frame(item_id=ID, store_id=ID, date=DATE, quantity=UNITS)

# ---- From schedule/. A `Plan` has the totals until it is scheduled, and the PLAN columns after.

# Every set of stores with every set of items, whether it has demand or not.
GROUPS = _frame(
    group=NUMBER,
    group_id=ID,
    warehouse=NUMBER,
    warehouse_id=ID,
    family=TEXT,
    region=TEXT,
    store_set=NUMBER,
    item_set=NUMBER,
    plan_date=DATE,
    fleet=TEXT,
    fleet_id=ID,  # the same for groups on the same trucks
    is_levelled=FLAG,
    shared_stock=NUMBER,  # the same for groups that draw on the same stock at a warehouse
    shared_schedule=NUMBER,  # the same for groups that share stock, trucks or a levelled dock
)
GROUP_TOTALS = _frame(
    GROUPS,
    annual_demand=UNITS_A_YEAR,  # D
    inbound_cost=MONEY,  # A
    warehouse_holding=MONEY_A_YEAR,  # β
    delivery_cost=MONEY,  # A'
    store_holding=MONEY_A_YEAR,  # Δ
    max_cycle_days=DAYS,
    supplier_gap_days=DAYS,  # the shortest cycle that every supplier's weekdays allow
    store_gap_days=DAYS,
)
_MEMBER_TOTALS = _frame(
    group=NUMBER,
    group_id=ID,
    annual_demand=UNITS_A_YEAR,
    order_cost=MONEY,
    lead_days=DAYS,  # from the supplier, or to the store
    gap=DAYS,  # the shortest cycle that its weekdays allow
)
# What the choice among its offers says of a group item. All are null if it has none.
CHOICE = _frame(
    offer=NUMBER,  # null if the item's own row has won
    least_days=DAYS,  # the shortest cycle that reaches the offer's quantity
    most_days=DAYS,  # the longest that stays within its capacity, if it was chosen for that
    capacity_days=REAL_DAYS,  # the days of demand in a week's capacity
    overflow_cost=MONEY_A_YEAR,  # what the next supplier would charge more for all of it
    overflow_order_cost=MONEY,
    offers=TEXT,  # JSON: each that was weighed, as in `WEIGHED_OFFERS`
)
WEIGHED_OFFERS = _frame(
    supplier_id=ID,
    lead_days=DAYS,
    min_quantity=UNITS,
    unit_cost=MONEY,
    cycle_days=DAYS,
    purchase_cost=MONEY_A_YEAR,
    ordering_cost=MONEY_A_YEAR,
    holding_cost=MONEY_A_YEAR,
    risk_cost=MONEY_A_YEAR,
    verdict=TEXT,
)
ITEM_TOTALS = _frame(
    _MEMBER_TOTALS,
    _PAIR,  # the item at its warehouse
    item_id=ID,
    annual_level=UNITS_A_YEAR,
    supplier=NUMBER,
    supplier_id=ID,
    supplier_cost=MONEY,  # of one purchase
    pack_size=UNITS,
    min_order_quantity=UNITS,
    max_cycle_days=DAYS,
    warehouse_unit_holding=MONEY_A_UNIT_YEAR,
    warehouse_holding=MONEY_A_YEAR,
    unit_cost=MONEY,
    case_size=UNITS,
    purchase_cost=MONEY_A_YEAR,
    **CHOICE,
)
STORE_TOTALS = _frame(_MEMBER_TOTALS, store=NUMBER, store_id=ID, store_holding=MONEY_A_YEAR)
_CYCLE = _frame(order_size=UNITS, cycle_days=DAYS, phase_days=DAYS)
PLAN_GROUPS = _frame(
    GROUP_TOTALS,
    a_star=COUNT,  # the paper's optimum; `docs/tables.md` explains the columns from here on
    is_tie=FLAG,
    t_star_years=YEARS,
    t_star_days=REAL_DAYS,
    store_cycle_days=REAL_DAYS,
    orders_per_year=RATIO,
    warehouse_order_size=UNITS,
    annual_cost=MONEY_A_YEAR,
    warehouse_ordering_cost=MONEY_A_YEAR,
    warehouse_holding_cost=MONEY_A_YEAR,
    store_ordering_cost=MONEY_A_YEAR,
    store_holding_cost=MONEY_A_YEAR,
    policy=TEXT,
    anchor_date=DATE,
    scheduled_annual_cost=MONEY_A_YEAR,
    lower_bound=MONEY_A_YEAR,
    tailored_annual_cost=MONEY_A_YEAR,
    other_policy_saving=MONEY_A_YEAR,
    levelling_cost=MONEY_A_YEAR,
)
PLAN_ITEMS = _frame(ITEM_TOTALS, _CYCLE, supplier_days=DAYS)
PLAN_STORES = _frame(STORE_TOTALS, _CYCLE)
# A group item that has offers. The holding terms are its stores', weighted by their demand.
OFFERED_ITEMS = _frame(
    group=NUMBER,
    item=NUMBER,
    variance=SQUARE_UNITS,  # of a day's demand
    store_holding_cost=MONEY_A_YEAR,
    store_holding_rate=RATIO,
    store=pl.List(pl.Int32),
    rate_at_store=pl.List(RATIO),  # each of those stores' part of `store_holding_rate`
)
PAIR_TOTALS = _frame(
    group=NUMBER,
    item=NUMBER,
    store=NUMBER,
    annual_demand=UNITS_A_YEAR,
    annual_level=UNITS_A_YEAR,
    store_holding=MONEY_A_YEAR,
)
PLAN_PAIRS = _frame(
    PAIR_TOTALS,
    pair=NUMBER,  # its number in the batch's `Demand`
    store_unit_holding=MONEY_A_UNIT_YEAR,
    **{name: RATES[name] for name in ("dispersion", "sales_days", "is_stated", "has_sales")},
)
SHELF_LIMITS = _frame(min_stock=UNITS, max_stock=UNITS)  # follow those if `assortment` has rows
# What the last published plan says of some groups, and of their items and stores.
_OLD_CYCLE = _frame(annual_demand=UNITS_A_YEAR, cycle_days=DAYS, phase_days=DAYS)
PREVIOUS_GROUPS = _frame(
    group_id=ID,
    policy=TEXT,
    anchor_date=DATE,
    annual_demand=UNITS_A_YEAR,
    scheduled_annual_cost=MONEY_A_YEAR,
    accepted_demand=UNITS_A_YEAR,  # of a jump that an operator has let through
)
PREVIOUS_ITEMS = _frame(group_id=ID, item_id=ID, supplier_id=ID, unit_cost=MONEY, **_OLD_CYCLE)
PREVIOUS_STORES = _frame(group_id=ID, store_id=ID, **_OLD_CYCLE)

# ---- From policy/

# What one more day of a pair's store cycle, and of its supplier cycle, costs in uncertainty,
# and what the chance of a late or short delivery costs it on each purchase.
CYCLE_RISKS = _frame(
    PAIR_TOTALS,
    follows_forecast=FLAG,
    store_risk=MONEY_A_YEAR,
    warehouse_risk=MONEY_A_YEAR,
    setback_cost=MONEY,
    waste_risk=MONEY_A_YEAR,  # of a day of its store cycle, if its goods expire
)
# Shelves that are worth counting. A store without a `count_cost` is rationed.
COUNT_REQUESTS = _frame(
    store_id=ID,
    item_id=ID,
    on_hand=UNITS,
    expected_on_hand=UNITS,
    value=MONEY,
    reason=TEXT,
    warehouse_id=ID,
    is_rationed=FLAG,
)
# What each group's item holds beyond its schedule, and the sales that it still loses.
BUFFER_COSTS = _frame(
    group=NUMBER,
    item=NUMBER,
    annual_level=UNITS_A_YEAR,
    purchase_cost=MONEY_A_YEAR,
    pack_surplus_cost=MONEY_A_YEAR,
    safety_stock_cost=MONEY_A_YEAR,
    expected_stock_value=MONEY,
    lost=UNITS_A_YEAR,
    lost_cost=MONEY_A_YEAR,
    expected_waste_cost=MONEY_A_YEAR,
)

# ---- From stock/, and from the memory of earlier nights

COUNTS = _frame(_PAIR, on_hand=UNITS, as_of=DATE, counted_on=DATE)
DATED_LOTS = _frame(_PAIR, expires_on=DATE, quantity=UNITS)
MOVES = _frame(_PAIR, date=DATE, quantity=UNITS)  # goods that leave are negative
# What each shelf's counts and deliveries have shown so far.
SHELF_RECORDS = _frame(
    checked_on=SHORT_EPOCH_DAY,  # the last `stock.counted_on`, or 0
    supplied_on=SHORT_EPOCH_DAY,  # the last arrival, or 0
    gone=pl.Float32(),  # the units that its counts have found missing
    exposed=pl.Float32(),  # the units that it sold between those counts
    strays=pl.Float32(),  # how many of them were out by a whole pack
)
BELIEFS = _frame(
    _PAIR,
    SHELF_RECORDS,
    book=UNITS,
    missing=UNITS,  # of those, as expected
    doubt=SQUARE_UNITS,  # the variance of that
    empty=RATIO,  # the chance that the shelf is empty
    wrong=RATIO,  # and that the book is wrong at all
    quiet_days=REAL_DAYS,  # on which its store has sold, since its own last sale
)
SUPPLIER_PERFORMANCE = _frame(
    supplier_id=ID, lines=COUNT, late_share=RATIO, mean_delay_days=REAL_DAYS, delivered_share=RATIO
)
# Each pair's stock as a plan saw it, from which the next plan goes on. These columns are stored.
PROJECTIONS = _frame(
    _PAIR,
    as_of=SHORT_EPOCH_DAY,
    stock=FIXED_POINT,
    counted=FIXED_POINT,  # the latest count
    outside=FIXED_POINT,  # the arrivals from open_orders that `stock` includes
    counted_on=SHORT_EPOCH_DAY,  # that count's `as_of`
    promised=FIXED_POINT,  # the transfers raised elsewhere that have left `stock`
    planned_on=SHORT_EPOCH_DAY,
    empty_days=pl.UInt64(),  # a bit for each day before that; see `stock/empty_shelves.py`
    amended=FIXED_POINT,  # the amendments that `stock` includes
    ran_out=FLAG,  # by that plan's own reckoning, the shelf was empty on the day before it
    **SHELF_RECORDS,
    ages=pl.List(pl.Int64),  # of fresh goods on that plan date; see `stock/ages.py`
)
# Released orders, without their lines.
RELEASED = _frame(
    kind=TEXT,
    group_id=ID,
    partner_id=ID,  # the supplier or the store
    start_date=DATE,  # the order date or the ship date
    planned_due_date=DATE,
    covers_until=DATE,
    is_live=FLAG,  # it is neither rejected nor cancelled
    cut_item_ids=pl.List(ID),
    own_lead_days=DAYS,
)
# Lines of released orders, as the ERP last had them.
LINES = _frame(
    order_id=ID,
    erp_reference=ID,
    item_id=ID,
    warehouse_id=ID,
    location_id=ID,
    start_date=DATE,
    date=DATE,  # of arrival
    last_received_on=DATE,
    quantity=UNITS,
    received=UNITS,
    has_receipt=FLAG,
    is_open=FLAG,
    needs_receipt=FLAG,
    partner_id=ID,
    **_PAIR,
)
# Each part that open_orders listed of such a line, while the line had that quantity and date.
LISTINGS = _frame(
    order_id=ID, item_id=ID, quantity=UNITS, date=DATE, listed_quantity=UNITS, listed_date=DATE
)
_ORDER = _frame(kind=TEXT, group_id=ID, warehouse_id=ID, partner_id=ID, start_date=DATE)
_OWN_LEAD = _frame(own_lead_days=DAYS)  # of a purchase; null if it is its supplier's usual one
EDITS = _frame(_ORDER, _OWN_LEAD, order_id=ID, item_id=ID, quantity=UNITS, line_reasons=pl.Binary())
# Orders that a new plan cannot change, and the lines of such purchases.
BOOKED = _frame(_ORDER, _OWN_LEAD, volume=VOLUME, value=MONEY)
BOUGHT = _frame(
    _OWN_LEAD, warehouse_id=ID, partner_id=ID, item_id=ID, start_date=DATE, quantity=UNITS
)
# Stock that no planned demand will use.
EXCESS = _frame(
    location_id=ID, item_id=ID, quantity=UNITS, value=MONEY, reason=TEXT, warehouse_id=ID
)
# What happened to a group's item, or else to its store, in a week. Each figure may be null.
RESULTS = _frame(
    week=DATE,  # its Monday
    group_id=ID,
    item_id=ID,
    store_id=ID,
    unit_cost=MONEY,
    lost_sale_cost=MONEY,
    sold=UNITS,
    lost=UNITS,
    forecast=UNITS,
    stock=UNITS,  # this morning
    waste=UNITS,  # since the last plan
    sold_yesterday=UNITS,
    due_yesterday=UNITS,  # as forecast
)
# How many of a group's pairs have no count, or an old one.
COUNT_TOTALS = _frame(group_id=ID, missing=COUNT, stale=COUNT, oldest=DAYS, places=COUNT)

# ---- From orders/

# One row for each order, with its lines as lists.
ORDERS = _frame(
    _frame(order_id=ID),
    _ORDER,
    due_date=DATE,
    attempt=pl.Int32(),  # 1, or more where earlier orders of that day were rejected
    covers_until=DATE,  # the day that it was sized to reach
    items=pl.List(pl.Int32),
    cut_items=pl.List(pl.Int32),  # those that got less than they asked for
    packs=pl.List(PACKS),
    reasons=pl.Binary(),  # see `REASONS` in `orders/documents.py`
    shipment_id=ID,  # null unless it shares its truck with other groups
    adjustments=TEXT,  # JSON: the packs that a limit has added or taken, or null
    **_OWN_LEAD,
    unit_costs=pl.List(MONEY),  # of a purchase's lines; null if no item has offers
)
# One row for each store that will run short. Its days count from the plan date.
SHORTAGES = _frame(
    group_id=ID,
    store_id=ID,
    plan_date=DATE,
    items=pl.List(NUMBER),
    first_days=pl.List(pl.Int16),
    last_days=pl.List(pl.Int16),
    quantities=pl.List(UNITS),
)
# What one batch's lines save on a shipment, and whether a released order has paid for its truck.
SAVINGS = _frame(fleet_id=ID, partner_key=ID, day=DAYS, saving=MONEY, is_paid=FLAG)

# A group item's stock and purchases in all, less its safety stock.
RESERVES = _frame(group_id=ID, item_id=ID, reserve=UNITS)
SUPPLIER_FORECAST = _frame(supplier_id=ID, item_id=ID, week=DATE, quantity=UNITS, value=MONEY)

# ---- From desk/

# What needs a person today. `in_all` counts those of its kind, listed or not.
ATTENTION = _frame(
    what=TEXT, worth=MONEY, group_id=ID, order_id=ID, item_id=ID, message=TEXT, in_all=COUNT
)
# The same as people see it: one row for each kind, with its dearest case as the `example`.
TO_DO = _frame(what=TEXT, count=COUNT, at_stake=MONEY, example=TEXT, message=TEXT)
