"""Comparisons, frontiers, the paper's results, and their plots and reports."""
