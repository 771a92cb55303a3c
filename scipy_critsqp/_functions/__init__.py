"""Calling the user's code: order, counts, cache, limits, exceptions and workers."""
