"""From 10% to 40% in each sector, through at most two of its stocks."""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_buyin as pb

data = Path(__file__).parent / "data"
market = pb.read_market(data / "prices.csv", periods_per_year=52)
groups = [
    pb.Group(list(rows["asset"]), min_weight=0.1, max_weight=0.4, max_assets=2, name=sector)
    for sector, rows in pd.read_csv(data / "sectors.csv").groupby("group")
]

model = pb.min_risk(market, min_weight=0.05, groups=groups)
pyo.SolverFactory("buyin.bnb").solve(model)
print(pb.Portfolio.from_model(model))
