-- What the forecast needs to know, and what it has learnt.
alter table retail.sales add days integer;
alter table retail.items
    add replaces text,
    add buy_until date,
    add lost_sale_cost double precision,
    add unit_price double precision;
alter table retail.stores add like_store text;
alter table retail.closures add no_sales boolean;
alter table retail.open_orders add source_id text;

alter table crossdock.policies
    add expected_fill_rate double precision,
    add expected_lost_sales_cost double precision,
    add expected_stock_value double precision,
    add other_policy_saving double precision;
create or replace view crossdock.current_policies as
select p.*
from crossdock.current_groups g
join crossdock.policies p on (p.run_id, p.group_id) = (g.policy_run_id, g.group_id);

-- Empty for daily sales. It finds the longest period, which says how far back a row can start.
create index on retail.sales ((days::float8)) where days::float8 > 1;

create table retail.stockouts (item_id text, store_id text, start_date date, end_date date);
create index on retail.stockouts (item_id);

create table retail.promotions (
    item_id text,
    start_date date,
    end_date date,
    store_id text,
    uplift double precision
);
create index on retail.promotions (item_id);

create table retail.forecasts (
    item_id text,
    store_id text,
    start_date date,
    quantity double precision,
    days integer,
    primary key (item_id, store_id, start_date)
);

create table retail.assortment (
    item_id text,
    store_id text,
    listed_on date,
    delisted_on date,
    min_stock double precision,
    max_stock double precision,
    primary key (item_id, store_id)
);

create table retail.events (event_date date, name text);

-- What a batch has learnt from the sales before some day. It only saves reading them again.
create table crossdock.learnt (
    run_id bigint,
    batch bigint,
    pool_ids text[] not null,
    content bytea not null,
    primary key (run_id, batch)
);
alter table crossdock.learnt alter content set storage external;

-- A row for each statement that touched old sales, which may have been learnt from already.
create table crossdock.sales_revisions (
    revision_id bigint generated always as identity primary key,
    first_date date not null
);

create function crossdock.note_revision() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
    first_date date := case tg_op when 'TRUNCATE' then '-infinity'::date end;
    last_date date := (select max(sale_date) from retail.sales);
begin
    if tg_op in ('DELETE', 'UPDATE') then
        select min(sale_date), greatest(last_date, max(sale_date)) into first_date, last_date
        from old_rows;
    end if;
    if tg_op in ('INSERT', 'UPDATE') then
        first_date := least(first_date, (select min(sale_date) from new_rows));
    end if;
    -- Every run reads the last seven days again, so a feed of new sales leaves no row here.
    if first_date < coalesce(last_date - 6, 'infinity') then
        insert into crossdock.sales_revisions (first_date) values (first_date);
    end if;
    return null;
end $$;
revoke all on function crossdock.note_revision from public;

create or replace function crossdock.note_change() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
    -- Past this, listing the items would slow the load more than rereading them slows the plan.
    most_rows constant integer := 200000;
    ids text[] := '{}';  -- the small tables are compared in full by every run
    row_count bigint := 0;
begin
    if tg_table_name not in ('warehouses', 'stores', 'items', 'suppliers', 'closures', 'events') then
        if tg_op in ('INSERT', 'UPDATE') then
            select array_agg(item_id), sum(n) into ids, row_count from (
                select item_id, count(*) as n
                from (select item_id from new_rows limit most_rows) head group by item_id
            ) items;
        end if;
        if tg_op in ('DELETE', 'UPDATE') then
            select ids || array_agg(item_id), greatest(row_count, sum(n)) into ids, row_count from (
                select item_id, count(*) as n
                from (select item_id from old_rows limit most_rows) head group by item_id
            ) items;
        end if;
        if tg_op = 'TRUNCATE' or row_count >= most_rows then
            ids := null;
        elsif coalesce(row_count, 0) = 0 then
            return null;
        end if;
    end if;
    insert into crossdock.changes (source, item_ids) values (tg_table_name, ids);
    return null;
end $$;

do $$
declare
    name text;
    event text;
begin
    foreach name in array
        array['stockouts', 'promotions', 'forecasts', 'assortment', 'events', 'sales']
    loop
        foreach event in array array['insert', 'update', 'delete', 'truncate'] loop
            execute format(
                'create trigger %s_%s after %s on retail.%I %s '
                'for each statement execute function crossdock.%s()',
                case name when 'sales' then 'revise' else 'note' end, event, event, name,
                case event
                    when 'insert' then 'referencing new table as new_rows'
                    when 'update' then 'referencing old table as old_rows new table as new_rows'
                    when 'delete' then 'referencing old table as old_rows'
                end,
                case name when 'sales' then 'note_revision' else 'note_change' end
            );
        end loop;
    end loop;
end $$;
