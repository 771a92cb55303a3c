"""Searches for a better point where the subproblem sees none. They change nothing."""
