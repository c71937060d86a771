-- A queue, not a watermark: a run removes exactly the rows that its snapshot saw, so a change
-- that commits late or during the run is still there for the next one.
create table crossdock.changes (
    change_id bigint generated always as identity primary key,
    source text not null,
    item_ids text[],  -- whose rows in the large tables may differ; null for all
    changed_at timestamptz not null default clock_timestamp()
);

-- Demand levels that a planner has let through the guard, until the group is next planned.
create table crossdock.acceptances (
    group_id text primary key,
    annual_demand double precision not null
);

-- One row per statement. It runs with its owner's rights, so loaders need none on the queue.
create function crossdock.note_change() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
    -- Past this, listing the items would slow the load more than rereading them slows the plan.
    most_rows constant integer := 200000;
    ids text[] := '{}';  -- the small tables are compared in full by every run
    row_count bigint := 0;
begin
    if tg_table_name in ('demand', 'sales', 'stock', 'open_orders') then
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
revoke all on function crossdock.note_change from public;

do $$
declare
    name text;
    event text;
begin
    foreach name in array array[
        'warehouses', 'stores', 'items', 'suppliers', 'demand', 'sales', 'stock', 'open_orders',
        'closures'
    ] loop
        foreach event in array array['insert', 'update', 'delete', 'truncate'] loop
            execute format(
                'create trigger note_%s after %s on retail.%I %s '
                'for each statement execute function crossdock.note_change()',
                event, event, name,
                case event
                    when 'insert' then 'referencing new table as new_rows'
                    when 'update' then 'referencing old table as old_rows new table as new_rows'
                    when 'delete' then 'referencing old table as old_rows'
                end
            );
        end loop;
    end loop;
end $$;

-- An ERP's answer that moves stock asks for a new plan of its items.
create function crossdock.note_answer() returns trigger language plpgsql as $$
begin
    insert into crossdock.changes (source, item_ids)
    select 'erp', array_agg(distinct item_id) from new_rows having count(*) > 0;
    return null;
end $$;

create trigger note_answer after insert on crossdock.corrections
    referencing new table as new_rows
    for each statement execute function crossdock.note_answer();
