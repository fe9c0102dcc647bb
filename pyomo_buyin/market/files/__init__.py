"""Readers for the files that people have: bytes -> cells -> tables -> `Market`."""
