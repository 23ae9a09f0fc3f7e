"""The multi-scale transport map, its priors and its solvers."""
