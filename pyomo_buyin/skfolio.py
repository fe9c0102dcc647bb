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
from pyomo_buyin.labels import listed
from pyomo_buyin.market.market import Market
from pyomo_buyin.studies.contenders import attempt, contenders_of

__all__ = ["BuyinOptimization"]

GOALS = ("min_risk", "max_return", "max_sharpe", "max_utility")
TRADE_LIMITS = ("max_trades", "max_turnover")
TRADE_RULES = (*TRADE_LIMITS, "min_trade", "linear_cost", "fixed_cost")
BY_ASSET = ("min_weight", "max_weight", "min_trade", "linear_cost", "fixed_cost")
NESTED = ("rules", "solver_options", "market_options")


class BuyinOptimization(BaseOptimization):
    """An estimator of skfolio, in `pyomo_buyin.skfolio`.

    Args:
        goal: A builder's name.
        rules: Its keywords. A grid can name one entry, as `rules__max_assets`.
        solver, solver_options: Any solver that `compare` takes, and options such as `time_limit`.
        market_options: For `Market.from_returns`. The benchmark is the `y` of `fit`.
        previous_weights: The `holdings`. Under a rule on trades, skfolio hands them on from period
            to period.
        portfolio_params, fallback, raise_on_failure: As in every estimator of skfolio.

    Attributes:
        portfolio_, status_: After `fit`, our `Portfolio`, and "optimal" or "feasible". After a
            failure or a fallback both are `None`.

    Example:
        >>> from pyomo_buyin.skfolio import BuyinOptimization
        >>> returns = pb.read_market("models/data/prices.csv", quiet=True).returns
        >>> BuyinOptimization("min_risk", {"max_assets": 4}).fit(returns).status_
        'optimal'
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

    def set_params(self, **params: Any) -> BuyinOptimization:
        """`rules__max_assets` is one entry of `rules`, and likewise for the other mappings."""
        entries = {
            key: params.pop(key)
            for key in list(params)
            if key.partition("__")[0] in NESTED and "__" in key
        }
        super().set_params(**params)
        for key, value in entries.items():
            name, _, entry = key.partition("__")
            setattr(self, name, {**(getattr(self, name) or {}), entry: value})
        return self

    @property
    def _rows_a_year(self) -> float:
        return (self.market_options or {}).get("periods_per_year") or 1

    @property
    def risk_free_rate(self) -> float:
        """`risk_free`, as skfolio takes it: for each row."""
        return ((self.rules or {}).get("risk_free") or 0.0) / self._rows_a_year

    @property
    def needs_previous_weights(self) -> bool:
        has_trade_rules = any((self.rules or {}).get(name) is not None for name in TRADE_RULES)
        return has_trade_rules or super().needs_previous_weights

    @property
    def transaction_costs(self) -> Any:
        """`linear_cost`, as skfolio takes it: off the return of each row."""
        cost, rows = (self.rules or {}).get("linear_cost"), self._rows_a_year
        if isinstance(cost, Mapping | pd.Series):
            return {asset: own / rows for asset, own in cost.items()}
        return 0.0 if cost is None else (np.asarray(cost) / rows).tolist()

    def fit(self, X: Any, y: Any = None) -> BuyinOptimization:
        """X holds the assets' returns, and y those of a benchmark."""
        self.portfolio_: Portfolio | None = None
        self.status_: str | None = None
        self.weights_ = None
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
        """For the assets that a pre-selection has left."""
        rules, assets = dict(self.rules or {}), set(market.assets)
        for name in BY_ASSET:
            if isinstance(rules.get(name), Mapping | pd.Series):
                rules[name] = {asset: own for asset, own in rules[name].items() if asset in assets}
        held = self._held(columns)
        if held is None:
            is_first = rules.get("holdings") is None or not pd.Series(rules["holdings"]).any()
        else:
            rules["holdings"], is_first = (
                held.reindex(market.assets, fill_value=0.0),
                not held.any(),
            )
            _count_forced_sales(rules, held[~held.index.isin(assets) & (held != 0)])
        # The first portfolio is bought from cash, which these limits would forbid.
        return {name: own for name, own in rules.items() if not (is_first and name in TRADE_LIMITS)}

    def _held(self, columns: pd.Index) -> pd.Series | None:
        """With the assets that are no longer among the columns."""
        if self.previous_weights is None:
            return None
        if isinstance(self.previous_weights, Mapping | pd.Series):
            return pd.Series(self.previous_weights, dtype=float)
        return pd.Series(self._clean_previous_weights(n_assets=len(columns)), columns)


def _count_forced_sales(rules: dict[str, Any], sold: pd.Series) -> None:
    """Holdings that are out of the market must go, and that uses up part of each limit."""
    for name, used in (("max_trades", len(sold)), ("max_turnover", float(sold.abs().sum()))):
        if used and rules.get(name) is not None:
            if used > rules[name]:
                raise NoPortfolioError(
                    f"{name} is {rules[name]:g}, but selling {listed(sold.index)}, "
                    f"which the returns no longer hold, takes {used:g}."
                )
            rules[name] -= used
