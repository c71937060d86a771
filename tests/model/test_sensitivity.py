import numpy as np
import polars as pl
import pytest

from crossdock_core import CrossdockError, cost, sensitivity, solve, what_if
from crossdock_core.model.sensitivity import PARAMETERS
from crossdock_core.report.charts import least_costs
from support.chains import paper

COLUMNS = {
    "demand": ("demand", "annual_demand"),
    "warehouse_ordering_cost": ("items", "order_cost"),
    "store_ordering_cost": ("stores", "order_cost"),
    "warehouse_holding_cost": ("warehouses", "holding_cost"),
    "store_holding_cost": ("stores", "holding_cost"),
}


def policies(parameter="demand", factor=1.0, warehouse_holding=5):
    """Return policies solved afresh from changed tables, so that none of the analysis is used."""
    tables, (table, column) = paper(), COLUMNS[parameter]
    tables["warehouses"] = tables["warehouses"].with_columns(holding_cost=warehouse_holding)
    tables[table] = tables[table].with_columns(pl.col(column) * factor)
    return solve(tables).policies


@pytest.mark.parametrize("warehouse_holding", [5, 40], ids=["case 2", "case 1"])
@pytest.mark.parametrize("parameter", PARAMETERS)
def test_slopes_agree_with_finite_differences_and_a_star_changes_where_it_is_said_to(
    parameter, warehouse_holding
):
    def at(factor):
        return policies(parameter, factor, warehouse_holding).row(0, named=True)

    today = policies(warehouse_holding=warehouse_holding)
    claim = sensitivity(today).filter(parameter=parameter).row(0, named=True)
    up, down = at(1 + 1e-5), at(1 - 1e-5)
    for name, column in (("cost_elasticity", "annual_cost"), ("cycle_elasticity", "t_star_years")):
        assert claim[name] == pytest.approx(np.log(up[column] / down[column]) / 2e-5, abs=1e-7)
    a_star = today["a_star"][0]
    for edge, outwards in ((claim["same_a_from_factor"], -1e-6), (claim["same_a_to_factor"], 1e-6)):
        if edge:
            assert (
                at(edge * (1 - outwards))["a_star"] == a_star != at(edge * (1 + outwards))["a_star"]
            )
        else:
            assert at(100 ** np.sign(outwards))["a_star"] == a_star


def test_the_effect_of_the_warehouses_holding_cost_is_its_average_stock():
    slope = sensitivity(policies()).filter(parameter="warehouse_holding_cost")["cost_slope"].item()
    up, down = (policies(warehouse_holding=5 + step)["annual_cost"][0] for step in (1e-4, -1e-4))
    assert (
        slope == pytest.approx((up - down) / 2e-4) == pytest.approx(7997.25 * 6 / 7 / 2, abs=0.01)
    )


def test_the_directions_of_section_5():
    today = policies()
    moves = {p: what_if(today, **{p: 2}).row(0, named=True) for p in PARAMETERS}
    assert {p: np.sign(move["a"] - 7) for p, move in moves.items()} == dict(
        zip(PARAMETERS, (0, 1, -1, -1, 1), strict=True)
    )
    assert (
        moves["warehouse_ordering_cost"]["cycle_days"]
        > 29.16
        > 29.14
        > moves["warehouse_holding_cost"]["cycle_days"]
    )
    for parameter, move in moves.items():
        assert 62_099 < move["annual_cost"] < move["cost_of_keeping"]
        assert move["annual_cost"] == pytest.approx(policies(parameter, 2)["annual_cost"][0])
    # The paper has T independent of A'. That holds only for a real-valued a.
    assert round(what_if(today, store_ordering_cost=1.1)["cycle_days"].item() / 365, 6) == 0.081292


def test_forcing_a_or_the_cycle():
    today = policies()
    assert round(what_if(today, a=6)["annual_cost"].item(), 2) == 62_256.28
    assert round(what_if(today, a=4, cycle_days=28)["annual_cost"].item(), 2) == 65_146.03
    best = min(range(1, 99), key=lambda a: cost(today.row(0, named=True), a, 90 / 365).annual_cost)
    assert what_if(today, cycle_days=90)["a"].item() == best
    with pytest.raises(CrossdockError, match="demand must be"):
        what_if(today, demand=-1)


def test_the_chart_has_its_least_cost_at_7_among_1_to_20():
    a, _, costs = least_costs(policies().row(0, named=True))
    assert (a.tolist(), a[costs.argmin()], round(costs.min(), 2)) == (
        list(range(1, 21)),
        7,
        62_098.20,
    )
