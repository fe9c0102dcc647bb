"""From today's holdings, in at most four trades of 3% or more, turning over at most 40%."""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_buyin as pb

data = Path(__file__).parent / "data"
market = pb.read_market(data / "prices.csv", periods_per_year=52)
holdings = pd.read_csv(data / "holdings.csv", index_col="asset")["weight"]

model = pb.min_risk(
    market, min_weight=0.05, holdings=holdings, min_trade=0.03, max_trades=4, max_turnover=0.4
)
pyo.SolverFactory("buyin.bnb").solve(model)
print(pb.Portfolio.from_model(model))
