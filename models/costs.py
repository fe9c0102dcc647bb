"""The most return after costs: 0.2% of each trade and 10 a ticket, paid from cash."""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_buyin as pb

data = Path(__file__).parent / "data"
market = pb.read_market(data / "prices.csv", periods_per_year=52)
holdings = pd.read_csv(data / "holdings.csv", index_col="asset")["weight"]

model = pb.max_return(
    market,
    max_variance=0.025,
    lots=pb.Lots(50_000),
    holdings=holdings,
    linear_cost=0.002,
    fixed_cost=10 / 50_000,
)
pyo.SolverFactory("buyin.bnb").solve(model)
print(pb.Portfolio.from_model(model))
