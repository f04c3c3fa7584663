"""numba loops: neighbour search, histograms and forces."""
