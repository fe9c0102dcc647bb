"""From tables of prices to a `Market`."""
