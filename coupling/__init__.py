"""Partitioned iteration between independent solvers. It knows nothing of what they solve."""
