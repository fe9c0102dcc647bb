"""Solve a node by Clarabel."""
