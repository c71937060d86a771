-- The planner's desk.
alter table retail.items add name text;
alter table retail.stores add name text;
alter table retail.suppliers add name text;

-- What people are shown beside an id, and the figures whose sudden change is an alarm.
create table crossdock.catalogue (
    table_name text,
    id text,
    column_name text,
    name text,
    value double precision,
    was double precision,  -- before the plan date on which it last changed
    changed_on date not null,
    primary key (table_name, id, column_name)
);

-- What a run's batches have found, until it is published.
create table crossdock.staged_results (
    run_id bigint not null,
    week date not null,
    group_id text not null,
    item_id text,
    store_id text,
    unit_cost double precision,
    lost_sale_cost double precision,
    sold double precision,
    lost double precision,
    forecast double precision,
    stock double precision,
    waste double precision,
    sold_yesterday double precision,
    due_yesterday double precision
);
alter table crossdock.staged_results replica identity full;

-- The last weeks of each item and of each store, in units. The other's id is ''.
create table crossdock.member_weeks (
    week date,
    group_id text,
    item_id text,
    store_id text,
    sold double precision,
    lost double precision,
    forecast double precision,
    stock double precision,  -- on the week's last planned morning
    primary key (week, group_id, item_id, store_id)
) with (fillfactor = 70);

-- These are kept for good.
create table crossdock.group_weeks (
    week date,
    group_id text,
    sales double precision,
    sales_value double precision,
    lost_sales double precision,
    lost_sales_cost double precision,
    stock_values double precision[] not null,  -- by weekday, from Monday as 1
    waste double precision,
    waste_value double precision,
    deliveries double precision,
    purchases double precision,
    forecast double precision,
    forecast_miss double precision,  -- the items' absolute errors, added up
    lines_edited bigint,
    sold_yesterday double precision,  -- at cost, as is the next
    due_yesterday double precision,
    primary key (week, group_id)
);

create view crossdock.weekly_results as
select week, group_id, sales, sales_value, lost_sales as estimated_lost_sales,
    lost_sales_cost as estimated_lost_sales_cost,
    (select avg(each) from unnest(stock_values) each) as stock_value, waste, waste_value,
    deliveries, purchases, forecast,
    forecast_miss / nullif(sales + coalesce(lost_sales, 0), 0) as forecast_error, lines_edited
from crossdock.group_weeks where sales is not null or stock_values <> '{}';

-- What the last plan of an earlier day had meant to order today.
create table crossdock.superseded_orders (like crossdock.planned_orders);
alter table crossdock.superseded_orders replica identity full;

-- The item's stock and purchases beyond its safety stock, from which later purchases follow.
alter table crossdock.item_schedules add reserve double precision;
