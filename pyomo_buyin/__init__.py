"""Portfolios that can really be bought. Importing this package registers its Pyomo solvers."""

from pyomo_buyin.errors import (
    BuyinError,
    DataError,
    DataWarning,
    NoPortfolioError,
    OptionError,
    RuleError,
)
from pyomo_buyin.formulations.builders import max_return, max_sharpe, min_risk
from pyomo_buyin.formulations.mandate import Group, Lots
from pyomo_buyin.formulations.portfolio import Portfolio
from pyomo_buyin.formulations.thresholds import add_buyin
from pyomo_buyin.market import examples
from pyomo_buyin.market.files.reader import read_market
from pyomo_buyin.market.market import Market
from pyomo_buyin.plugins import registry as _registry
from pyomo_buyin.plugins.reader.flat import UnsupportedModelError
from pyomo_buyin.studies.comparison import Comparison, compare
from pyomo_buyin.studies.frontiers import Frontier, frontier
from pyomo_buyin.studies.landscape import plot_landscape
from pyomo_buyin.studies.stored import read_results
from pyomo_buyin.version import __version__

_registry.register()

__all__ = [
    "BuyinError",
    "Comparison",
    "DataError",
    "DataWarning",
    "Frontier",
    "Group",
    "Lots",
    "Market",
    "NoPortfolioError",
    "OptionError",
    "Portfolio",
    "RuleError",
    "UnsupportedModelError",
    "__version__",
    "add_buyin",
    "compare",
    "examples",
    "frontier",
    "max_return",
    "max_sharpe",
    "min_risk",
    "plot_landscape",
    "read_market",
    "read_results",
]
