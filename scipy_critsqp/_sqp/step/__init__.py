"""Steps 1 to 7 of Algorithm 3.1: the subproblem, its merit function and the line search."""
