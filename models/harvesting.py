"""Harvest losses while tracking an index. harvesting.png plots the tax against tracking error."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_buyin as pb

prices = pd.read_csv(Path(__file__).parent / "data/prices.csv", index_col=0, parse_dates=True)
market = pb.Market.from_prices(prices, periods_per_year=52)
index = prices.iloc[-1] / prices.iloc[-1].sum()  # one share of each

# 20 shares of each were bought every quarter. Those of the last year pay the higher rate.
lots = pd.DataFrame(
    (asset, 20, price, 0.35 if prices.index[-1] - day < pd.Timedelta(days=365) else 0.2)
    for day, row in prices.iloc[::13].iterrows()
    for asset, price in row.items()
).set_axis(["asset", "shares", "basis", "rate"], axis=1)
shares = lots.groupby("asset")["shares"].sum()
account = pb.Account(shares, min_order=300, fees=pb.Fees(fixed=1), tax_lots=lots)

losses = lots["shares"] * lots["rate"] * (prices.iloc[-1][lots["asset"]].to_numpy() - lots["basis"])
rules = {"account": account, "benchmark_weights": index, "max_cash": 0.01}
model = pb.min_risk(market, risk="tracking_error", max_tax=0, **rules)
solver, found = pyo.SolverFactory("buyin.bnb"), []
for share in np.linspace(0, 0.95, 12):
    model.max_tax.set_value(share * losses.clip(upper=0).sum())
    solver.solve(model)
    found.append(pb.Portfolio.from_model(model))
print(found[len(found) // 2])

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
axes.plot([100 * own.tracking_error for own in found], [own.tax for own in found], marker="o")
axes.set(xlabel="Tracking error, % a year", ylabel="Tax; below 0 it is saved")
figure.savefig("harvesting.png")
