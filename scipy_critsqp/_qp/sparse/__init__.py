"""Subproblems on sparse matrices."""
