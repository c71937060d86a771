-- Suppliers and stock records as they are.
alter table retail.stock add counted_on date;
alter table retail.stores add count_cost double precision;

create table retail.deliveries (
    supplier_id text,
    item_id text,
    order_date date,
    due_date date,
    ordered_quantity double precision,
    received_on date,
    received_quantity double precision
);
alter table retail.deliveries replica identity full;

create trigger note_insert after insert on retail.deliveries referencing new table as new_rows
for each statement execute function crossdock.note_change();
create trigger note_update after update on retail.deliveries
referencing old table as old_rows new table as new_rows
for each statement execute function crossdock.note_change();
create trigger note_delete after delete on retail.deliveries referencing old table as old_rows
for each statement execute function crossdock.note_change();
create trigger note_truncate after truncate on retail.deliveries
for each statement execute function crossdock.note_change();

-- The lines of our purchases that have a receipt. They are held against what we first ordered.
create view crossdock.received_lines as
select o.order_id, o.status in ('released', 'accepted') and e.received < e.quantity as is_open,
    o.last_received_on, o.partner_id as supplier_id, item_id, o.start_date as order_date,
    o.planned_due_date as due_date, l.quantity::float8 as ordered_quantity, e.received_on,
    e.received::float8 as received_quantity
from crossdock.released_orders o,
    lateral crossdock.lines(o) l join lateral crossdock.expected_lines(o) e using (item_id)
where o.kind = 'purchase' and o.last_received_on is not null;

-- Those of pruned orders, which a supplier's record needs for a year.
create table crossdock.pruned_lines (like retail.deliveries);
alter table crossdock.pruned_lines replica identity full;

create table crossdock.supplier_performance (
    supplier_id text primary key,
    lines bigint not null,
    late_share double precision not null,
    mean_delay_days double precision not null,
    delivered_share double precision not null
);
create view crossdock.current_supplier_performance as select * from crossdock.supplier_performance;

-- Shelves that are worth counting. A row stands as long as its item's projected stock does.
create table crossdock.count_requests (
    run_id bigint not null,
    warehouse_id text not null,
    store_id text not null,
    item_id text not null,
    on_hand double precision not null,
    expected_on_hand double precision not null,
    value double precision not null,
    reason text not null,
    is_rationed boolean not null  -- its store has no count_cost, so it is asked for ten at most
);
alter table crossdock.count_requests replica identity full;

create view crossdock.current_count_requests as
select store_id, item_id, on_hand, expected_on_hand, value, reason from (
    select c.*, row_number() over (
        partition by store_id order by value desc, item_id collate "C"
    ) as place
    from crossdock.count_requests c
    join crossdock.published_runs using (run_id)
    join crossdock.projections using (run_id, item_id, warehouse_id)
) ranked where place <= 10 or not is_rationed;

-- The same, to fill in. A count holds on the morning of the plan unless its row says otherwise.
create view crossdock.count_sheet as
select store_id, item_id, null::float8 as counted, (
        select plan_date from crossdock.published_runs order by run_id desc limit 1
    ) as counted_on,
    on_hand, expected_on_hand, value, reason
from crossdock.current_count_requests;

-- A line may be listed in several parts, and two overdue ones have the same date.
alter table crossdock.listings drop constraint listings_pkey;
alter table crossdock.listings replica identity full;
create index on crossdock.listings (order_id, item_id, run_id);

-- Puts a count into retail.stock, unless that has a later one. It returns whether it did.
create function erp.count(location_id text, item_id text, quantity double precision, counted_on date)
returns boolean language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
#variable_conflict use_variable
begin
    if (quantity between 0 and 1e10) is not true then
        raise exception 'A count must be the units on the shelf, not %.', quantity;
    elsif (isfinite(counted_on) and counted_on <= greatest(
        current_date, (select max(plan_date) from crossdock.run_log)
    ) + 2) is not true then
        raise exception 'A count needs the day on whose morning it holds, not %.', counted_on;
    elsif not exists (
        select from crossdock.projections p where p.item_id = item_id and (
            p.warehouse_id = location_id
            or exists (select from crossdock.store_schedules s where s.store_id = location_id)
        )
    ) then
        raise exception 'No plan has item % at %. Check both ids.', item_id, location_id;
    end if;
    insert into retail.stock as s (location_id, item_id, on_hand, as_of, counted_on)
    values (location_id, item_id, quantity, counted_on, counted_on)
    on conflict on constraint stock_pkey do update
    set on_hand = excluded.on_hand, as_of = excluded.as_of, counted_on = excluded.counted_on
    -- Books that have gone on from this very count are newer than it.
    where s.counted_on is null or (s.counted_on, s.as_of) <= (excluded.counted_on, excluded.as_of);
    return found;
end $$;
revoke all on function erp.count from public;
