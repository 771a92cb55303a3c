"""Subproblems on dense matrices."""
