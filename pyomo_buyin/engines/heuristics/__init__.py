"""The global searches that prove nothing."""
