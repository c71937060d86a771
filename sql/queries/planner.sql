-- name: edits_in_force
-- A planner's edits of some items, to orders that have not been released.
select order_id, item_id, quantity, line_reasons, header ->> 'kind' as kind,
    header ->> 'group_id' as group_id, header ->> 'warehouse_id' as warehouse_id,
    header ->> 'partner_id' as partner_id, (header ->> 'start_date')::date as start_date,
    (header ->> 'own_lead_days')::bigint as own_lead_days
from crossdock.edits e
where ended_at is null and item_id = any(:item_ids)
    and header ->> 'warehouse_id' = any(:warehouse_ids) and (header ->> 'start_date')::date >= :since
    and not exists (select from crossdock.released_orders o where o.order_id = e.order_id)
order by edit_id;

-- name: edits_of_orders
-- The edits of some orders that have not been undone.
select order_id, item_id, planned_quantity, quantity, reason, edited_by, edited_at, run_id, review,
    reviewed_quantity, line_reasons
from crossdock.edits where order_id = any(:order_ids) and ended_at is null;

-- name: orders_to_edit
-- Some orders as they stand. One whose lines were all dropped is known only from its edits.
with known as (
    select order_id, status, item_codes, packs, reasons, jsonb_build_object(
        'order_id', order_id, 'kind', kind, 'group_id', group_id, 'warehouse_id', warehouse_id,
        'partner_id', partner_id, 'start_date', start_date, 'due_date', planned_due_date,
        'attempt', attempt, 'covers_until', covers_until, 'cut_item_ids', cut_item_ids,
        'shipment_id', nullif(shipment_id, order_id), 'adjustments', adjustments,
        'own_lead_days', own_lead_days
    ) as header
    from crossdock.orders where order_id = any(:order_ids)
)
select order_id, status, item_codes, packs, reasons, header::text, p.run_id
from (
    select * from known
    union all (
        select distinct on (order_id) order_id, 'planned', '{}'::integer[], '{}'::bigint[], ''::bytea, header
        from crossdock.edits
        where order_id = any(:order_ids) and order_id not in (select order_id from known)
        order by order_id, edit_id desc
    )
) orders
left join crossdock.order_plans p
    on p.group_id = header ->> 'group_id' and (header ->> 'start_date')::date >= p.first_date;

-- name: packs_of_codes
-- The items and pack sizes of some codes.
select code, item_id, pack_size::float8 from crossdock.item_packs where code = any(:codes);

-- name: replace_planned_order
-- Puts a planned order's new lines in place of its old ones. With none, the order goes.
with old as (
    delete from crossdock.planned_orders where (order_id, run_id) = (:order_id, :run_id) returning 1
)
insert into crossdock.planned_orders
select o.* from jsonb_populate_record(
    null::crossdock.planned_orders,
    cast(:header as jsonb) || jsonb_build_object(
        'run_id', cast(:run_id as bigint), 'item_codes', cast(:item_codes as integer[]),
        'packs', cast(:packs as bigint[]), 'reasons', cast(:reasons as bytea)
    )
) o
where cardinality(o.packs) > 0 and (select count(*) from old) >= 0;  -- the old row must go first

-- name: end_edit
-- Ends the edit of a line, as it is undone or replaced.
update crossdock.edits set ended_by = :who, ended_at = clock_timestamp()
where (order_id, item_id) = (:order_id, :item_id) and ended_at is null;

-- name: record_edit
-- Puts an edit on record.
insert into crossdock.edits (
    order_id, item_id, planned_quantity, quantity, reason, edited_by, run_id, review, line_reasons,
    header, reviewed_quantity
) values (
    :order_id, :item_id, :planned_quantity, :quantity, :reason, :who, :run_id, :review,
    :line_reasons, cast(:header as jsonb), :reviewed_quantity
);

-- name: planned_lines
-- The planned lines of some items, and whether each was edited.
select order_id, kind, warehouse_id, item_id, quantity::float8,
    case kind when 'purchase' then due_date else start_date end as date,
    exists (
        select from crossdock.edits e
        where (e.order_id, e.item_id) = (l.order_id, l.item_id) and e.ended_at is null
    ) as is_edited
from crossdock.order_lines l
where status = 'planned' and group_id = any(:group_ids) and item_id = any(:item_ids);

-- name: lines_of_days
-- The live lines that are ordered or shipped on some days, to add up their shipments.
select shipment_id, o.kind, o.warehouse_id, o.start_date, item_id,
    (l.packs * i.pack_size)::float8 as quantity, i.unit_cost::float8 as paid
from crossdock.orders o, unnest(o.item_codes, o.packs) as l (code, packs)
join crossdock.item_packs i using (code)
where o.start_date = any(:dates) and o.group_id = any(:group_ids)
    and o.status not in ('rejected', 'cancelled');

-- name: dearest_shortages
-- The projected shortages by item, with how many there are in all.
select group_id, i.item_id, count(*) as stores, min(s.store_id) as store_id, sum(l.quantity) as units,
    sum(l.quantity * i.unit_cost::float8) as value, min(s.plan_date + l.first_day) as first_date,
    max(s.plan_date + l.last_day) as last_date, count(*) over () as in_all
from crossdock.order_plans
join crossdock.shortages s using (run_id, group_id)
cross join unnest(s.item_codes, s.first_days, s.last_days, s.quantities)
    as l (code, first_day, last_day, quantity)
join crossdock.item_packs i using (code)
where group_id = any(:group_ids)
group by group_id, i.item_id order by value desc nulls last, units desc, 1, 2 limit :most;

-- name: unanswered_orders
-- Orders that the ERP has said nothing of, since an earlier night or for too long.
select order_id, group_id, kind, partner_id, due_date, released_on,
    (select value::float8 from crossdock.valued_orders v where v.order_id = o.order_id) as value,
    count(*) over () as in_all
from crossdock.released_orders o
where group_id = any(:group_ids) and status = 'released' and last_received_on is null
    and due_date >= cast(:plan_date as date) - :days
    and (released_on < :plan_date or released_at < now() - :hours * interval '1 hour')
order by value desc nulls last, order_id limit :most;

-- name: late_lines
-- The lines that a run found late, with what is missing of them worth.
select order_id, item_id, l.group_id, f.message,
    ((coalesce(confirmed_quantity, quantity) - coalesce(received_quantity, 0)) * unit_cost)::float8
        as value, count(*) over () as in_all
from (
    select distinct row_key, message from crossdock.findings
    where run_id = :run_id and table_name = 'orders'
) f, lateral (
    select * from crossdock.answered_lines
    where order_id = substring(f.row_key from '^order_id=(.*?), ')
        and item_id = substring(f.row_key from ', item_id=(.*)$')
    offset 0
) l
where l.status in ('released', 'accepted') and l.group_id = any(:group_ids)
order by value desc nulls last, order_id, item_id limit :most;

-- name: planned_values
-- What some groups' planned orders are worth.
select group_id, sum(value)::float8 as value
from crossdock.valued_orders where status = 'planned' and group_id = any(:group_ids) group by group_id;

-- name: lock_exchange
-- Exchanges take turns. Held until the transaction ends.
select pg_advisory_xact_lock(1129466699, 3);

-- name: orders_to_exchange
-- The lines of released orders that have not been written to a file, or are to be again.
select order_id, kind, shipment_id, warehouse_id, supplier_id, store_id, order_date, due_date,
    item_id, quantity::text, packs, unit_cost::text, value::text
from (
    select order_id, 'purchase' as kind, shipment_id, warehouse_id, supplier_id, null as store_id,
        order_date, due_date
    from erp.purchase_orders where status = 'released'
    union all
    select order_id, 'transfer', shipment_id, warehouse_id, null, store_id, ship_date, due_date
    from erp.transfer_orders where status = 'released'
) o, lateral (
    select item_id, quantity, packs, unit_cost, value from erp.purchase_order_lines l
    where l.order_id = o.order_id
    union all
    select item_id, quantity, packs, unit_cost, value from erp.transfer_order_lines l
    where l.order_id = o.order_id
    offset 0
) l
where (
        order_id = any(cast(:resend as text[]))
        or not exists (select from crossdock.exchanged_orders x where x.order_id = o.order_id)
    )
    and not exists (select from erp.receipts r where r.order_id = o.order_id)
order by order_id, item_id;

-- name: record_exchanged_orders
-- From now on these orders' files exist, and are written again only on request.
insert into crossdock.exchanged_orders (order_id) select unnest(cast(:order_ids as text[]))
on conflict do nothing;

-- name: exchanged_orders
-- Those of some orders whose files exist.
select order_id from crossdock.exchanged_orders where order_id = any(:order_ids);

-- name: claim_file
-- Affects no row if this very file has been applied before, or this folder has been used.
insert into crossdock.exchanged_files (name, sha256) values (:name, :sha256) on conflict do nothing;

-- name: acknowledge
-- The ERP's answer to an order.
select erp.acknowledge(:order_id, :status, :erp_reference, :due_date);

-- name: confirm
-- The ERP's word on a line.
select erp.confirm(:order_id, :item_id, :quantity, :due_date);

-- name: receive
-- The total that a line has received.
select erp.receive(:order_id, :item_id, :quantity, :received_on);

-- name: count_sheet
-- The shelves to count, with a place for the count.
select * from crossdock.count_sheet order by store_id collate "C", value desc, item_id collate "C";

-- name: count
-- What somebody found on a shelf.
select erp.count(:store_id, :item_id, :counted, :counted_on);

-- name: free_connections
-- How many more this login can open, by the limits of the server, the database and the role.
select least(
    current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int
        - count(*),
    (select nullif(datconnlimit, -1) from pg_database where datname = current_database())
        - count(*) filter (where datname = current_database()),
    (select nullif(rolconnlimit, -1) from pg_roles where rolname = session_user)
        - count(*) filter (where usename = session_user)
) from pg_stat_activity where datname is not null and usename is not null;
