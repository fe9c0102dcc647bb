"""A request while it is being drawn, with the portfolios that make its limits bind."""

import numpy as np

from tests.mixed.building import WEEKS_A_YEAR, market_of, model_of
from tests.support import solve, weights

RISKS = "variance", "tracking_error", "semivariance", "mad", "cvar", "drawdown", "cdar"
TAIL = 0.05


class NoReference(Exception):
    """The rules so far leave no portfolio from which a limit could be set."""


def rounded(number):
    """Keep three digits, so that no request depends on the last digits of a solve."""
    return float(f"{number:.3g}")


class Draft:
    def __init__(self, random, returns, index):
        self.random = random
        self.size = returns.shape[1]
        self.keywords = {}
        self.request = {"returns": returns, "index": index, "keywords": self.keywords, "tags": []}
        self.market = market_of(self.request)

    @property
    def cap(self):
        """The most names that may be held."""
        return self.keywords["max_assets"]

    def between(self, start, end, least_share, most_share):
        """Draw a number that lies some share of the way from the start to the end."""
        return rounded(start + self.random.uniform(least_share, most_share) * (end - start))

    def reference(self, goal=None, **arguments):
        """Return the weights of a good portfolio under the rules so far, by default for the goal.

        Two convex solves give it: the second keeps the largest holdings of the first. No search
        is involved, so a change to the search leaves the requests as they were.
        """
        request = self.request
        if goal is not None:
            rules = {k: v for k, v in self.keywords.items() if k not in ("risk", "risk_aversion")}
            request = request | {"goal": goal, "keywords": rules | arguments}
        relaxed = _convex_solution(request)
        is_kept = np.zeros(self.size, bool)
        is_kept[np.argsort(-np.abs(relaxed).round(6), kind="stable")[: self.cap]] = True
        try:
            caps = is_kept * self.keywords.get("max_weight", 1.0)
            return _convex_solution(request, max_weight=caps)
        except NoReference:
            return relaxed

    def expected_return(self, portfolio):
        return float(self.market.mean.to_numpy() @ portfolio)

    def risk(self, name, portfolio):
        """Return a portfolio's risk, in the unit of the keyword that limits this risk."""
        earned = self.request["returns"] @ portfolio
        below_mean = np.minimum(earned - earned.mean(), 0)
        wealth = np.cumsum(earned)
        falls = np.maximum.accumulate(np.maximum(wealth, 0)) - wealth
        tail = round(TAIL * len(earned))
        return {
            "variance": WEEKS_A_YEAR * earned.var(ddof=1),
            "tracking_error": np.sqrt(
                WEEKS_A_YEAR * np.mean((earned - self.request["index"]) ** 2)
            ),
            "semivariance": WEEKS_A_YEAR * (below_mean @ below_mean) / (len(earned) - 1),
            "mad": -2 * below_mean.mean(),
            "cvar": -np.sort(earned)[:tail].mean(),
            "drawdown": falls.max(),
            "cdar": np.sort(falls)[-tail:].mean(),
        }[name]


def _convex_solution(request, **changes):
    model = model_of(request, form="qp", **changes)
    if solve(model, rel_gap=1e-7, threads=1).incumbent_objective is None:
        raise NoReference
    return weights(model)
