"""Track an index with four stocks: fit on the first year, and plot both years in tracking.png."""

from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
from matplotlib.figure import Figure

import pyomo_buyin as pb

prices = pd.read_csv(Path(__file__).parent / "data/prices.csv", index_col=0, parse_dates=True)
index = prices.sum(axis=1)  # one share of each

market = pb.Market.from_prices(prices[:53], benchmark=index, periods_per_year=52)
model = pb.min_risk(market, risk="tracking_error", max_assets=4, min_weight=0.05)
pyo.SolverFactory("buyin.bnb").solve(model)
portfolio = pb.Portfolio.from_model(model)
print(portfolio)

returns = pd.DataFrame(
    {"Index": index.pct_change(), "Four stocks": prices.pct_change() @ portfolio.weights}
).fillna(0)
misses = returns["Four stocks"] - returns["Index"]
print(f"tracking error in the second year: {(52 * (misses[53:] ** 2).mean()) ** 0.5:.6g}")

figure = Figure(figsize=(7, 4), layout="constrained")
axes = figure.subplots()
axes.plot((1 + returns).cumprod(), label=returns.columns)
axes.axvline(prices.index[52], color="grey", linestyle=":", label="End of the fit")
axes.set(ylabel="Value of 1")
axes.legend()
figure.savefig("tracking.png")
