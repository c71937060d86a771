-- name: projections
-- The files that hold some items' projected stock, and which of their rows are current.
select f.parquet, wanted.warehouse_ids, wanted.item_ids
from (
    select run_id, batch, array_agg(warehouse_id) as warehouse_ids, array_agg(item_id) as item_ids
    from crossdock.projections
    where item_id = any(:item_ids) and warehouse_id = any(:warehouse_ids)
    group by run_id, batch
) wanted
join crossdock.published_runs using (run_id)
join crossdock.projection_files f using (run_id, batch);

-- name: corrections
-- How the ERP's answers changed movements that a projection may have absorbed.
select item_id, location_id, date, quantity from crossdock.corrections
where item_id = any(:item_ids) and warehouse_id = any(:warehouse_ids);

-- name: groups_that_ordered
-- Every group that has ever released an order for these items.
select distinct group_id from crossdock.ordered_items where item_id = any(:item_ids);

-- name: add_item_packs
-- Gives new items, pack sizes and costs a code.
-- Known ones are left out first, or every night would use up a code for each.
insert into crossdock.item_packs (item_id, pack_size, unit_cost)
select * from unnest(
    cast(:item_ids as text[]), cast(:pack_sizes as numeric[]), cast(:unit_costs as numeric[])
)
except select item_id, pack_size, unit_cost from crossdock.item_packs where item_id = any(:item_ids)
order by 1
on conflict do nothing;

-- name: item_packs
-- The codes by which stored lines name these items, their pack sizes and their costs.
select code, item_id, pack_size::float8, unit_cost::float8 from crossdock.item_packs
where item_id = any(:item_ids);

-- name: unreceived_orders
-- Recent live orders with no word on any line, which are taken to go as planned.
select kind, warehouse_id, partner_id, start_date, due_date, item_codes, packs
from crossdock.released_orders
where group_id = any(:group_ids) and warehouse_id = any(:warehouse_ids)
    and greatest(due_date, last_received_on) >= :since and is_live and last_received_on is null
    and confirmed_until is null;

-- name: answered_movements
-- What recent orders with a receipt or a confirmed line move, but for what a receipt left open.
select m.item_id, m.location_id, m.date, m.quantity::float8
from crossdock.released_orders o, crossdock.movements(o) m
where o.group_id = any(:group_ids) and o.warehouse_id = any(:warehouse_ids)
    and (o.last_received_on is not null or o.confirmed_until is not null)
    and (greatest(o.due_date, o.last_received_on) >= :since or o.confirmed_until >= :since)
    and m.date >= :since and m.received_on is null;

-- name: lines_in_doubt
-- Our lines that may not arrive as the movements have it: those that wait for a receipt, and those
-- that open_orders lists or has listed.
with doubtful as (
    select order_id from crossdock.released_orders
    where group_id = any(:group_ids) and status in ('released', 'accepted') and (
        last_received_on is not null
        or due_date >= cast(:receipts_since as date)
        and (due_date <= :last_plan_date or confirmed_until is not null)
    )
    union select order_id from crossdock.listings where item_id = any(:item_ids)
), named as (
    select order_id from crossdock.released_orders
    where order_id = any(:references) or erp_reference = any(:references)
)
select o.order_id, o.erp_reference, l.item_id, o.warehouse_id,
    case o.kind when 'purchase' then o.warehouse_id else o.partner_id end as location_id,
    o.start_date, l.due_date as date, l.quantity::float8, l.received::float8,
    l.received_on is not null as has_receipt, o.last_received_on,
    o.status in ('released', 'accepted') as is_open,
    coalesce(o.due_date >= cast(:receipts_since as date), false) as needs_receipt, o.partner_id
from (select * from doubtful union select * from named) ids
join crossdock.released_orders o using (order_id), crossdock.expected_lines(o) l
where o.warehouse_id = any(:warehouse_ids) and l.item_id = any(:item_ids)
    and (l.received < l.quantity or o.order_id in (select * from named));

-- name: purchases_without_receipt
-- Those of the last four weeks that are overdue, at warehouses where most others got a receipt.
select order_id, due_date from (
    select order_id, due_date, last_received_on, confirmed_until,
        avg((last_received_on is not null)::int) over (partition by warehouse_id) as share
    from crossdock.released_orders
    where kind = 'purchase' and is_live
        and due_date between cast(:plan_date as date) - 28 and cast(:plan_date as date) - 1
) due
where last_received_on is null and share >= 0.5 and coalesce(confirmed_until < :plan_date, true);

-- name: receipts
-- Our finished purchase lines. One that still lacks something is finished once its order has been
-- closed or silent for a while.
select supplier_id, item_id, order_date, due_date, ordered_quantity, received_on, received_quantity
from crossdock.received_lines where not is_open or last_received_on < :silent_since
union all
select * from crossdock.pruned_lines;

-- name: clear_supplier_performance
-- Makes room for tonight's.
delete from crossdock.supplier_performance;

-- name: pruned_until
-- The last day on which a pruned order moved stock.
select max(last_date) from crossdock.pruned;

-- name: listings
-- What open_orders last said of our lines for these items.
select order_id, item_id, quantity, date, listed_quantity, listed_date from (
    select *, max(run_id) over (partition by order_id, item_id) as latest from crossdock.listings
    where item_id = any(:item_ids)
        and run_id not in (select run_id from crossdock.run_log where status in ('running', 'failed'))
) parts where run_id = latest;

-- name: standing_movements
-- What held groups' planned orders will move.
-- At the warehouse only: these belong to held groups, whose stores are not being planned.
select item_id, warehouse_id as location_id,
    case kind when 'purchase' then due_date else start_date end as date,
    case kind when 'purchase' then quantity else -quantity end::float8 as quantity
from crossdock.order_lines
join unnest(cast(:group_ids as text[]), cast(:plan_dates as date[])) as g (group_id, plan_date)
    using (group_id)
where status = 'planned' and start_date >= g.plan_date;

-- name: released_lanes
-- The released orders that still cover a supplier's or a store's coming days.
select kind, group_id, partner_id, start_date, planned_due_date, covers_until, is_live,
    cut_item_ids, own_lead_days
from crossdock.released_orders
where group_id = any(:group_ids) and covers_until >= :since;

-- name: booked_orders
-- What is on the trucks already: released orders, and the planned ones of the standing groups.
select kind, group_id, warehouse_id, partner_id, start_date, own_lead_days,
    case when :with_lines then item_codes else '{}' end as item_codes,
    case when :with_lines then packs else '{}' end as packs
from crossdock.orders
where group_id = any(:group_ids) and covers_until >= :since and start_date >= :since
    and status not in ('rejected', 'cancelled')
    and (status <> 'planned' or group_id = any(:standing_ids));

-- name: bought_lines
-- The lines of such purchases, which count towards their suppliers' weekly capacities.
select own_lead_days, warehouse_id, partner_id, item_id, start_date,
    (l.packs * i.pack_size)::float8 as quantity
from crossdock.orders o, unnest(o.item_codes, o.packs) as l (code, packs)
join crossdock.item_packs i using (code)
where kind = 'purchase' and start_date >= :since and item_id = any(:item_ids)
    and status not in ('rejected', 'cancelled')
    and (status <> 'planned' or group_id = any(:standing_ids));

-- name: released_ids
-- Those of some orders that have been released.
select order_id from crossdock.released_orders where order_id = any(:order_ids);

-- name: publish_order_plans
-- Makes this run's orders the standing ones. A held group keeps its own.
with groups as (
    select * from crossdock.run_groups where run_id = :run_id
), gone as (
    delete from crossdock.order_plans
    where group_id not in (select group_id from groups where outcome <> 'idle')
), held as (
    update crossdock.order_plans p set first_date = greatest(p.first_date, g.plan_date)
    from groups g where g.group_id = p.group_id and g.outcome = 'held'
)
insert into crossdock.order_plans
select group_id, run_id, plan_date, plan_date + :horizon_days - 1
from groups where outcome = 'planned'
on conflict (group_id) do update
set run_id = excluded.run_id, first_date = excluded.first_date, last_date = excluded.last_date;

-- name: mark_order_plans
-- Says whether the standing orders have missed a change.
update crossdock.order_plans set is_stale = :is_stale where is_stale <> :is_stale;

-- name: unplanned_changes
-- Whether the standing orders have missed a change, and which items have been edited since.
select exists (select from crossdock.order_plans where is_stale)
        or exists (select from crossdock.changes where source <> 'edit') as is_stale,
    array(select distinct unnest(item_ids) from crossdock.changes where source = 'edit') as edited;

-- name: sweep_listings
-- Keeps only the latest published listing of each line of an open order.
delete from crossdock.listings l
where not exists (
    select from crossdock.released_orders o
    where o.order_id = l.order_id and o.status in ('released', 'accepted')
) or run_id in (select run_id from crossdock.run_log where status = 'failed')
    or run_id < :run_id and exists (
        select from crossdock.listings n
        where (n.order_id, n.item_id, n.run_id) = (l.order_id, l.item_id, :run_id)
    );

-- name: withdraw_overtaken_plans
-- Withdraws planned orders that another group has overtaken.
-- A held group's orders would double those of a group that has taken over some of its pairs.
with held as (
    select p.run_id, group_id from crossdock.order_plans p
    join crossdock.run_groups g using (group_id)
    where g.run_id = :run_id and g.outcome = 'held'
), members as (
    select true as is_held, group_id, s.item_id
    from held join crossdock.item_schedules s using (run_id, group_id)
    union all
    select false, group_id, item_id from crossdock.item_schedules where run_id = :run_id
), sharing_items as (
    select distinct group_id, taker
    from (
        select array_agg(group_id) filter (where is_held) as owners,
            array_agg(group_id) filter (where not is_held) as takers
        from members group by item_id
    ) items, unnest(owners) as group_id, unnest(takers) as taker
), withdrawn as (
    delete from crossdock.order_plans p using sharing_items s
    where p.group_id = s.group_id and exists (
        select store_id from crossdock.store_schedules
        where (run_id, group_id) = (p.run_id, p.group_id)
        intersect
        select store_id from crossdock.store_schedules
        where (run_id, group_id) = (:run_id, s.taker)
    ) returning p.group_id
)
insert into crossdock.findings
select :run_id, 'warning', group_id, 'items', 'group_id=' || group_id, null,
    'Another group now plans some of its items or stores, so its planned orders are withdrawn. '
    'Mend its errors to get new ones.'
from withdrawn;

-- name: retire_projections
-- Drops the projections and corrections that this run's have replaced.
with replanned as (
    select item_id, warehouse_id from crossdock.projections where run_id = :run_id
), absorbed as (
    delete from crossdock.corrections c using replanned r
    where (c.item_id, c.warehouse_id) = (r.item_id, r.warehouse_id)
        and c.correction_id = any(cast(:correction_ids as bigint[]))
)
delete from crossdock.projections p using replanned r
where (p.item_id, p.warehouse_id) = (r.item_id, r.warehouse_id) and p.run_id < :run_id;

-- name: order_plans
-- Whose planned orders stand for each group.
select run_id, group_id from crossdock.order_plans;

-- name: sweep_orders
-- Deletes the planned orders and shortages that no longer stand.
with replaced as (
    select * from unnest(cast(:run_ids as bigint[]), cast(:group_ids as text[])) as r (run_id, group_id)
    except select run_id, group_id from crossdock.order_plans
), shortages as (
    delete from crossdock.shortages s using replaced r
    where (s.run_id, s.group_id) = (r.run_id, r.group_id)
)
delete from crossdock.planned_orders o using replaced r
where (o.run_id, o.group_id) = (r.run_id, r.group_id);

-- name: prefer_indexes
-- Steers Postgres to its indexes while a run publishes.
-- Order rows are kilobytes wide and were written moments ago, so the statistics mislead.
select set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true),
    set_config('enable_mergejoin', 'off', true);

-- name: sweep_projection_files
-- Deletes the files that hold no current projection, and what was found with them.
with excess as (
    delete from crossdock.excess e where not exists (
        select from crossdock.projections p
        where (p.run_id, p.item_id, p.warehouse_id) = (e.run_id, e.item_id, e.warehouse_id)
    )
), count_requests as (
    delete from crossdock.count_requests c where not exists (
        select from crossdock.projections p
        where (p.run_id, p.item_id, p.warehouse_id) = (c.run_id, c.item_id, c.warehouse_id)
    )
)
delete from crossdock.projection_files f where not exists (
    select from crossdock.projections p where (p.run_id, p.batch) = (f.run_id, f.batch)
);

-- name: prune_orders
-- Deletes old closed orders, and notes up to which day. The suppliers' records keep their lines.
-- A held group's stock is projected only up to its last plan, and needs its orders since then.
-- Stock that follows sales needs those of the days that are played again.
with gone as (
    delete from crossdock.released_orders
    where status in ('received', 'rejected', 'cancelled')
        and covers_until < :before
        and greatest(due_date, last_received_on, confirmed_until, covers_until) < least(:before, (
            select min(r.plan_date) - :replayed_days
            from crossdock.order_plans join crossdock.run_log r using (run_id)
        ))
    returning order_id, greatest(due_date, last_received_on, confirmed_until) as last_date
), kept as (
    insert into crossdock.pruned_lines
    select supplier_id, item_id, order_date, due_date, ordered_quantity, received_on,
        received_quantity
    from crossdock.received_lines where order_id = any(array(select order_id from gone))
), forgotten as (
    delete from crossdock.pruned_lines
    where coalesce(received_on, due_date) < cast(:before as date) - :record_days
), latest as (
    select max(last_date) as last_date from gone
)
update crossdock.pruned p set last_date = latest.last_date from latest
where latest.last_date > coalesce(p.last_date, '-infinity');

-- name: releasable_orders
-- Planned orders that are due by a day, or else by the fence.
select o.order_id, o.kind, o.group_id, o.partner_id, o.start_date, o.due_date,
    cardinality(o.packs) as lines, d.plan_date
from crossdock.order_plans p
left join crossdock.current_groups g using (group_id),
    lateral (select greatest(g.plan_date, p.first_date)) as d (plan_date),
    lateral (
        select * from crossdock.planned_orders
        where (run_id, group_id) = (p.run_id, p.group_id) and start_date
            between d.plan_date and coalesce(cast(:through as date), d.plan_date + :fence_days)
        offset 0  -- keeps this an index lookup per group
    ) o
where (cast(:group_ids as text[]) is null or p.group_id = any(:group_ids))
    and (cast(:order_ids as text[]) is null or o.order_id = any(:order_ids))
    -- One new attempt a day: an ERP that rejects everything must not be sent orders in a loop.
    and (cast(:order_ids as text[]) is not null or (o.group_id, o.kind, o.partner_id) not in (
        select r.group_id, r.kind, r.partner_id
        from crossdock.released_orders r
        join crossdock.current_groups c using (group_id)
        where not r.is_live and r.released_on = c.plan_date
        group by 1, 2, 3 having max(r.attempt) > 1
    ))
order by o.start_date, o.kind, o.group_id, o.partner_id;

-- name: release_orders
-- Moves planned orders to the released ones, where nothing can change them.
with chosen as (
    delete from crossdock.planned_orders o
    using crossdock.order_plans p,
        unnest(cast(:order_ids as text[]), cast(:plan_dates as date[])) as c (order_id, plan_date)
    where o.order_id = c.order_id and (o.run_id, o.group_id) = (p.run_id, p.group_id)
    returning o.*, o.due_date as planned_due_date, c.plan_date
), released as (
    insert into crossdock.released_orders (
        run_id, order_id, kind, group_id, warehouse_id, partner_id, start_date, due_date, attempt,
        covers_until, item_codes, packs, reasons, cut_item_ids, shipment_id, adjustments,
        own_lead_days, planned_due_date, released_on
    )
    select * from chosen returning run_id, group_id
)
insert into crossdock.ordered_items
select item_id, group_id
from crossdock.item_schedules join (select distinct * from released) r using (run_id, group_id)
on conflict do nothing;

-- name: learnt
-- The latest published files of what the forecast has learnt of some partitions, and of which ones.
select l.content, latest.pool_ids
from (
    select run_id, batch, array_agg(pool_id) as pool_ids
    from (
        select distinct on (pool_id) pool_id, run_id, batch
        from crossdock.learnt join crossdock.published_runs using (run_id), unnest(pool_ids) pool_id
        where pool_id = any(:partition_ids) order by pool_id, run_id desc
    ) partitions group by run_id, batch
) latest
join crossdock.learnt l using (run_id, batch);

-- name: sweep_learnt
-- Deletes the files of failed runs, and those that are the latest for no partition that is planned.
delete from crossdock.learnt where (run_id, batch) not in (
    select distinct on (pool_id) run_id, batch
    from crossdock.learnt join crossdock.published_runs using (run_id), unnest(pool_ids) pool_id
    where pool_id = any(cast(:partition_ids as text[])) order by pool_id, run_id desc
);
