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

-- name: stated_stores
-- Those of some stores that have a demand row.
select store_id from unnest(cast(:store_ids as text[])) as s (store_id)
where exists (select from {rows} where store_id = s.store_id);

-- name: last_count
-- The date of the latest stock snapshot.
select max(as_of) from {rows} where as_of <= :up_to;

-- name: longest_period
-- The most days that a row of sales is a total of.
select coalesce(max(days), 1) from {rows} where days > 1 and days <= :most;

-- name: sales_span
-- The first and last day of the sales that lie wholly before a plan date.
select (select min(sale_date) from {rows} where sale_date > '0001-12-31'), max(last_day)
from (
    select sale_date + greatest(least(coalesce(days, 1), :longest), 1)::integer - 1 as last_day
    from {rows}
    where sale_date < :before and sale_date > coalesce(
        (select max(sale_date) from {rows} where sale_date <= :before - :longest), '0001-12-31'
    ) - :longest
) latest
where last_day < :before;

-- name: selling_days
-- The days on which each store has a sale, to find gaps in the feed.
select distinct store_id, sale_date, days from {rows} where sale_date between :first and :last;

-- name: selling_days_by_index
-- The same by one probe of our own index for each store and day, and a look for longer totals.
select s.store_id, d.sale_date, 1::float8 as days
from unnest(cast(:store_ids as text[])) as s (store_id),
    (select :first + generate_series(0, :last - :first)) as d (sale_date),
    lateral (select days from {rows} where (sale_date, store_id) = (d.sale_date, s.store_id) limit 1) r
where coalesce(r.days, 1) = 1
union all
select distinct store_id, sale_date, days from {rows}
where days > 1 and sale_date between :first and :last;

-- name: sales_version
-- Per item, a fingerprint of a mapped input's sales before a day.
select item_id, sum(hashtextextended(input::text, 0))::text as version
from {rows} where sale_date < :before group by item_id;

-- name: own_sales_version
-- The same without reading them: a trigger counts the statements that touch old sales.
select item_id, (select count(*) from crossdock.sales_revisions where first_date < :before) as version
from unnest(cast(:item_ids as text[])) as i (item_id),
    lateral (
        select from (select sale_date from retail.sales where item_id = i.item_id offset 0) its
        where sale_date < :before limit 1
    ) sold;

-- name: fingerprint
-- Changes whenever a mapped input does, for polling.
select count(*), coalesce(sum(hashtextextended(input::text, 0)), 0)::text from {rows};

-- name: units_sold
-- In some days, to say what share of them is set aside.
select coalesce(sum(quantity), 0) from {rows}
where sale_date between :first and :last and quantity > 0 and quantity < 'infinity';

-- name: replace_sales
-- Before an append: a file replaces each store and day that it has, or in a merge only its items.
delete from retail.sales
where (sale_date, store_id, case when :merge then item_id else '' end) in (
    select distinct sale_date, store_id, case when :merge then item_id else '' end from incoming
);

-- name: replace_open_orders
-- Before an append: a row that is loaded again replaces itself.
-- An order's reference identifies it. Without one, its date has to.
delete from retail.open_orders
where (location_id, item_id, coalesce(reference, due_date::text)) in (
    select location_id, item_id, coalesce(reference, due_date::text) from incoming
);

-- name: replace_lots
-- Before an append: a place's lots of an item go together, as they date one count.
delete from retail.lots
where (location_id, item_id) in (select location_id, item_id from incoming);

-- name: gone_sales
-- What an append has removed, and which of that the file has nothing in place of.
select coalesce(sum(quantity), 0) as units, min(sale_date) as first, max(sale_date) as last,
    count(*) filter (where is_lost) as lost,
    array_agg(distinct item_id) filter (where is_lost and item_id is not null) as lacking
from (
    select gone.*, given.item_id is null as is_lost
    from gone left join (select distinct item_id, store_id, sale_date from incoming) given
        using (item_id, store_id, sale_date)
) marked;

-- name: count_sales
-- Stops at a limit, so a nightly append does not read the history.
select count(*) from (select from retail.sales limit :most) head;

-- name: days_of_sales
-- The first and last day that a load would replace.
select min(sale_date)::text as first, max(sale_date)::text as last from retail.sales;

-- name: may_keep_copy
-- False for a loader whose grants are older than `load --undo`.
select has_function_privilege('crossdock.forget_load()', 'execute')
    and bool_and(has_any_column_privilege(name, privilege))
from unnest(array['crossdock.last_load', 'crossdock.replaced_rows']) as name,
    unnest(array['select', 'insert']) as privilege;

-- name: forget_load
-- Drops the last load's copy.
select crossdock.forget_load();

-- name: record_load
-- Notes a table of this load, with all the columns that can be written, ours or not.
insert into crossdock.last_load (table_name, column_names, is_whole, written)
select cast(:table_name as text), array_agg(attname::text order by attnum), :is_whole, :written
from pg_attribute
where attrelid = to_regclass('retail.' || cast(:table_name as text))
    and attnum > 0 and not attisdropped and attgenerated = ''
returning column_names;

-- name: last_load
-- The tables of the load that can be undone.
select table_name, column_names, is_whole, written, transaction_id::text from crossdock.last_load;

-- name: read_replaced_rows
-- Fills `incoming` with a table's kept rows. The offset has each parsed once, not once a column.
insert into incoming
select (was).* from (
    select content::pg_temp.incoming as was from crossdock.replaced_rows
    where table_name = :table_name offset 0
) kept;
