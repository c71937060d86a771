-- name: run
-- One run, by default the published one.
select run_id, plan_date, status, trigger, started_at, finished_at, settings::text, version,
    prefect_run_id, message,
    run_id = (select max(run_id) from crossdock.published_runs) as is_current,
    (select max(run_id) from crossdock.published_runs p where p.run_id < r.run_id)
        as previous_run_id
from crossdock.runs r
where run_id = coalesce(:run_id, (select max(run_id) from crossdock.published_runs));

-- name: recent_runs
-- The latest runs, newest first.
select run_id, plan_date, status, trigger, started_at, finished_at, message, prefect_run_id
from crossdock.runs order by run_id desc limit :most;

-- name: run_groups
-- A run's groups, with the last day of their orders.
select g.group_id, g.outcome, o.last_date as orders_until
from crossdock.run_groups g
left join crossdock.order_plans o using (group_id)
where g.run_id = :run_id and g.outcome <> 'idle'
order by g.group_id collate "C";

-- name: run_policies
-- A run's policies, with those that it kept from earlier runs.
select p.*
from crossdock.run_groups g
join crossdock.policies p on (p.run_id, p.group_id) = (g.policy_run_id, g.group_id)
where g.run_id = :run_id
order by p.group_id collate "C";

-- name: run_item_schedules
-- The item schedules that go with a run's policies.
select s.* from crossdock.run_groups g
join crossdock.item_schedules s on (s.run_id, s.group_id) = (g.policy_run_id, g.group_id)
where g.run_id = :run_id;

-- name: run_store_schedules
-- The store schedules that go with a run's policies.
select s.* from crossdock.run_groups g
join crossdock.store_schedules s on (s.run_id, s.group_id) = (g.policy_run_id, g.group_id)
where g.run_id = :run_id;

-- name: run_findings
-- A run's errors and warnings.
select * from crossdock.findings where run_id = :run_id;

-- name: order_headers
-- Some groups' orders that are not yet in the past.
select order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, status,
    erp_reference, shipment_id, cardinality(packs) as lines
from crossdock.orders
where group_id = any(:group_ids) and (start_date >= :since or due_date >= :since)
order by start_date, group_id collate "C", partner_id collate "C", attempt;

-- name: lines_of_orders
-- The lines of some orders, for export.
select order_id, item_id, quantity::float8, packs, unit_cost::float8, value::float8,
    confirmed_quantity::float8, received_quantity::float8
from crossdock.answered_lines where order_id = any(:order_ids);

-- name: allocations_of_purchases
-- What crosses the dock from some purchases, for export.
select purchase_order_id, transfer_order_id, item_id, store_id, quantity::float8
from erp.allocations where purchase_order_id = any(:order_ids);

-- name: daily_volume
-- Units into and out of the warehouse, by group and day.
select group_id, kind, case kind when 'purchase' then due_date else start_date end as date,
    sum(quantity)::float8 as units
from crossdock.order_lines
where group_id = any(:group_ids) and due_date >= :since and status not in ('rejected', 'cancelled')
group by 1, 2, 3;

-- name: shortages
-- Some groups' projected shortages.
select * from crossdock.current_shortages where group_id = any(:group_ids);

-- name: excess
-- The stock that no planned demand will use, at some groups' warehouses and their stores.
select e.location_id, e.item_id, e.quantity, e.value, e.reason
from crossdock.excess e join crossdock.published_runs using (run_id)
join crossdock.projections using (run_id, item_id, warehouse_id)
where warehouse_id in (select warehouse_id from crossdock.current_policies where group_id = any(:group_ids));

-- name: count_requests
-- The shelves that are worth counting, in some groups' stores.
select * from crossdock.current_count_requests
where store_id in (select store_id from crossdock.current_store_schedules where group_id = any(:group_ids));

-- name: supplier_performance
-- The record of some groups' suppliers.
select * from crossdock.supplier_performance
where supplier_id in (select supplier_id from crossdock.current_item_schedules where group_id = any(:group_ids));

-- name: offers
-- The offers that were weighed for some groups' items.
select * from crossdock.current_offers where group_id = any(:group_ids);

-- name: offers_of_order
-- Those that the run of a purchase weighed for its items.
select s.group_id, s.item_id, s.offers
from crossdock.orders o join crossdock.item_schedules s using (run_id, group_id)
where o.order_id = :order_id and s.item_id = any(:item_ids) order by s.item_id collate "C";

-- name: explain_orders
-- Some orders' lines, in the order of their stored reasons.
select o.order_id, o.kind, o.status, o.run_id, o.group_id, o.warehouse_id, o.partner_id,
    o.start_date, o.due_date, o.attempt, i.item_id, i.pack_size::float8, l.packs,
    (l.packs * i.pack_size)::float8 as quantity, i.item_id = any(o.cut_item_ids) as is_cut,
    (l.packs * i.pack_size * i.unit_cost)::float8 as value, i.unit_cost::float8
from crossdock.orders o
cross join unnest(o.item_codes, o.packs) with ordinality as l (code, packs, position)
join crossdock.item_packs i using (code)
where o.order_id = any(:order_ids)
order by o.order_id collate "C", l.position;

-- name: order_reasons
-- Some orders' stored reasons, and the items that were cut.
select order_id, reasons, cut_item_ids, adjustments from crossdock.orders
where order_id = any(:order_ids) order by order_id collate "C";

-- name: replayed_lines
-- The live orders that a replay plays, each with its share of its truck, by units.
with shares as (
    select order_id, sum(quantity) / sum(sum(quantity)) over (partition by shipment_id) as share
    from crossdock.orders o,
        unnest(o.item_codes, o.packs) as l (code, packs) join crossdock.item_packs i using (code),
        lateral (select l.packs * i.pack_size) as q (quantity)
    where shipment_id <> order_id and start_date >= :since
        and status not in ('rejected', 'cancelled')
    group by order_id, shipment_id
)
select group_id, kind, status = 'planned' as is_planned, partner_id, warehouse_id, start_date,
    due_date, item_codes, packs, coalesce(share, 1)::float8 as share
from crossdock.orders left join shares using (order_id)
where group_id = any(:group_ids) and start_date >= :since
    and status not in ('rejected', 'cancelled');

-- name: shipments
-- The live orders of some warehouses that are not yet in the past, to add up their loads.
select shipment_id, kind, warehouse_id, partner_id, start_date, due_date, item_codes, packs
from crossdock.orders
where warehouse_id = any(:warehouse_ids) and due_date >= :since
    and status not in ('rejected', 'cancelled');

-- name: order_values
-- What some orders are worth, at unit cost.
select order_id, sum(value)::float8 as value
from crossdock.answered_lines where order_id = any(:order_ids) group by order_id;
