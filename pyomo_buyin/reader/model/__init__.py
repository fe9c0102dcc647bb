"""A model as terms over numbered variables."""
