"""`replace_slsqp`: the only code that touches SciPy's private names or keeps global state."""
