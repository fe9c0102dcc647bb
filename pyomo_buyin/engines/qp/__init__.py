"""The compiled active-set solver for convex relaxations and for fixed supports."""
