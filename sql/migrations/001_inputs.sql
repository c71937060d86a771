-- Inputs enforce types and keys only. Values are judged when a plan is made, so that one bad row
-- holds its own group and does not stop a whole feed.
create schema if not exists retail;

create table retail.warehouses (
    warehouse_id text primary key,
    holding_cost double precision,
    holding_rate double precision,
    timezone text
);

create table retail.stores (
    store_id text primary key,
    warehouse_id text,
    region text,
    order_cost double precision,
    holding_cost double precision,
    holding_rate double precision,
    lead_days integer,
    delivery_days text,
    opened_on date,
    active boolean
);

create table retail.items (
    item_id text primary key,
    family text,
    supplier_id text,
    order_cost double precision,
    unit_cost double precision,
    pack_size double precision,
    min_order_quantity double precision,
    max_cycle_days integer,
    fill_rate double precision,
    listed_on date,
    active boolean
);

create table retail.suppliers (
    supplier_id text primary key,
    order_cost double precision,
    lead_days integer,
    delivery_days text
);

-- The large tables are indexed by item first, because a batch reads whole items.
create table retail.demand (
    item_id text,
    store_id text,
    annual_demand double precision,
    primary key (item_id, store_id)
);

create table retail.sales (
    item_id text,
    store_id text,
    sale_date date,
    quantity double precision
);
create index on retail.sales (item_id);
-- Finds the window, a store's missing days, and the rows that `load --append` replaces.
create index on retail.sales (sale_date, store_id);
-- Nearly always empty: it spares every run a scan for rows that name no item, store or day.
create index on retail.sales (item_id)
    where item_id is null or store_id is null or sale_date is null;

create table retail.stock (
    location_id text,
    item_id text,
    on_hand double precision,
    as_of date,
    primary key (item_id, location_id)
);

create table retail.open_orders (
    location_id text,
    item_id text,
    quantity double precision,
    due_date date,
    reference text
);
create index on retail.open_orders (item_id);

create table retail.closures (
    closed_date date,
    location_id text,
    supplier_id text
);
