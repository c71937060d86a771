-- An order is one row, with its lines as parallel arrays. A chain's millions of lines then cost
-- no index upkeep, and one row trigger guards a whole order. Schema erp shows them as rows.
create schema if not exists erp;

-- A line names its item and pack size by a code, which halves the cost of writing it. Rows are
-- only ever added, so an order keeps its meaning whatever later becomes of the item.
create table crossdock.item_packs (
    code integer generated always as identity primary key,
    item_id text not null,
    pack_size numeric not null check (pack_size > 0),
    unique (item_id, pack_size)
);

create table crossdock.planned_orders (
    run_id bigint not null,
    order_id text not null check (length(order_id) <= 20),
    kind text not null check (kind in ('purchase', 'transfer')),
    group_id text not null,
    warehouse_id text not null,
    partner_id text not null,  -- the supplier or the store
    start_date date not null,  -- the order date or the ship date
    due_date date not null check (due_date >= start_date),
    attempt integer not null,
    covers_until date not null,  -- the next scheduled day at the warehouse
    item_codes integer[] not null check (cardinality(item_codes) > 0),
    packs bigint[] not null check (0 < all (packs)),
    -- Why each line has its quantity, for `crossdock explain`. Per line, little-endian: days
    -- covered (int16), then demand, safety stock and projected stock (float32).
    reasons bytea not null,
    cut_item_ids text[] not null  -- items that got less than they needed, or nothing
) with (toast_tuple_target = 8160);

-- Compressing these would cost more time than all the rest of writing them.
alter table crossdock.planned_orders
    alter item_codes set storage external, alter packs set storage external,
    alter reasons set storage external, alter cut_item_ids set storage external;

create table crossdock.released_orders (
    like crossdock.planned_orders including constraints including storage,
    planned_due_date date not null,
    released_on date not null,  -- the plan date then
    status text not null default 'released'
        check (status in ('released', 'accepted', 'rejected', 'received', 'cancelled')),
    erp_reference text,
    last_received_on date,
    released_at timestamptz not null default now(),
    is_live boolean generated always as (status not in ('rejected', 'cancelled')) stored,
    primary key (order_id)
) with (toast_tuple_target = 8160);

alter table crossdock.planned_orders add primary key (order_id, run_id);
create index on crossdock.planned_orders (run_id, group_id, start_date);
-- No doubled order: a group has one live order per supplier or store and day.
create unique index on crossdock.released_orders (group_id, kind, start_date, partner_id)
    where is_live;
create index on crossdock.released_orders (group_id, covers_until);
create index on crossdock.released_orders (group_id, greatest(due_date, last_received_on));
create index on crossdock.released_orders (released_on) where not is_live;
create index on crossdock.released_orders (covers_until)
    where status in ('received', 'rejected', 'cancelled');
create index on crossdock.released_orders (erp_reference) where erp_reference is not null;

-- Whose planned orders stand for each group, and for which days.
create table crossdock.order_plans (
    group_id text primary key,
    run_id bigint not null,
    first_date date not null,
    last_date date not null
);

-- The groups that have released orders for an item, since groups and their items can change.
create table crossdock.ordered_items (
    item_id text,
    group_id text,
    primary key (item_id, group_id)
);

-- The total received on a line by a day.
create table crossdock.receipts (
    order_id text references crossdock.released_orders on delete cascade,
    item_id text,
    received_on date,
    total numeric not null check (total >= 0),
    primary key (order_id, item_id, received_on)
);

-- Projected stock, a row per item and location. Only the next plan reads it, so each batch stores
-- its rows as one Parquet file. Quantities are in ticks of 1/365,000,000 unit.
create table crossdock.projection_files (
    run_id bigint,
    batch bigint,
    parquet bytea not null,
    primary key (run_id, batch)
);
alter table crossdock.projection_files alter parquet set storage external;

-- The file that holds an item's stock at a warehouse and its stores.
create table crossdock.projections (
    item_id text,
    warehouse_id text,
    run_id bigint,
    batch bigint not null,
    primary key (item_id, warehouse_id, run_id)
);

-- How the ERP's answers changed the stock movements. The next plan of the item consumes them.
create table crossdock.corrections (
    correction_id bigint generated always as identity primary key,
    warehouse_id text not null,
    item_id text not null,
    location_id text not null,
    date date not null,
    quantity double precision not null
);
create index on crossdock.corrections (item_id);

create table crossdock.shortages (
    run_id bigint not null,
    group_id text not null,
    store_id text not null,
    plan_date date not null,
    item_codes integer[] not null,
    first_days smallint[] not null,
    last_days smallint[] not null,
    quantities double precision[] not null
) with (toast_tuple_target = 8160);
create index on crossdock.shortages (run_id, group_id);

create view crossdock.current_shortages as
select group_id, s.store_id, i.item_id, s.plan_date + l.first_day as first_date,
    s.plan_date + l.last_day as last_date, l.quantity
from crossdock.order_plans
join crossdock.shortages s using (run_id, group_id)
cross join unnest(s.item_codes, s.first_days, s.last_days, s.quantities)
    as l (code, first_day, last_day, quantity)
join crossdock.item_packs i using (code);

create view crossdock.standing_orders as
select o.*
from crossdock.order_plans p
join crossdock.planned_orders o using (run_id, group_id)
where o.start_date >= p.first_date;

create view crossdock.orders as
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, status, erp_reference
from crossdock.released_orders
union all
select *, 'planned', null from crossdock.standing_orders;

create view crossdock.order_lines as
select o.order_id, i.item_id, trim_scale(l.packs * i.pack_size) as quantity, l.packs,
    o.kind, o.group_id, o.warehouse_id, o.partner_id, o.start_date, o.due_date, o.status
from crossdock.orders o
cross join unnest(o.item_codes, o.packs) as l (code, packs)
join crossdock.item_packs i using (code);

create view erp.purchase_orders as
select order_id, partner_id as supplier_id, warehouse_id, start_date as order_date, due_date,
    status, group_id, erp_reference, run_id
from crossdock.orders where kind = 'purchase';

create view erp.transfer_orders as
select order_id, warehouse_id, partner_id as store_id, start_date as ship_date, due_date,
    status, group_id, erp_reference, run_id
from crossdock.orders where kind = 'transfer';

create view erp.purchase_order_lines as
select order_id, item_id, quantity, packs from crossdock.order_lines where kind = 'purchase';

create view erp.transfer_order_lines as
select order_id, item_id, quantity, packs from crossdock.order_lines where kind = 'transfer';

create view erp.receipts as
select order_id, item_id, received_on, total as quantity from crossdock.receipts;

-- Derived, so it stays true when the ERP redates or cancels an order. A day's arrivals and its
-- shipments are each laid end to end, per item; where two overlap, the goods cross the dock.
create view erp.allocations as
select p.order_id as purchase_order_id, a.transfer_order_id, a.item_id, a.store_id, a.quantity
from crossdock.orders p,
lateral (
    select shipped.order_id as transfer_order_id, item_id, shipped.partner_id as store_id,
        least(arrived.up_to, shipped.up_to)
            - greatest(arrived.up_to - arrived.quantity, shipped.up_to - shipped.quantity)
            as quantity
    from (
        select order_id, item_id, quantity,
            sum(quantity) over (partition by item_id order by order_id) as up_to
        from crossdock.order_lines
        where (kind, group_id, due_date) = ('purchase', p.group_id, p.due_date)
            and status not in ('rejected', 'cancelled')
    ) arrived
    join (
        select order_id, partner_id, item_id, quantity,
            sum(quantity) over (partition by item_id order by partner_id) as up_to
        from crossdock.order_lines
        where (kind, group_id, start_date) = ('transfer', p.group_id, p.due_date)
            and status not in ('rejected', 'cancelled')
    ) shipped using (item_id)
    where arrived.order_id = p.order_id
) a
where p.kind = 'purchase' and a.quantity > 0;

create function crossdock.lines(o crossdock.released_orders)
returns table (item_id text, quantity numeric) language sql stable as $$
    select i.item_id, l.packs * i.pack_size
    from unnest(o.item_codes, o.packs) as l (code, packs) join crossdock.item_packs i using (code)
$$;

-- What a released order does to stock, on what is known now. `received_on` is set on the part
-- of a line that is still missing after a receipt; whether to expect it is the planner's call.
create function crossdock.movements(o crossdock.released_orders)
returns table (item_id text, location_id text, date date, quantity numeric, received_on date)
language sql stable as $$
    select l.item_id, case o.kind when 'purchase' then o.warehouse_id else o.partner_id end,
        o.due_date, l.quantity - coalesce(r.total, 0), r.received_on
    from crossdock.lines(o) l
    left join (
        select distinct on (item_id) * from crossdock.receipts
        where order_id = o.order_id order by item_id, received_on desc
    ) r using (item_id)
    where o.is_live and l.quantity > coalesce(r.total, 0)
    union all
    select r.item_id, case o.kind when 'purchase' then o.warehouse_id else o.partner_id end,
        r.received_on,
        r.total - lag(r.total, 1, 0.0) over (partition by r.item_id order by r.received_on), null
    from crossdock.receipts r
    where r.order_id = o.order_id
    union all
    select l.item_id, o.warehouse_id, o.start_date, -l.quantity, null
    from crossdock.lines(o) l
    where o.is_live and o.kind = 'transfer'
    union all
    -- Of a cancelled transfer, only what the store received has left the warehouse.
    (select distinct on (r.item_id) r.item_id, o.warehouse_id, o.start_date, -r.total, null
    from crossdock.receipts r
    where r.order_id = o.order_id and not o.is_live and o.kind = 'transfer'
    order by r.item_id, r.received_on desc)
$$;

create function crossdock.guard_released_order() returns trigger language plpgsql as $$
declare
    answered crossdock.released_orders;
begin
    if tg_level = 'STATEMENT' then
        null;
    elsif tg_op = 'DELETE' and old.status in ('received', 'rejected', 'cancelled') then
        return old;  -- pruning
    elsif tg_op = 'UPDATE' and current_setting('crossdock.answering', true) = old.order_id then
        answered := old;
        answered.status := new.status;
        answered.due_date := new.due_date;
        answered.erp_reference := new.erp_reference;
        answered.last_received_on := new.last_received_on;
        answered.is_live := new.is_live;
        if answered is not distinct from new then
            return new;
        end if;
    end if;
    raise exception 'A released order cannot be changed or removed.'
        using hint = 'Answer it with erp.acknowledge or erp.receive.';
end $$;

create trigger guard_rows before update or delete on crossdock.released_orders
    for each row execute function crossdock.guard_released_order();
create trigger guard_table before truncate on crossdock.released_orders
    execute function crossdock.guard_released_order();

create trigger guard_table before update or delete or truncate on crossdock.item_packs
    execute function crossdock.guard_released_order();

create function crossdock.order_to_answer(id text) returns crossdock.released_orders
language plpgsql as $$
declare
    o crossdock.released_orders;
begin
    select * into o from crossdock.released_orders where order_id = id for update;
    if found then
        perform set_config('crossdock.answering', id, true);
        return o;
    elsif exists (select from crossdock.standing_orders where order_id = id) then
        raise exception 'Order % is only planned. Release it first.', id;
    end if;
    raise exception 'There is no order %.', id;
end $$;

create type crossdock.movement as (
    item_id text, location_id text, date date, quantity numeric, is_remainder boolean
);

create function crossdock.movements_now(id text, only_item text) returns crossdock.movement[]
language sql as $$
    select array_agg((
        m.item_id, m.location_id, m.date, m.quantity, m.received_on is not null
    )::crossdock.movement)
    from crossdock.released_orders o, crossdock.movements(o) m
    where o.order_id = id and (only_item is null or m.item_id = only_item)
$$;

-- Notes how an answer changed the movements. One that confirms what was assumed changes none.
create function crossdock.close_answer(
    id text, warehouse text, only_item text, before crossdock.movement[]
) returns void language sql as $$
    insert into crossdock.corrections (warehouse_id, item_id, location_id, date, quantity)
    -- A remainder is never absorbed into stock, so its change only asks for a new plan.
    select warehouse, item_id, location_id, date,
        case when is_remainder then 0 else sum(sign * quantity) end
    from (
        select *, -1 as sign from unnest(before)
        union all
        select *, 1 from unnest(crossdock.movements_now(id, only_item))
    ) both_ways
    group by item_id, location_id, date, is_remainder
    having sum(sign * quantity) <> 0;
    select set_config('crossdock.answering', '', true);
$$;

create function erp.acknowledge(
    order_id text, status text, erp_reference text default null, due_date date default null
) returns text language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
#variable_conflict use_variable
declare
    o crossdock.released_orders := crossdock.order_to_answer(order_id);
    before crossdock.movement[] := crossdock.movements_now(order_id, null);
begin
    if status is null or status not in ('accepted', 'rejected', 'cancelled') then
        raise exception 'The status must be accepted, rejected or cancelled, not %.', status;
    elsif (o.status, status) = ('received', 'accepted') then
        status := 'received';  -- a late or repeated message
        due_date := null;
    elsif o.status not in (status, 'released')
        and (status <> 'cancelled' or o.status = 'received') then
        raise exception 'Order % is %, so it cannot become %.', order_id, o.status, status;
    elsif due_date < o.start_date or not isfinite(due_date) then
        raise exception 'Order % cannot be due on %: it starts on %.',
            order_id, due_date, o.start_date;
    end if;
    update crossdock.released_orders r
    set status = status,
        erp_reference = coalesce(erp_reference, r.erp_reference),
        due_date = coalesce(due_date, r.due_date)
    where r.order_id = order_id;
    perform crossdock.close_answer(order_id, o.warehouse_id, null, before);
    return status;
end $$;

create function erp.receive(
    order_id text, item_id text, quantity double precision, received_on date
) returns text language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
#variable_conflict use_variable
declare
    o crossdock.released_orders := crossdock.order_to_answer(order_id);
    before crossdock.movement[] := crossdock.movements_now(order_id, item_id);
    status text := o.status;
begin
    if not exists (select from crossdock.lines(o) l where l.item_id = item_id) then
        raise exception 'Order % has no line for item %.', order_id, item_id;
    elsif (quantity between 0 and 1e10) is not true then
        raise exception 'The quantity must be the total received so far, not %.', quantity;
    elsif (received_on >= o.start_date and isfinite(received_on)) is not true then
        raise exception 'Order % cannot be received on %: it starts on %.',
            order_id, received_on, o.start_date;
    elsif received_on > greatest(current_date, o.due_date) + 90 then
        -- A mistyped year would take the goods out of supply, and they would be ordered again.
        raise exception 'Order % cannot be received on %: that is far in the future.',
            order_id, received_on;
    elsif not exists (
        select from crossdock.receipts r
        where (r.order_id, r.item_id, r.received_on, r.total)
            = (order_id, item_id, received_on, quantity::numeric)
    ) then
        if not o.is_live then
            raise exception 'Order % is %, so it cannot be received.', order_id, o.status;
        end if;
        insert into crossdock.receipts values (order_id, item_id, received_on, quantity)
        on conflict on constraint receipts_pkey do update set total = excluded.total;
        select case
            when bool_and(coalesce(r.total, 0) >= l.quantity) then 'received'
            when o.status = 'received' then 'accepted'
            else o.status
        end into status
        from crossdock.lines(o) as l (item, quantity)
        left join (
            select distinct on (r.item_id) r.item_id as item, r.total from crossdock.receipts r
            where r.order_id = order_id order by r.item_id, r.received_on desc
        ) r using (item);
        update crossdock.released_orders r
        set status = status, last_received_on = greatest(r.last_received_on, received_on)
        where r.order_id = order_id
            and (r.status <> status or (r.last_received_on >= received_on) is not true);
    end if;
    perform crossdock.close_answer(order_id, o.warehouse_id, item_id, before);
    return status;
end $$;

revoke all on all functions in schema erp from public;
