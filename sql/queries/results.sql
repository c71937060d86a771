-- name: merge_member_weeks
-- Takes in a run's figures by item and by store. A figure that it lacks stays as it was.
insert into crossdock.member_weeks as w
select week, group_id, coalesce(item_id, ''), coalesce(store_id, ''), sum(sold), sum(lost),
    sum(forecast), sum(stock)
from crossdock.staged_results where run_id = :run_id
group by 1, 2, 3, 4 having coalesce(sum(sold), sum(forecast), sum(stock)) is not null
on conflict (week, group_id, item_id, store_id) do update
set sold = coalesce(excluded.sold, w.sold), lost = coalesce(excluded.lost, w.lost),
    forecast = coalesce(excluded.forecast, w.forecast), stock = coalesce(excluded.stock, w.stock)
where (w.sold, w.lost) is distinct from (excluded.sold, excluded.lost)
    or coalesce(excluded.forecast, excluded.stock) is not null;

-- name: merge_group_weeks
-- The same by group. Each run finds only the waste since the last, so that adds up.
insert into crossdock.group_weeks as w (
    week, group_id, sales, sales_value, lost_sales, lost_sales_cost, stock_values, forecast,
    sold_yesterday, due_yesterday
)
select week, group_id, sum(sold), sum(sold * unit_cost), sum(lost), sum(lost * lost_sale_cost),
    case when count(stock) = 0 then '{}' else
        array_fill(cast(null as float8), array[cast(:weekday as int) - 1]) || sum(stock * unit_cost)
        || array_fill(cast(null as float8), array[7 - cast(:weekday as int)]) end,
    sum(forecast), sum(sold_yesterday * unit_cost), sum(due_yesterday * unit_cost)
from crossdock.staged_results where run_id = :run_id and item_id is not null group by 1, 2
on conflict (week, group_id) do update
set sales = coalesce(excluded.sales, w.sales),
    sales_value = coalesce(excluded.sales_value, w.sales_value),
    lost_sales = coalesce(excluded.lost_sales, w.lost_sales),
    lost_sales_cost = coalesce(excluded.lost_sales_cost, w.lost_sales_cost),
    -- A week that no plan has seen keeps an empty list, by which close_weeks knows it.
    stock_values = case when excluded.stock_values = '{}' then w.stock_values else array(
        select coalesce(excluded.stock_values[day], w.stock_values[day])
        from generate_series(1, 7) day order by day
    ) end,
    forecast = coalesce(excluded.forecast, w.forecast),
    sold_yesterday = excluded.sold_yesterday, due_yesterday = excluded.due_yesterday;

-- name: add_waste
-- What a morning finds wasted belongs to the day before.
insert into crossdock.group_weeks as w (week, group_id, stock_values, waste, waste_value)
select date_trunc('week', cast(:plan_date as date) - 1), group_id, '{}', sum(waste),
    sum(waste * unit_cost)
from crossdock.staged_results where run_id = :run_id and waste is not null group by 2
on conflict (week, group_id) do update
set waste = coalesce(w.waste, 0) + excluded.waste,
    waste_value = coalesce(w.waste_value, 0) + excluded.waste_value;

-- name: close_weeks
-- Adds the orders, the edits and the forecast's error to the weeks that a run has touched.
-- Groups that share a truck share its count. Where orders have been pruned, no count falls.
with touched as (
    select distinct week, group_id from crossdock.staged_results where run_id = :run_id
), trucks as (
    select date_trunc('week', due_date)::date as week, group_id, kind,
        1.0 / count(*) over (partition by coalesce(shipment_id, order_id), due_date) as share
    from crossdock.released_orders
    where is_live and due_date >= (select min(week) from touched) and due_date < :plan_date
), orders as (
    select week, group_id, sum(share) filter (where kind = 'transfer') as deliveries,
        sum(share) filter (where kind = 'purchase') as purchases
    from trucks group by 1, 2
), edits as (
    select date_trunc('week', (header ->> 'start_date')::date)::date as week,
        header ->> 'group_id' as group_id, count(*) as lines
    from crossdock.edits where ended_at is null group by 1, 2
), errors as (
    select week, group_id, sum(abs(coalesce(forecast, 0) - coalesce(sold, 0) - coalesce(lost, 0))) as miss
    from crossdock.member_weeks
    where week between (select min(week) from touched) and cast(:plan_date as date) - 7
        and store_id = ''
    group by 1, 2 having count(forecast) > 0 and count(sold) > 0
)
update crossdock.group_weeks w
set deliveries = greatest(o.deliveries, case when is_pruned then w.deliveries end, 0),
    purchases = greatest(o.purchases, case when is_pruned then w.purchases end, 0),
    lines_edited = coalesce(e.lines, 0), forecast_miss = f.miss
from touched t
left join orders o using (week, group_id)
left join edits e using (week, group_id)
left join errors f using (week, group_id),
    lateral (select t.week <= max(last_date) from crossdock.pruned) as p (is_pruned)
where (w.week, w.group_id) = (t.week, t.group_id) and (w.stock_values <> '{}' or o.week is not null);

-- name: sweep_results
-- Deletes what has been taken in or was never published, and the older weeks of items and stores.
with staged as (
    delete from crossdock.staged_results where run_id <= :run_id
)
delete from crossdock.member_weeks where week < cast(:plan_date as date) - :days;

-- name: keep_superseded_orders
-- Before a new day's plan replaces the last, keeps what that had for the day.
with older as (
    delete from crossdock.superseded_orders where start_date < cast(:plan_date as date)
)
insert into crossdock.superseded_orders
select o.* from crossdock.order_plans p
join crossdock.run_log r using (run_id)
join crossdock.run_groups g on (g.run_id, g.group_id, g.outcome) = (:run_id, p.group_id, 'planned')
join crossdock.planned_orders o on (o.run_id, o.group_id, o.start_date) = (p.run_id, p.group_id, g.plan_date)
-- NOT IN reads the table once. NOT EXISTS would scan it for each order, while it grows.
where r.plan_date < :plan_date and o.order_id not in (
    select order_id from crossdock.superseded_orders where start_date >= cast(:plan_date as date)
);

-- name: catalogue
-- The names and figures that the published runs have seen.
select * from crossdock.catalogue;

-- name: replace_catalogue_rows
-- Makes room for those that have changed.
delete from crossdock.catalogue where (table_name, id, column_name) in (
    select * from unnest(cast(:tables as text[]), cast(:ids as text[]), cast(:columns as text[]))
);

-- name: weekly_results
-- Some groups' weeks, from a Monday on.
select * from crossdock.weekly_results where week >= :since and group_id = any(:group_ids)
order by week, group_id collate "C";

-- name: member_weeks
-- The weeks of those groups' items and stores that are over, and had a forecast.
select week, item_id, store_id, sum(forecast) as forecast, sum(sold + coalesce(lost, 0)) as demand
from crossdock.member_weeks
where week >= :since and week + 7 <= :plan_date and group_id = any(:group_ids)
    and forecast is not null and sold is not null
group by 1, 2, 3;

-- name: worst_losses
-- The items and the stores that have lost most sales, each with its worst week.
select nullif(item_id, '') as item_id, nullif(store_id, '') as store_id, lost, sold, week from (
    select item_id, store_id, sum(lost) as lost, sum(sold) as sold,
        (array_agg(week order by lost desc nulls last, week))[1] as week,
        row_number() over (partition by item_id = '' order by sum(lost) desc, item_id, store_id)
    from (
        select week, item_id, store_id, sum(lost) as lost, sum(sold) as sold
        from crossdock.member_weeks where week >= :since and group_id = any(:group_ids)
        group by 1, 2, 3
    ) weeks group by 1, 2 having sum(lost) >= 1
) ranked
where row_number <= case when item_id = '' then 3 else 5 end
order by ranked.item_id = '', row_number;

-- name: stock_against_sales
-- Each item's stock this morning, and what it sold in the four whole weeks before and in this one.
select item_id, sum(stock) filter (where week > cast(:since as date) - 7) as quantity,
    sum(sold) as sold, cast(:since as date) - min(week) filter (where sold is not null) as days
from crossdock.member_weeks
where week between cast(:since as date) - 34 and :since and store_id = ''
    and group_id = any(:group_ids)
group by item_id;

-- name: yesterday
-- What some groups sold on the day before the plan, and were expected to, at cost.
select sum(sold_yesterday) as sold, sum(due_yesterday) as expected from crossdock.group_weeks
where week = date_trunc('week', cast(:plan_date as date)) and group_id = any(:group_ids);

-- name: past_edits
-- The edits of released orders that are still kept, with the figures that the plan had then.
select e.order_id, e.item_id, o.kind, o.group_id, o.partner_id, o.due_date, e.planned_quantity,
    e.quantity, e.reason, e.edited_by, e.line_reasons
from crossdock.edits e left join crossdock.released_orders r using (order_id),
    jsonb_to_record(e.header) as o (kind text, group_id text, partner_id text, due_date date)
where e.ended_at is null and o.group_id = any(:group_ids) and o.due_date >= :since
    and (r.is_live or r.order_id is null and e.quantity = 0 and o.due_date <= :plan_date)
order by o.due_date, e.edit_id;

-- name: lines_then_and_now
-- A day's lines as the last plan of an earlier day had them, and as they are now.
select is_old, order_id, kind, warehouse_id, partner_id, i.item_id,
    (l.packs * i.pack_size)::float8 as quantity, i.unit_cost::float8
from (
    select true as is_old, order_id, kind, group_id, warehouse_id, partner_id, start_date,
        item_codes, packs
    from crossdock.superseded_orders
    union all
    select false, order_id, kind, group_id, warehouse_id, partner_id, start_date, item_codes, packs
    from crossdock.orders where status not in ('rejected', 'cancelled')
) o
cross join unnest(o.item_codes, o.packs) with ordinality as l (code, packs, position)
join crossdock.item_packs i using (code)
where start_date = :plan_date and group_id = any(:group_ids)
order by is_old, order_id collate "C", l.position;

-- name: reasons_then_and_now
-- Their stored reasons, in the same order.
select is_old, reasons from (
    select true as is_old, order_id, group_id, start_date, reasons
    from crossdock.superseded_orders
    union all
    select false, order_id, group_id, start_date, reasons
    from crossdock.orders where status not in ('rejected', 'cancelled')
) o where start_date = :plan_date and group_id = any(:group_ids)
order by is_old, order_id collate "C";

-- name: day_values
-- What some orders are worth, by kind.
select kind, count(*) as orders, sum(value)::float8 as value
from crossdock.valued_orders where order_id = any(:order_ids) group by kind;

-- name: coming_purchases
-- Some groups' purchase lines from the plan date on.
select group_id, partner_id as supplier_id, item_id, start_date as order_date, quantity::float8,
    unit_cost::float8
from crossdock.order_lines
where kind = 'purchase' and group_id = any(:group_ids) and start_date >= :since
    and status not in ('rejected', 'cancelled');

-- name: lines_of_item
-- One item's live lines that have not arrived before a day.
select order_id, kind, status, warehouse_id, partner_id, start_date, due_date, quantity::float8
from crossdock.order_lines
where item_id = :item_id and group_id = any(:group_ids) and due_date >= :since
    and status not in ('rejected', 'cancelled')
order by due_date, kind, partner_id collate "C";

-- name: planned_today_before
-- Whether a plan of an earlier day reached as far as a date.
select exists (
    select from crossdock.published_runs
    where plan_date < :plan_date and plan_date + (settings ->> 'horizon_days')::int > :plan_date
);
