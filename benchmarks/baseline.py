"""The plain script that a data engineer would write for the policies alone."""

import os

import numpy as np
import pandas as pd
import sqlalchemy


def main() -> None:
    url = os.environ["CROSSDOCK_DATABASE_URL"].replace("postgresql:", "postgresql+psycopg:")
    engine = sqlalchemy.create_engine(url)
    demand, items, stores, suppliers, warehouses = (
        pd.read_sql(f"select {columns} from retail.{table}", engine)
        for table, columns in {
            "demand": "*",
            "items": "item_id, family, supplier_id, order_cost as item_cost, unit_cost",
            "stores": "store_id, order_cost as store_cost, holding_rate",
            "suppliers": "supplier_id, order_cost",
            "warehouses": "holding_rate",
        }.items()
    )
    pairs = demand[demand.annual_demand > 0].merge(items).merge(stores)
    policies = []
    for family, rows in pairs.groupby("family"):
        its_items = rows.drop_duplicates("item_id")
        its_suppliers = suppliers[suppliers.supplier_id.isin(its_items.supplier_id)]
        inbound = its_items.item_cost.sum() + its_suppliers.order_cost.sum()
        delivery = rows.drop_duplicates("store_id").store_cost.sum()
        value = rows.annual_demand * rows.unit_cost
        delta = (value * rows.holding_rate).sum() / 2
        beta = value.sum() * warehouses.holding_rate[0] / 2
        real_a = np.sqrt(max(delta - beta, 0) * inbound / (beta * delivery))
        a = np.maximum([np.floor(real_a), np.ceil(real_a)], 1)
        t = np.sqrt((inbound + a * delivery) / (beta + (delta - beta) / a))
        cost = 2 * (inbound + a * delivery) / t
        best = cost.argmin()
        policies.append((family, a[best], t[best], cost[best]))
    result = pd.DataFrame(policies, columns=["family", "a_star", "t_star_years", "annual_cost"])
    result.to_sql("baseline", engine, if_exists="replace", index=False)


if __name__ == "__main__":
    main()
