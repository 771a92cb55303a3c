"""Acceleration of the linear convergence to a singular solution."""
