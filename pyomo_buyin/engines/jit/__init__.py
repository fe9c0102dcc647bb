"""How the hot loops are compiled, cached and called. Only a cache miss imports Numba."""
