"""The other risks and rules. The oracle's variables are y, the shortfalls, the tails and a; and for
drawdowns the largest, their tails and b. It writes a row for every pair of periods, and no chain.
"""

import dataclasses

import numpy as np
import pandas as pd

import pyomo_buyin as pb
from tests.oracles.conic import Option, Sum, Truth, root_of
from tests.support import weights
from tests.sweep.trial import Trial

RISKS = "variance", "tracking_error", "semivariance", "mad", "cvar"
DRAWDOWNS = "drawdown", "cdar"


@dataclasses.dataclass
class Mandate:
    returns: np.ndarray
    index: np.ndarray
    rules: dict
    has_falls: bool = False

    def __post_init__(self):
        self.periods, self.n = self.returns.shape
        self.centred = self.returns - self.returns.mean(axis=0)
        self.level = self.rules.get("cvar_level", 0.95)

    def wide(self, y=0.0, shortfall=0.0, tail=0.0, a=0.0, worst=0.0, fall_tail=0.0, b=0.0):
        sizes = [self.n, self.periods, self.periods, 1] + [1, self.periods, 1] * self.has_falls
        parts = zip((y, shortfall, tail, a, worst, fall_tail, b), sizes, strict=False)
        return np.concatenate([np.zeros(size) + part for part, size in parts])

    def square(self, matrix):
        """From [G g] over y alone."""
        return np.array([np.append(self.wide(row[:-1]), row[-1]) for row in matrix])

    def measure(self, risk):
        periods, nothing = self.periods, self.wide()
        if risk == "mad":  # by both sides: |d| = d + 2 max(-d, 0), and d adds up to 0
            return Sum(self.wide(shortfall=2 / periods))
        if risk == "cvar":
            return Sum(self.wide(tail=1 / periods / (1 - self.level), a=1))
        if risk == "drawdown":
            return Sum(self.wide(worst=1))
        if risk == "cdar":
            return Sum(self.wide(fall_tail=1 / periods / (1 - self.level), b=1))
        if risk == "semivariance":
            rows = [np.append(self.wide(shortfall=own), 0) for own in np.eye(periods)]
            return Sum(nothing, squares=[np.array(rows) / (periods - 1) ** 0.5])
        centre = self.rules.get("benchmark_weights") if risk == "tracking_error" else None
        root = root_of(np.cov(self.returns.T), centre)
        if risk == "tracking_error" and centre is None:
            root = np.column_stack([self.returns, -self.index]) / periods**0.5
        return Sum(nothing, squares=[self.square(root)])

    def _tail(self, losses):
        a = min(losses, key=lambda a: a + np.maximum(losses - a, 0).mean() / (1 - self.level))
        return np.maximum(losses - a, 0), a

    def _earned_up_to(self, t):
        """Over each stretch of periods that ends with t, the empty one too."""
        return np.array([self.returns[first : t + 1].sum(axis=0) for first in range(t + 2)])

    def completed(self, y):
        falls = np.array([(-self._earned_up_to(t) @ y).max() for t in range(self.periods)])
        shortfalls, tail = np.maximum(-self.centred @ y, 0), self._tail(-self.returns @ y)
        return self.wide(y, shortfalls, *tail, falls.max(), *self._tail(falls))

    def value(self, risk, y):
        return self.measure(risk).value([], self.completed(y))

    def options(self, i):
        get = self.rules.get
        a, b, large = get("min_weight", 0), get("max_weight", 1), get("large_weight", 9)
        spans = [(0, 0, 0, 0), (a, min(b, large), 1, 0), (max(a, large), b, 1, 1)]
        spans += [(-b, -a, -1, 0)] * get("allow_short", False)
        found = []
        for low, high, sign, is_large in spans:
            features = {"held": (0, abs(sign)), "size": (sign, 0), "large": (is_large, 0)}
            if "lots" in self.rules:
                lot = self.rules["lots"].prices[i] / self.rules["lots"].capital
                counts = range(int(np.ceil(low / lot - 1e-9)), int(high / lot + 1e-9) + 1)
                found += [Option(k * lot, k * lot, features) for k in counts if low <= high]
            elif low <= high:
                found.append(Option(low, high, features))
        return found

    def rows(self):
        get, ones, nothing = self.rules.get, np.ones(self.n), self.wide()

        def total(name):
            return Sum(nothing, 0, {name: self.wide(ones)})

        net = get("net_exposure", 1)
        rows = [(Sum(self.wide(ones)), net - get("max_cash", 0), net)]
        rows.append((Sum(self.wide(self.returns.mean(axis=0))), get("min_return"), None))
        for name, rule in (
            ("held", "max_assets"),
            ("size", "max_gross"),
            ("large", "max_large_total"),
        ):
            rows.append((total(name), None, get(rule)))
        rows += [(Sum(self.wide(own.values)), own.lower, own.upper) for own in get("exposures", ())]
        if count := get("min_effective_assets"):
            rows.append(
                (Sum(nothing, squares=[self.square(np.eye(self.n, self.n + 1))]), None, 1 / count)
            )
        for risk in RISKS + DRAWDOWNS:
            if (limit := get(f"max_{risk}")) is not None:
                rows.append(
                    (self.measure(risk), None, limit ** (2 if risk == "tracking_error" else 1))
                )
        for t, own in enumerate(np.eye(self.periods)):
            rows.append((Sum(self.wide(self.centred[t], own)), 0, None))
            rows.append((Sum(self.wide(self.returns[t], tail=own, a=1)), 0, None))
            for earned in self._earned_up_to(t) if self.has_falls else ():
                rows.append((Sum(self.wide(earned, worst=1)), 0, None))
                rows.append((Sum(self.wide(earned, fall_tail=own, b=1)), 0, None))
        return [
            (own, -np.inf if low is None else low, np.inf if high is None else high)
            for own, low, high in rows
            if (low, high) != (None, None)
        ]

    def truth(self, builder, risk, aversion):
        options = [self.options(i) for i in range(self.n)]
        options += [[Option(0, np.inf)]] * (2 * self.periods) + [[Option(-np.inf, np.inf)]]
        options += [[Option(0, np.inf)]] * (self.periods + 2) * self.has_falls
        loss, gain = self.measure(risk), self.wide(self.returns.mean(axis=0))
        if builder != "min_risk":
            loss = Sum(
                aversion * loss.linear - gain, squares=[aversion**0.5 * s for s in loss.squares]
            )
        return Truth(options, loss, self.rows())


def _rules(random, n):
    chances = {
        "min_weight": (0.7, round(random.uniform(0.05, 0.3), 2)),
        "max_weight": (0.3, round(random.uniform(0.5, 0.9), 1)),
        "max_assets": (0.4, int(random.integers(2, n + 1))),
        "allow_short": (0.25, True),
        "benchmark_weights": (0.4, random.dirichlet(np.ones(n))),
        "cvar_level": (0.7, float(random.choice([0.5, 0.75, 0.9]))),
        "min_effective_assets": (0.15, round(random.uniform(1.2, n - 0.5), 1)),
        "exposures": (0.25, [pb.Exposure(random.uniform(0.5, 1.5, n).round(1), 0.9, 1.1)]),
    }
    rules = {name: value for name, (chance, value) in chances.items() if random.random() < chance}
    if "allow_short" in rules:
        rules |= {"net_exposure": float(random.choice([0, 0.5, 1, 1])), "max_gross": 1.6}
    elif random.random() < 0.2:
        rules |= {"large_weight": 0.35, "max_large_total": round(random.uniform(0.3, 0.8), 1)}
    elif n == 3 and random.random() < 0.4:
        rules |= {"lots": pb.Lots(1000, random.integers(130, 300, n)), "max_cash": 0.15}
    return rules


def drawdowns(random):
    """They are the most of the goals and the limits, among the other measures."""
    return risks(random, 4 * DRAWDOWNS)


def risks(random, more=()):
    """Each measure as the goal and as a limit, over 4 to 12 periods in any unit."""
    n, periods, unit = (
        int(random.integers(3, 5)),
        int(random.integers(4, 13)),
        10.0 ** random.integers(-2, 3),
    )
    table = random.normal(0.02, 0.1, (periods, n + 1)) + random.normal(0, 0.07, (periods, 1))
    table = unit * table.round(int(random.choice([1, 2, 8])))
    mandate = Mandate(table[:, 1:], table[:, 0], rules := _rules(random, n), bool(more))
    builder = str(random.choice(["min_risk", "min_risk", "max_return", "max_utility"]))
    choices = RISKS["max_cash" in rules :] + more  # with cash the variance is a ratio
    risk, some = str(random.choice(choices)), random.dirichlet(np.ones(n))
    for limited in random.choice(choices, random.integers(builder == "max_return", 3)).tolist():
        level = mandate.value(limited, some) ** (0.5 if limited == "tracking_error" else 1)
        rules[f"max_{limited}"] = float(f"{level + 0.1 * abs(level):.3g}") or unit
    if random.random() < 0.3:
        rules["min_return"] = float(f"{mandate.returns.mean(axis=0) @ some:.2g}")
    aversion = 0.0 if builder == "max_return" else float(random.choice([0.5, 3]))
    goal = {"min_risk": {"risk": risk}, "max_utility": {"risk": risk, "risk_aversion": aversion}}
    market = pb.Market.from_returns(pd.DataFrame(mandate.returns), benchmark=mandate.index)
    model = getattr(pb, builder)(market, **goal.get(builder, {}), **rules)
    truth, sense = mandate.truth(builder, risk, aversion), int(model.objective.sense)
    floor = 1e-9 * max(unit, unit**2)

    def loaded():
        return truth.loss(mandate.completed(weights(model)), 1e-8 * max(unit, 1))

    return Trial(model, truth.best, loaded, lambda value: sense * value, floor)
