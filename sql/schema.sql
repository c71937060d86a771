-- Generated from the migrations by `make schema`. It is for reading, and is never run.

CREATE SCHEMA crossdock;

CREATE SCHEMA erp;

CREATE SCHEMA retail;

CREATE TYPE crossdock.movement AS (
	item_id text,
	location_id text,
	date date,
	quantity numeric,
	is_remainder boolean
);

CREATE FUNCTION crossdock.close_answer(id text, warehouse text, only_item text, before crossdock.movement[]) RETURNS void
    LANGUAGE sql
    AS $$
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

CREATE TABLE crossdock.released_orders (
    run_id bigint CONSTRAINT planned_orders_run_id_not_null NOT NULL,
    order_id text CONSTRAINT planned_orders_order_id_not_null NOT NULL,
    kind text CONSTRAINT planned_orders_kind_not_null NOT NULL,
    group_id text CONSTRAINT planned_orders_group_id_not_null NOT NULL,
    warehouse_id text CONSTRAINT planned_orders_warehouse_id_not_null NOT NULL,
    partner_id text CONSTRAINT planned_orders_partner_id_not_null NOT NULL,
    start_date date CONSTRAINT planned_orders_start_date_not_null NOT NULL,
    due_date date CONSTRAINT planned_orders_due_date_not_null NOT NULL,
    attempt integer CONSTRAINT planned_orders_attempt_not_null NOT NULL,
    covers_until date CONSTRAINT planned_orders_covers_until_not_null NOT NULL,
    item_codes integer[] CONSTRAINT planned_orders_item_codes_not_null NOT NULL,
    packs bigint[] CONSTRAINT planned_orders_packs_not_null NOT NULL,
    reasons bytea CONSTRAINT planned_orders_reasons_not_null NOT NULL,
    cut_item_ids text[] CONSTRAINT planned_orders_cut_item_ids_not_null NOT NULL,
    planned_due_date date NOT NULL,
    released_on date NOT NULL,
    status text DEFAULT 'released'::text NOT NULL,
    erp_reference text,
    last_received_on date,
    released_at timestamp with time zone DEFAULT now() NOT NULL,
    is_live boolean GENERATED ALWAYS AS ((status <> ALL (ARRAY['rejected'::text, 'cancelled'::text]))) STORED,
    shipment_id text,
    adjustments text,
    changed_at timestamp with time zone,
    confirmed_until date,
    own_lead_days bigint,
    CONSTRAINT planned_orders_check CHECK ((due_date >= start_date)),
    CONSTRAINT planned_orders_item_codes_check CHECK ((cardinality(item_codes) > 0)),
    CONSTRAINT planned_orders_kind_check CHECK ((kind = ANY (ARRAY['purchase'::text, 'transfer'::text]))),
    CONSTRAINT planned_orders_order_id_check CHECK ((length(order_id) <= 20)),
    CONSTRAINT planned_orders_packs_check CHECK ((0 < ALL (packs))),
    CONSTRAINT released_orders_status_check CHECK ((status = ANY (ARRAY['released'::text, 'accepted'::text, 'rejected'::text, 'received'::text, 'cancelled'::text])))
)
WITH (toast_tuple_target='8160');
ALTER TABLE ONLY crossdock.released_orders ALTER COLUMN item_codes SET STORAGE EXTERNAL;
ALTER TABLE ONLY crossdock.released_orders ALTER COLUMN packs SET STORAGE EXTERNAL;
ALTER TABLE ONLY crossdock.released_orders ALTER COLUMN reasons SET STORAGE EXTERNAL;
ALTER TABLE ONLY crossdock.released_orders ALTER COLUMN cut_item_ids SET STORAGE EXTERNAL;

CREATE FUNCTION crossdock.expected_lines(o crossdock.released_orders) RETURNS TABLE(item_id text, quantity numeric, due_date date, received numeric, received_on date)
    LANGUAGE sql STABLE
    AS $$
    select item_id, coalesce(c.quantity, l.quantity), coalesce(c.due_date, o.due_date),
        coalesce(r.total, 0), r.received_on
    from crossdock.lines(o) l
    full join (select * from crossdock.confirmations where order_id = o.order_id) c using (item_id)
    left join (
        select distinct on (item_id) * from crossdock.receipts
        where order_id = o.order_id order by item_id, received_on desc
    ) r using (item_id)
$$;

CREATE FUNCTION crossdock.forget_load() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
begin
    delete from crossdock.last_load;
    begin
        -- Truncating is quicker, but a load must not wait for a backup to end.
        lock table crossdock.replaced_rows nowait;
        truncate crossdock.replaced_rows;
    exception when lock_not_available then
        delete from crossdock.replaced_rows;
    end;
end $$;

CREATE FUNCTION crossdock.guard_released_order() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION crossdock.lines(o crossdock.released_orders) RETURNS TABLE(item_id text, quantity numeric)
    LANGUAGE sql STABLE
    AS $$
    select i.item_id, l.packs * i.pack_size
    from unnest(o.item_codes, o.packs) as l (code, packs) join crossdock.item_packs i using (code)
$$;

CREATE FUNCTION crossdock.movements(o crossdock.released_orders) RETURNS TABLE(item_id text, location_id text, date date, quantity numeric, received_on date)
    LANGUAGE sql STABLE
    AS $$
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

CREATE FUNCTION crossdock.movements_now(id text, only_item text) RETURNS crossdock.movement[]
    LANGUAGE sql
    AS $$
    select array_agg((
        m.item_id, m.location_id, m.date, m.quantity, m.received_on is not null
    )::crossdock.movement)
    from crossdock.released_orders o, crossdock.movements(o) m
    where o.order_id = id and (only_item is null or m.item_id = only_item)
$$;

CREATE FUNCTION crossdock.note_answer() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
begin
    insert into crossdock.changes (source, item_ids)
    select 'erp', array_agg(distinct item_id) from new_rows having count(*) > 0;
    return null;
end $$;

CREATE FUNCTION crossdock.note_change() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

CREATE FUNCTION crossdock.note_receipt(was crossdock.released_orders, status text, item_id text, item_ids text[]) RETURNS void
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION crossdock.note_revision() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

CREATE FUNCTION crossdock.order_to_answer(id text) RETURNS crossdock.released_orders
    LANGUAGE plpgsql
    AS $$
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

CREATE FUNCTION crossdock.settle(id text) RETURNS text
    LANGUAGE sql
    AS $$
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

CREATE FUNCTION erp.acknowledge(order_id text, status text, erp_reference text DEFAULT NULL::text, due_date date DEFAULT NULL::date) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

CREATE FUNCTION erp.confirm(order_id text, item_id text, quantity double precision, due_date date DEFAULT NULL::date) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

CREATE FUNCTION erp.count(location_id text, item_id text, quantity double precision, counted_on date) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

CREATE FUNCTION erp.receive(order_id text, item_id text, quantity double precision, received_on date) RETURNS text
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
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

CREATE TABLE crossdock.acceptances (
    group_id text NOT NULL,
    annual_demand double precision NOT NULL
);

CREATE TABLE crossdock.confirmations (
    order_id text NOT NULL,
    item_id text NOT NULL,
    quantity numeric NOT NULL,
    due_date date,
    is_added boolean NOT NULL,
    unit_cost numeric,
    CONSTRAINT confirmations_quantity_check CHECK ((quantity >= (0)::numeric))
);

CREATE TABLE crossdock.edits (
    edit_id bigint NOT NULL,
    order_id text NOT NULL,
    item_id text NOT NULL,
    planned_quantity double precision NOT NULL,
    quantity double precision NOT NULL,
    reason text,
    edited_by text NOT NULL,
    edited_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    database_user text DEFAULT SESSION_USER NOT NULL,
    ended_by text,
    ended_at timestamp with time zone,
    run_id bigint NOT NULL,
    review text,
    reviewed_quantity double precision,
    line_reasons bytea NOT NULL,
    header jsonb NOT NULL,
    CONSTRAINT edits_quantity_check CHECK ((quantity >= (0)::double precision))
);

CREATE TABLE crossdock.item_packs (
    code integer NOT NULL,
    item_id text NOT NULL,
    pack_size numeric NOT NULL,
    unit_cost numeric,
    CONSTRAINT item_packs_pack_size_check CHECK ((pack_size > (0)::numeric))
);

CREATE TABLE crossdock.order_plans (
    group_id text NOT NULL,
    run_id bigint NOT NULL,
    first_date date NOT NULL,
    last_date date NOT NULL,
    is_stale boolean DEFAULT false NOT NULL
);

CREATE TABLE crossdock.planned_orders (
    run_id bigint NOT NULL,
    order_id text NOT NULL,
    kind text NOT NULL,
    group_id text NOT NULL,
    warehouse_id text NOT NULL,
    partner_id text NOT NULL,
    start_date date NOT NULL,
    due_date date NOT NULL,
    attempt integer NOT NULL,
    covers_until date NOT NULL,
    item_codes integer[] NOT NULL,
    packs bigint[] NOT NULL,
    reasons bytea NOT NULL,
    cut_item_ids text[] NOT NULL,
    shipment_id text,
    adjustments text,
    own_lead_days bigint,
    CONSTRAINT planned_orders_check CHECK ((due_date >= start_date)),
    CONSTRAINT planned_orders_item_codes_check CHECK ((cardinality(item_codes) > 0)),
    CONSTRAINT planned_orders_kind_check CHECK ((kind = ANY (ARRAY['purchase'::text, 'transfer'::text]))),
    CONSTRAINT planned_orders_order_id_check CHECK ((length(order_id) <= 20)),
    CONSTRAINT planned_orders_packs_check CHECK ((0 < ALL (packs)))
)
WITH (toast_tuple_target='8160');
ALTER TABLE ONLY crossdock.planned_orders ALTER COLUMN item_codes SET STORAGE EXTERNAL;
ALTER TABLE ONLY crossdock.planned_orders ALTER COLUMN packs SET STORAGE EXTERNAL;
ALTER TABLE ONLY crossdock.planned_orders ALTER COLUMN reasons SET STORAGE EXTERNAL;
ALTER TABLE ONLY crossdock.planned_orders ALTER COLUMN cut_item_ids SET STORAGE EXTERNAL;

CREATE TABLE crossdock.run_log (
    run_id bigint NOT NULL,
    plan_date date NOT NULL,
    status text NOT NULL,
    trigger text NOT NULL,
    started_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    finished_at timestamp with time zone,
    settings jsonb NOT NULL,
    version text NOT NULL,
    prefect_run_id text,
    message text,
    transaction_id xid8 NOT NULL,
    CONSTRAINT run_log_status_check CHECK ((status = ANY (ARRAY['running'::text, 'published'::text, 'partial'::text, 'unchanged'::text, 'failed'::text])))
);

CREATE VIEW crossdock.standing_orders AS
 SELECT o.run_id,
    o.order_id,
    o.kind,
    o.group_id,
    o.warehouse_id,
    o.partner_id,
    o.start_date,
    o.due_date,
    o.attempt,
    o.covers_until,
    o.item_codes,
    o.packs,
    o.reasons,
    o.cut_item_ids,
    o.shipment_id,
    o.adjustments,
    o.own_lead_days
   FROM (crossdock.order_plans p
     JOIN crossdock.planned_orders o USING (run_id, group_id))
  WHERE (o.start_date >= p.first_date);

CREATE VIEW crossdock.orders AS
 SELECT released_orders.run_id,
    released_orders.order_id,
    released_orders.kind,
    released_orders.group_id,
    released_orders.warehouse_id,
    released_orders.partner_id,
    released_orders.start_date,
    released_orders.due_date,
    released_orders.attempt,
    released_orders.covers_until,
    released_orders.item_codes,
    released_orders.packs,
    released_orders.reasons,
    released_orders.cut_item_ids,
    released_orders.status,
    released_orders.erp_reference,
    COALESCE(released_orders.shipment_id, released_orders.order_id) AS shipment_id,
    released_orders.adjustments,
    released_orders.planned_due_date,
    released_orders.last_received_on,
    released_orders.released_at,
    COALESCE(released_orders.changed_at, released_orders.released_at) AS changed_at,
    released_orders.own_lead_days
   FROM crossdock.released_orders
UNION ALL
 SELECT o.run_id,
    o.order_id,
    o.kind,
    o.group_id,
    o.warehouse_id,
    o.partner_id,
    o.start_date,
    o.due_date,
    o.attempt,
    o.covers_until,
    o.item_codes,
    o.packs,
    o.reasons,
    o.cut_item_ids,
    'planned'::text AS status,
    NULL::text AS erp_reference,
    COALESCE(o.shipment_id, o.order_id) AS shipment_id,
    o.adjustments,
    o.due_date AS planned_due_date,
    NULL::date AS last_received_on,
    NULL::timestamp with time zone AS released_at,
    GREATEST(( SELECT r.finished_at
           FROM crossdock.run_log r
          WHERE (r.run_id = o.run_id)), ( SELECT max(GREATEST(e.edited_at, e.ended_at)) AS max
           FROM crossdock.edits e
          WHERE (e.order_id = o.order_id))) AS changed_at,
    o.own_lead_days
   FROM crossdock.standing_orders o;

CREATE VIEW crossdock.order_lines AS
 SELECT o.order_id,
    i.item_id,
    trim_scale(((l.packs)::numeric * i.pack_size)) AS quantity,
    l.packs,
    o.kind,
    o.group_id,
    o.warehouse_id,
    o.partner_id,
    o.start_date,
    o.due_date,
    o.status,
    i.unit_cost
   FROM ((crossdock.orders o
     CROSS JOIN LATERAL UNNEST(o.item_codes, o.packs) l(code, packs))
     JOIN crossdock.item_packs i USING (code));

CREATE TABLE crossdock.receipts (
    order_id text NOT NULL,
    item_id text NOT NULL,
    received_on date NOT NULL,
    total numeric NOT NULL,
    CONSTRAINT receipts_total_check CHECK ((total >= (0)::numeric))
);

CREATE VIEW crossdock.answered_lines AS
 SELECT order_id,
    item_id,
    quantity,
    packs,
    unit_cost,
    trim_scale((quantity * unit_cost)) AS value,
    ( SELECT c.quantity
           FROM crossdock.confirmations c
          WHERE ((c.order_id = l.order_id) AND (c.item_id = l.item_id))) AS confirmed_quantity,
    ( SELECT r.total
           FROM crossdock.receipts r
          WHERE ((r.order_id = l.order_id) AND (r.item_id = l.item_id))
          ORDER BY r.received_on DESC
         LIMIT 1) AS received_quantity,
    ( SELECT c.due_date
           FROM crossdock.confirmations c
          WHERE ((c.order_id = l.order_id) AND (c.item_id = l.item_id))) AS confirmed_due_date,
    kind,
    group_id,
    partner_id,
    start_date,
    due_date,
    status
   FROM ( SELECT order_lines.order_id,
            order_lines.item_id,
            order_lines.quantity,
            order_lines.packs,
            order_lines.unit_cost,
            order_lines.kind,
            order_lines.group_id,
            order_lines.partner_id,
            order_lines.start_date,
            order_lines.due_date,
            order_lines.status
           FROM crossdock.order_lines
        UNION ALL
         SELECT confirmations.order_id,
            confirmations.item_id,
            0,
            0,
            confirmations.unit_cost,
            o.kind,
            o.group_id,
            o.partner_id,
            o.start_date,
            o.due_date,
            o.status
           FROM (crossdock.confirmations
             JOIN crossdock.released_orders o USING (order_id))
          WHERE confirmations.is_added) l;

CREATE VIEW crossdock.runs AS
 SELECT run_id,
    plan_date,
        CASE
            WHEN (status <> 'running'::text) THEN status
            WHEN (transaction_id >= pg_snapshot_xmax(pg_current_snapshot())) THEN 'failed'::text
            WHEN (pg_xact_status(transaction_id) = ANY (ARRAY['in progress'::text, 'committed'::text])) THEN 'running'::text
            ELSE 'failed'::text
        END AS status,
    trigger,
    started_at,
    finished_at,
    settings,
    version,
    prefect_run_id,
    message
   FROM crossdock.run_log;

CREATE VIEW crossdock.published_runs AS
 SELECT run_id,
    plan_date,
    status,
    trigger,
    started_at,
    finished_at,
    settings,
    version,
    prefect_run_id,
    message
   FROM crossdock.runs
  WHERE (status = ANY (ARRAY['published'::text, 'partial'::text, 'unchanged'::text]));

CREATE VIEW crossdock.arrivals AS
 SELECT receipts.order_id,
    receipts.item_id,
    receipts.received_on AS date,
    (receipts.total - lag(receipts.total, 1, (0)::numeric) OVER (PARTITION BY receipts.order_id, receipts.item_id ORDER BY receipts.received_on)) AS quantity
   FROM crossdock.receipts
UNION ALL
 SELECT l.order_id,
    l.item_id,
    expected.date,
    expected.quantity
   FROM crossdock.answered_lines l,
    LATERAL ( SELECT COALESCE(l.confirmed_due_date, l.due_date) AS "coalesce",
            (COALESCE(l.confirmed_quantity, l.quantity) - COALESCE(l.received_quantity, (0)::numeric)) AS "?column?") expected(date, quantity)
  WHERE ((l.kind = 'purchase'::text) AND (l.status <> ALL (ARRAY['rejected'::text, 'cancelled'::text])) AND (expected.quantity > (0)::numeric) AND (expected.date > COALESCE(( SELECT o.last_received_on
           FROM crossdock.released_orders o
          WHERE (o.order_id = l.order_id)), '-infinity'::date)) AND (NOT (EXISTS ( SELECT
           FROM ( SELECT published_runs.run_id,
                    published_runs.plan_date,
                    published_runs.status,
                    published_runs.trigger,
                    published_runs.started_at,
                    published_runs.finished_at,
                    published_runs.settings,
                    published_runs.version,
                    published_runs.prefect_run_id,
                    published_runs.message
                   FROM crossdock.published_runs
                  ORDER BY published_runs.run_id DESC
                 LIMIT 1) r
          WHERE (((r.settings ->> 'receipts'::text) = 'expected'::text) AND (expected.date < r.plan_date))))));

CREATE TABLE crossdock.catalogue (
    table_name text NOT NULL,
    id text NOT NULL,
    column_name text NOT NULL,
    name text,
    value double precision,
    was double precision,
    changed_on date NOT NULL
);

CREATE TABLE crossdock.changes (
    change_id bigint NOT NULL,
    source text NOT NULL,
    item_ids text[],
    changed_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    order_id text,
    transaction_id xid8
);

ALTER TABLE crossdock.changes ALTER COLUMN change_id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME crossdock.changes_change_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE crossdock.corrections (
    correction_id bigint NOT NULL,
    warehouse_id text NOT NULL,
    item_id text NOT NULL,
    location_id text NOT NULL,
    date date NOT NULL,
    quantity double precision NOT NULL
);

ALTER TABLE crossdock.corrections ALTER COLUMN correction_id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME crossdock.corrections_correction_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE crossdock.count_requests (
    run_id bigint NOT NULL,
    warehouse_id text NOT NULL,
    store_id text NOT NULL,
    item_id text NOT NULL,
    on_hand double precision NOT NULL,
    expected_on_hand double precision NOT NULL,
    value double precision NOT NULL,
    reason text NOT NULL,
    is_rationed boolean NOT NULL
);

ALTER TABLE ONLY crossdock.count_requests REPLICA IDENTITY FULL;

CREATE TABLE crossdock.projections (
    item_id text NOT NULL,
    warehouse_id text NOT NULL,
    run_id bigint NOT NULL,
    batch bigint NOT NULL
);

CREATE VIEW crossdock.current_count_requests AS
 SELECT store_id,
    item_id,
    on_hand,
    expected_on_hand,
    value,
    reason
   FROM ( SELECT c.run_id,
            c.warehouse_id,
            c.store_id,
            c.item_id,
            c.on_hand,
            c.expected_on_hand,
            c.value,
            c.reason,
            c.is_rationed,
            row_number() OVER (PARTITION BY c.store_id ORDER BY c.value DESC, (c.item_id COLLATE "C")) AS place
           FROM ((crossdock.count_requests c
             JOIN crossdock.published_runs USING (run_id))
             JOIN crossdock.projections USING (run_id, item_id, warehouse_id))) ranked
  WHERE ((place <= 10) OR (NOT is_rationed));

CREATE VIEW crossdock.count_sheet AS
 SELECT store_id,
    item_id,
    NULL::double precision AS counted,
    ( SELECT published_runs.plan_date
           FROM crossdock.published_runs
          ORDER BY published_runs.run_id DESC
         LIMIT 1) AS counted_on,
    on_hand,
    expected_on_hand,
    value,
    reason
   FROM crossdock.current_count_requests;

CREATE TABLE crossdock.excess (
    run_id bigint NOT NULL,
    warehouse_id text NOT NULL,
    location_id text NOT NULL,
    item_id text NOT NULL,
    quantity double precision NOT NULL,
    value double precision NOT NULL,
    reason text NOT NULL
);

ALTER TABLE ONLY crossdock.excess REPLICA IDENTITY FULL;

CREATE VIEW crossdock.current_excess AS
 SELECT e.location_id,
    e.item_id,
    e.quantity,
    e.value,
    e.reason
   FROM ((crossdock.excess e
     JOIN crossdock.published_runs USING (run_id))
     JOIN crossdock.projections USING (run_id, item_id, warehouse_id));

CREATE TABLE crossdock.run_groups (
    run_id bigint NOT NULL,
    group_id text NOT NULL,
    outcome text NOT NULL,
    plan_date date NOT NULL,
    policy_run_id bigint,
    jumped_to double precision,
    master_mark bigint,
    data_mark bigint,
    CONSTRAINT run_groups_outcome_check CHECK ((outcome = ANY (ARRAY['planned'::text, 'unchanged'::text, 'held'::text, 'idle'::text])))
);

CREATE VIEW crossdock.current_groups AS
 SELECT run_id,
    group_id,
    outcome,
    plan_date,
    policy_run_id,
    jumped_to,
    master_mark,
    data_mark
   FROM crossdock.run_groups
  WHERE (run_id = ( SELECT max(published_runs.run_id) AS max
           FROM crossdock.published_runs));

CREATE TABLE crossdock.policies (
    run_id bigint NOT NULL,
    group_id text NOT NULL,
    warehouse_id text NOT NULL,
    family text,
    region text,
    plan_date date NOT NULL,
    a_star bigint NOT NULL,
    is_tie boolean NOT NULL,
    t_star_years double precision NOT NULL,
    t_star_days double precision NOT NULL,
    store_cycle_days double precision NOT NULL,
    orders_per_year double precision NOT NULL,
    annual_cost double precision NOT NULL,
    warehouse_ordering_cost double precision NOT NULL,
    warehouse_holding_cost double precision NOT NULL,
    store_ordering_cost double precision NOT NULL,
    store_holding_cost double precision NOT NULL,
    annual_demand double precision NOT NULL,
    warehouse_order_size double precision NOT NULL,
    scheduled_annual_cost double precision NOT NULL,
    pack_surplus_cost double precision NOT NULL,
    lower_bound double precision,
    tailored_annual_cost double precision,
    safety_stock_cost double precision NOT NULL,
    policy text NOT NULL,
    anchor_date date NOT NULL,
    inbound_cost double precision NOT NULL,
    delivery_cost double precision NOT NULL,
    store_holding double precision NOT NULL,
    warehouse_holding double precision NOT NULL,
    store_gap_days bigint NOT NULL,
    supplier_gap_days bigint NOT NULL,
    max_cycle_days bigint NOT NULL,
    expected_fill_rate double precision,
    expected_lost_sales_cost double precision,
    expected_stock_value double precision,
    other_policy_saving double precision,
    fleet text,
    levelling_cost double precision,
    expected_waste_cost double precision,
    purchase_cost double precision,
    CONSTRAINT policies_a_star_check CHECK ((a_star >= 1)),
    CONSTRAINT policies_annual_cost_check CHECK ((annual_cost < 'Infinity'::double precision)),
    CONSTRAINT policies_scheduled_annual_cost_check CHECK ((scheduled_annual_cost < 'Infinity'::double precision)),
    CONSTRAINT policies_t_star_years_check CHECK (((t_star_years > (0)::double precision) AND (t_star_years < 'Infinity'::double precision)))
);

CREATE VIEW crossdock.current_policies AS
 SELECT p.run_id,
    p.group_id,
    p.warehouse_id,
    p.family,
    p.region,
    p.plan_date,
    p.a_star,
    p.is_tie,
    p.t_star_years,
    p.t_star_days,
    p.store_cycle_days,
    p.orders_per_year,
    p.annual_cost,
    p.warehouse_ordering_cost,
    p.warehouse_holding_cost,
    p.store_ordering_cost,
    p.store_holding_cost,
    p.annual_demand,
    p.warehouse_order_size,
    p.scheduled_annual_cost,
    p.pack_surplus_cost,
    p.lower_bound,
    p.tailored_annual_cost,
    p.safety_stock_cost,
    p.policy,
    p.anchor_date,
    p.inbound_cost,
    p.delivery_cost,
    p.store_holding,
    p.warehouse_holding,
    p.store_gap_days,
    p.supplier_gap_days,
    p.max_cycle_days,
    p.expected_fill_rate,
    p.expected_lost_sales_cost,
    p.expected_stock_value,
    p.other_policy_saving,
    p.fleet,
    p.levelling_cost,
    p.expected_waste_cost,
    p.purchase_cost
   FROM (crossdock.current_groups g
     JOIN crossdock.policies p ON (((p.run_id = g.policy_run_id) AND (p.group_id = g.group_id))));

CREATE TABLE crossdock.item_schedules (
    run_id bigint NOT NULL,
    group_id text NOT NULL,
    item_id text NOT NULL,
    supplier_id text NOT NULL,
    annual_demand double precision NOT NULL,
    order_size double precision NOT NULL,
    cycle_days bigint NOT NULL,
    phase_days bigint,
    unit_cost double precision,
    offers text,
    reserve double precision,
    CONSTRAINT item_schedules_cycle_days_check CHECK ((cycle_days >= 1))
);

ALTER TABLE ONLY crossdock.item_schedules REPLICA IDENTITY FULL;

CREATE VIEW crossdock.current_item_schedules AS
 SELECT p.group_id,
    p.warehouse_id,
    p.family,
    p.region,
    s.item_id,
    s.supplier_id,
    s.annual_demand,
    s.order_size,
    s.cycle_days,
    p.run_id,
    s.phase_days,
    s.unit_cost
   FROM (crossdock.current_policies p
     JOIN crossdock.item_schedules s USING (run_id, group_id));

CREATE VIEW crossdock.current_offers AS
 SELECT p.group_id,
    s.item_id,
    o.supplier_id,
    o.lead_days,
    o.min_quantity,
    o.unit_cost,
    o.cycle_days,
    o.purchase_cost,
    o.ordering_cost,
    o.holding_cost,
    o.risk_cost,
    o.verdict
   FROM (crossdock.current_policies p
     JOIN crossdock.item_schedules s USING (run_id, group_id)),
    LATERAL json_to_recordset((s.offers)::json) o(supplier_id text, lead_days bigint, min_quantity double precision, unit_cost double precision, cycle_days bigint, purchase_cost double precision, ordering_cost double precision, holding_cost double precision, risk_cost double precision, verdict text);

CREATE TABLE crossdock.shortages (
    run_id bigint NOT NULL,
    group_id text NOT NULL,
    store_id text NOT NULL,
    plan_date date NOT NULL,
    item_codes integer[] NOT NULL,
    first_days smallint[] NOT NULL,
    last_days smallint[] NOT NULL,
    quantities double precision[] NOT NULL
)
WITH (toast_tuple_target='8160');

ALTER TABLE ONLY crossdock.shortages REPLICA IDENTITY FULL;

CREATE VIEW crossdock.current_shortages AS
 SELECT order_plans.group_id,
    s.store_id,
    i.item_id,
    (s.plan_date + (l.first_day)::integer) AS first_date,
    (s.plan_date + (l.last_day)::integer) AS last_date,
    l.quantity
   FROM (((crossdock.order_plans
     JOIN crossdock.shortages s USING (run_id, group_id))
     CROSS JOIN LATERAL UNNEST(s.item_codes, s.first_days, s.last_days, s.quantities) l(code, first_day, last_day, quantity))
     JOIN crossdock.item_packs i USING (code));

CREATE TABLE crossdock.store_schedules (
    run_id bigint NOT NULL,
    group_id text NOT NULL,
    store_id text NOT NULL,
    annual_demand double precision NOT NULL,
    order_size double precision NOT NULL,
    cycle_days bigint NOT NULL,
    phase_days bigint,
    CONSTRAINT store_schedules_cycle_days_check CHECK ((cycle_days >= 1))
);

ALTER TABLE ONLY crossdock.store_schedules REPLICA IDENTITY FULL;

CREATE VIEW crossdock.current_store_schedules AS
 SELECT p.group_id,
    p.warehouse_id,
    p.family,
    p.region,
    s.store_id,
    s.annual_demand,
    s.order_size,
    s.cycle_days,
    p.run_id,
    s.phase_days
   FROM (crossdock.current_policies p
     JOIN crossdock.store_schedules s USING (run_id, group_id));

CREATE TABLE crossdock.supplier_performance (
    supplier_id text NOT NULL,
    lines bigint NOT NULL,
    late_share double precision NOT NULL,
    mean_delay_days double precision NOT NULL,
    delivered_share double precision NOT NULL
);

CREATE VIEW crossdock.current_supplier_performance AS
 SELECT supplier_id,
    lines,
    late_share,
    mean_delay_days,
    delivered_share
   FROM crossdock.supplier_performance;

ALTER TABLE crossdock.edits ALTER COLUMN edit_id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME crossdock.edits_edit_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE crossdock.exchanged_files (
    name text NOT NULL,
    sha256 text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);

CREATE TABLE crossdock.exchanged_orders (
    order_id text NOT NULL,
    written_at timestamp with time zone DEFAULT now() NOT NULL
);

CREATE TABLE crossdock.findings (
    run_id bigint NOT NULL,
    severity text NOT NULL,
    group_id text,
    table_name text NOT NULL,
    row_key text,
    column_name text,
    message text NOT NULL,
    CONSTRAINT findings_severity_check CHECK ((severity = ANY (ARRAY['error'::text, 'warning'::text])))
);

ALTER TABLE ONLY crossdock.findings REPLICA IDENTITY FULL;

CREATE TABLE crossdock.group_weeks (
    week date NOT NULL,
    group_id text NOT NULL,
    sales double precision,
    sales_value double precision,
    lost_sales double precision,
    lost_sales_cost double precision,
    stock_values double precision[] NOT NULL,
    waste double precision,
    waste_value double precision,
    deliveries double precision,
    purchases double precision,
    forecast double precision,
    forecast_miss double precision,
    lines_edited bigint,
    sold_yesterday double precision,
    due_yesterday double precision
);

ALTER TABLE crossdock.item_packs ALTER COLUMN code ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME crossdock.item_packs_code_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE crossdock.last_load (
    table_name text NOT NULL,
    column_names text[] NOT NULL,
    is_whole boolean NOT NULL,
    written bigint NOT NULL,
    transaction_id xid DEFAULT (pg_current_xact_id())::xid NOT NULL
);

CREATE TABLE crossdock.learnt (
    run_id bigint NOT NULL,
    batch bigint NOT NULL,
    pool_ids text[] NOT NULL,
    content bytea NOT NULL
);
ALTER TABLE ONLY crossdock.learnt ALTER COLUMN content SET STORAGE EXTERNAL;

CREATE TABLE crossdock.listings (
    order_id text NOT NULL,
    item_id text NOT NULL,
    run_id bigint NOT NULL,
    quantity double precision NOT NULL,
    date date NOT NULL,
    listed_quantity double precision NOT NULL,
    listed_date date NOT NULL
);

ALTER TABLE ONLY crossdock.listings REPLICA IDENTITY FULL;

CREATE TABLE crossdock.member_weeks (
    week date NOT NULL,
    group_id text NOT NULL,
    item_id text NOT NULL,
    store_id text NOT NULL,
    sold double precision,
    lost double precision,
    forecast double precision,
    stock double precision
)
WITH (fillfactor='70');

CREATE TABLE crossdock.migrations (
    version integer NOT NULL,
    name text NOT NULL,
    applied_at timestamp with time zone DEFAULT now() NOT NULL
);

CREATE TABLE crossdock.ordered_items (
    item_id text NOT NULL,
    group_id text NOT NULL
);

CREATE TABLE crossdock.projection_files (
    run_id bigint NOT NULL,
    batch bigint NOT NULL,
    parquet bytea NOT NULL
);
ALTER TABLE ONLY crossdock.projection_files ALTER COLUMN parquet SET STORAGE EXTERNAL;

CREATE TABLE crossdock.pruned (
    last_date date
);

ALTER TABLE ONLY crossdock.pruned REPLICA IDENTITY FULL;

CREATE TABLE crossdock.pruned_lines (
    supplier_id text,
    item_id text,
    order_date date,
    due_date date,
    ordered_quantity double precision,
    received_on date,
    received_quantity double precision
);

ALTER TABLE ONLY crossdock.pruned_lines REPLICA IDENTITY FULL;

CREATE VIEW crossdock.received_lines AS
 SELECT o.order_id,
    ((o.status = ANY (ARRAY['released'::text, 'accepted'::text])) AND (e.received < e.quantity)) AS is_open,
    o.last_received_on,
    o.partner_id AS supplier_id,
    l.item_id,
    o.start_date AS order_date,
    o.planned_due_date AS due_date,
    (l.quantity)::double precision AS ordered_quantity,
    e.received_on,
    (e.received)::double precision AS received_quantity
   FROM crossdock.released_orders o,
    (LATERAL crossdock.lines(o.*) l(item_id, quantity)
     JOIN LATERAL crossdock.expected_lines(o.*) e(item_id, quantity, due_date, received, received_on) USING (item_id))
  WHERE ((o.kind = 'purchase'::text) AND (o.last_received_on IS NOT NULL));

CREATE TABLE crossdock.replaced_rows (
    table_name text NOT NULL,
    content text NOT NULL
);

ALTER TABLE ONLY crossdock.replaced_rows REPLICA IDENTITY FULL;

ALTER TABLE crossdock.run_log ALTER COLUMN run_id ADD GENERATED BY DEFAULT AS IDENTITY (
    SEQUENCE NAME crossdock.run_log_run_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE crossdock.sales_revisions (
    revision_id bigint NOT NULL,
    first_date date NOT NULL
);

ALTER TABLE crossdock.sales_revisions ALTER COLUMN revision_id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME crossdock.sales_revisions_revision_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);

CREATE TABLE crossdock.staged_batches (
    run_id bigint NOT NULL,
    batch bigint NOT NULL
);

CREATE TABLE crossdock.staged_results (
    run_id bigint NOT NULL,
    week date NOT NULL,
    group_id text NOT NULL,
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

ALTER TABLE ONLY crossdock.staged_results REPLICA IDENTITY FULL;

CREATE TABLE crossdock.superseded_orders (
    run_id bigint CONSTRAINT planned_orders_run_id_not_null NOT NULL,
    order_id text CONSTRAINT planned_orders_order_id_not_null NOT NULL,
    kind text CONSTRAINT planned_orders_kind_not_null NOT NULL,
    group_id text CONSTRAINT planned_orders_group_id_not_null NOT NULL,
    warehouse_id text CONSTRAINT planned_orders_warehouse_id_not_null NOT NULL,
    partner_id text CONSTRAINT planned_orders_partner_id_not_null NOT NULL,
    start_date date CONSTRAINT planned_orders_start_date_not_null NOT NULL,
    due_date date CONSTRAINT planned_orders_due_date_not_null NOT NULL,
    attempt integer CONSTRAINT planned_orders_attempt_not_null NOT NULL,
    covers_until date CONSTRAINT planned_orders_covers_until_not_null NOT NULL,
    item_codes integer[] CONSTRAINT planned_orders_item_codes_not_null NOT NULL,
    packs bigint[] CONSTRAINT planned_orders_packs_not_null NOT NULL,
    reasons bytea CONSTRAINT planned_orders_reasons_not_null NOT NULL,
    cut_item_ids text[] CONSTRAINT planned_orders_cut_item_ids_not_null NOT NULL,
    shipment_id text,
    adjustments text,
    own_lead_days bigint
);

ALTER TABLE ONLY crossdock.superseded_orders REPLICA IDENTITY FULL;

CREATE VIEW crossdock.valued_orders AS
 SELECT run_id,
    order_id,
    kind,
    group_id,
    warehouse_id,
    partner_id,
    start_date,
    due_date,
    attempt,
    covers_until,
    item_codes,
    packs,
    reasons,
    cut_item_ids,
    status,
    erp_reference,
    shipment_id,
    adjustments,
    planned_due_date,
    last_received_on,
    released_at,
    changed_at,
    ( SELECT trim_scale(sum((((l.packs)::numeric * i.pack_size) * i.unit_cost))) AS trim_scale
           FROM (UNNEST(o.item_codes, o.packs) l(code, packs)
             JOIN crossdock.item_packs i USING (code))) AS value
   FROM crossdock.orders o;

CREATE VIEW crossdock.weekly_results AS
 SELECT week,
    group_id,
    sales,
    sales_value,
    lost_sales AS estimated_lost_sales,
    lost_sales_cost AS estimated_lost_sales_cost,
    ( SELECT avg(each.each) AS avg
           FROM unnest(group_weeks.stock_values) each(each)) AS stock_value,
    waste,
    waste_value,
    deliveries,
    purchases,
    forecast,
    (forecast_miss / NULLIF((sales + COALESCE(lost_sales, (0)::double precision)), (0)::double precision)) AS forecast_error,
    lines_edited
   FROM crossdock.group_weeks
  WHERE ((sales IS NOT NULL) OR (stock_values <> '{}'::double precision[]));

CREATE VIEW erp.allocations AS
 SELECT p.order_id AS purchase_order_id,
    a.transfer_order_id,
    a.item_id,
    a.store_id,
    a.quantity
   FROM crossdock.orders p,
    LATERAL ( WITH arrived AS MATERIALIZED (
                 SELECT arrivals.item_id,
                    sum(arrivals.quantity) AS quantity,
                    array_agg(arrivals.date) AS dates,
                    max(arrivals.date) AS last_date
                   FROM crossdock.arrivals
                  WHERE (arrivals.order_id = p.order_id)
                  GROUP BY arrivals.item_id
                ), ahead AS MATERIALIZED (
                 SELECT a_1.item_id,
                    sum(a_1.quantity) AS quantity
                   FROM crossdock.orders o,
                    LATERAL ( SELECT arrivals.order_id,
                            arrivals.item_id,
                            arrivals.date,
                            arrivals.quantity
                           FROM crossdock.arrivals
                          WHERE (arrivals.order_id = o.order_id)
                         OFFSET 0) a_1
                  WHERE (((o.kind = 'purchase'::text) AND (o.group_id = p.group_id) AND (o.due_date = p.due_date)) AND (o.order_id < p.order_id))
                  GROUP BY a_1.item_id
                ), shipped AS (
                 SELECT t.order_id,
                    t.partner_id,
                    t.item_id,
                    own.quantity,
                    sum(own.quantity) OVER (PARTITION BY t.item_id ORDER BY t.start_date, t.partner_id) AS up_to
                   FROM (crossdock.answered_lines t
                     JOIN arrived arrived_1 USING (item_id)),
                    LATERAL ( SELECT COALESCE(t.confirmed_quantity, t.quantity) AS "coalesce") own(quantity)
                  WHERE (((t.kind = 'transfer'::text) AND (t.group_id = p.group_id)) AND (t.status <> ALL (ARRAY['rejected'::text, 'cancelled'::text])) AND (t.start_date = ANY ((ARRAY( SELECT DISTINCT unnest(arrived_2.dates) AS unnest
                           FROM arrived arrived_2) || p.planned_due_date))) AND ((t.start_date = ANY (arrived_1.dates)) OR ((t.start_date = p.planned_due_date) AND (t.start_date < arrived_1.last_date) AND (NOT (EXISTS ( SELECT
                           FROM crossdock.receipts r
                          WHERE (((r.order_id = t.order_id) AND (r.item_id = t.item_id)) AND (r.received_on < ALL (arrived_1.dates)))))))))
                )
         SELECT shipped.order_id AS transfer_order_id,
            shipped.item_id,
            shipped.partner_id AS store_id,
            (LEAST((before.before + arrived.quantity), shipped.up_to) - GREATEST(before.before, (shipped.up_to - shipped.quantity))) AS quantity
           FROM ((shipped
             JOIN arrived USING (item_id))
             LEFT JOIN ahead USING (item_id)),
            LATERAL COALESCE(ahead.quantity, (0)::numeric) before(before)) a
  WHERE ((p.kind = 'purchase'::text) AND (a.quantity > (0)::numeric));

CREATE VIEW erp.purchase_order_lines AS
 SELECT order_id,
    item_id,
    quantity,
    packs,
    unit_cost,
    value,
    confirmed_quantity,
    received_quantity,
    confirmed_due_date
   FROM crossdock.answered_lines
  WHERE (kind = 'purchase'::text);

CREATE VIEW erp.purchase_orders AS
 SELECT order_id,
    partner_id AS supplier_id,
    warehouse_id,
    start_date AS order_date,
    due_date,
    status,
    group_id,
    erp_reference,
    run_id,
    shipment_id,
    value,
    released_at,
    changed_at
   FROM crossdock.valued_orders
  WHERE (kind = 'purchase'::text);

CREATE VIEW erp.receipts AS
 SELECT order_id,
    item_id,
    received_on,
    total AS quantity
   FROM crossdock.receipts;

CREATE VIEW erp.transfer_order_lines AS
 SELECT order_id,
    item_id,
    quantity,
    packs,
    unit_cost,
    value,
    confirmed_quantity,
    received_quantity,
    confirmed_due_date
   FROM crossdock.answered_lines
  WHERE (kind = 'transfer'::text);

CREATE VIEW erp.transfer_orders AS
 SELECT order_id,
    warehouse_id,
    partner_id AS store_id,
    start_date AS ship_date,
    due_date,
    status,
    group_id,
    erp_reference,
    run_id,
    shipment_id,
    value,
    released_at,
    changed_at
   FROM crossdock.valued_orders
  WHERE (kind = 'transfer'::text);

CREATE TABLE retail.assortment (
    item_id text NOT NULL,
    store_id text NOT NULL,
    listed_on date,
    delisted_on date,
    min_stock double precision,
    max_stock double precision
);

CREATE TABLE retail.closures (
    closed_date date,
    location_id text,
    supplier_id text,
    no_sales boolean
);

ALTER TABLE ONLY retail.closures REPLICA IDENTITY FULL;

CREATE TABLE retail.deliveries (
    supplier_id text,
    item_id text,
    order_date date,
    due_date date,
    ordered_quantity double precision,
    received_on date,
    received_quantity double precision
);

ALTER TABLE ONLY retail.deliveries REPLICA IDENTITY FULL;

CREATE TABLE retail.demand (
    item_id text NOT NULL,
    store_id text NOT NULL,
    annual_demand double precision
);

CREATE TABLE retail.events (
    event_date date,
    name text
);

ALTER TABLE ONLY retail.events REPLICA IDENTITY FULL;

CREATE TABLE retail.forecasts (
    item_id text NOT NULL,
    store_id text NOT NULL,
    start_date date NOT NULL,
    quantity double precision,
    days integer
);

CREATE TABLE retail.item_codes (
    code text NOT NULL,
    item_id text,
    units double precision
);

CREATE TABLE retail.items (
    item_id text NOT NULL,
    family text,
    supplier_id text,
    order_cost double precision,
    unit_cost double precision,
    pack_size double precision,
    min_order_quantity double precision,
    max_cycle_days integer,
    fill_rate double precision,
    listed_on date,
    active boolean,
    replaces text,
    buy_until date,
    lost_sale_cost double precision,
    unit_price double precision,
    fleet text,
    volume double precision,
    assumed text,
    shelf_life_days integer,
    lead_days integer,
    case_size double precision,
    name text
);

CREATE TABLE retail.lots (
    location_id text,
    item_id text,
    expires_on date,
    quantity double precision
);

ALTER TABLE ONLY retail.lots REPLICA IDENTITY FULL;

CREATE TABLE retail.offers (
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

ALTER TABLE ONLY retail.offers REPLICA IDENTITY FULL;

CREATE TABLE retail.open_orders (
    location_id text,
    item_id text,
    quantity double precision,
    due_date date,
    reference text,
    source_id text
);

ALTER TABLE ONLY retail.open_orders REPLICA IDENTITY FULL;

CREATE TABLE retail.promotions (
    item_id text,
    start_date date,
    end_date date,
    store_id text,
    uplift double precision
);

ALTER TABLE ONLY retail.promotions REPLICA IDENTITY FULL;

CREATE TABLE retail.sales (
    item_id text,
    store_id text,
    sale_date date,
    quantity double precision,
    days integer
);

ALTER TABLE ONLY retail.sales REPLICA IDENTITY FULL;

CREATE TABLE retail.stock (
    location_id text NOT NULL,
    item_id text NOT NULL,
    on_hand double precision,
    as_of date,
    counted_on date
);

CREATE TABLE retail.stockouts (
    item_id text,
    store_id text,
    start_date date,
    end_date date
);

ALTER TABLE ONLY retail.stockouts REPLICA IDENTITY FULL;

CREATE TABLE retail.stores (
    store_id text NOT NULL,
    warehouse_id text,
    region text,
    order_cost double precision,
    holding_cost double precision,
    holding_rate double precision,
    lead_days integer,
    delivery_days text,
    opened_on date,
    active boolean,
    like_store text,
    truck_capacity double precision,
    assumed text,
    count_cost double precision,
    name text
);

CREATE TABLE retail.suppliers (
    supplier_id text NOT NULL,
    order_cost double precision,
    lead_days integer,
    delivery_days text,
    min_order_value double precision,
    assumed text,
    working_days text,
    name text
);

CREATE TABLE retail.warehouses (
    warehouse_id text NOT NULL,
    holding_cost double precision,
    holding_rate double precision,
    timezone text,
    daily_capacity double precision,
    assumed text
);

ALTER TABLE ONLY crossdock.acceptances
    ADD CONSTRAINT acceptances_pkey PRIMARY KEY (group_id);

ALTER TABLE ONLY crossdock.catalogue
    ADD CONSTRAINT catalogue_pkey PRIMARY KEY (table_name, id, column_name);

ALTER TABLE ONLY crossdock.changes
    ADD CONSTRAINT changes_pkey PRIMARY KEY (change_id);

ALTER TABLE ONLY crossdock.confirmations
    ADD CONSTRAINT confirmations_pkey PRIMARY KEY (order_id, item_id);

ALTER TABLE ONLY crossdock.corrections
    ADD CONSTRAINT corrections_pkey PRIMARY KEY (correction_id);

ALTER TABLE ONLY crossdock.edits
    ADD CONSTRAINT edits_pkey PRIMARY KEY (edit_id);

ALTER TABLE ONLY crossdock.exchanged_files
    ADD CONSTRAINT exchanged_files_pkey PRIMARY KEY (name, sha256);

ALTER TABLE ONLY crossdock.exchanged_orders
    ADD CONSTRAINT exchanged_orders_pkey PRIMARY KEY (order_id);

ALTER TABLE ONLY crossdock.group_weeks
    ADD CONSTRAINT group_weeks_pkey PRIMARY KEY (week, group_id);

ALTER TABLE ONLY crossdock.item_packs
    ADD CONSTRAINT item_packs_item_id_pack_size_unit_cost_key UNIQUE NULLS NOT DISTINCT (item_id, pack_size, unit_cost);

ALTER TABLE ONLY crossdock.item_packs
    ADD CONSTRAINT item_packs_pkey PRIMARY KEY (code);

ALTER TABLE ONLY crossdock.last_load
    ADD CONSTRAINT last_load_pkey PRIMARY KEY (table_name);

ALTER TABLE ONLY crossdock.learnt
    ADD CONSTRAINT learnt_pkey PRIMARY KEY (run_id, batch);

ALTER TABLE ONLY crossdock.member_weeks
    ADD CONSTRAINT member_weeks_pkey PRIMARY KEY (week, group_id, item_id, store_id);

ALTER TABLE ONLY crossdock.migrations
    ADD CONSTRAINT migrations_pkey PRIMARY KEY (version);

ALTER TABLE ONLY crossdock.order_plans
    ADD CONSTRAINT order_plans_pkey PRIMARY KEY (group_id);

ALTER TABLE ONLY crossdock.ordered_items
    ADD CONSTRAINT ordered_items_pkey PRIMARY KEY (item_id, group_id);

ALTER TABLE ONLY crossdock.planned_orders
    ADD CONSTRAINT planned_orders_pkey PRIMARY KEY (order_id, run_id);

ALTER TABLE ONLY crossdock.policies
    ADD CONSTRAINT policies_pkey PRIMARY KEY (run_id, group_id);

ALTER TABLE ONLY crossdock.projection_files
    ADD CONSTRAINT projection_files_pkey PRIMARY KEY (run_id, batch);

ALTER TABLE ONLY crossdock.projections
    ADD CONSTRAINT projections_pkey PRIMARY KEY (item_id, warehouse_id, run_id);

ALTER TABLE ONLY crossdock.receipts
    ADD CONSTRAINT receipts_pkey PRIMARY KEY (order_id, item_id, received_on);

ALTER TABLE ONLY crossdock.released_orders
    ADD CONSTRAINT released_orders_pkey PRIMARY KEY (order_id);

ALTER TABLE ONLY crossdock.run_groups
    ADD CONSTRAINT run_groups_pkey PRIMARY KEY (run_id, group_id);

ALTER TABLE ONLY crossdock.run_log
    ADD CONSTRAINT run_log_pkey PRIMARY KEY (run_id);

ALTER TABLE ONLY crossdock.sales_revisions
    ADD CONSTRAINT sales_revisions_pkey PRIMARY KEY (revision_id);

ALTER TABLE ONLY crossdock.staged_batches
    ADD CONSTRAINT staged_batches_pkey PRIMARY KEY (run_id, batch);

ALTER TABLE ONLY crossdock.supplier_performance
    ADD CONSTRAINT supplier_performance_pkey PRIMARY KEY (supplier_id);

ALTER TABLE ONLY retail.assortment
    ADD CONSTRAINT assortment_pkey PRIMARY KEY (item_id, store_id);

ALTER TABLE ONLY retail.demand
    ADD CONSTRAINT demand_pkey PRIMARY KEY (item_id, store_id);

ALTER TABLE ONLY retail.forecasts
    ADD CONSTRAINT forecasts_pkey PRIMARY KEY (item_id, store_id, start_date);

ALTER TABLE ONLY retail.item_codes
    ADD CONSTRAINT item_codes_pkey PRIMARY KEY (code);

ALTER TABLE ONLY retail.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (item_id);

ALTER TABLE ONLY retail.stock
    ADD CONSTRAINT stock_pkey PRIMARY KEY (item_id, location_id);

ALTER TABLE ONLY retail.stores
    ADD CONSTRAINT stores_pkey PRIMARY KEY (store_id);

ALTER TABLE ONLY retail.suppliers
    ADD CONSTRAINT suppliers_pkey PRIMARY KEY (supplier_id);

ALTER TABLE ONLY retail.warehouses
    ADD CONSTRAINT warehouses_pkey PRIMARY KEY (warehouse_id);

CREATE INDEX changes_order_id_idx ON crossdock.changes USING btree (order_id) WHERE (order_id IS NOT NULL);

CREATE INDEX corrections_item_id_idx ON crossdock.corrections USING btree (item_id);

CREATE INDEX edits_order_id_idx ON crossdock.edits USING btree (order_id);

CREATE UNIQUE INDEX edits_order_id_item_id_idx ON crossdock.edits USING btree (order_id, item_id) WHERE (ended_at IS NULL);

CREATE INDEX findings_run_id_idx ON crossdock.findings USING btree (run_id);

CREATE INDEX item_schedules_run_id_group_id_idx ON crossdock.item_schedules USING btree (run_id, group_id);

CREATE INDEX listings_order_id_item_id_run_id_idx ON crossdock.listings USING btree (order_id, item_id, run_id);

CREATE INDEX planned_orders_run_id_group_id_start_date_idx ON crossdock.planned_orders USING btree (run_id, group_id, start_date);

CREATE INDEX released_orders_covers_until_idx ON crossdock.released_orders USING btree (covers_until) WHERE (status = ANY (ARRAY['received'::text, 'rejected'::text, 'cancelled'::text]));

CREATE INDEX released_orders_erp_reference_idx ON crossdock.released_orders USING btree (erp_reference) WHERE (erp_reference IS NOT NULL);

CREATE INDEX released_orders_group_id_confirmed_until_idx ON crossdock.released_orders USING btree (group_id, confirmed_until) WHERE (confirmed_until IS NOT NULL);

CREATE INDEX released_orders_group_id_covers_until_idx ON crossdock.released_orders USING btree (group_id, covers_until);

CREATE INDEX released_orders_group_id_due_date_idx ON crossdock.released_orders USING btree (group_id, due_date) WHERE (status = ANY (ARRAY['released'::text, 'accepted'::text]));

CREATE INDEX released_orders_group_id_greatest_idx ON crossdock.released_orders USING btree (group_id, GREATEST(due_date, last_received_on));

CREATE UNIQUE INDEX released_orders_group_id_kind_start_date_partner_id_idx ON crossdock.released_orders USING btree (group_id, kind, start_date, partner_id, own_lead_days) NULLS NOT DISTINCT WHERE is_live;

CREATE INDEX released_orders_released_on_idx ON crossdock.released_orders USING btree (released_on) WHERE (NOT is_live);

CREATE INDEX run_groups_policy_run_id_group_id_idx ON crossdock.run_groups USING btree (policy_run_id, group_id);

CREATE INDEX shortages_run_id_group_id_idx ON crossdock.shortages USING btree (run_id, group_id);

CREATE INDEX store_schedules_run_id_group_id_idx ON crossdock.store_schedules USING btree (run_id, group_id);

CREATE INDEX lots_item_id_idx ON retail.lots USING btree (item_id);

CREATE INDEX open_orders_item_id_idx ON retail.open_orders USING btree (item_id);

CREATE INDEX promotions_item_id_idx ON retail.promotions USING btree (item_id);

CREATE INDEX sales_days_idx ON retail.sales USING btree (((days)::double precision)) WHERE ((days)::double precision > (1)::double precision);

CREATE INDEX sales_item_id_idx1 ON retail.sales USING btree (item_id) WHERE ((item_id IS NULL) OR (store_id IS NULL) OR (sale_date IS NULL));

CREATE INDEX sales_item_id_sale_date_store_id_quantity_days_idx ON retail.sales USING btree (item_id, sale_date) INCLUDE (store_id, quantity, days);

CREATE INDEX sales_sale_date_store_id_idx ON retail.sales USING btree (sale_date, store_id);

CREATE INDEX stockouts_item_id_idx ON retail.stockouts USING btree (item_id);

CREATE TRIGGER guard_rows BEFORE DELETE OR UPDATE ON crossdock.released_orders FOR EACH ROW EXECUTE FUNCTION crossdock.guard_released_order();

CREATE TRIGGER guard_table BEFORE DELETE OR UPDATE OR TRUNCATE ON crossdock.item_packs FOR EACH STATEMENT EXECUTE FUNCTION crossdock.guard_released_order();

CREATE TRIGGER guard_table BEFORE TRUNCATE ON crossdock.released_orders FOR EACH STATEMENT EXECUTE FUNCTION crossdock.guard_released_order();

CREATE TRIGGER note_answer AFTER INSERT ON crossdock.corrections REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_answer();

ALTER TABLE crossdock.corrections ENABLE ALWAYS TRIGGER note_answer;

CREATE TRIGGER note_delete AFTER DELETE ON retail.assortment REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.assortment ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.closures REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.closures ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.deliveries REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.deliveries ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.demand REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.demand ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.events REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.events ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.forecasts REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.forecasts ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.item_codes REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.item_codes ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.items REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.items ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.lots REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.lots ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.offers REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.offers ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.open_orders REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.open_orders ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.promotions REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.promotions ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.sales REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.stock REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stock ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.stockouts REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stockouts ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.stores REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stores ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.suppliers REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.suppliers ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_delete AFTER DELETE ON retail.warehouses REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.warehouses ENABLE ALWAYS TRIGGER note_delete;

CREATE TRIGGER note_insert AFTER INSERT ON retail.assortment REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.assortment ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.closures REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.closures ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.deliveries REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.deliveries ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.demand REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.demand ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.events REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.events ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.forecasts REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.forecasts ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.item_codes REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.item_codes ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.items REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.items ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.lots REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.lots ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.offers REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.offers ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.open_orders REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.open_orders ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.promotions REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.promotions ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.sales REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.stock REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stock ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.stockouts REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stockouts ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.stores REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stores ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.suppliers REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.suppliers ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_insert AFTER INSERT ON retail.warehouses REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.warehouses ENABLE ALWAYS TRIGGER note_insert;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.assortment FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.assortment ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.closures FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.closures ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.deliveries FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.deliveries ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.demand FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.demand ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.events FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.events ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.forecasts FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.forecasts ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.item_codes FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.item_codes ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.items FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.items ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.lots FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.lots ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.offers FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.offers ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.open_orders FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.open_orders ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.promotions FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.promotions ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.sales FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.stock FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stock ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.stockouts FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stockouts ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.stores FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stores ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.suppliers FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.suppliers ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_truncate AFTER TRUNCATE ON retail.warehouses FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.warehouses ENABLE ALWAYS TRIGGER note_truncate;

CREATE TRIGGER note_update AFTER UPDATE ON retail.assortment REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.assortment ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.closures REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.closures ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.deliveries REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.deliveries ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.demand REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.demand ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.events REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.events ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.forecasts REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.forecasts ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.item_codes REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.item_codes ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.items REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.items ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.lots REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.lots ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.offers REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.offers ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.open_orders REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.open_orders ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.promotions REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.promotions ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.sales REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.stock REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stock ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.stockouts REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stockouts ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.stores REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.stores ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.suppliers REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.suppliers ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER note_update AFTER UPDATE ON retail.warehouses REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_change();

ALTER TABLE retail.warehouses ENABLE ALWAYS TRIGGER note_update;

CREATE TRIGGER revise_delete AFTER DELETE ON retail.sales REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_revision();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER revise_delete;

CREATE TRIGGER revise_insert AFTER INSERT ON retail.sales REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_revision();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER revise_insert;

CREATE TRIGGER revise_truncate AFTER TRUNCATE ON retail.sales FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_revision();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER revise_truncate;

CREATE TRIGGER revise_update AFTER UPDATE ON retail.sales REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION crossdock.note_revision();

ALTER TABLE retail.sales ENABLE ALWAYS TRIGGER revise_update;

ALTER TABLE ONLY crossdock.confirmations
    ADD CONSTRAINT confirmations_order_id_fkey FOREIGN KEY (order_id) REFERENCES crossdock.released_orders(order_id) ON DELETE CASCADE;

ALTER TABLE ONLY crossdock.exchanged_orders
    ADD CONSTRAINT exchanged_orders_order_id_fkey FOREIGN KEY (order_id) REFERENCES crossdock.released_orders(order_id) ON DELETE CASCADE;

ALTER TABLE ONLY crossdock.findings
    ADD CONSTRAINT findings_run_id_fkey FOREIGN KEY (run_id) REFERENCES crossdock.run_log(run_id) ON DELETE CASCADE;

ALTER TABLE ONLY crossdock.receipts
    ADD CONSTRAINT receipts_order_id_fkey FOREIGN KEY (order_id) REFERENCES crossdock.released_orders(order_id) ON DELETE CASCADE;

ALTER TABLE ONLY crossdock.run_groups
    ADD CONSTRAINT run_groups_run_id_fkey FOREIGN KEY (run_id) REFERENCES crossdock.run_log(run_id) ON DELETE CASCADE;

REVOKE ALL ON FUNCTION crossdock.forget_load() FROM PUBLIC;

REVOKE ALL ON FUNCTION crossdock.note_change() FROM PUBLIC;

REVOKE ALL ON FUNCTION crossdock.note_revision() FROM PUBLIC;

REVOKE ALL ON FUNCTION erp.acknowledge(order_id text, status text, erp_reference text, due_date date) FROM PUBLIC;

REVOKE ALL ON FUNCTION erp.confirm(order_id text, item_id text, quantity double precision, due_date date) FROM PUBLIC;

REVOKE ALL ON FUNCTION erp.count(location_id text, item_id text, quantity double precision, counted_on date) FROM PUBLIC;

REVOKE ALL ON FUNCTION erp.receive(order_id text, item_id text, quantity double precision, received_on date) FROM PUBLIC;
