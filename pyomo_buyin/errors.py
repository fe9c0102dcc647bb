"""One exception class for each kind of failure."""


class BuyinError(Exception):
    """Base of every error that this package raises on purpose."""


class DataError(BuyinError, ValueError):
    """A market, an account or a file that cannot be used as it is."""


class RuleError(BuyinError, ValueError):
    """A portfolio rule that is malformed, or that the chosen form cannot express."""


class OptionError(BuyinError, ValueError):
    """An unknown option, or a value that an option does not take."""


class NoPortfolioError(BuyinError, ValueError):
    """A portfolio was asked for where none is known."""


class DataWarning(UserWarning):
    """Part of the data was dropped or changed, or looks like a slip."""
