"""Exact solves on a support, repair, and local moves. Nothing here branches."""
