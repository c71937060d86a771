-- {rows} stands for an input, ours or mapped, with our column names and types.

-- name: find_relation
-- The quoted name of a user's table or view, or null.
select to_regclass(:name)::text;

-- name: has_rows
-- Whether an input has any row.
select exists (select from {rows});

-- name: item_ids
-- The items that a large input names, to find those that are not in items.
select distinct item_id from {rows} where item_id is not null;

-- name: item_ids_by_index
-- The same for our own tables.
-- Hops from item to item along our own index, instead of reading every row.
with recursive hop as (
    select min(item_id) as item_id from {rows}
    union all
    select (select min(item_id) from {rows} where item_id > hop.item_id)
    from hop where item_id is not null
)
select item_id from hop where item_id is not null;

-- name: sales_span
-- The first and last day of sales before a plan date.
select min(sale_date), max(sale_date) from {rows}
where sale_date > '0001-12-31' and sale_date < :before;

-- name: selling_days
-- The days on which each store has a sale, to find gaps in the feed.
select distinct store_id, sale_date from {rows} where sale_date between :first and :last;

-- name: selling_days_by_index
-- The same by one probe of our own index for each store and day.
select s.store_id, d.sale_date
from unnest(cast(:store_ids as text[])) as s (store_id),
    (select :first + generate_series(0, :last - :first)) as d (sale_date),
    lateral (select from {rows} where (sale_date, store_id) = (d.sale_date, s.store_id) limit 1) r;

-- name: sales_totals
-- Each pair's net sales in the window.
select item_id, store_id, min(sale_date) as sale_date,
    sum(coalesce(quantity, 'NaN')) as quantity, null::float8 as squares
from {rows}
where sale_date between :first and :last
group by item_id, store_id;

-- name: sales_totals_with_squares
-- The same, with what their variance needs.
-- A day is netted first, so that a sale and its cancellation leave no trace in the variance.
select item_id, store_id, min(sale_date) as sale_date, sum(quantity) as quantity,
    sum(least(abs(quantity), 1e100) ^ 2) as squares
from (
    select item_id, store_id, sale_date, sum(coalesce(quantity, 'NaN')) as quantity
    from {rows}
    where sale_date between :first and :last
    group by item_id, store_id, sale_date
) days
group by item_id, store_id;

-- name: fingerprint
-- Changes whenever a mapped input does, for polling.
select count(*), coalesce(sum(hashtextextended(input::text, 0)), 0)::text from {rows};

-- name: replace_sales
-- Before an append: a file replaces each store and day that it has.
delete from retail.sales
where (sale_date, store_id) in (select distinct sale_date, store_id from incoming);

-- name: replace_open_orders
-- Before an append: a row that is loaded again replaces itself.
-- An order's reference identifies it. Without one, its date has to.
delete from retail.open_orders
where (location_id, item_id, coalesce(reference, due_date::text)) in (
    select location_id, item_id, coalesce(reference, due_date::text) from incoming
);

-- name: replace_closures
-- Before an append: a closure that is loaded again is not doubled.
delete from retail.closures
where (closed_date, coalesce(location_id, ''), coalesce(supplier_id, '')) in (
    select closed_date, coalesce(location_id, ''), coalesce(supplier_id, '') from incoming
);
