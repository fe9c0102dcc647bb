"""The `pyomo-buyin` command."""
