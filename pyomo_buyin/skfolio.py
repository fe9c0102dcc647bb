"""Our builders and solvers as an estimator of skfolio, which brings the backtests and plots."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

try:
    from skfolio.optimization import BaseOptimization
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("pyomo_buyin.skfolio needs this package's extra, [skfolio].") from error

from pyomo_buyin.errors import NoPortfolioError, OptionError
from pyomo_buyin.formulations import builders
from pyomo_buyin.formulations.portfolio import Portfolio
from pyomo_buyin.market.market import Market
from pyomo_buyin.studies.contenders import attempt, contenders_of

__all__ = ["BuyinOptimization"]

GOALS = ("min_risk", "max_return", "max_sharpe", "max_utility")
TRADE_LIMITS = ("max_trades", "max_turnover")
TRADE_RULES = (*TRADE_LIMITS, "min_trade", "linear_cost", "fixed_cost")


class BuyinOptimization(BaseOptimization):
    """`goal` names a builder, and `rules` holds its keywords.

    `market_options` go to `Market.from_returns`, and `solver_options` to the solver. After `fit`,
    `portfolio_` is our own `Portfolio`, and `status_` is "optimal" or "feasible".
    """

    def __init__(
        self,
        goal: str = "min_risk",
        rules: Mapping[str, Any] | None = None,
        solver: str = "buyin.bnb",
        solver_options: Mapping[str, Any] | None = None,
        market_options: Mapping[str, Any] | None = None,
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.goal, self.rules, self.solver = goal, rules, solver
        self.solver_options, self.market_options = solver_options, market_options

    @property
    def needs_previous_weights(self) -> bool:
        has_trade_rules = any((self.rules or {}).get(name) is not None for name in TRADE_RULES)
        return has_trade_rules or super().needs_previous_weights

    @property
    def transaction_costs(self) -> Any:
        """`linear_cost`, as skfolio takes it: off the return of each row."""
        cost = (self.rules or {}).get("linear_cost")
        rows = (self.market_options or {}).get("periods_per_year") or 1
        if isinstance(cost, Mapping | pd.Series):
            return {asset: own / rows for asset, own in cost.items()}
        return 0.0 if cost is None else (np.asarray(cost) / rows).tolist()

    def fit(self, X: Any, y: Any = None) -> BuyinOptimization:
        """X holds the assets' returns, and y those of a benchmark."""
        if self.goal not in GOALS:
            raise OptionError(f"goal must be one of {', '.join(GOALS)}; got {self.goal!r}.")
        (contender,) = contenders_of([(self.solver, dict(self.solver_options or {}))])
        validate_data(self, X, skip_check_array=True)
        returns = pd.DataFrame(X)
        if y is not None and not isinstance(y, pd.Series | pd.DataFrame):
            y = pd.Series(np.ravel(y), returns.index)
        market = Market.from_returns(returns, benchmark=y, **(self.market_options or {}))
        model = getattr(builders, self.goal)(market, **self._rules_now(returns.columns, market))
        claim = attempt(contender, model, None)
        if not claim.has_point:
            raise NoPortfolioError(f"{self.solver}: {claim.message}")
        self.portfolio_, self.status_ = Portfolio.from_model(model), claim.status
        self.weights_ = self.portfolio_.weights.reindex(returns.columns, fill_value=0.0).to_numpy()
        return self

    def _rules_now(self, columns: pd.Index, market: Market) -> dict[str, Any]:
        rules = dict(self.rules or {})
        if self.previous_weights is not None:
            held = pd.Series(self._clean_previous_weights(n_assets=len(columns)), columns)
            rules["holdings"] = held[market.assets]
        if rules.get("holdings") is None or not pd.Series(rules["holdings"]).any():
            # The first portfolio is bought from cash, which these limits would forbid.
            rules = {name: own for name, own in rules.items() if name not in TRADE_LIMITS}
        return rules
