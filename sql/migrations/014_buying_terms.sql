-- Buying terms.
alter table retail.items add lead_days integer, add case_size double precision;
alter table retail.suppliers add working_days text;

create table retail.offers (
    item_id text,
    supplier_id text,
    unit_cost double precision,
    min_quantity double precision,
    lead_days integer,
    case_size double precision,
    weekly_capacity double precision,
    start_date date,
    end_date date
);
alter table retail.offers replica identity full;
create table retail.item_codes (code text primary key, item_id text, units double precision);

do $$
declare
    name text;
begin
    foreach name in array array['offers', 'item_codes'] loop
        execute format($triggers$
            create trigger note_insert after insert on retail.%1$I referencing new table as new_rows
            for each statement execute function crossdock.note_change();
            create trigger note_update after update on retail.%1$I
            referencing old table as old_rows new table as new_rows
            for each statement execute function crossdock.note_change();
            create trigger note_delete after delete on retail.%1$I referencing old table as old_rows
            for each statement execute function crossdock.note_change();
            create trigger note_truncate after truncate on retail.%1$I
            for each statement execute function crossdock.note_change();
        $triggers$, name);
    end loop;
end $$;

alter table crossdock.policies add purchase_cost double precision;
create or replace view crossdock.current_policies as
select p.*
from crossdock.current_groups g
join crossdock.policies p on (p.run_id, p.group_id) = (g.policy_run_id, g.group_id);

-- `offers` is a JSON list of those that were weighed for the item, or null if it has none.
alter table crossdock.item_schedules add unit_cost double precision, add offers text;
create or replace view crossdock.current_item_schedules as
select group_id, p.warehouse_id, p.family, p.region,
    s.item_id, s.supplier_id, s.annual_demand, s.order_size, s.cycle_days, run_id, s.phase_days,
    s.unit_cost
from crossdock.current_policies p
join crossdock.item_schedules s using (run_id, group_id);

create view crossdock.current_offers as
select group_id, s.item_id, o.*
from crossdock.current_policies p
join crossdock.item_schedules s using (run_id, group_id),
    json_to_recordset(s.offers::json) as o (
        supplier_id text, lead_days bigint, min_quantity float8, unit_cost float8, cycle_days bigint,
        purchase_cost float8, ordering_cost float8, holding_cost float8, risk_cost float8,
        verdict text
    );

-- An order has one due date, so goods with a lead time of their own go on an order of their own.
alter table crossdock.planned_orders add own_lead_days bigint;
alter table crossdock.released_orders add own_lead_days bigint;
drop index crossdock.released_orders_group_id_kind_start_date_partner_id_idx;
create unique index released_orders_group_id_kind_start_date_partner_id_idx
on crossdock.released_orders (group_id, kind, start_date, partner_id, own_lead_days)
nulls not distinct where is_live;

create or replace view crossdock.standing_orders as
select o.*
from crossdock.order_plans p
join crossdock.planned_orders o using (run_id, group_id)
where o.start_date >= p.first_date;

create or replace view crossdock.orders as
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, status, erp_reference,
    coalesce(shipment_id, order_id) as shipment_id, adjustments, planned_due_date,
    last_received_on, released_at, coalesce(changed_at, released_at) as changed_at, own_lead_days
from crossdock.released_orders
union all
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, 'planned', null,
    coalesce(shipment_id, order_id), adjustments, due_date, null, null,
    greatest(
        (select finished_at from crossdock.run_log r where r.run_id = o.run_id),
        (select max(greatest(edited_at, ended_at)) from crossdock.edits e where e.order_id = o.order_id)
    ),
    own_lead_days
from crossdock.standing_orders o;

-- A count is of all the units on the shelf, so it empties the rows of the item's other codes.
create or replace function erp.count(location_id text, item_id text, quantity double precision, counted_on date)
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
    if not found then
        return false;
    end if;
    update retail.stock s set on_hand = 0, as_of = counted_on, counted_on = counted_on
    from retail.item_codes c
    where (s.location_id, s.item_id, c.item_id) = (location_id, c.code, item_id) and c.code <> item_id;
    return true;
end $$;
