"""Means and covariances: checks, estimators and file readers."""
