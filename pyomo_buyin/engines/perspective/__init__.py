"""Strengthen a relaxation by the curvature that its variables have to themselves."""
