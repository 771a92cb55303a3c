"""Learns the structure of differenced functions: their degrees, and their sparsity."""
