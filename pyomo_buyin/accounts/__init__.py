"""A brokerage account, in exact money."""
