-- Marks on assumed values.
alter table retail.warehouses add assumed text;
alter table retail.stores add assumed text;
alter table retail.items add assumed text;
alter table retail.suppliers add assumed text;

-- Under a publication of all tables, one without a key could otherwise lose no row.
alter table retail.sales replica identity full;
alter table retail.open_orders replica identity full;
alter table retail.closures replica identity full;
alter table retail.stockouts replica identity full;
alter table retail.promotions replica identity full;
alter table retail.events replica identity full;
alter table crossdock.findings replica identity full;
alter table crossdock.item_schedules replica identity full;
alter table crossdock.store_schedules replica identity full;
alter table crossdock.shortages replica identity full;
