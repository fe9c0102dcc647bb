"""A plan over four quarters, written by hand. The forecasts fade, and every trade has a cost.

Each quarter has a threshold, a minimum trade and a cap on names.
"""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_buyin as pb

market = pb.read_market(Path(__file__).parent / "data/prices.csv", periods_per_year=52, quiet=True)
assets, quarters = market.assets, [1, 2, 3, 4]
holdings = dict.fromkeys(assets, 0.0) | dict.fromkeys(assets[:4], 0.25)
average = market.mean.mean()
forecasts = {t: (average + 0.5 ** (t - 1) * (market.mean - average)) / 4 for t in quarters}
covariance = market.cov / 4

model = pyo.ConcreteModel()
model.weight, model.buy, model.sell = (pyo.Var(quarters, assets, bounds=(0, 1)) for _ in range(3))
model.held, model.bought, model.sold = (
    pyo.Var(quarters, assets, domain=pyo.Binary) for _ in range(3)
)
model.rules = pyo.ConstraintList()
utility = 0
for t in quarters:
    model.rules.add(sum(model.weight[t, :]) == 1)
    model.rules.add(sum(model.held[t, :]) <= 5)
    for i in assets:
        before = holdings[i] if t == 1 else model.weight[t - 1, i]
        model.rules.add(model.weight[t, i] == before + model.buy[t, i] - model.sell[t, i])
        for amount, switch, least in (
            (model.weight[t, i], model.held[t, i], 0.1),
            (model.buy[t, i], model.bought[t, i], 0.05),
            (model.sell[t, i], model.sold[t, i], 0.05),
        ):
            model.rules.add(amount >= least * switch)
            model.rules.add(amount <= switch)
        risk = sum(covariance.loc[i, j] * model.weight[t, j] for j in assets)
        utility += model.weight[t, i] * (forecasts[t][i] - 5 * risk)
        utility -= 0.002 * (model.buy[t, i] + model.sell[t, i])
model.utility = pyo.Objective(expr=utility, sense=pyo.maximize)

results = pyo.SolverFactory("buyin.bnb").solve(model)
pyo.assert_optimal_termination(results)
plan = pd.DataFrame(
    {f"quarter {t}": [y.value for y in model.weight[t, :]] for t in quarters}, assets
)
print(plan[plan.any(axis=1)].round(3))
