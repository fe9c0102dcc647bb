"""Answers from independent sources. Nothing here calls the package's solvers or builders."""
