-- A batch reads some items' latest sales. With this it reads nothing else, however long the history
-- and however the days' feeds lie in the table.
create index on retail.sales (item_id, sale_date) include (store_id, quantity, days);
drop index retail.sales_item_id_idx;
