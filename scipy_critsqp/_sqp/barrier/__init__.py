"""A primal-dual barrier phase, which finds the active set of a large problem for the SQP loop."""
