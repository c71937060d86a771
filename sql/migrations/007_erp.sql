-- Prices on orders, the ERP's word on single lines, a planner's edits, and the exchange of files.

-- A code now fixes the cost too, so a released line keeps the cost that it had.
alter table crossdock.item_packs
    add unit_cost numeric,
    drop constraint item_packs_item_id_pack_size_key,
    add unique nulls not distinct (item_id, pack_size, unit_cost);

alter table crossdock.released_orders
    add changed_at timestamptz,
    add confirmed_until date;  -- set once a line is confirmed: no line is due later
create index on crossdock.released_orders (group_id, confirmed_until)
    where confirmed_until is not null;
create index on crossdock.released_orders (group_id, due_date)
    where status in ('released', 'accepted');

-- A run without a horizon has used up changes that these orders have not seen.
alter table crossdock.order_plans add is_stale boolean not null default false;

create table crossdock.confirmations (
    order_id text references crossdock.released_orders on delete cascade,
    item_id text,
    quantity numeric not null check (quantity >= 0),
    due_date date,
    is_added boolean not null,  -- we did not order it
    unit_cost numeric,  -- of an added line
    primary key (order_id, item_id)
);

-- What a row of open_orders last said of one of our lines, which holds after the row has gone.
-- It lapses once the line is no longer as it was then.
create table crossdock.listings (
    order_id text,
    item_id text,
    run_id bigint,
    quantity double precision not null,
    date date not null,
    listed_quantity double precision not null,
    listed_date date not null,
    primary key (order_id, item_id, run_id)
);

-- Every edit stays on record. One is in force until it has ended or its order is released.
create table crossdock.edits (
    edit_id bigint generated always as identity primary key,
    order_id text not null,
    item_id text not null,
    planned_quantity double precision not null,
    quantity double precision not null check (quantity >= 0),
    reason text,
    edited_by text not null,
    edited_at timestamptz not null default clock_timestamp(),
    database_user text not null default session_user,
    ended_by text,
    ended_at timestamptz,
    run_id bigint not null,  -- whose quantity was the planned one
    review text,  -- the version of the order in the workbook that it came from
    reviewed_quantity double precision,  -- and what that workbook showed for this line
    line_reasons bytea not null,
    header jsonb not null  -- the order without its lines, since all of them may be dropped
);
create unique index on crossdock.edits (order_id, item_id) where ended_at is null;

create table crossdock.exchanged_orders (
    order_id text primary key references crossdock.released_orders on delete cascade,
    written_at timestamptz not null default now()
);
create table crossdock.exchanged_files (
    name text,
    sha256 text,
    applied_at timestamptz not null default now(),
    primary key (name, sha256)
);

create or replace function crossdock.guard_released_order() returns trigger language plpgsql as $$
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
        answered.confirmed_until := new.confirmed_until;
        answered.changed_at := new.changed_at;
        answered.is_live := new.is_live;
        if answered is not distinct from new then
            return new;
        end if;
    end if;
    raise exception 'A released order cannot be changed or removed.'
        using hint = 'Answer it with erp.acknowledge, erp.confirm or erp.receive.';
end $$;

create or replace view crossdock.orders as
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, status, erp_reference,
    coalesce(shipment_id, order_id) as shipment_id, adjustments, planned_due_date,
    last_received_on, released_at, coalesce(changed_at, released_at) as changed_at
from crossdock.released_orders
union all
select run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
    covers_until, item_codes, packs, reasons, cut_item_ids, 'planned', null,
    coalesce(shipment_id, order_id), adjustments, due_date, null, null,
    greatest(
        (select finished_at from crossdock.run_log r where r.run_id = o.run_id),
        (select max(greatest(edited_at, ended_at)) from crossdock.edits e where e.order_id = o.order_id)
    )
from crossdock.standing_orders o;
create index on crossdock.edits (order_id);

create or replace view crossdock.order_lines as
select o.order_id, i.item_id, trim_scale(l.packs * i.pack_size) as quantity, l.packs,
    o.kind, o.group_id, o.warehouse_id, o.partner_id, o.start_date, o.due_date, o.status,
    i.unit_cost
from crossdock.orders o
cross join unnest(o.item_codes, o.packs) as l (code, packs)
join crossdock.item_packs i using (code);

create view crossdock.valued_orders as
select o.*, (
    select trim_scale(sum(l.packs * i.pack_size * i.unit_cost))
    from unnest(o.item_codes, o.packs) as l (code, packs) join crossdock.item_packs i using (code)
) as value
from crossdock.orders o;

-- What we ordered, beside what was confirmed and received. Subqueries cost nothing unless read.
create view crossdock.answered_lines as
select order_id, item_id, quantity, packs, unit_cost, trim_scale(quantity * unit_cost) as value,
    (select c.quantity from crossdock.confirmations c
        where (c.order_id, c.item_id) = (l.order_id, l.item_id)) as confirmed_quantity,
    (select r.total from crossdock.receipts r where (r.order_id, r.item_id) = (l.order_id, l.item_id)
        order by r.received_on desc limit 1) as received_quantity,
    (select c.due_date from crossdock.confirmations c
        where (c.order_id, c.item_id) = (l.order_id, l.item_id)) as confirmed_due_date,
    kind, group_id, partner_id, start_date, due_date, status
from (
    select order_id, item_id, quantity, packs, unit_cost,
        kind, group_id, partner_id, start_date, due_date, status
    from crossdock.order_lines
    union all
    select order_id, item_id, 0, 0, unit_cost,
        kind, group_id, partner_id, start_date, o.due_date, status
    from crossdock.confirmations join crossdock.released_orders o using (order_id) where is_added
) l;

create or replace view erp.purchase_order_lines as
select order_id, item_id, quantity, packs, unit_cost, value, confirmed_quantity, received_quantity,
    confirmed_due_date
from crossdock.answered_lines where kind = 'purchase';

create or replace view erp.transfer_order_lines as
select order_id, item_id, quantity, packs, unit_cost, value, confirmed_quantity, received_quantity,
    confirmed_due_date
from crossdock.answered_lines where kind = 'transfer';

create or replace view erp.purchase_orders as
select order_id, partner_id as supplier_id, warehouse_id, start_date as order_date, due_date,
    status, group_id, erp_reference, run_id, shipment_id, value, released_at, changed_at
from crossdock.valued_orders where kind = 'purchase';

create or replace view erp.transfer_orders as
select order_id, warehouse_id, partner_id as store_id, start_date as ship_date, due_date,
    status, group_id, erp_reference, run_id, shipment_id, value, released_at, changed_at
from crossdock.valued_orders where kind = 'transfer';

-- What each purchase has brought, and is still expected to bring, by day.
create view crossdock.arrivals as
select order_id, item_id, received_on as date,
    total - lag(total, 1, 0) over (partition by order_id, item_id order by received_on) as quantity
from crossdock.receipts
union all
select order_id, item_id, expected.date, expected.quantity
from crossdock.answered_lines l, lateral (
    select coalesce(confirmed_due_date, due_date),
        coalesce(confirmed_quantity, l.quantity) - coalesce(received_quantity, 0)
) as expected (date, quantity)
where kind = 'purchase' and status not in ('rejected', 'cancelled') and expected.quantity > 0
    and expected.date > coalesce(
        (select last_received_on from crossdock.released_orders o where o.order_id = l.order_id),
        '-infinity'
    )
    and not exists (
        select from (select * from crossdock.published_runs order by run_id desc limit 1) r
        where r.settings ->> 'receipts' = 'expected' and expected.date < r.plan_date
    );

-- Per item, what a purchase brings and the transfers that it meets are each laid end to end; where
-- two overlap, the goods cross the dock. It meets those of the days on which it arrives, and if it
-- is late, those that have waited for it. Another purchase of its day with a lower id goes first.
create or replace view erp.allocations as
select p.order_id as purchase_order_id, a.transfer_order_id, a.item_id, a.store_id, a.quantity
from crossdock.orders p,
lateral (
    with arrived as materialized (
        select item_id, sum(quantity) as quantity, array_agg(date) as dates, max(date) as last_date
        from crossdock.arrivals where order_id = p.order_id group by item_id
    ), ahead as materialized (
        select item_id, sum(quantity) as quantity
        from crossdock.orders o,
            lateral (select * from crossdock.arrivals where order_id = o.order_id offset 0) a
        where (o.kind, o.group_id, o.due_date) = ('purchase', p.group_id, p.due_date)
            and o.order_id < p.order_id
        group by item_id
    ), shipped as (
        select t.order_id, t.partner_id, item_id, own.quantity,
            sum(own.quantity) over (partition by item_id order by t.start_date, t.partner_id) as up_to
        from crossdock.answered_lines t
        join arrived using (item_id),
            lateral (select coalesce(t.confirmed_quantity, t.quantity)) as own (quantity)
        where (t.kind, t.group_id) = ('transfer', p.group_id)
            and t.status not in ('rejected', 'cancelled')
            and t.start_date = any(array(select distinct unnest(dates) from arrived) || p.planned_due_date)
            and (
                t.start_date = any(arrived.dates)
                or t.start_date = p.planned_due_date and t.start_date < arrived.last_date
                and not exists (
                    select from crossdock.receipts r
                    where (r.order_id, r.item_id) = (t.order_id, t.item_id)
                        and r.received_on < all(arrived.dates)
                )
            )
    )
    select shipped.order_id as transfer_order_id, item_id, shipped.partner_id as store_id,
        least(before + arrived.quantity, up_to) - greatest(before, up_to - shipped.quantity) as quantity
    from shipped join arrived using (item_id) left join ahead using (item_id),
        coalesce(ahead.quantity, 0) as before
) a
where p.kind = 'purchase' and a.quantity > 0;

-- A released order's lines as the ERP last had them.
create function crossdock.expected_lines(o crossdock.released_orders)
returns table (item_id text, quantity numeric, due_date date, received numeric, received_on date)
language sql stable as $$
    select item_id, coalesce(c.quantity, l.quantity), coalesce(c.due_date, o.due_date),
        coalesce(r.total, 0), r.received_on
    from crossdock.lines(o) l
    full join (select * from crossdock.confirmations where order_id = o.order_id) c using (item_id)
    left join (
        select distinct on (item_id) * from crossdock.receipts
        where order_id = o.order_id order by item_id, received_on desc
    ) r using (item_id)
$$;

create or replace function crossdock.movements(o crossdock.released_orders)
returns table (item_id text, location_id text, date date, quantity numeric, received_on date)
language sql stable as $$
    select l.item_id, m.*
    from crossdock.expected_lines(o) l, lateral (
        select case o.kind when 'purchase' then o.warehouse_id else o.partner_id end,
            l.due_date, l.quantity - l.received, l.received_on
        where o.is_live and l.quantity > l.received
        union all
        -- Of a cancelled transfer, only what the store received has left the warehouse.
        select o.warehouse_id, o.start_date, -case when o.is_live then l.quantity else l.received end, null
        where o.kind = 'transfer' and (o.is_live or l.received_on is not null)
    ) m
    union all
    select r.item_id, case o.kind when 'purchase' then o.warehouse_id else o.partner_id end,
        r.received_on,
        r.total - lag(r.total, 1, 0.0) over (partition by r.item_id order by r.received_on), null
    from crossdock.receipts r
    where r.order_id = o.order_id
$$;

-- After a line has changed: the order is received if it has a receipt and lacks nothing.
create function crossdock.settle(id text) returns text language sql as $$
    update crossdock.released_orders o
    set changed_at = clock_timestamp(), status = case
        when last_received_on is not null
            and not exists (select from crossdock.expected_lines(o) where received < quantity)
            then 'received'
        when status = 'received' then 'accepted'
        else status
    end
    where order_id = id returning status
$$;

create or replace function erp.acknowledge(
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
    erp_reference := coalesce(erp_reference, o.erp_reference);
    due_date := coalesce(due_date, o.due_date);
    if due_date <> o.due_date then  -- a new date for the order is one for all its lines
        update crossdock.confirmations c set due_date = null where c.order_id = order_id;
    end if;
    if (status, erp_reference, due_date) is distinct from (o.status, o.erp_reference, o.due_date) then
        update crossdock.released_orders r
        set status = status, erp_reference = erp_reference, due_date = due_date,
            changed_at = clock_timestamp()
        where r.order_id = order_id;
    end if;
    perform crossdock.close_answer(order_id, o.warehouse_id, null, before);
    return status;
end $$;

create function erp.confirm(
    order_id text, item_id text, quantity double precision, due_date date default null
) returns text language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
#variable_conflict use_variable
declare
    o crossdock.released_orders := crossdock.order_to_answer(order_id);
    before crossdock.movement[] := crossdock.movements_now(order_id, item_id);
    status text := o.status;
begin
    if coalesce(item_id, '') = '' then
        raise exception 'Name the item of the line of order %.', order_id;
    elsif (quantity between 0 and 1e10) is not true then
        raise exception 'The quantity must be the whole of the line, or 0 to cancel it, not %.',
            quantity;
    elsif due_date < o.start_date or due_date > o.due_date + 3650 then
        raise exception 'Order % cannot be due on %: it starts on %.',
            order_id, due_date, o.start_date;
    elsif not exists (
        select from crossdock.confirmations c
        where (c.order_id, c.item_id, c.quantity) = (order_id, item_id, quantity::numeric)
            and (due_date is null or c.due_date = due_date)
    ) then
        if not o.is_live then
            raise exception 'Order % is %, so it cannot be confirmed.', order_id, o.status;
        end if;
        insert into crossdock.confirmations as c values (
            order_id, item_id, quantity, due_date,
            not exists (select from crossdock.lines(o) l where l.item_id = item_id),
            (select i.unit_cost from crossdock.item_packs i where i.item_id = item_id
                order by i.code desc limit 1)
        )
        on conflict on constraint confirmations_pkey do update
        set quantity = excluded.quantity, due_date = coalesce(excluded.due_date, c.due_date);
        insert into crossdock.ordered_items values (item_id, o.group_id) on conflict do nothing;
        update crossdock.released_orders r
        set confirmed_until = greatest(r.confirmed_until, r.due_date, due_date),
            status = replace(r.status, 'released', 'accepted')
        where r.order_id = order_id;
        status := crossdock.settle(order_id);
    end if;
    perform crossdock.close_answer(order_id, o.warehouse_id, item_id, before);
    return status;
end $$;
revoke all on function erp.confirm(text, text, double precision, date) from public;

create or replace function erp.receive(
    order_id text, item_id text, quantity double precision, received_on date
) returns text language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
#variable_conflict use_variable
declare
    o crossdock.released_orders := crossdock.order_to_answer(order_id);
    before crossdock.movement[] := crossdock.movements_now(order_id, item_id);
    item_ids text[] := array(select l.item_id from crossdock.expected_lines(o) l);
    status text := o.status;
begin
    if (item_id = any(item_ids)) is not true then
        raise exception 'Order % has no line for item %. Confirm one first.', order_id, item_id;
    elsif (quantity between 0 and 1e10) is not true then
        raise exception 'The quantity must be the total received so far, not %.', quantity;
    elsif (received_on >= o.start_date and isfinite(received_on)) is not true then
        raise exception 'Order % cannot be received on %: it starts on %.',
            order_id, received_on, o.start_date;
    elsif received_on > greatest(current_date, o.due_date, o.confirmed_until) + 90 then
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
        update crossdock.released_orders r
        set last_received_on = greatest(r.last_received_on, received_on)
        where r.order_id = order_id;
        status := crossdock.settle(order_id);
        perform crossdock.note_receipt(o, status, item_id, item_ids);
    end if;
    perform crossdock.close_answer(order_id, o.warehouse_id, item_id, before);
    return status;
end $$;

-- A receipt as planned moves no stock, but the planner may have been holding its line back, and
-- now holds back the order's others. If those follow in the same transaction, nothing has changed.
alter table crossdock.changes add order_id text, add transaction_id xid8;

create function crossdock.note_receipt(
    was crossdock.released_orders, status text, item_id text, item_ids text[]
) returns void language plpgsql as $$
declare
    is_in_one_go boolean := was.last_received_on is null;
begin
    if not is_in_one_go then
        select true into is_in_one_go from crossdock.changes
        where (order_id, transaction_id) = (was.order_id, pg_current_xact_id());
    end if;
    if is_in_one_go is not true or exists (
        select from crossdock.listings where order_id = was.order_id
        union all
        select from (select * from crossdock.published_runs order by run_id desc limit 1) r
        where r.settings ->> 'receipts' = 'expected' and was.due_date < r.plan_date
    ) then
        insert into crossdock.changes (source, item_ids)
        values ('erp', case when was.last_received_on is null then item_ids else array[item_id] end);
    elsif status = 'received' then
        delete from crossdock.changes
        where (order_id, transaction_id) = (was.order_id, pg_current_xact_id());
    elsif was.last_received_on is null then
        insert into crossdock.changes (source, item_ids, order_id, transaction_id)
        values ('erp', item_ids, was.order_id, pg_current_xact_id());
    end if;
end $$;
create index on crossdock.changes (order_id) where order_id is not null;
