"""Compile the kernels. Only a cache miss imports Numba."""
